"""One Gauss-Newton step on the heights. Lengths here are in spacings, so it suits every scale.

The cost is the photos', plus two priors: on bending, which is how far a node's neighbours lie from
their best plane, and on the distance from the heights that the coarser scale or a search expects.
"""

from dataclasses import dataclass

import numpy as np

from meshtex.numeric.compiled import as_int64, inlined, kernel
from meshtex.numeric.filters import smoothstep
from meshtex.numeric.lanes import Lanes, lane, load, put, sum_of, take
from meshtex.numeric.solvers import conjugate_gradients
from meshtex.numeric.vec3 import add_scaled, dot, minus, row
from meshtex.reconstruct.shape.field import HeightField
from meshtex.reconstruct.shape.nodes import NEIGHBOURS
from meshtex.reconstruct.shape.photometric import SlopeEvidence
from meshtex.reconstruct.shape.search import FoundHeights

# Bending follows Student's t, whose heavy tails let carving have sharp edges. A narrow one would
# keep an edge from forming, so only the finest scale has that, to flatten the noise.
_COARSE_BENDING_SIGMA, _FINEST_BENDING_SIGMA, _DEGREES_OF_FREEDOM = 0.2, 0.07, 1.0
_INDEPENDENT_SHARE = 0.25  # One edge bends the links of several nodes.
_HEIGHT_SIGMA = 3.0
# Each photo blurs an edge in its own way, which gives a coarser scale false heights of this size.
_SIGNIFICANT = (1.0, 2.0)
_SURE_PRECISION = 5.0  # Such parallax takes over from a search, which read the same pixels.
_LONGEST_STEP = 1.0
_MOST_CG_STEPS, _CG_TOLERANCE = 40, 0.02


@dataclass(frozen=True, eq=False)
class HeightPrior:
    """`expected` (n,) are heights, and `facets` (n, k) is how far the user's mesh bends away from a
    smooth surface at each link. `bending` is a standard deviation. A search may have `found`
    heights of its own."""

    expected: np.ndarray
    facets: np.ndarray
    bending: float
    found: FoundHeights | None = None

    @classmethod
    def after(cls, coarser: HeightField, finest: bool, shaded: bool) -> "HeightPrior":
        """What the photos have not supported is expected to sink back to the user's mesh. So are
        small heights, unless the coarser scale had them from shading too, and is `shaded`."""
        nodes, links = coarser.nodes, coarser.nodes.links
        facets = np.empty_like(links.weight)
        _facets(links.node, links.weight, nodes.position, nodes.direction, nodes.spacing, facets)
        bending = _FINEST_BENDING_SIGMA if finest else _COARSE_BENDING_SIGMA
        expected = coarser.height * coarser.support
        if not shaded:
            expected *= smoothstep(abs(coarser.height) / np.float32(nodes.spacing), *_SIGNIFICANT)
        return cls(expected, facets, bending)


def height_step(
    field: HeightField,
    prior: HeightPrior,
    hessian: np.ndarray,
    gradient: np.ndarray,
    slopes: SlopeEvidence | None,
) -> np.ndarray:
    """The change (n,) in height, given the hessian and gradient (n,) of the photos' parallax."""
    nodes, spacing = field.nodes, np.float32(field.nodes.spacing)
    links, height = nodes.links, field.height / spacing
    diagonal = hessian * spacing**2 + np.float32(_HEIGHT_SIGMA**-2)
    downhill = (prior.expected / spacing - height) / np.float32(
        _HEIGHT_SIGMA**2
    ) - gradient * spacing
    if prior.found:
        miss = prior.found.height / spacing - height
        pull = prior.found.precision / (1 + nodes.smoothed(diagonal, 3) / _SURE_PRECISION)
        pull /= 1 + pull * miss**2  # By Student's t, as a search can be far out.
        diagonal, downhill = diagonal + pull, downhill + pull * miss
    slopes = slopes or SlopeEvidence(*(np.zeros((len(nodes), k), np.float32) for k in (3, 2, 1)))
    stiffness, coupled = np.empty_like(links.weight), diagonal.copy()
    graph, shape = (links.node, links.offset, links.fit), (height, field.unfaceted, prior.facets)
    evidence = slopes.hessian, slopes.gradient
    _linearise(*graph, links.weight, *shape, prior.bending, *evidence, stiffness, downhill, coupled)

    def apply(change: np.ndarray) -> np.ndarray:
        result = diagonal * change
        _add_priors(*graph, stiffness, slopes.hessian, change, result)
        return result

    step = conjugate_gradients(apply, downhill, 1 / coupled, _MOST_CG_STEPS, _CG_TOLERANCE)
    return spacing * step.clip(-_LONGEST_STEP, _LONGEST_STEP)


@kernel
def _facets(
    node: np.ndarray,
    weight: np.ndarray,
    position: np.ndarray,
    direction: np.ndarray,
    spacing: float,
    facets: np.ndarray,
) -> None:
    for i in range(len(node)):
        for k in range(NEIGHBOURS):
            j = as_int64(node[i, k])
            gap, both = (
                minus(row(position, j), row(position, i)),
                add_scaled(row(direction, i), row(direction, j), 1.0),
            )
            facets[i, k] = dot(gap, both) / (2 * spacing) * (weight[i, k] > 0)


@inlined
def _spread(node: np.ndarray, i: int, on_links: Lanes, on_self: float, sums: np.ndarray) -> None:
    for k in range(NEIGHBOURS):
        sums[np.uint32(node[i, k])] += lane(on_links, k)
    sums[i] += on_self


@kernel
def _linearise(
    node: np.ndarray,
    offset: np.ndarray,
    fit: np.ndarray,
    weight: np.ndarray,
    height: np.ndarray,
    unfaceted: np.ndarray,
    facets: np.ndarray,
    bending: float,
    slope_hessian: np.ndarray,
    slope_gradient: np.ndarray,
    stiffness: np.ndarray,
    downhill: np.ndarray,
    diagonal: np.ndarray,
) -> None:
    """Find the links' stiffness, and add their forces and the slopes'. A lane is a link."""
    for i in range(len(node)):
        fit_x, fit_y, w = load(fit, (i, 0)), load(fit, (i, 1)), load(weight, i)
        bends = take(height, node, i) - height[i] + unfaceted[i] * load(facets, i)
        bends -= sum_of(bends * fit_x) * load(offset, (i, 0)) + sum_of(bends * fit_y) * load(
            offset, (i, 1)
        )
        w /= sum_of(w) + 1e-6
        variance = _DEGREES_OF_FREEDOM * bending**2 + sum_of(w * bends * bends)
        w *= _INDEPENDENT_SHARE * (_DEGREES_OF_FREEDOM + 1) / variance
        put(stiffness, i, w)
        forces = w * bends + fit_x * slope_gradient[i, 0] + fit_y * slope_gradient[i, 1]
        _spread(node, i, -forces, sum_of(forces), downhill)
        sloping = (fit_x * fit_x + fit_y * fit_y) * (slope_hessian[i, 0] + slope_hessian[i, 2]) / 2
        _spread(node, i, w + sloping, sum_of(w), diagonal)


@kernel
def _add_priors(
    node: np.ndarray,
    offset: np.ndarray,
    fit: np.ndarray,
    stiffness: np.ndarray,
    slope_hessian: np.ndarray,
    change: np.ndarray,
    result: np.ndarray,
) -> None:
    """Add the product of `change` with the hessians of bending and of slopes."""
    for i in range(len(node)):
        rise, fit_x, fit_y = take(change, node, i) - change[i], load(fit, (i, 0)), load(fit, (i, 1))
        x, y = sum_of(fit_x * rise), sum_of(fit_y * rise)
        forces = load(stiffness, i) * (rise - x * load(offset, (i, 0)) - y * load(offset, (i, 1)))
        forces += fit_x * (slope_hessian[i, 0] * x + slope_hessian[i, 1] * y)
        forces += fit_y * (slope_hessian[i, 1] * x + slope_hessian[i, 2] * y)
        _spread(node, i, forces, -sum_of(forces), result)
