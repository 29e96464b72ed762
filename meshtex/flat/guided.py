"""Quilting under the image constraint (Rajiv 2011), with photo correction."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import cv2
import numpy as np

from meshtex.flat.blocks import Blocks
from meshtex.flat.exemplar import Exemplar, checked_usable_side, nearest_allowed
from meshtex.flat.guide import COLOUR_GAIN, EVIDENCE, POLYNOMIAL_CHANGE, GuidePhotos
from meshtex.flat.joins import join_blocks
from meshtex.flat.quilt import Guidance, Quilter
from meshtex.flat.settings import SynthSettings
from meshtex.flat.swatch import Swatch
from meshtex.material.bands import SampleBands
from meshtex.material.basis import to_legendre
from meshtex.material.fit.stack import Stack
from meshtex.material.sample import Sample, highpass
from meshtex.runtime.parallel import map_pieces, spans
from meshtex.runtime.progress import Progress, tracked
from meshtex.synthesis.analysis import MARGIN_CELLS
from meshtex.synthesis.correction import evidence_at_texels, finished_texels
from meshtex.synthesis.guided import Guide
from meshtex.synthesis.shortlist import LENGTH

_TRIPOD_SOFTNESS = 0.72  # Without parallax, photos show more than they do of a mesh.
_PIXELS_IN_BLOCK, _SMALLEST_BLOCK = 4.0, 12
_TILE_CELLS = 256
_BAND_COLUMNS = 1 << 14  # OpenCV warps nothing of 32,767 or more.


@dataclass(frozen=True, eq=False)
class _GuideAnalysis:
    """The photos' `planes` of correction, at cells, and the places that match them."""

    planes: np.ndarray
    centres: np.ndarray
    costs: np.ndarray


def guided_quilt(
    swatch: Swatch, stack: Stack, settings: SynthSettings, progress: Progress | None
) -> tuple[Iterator[np.ndarray], int]:
    """Bands of LRGB texels (rows, width, 9) from the top, and the width of the blocks."""
    wanted = max(_PIXELS_IN_BLOCK * settings.size[0] / stack.width, _SMALLEST_BLOCK)
    blocks = settings.blocks(wanted, checked_usable_side(swatch.usable, swatch.name), swatch.name)
    photos = GuidePhotos.read(stack, settings.size, swatch.response, progress)
    return _quilted_bands(swatch.sample, photos, blocks, settings, progress), blocks.size[0]


def _quilted_bands(
    sample: Sample,
    photos: GuidePhotos,
    blocks: Blocks,
    settings: SynthSettings,
    progress: Progress | None,
) -> Iterator[np.ndarray]:
    bands = SampleBands((sample,), float(photos.pixel_texels.mean()), softness=_TRIPOD_SOFTNESS)
    side, overlap = blocks.across.length, blocks.across.overlap
    guide = Guide(bands, side - overlap, side / 2, settings.seed)
    analysis = _read_photos(photos, guide, blocks, progress)

    sigma = bands.sigma(int(bands.level_for(np.array(bands.pixel_texels))))
    detail = highpass(sample, sigma, sigma)
    matching = np.dstack([to_legendre(detail[..., :6]) / 2, detail[..., 6:]])
    exemplar = Exemplar.of(matching, detail, sample.usable)
    corners = nearest_allowed(exemplar.corners(side, side), analysis.centres - side // 2)
    quilter = Quilter(exemplar, blocks, settings.tolerance, settings.seed)
    places = quilter.choose(guidance=Guidance(corners, analysis.costs), progress=progress)

    def finish(piece: tuple[int, np.ndarray]) -> np.ndarray:
        top, band = piece
        parts = [
            _corrected(band[:, columns], (columns.start, top), analysis.planes, photos.cell_texels)
            for columns in spans(band.shape[1], _BAND_COLUMNS)
        ]
        return np.hstack(parts)

    joined = join_blocks(exemplar, blocks, places, settings.join)
    return map_pieces(finish, zip(blocks.down.starts.tolist(), joined, strict=True))


def _read_photos(
    photos: GuidePhotos, guide: Guide, blocks: Blocks, progress: Progress | None
) -> _GuideAnalysis:
    cell, runs = photos.cell_texels, (blocks.across, blocks.down)
    counts = [math.ceil(run.size / cell) for run in runs]
    centres = [(run.starts + run.length // 2 + 0.5) / cell - 0.5 for run in runs]
    owners = [
        np.clip(along.astype(int), 0, n - 1) for along, n in zip(centres, counts, strict=True)
    ]
    margin = MARGIN_CELLS + math.ceil(guide.spacing / cell)
    analysis = _GuideAnalysis(
        np.empty((counts[1], counts[0], COLOUR_GAIN.stop), np.float16),
        np.empty((len(blocks), LENGTH, 2), np.int16),
        np.empty((len(blocks), LENGTH), np.float32),
    )

    def read(tile: tuple[slice, ...]) -> None:
        corner = np.array([span.start - margin for span in tile])
        width, height = (span.stop - span.start + 2 * margin for span in tile)
        evidence, planes = photos.analyse(corner, (width, height))
        analysis.planes[tile[::-1]] = planes[margin:-margin, margin:-margin]
        own = [
            np.flatnonzero((s.start <= o) & (o < s.stop)) for s, o in zip(tile, owners, strict=True)
        ]
        column, row = (index.ravel() for index in np.meshgrid(*own))
        cells = np.column_stack([centres[0][column], centres[1][row]]) - corner
        upright = np.tile(np.eye(2, dtype=np.float32), (len(cells), 1, 1))
        lists = guide.shortlists(evidence, cell, cells, upright, np.zeros(len(cells), int))
        some = row * len(blocks.across) + column
        analysis.centres[some], analysis.costs[some] = lists.place[:, 0], lists.cost[:, 0]

    tiles = list(product(*(spans(count, _TILE_CELLS) for count in counts)))
    list(tracked(map_pieces(read, tiles), len(tiles), "Matching photos", progress))
    return analysis


def _corrected(
    detail: np.ndarray, corner: tuple[int, int], planes: np.ndarray, cell_texels: float
) -> np.ndarray:
    height, width, step = *detail.shape[:2], 1 / cell_texels
    first = (np.array(corner) + 0.5) * step - 0.5
    low = np.maximum(first - 2, 0).astype(int)
    high = (first + step * np.array([width, height]) + 4).astype(int)
    near = planes[low[1] : high[1], low[0] : high[0]].astype(np.float32)
    cells = np.moveaxis(near[..., EVIDENCE], 2, 0).copy()
    evidence = evidence_at_texels(cells, first - low, step, (width, height))
    colour = evidence[:3].T.copy()
    texels = finished_texels(detail.reshape(height * width, -1), colour, evidence)
    texels = texels.reshape(height, width, 9)

    def at_texels(part: slice) -> np.ndarray:
        mapping = np.column_stack([np.eye(2) * step, first - low])
        flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
        values = np.ascontiguousarray(near[..., part])
        return cv2.warpAffine(values, mapping, (width, height), None, flags, cv2.BORDER_REPLICATE)

    for half in (0, 3):  # OpenCV takes at most four channels.
        start = POLYNOMIAL_CHANGE.start + half
        texels[..., half : half + 3] += at_texels(slice(start, start + 3))
    texels[..., 6:] *= at_texels(COLOUR_GAIN)
    return texels
