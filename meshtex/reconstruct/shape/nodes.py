"""Evenly spread points of the user's mesh, which carry the heights at one scale.

Nodes are linked by distance and not by the mesh's edges. So their spacing owes nothing to the size
or shape of its triangles, and a field on them runs on across seams, creases and loose pieces.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from meshtex.numeric.compiled import as_int64, kernel
from meshtex.numeric.lanes import WIDTH, load, put, sum_of
from meshtex.numeric.runs import OrientedPoints
from meshtex.numeric.vec3 import cross, dot, minus, row, scaled, store, unit
from meshtex.reconstruct.shape.stencil import Stencil
from meshtex.runtime.parallel import map_pieces, spans
from meshtex.surface.proximity import Neighbourhoods, PointGrid

NEIGHBOURS = WIDTH  # A node's links fill one `Lanes`.
POINTS_AT_ONCE = 1 << 14
_REACH = 1.75  # In spacings: a disc of this radius holds nine or ten nodes.


@dataclass(frozen=True, eq=False)
class Nodes:
    """n points, about `spacing` apart, in the mesh's coordinates.

    position   (n, 3) float64
    normal     (n, 3) float32, the mesh's own
    direction  (n, 3) float32, the unit vector along which each is displaced
    """

    spacing: float
    position: np.ndarray
    normal: np.ndarray
    direction: np.ndarray

    def __len__(self) -> int:
        return len(self.position)

    @cached_property
    def _grid(self) -> PointGrid:
        return PointGrid.of(self.position, self.normal, _REACH * self.spacing)

    def around(self, points: OrientedPoints, visits: np.ndarray | None = None) -> Stencil:
        """For points of the user's mesh. `visits` is as `PointGrid.within` takes it."""
        return Stencil.of(self._grid.within(points, visits))

    def interpolated(
        self, values: np.ndarray, points: np.ndarray, normals: np.ndarray
    ) -> np.ndarray:
        """The nodes' values as rows (n, c) at points of the user's mesh, or 0 far from all."""
        grid, values = self._grid, np.ascontiguousarray(values, np.float32).reshape(len(self), -1)

        def part(span: slice) -> np.ndarray:
            some = OrientedPoints.of(points[span], normals[span])
            return Stencil.of(grid.within(some))(values)[:, : some.count].T

        return np.concatenate([values[:0], *map_pieces(part, spans(len(points), POINTS_AT_ONCE))])

    @cached_property
    def links(self) -> "Links":
        shape, grid = (len(self), NEIGHBOURS), self._grid
        node, weight = np.zeros(shape, np.int32), np.zeros(shape, np.float32)
        offset, fit = np.empty((2, len(self), 2, NEIGHBOURS), np.float32)
        axes = np.empty((len(self), 2, 3), np.float32)

        def link(span: slice) -> None:
            near = grid.within(OrientedPoints.of(self.position[span], self.normal[span]))
            _keep_nearest(near, span.start, node[span], weight[span])
            places = self.position, self.direction, self.spacing, span.start, span.stop
            _fit_planes(*places, node, weight, axes, offset, fit)

        list(map_pieces(link, spans(len(self), POINTS_AT_ONCE)))
        return Links(node, weight, axes, offset, fit)

    @cached_property
    def least_cosine(self) -> np.ndarray:
        """Between each node's normal and those of its neighbours."""
        least = np.empty(len(self), np.float32)
        _least_cosines(self.links.node, self.links.weight, self.normal, least)
        return least

    def smoothed(self, values: np.ndarray, rounds: int = 1) -> np.ndarray:
        rough, means = (np.empty(values.size + WIDTH, np.float32) for _ in range(2))
        means[: values.size].reshape(values.shape)[:], means[values.size :] = values, 0
        for _ in range(rounds):
            rough, means = means, rough
            _local_means(self.links.node, self.links.weight, values.size // len(self), rough, means)
        return means[: values.size].reshape(values.shape)


@dataclass(frozen=True, eq=False)
class Links:
    """Each node's neighbours (n, k), with a weight of 0 where it has fewer.

    axes    (n, 2, 3) at right angles to the node's direction
    offset  (n, 2, k) of the neighbours along those, in spacings
    fit     (n, 2, k) takes the neighbours' excess over the node's value to its least-squares
            gradient, per spacing
    """

    node: np.ndarray
    weight: np.ndarray
    axes: np.ndarray
    offset: np.ndarray
    fit: np.ndarray


@kernel
def _keep_nearest(near: Neighbourhoods, first: int, node: np.ndarray, weight: np.ndarray) -> None:
    """In order, for the nodes from `first` on. Each one's rank is the number of those before it."""
    others, nearness = np.empty(len(near.point), np.int32), np.empty(len(near.point), np.float32)
    for i in range(len(node)):
        count = 0
        for entry in range(near.start[i // WIDTH], near.stop[i // WIDTH]):
            others[count], nearness[count] = near.point[entry], near.nearness[entry, i % WIDTH]
            count += (nearness[count] > 0) & (others[count] != first + i)
        for j in range(count):
            rank = 0
            for k in range(count):
                rank += (nearness[k] > nearness[j]) | ((nearness[k] == nearness[j]) & (k < j))
            if rank < NEIGHBOURS:
                node[i, rank], weight[i, rank] = others[j], nearness[j]


@kernel
def _least_cosines(
    node: np.ndarray, weight: np.ndarray, normal: np.ndarray, least: np.ndarray
) -> None:
    for i in range(len(node)):
        cosine = 1.0
        for k in range(NEIGHBOURS):
            other = dot(row(normal, i), row(normal, as_int64(node[i, k])))
            cosine = min(cosine, other if weight[i, k] > 0 else 1.0)
        least[i] = cosine


@kernel
def _local_means(
    node: np.ndarray, weight: np.ndarray, columns: int, values: np.ndarray, means: np.ndarray
) -> None:
    """Of flattened rows. A lane is a column; those beyond a row are written over by the next."""
    for i in range(len(node)):
        share = 1 / (1 + sum_of(load(weight, i)))
        for c in range(0, columns, WIDTH):
            mean = load(values, i * columns + c)
            for k in range(NEIGHBOURS):
                mean += load(values, node[i, k] * columns + c) * weight[i, k]
            put(means, i * columns + c, mean * share)


@kernel
def _fit_planes(
    position: np.ndarray,
    direction: np.ndarray,
    spacing: float,
    start: int,
    stop: int,
    node: np.ndarray,
    weight: np.ndarray,
    axes: np.ndarray,
    offset: np.ndarray,
    fit: np.ndarray,
) -> None:
    for i in range(start, stop):
        up = row(direction, i)
        first = unit(cross(up, (1.0, 0.0, 0.0) if abs(up[0]) < 0.6 else (0.0, 1.0, 0.0)))
        second = cross(up, first)
        store(axes[i], 0, first)
        store(axes[i], 1, second)
        xx, xy, yy = 1e-3, 0.0, 1e-3  # Neighbours in a row tell nothing of the slope across it.
        for k in range(node.shape[1]):
            gap = scaled(minus(row(position, as_int64(node[i, k])), row(position, i)), 1 / spacing)
            x, y, w = dot(gap, first), dot(gap, second), weight[i, k]
            offset[i, 0, k], offset[i, 1, k] = (x, y) if w > 0 else (0.0, 0.0)
            xx, xy, yy = xx + w * x * x, xy + w * x * y, yy + w * y * y
        for k in range(node.shape[1]):
            x, y, w = offset[i, 0, k], offset[i, 1, k], weight[i, k] / (xx * yy - xy * xy)
            fit[i, 0, k], fit[i, 1, k] = w * (yy * x - xy * y), w * (xx * y - xy * x)
