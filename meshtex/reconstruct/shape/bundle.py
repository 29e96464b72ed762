"""The normal equations of the cameras, from the parallax at the nodes.

Each node's texture is eliminated, and so is each cluster's height. Where pits are darker than
bumps, a raking light seems to move the pattern along with it. That drift looks like a shift of each
camera by its rake, times one more unknown for the cluster, which is eliminated too.
"""

import math

import numpy as np

from meshtex.numeric.compiled import as_int64, inlined, kernel
from meshtex.numeric.lanes import WIDTH, any_positive, broadcast, lane, load, put, sum_of, take
from meshtex.numeric.runs import add_to, load_vector
from meshtex.numeric.vec3 import Vector, cross, dot, minus, row
from meshtex.reconstruct.shape.parallax import PRECISION, RESIDUAL, Parallax, gradient_of
from meshtex.reconstruct.shape.samples import photos_of
from meshtex.runtime.parallel import map_pieces

TURN, SHIFT, ZOOM, TERMS = slice(0, 3), slice(3, 6), 6, 7

_HEIGHT = TERMS  # With it, a photo's terms fill one `Lanes`.
_COLUMNS = np.arange(WIDTH * WIDTH, dtype=np.int32).reshape(WIDTH, WIDTH).T.copy()
_HEIGHT_SIGMA_PX = 10.0  # That of the drift too.
_INDEPENDENT_SHARE = 0.2  # The nodes of a cluster err alike.
_CLUSTERS_IN_PHOTO, _LEAST_CLUSTERS = 100, 1500
_MOST_PARTS, _PAIRS_IN_PARTS = 4, 100_000  # Each part has a hessian of its own.


def normal_equations(
    parallax: Parallax, eyes: np.ndarray, axes: np.ndarray, pixel: float
) -> tuple[np.ndarray, np.ndarray]:
    """`eyes` and `axes` (photos, 3) are the cameras' places, as the nodes have theirs, and the ways
    in which they look."""
    clusters, photos = parallax.placed.clusters, len(eyes)
    wanted = max(_CLUSTERS_IN_PHOTO * photos, _LEAST_CLUSTERS)
    some = np.arange(0, len(parallax.view), max(len(parallax.view) // wanted, 1))
    seen = parallax.view, parallax.values, parallax.share, parallax.rake
    geometry = parallax.placed.points.position, clusters.direction, eyes, axes
    largest, prior = int(np.diff(clusters.first_run).max()), (_HEIGHT_SIGMA_PX * pixel) ** -2

    def summed(part: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        sums = np.zeros((photos, photos, WIDTH * WIDTH)), np.zeros((photos, WIDTH))
        _add_clusters(clusters.first_run, largest, part, *seen, *geometry, prior, *sums)
        return sums

    parts = np.array_split(some, np.clip(_PAIRS_IN_PARTS // photos**2, 1, _MOST_PARTS))
    blocks, gradient = (sum(x[1:], x[0]) for x in zip(*map_pieces(summed, parts), strict=True))
    half = blocks.reshape(photos, photos, WIDTH, WIDTH)[..., :TERMS, :TERMS].swapaxes(1, 2)
    half = _INDEPENDENT_SHARE * half.reshape(TERMS * photos, -1)
    return half + half.T, _INDEPENDENT_SHARE * gradient[:, :TERMS].ravel()


def add_effect(parallax: Parallax, eyes: np.ndarray, axes: np.ndarray, step: np.ndarray) -> None:
    """Add to the residuals what this `step` (photos, `TERMS`) of the cameras does to them."""
    first_run, position = parallax.placed.clusters.first_run, parallax.placed.points.position
    _add_effect(first_run, parallax.view, position, eyes, axes, step, parallax.values)


@inlined
def _derivatives(slope: Vector, ray: Vector, axis: Vector) -> tuple[float, ...]:
    """Of a value whose gradient in space is `slope`, by its camera's `TERMS`. `ray` leads from the
    camera to the point."""
    zoom = -dot(slope, axis) * dot(ray, axis)
    return (*cross(slope, ray), -slope[0], -slope[1], -slope[2], zoom)


@kernel
def _add_effect(
    first_run: np.ndarray,
    view: np.ndarray,
    position: np.ndarray,
    eyes: np.ndarray,
    axes: np.ndarray,
    step: np.ndarray,
    values: np.ndarray,
) -> None:
    for c in range(len(view)):
        for k in range(photos_of(view, c)):
            camera = as_int64(view[c, k])
            for run in range(first_run[c], first_run[c + 1]):
                ray = minus(load_vector(position, 0, WIDTH * run), row(eyes, camera))
                terms = _derivatives(gradient_of(values, run, k), ray, row(axes, camera))
                for term in range(TERMS):
                    add_to(values, (run, k, RESIDUAL), terms[term] * step[camera, term])


@kernel
def _add_clusters(
    first_run: np.ndarray,
    largest: int,
    clusters: np.ndarray,
    view: np.ndarray,
    values: np.ndarray,
    share: np.ndarray,
    rake: np.ndarray,
    position: np.ndarray,
    direction: np.ndarray,
    eyes: np.ndarray,
    axes: np.ndarray,
    prior: float,
    blocks: np.ndarray,
    gradient: np.ndarray,
) -> None:
    """A cluster's hessian is each photo's `own` block, less the square of each of its `rows`.
    `blocks` get half of it: the rest is their transpose."""
    slots = view.shape[1]
    own = np.empty((slots, WIDTH + 1, WIDTH), np.float32)  # The gradient is the last row.
    rows = np.empty((slots, WIDTH * largest + 2, WIDTH), np.float32)
    terms, way = np.empty((WIDTH, WIDTH), np.float32), np.empty((slots, WIDTH), np.float32)
    block = np.empty(WIDTH * WIDTH, np.float32)
    for c in clusters:
        count, used = photos_of(view, c), as_int64(0)
        for k in range(count):
            for e in range(WIDTH + 1):
                put(own, (k, e), 0)
        for run in range(first_run[c], first_run[c + 1]):
            at, total, mean = WIDTH * run, broadcast(0), broadcast(0)
            for k in range(count):
                w = load(values, (run, k, PRECISION)) * load(share, at)
                total, mean = total + w, mean + w * load(values, (run, k, RESIDUAL))
            if not any_positive(total):
                continue
            mean, root = mean / (total + 1e-12), 1 / math.sqrt(total + 1e-12)
            for k in range(count):
                camera, slope = as_int64(view[c, k]), gradient_of(values, run, k)
                ray = minus(load_vector(position, 0, at), row(eyes, camera))
                by_height = dot(slope, load_vector(direction, 0, at))
                for e, term in enumerate((*_derivatives(slope, ray, row(axes, camera)), by_height)):
                    put(terms, e, term)
                w = load(values, (run, k, PRECISION)) * load(share, at)
                excess = load(values, (run, k, RESIDUAL)) - mean
                for i in range(WIDTH):  # From here on, a lane is a term.
                    weighted = take(terms, _COLUMNS, i) * lane(w, i)
                    put(rows, (k, used + i), weighted * lane(root, i))
                    add_to(own, (k, WIDTH), weighted * lane(excess, i))
                    for e in range(WIDTH):
                        add_to(own, (k, e), weighted * terms[e, i])
            used += WIDTH
        for drifting in range(2 if used else 0):
            for k in range(count):
                put(way, k, 0)
                for axis in range(3):
                    way[k, 3 + axis] = rake[c, k, axis] * drifting
                way[k, _HEIGHT] = 1 - drifting
            _eliminate(own, rows, count, used, way, prior)
            used += 1
        for k in range(count if used else 0):
            for other in range(k + 1):
                _pair(own, rows, used, k, other, block)
                sums = blocks[view[c, k], view[c, other]]
                for e in range(WIDTH * WIDTH):
                    sums[e] += block[e]
            for e in range(WIDTH):
                gradient[view[c, k], e] += own[k, WIDTH, e]


@inlined
def _eliminate(
    own: np.ndarray, rows: np.ndarray, count: int, used: int, way: np.ndarray, prior: float
) -> None:
    """An unknown that moves each photo's terms along its `way` gives one more row."""
    curvature = slope = broadcast(0)
    for k in range(count):
        put(rows, (k, used), 0)
        for e in range(WIDTH):
            add_to(rows, (k, used), load(own, (k, e)) * way[k, e])
    for i in range(used):
        along = broadcast(0)
        for k in range(count):
            along += load(rows, (k, i)) * load(way, k)
        amount = sum_of(along)
        for k in range(count):
            add_to(rows, (k, used), load(rows, (k, i)) * -amount)
    for k in range(count):
        curvature += load(rows, (k, used)) * load(way, k)
        slope += load(own, (k, WIDTH)) * load(way, k)
    whole = max(sum_of(curvature), 0.0) + prior
    for k in range(count):
        add_to(own, (k, WIDTH), load(rows, (k, used)) * (-sum_of(slope) / whole))
        put(rows, (k, used), load(rows, (k, used)) * (1 / math.sqrt(whole)))


@inlined
def _pair(
    own: np.ndarray, rows: np.ndarray, used: int, k: int, other: int, block: np.ndarray
) -> None:
    """Two photos' block, or half of one photo's."""
    for e in range(0, WIDTH, 4):
        s0 = s1 = s2 = s3 = broadcast(0)
        for i in range(used):
            theirs = load(rows, (other, i))
            s0, s1 = s0 - theirs * rows[k, i, e], s1 - theirs * rows[k, i, e + 1]
            s2, s3 = s2 - theirs * rows[k, i, e + 2], s3 - theirs * rows[k, i, e + 3]
        for f, line in enumerate((s0, s1, s2, s3)):
            put(block, WIDTH * (e + f), (line + load(own, (k, e + f))) / 2 if k == other else line)
