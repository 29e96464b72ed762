"""Depth maps of a mesh whose faces are so small that no lens bends them. Rays take far longer."""

import math
from dataclasses import dataclass

import numpy as np

from calib.camera import Camera
from meshtex.numeric.compiled import kernel
from meshtex.numeric.lanes import WIDTH, load, put, where
from meshtex.numeric.runs import OrientedPoints, length, load_vector
from meshtex.numeric.vec3 import minus
from meshtex.photos.depth import DepthMap, cell_centres, faded, outline_weight
from meshtex.photos.projection import Projection, eye_of, project

_MOST_CELLS = 1_000_000
_STEPS = np.arange(WIDTH, dtype=np.float32)
_OVERLAP = 1e-4  # Of a face, so that rounding leaves no gap between two.


@dataclass(frozen=True, eq=False)
class Raster:
    """What lies under each cell of a grid over the `box` of a photo: the `distance` (h, w), or 0,
    and the `face` (h, w), or -1. `xs` and `ys` are the cells' centres in pixels."""

    camera: Camera
    box: tuple[int, int, int, int]
    xs: np.ndarray
    ys: np.ndarray
    distance: np.ndarray
    face: np.ndarray

    @classmethod
    def of(
        cls,
        camera: Camera,
        box: tuple[int, int, int, int],
        vertices: OrientedPoints,
        faces: np.ndarray,
        cell_px: float,
    ) -> "Raster":
        left, top, right, bottom = box
        cell_px = max(cell_px, math.sqrt((right - left) * (bottom - top) / _MOST_CELLS), 1)
        xs, ys = cell_centres(left, right, cell_px), cell_centres(top, bottom, cell_px)
        runs, position = np.arange(vertices.runs), vertices.position
        grid = xs[0], ys[0], 1 / (xs[1] - xs[0]), 1 / (ys[1] - ys[0])
        cells = np.empty_like(position)
        _to_cells(position, Projection.of(camera, vertices.origin, position, runs), grid, cells)
        # A run that begins in a row's last cell has room to end.
        distance = np.zeros((len(ys), len(xs) + WIDTH), np.float32)
        face = np.full(distance.shape, -1, np.float32)
        _rasterise(cells, faces, distance, face)
        distance, face = distance[:, : len(xs)].copy(), face[:, : len(xs)].astype(np.int32)
        return cls(camera, box, xs, ys, distance, face)

    def depth_map(self, margin_px: float, backdrop: np.ndarray | None = None) -> DepthMap:
        """For outlines that are off by `margin_px`. Cells of the `backdrop` lie outside them."""
        camera, xs, ys, cell_px = self.camera, self.xs, self.ys, self.xs[1] - self.xs[0]
        distance = self.distance if backdrop is None else self.distance * ~backdrop
        weight = outline_weight(distance, cell_px / camera.focal_px, margin_px / cell_px)
        return DepthMap(self.box, np.dstack([self.distance, faded(weight, camera, xs, ys)]))


@kernel
def _to_cells(
    position: np.ndarray,
    projection: Projection,
    grid: tuple[float, float, float, float],
    cells: np.ndarray,
) -> None:
    """Each vertex's column, row, and distance or 0."""
    for at in range(0, position.shape[1], WIDTH):
        point = load_vector(position, 0, at)
        x, y, valid = project(projection, at // WIDTH, point)
        put(cells, (0, at), (x - grid[0]) * grid[2])
        put(cells, (1, at), (y - grid[1]) * grid[3])
        put(cells, (2, at), valid * length(minus(point, eye_of(projection))))


@kernel
def _rasterise(
    cells: np.ndarray, faces: np.ndarray, distance: np.ndarray, nearest: np.ndarray
) -> None:
    last_y, last_x = np.float32(distance.shape[0] - 1), np.float32(distance.shape[1] - WIDTH - 1)
    for face in range(len(faces)):
        a, b, c = np.uint32(faces[face, 0]), np.uint32(faces[face, 1]), np.uint32(faces[face, 2])
        ax, ay, bx, by = cells[0, a], cells[1, a], cells[0, b], cells[1, b]
        cx, cy, zero = cells[0, c], cells[1, c], np.float32(0)
        left, right = max(min(ax, min(bx, cx)), zero), min(max(ax, max(bx, cx)), last_x)
        top, bottom = max(min(ay, min(by, cy)), zero), min(max(ay, max(by, cy)), last_y)
        area = (bx - ax) * (cy - ay) - (by - ay) * (cx - ax)
        far, to_b, to_c = cells[2, a], cells[2, b], cells[2, c]
        if (left > right) | (top > bottom) | (area == 0) | (min(far, min(to_b, to_c)) == 0):
            continue
        for x in range(math.ceil(left), math.floor(right) + 1, WIDTH):
            across = (load(_STEPS, 0) + x - ax) / area
            for y in range(math.ceil(top), math.floor(bottom) + 1):
                down = (np.float32(y) - ay) / area
                wb, wc = (
                    across * (cy - ay) - down * (cx - ax),
                    down * (bx - ax) - across * (by - ay),
                )
                new, old = far + wb * (to_b - far) + wc * (to_c - far), load(distance, (y, x))
                inside = min(min(wb, wc), 1 - wb - wc) + _OVERLAP
                nearer = min(inside, where(old, old - new, 1))
                put(distance, (y, x), where(nearer, new, old))
                put(nearest, (y, x), where(nearer, face, load(nearest, (y, x))))
