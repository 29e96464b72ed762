"""The first pass over the tiles: what the photos show there, and which patches could match it."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise

import numpy as np

from meshtex.atlas.points import SurfacePoints
from meshtex.atlas.tiles import ChartedMesh, Tile, Window
from meshtex.numeric.halves import to_halves
from meshtex.numeric.runs import whole_runs
from meshtex.reconstruct.detail.canvas import Canvas
from meshtex.reconstruct.detail.evidence import gather_evidence
from meshtex.reconstruct.detail.selection import STRIDE
from meshtex.reconstruct.reconstruction import Reconstruction
from meshtex.reconstruct.shape.field import HeightField
from meshtex.runtime.store import Arrays
from meshtex.settings import Method
from meshtex.synthesis.guided import Guide
from meshtex.synthesis.sites import Sites

MARGIN_CELLS = 16
_PERIOD = 2 * STRIDE  # Photos are chosen so many cells apart, on the grid of every second cell.
_CELLS_IN_PIXEL = 1.25
_TILE_CELLS, _LARGEST_TILE_TEXELS = 384, 640
_SHEET_CELLS, _WIDTHS_IN_OCTAVE = 80_000, 4
_FEWEST_SHEETS = 8  # So that a small job still has a piece for each core.

Sheet = list[Tile]
"""Tiles that are worked on as one canvas, one below the other with their margins between."""


@dataclass(frozen=True)
class Grid:
    """The resolution at which photos are analysed: a cell is `cell_texels` sample texels wide."""

    cell_texels: float

    @classmethod
    def for_pixels(cls, pixel_texels: float, page_texel: float) -> "Grid":
        return cls(max(pixel_texels / _CELLS_IN_PIXEL, page_texel))

    @property
    def tile_texels(self) -> float:
        return min(_TILE_CELLS * self.cell_texels, _LARGEST_TILE_TEXELS)

    def windows(self, sheet: Sheet) -> list[tuple[Window, slice]]:
        """The cells of each tile, and its rows of the sheet's canvas."""
        windows = [tile.canvas(self.cell_texels, MARGIN_CELLS, _PERIOD) for tile in sheet]
        width = whole_runs(max(window.width for window in windows))
        windows = [replace(w, width=width, height=w.height + -w.height % _PERIOD) for w in windows]
        rows = pairwise(accumulate((window.height for window in windows), initial=0))
        return [(window, slice(*own)) for window, own in zip(windows, rows, strict=True)]

    def canvas(self, charted: ChartedMesh, sheet: Sheet, field: HeightField) -> Canvas:
        windows = self.windows(sheet)
        points = SurfacePoints.joined(
            charted.points(tile.chart, window, MARGIN_CELLS + charted.gutter / window.step)[0]
            for tile, (window, _) in zip(sheet, windows, strict=True)
        )
        size = windows[-1][1].stop, windows[-1][0].width
        return Canvas.of(charted.mesh, points, size, self.cell_texels, field)

    def sheets(self, tiles: Sequence[Tile]) -> list[Sheet]:
        """Each piece of work costs some time for every photo, so small tiles share one. Those of a
        sheet are of one page, and about as wide."""
        sheets: list[Sheet] = []
        begun: dict[tuple[int, int], Sheet] = {}
        cells: Counter[tuple[int, int]] = Counter()
        windows = [tile.canvas(self.cell_texels, MARGIN_CELLS) for tile in tiles]
        most = min(_SHEET_CELLS, sum(w.width * w.height for w in windows) / _FEWEST_SHEETS)
        for tile, window in zip(tiles, windows, strict=True):
            kind = tile.page, round(_WIDTHS_IN_OCTAVE * math.log2(window.width))
            size = max(window.width * window.height, tile.texels.width * tile.texels.height / 4)
            if kind not in begun or cells[kind] + size > most:
                begun[kind], cells[kind] = [], 0
                sheets.append(begun[kind])
            begun[kind].append(tile)
            cells[kind] += math.ceil(size)
        return sheets


@dataclass(frozen=True, eq=False)
class TileSites:
    """A tile, with the sites on it: their points, the sample's axes, and their materials."""

    tile: Tile
    points: SurfacePoints
    axes: np.ndarray
    material: np.ndarray


@dataclass(frozen=True, eq=False)
class Analysis:
    """It is `comparing` the photos' grain with the samples', unless that came from them."""

    charted: ChartedMesh
    grid: Grid
    reconstruction: Reconstruction
    guide: Guide
    method: Method
    comparing: bool

    def __call__(self, pieces: Sequence[TileSites]) -> Arrays:
        """The planes of a sheet's canvas, and the shortlists of its tiles' sites in turn."""
        method, sheet = self.method, [piece.tile for piece in pieces]
        canvas = self.grid.canvas(self.charted, sheet, self.reconstruction.field)
        evidence, further = gather_evidence(
            self.reconstruction, canvas, method.shape and method.stereo
        )
        cells, axes = [], []
        for piece, (window, rows) in zip(pieces, self.grid.windows(sheet), strict=True):
            points = piece.points
            on_page = self.charted.on_page(points.face, points.barycentric)
            cells.append(window.cells(on_page) + np.array([0, rows.start]))
            axes.append(piece.axes @ np.stack([points.tangent, points.bitangent], axis=2))
        lists = self.guide.shortlists(
            evidence,
            self.grid.cell_texels,
            np.concatenate(cells),
            np.concatenate(axes),
            np.concatenate([piece.material for piece in pieces]),
            method.image and method.views == "all",
            self.comparing,
        )
        measured = {"evidence": evidence.planes, **further}
        if not method.shape:
            del measured["shape"]
        return {key: to_halves(planes) for key, planes in measured.items()} | vars(lists)


def sites_of_tiles(charted: ChartedMesh, sites: Sites, tiles: Sequence[Tile]) -> list[np.ndarray]:
    """The indices of the sites on each tile."""
    x, y = charted.on_page(sites.points.face, sites.points.barycentric).T + 0.5
    chart = charted.chart[sites.points.face]
    order = np.argsort(chart, kind="stable")
    starts = np.searchsorted(chart[order], np.arange(len(charted.chart_faces) + 1))
    owned = []
    for tile in tiles:
        some, box = order[starts[tile.chart] : starts[tile.chart + 1]], tile.texels
        across, down = x[some] - box.left, y[some] - box.top
        owned.append(some[(across >= 0) & (across < box.width) & (down >= 0) & (down < box.height)])
    return owned
