"""The first pass over the tiles: what the photos show there, and which patches could match it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from meshtex.atlas.points import SurfacePoints
from meshtex.atlas.tiles import ChartedMesh, Tile, Window
from meshtex.numeric.halves import to_halves
from meshtex.numeric.runs import whole_runs
from meshtex.reconstruct.detail.canvas import Canvas
from meshtex.reconstruct.detail.evidence import gather_evidence
from meshtex.reconstruct.reconstruction import Reconstruction
from meshtex.reconstruct.shape.field import HeightField
from meshtex.runtime.store import Arrays
from meshtex.settings import Method
from meshtex.synthesis.guided import Guide
from meshtex.synthesis.sites import Sites

MARGIN_CELLS = 16
_CELLS_IN_PIXEL = 1.25
_TILE_CELLS, _LARGEST_TILE_TEXELS = 384, 640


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

    def window(self, tile: Tile) -> Window:
        window = tile.canvas(self.cell_texels, MARGIN_CELLS)
        return replace(window, width=whole_runs(window.width))

    def canvas(self, charted: ChartedMesh, tile: Tile, field: HeightField) -> Canvas:
        window = self.window(tile)
        points = charted.points(tile.chart, window, MARGIN_CELLS + charted.gutter / window.step)[0]
        return Canvas.of(
            charted.mesh, points, (window.height, window.width), self.cell_texels, field
        )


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

    def __call__(self, piece: TileSites) -> Arrays:
        window = self.grid.window(piece.tile)
        method = self.method
        canvas = self.grid.canvas(self.charted, piece.tile, self.reconstruction.field)
        evidence, further = gather_evidence(
            self.reconstruction, canvas, method.shape and method.stereo
        )
        points = piece.points
        cells = window.cells(self.charted.on_page(points.face, points.barycentric))
        axes = piece.axes @ np.stack([points.tangent, points.bitangent], axis=2)
        lists = self.guide.shortlists(
            evidence,
            self.grid.cell_texels,
            cells,
            axes,
            piece.material,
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
