"""How far the photos disagree at each node, and how its height would change that.

In a cluster, photo k shows at node i

    grey[i, k] = gain[k] * (texture[i] + slope[i] . rake[k])

where `rake` is the light's part along the surface over its part across. Gains, textures and slopes
are fitted and taken out, so neither exposure, paint nor shading is taken for parallax. The noise is
measured in each cluster, and what is left is weighted by its inverse variance.
"""

import math
from dataclasses import dataclass

import numpy as np

from calib.vectors import dot, perpendiculars, unit
from meshtex.numeric.compiled import as_int64, inlined, kernel
from meshtex.numeric.filters import smoothstep
from meshtex.numeric.lanes import WIDTH, Lanes, broadcast, load, put, sum_of
from meshtex.numeric.runs import load_vector, normalised, square
from meshtex.numeric.vec3 import Vector, add_scaled, minus, row, scaled
from meshtex.numeric.vec3 import dot as dot3
from meshtex.numeric.vec3 import smoothstep as smoothstep3
from meshtex.reconstruct.shape.photometric import MODEL_ERROR
from meshtex.reconstruct.shape.samples import (
    GRADIENT,
    GREY,
    SPARE,
    WEIGHT,
    PlacedClusters,
    photos_of,
)
from meshtex.runtime.parallel import map_pieces, spans

PRECISION, RESIDUAL, JACOBIAN, BY_HEIGHT = WEIGHT, GREY, GRADIENT, SPARE

_LEAST_NOISE = 0.004  # Of a grey value.
_NOISE_OVER_SLOPE = 1.0  # Their standard deviations' ratio, for the prior on slopes.
_OUTLIER_SIGMAS = 2.5
_VEILED_NOISE = 0.06  # Photos that differ by this much may differ in contrast too.
_FAINTEST_PATTERN = 0.02
_ROUNDS = 3
_INDEPENDENT_SHARE = 0.5  # Neighbours read some of the same pixels.
_LOWEST_LIGHT = 0.2  # A cosine. Below it, shadows hide what the cosine law would show.
_LEAST_COSINE = 0.2
_CLUSTERS_AT_ONCE = 512
# The share of the contrast that the photos agree on, and their effective number, from where they
# are not believed to where they are in full. Two photos match by chance at some wrong height.
_AGREEMENTS, _PHOTOS = (0.2, 0.6), (1.2, 2.8)
_WEIGHTS, _VALUES, _FITS, _SPARES = range(4)  # Of a cluster's work.


@dataclass(frozen=True, eq=False)
class Parallax:
    """`values` (runs, k, fields, WIDTH) take the place of the samples, with these fields.

    RESIDUAL   each photo's relative excess over the fit
    PRECISION  its inverse variance, before that is multiplied by the `share` (runs * WIDTH,)
    JACOBIAN   its gradient as the node moves
    BY_HEIGHT  its derivative by the height, less what the fit would take up

    `support` (n,), from 0 to 1, is whether the photos show the same thing at a node. `view` (c, k)
    numbers each cluster's photos. `rake` (c, k, 3) is the part of each one's light that lies along
    the surface, over the part that is normal to it, or 0 under one light. `alike` (c, k) falls from
    1 where a photo shows another pattern than the rest, as of glare.
    """

    placed: PlacedClusters
    view: np.ndarray
    values: np.ndarray
    share: np.ndarray
    support: np.ndarray
    rake: np.ndarray
    alike: np.ndarray

    def normal_equations(self) -> np.ndarray:
        """The hessian and gradient (2, n) of the cost by each node's height."""
        clusters, sums = self.placed.clusters, np.empty((2, len(self.share)), np.float32)
        _sum_by_height(clusters.first_run, self.view, self.values, sums)
        return (sums * self.share).take(clusters.place, 1)


def measure_parallax(
    samples: np.ndarray,
    view: np.ndarray,
    placed: PlacedClusters,
    eyes: np.ndarray,
    lights: np.ndarray | None,
    leniency: float = 0.0,
    veiled: bool = False,
) -> Parallax:
    """`lights` (c, k, 3) are the photos' light vectors at each cluster, if they differ.

    `leniency` is added to the agreement, for a surface that has yet to settle. Photos may be
    `veiled`, as by a reflection in glass, which changes their contrast. So does an error in height,
    so that is only for a surface that has settled. The samples are used up.
    """
    clusters, points, nodes = placed.clusters, placed.points, placed.clusters.nodes
    rake, tangents = (
        np.zeros((*view.shape, 2), np.float32),
        np.stack(perpendiculars(placed.normals), 1),
    )
    if lights is not None:
        towards = unit(lights)
        rake[:] = towards @ tangents.swapaxes(1, 2)
        rake /= np.maximum(dot(towards, placed.normals[:, None]), _LOWEST_LIGHT)[..., None]
        smooth = clusters.planes(unit(nodes.smoothed(points.normal.take(clusters.place, 1).T)))
        _remove_shading(clusters.first_run, view, towards, smooth, samples)
    else:
        _to_roots(clusters.first_run, view, samples)
    judged, alike = np.zeros((2, points.count), np.float32), np.ones(view.shape, np.float32)
    seen = view, rake / np.float32(_NOISE_OVER_SLOPE), samples
    surface = eyes - points.origin, points.position, points.normal, clusters.direction
    largest = int(np.diff(clusters.first_run).max())

    def fit(span: slice) -> None:
        _fit_clusters(
            clusters.first_run,
            span.start,
            span.stop,
            largest,
            veiled,
            *seen,
            *surface,
            judged,
            alike,
        )

    list(map_pieces(fit, spans(len(view), _CLUSTERS_AT_ONCE)))
    agreement, photos = judged.take(clusters.place, 1)
    support = smoothstep(nodes.smoothed(agreement, 2) + np.float32(leniency), *_AGREEMENTS)
    support *= smoothstep(photos, *_PHOTOS)
    share = clusters.planes(_INDEPENDENT_SHARE * support)[0]
    return Parallax(placed, view, samples, share, support, rake @ np.float32(tangents), alike)


@inlined
def gradient_of(samples: np.ndarray, run: int, k: int) -> Vector:
    x, y = load(samples, (run, k, GRADIENT)), load(samples, (run, k, GRADIENT + 1))
    return x, y, load(samples, (run, k, GRADIENT + 2))


@kernel
def _remove_shading(
    first_run: np.ndarray,
    view: np.ndarray,
    towards: np.ndarray,
    normal: np.ndarray,
    samples: np.ndarray,
) -> None:
    for c in range(len(view)):
        for run in range(first_run[c], first_run[c + 1]):
            n = load_vector(normal, 0, WIDTH * run)
            for k in range(photos_of(view, c)):
                shade = dot3(n, (towards[c, k, 0], towards[c, k, 1], towards[c, k, 2]))
                lit, inverse = (
                    smoothstep3(shade / (2 * _LOWEST_LIGHT)),
                    1 / max(shade, _LOWEST_LIGHT),
                )
                for field in range(SPARE):
                    factor = lit if field == WEIGHT else inverse
                    put(samples, (run, k, field), load(samples, (run, k, field)) * factor)


@kernel
def _to_roots(first_run: np.ndarray, view: np.ndarray, samples: np.ndarray) -> None:
    """A sensor's noise is even in square roots, so the grain of a shadow counts as it should."""
    for c in range(len(view)):
        for run in range(first_run[c], first_run[c + 1]):
            for k in range(photos_of(view, c)):
                root = math.sqrt(load(samples, (run, k, GREY)))
                put(samples, (run, k, GREY), root)
                for field in range(GRADIENT, SPARE):
                    put(samples, (run, k, field), load(samples, (run, k, field)) * (0.5 / root))


@kernel
def _sum_by_height(
    first_run: np.ndarray, view: np.ndarray, values: np.ndarray, sums: np.ndarray
) -> None:
    for c in range(len(view)):
        for run in range(first_run[c], first_run[c + 1]):
            hessian = gradient = broadcast(0)
            for k in range(photos_of(view, c)):
                weighted = load(values, (run, k, PRECISION)) * load(values, (run, k, BY_HEIGHT))
                hessian += weighted * load(values, (run, k, BY_HEIGHT))
                gradient += weighted * load(values, (run, k, RESIDUAL))
            put(sums, (0, WIDTH * run), hessian)
            put(sums, (1, WIDTH * run), gradient)


@inlined
def _regress(work: np.ndarray, i: int, count: int, rake: np.ndarray) -> None:
    """Fit each node's values by a constant and a slope. A spare is 1 less the leverage."""
    total = broadcast(1e-20)
    mean = mean_u = mean_v = uv = uy = vy = broadcast(0)
    for k in range(count):
        w = load(work, (i, k, _WEIGHTS))
        total, mean = total + w, mean + w * load(work, (i, k, _VALUES))
        mean_u, mean_v = mean_u + w * rake[k, 0], mean_v + w * rake[k, 1]
    mean, mean_u, mean_v = mean / total, mean_u / total, mean_v / total
    uu = vv = broadcast(1)
    for k in range(count):
        u, v, w = rake[k, 0] - mean_u, rake[k, 1] - mean_v, load(work, (i, k, _WEIGHTS))
        uu, uv, vv = uu + w * u * u, uv + w * u * v, vv + w * v * v
        excess = w * (load(work, (i, k, _VALUES)) - mean)
        uy, vy = uy + u * excess, vy + v * excess
    inverse, share = 1 / (uu * vv - uv * uv), 1 / total
    for k in range(count):
        u, v = rake[k, 0] - mean_u, rake[k, 1] - mean_v
        by_u, by_v = (vv * u - uv * v) * inverse, (uu * v - uv * u) * inverse
        put(work, (i, k, _FITS), mean + by_u * uy + by_v * vy)
        leverage = load(work, (i, k, _WEIGHTS)) * (share + by_u * u + by_v * v)
        put(work, (i, k, _SPARES), max(1 - leverage, 0))


@inlined
def _share_alike(variance: float, usual: float) -> float:
    return min(2 * usual / (usual + variance), 1.0) ** 2


@inlined
def _error(work: np.ndarray, i: int, k: int) -> Lanes:
    return load(work, (i, k, _VALUES)) - load(work, (i, k, _FITS))


@inlined
def _match_gain(work: np.ndarray, size: int, k: int, veil: float) -> tuple[float, float, float]:
    """Scale a photo's values towards the fit, and by the share `veil` their contrast too. Returns
    the factor, and the squared error that is left with its degrees of freedom."""
    fitted = shown = squares = freedom = broadcast(0)
    for i in range(size):
        w = load(work, (i, k, _WEIGHTS))
        fitted, shown = (
            fitted + w * load(work, (i, k, _FITS)),
            shown + w * load(work, (i, k, _VALUES)),
        )
    factor = min(max((sum_of(fitted) + 1e-20) / (sum_of(shown) + 1e-20), 0.5), 2.0)
    total = spread = along = broadcast(0)
    for i in range(size):
        total += load(work, (i, k, _WEIGHTS))
    middle = sum_of(fitted) / (sum_of(total) + 1e-20)
    for i in range(size):
        w, pattern = load(work, (i, k, _WEIGHTS)), load(work, (i, k, _FITS)) - middle
        error = load(work, (i, k, _VALUES)) * factor - load(work, (i, k, _FITS))
        spread, along = spread + w * pattern * pattern, along + w * pattern * error
    bolder = veil * sum_of(along) / (sum_of(spread) + _FAINTEST_PATTERN**2 * sum_of(total) + 1e-20)
    for i in range(size):
        pattern = load(work, (i, k, _FITS)) - middle
        put(work, (i, k, _VALUES), load(work, (i, k, _VALUES)) * factor - bolder * pattern)
        w = load(work, (i, k, _WEIGHTS))
        squares, freedom = (
            squares + w * square(_error(work, i, k)),
            freedom + w * load(work, (i, k, _SPARES)),
        )
    return factor, np.float64(sum_of(squares)), sum_of(freedom) + 1e-9


@kernel
def _fit_clusters(
    first_run: np.ndarray,
    first: int,
    last: int,
    largest: int,
    veiled: bool,
    view: np.ndarray,
    rakes: np.ndarray,
    samples: np.ndarray,
    eyes: np.ndarray,
    position: np.ndarray,
    normal: np.ndarray,
    direction: np.ndarray,
    judged: np.ndarray,
    alike: np.ndarray,
) -> None:
    work = np.empty((largest, view.shape[1], 4, WIDTH), np.float32)
    inverse_gain, variance = np.empty(view.shape[1]), np.empty(view.shape[1])
    for c in range(first, last):
        start, size, count = first_run[c], first_run[c + 1] - first_run[c], photos_of(view, c)
        for k in range(count):
            shown = total = broadcast(0)
            for i in range(size):
                w = load(samples, (start + i, k, WEIGHT))
                shown, total = shown + w * load(samples, (start + i, k, GREY)), total + w
            inverse_gain[k] = (sum_of(total) + 1e-20) / (sum_of(shown) + 1e-20)
            for i in range(size):
                put(work, (i, k, _WEIGHTS), load(samples, (start + i, k, WEIGHT)))
                put(work, (i, k, _VALUES), load(samples, (start + i, k, GREY)) * inverse_gain[k])
        noise, veil = 1.0, 0.0
        for round_ in range(_ROUNDS):
            for i in range(size):
                _regress(work, i, count, rakes[c])
            all_squares, all_freedom = 0.0, 1e-9
            for k in range(count):
                factor, own_squares, own_freedom = _match_gain(work, size, k, veil)
                inverse_gain[k], variance[k] = inverse_gain[k] * factor, own_squares / own_freedom
                all_squares, all_freedom = all_squares + own_squares, all_freedom + own_freedom
            noise = all_squares / all_freedom + _LEAST_NOISE**2
            veil = veiled * smoothstep3(noise / _VEILED_NOISE**2)
            for k in range(count if round_ < _ROUNDS - 1 else 0):
                # A photo that is off all over the cluster shows something else.
                share = _share_alike(variance[k], noise)
                alike[c, k] = _share_alike(variance[k], noise + MODEL_ERROR**2)
                scale = 1 / (_OUTLIER_SIGMAS**2 * max(noise, variance[k]))
                for i in range(size):
                    w = load(samples, (start + i, k, WEIGHT)) * share
                    put(work, (i, k, _WEIGHTS), w / (1 + scale * square(_error(work, i, k))))

        total = mean = squares = broadcast(0)
        for i in range(size):
            for k in range(count):
                w = load(work, (i, k, _WEIGHTS)) * load(work, (i, k, _SPARES))
                value = load(work, (i, k, _VALUES)) - 1
                total, mean, squares = total + w, mean + w * value, squares + w * value * value
        whole = sum_of(total) + 1e-20
        contrast = max(sum_of(squares) / whole - (sum_of(mean) / whole) ** 2, 0.0) + _LEAST_NOISE**2

        for i in range(size):
            run, at = start + i, WIDTH * (start + i)
            point, up = load_vector(position, 0, at), load_vector(normal, 0, at)
            # The photos' common gradient along the surface has less noise than each one's own.
            common, total = (broadcast(0), broadcast(0), broadcast(0)), broadcast(1e-20)
            total_squared, squares, freedom = broadcast(1e-20), broadcast(0), broadcast(0)
            for k in range(count):
                w = load(work, (i, k, _WEIGHTS))
                common = add_scaled(common, gradient_of(samples, run, k), w * inverse_gain[k])
                total, total_squared = total + w, total_squared + w * w
                squares += w * square(_error(work, i, k))
                freedom += w * load(work, (i, k, _SPARES))
            common = scaled(add_scaled(common, up, -dot3(common, up)), 1 / total)
            local = (noise + (squares + noise) / (freedom + 1)) / 2
            for k in range(count):
                ray = normalised(minus(row(eyes, as_int64(view[c, k])), point))
                own = add_scaled(common, up, -dot3(common, ray) / max(dot3(up, ray), _LEAST_COSINE))
                for axis in range(3):
                    put(samples, (run, k, JACOBIAN + axis), own[axis])
                put(samples, (run, k, RESIDUAL), _error(work, i, k))
                put(samples, (run, k, PRECISION), load(work, (i, k, _WEIGHTS)) / local)
                put(work, (i, k, _VALUES), dot3(own, load_vector(direction, 0, at)))
            _regress(work, i, count, rakes[c])
            for k in range(count):
                put(samples, (run, k, BY_HEIGHT), _error(work, i, k))
            put(judged, (0, at), max(1 - noise / contrast, 0.0))
            put(judged, (1, at), min(total * total / total_squared, 1 + 4 * freedom))
