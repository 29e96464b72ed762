"""Fitting each cell by itself, which takes lights from many sides.

Heights cannot follow a step or an overhang, and a normal cannot hold small shadows and bounced
light. So a cell's normal may leave that of the heights, and a polynomial takes up what is left.
"""

import math

import numpy as np

from meshtex.material.convert import DOME_GRAM
from meshtex.material.horizon import DISPLAY_GAMMA, LOW, LOW_RADIUS, MATTE
from meshtex.numeric.compiled import inlined, kernel
from meshtex.numeric.lanes import WIDTH, any_positive, broadcast, load, put, where
from meshtex.numeric.runs import add_to, as_grid, exp2, in_runs, load_vector, log2, mean, normalised
from meshtex.numeric.vec3 import dot, parallel_transport
from meshtex.reconstruct.detail.observations import (
    AMBIENT,
    CLIPPED,
    COLOUR,
    LAMP,
    OVER_ARRIVING,
    WEIGHT,
    Observations,
    vector_of,
)
from meshtex.reconstruct.detail.shading import (
    AA,
    AU,
    AV,
    MODEL_ERROR,
    NOISE,
    TOTAL,
    UU,
    UV,
    VV,
    A,
    Facets,
    U,
    V,
    gloss_of,
    highlight,
    highlight_variance,
    normal_equations,
)
from meshtex.reconstruct.shape.samples import BLACK_LEVEL

_SLOPE_SIGMA, _LOG_ALBEDO_SIGMA = 0.1, 0.3
_LONGEST_STEP = 0.25
_RIDGE = 1.0  # In photos: how many it takes for a polynomial to be believed by half.
_BRIGHTEST = 3.0  # Times the matte response. Anything brighter is a highlight.
_TERMS = 6


def fit_normals(
    observations: Observations,
    facets: Facets,
    log_albedo: np.ndarray,
    gloss: np.ndarray,
    steps: int,
) -> np.ndarray:
    """The change (3, h, w) in the log albedo and in the two slopes."""
    change = np.zeros((3, *log_albedo.shape), np.float32)
    for _ in range(steps):
        s = normal_equations(
            observations, facets.sloped(*change[1:]), log_albedo + change[0], gloss
        )
        variance = NOISE**2 + MODEL_ERROR**2 * s[TOTAL]
        on_albedo, on_slope = variance / _LOG_ALBEDO_SIGMA**2, variance / _SLOPE_SIGMA**2
        aa, a = s[AA] + on_albedo, s[A] - on_albedo * change[0]
        by_u, by_v = s[AU] / aa, s[AV] / aa
        uu, vv = s[UU] + on_slope - by_u * s[AU], s[VV] + on_slope - by_v * s[AV]
        uv = s[UV] - by_u * s[AV]
        u, v = s[U] - on_slope * change[1] - by_u * a, s[V] - on_slope * change[2] - by_v * a
        u, v = np.stack([vv * u - uv * v, uu * v - uv * u]) / np.maximum(
            uu * vv - uv * uv, on_slope**2
        )
        change += np.stack([a / aa - by_u * u - by_v * v, u, v]).clip(-_LONGEST_STEP, _LONGEST_STEP)
    return change


def fit_polynomials(
    observations: Observations, facets: Facets, log_albedo: np.ndarray, gloss: np.ndarray
) -> np.ndarray:
    """What to add (6, h, w) to `MATTE`, in the frame of each cell's normal, for the PTM to show the
    photos less their highlights."""
    albedo = in_runs(np.exp(log_albedo)[None])
    planes, ridge = (
        np.empty((_TERMS, albedo.size), np.float32),
        (_RIDGE * DOME_GRAM).astype(np.float32),
    )
    _fit_polynomials(*observations, in_runs(facets.normal), albedo, in_runs(gloss), ridge, planes)
    return as_grid(planes, facets.size)


@kernel
def _fit_polynomials(
    start: np.ndarray,
    entries: np.ndarray,
    values: np.ndarray,
    facing: np.ndarray,
    albedos: np.ndarray,
    gloss: np.ndarray,
    ridge: np.ndarray,
    planes: np.ndarray,
) -> None:
    sums = np.empty((_TERMS + 1, _TERMS, WIDTH), np.float32)  # The gradient is the last row.
    for run in range(len(start) - 1):
        at = WIDTH * run
        n, own = normalised(load_vector(facing, 0, at)), gloss_of(gloss, at)
        albedo = max(load(albedos, (0, at)), BLACK_LEVEL * 0.6)
        for j in range(_TERMS + 1):
            for k in range(_TERMS):
                put(sums, (j, k), ridge[j, k] if j < _TERMS else np.float32(0))
        for entry in entries[start[run] : start[run + 1]]:
            lamp, scale = vector_of(values, entry, LAMP), load(values, (entry, OVER_ARRIVING))
            direct = dot(lamp, n)
            w = where(load(values, (entry, CLIPPED)), 0, load(values, (entry, WEIGHT)) * direct)
            if not any_positive(w):
                continue
            shine, most = highlight(values, entry, n, own)
            shown = (mean(vector_of(values, entry, COLOUR)) - own[0] * shine) / (
                albedo - BLACK_LEVEL / 2
            )
            shown -= max(dot(vector_of(values, entry, AMBIENT), n), 0)
            lu, lv, lz = parallel_transport(normalised(lamp), n, (0.0, 0.0, 1.0))
            # A renderer reads the polynomial no lower than this.
            lifted = where(LOW - lz, LOW_RADIUS / math.sqrt(max(1 - lz * lz, 1e-6)), 1)
            lu, lv = lu * lifted, lv * lifted
            display = exp2(log2(min(max(shown / direct, 1e-20), _BRIGHTEST)) / DISPLAY_GAMMA)
            excess = (MATTE[5] + MATTE[0] * (lu * lu + lv * lv)) * (display - 1)
            w = max(w, 0) * scale / highlight_variance(most * scale / albedo / 2)
            terms = (lu * lu, lv * lv, lu * lv, lu, lv, broadcast(1))
            for j in range(_TERMS):
                add_to(sums, (_TERMS, j), w * terms[j] * excess)
                for k in range(j + 1):
                    add_to(sums, (j, k), w * terms[j] * terms[k])
        _solve(sums)
        for j in range(_TERMS):
            put(planes, (j, at), load(sums, (_TERMS, j)))


@inlined
def _solve(m: np.ndarray) -> None:
    """By Cholesky's method, in place: LAPACK takes far longer over so many small systems."""
    for j in range(_TERMS + 1):
        for k in range(min(j + 1, _TERMS)):
            left = load(m, (j, k))
            for before in range(k):
                left -= load(m, (j, before)) * load(m, (k, before))
            put(m, (j, k), math.sqrt(max(left, 1e-12)) if j == k else left / load(m, (k, k)))
    for j in range(_TERMS - 1, -1, -1):
        left = load(m, (_TERMS, j))
        for after in range(j + 1, _TERMS):
            left -= load(m, (after, j)) * load(m, (_TERMS, after))
        put(m, (_TERMS, j), left / load(m, (j, j)))
