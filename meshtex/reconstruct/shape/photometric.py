"""Photometric stereo: each node's normal, from its brightness under lights that differ."""

import math
from dataclasses import dataclass

import numpy as np

from meshtex.numeric.compiled import kernel
from meshtex.numeric.lanes import WIDTH, broadcast, load, put, where
from meshtex.numeric.runs import length, load_vector, put_vector, square
from meshtex.numeric.vec3 import add_scaled, dot, row, scaled
from meshtex.reconstruct.shape.samples import GREY, WEIGHT, PlacedClusters, photos_of
from meshtex.runtime.parallel import map_pieces, spans

# Errors of the shading, as shares of the light: where a photo's weight halves, and what no number
# of photos averages away, such as bounced light.
_OUTLIER, MODEL_ERROR = 0.05, 0.05
_SLOPE_SIGMA = 0.5
_STEPS, _BROAD_ROUNDS = 4, 12
_CLUSTERS_AT_ONCE = 512


@dataclass(frozen=True, eq=False)
class SlopeEvidence:
    """The `hessian` (n, 3: xx, xy, yy) and `gradient` (n, 2) of the cost, by the change in each
    node's slope along the axes of its links. `support` (n,) runs from 0 to 1."""

    hessian: np.ndarray
    gradient: np.ndarray
    support: np.ndarray


def measure_slopes(
    samples: np.ndarray,
    view: np.ndarray,
    placed: PlacedClusters,
    lights: np.ndarray,
    alike: np.ndarray,
) -> SlopeEvidence:
    """`lights` (c, k, 3) are light vectors at each cluster, times their photos' gains.

    Where a photo is too bright and not `alike` (c, k) the others in its pattern, it shows glare.
    """
    clusters, nodes = placed.clusters, placed.clusters.nodes
    planes = np.empty((5, placed.points.count), np.float32)
    seen = clusters.first_run, view, samples, lights, alike
    surface = placed.points.normal, clusters.direction, clusters.planes(nodes.links.axes)

    def fit(span: slice) -> None:
        _fit_normals(span.start, span.stop, *seen, *surface, planes)

    list(map_pieces(fit, spans(len(view), _CLUSTERS_AT_ONCE)))
    hessian, slope = (
        np.ascontiguousarray(x.take(clusters.place, 1).T) for x in (planes[:3], planes[3:])
    )
    xx, xy, yy = hessian.T
    weakest = (xx + yy) / 2 - np.hypot((xx - yy) / 2, xy)
    # An error in a light tilts whole regions, which would add up to a large error in height.
    axes, weight = nodes.links.axes, (xx + yy)[:, None] + np.float32(1e-6)
    broad = nodes.smoothed(
        np.hstack([weight * np.einsum("na,nax->nx", slope, axes), weight]), _BROAD_ROUNDS
    )
    x, y = (slope - np.einsum("nax,nx->na", axes, broad[:, :3] / broad[:, 3:])).T
    gradient = -np.column_stack([xx * x + xy * y, xy * x + yy * y])
    return SlopeEvidence(hessian, gradient, np.clip(weakest * _SLOPE_SIGMA**2, 0, 1))


@kernel
def _fit_normals(
    first: int,
    last: int,
    first_run: np.ndarray,
    view: np.ndarray,
    samples: np.ndarray,
    lights: np.ndarray,
    alike: np.ndarray,
    normal: np.ndarray,
    direction: np.ndarray,
    axes: np.ndarray,
    planes: np.ndarray,
) -> None:
    """The hessian's three planes, and the two slopes."""
    for c in range(first, last):
        light, count = lights[c], photos_of(view, c)
        for run in range(first_run[c], first_run[c + 1]):
            at = WIDTH * run
            now, one, two = (
                load_vector(normal, 0, at),
                load_vector(axes, 0, at),
                load_vector(axes, 3, at),
            )
            upright = max(dot(now, load_vector(direction, 0, at)), 0.2)
            x = y = aa = ar = broadcast(0)
            for k in range(count):
                shade, w = max(dot(row(light, k), now), 0), load(samples, (run, k, WEIGHT))
                aa, ar = aa + w * shade * shade, ar + w * shade * load(samples, (run, k, GREY))
            albedo = max(ar / (aa + 1e-20), 1e-4)
            for step in range(_STEPS):
                # A slope (x, y) turns the normal against the axes.
                leaning = add_scaled(add_scaled(now, one, -x * upright), two, -y * upright)
                inverse = 1 / (length(leaning) + 1e-12)
                n, rate = scaled(leaning, inverse), upright * min(inverse, 10)
                aa = ax = ay = ar = xr = yr = xx = xy = yy = total = broadcast(0)
                tolerance = _OUTLIER * 2.0 ** (_STEPS - 1 - step)
                for k in range(count):
                    strength = math.sqrt(dot(row(light, k), row(light, k))) + 1e-9
                    towards = scaled(row(light, k), 1 / strength)
                    shade, shown = (
                        dot(towards, n),
                        load(samples, (run, k, GREY)) / (albedo * strength),
                    )
                    # Shadows tell nothing of the normal.
                    lit = min(max(min(shade, shown) / tolerance, 0), 1) if step else shade > 0
                    error = min(shown - shade, 1e6)
                    w = (
                        load(samples, (run, k, WEIGHT))
                        * lit
                        / square(1 + square(error / tolerance))
                    )
                    w *= where(error, alike[c, k], 1)
                    along = add_scaled(towards, n, -shade)
                    by_x, by_y = -rate * dot(along, one), -rate * dot(along, two)
                    aa, ax, ay = (
                        aa + w * shade * shade,
                        ax + w * shade * by_x,
                        ay + w * shade * by_y,
                    )
                    xx, xy, yy = xx + w * by_x * by_x, xy + w * by_x * by_y, yy + w * by_y * by_y
                    ar, xr, yr = (
                        ar + w * shade * error,
                        xr + w * by_x * error,
                        yr + w * by_y * error,
                    )
                    total += w
                aa, ridge = aa + 1e-20, (_OUTLIER / _SLOPE_SIGMA) ** 2
                xx, xy, yy = max(xx - ax * ax / aa, 0), xy - ax * ay / aa, max(yy - ay * ay / aa, 0)
                xr, yr = xr - ax * ar / aa - ridge * x, yr - ay * ar / aa - ridge * y
                inverse = 1 / ((xx + ridge) * (yy + ridge) - xy * xy)
                dx, dy = (
                    ((yy + ridge) * xr - xy * yr) * inverse,
                    ((xx + ridge) * yr - xy * xr) * inverse,
                )
                albedo *= min(max(1 + (ar - ax * dx - ay * dy) / aa, 0.5), 2.0)
                x, y = x + min(max(dx, -0.5), 0.5), y + min(max(dy, -0.5), 0.5)
                put_vector(
                    planes, 0, at, scaled((xx, xy, yy), 1 / (_OUTLIER**2 + MODEL_ERROR**2 * total))
                )
            put(planes, (3, at), x)
            put(planes, (4, at), y)
