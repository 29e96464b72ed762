"""The image model at a cell, and its normal equations.

A cell of albedo exp(a), reflectance f and normal n shows

    exp(a) * (max(lamp . n, 0) + ambient . n) + f * lobe(n, lamp, eye)

and a change of its height shifts it in each photo by that photo's parallax. A clipped pixel says
only that the cell is at least so bright.
"""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from meshtex.material.ggx import ROUGHNESS, lobe, log_distribution_slope, widened
from meshtex.numeric.compiled import inlined, kernel
from meshtex.numeric.lanes import WIDTH, Lanes, any_positive, broadcast, load, put, where
from meshtex.numeric.runs import (
    add_to,
    as_grid,
    in_runs,
    length,
    load_vector,
    mean,
    normalised,
    put_vector,
    square,
)
from meshtex.numeric.vec3 import Vector, add_scaled, dot, minus, scaled
from meshtex.reconstruct.detail.observations import (
    AMBIENT,
    CLIPPED,
    COLOUR,
    EYE,
    FOOTPRINT,
    LAMP,
    OVER_ARRIVING,
    WEIGHT,
    Observations,
    vector_of,
)
from meshtex.reconstruct.shape.samples import BLACK_LEVEL

# The planes of a cell's normal equations, by albedo (A), height (H) and slopes (U, V).
# TOTAL sums the weights. SCATTER is the squared error that no albedo explains, with its degrees of
# FREEDOM.
AA, AH, AU, AV, HH, HU, HV, UU, UV, VV, A, H, U, V, TOTAL, SCATTER, FREEDOM, SUMS = range(18)

_OUTLIER = 0.12  # A residual, as a share of the light, at which a photo's weight halves.
_HIGHLIGHT = 0.15  # The same for a highlight that may be there: no lobe is exact.
_GLINT = 1.0  # A residual above this can only be a highlight.
_GLINT_REACH, _LEAST_SPREAD = 0.4, 0.03  # In radians.
_GLINT_WEIGHT = 0.03  # Over its variance. Bounced light, which misleads the rest, does not move it.
NOISE, MODEL_ERROR = 0.015, 0.012
"""As shares of the light: the noise of one frontal photo, and the error that all photos share."""
_LEAST_COSINE = 0.2
_SLOPES = np.array([[[-1, 1], [-1, 1]], [[1, 1], [-1, -1]]], np.float32) / 2

Gloss = tuple[Lanes, Lanes]
"""A run's grey reflectance, and its `squared` alpha."""


@dataclass(frozen=True, eq=False)
class Facets:
    """Planes (3, h, w) in each cell's frame. With further slopes u to the right and v upwards, the
    surface faces along `normal + u * by_right + v * by_up`."""

    normal: np.ndarray
    by_right: np.ndarray
    by_up: np.ndarray

    @classmethod
    def flat(cls, size: tuple[int, int]) -> "Facets":
        axes = np.array([[0, 0, 1], [-1, 0, 0], [0, -1, 0]], np.float32)
        return cls(*(np.tile(axis[:, None, None], size) for axis in axes))

    @property
    def size(self) -> tuple[int, ...]:
        return self.normal.shape[1:]

    def sloped(self, right: np.ndarray, up: np.ndarray) -> "Facets":
        normal = self.normal.copy()
        for plane, by_right, by_up in zip(normal, self.by_right, self.by_up, strict=True):
            cv2.accumulateProduct(right, by_right, plane)
            cv2.accumulateProduct(up, by_up, plane)
        return Facets(normal, self.by_right, self.by_up)

    def raised(self, height: np.ndarray) -> "Facets":
        """With these heights (h, w) at the cells' top left corners."""
        edge = cv2.BORDER_REPLICATE
        return self.sloped(
            *(cv2.filter2D(height, -1, k, anchor=(0, 0), borderType=edge) for k in _SLOPES)
        )


def fit_albedo(
    seen: Observations, facets: Facets, gloss: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The least-squares diffuse albedo (3, h, w) beside this `gloss` (4, h, w), and its weight."""
    gloss = in_runs(gloss)
    planes = np.empty_like(gloss)
    _fit_albedo(*seen, in_runs(facets.normal), gloss, planes)
    planes = as_grid(planes, facets.size)
    return planes[:3], planes[3]


def weighted_sums(seen: Observations, size: tuple[int, ...]) -> np.ndarray:
    """(3, h, w): the photos' footprints and greys summed by their weights, and the sum of those."""
    planes = np.empty((3, WIDTH * (len(seen.start) - 1)), np.float32)
    _weighted_sums(*seen, planes)
    return as_grid(planes, size)


def normal_equations(
    seen: Observations,
    facets: Facets,
    log_albedo: np.ndarray,
    gloss: np.ndarray,
    motion: np.ndarray | None = None,
) -> np.ndarray:
    """(`SUMS`, h, w), for photos of unit variance.

    `motion` (3, h, w) gives parallax: how far each cell has risen since the photos were read, and
    the gradient of what they show, to the right and upwards.
    """
    over_albedo = in_runs(np.exp(-log_albedo)[None])
    motion = np.zeros((3, over_albedo.size), np.float32) if motion is None else in_runs(motion)
    sums = np.empty((SUMS, over_albedo.size), np.float32)
    planes = in_runs(facets.normal), in_runs(facets.by_right), in_runs(facets.by_up)
    _accumulate(*seen, *planes, in_runs(gloss), over_albedo, motion, sums)
    return as_grid(sums, facets.size)


@inlined
def gloss_of(gloss: np.ndarray, at: int) -> Gloss:
    return mean(load_vector(gloss, 0, at)), square(square(load(gloss, (ROUGHNESS, at))))


@inlined
def highlight(values: np.ndarray, entry: int, n: Vector, gloss: Gloss) -> tuple[Lanes, Lanes]:
    """The `lobe` of an observation, and the most grey radiance that gloss may give it."""
    reflectance, squared = gloss
    if not any_positive(reflectance):
        return broadcast(0), broadcast(0)
    lamp, eye = vector_of(values, entry, LAMP), vector_of(values, entry, EYE)
    value = where(reflectance, lobe(n, lamp, eye, squared), 0)
    return value, where(
        reflectance, reflectance * max(value, lobe(n, lamp, eye, widened(squared))), 0
    )


@inlined
def highlight_variance(radiance: Lanes) -> Lanes:
    """As a factor on a photo's own, for a radiance over the albedo and the arriving light."""
    return 1 + square(radiance / _HIGHLIGHT)


@inlined
def irradiance_at(values: np.ndarray, entry: int, n: Vector) -> Lanes:
    lamp, ambient = vector_of(values, entry, LAMP), vector_of(values, entry, AMBIENT)
    return max(dot(lamp, n), 0) + max(dot(ambient, n), 0)


@kernel
def _weighted_sums(
    start: np.ndarray, entries: np.ndarray, values: np.ndarray, planes: np.ndarray
) -> None:
    for run in range(len(start) - 1):
        footprint = grey = weight = broadcast(0)
        for entry in entries[start[run] : start[run + 1]]:
            w = load(values, (entry, WEIGHT))
            footprint += where(w, w * load(values, (entry, FOOTPRINT)), 0)
            grey, weight = (
                grey + where(w, w * mean(vector_of(values, entry, COLOUR)), 0),
                weight + w,
            )
        put_vector(planes, 0, WIDTH * run, (footprint, grey, weight))


@kernel
def _fit_albedo(
    start: np.ndarray,
    entries: np.ndarray,
    values: np.ndarray,
    facing: np.ndarray,
    gloss: np.ndarray,
    planes: np.ndarray,
) -> None:
    for run in range(len(start) - 1):
        at, grey = WIDTH * run, broadcast(1)
        n, own = normalised(load_vector(facing, 0, at)), gloss_of(gloss, at)
        # Highlights count against the albedo so far.
        for _ in range(3 if any_positive(own[0]) else 1):
            colour, total = (broadcast(0), broadcast(0), broadcast(0)), broadcast(0)
            for entry in entries[start[run] : start[run + 1]]:
                w, scale = load(values, (entry, WEIGHT)), load(values, (entry, OVER_ARRIVING))
                if any_positive(w):
                    shade = irradiance_at(values, entry, n) * scale
                    shine, most = highlight(values, entry, n, own)
                    w *= shade / highlight_variance(most * scale / grey)
                    w *= where(load(values, (entry, CLIPPED)), _OUTLIER**2, 1)
                    shown = vector_of(values, entry, COLOUR)
                    matte = add_scaled(shown, load_vector(gloss, 0, at), -shine)
                    colour, total = add_scaled(colour, matte, w * scale), total + w * shade
            red, green, blue = scaled(colour, 1 / (total + 1e-12))
            colour = (
                max(red, 0) + BLACK_LEVEL,
                max(green, 0) + BLACK_LEVEL,
                max(blue, 0) + BLACK_LEVEL,
            )
            grey = mean(colour)
            put_vector(planes, 0, at, colour)
            put(planes, (3, at), total)


@inlined
def _parallax(eye: Vector, n: Vector, texture: Vector) -> Lanes:
    """The change in what a photo shows as the cell rises."""
    return dot(texture, eye) / max(dot(n, eye), _LEAST_COSINE)


@kernel
def _accumulate(
    start: np.ndarray,
    entries: np.ndarray,
    values: np.ndarray,
    facing: np.ndarray,
    by_right: np.ndarray,
    by_up: np.ndarray,
    gloss: np.ndarray,
    over_albedos: np.ndarray,
    motion: np.ndarray,
    planes: np.ndarray,
) -> None:
    sums = np.empty((SUMS, WIDTH), np.float32)
    for run in range(len(start) - 1):
        at = WIDTH * run
        way, own, over_albedo = (
            load_vector(facing, 0, at),
            gloss_of(gloss, at),
            load(over_albedos, (0, at)),
        )
        inverse = 1 / (length(way) + 1e-20)
        n, right, up = scaled(way, inverse), load_vector(by_right, 0, at), load_vector(by_up, 0, at)
        risen, across, upwards = load_vector(motion, 0, at)
        texture = add_scaled(scaled(right, across * inverse), up, upwards * inverse)
        # How the normal turns with each slope.
        by_u = scaled(add_scaled(right, n, -dot(right, n)), inverse)
        by_v = scaled(add_scaled(up, n, -dot(up, n)), inverse)
        shift, total = broadcast(0), broadcast(1e-20)
        for entry in entries[start[run] : start[run + 1]]:
            w = load(values, (entry, WEIGHT))
            shift += where(w, w * _parallax(vector_of(values, entry, EYE), n, texture), 0)
            total += w
        shift /= total
        for k in range(SUMS):
            put(sums, k, 0)
        for entry in entries[start[run] : start[run + 1]]:
            weight, scale = load(values, (entry, WEIGHT)), load(values, (entry, OVER_ARRIVING))
            if not any_positive(weight):
                continue
            lamp, eye = vector_of(values, entry, LAMP), vector_of(values, entry, EYE)
            light = add_scaled(vector_of(values, entry, AMBIENT), lamp, dot(lamp, n) > 0)
            light, relative, half = scaled(light, scale), scale * over_albedo, n
            a, (shine, most) = max(dot(light, n), 0), highlight(values, entry, n, own)
            if any_positive(most):
                shine, half = shine * own[0], normalised(add_scaled(normalised(lamp), eye, 1.0))
                rise = where(shine, shine * log_distribution_slope(dot(n, half), own[1]), 0)
                light = add_scaled(light, half, rise * relative)
            # A shift that all photos share would only move the albedo, so it is left out.
            u, v, h = dot(light, by_u), dot(light, by_v), a * (shift - _parallax(eye, n, texture))
            shown = (mean(vector_of(values, entry, COLOUR)) - shine) * relative
            residual = shown + BLACK_LEVEL * a * over_albedo - a - h * risen
            w = weight / (highlight_variance(most * relative) + square(residual / _OUTLIER))
            w = where(min(load(values, (entry, CLIPPED)), -residual), 0, w)
            terms = (a * a, a * h, a * u, a * v, h * h, h * u, h * v, u * u, u * v, v * v)
            for k, term in enumerate(
                (*terms, residual * a, residual * h, residual * u, residual * v)
            ):
                add_to(sums, k, w * term)
            add_to(sums, TOTAL, w)
            add_to(sums, SCATTER, w * residual * residual)
            add_to(sums, FREEDOM, w * w)
            glint = min(residual - _GLINT, most)
            if any_positive(glint):
                peak = own[0] * length(lamp) * relative / max(residual, _GLINT)
                spread = math.sqrt(own[1] * max(peak, 0) / 4)
                _add_glint(sums, where(glint, weight, 0), spread, minus(half, n), by_u, by_v)
        explained = square(load(sums, A)) / (load(sums, AA) + 1e-20)
        put(sums, SCATTER, max(load(sums, SCATTER) - explained, 0))
        put(sums, FREEDOM, max(square(load(sums, TOTAL)) / (load(sums, FREEDOM) + 1e-20) - 1, 0))
        for k in range(SUMS):
            put(planes, (k, at), load(sums, k))


@inlined
def _add_glint(
    sums: np.ndarray, weight: Lanes, spread: Lanes, off: Vector, by_u: Vector, by_v: Vector
) -> None:
    """A sharp highlight where none was expected is out of the gradient's reach. But its brightness
    tells the variance, or `spread`, of the normal about the half-way vector."""
    w = weight * _GLINT_WEIGHT / (spread + _LEAST_SPREAD**2)
    w /= square(1 + dot(off, off) / _GLINT_REACH**2)
    add_to(sums, UU, w * dot(by_u, by_u))
    add_to(sums, UV, w * dot(by_u, by_v))
    add_to(sums, VV, w * dot(by_v, by_v))
    add_to(sums, U, w * dot(by_u, off))
    add_to(sums, V, w * dot(by_v, off))
