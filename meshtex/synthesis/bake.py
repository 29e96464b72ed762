"""The second pass over the tiles: their texels, from the placements and the evidence."""

from collections.abc import Iterator
from dataclasses import dataclass

import cv2
import numpy as np

from calib.colour import to_bytes
from meshtex.atlas.tiles import ChartedMesh, Tile, Window
from meshtex.material.bands import BandLayers
from meshtex.material.ggx import F0, ROUGHNESS
from meshtex.model.gloss import gloss_to_bytes
from meshtex.model.shape import LEVEL, vectors_to_bytes
from meshtex.numeric.halves import to_halves
from meshtex.reconstruct.detail.evidence import CONFIDENCE, DIRECTION, HEIGHT, SEEN, SLOPES, TRIM
from meshtex.runtime.store import Arrays
from meshtex.synthesis.analysis import Grid, Sheet
from meshtex.synthesis.correction import evidence_at_texels, finished_parts, planes_at_texels
from meshtex.synthesis.paste import paste
from meshtex.synthesis.placements import Placements

HEIGHT_STEP_PX = 1 / 500
"""One step of a height map, in typical pixels. Its 16 bits then hold the deepest relief."""

_FULLY_SEEN = 0.999
_GUTTER_REACH = 1.42  # A gutter is as wide along the diagonals as along the axes.


@dataclass(frozen=True, eq=False)
class Baker:
    """`face_group` is the group of each of the charted mesh's faces, as patches have theirs.

    If they are only `filling`, patches fade out where the photos show the surface.
    """

    charted: ChartedMesh
    grid: Grid
    face_group: np.ndarray
    placements: Placements
    layers: BandLayers
    filling: bool

    def __call__(self, piece: tuple[Sheet, Arrays]) -> Arrays:
        """From what was measured of a sheet, if anything was, to its tiles' texels in turn."""
        sheet, measured = piece
        parts = [
            self._baked(tile, window, {key: planes[:, rows] for key, planes in measured.items()})
            for tile, (window, rows) in zip(sheet, self.grid.windows(sheet), strict=True)
        ]
        if len(parts) == 1:
            return parts[0]
        return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}

    def _baked(self, tile: Tile, window: Window, measured: Arrays) -> Arrays:
        box = tile.texels
        points, distance = self.charted.points(tile.chart, box, _GUTTER_REACH * self.charted.gutter)
        group = self.face_group.take(points.face)
        grid = window.cells(np.array([box.left, box.top])), 1 / window.step, (box.width, box.height)
        evidence = evidence_at_texels(measured["evidence"], *grid) if measured else None
        if evidence is not None and self.filling:
            shown = evidence[SEEN] > _FULLY_SEEN
            evidence[SEEN, shown], points.face[shown] = 1, -1
        detail, colour = paste(points, box.width, group, self.placements, self.layers)
        if evidence is not None and self.filling:
            unseen = np.flatnonzero(points.face >= 0)
            detail[unseen] *= (1 - evidence[SEEN, unseen, None]).clip(0, 1)
        if "polynomial" in measured:
            detail[:, :6] += planes_at_texels(measured["polynomial"], *grid).T
        polynomials, colours = map(to_halves, finished_parts(detail, colour, evidence))
        planes = {"polynomial": polynomials, "colour": colours, "distance": to_halves(distance)}
        if "gloss" in measured:
            gloss = planes_at_texels(measured["gloss"], *grid)
            planes["gloss"] = gloss_to_bytes(gloss[F0].T, gloss[ROUGHNESS])
        if evidence is not None and "shape" in measured:
            planes |= _shape_maps(planes_at_texels(measured["shape"], *grid), evidence[SLOPES])
            evidence[SLOPES] = 0
            planes["detail"] = to_halves(finished_parts(detail, colour, evidence)[0])
        return planes


def by_tile(sheet: Sheet, baked: Arrays) -> Iterator[Arrays]:
    """What a `Baker` made of a sheet, as `write_pages` takes it."""
    start = 0
    for tile in sheet:
        size = tile.texels.height, tile.texels.width
        own = slice(start, start := start + size[0] * size[1])
        yield {key: x[own].reshape(*size, *x.shape[1:]) for key, x in baked.items()}


def _shape_maps(shape: np.ndarray, slopes: np.ndarray) -> Arrays:
    steps = np.rint(shape[HEIGHT] / np.float32(HEIGHT_STEP_PX) + LEVEL)
    return {
        "height": steps.clip(0, 2 * LEVEL - 1).astype(np.uint16),
        "direction": _unit_bytes(shape[DIRECTION]),
        "normal": _unit_bytes(np.vstack([slopes, np.ones_like(steps)])),
        "confidence": to_bytes(shape[CONFIDENCE]),
        "trim": to_bytes(shape[TRIM]),
    }


def _unit_bytes(vectors: np.ndarray) -> np.ndarray:
    """From planes (3, n) to rows."""
    return cv2.transpose(vectors_to_bytes(vectors / np.sqrt((vectors**2).sum(axis=0) + 1e-30)))
