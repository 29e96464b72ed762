"""A sample cut from the object itself, for a job that was given none."""

from dataclasses import replace

import cv2
import numpy as np

from calib.colour import linear_to_srgb
from meshtex.atlas.tiles import ChartedMesh, Tile
from meshtex.material.ptm import Ptm
from meshtex.material.sample import CHANNELS, SMALLEST_SIDE, Sample, prepare_sample
from meshtex.numeric.filters import broad_blur, weighted_blur
from meshtex.reconstruct.detail.evidence import LOG_ALBEDO, SEEN, gather_evidence
from meshtex.reconstruct.reconstruction import Reconstruction
from meshtex.synthesis.analysis import Grid
from meshtex.synthesis.correction import evidence_at_texels, finished_texels

_TILES_TRIED, _PROBES_ACROSS = 24, 12
_WELL_SEEN = 0.9
_GRAIN_CELLS = 4.0  # Anything broader is carving or paint.
_BOLDEST = 2.0  # Times the usual contrast.


def own_sample(
    charted: ChartedMesh, tiles: list[Tile], grid: Grid, known: Reconstruction
) -> Sample:
    """The grain of the best seen tile. Edges and letters are left out, as a copy of one on unseen
    surface would mislead."""
    largest = sorted(tiles, key=lambda tile: -tile.texels.width * tile.texels.height)
    tried = largest[: max(len(tiles) // 2, _TILES_TRIED)]
    tile = max(
        tried[:: len(tried) // _TILES_TRIED + 1], key=lambda t: _seen_area(charted, t, known)
    )
    canvas = grid.canvas(charted, [tile], known.field)
    planes = gather_evidence(known, canvas, stereo=False)[0].planes
    usable = planes[SEEN] > _WELL_SEEN
    usual = np.median(planes[LOG_ALBEDO, usable], axis=1) if usable.any() else np.full(3, -1.0)
    weight = usable.astype(np.float32)
    planes[:SEEN] -= broad_blur([*planes[:SEEN]], weight, _GRAIN_CELLS)
    contrast = weighted_blur((planes[:SEEN] ** 2).sum(axis=0), weight, _GRAIN_CELLS / 2)
    usable &= contrast <= _BOLDEST**2 * np.median(contrast[usable] if usable.any() else 0)
    planes[:SEEN] *= usable
    planes[LOG_ALBEDO] += usual[:, None, None]
    planes[SEEN] = usable
    width, height = (max(round(n * grid.cell_texels), SMALLEST_SIDE) for n in canvas.size[::-1])
    evidence = evidence_at_texels(planes, np.zeros(2), 1 / grid.cell_texels, (width, height))
    mask = cv2.resize(usable.view(np.uint8), (width, height), interpolation=cv2.INTER_NEAREST) > 0
    colour = linear_to_srgb(np.exp(usual)).astype(np.float32)
    if min(mask.any(axis=0).sum(), mask.any(axis=1).sum(), mask.sum() ** 0.5) < SMALLEST_SIDE:
        return Sample(np.zeros((height, width, CHANNELS), np.float32), np.ones_like(mask), colour)
    texels = finished_texels(
        np.zeros((width * height, CHANNELS), np.float32), evidence[:3].T.copy(), evidence
    )
    texels = texels.reshape(height, width, -1)
    # A dark object is no mistake, as a black sample would be.
    ptm = Ptm(texels[:, :, None, :6], texels[..., 6:] / (2 * colour.max()))
    return replace(prepare_sample(ptm, "the object", mask=mask, flatten=False), colour=colour)


def _seen_area(charted: ChartedMesh, tile: Tile, known: Reconstruction) -> float:
    step = max(tile.texels.width, tile.texels.height) * tile.scale / _PROBES_ACROSS
    points = charted.points(tile.chart, tile.canvas(step, 0), 0)[0]
    places = points.position[points.on_mesh] * charted.mesh.texel_size + charted.mesh.origin
    normals = points.normal[points.on_mesh]
    return float(
        known.field.nodes.interpolated(known.confidence + 0.1, places, normals).sum() * step**2
    )
