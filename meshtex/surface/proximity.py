"""Finding the points that lie near others on a surface, and not on its far side.

A hashed grid does this ten times as fast as SciPy's k-d tree, as successive queries lie together.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from meshtex.numeric.compiled import as_int64, inlined, kernel
from meshtex.numeric.lanes import WIDTH, any_positive, broadcast, greatest, load, put, where
from meshtex.numeric.runs import OrientedPoints, load_vector, put_vector
from meshtex.numeric.vec3 import Vector, add_scaled, dot, minus, row

OPPOSED = -0.2
"""Normals whose dot product is below this belong to the two sides of a thin part."""

_RUNS_IN_GROUP = 8
_SEED_REACH = 4.0  # In radii. Queries that lie so close are served from one box.
_USUAL_ENTRIES = 40  # For a run.


class Neighbourhoods(NamedTuple):
    """The points near run r are `point[start[r]:stop[r]]`. `nearness` (entries, WIDTH) is 1 less
    their squared distances in radii, and 0 for the queries that they are not near."""

    start: np.ndarray
    stop: np.ndarray
    point: np.ndarray
    nearness: np.ndarray


@dataclass(frozen=True, eq=False)
class PointGrid:
    """Points in cubes as wide as `radius`. Those of bucket b are `order[start[b]:start[b + 1]]`."""

    origin: np.ndarray
    radius: float
    points: np.ndarray
    normals: np.ndarray
    order: np.ndarray
    start: np.ndarray

    @classmethod
    def of(cls, points: np.ndarray, normals: np.ndarray, radius: float) -> "PointGrid":
        origin = points[0]
        scaled = ((points - origin) / radius).astype(np.float32)
        x, y, z = np.floor(scaled).astype(np.int64).T
        count = 1 << len(points).bit_length()
        order, start = grouped(_bucket(x, y, z, count), count)
        normals = normals.take(order, 0).astype(np.float32, copy=False)
        return cls(origin, radius, scaled.take(order, 0), normals, order, start)

    def within(self, queries: OrientedPoints, visits: np.ndarray | None = None) -> Neighbourhoods:
        """The runs are best visited in an order that keeps near ones together."""
        runs, room, done = queries.runs, _USUAL_ENTRIES * queries.runs, 0
        visits = np.arange(runs) if visits is None else visits
        start, stop = np.zeros((2, runs), np.int64)
        found = Neighbourhoods(start, stop, np.empty(0, np.int32), np.empty((0, WIDTH), np.float32))
        shift = (*((queries.origin - self.origin) / self.radius).tolist(),)
        grid = self.points, self.normals, self.order, self.start
        while done < runs:
            used = int(stop.max())
            point, nearness = np.empty(room, np.int32), np.empty((room, WIDTH), np.float32)
            point[:used], nearness[:used] = found.point[:used], found.nearness[:used]
            found, room = Neighbourhoods(start, stop, point, nearness), 2 * room
            asked = queries.position, queries.normal, shift, 1 / self.radius
            done += _within(*grid, *asked, visits[done:], used, found)
        return found


def grouped(label: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The stable order of labels below `count`, and where (count + 1,) each begins in it."""
    order, start = np.empty(len(label), np.int32), np.zeros(count + 2, np.int32)
    np.cumsum(np.bincount(label, minlength=count), out=start[2:])
    _deal(label.astype(np.int64, copy=False), start, order)
    return order, start[:-1]


@kernel
def _deal(label: np.ndarray, start: np.ndarray, order: np.ndarray) -> None:
    for i in range(len(label)):
        order[start[label[i] + 1]] = i
        start[label[i] + 1] += 1


def _bucket(x: Any, y: Any, z: Any, count: int) -> Any:
    """A cube's place in a hash table whose size is a power of two."""
    return (x * 73856093 + y * 19349663 + z) & (count - 1)


inlined_bucket = inlined(_bucket)


@inlined
def _bounds(queries: np.ndarray, size: int, centre: Vector, reach: float) -> tuple[Vector, Vector]:
    """A box one radius around the queries that are yet to be served, and within `reach` of the
    `centre`. If that is finite, they count as served."""
    x0 = y0 = z0 = x1 = y1 = z1 = broadcast(-math.inf)
    for at in range(0, size, WIDTH):
        (x, y, z), waiting = load_vector(queries, 0, at), load(queries, (3, at))
        gap = minus((x, y, z), centre)
        taken = waiting * (dot(gap, gap) < reach * reach)
        put(queries, (3, at), waiting - taken * (reach < math.inf))
        x0, y0, z0 = (
            where(taken, max(x0, -x), x0),
            where(taken, max(y0, -y), y0),
            where(taken, max(z0, -z), z0),
        )
        x1, y1, z1 = (
            where(taken, max(x1, x), x1),
            where(taken, max(y1, y), y1),
            where(taken, max(z1, z), z1),
        )
    low = -1.0 - greatest(x0), -1.0 - greatest(y0), -1.0 - greatest(z0)
    return low, (greatest(x1) + 1.0, greatest(y1) + 1.0, greatest(z1) + 1.0)


@inlined
def _inside(point: Vector, low: Vector, high: Vector) -> bool:
    above, below = minus(point, low), minus(high, point)
    return min(min(min(above[0], above[1]), above[2]), min(min(below[0], below[1]), below[2])) > 0


@kernel
def _within(
    points: np.ndarray,
    normals: np.ndarray,
    order: np.ndarray,
    start: np.ndarray,
    position: np.ndarray,
    facing: np.ndarray,
    shift: Vector,
    scale: float,
    visits: np.ndarray,
    used: int,
    found: Neighbourhoods,
) -> int:
    """Returns how many runs were done before `found` was full. A group shares its candidates."""
    listed, candidates = np.zeros(len(start), np.int32), np.empty(len(points) + 1, np.int32)
    queries = np.empty((4, _RUNS_IN_GROUP * WIDTH), np.float32)  # The last row is 1 until served.
    for first in range(0, len(visits), _RUNS_IN_GROUP):
        group, count = visits[first : first + _RUNS_IN_GROUP], 0
        for k, run in enumerate(group):
            normal = load_vector(facing, 0, WIDTH * run)
            put_vector(
                queries,
                0,
                WIDTH * k,
                add_scaled(shift, load_vector(position, 0, WIDTH * run), scale),
            )
            put(queries, (3, WIDTH * k), dot(normal, normal) > 0)
        size = WIDTH * len(group)
        low, high = _bounds(queries, size, (0.0, 0.0, 0.0), math.inf)
        for seed in range(size):
            if not (
                queries[3, seed] > 0
                and math.isfinite(queries[0, seed] + queries[1, seed] + queries[2, seed])
            ):
                continue
            centre = queries[0, seed] * 1.0, queries[1, seed] * 1.0, queries[2, seed] * 1.0
            near, far = _bounds(queries, size, centre, _SEED_REACH)
            for x in range(math.floor(near[0]), math.floor(far[0]) + 1):
                for y in range(math.floor(near[1]), math.floor(far[1]) + 1):
                    for z in range(math.floor(near[2]), math.floor(far[2]) + 1):
                        bucket = np.uint64(inlined_bucket(x, y, z, len(start) - 1))
                        begin, end = start[bucket], start[bucket + np.uint64(1)]
                        if begin < end and listed[bucket] <= first:
                            listed[bucket] = first + 1
                            for other in range(begin, end):
                                candidates[count] = other
                                count += _inside(row(points, as_int64(other)), low, high)
        for run in group:
            if used + count > len(found.point):
                return first
            query = add_scaled(shift, load_vector(position, 0, WIDTH * run), scale)
            normal, begun = load_vector(facing, 0, WIDTH * run), used
            present = dot(normal, normal) > 0
            for k in range(count):
                j = np.uint64(candidates[k])
                gap = minus(query, (points[j, 0], points[j, 1], points[j, 2]))
                alike = dot(normal, (normals[j, 0], normals[j, 1], normals[j, 2])) - OPPOSED
                nearness = where(alike, max(present - dot(gap, gap), 0), 0)
                put(found.nearness, used, nearness)
                found.point[used] = order[j]
                used += any_positive(nearness)
            found.start[run], found.stop[run] = begun, used
    return len(visits)
