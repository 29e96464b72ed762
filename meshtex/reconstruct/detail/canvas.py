"""A piece of the recovered shape laid flat: a grid of cells on which photos are compared."""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from meshtex.atlas.points import FramedMesh, SurfacePoints
from meshtex.numeric.compiled import as_int64, inlined, kernel
from meshtex.numeric.lanes import WIDTH, Lanes, load, where
from meshtex.numeric.runs import (
    OrientedPoints,
    length,
    load_vector,
    put_vector,
    rows_of_runs,
    whole_runs,
)
from meshtex.numeric.vec3 import Vector, add_scaled, cross, dot, minus, scaled
from meshtex.reconstruct.detail.shading import Facets
from meshtex.reconstruct.shape.field import HeightField, ShapeSamples
from meshtex.reconstruct.shape.nodes import Nodes

_LONGEST_STEP = 4.0  # In cells. Past a chart's border, neighbouring cells can lie far apart.
_LEAST_AREA = 1e-3  # Of a cell, in squared cells.


@dataclass(frozen=True, eq=False)
class Canvas:
    """n cells row by row, top first, each `cell` wide in the mesh's units. A row is of whole runs.

    base    their places on the user's mesh, with its normals
    frame   (9, n) its tangent (to the right), bitangent (upwards) and normal there
    usable  (n,) whether each is on the mesh, among nodes
    present (n,) whether each is on the mesh, or on its continuation past a border
    normal  (3, n) of the recovered shape in the mesh's axes, and 0 where that is not usable
    """

    size: tuple[int, int]
    cell: float
    base: OrientedPoints
    frame: np.ndarray
    usable: np.ndarray
    shape: ShapeSamples
    facets: Facets
    normal: np.ndarray
    present: np.ndarray

    @classmethod
    def of(
        cls,
        mesh: FramedMesh,
        points: SurfacePoints,
        size: tuple[int, int],
        cell_texels: float,
        field: HeightField,
    ) -> "Canvas":
        """`size` is (rows, columns)."""
        count, cell = len(points), cell_texels * mesh.texel_size
        planes = np.empty((4, 3, count), np.float32)
        rows = points.position, points.tangent, points.bitangent, points.normal
        for part, plane in zip(rows, planes, strict=True):
            cv2.transpose(part, plane)
        position, frame = planes[0], planes[1:].reshape(9, count)
        position *= np.float32(mesh.texel_size)
        base = OrientedPoints(mesh.origin, position, frame[6:], count)
        shape = field.at(base, _in_squares(size))
        usable = points.on_mesh & (shape.stencil.nearest >= 0)
        return cls._tilted(size, cell, base, frame, usable, points.face >= 0, shape)

    @classmethod
    def _tilted(
        cls,
        size: tuple[int, int],
        cell: float,
        base: OrientedPoints,
        frame: np.ndarray,
        usable: np.ndarray,
        present: np.ndarray,
        shape: ShapeSamples,
    ) -> "Canvas":
        # A row of nothing lies before the first and after the last.
        places = np.zeros((7, base.count + 2 * size[1]), np.float32)
        inner = places[:, size[1] : -size[1]]
        np.multiply(base.position, np.float32(1 / cell), out=inner[:3])
        np.multiply(shape.direction, shape.height / np.float32(cell), out=inner[3:6])
        inner[6] = present
        tilts = np.empty((12, base.count), np.float32)
        _tilts(size[1], places, frame, shape.direction, shape.unfaceted, usable.astype("f4"), tilts)
        facets = Facets(*tilts[:9].reshape(3, 3, *size))
        return cls(size, cell, base, frame, usable, shape, facets, tilts[9:], present)

    def thinned(self, stride: int, nodes: Nodes) -> "Canvas":
        """Every `stride`th cell from the first on. Rows are filled up with absent cells."""

        def thin(planes: np.ndarray) -> np.ndarray:
            some = planes.reshape(-1, *self.size)[:, ::stride, ::stride]
            return rows_of_runs(some).reshape(*planes.shape[:-1], -1)

        size = -(-self.size[0] // stride), whole_runs(-(-self.size[1] // stride))
        frame, fine = thin(self.frame), self.shape
        base = OrientedPoints(self.base.origin, thin(self.base.position), frame[6:], len(frame[0]))
        stencil = nodes.around(base, _in_squares(size))
        shape = ShapeSamples(stencil, *map(thin, (fine.height, fine.direction, fine.unfaceted)))
        return self._tilted(
            size, stride * self.cell, base, frame, thin(self.usable), thin(self.present), shape
        )

    def raised(self, height: np.ndarray) -> "Canvas":
        """With this `height` (h, w) added, in the mesh's units."""
        shape = replace(self.shape, height=self.shape.height + height.ravel())
        return self._tilted(
            self.size, self.cell, self.base, self.frame, self.usable, self.present, shape
        )

    def cells(self, fine_height: np.ndarray | float = 0.0) -> OrientedPoints:
        """On the recovered shape, with so many cells (h, w) added to the heights."""
        height = self.shape.height + np.float32(self.cell) * np.ravel(np.float32(fine_height))
        position = self.shape.direction * height
        position += self.base.position
        return replace(self.base, position=position, normal=self.normal)


def _in_squares(size: tuple[int, int]) -> np.ndarray:
    """The runs, in an order in which each `WIDTH` of them make a square."""
    runs, whole = (
        np.arange(size[0] * size[1] // WIDTH).reshape(size[0], -1),
        size[0] // WIDTH * WIDTH,
    )
    squares = runs[:whole].reshape(-1, WIDTH, runs.shape[1]).swapaxes(1, 2)
    return np.append(squares, runs[whole:].T)


@inlined
def _step(places: np.ndarray, first: int, second: int) -> tuple[Vector, Vector, Lanes]:
    """On the mesh, and what the heights add to that. The last is 1, or all are 0."""
    gap = minus(load_vector(places, 0, second), load_vector(places, 0, first))
    rise = minus(load_vector(places, 3, second), load_vector(places, 3, first))
    near = load(places, (6, first)) * load(places, (6, second)) * (dot(gap, gap) < _LONGEST_STEP**2)
    return scaled(gap, near), scaled(rise, near), near


@inlined
def _tangent(
    places: np.ndarray, at: int, step: int, axes: tuple[Vector, ...], unfaceted: Lanes
) -> tuple[Vector, Lanes]:
    """Of the shape in the cells' frames, and 1 where there is none. It is central where both
    neighbours are near, and else one-sided."""
    before, after = _step(places, at - step, at), _step(places, at, at + step)
    flat, share = add_scaled(before[0], after[0], 1.0), 1 / max(before[2] + after[2], 1)
    x, y, z = _in_frame(axes, flat)
    rise = _in_frame(axes, add_scaled(before[1], after[1], 1.0))
    return scaled(add_scaled((x, y, z * unfaceted), rise, 1.0), share), 1 - (dot(flat, flat) > 0)


@inlined
def _in_frame(axes: tuple[Vector, ...], v: Vector) -> Vector:
    return dot(v, axes[0]), dot(v, axes[1]), dot(v, axes[2])


@kernel
def _tilts(
    width: int,
    places: np.ndarray,
    frame: np.ndarray,
    directions: np.ndarray,
    unfaceted: np.ndarray,
    usable: np.ndarray,
    planes: np.ndarray,
) -> None:
    for at in range(0, len(usable), WIDTH):
        axes = load_vector(frame, 0, at), load_vector(frame, 3, at), load_vector(frame, 6, at)
        right, no_right = _tangent(places, at + width, as_int64(1), axes, load(unfaceted, at))
        up, no_up = _tangent(places, at + width, -width, axes, load(unfaceted, at))
        right, up = (right[0] + no_right, right[1], right[2]), (up[0], up[1] + no_up, up[2])
        normal, direction = cross(right, up), _in_frame(axes, load_vector(directions, 0, at))
        # A step around a crease has no part along the surface.
        normal = normal[0], normal[1], normal[2] + (length(normal) < _LEAST_AREA)
        # So that cells count alike however they are stretched, and none faces backwards.
        scale = where(-dot(normal, direction), -1, 1) / length(normal)
        x, y, z = scaled(normal, scale)
        put_vector(planes, 0, at, (x, y, z))
        put_vector(planes, 3, at, scaled(cross(direction, up), scale))
        put_vector(planes, 6, at, scaled(cross(right, direction), scale))
        turned = add_scaled(add_scaled(scaled(axes[0], x), axes[1], y), axes[2], z)
        put_vector(planes, 9, at, scaled(turned, load(usable, at)))
