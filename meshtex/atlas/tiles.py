"""Charts cut into tiles: the independent pieces in which the surface is analysed and baked."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from meshtex.atlas.layout import Layout
from meshtex.atlas.points import FramedMesh, SurfacePoints
from meshtex.atlas.raster import rasterise_with_distance


@dataclass(frozen=True)
class Window:
    """A grid over a page. Cell (0, 0) is centred on (left, top), in texels from the corner."""

    left: float
    top: float
    width: int
    height: int
    step: float = 1.0

    def cells(self, page_px: np.ndarray) -> np.ndarray:
        """Page positions (..., 2) as (column, row), whole at the centres of cells."""
        return (page_px - (self.left, self.top)) / self.step


@dataclass(frozen=True, eq=False)
class Tile:
    """A rectangle of a chart's texels, gutter included.

    `scale` is the width of a page's texel in sample texels: 1, unless the UVs are the user's.
    `inset` is how many texels it begins to the right of and below the chart's first tile.
    """

    page: int
    chart: int
    texels: Window
    scale: float
    inset: tuple[int, int]

    def canvas(self, step_texels: float, margin_cells: int, period: int = 1) -> Window:
        """A grid of cells `step_texels` sample texels wide, reaching past the tile all round.

        The tiles of a chart begin whole `period`s of cells apart, so that they sample it alike.
        """
        step, box = step_texels / self.scale, self.texels
        left, top = (margin_cells + inset / step % period for inset in self.inset)
        width, height = (
            math.ceil(before + (size - 1) / step) + 1 + margin_cells
            for before, size in ((left, box.width), (top, box.height))
        )
        return Window(box.left - left * step, box.top - top * step, width, height, step)


@dataclass(frozen=True, eq=False)
class ChartedMesh:
    """A mesh with each corner's place on its page, in texels, x right and y down."""

    mesh: FramedMesh
    corners_px: np.ndarray
    page: np.ndarray
    chart: np.ndarray
    chart_faces: tuple[np.ndarray, ...]
    on_border: np.ndarray
    gutter: int

    @classmethod
    def of(cls, mesh: FramedMesh, layout: Layout) -> "ChartedMesh":
        sizes = np.array(layout.page_sizes, np.float64)[layout.page]
        corners_px = (layout.uv * (1, -1) + (0, 1)) * sizes[:, None]
        order = np.argsort(layout.chart, kind="stable")
        chart_faces = np.split(order, np.cumsum(np.bincount(layout.chart))[:-1])
        on_border = _on_border(mesh.neighbours, corners_px, layout.chart)
        return cls(
            mesh, corners_px, layout.page, layout.chart, (*chart_faces,), on_border, layout.gutter
        )

    def tiles(self, side_texels: float, page_sizes: tuple[tuple[int, int], ...]) -> list[Tile]:
        """Tiles of at most `side_texels` sample texels a side, in the order of their pages."""
        world = self.mesh.vertices[self.mesh.faces]
        areas = np.linalg.norm(np.cross(*np.moveaxis(world[:, 1:] - world[:, :1], 1, 0)), axis=1)
        page_areas = np.abs(np.linalg.det(self.corners_px[:, 1:] - self.corners_px[:, :1]))
        tiles = []
        for chart, faces in enumerate(self.chart_faces):
            if not len(faces):
                continue
            page = int(self.page[faces[0]])
            scale = math.sqrt(areas[faces].sum() / max(page_areas[faces].sum(), 1e-12))
            scale = 1.0 if 0.9 < scale < 1.1 else min(max(scale, 0.1), 100.0)
            corners = self.corners_px[faces].reshape(-1, 2)
            low = np.maximum(np.floor(corners.min(axis=0) - self.gutter), 0).astype(int)
            high = np.minimum(np.ceil(corners.max(axis=0) + self.gutter), page_sizes[page])
            side = min(max(side_texels / scale, 16), 2 * side_texels)
            for window in _windows(low, high.astype(int), side):
                if len(self._faces_near(chart, window, self.gutter)):
                    inset = int(window.left - low[0]), int(window.top - low[1])
                    tiles.append(Tile(page, chart, window, scale, inset))
        return sorted(tiles, key=lambda tile: tile.page)

    def points(self, chart: int, window: Window, margin: float) -> tuple[SurfacePoints, np.ndarray]:
        """The point under each cell within `margin` cells of the chart, and its distance."""
        faces = self._faces_near(chart, window, margin)
        face, barycentric, distance = rasterise_with_distance(
            window.cells(self.corners_px[faces]) + 0.5,
            window.width,
            window.height,
            margin,
            self.on_border[faces],
        )
        face = np.append(faces, -1)[face.ravel()]
        return self.mesh.points(face, barycentric.reshape(-1, 3)), distance.ravel()

    def on_page(self, face: np.ndarray, barycentric: np.ndarray) -> np.ndarray:
        return np.einsum("nk,nkx->nx", barycentric, self.corners_px[face])

    def _faces_near(self, chart: int, window: Window, margin: float) -> np.ndarray:
        faces = self.chart_faces[chart]
        a, b, c = np.moveaxis(window.cells(self.corners_px[faces]), 1, 0)
        low, high = np.minimum(np.minimum(a, b), c), np.maximum(np.maximum(a, b), c)
        reach = margin + 1
        near = (high > -reach) & (low < (window.width + reach, window.height + reach))
        return faces[near[:, 0] & near[:, 1]]


def _windows(low: np.ndarray, high: np.ndarray, side: float) -> list[Window]:
    xs, ys = (
        np.linspace(start, stop, math.ceil((stop - start) / side) + 1).round().astype(int).tolist()
        for start, stop in zip(low, high, strict=True)
    )
    return [
        Window(left + 0.5, top + 0.5, right - left, bottom - top)
        for top, bottom in pairwise(ys)
        for left, right in pairwise(xs)
    ]


def _on_border(neighbours: np.ndarray, corners_px: np.ndarray, chart: np.ndarray) -> np.ndarray:
    """Faces with an edge that no face of their chart continues, as along a slit."""
    border = ((neighbours < 0) | (chart[neighbours] != chart[:, None])).any(axis=1)
    as_points = corners_px[..., 0] + 1j * corners_px[..., 1]
    for edge in range(3):
        theirs = as_points[neighbours[:, edge]]
        for end in (edge, (edge + 1) % 3):
            border |= np.abs(theirs - as_points[:, end, None]).min(axis=1) > 1e-3
    return border
