"""One light for all photos, fixed to the world.

Such photos cannot tell shading from colour. What decides is that the object is of one material:
the light is that which best explains the radiance with one albedo, and stains are outliers.
Points of one cluster share their stain, so their contrast tells of the light whatever the colour.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from calib.lighting.model import SKY_ORDER, PhotoLight, irradiance_terms
from calib.vectors import fibonacci_directions, perpendiculars, sums_by, unit
from meshtex.reconstruct.light.exposures import match_exposures
from meshtex.reconstruct.light.gauss_newton import cauchy_weights, robust_sigma
from meshtex.reconstruct.light.observations import LightObservations
from meshtex.runtime.parallel import map_pieces

_SEARCHED_DIRECTIONS = 80
_COARSE_STEPS_RADIANS, _FINE_STEPS_RADIANS = (0.2, 0.1), (0.1, 0.1, 0.05, 0.05, 0.025, 0.012)
_USUAL_ERROR = 0.1  # Of the radiance: grain, and what the normals lack.
_INDEPENDENT_POINTS = 300  # Stains are large, so more points than this tell little more.
_INDEPENDENT_IN_CLUSTER, _STAIN_SIGMA = 0.3, 0.25  # A share of its points, and of its albedo.
_SKY_UNEVENNESS = np.array([np.inf, 0.5, 0.3])[SKY_ORDER]  # Sigmas, over the sky's mean.
_LEAST_STRENGTH = 0.02  # Of the mean radiance.
_SKY_COLOUR_SIGMA = 0.05
# A stronger lamp fits about as well, if the sky is darker on its side. But few skies are.
_DARK_GLOW_SIGMA = 0.02


@dataclass(frozen=True, eq=False)
class _SkyPrior:
    """The sum of the sky's terms by these `weights` is `level`, within `sigma`. Both are shares of
    the mean radiance."""

    weights: np.ndarray
    level: float
    sigma: float


_SKY_MEAN = np.eye(len(SKY_ORDER))[0]
_ANY_SKY = _SkyPrior(_SKY_MEAN, 0.0, 1e3)
# A wall, or one side of an object, fits many mixtures of main light and sky. It is the sky which
# the seen surface receives that is held, or one that is bright on that side would pass for lamp.
_SKY_OF_STATED_LIGHT = (0.15, 0.05)


@dataclass(frozen=True, eq=False)
class _Fit:
    """The main light's strength and the sky's terms, each times the albedo."""

    strength: float
    sky: np.ndarray
    predicted: np.ndarray


@dataclass(frozen=True, eq=False)
class _Noise:
    """Each point's own `precision`. Those of a `cluster` also err together, by their `scale`."""

    precision: np.ndarray
    scale: np.ndarray
    cluster: np.ndarray | None

    def whitened(self, columns: np.ndarray) -> np.ndarray:
        """The inverse covariance times columns (n, k)."""
        weighted = self.precision[:, None] * columns
        if self.cluster is None:
            return weighted
        shared = self.precision * self.scale
        stains = sums_by(self.cluster, shared[:, None] * columns)
        stains /= np.bincount(self.cluster, shared * self.scale)[:, None] + _STAIN_SIGMA**-2
        return weighted - shared[:, None] * stains[self.cluster]


def fixed_light(seen: LightObservations, direction: np.ndarray | None) -> list[PhotoLight]:
    """Each photo's light, in which only gain and flare differ. The scale is arbitrary."""
    channels = list(map_pieces(partial(match_exposures, seen), seen.linear_rgb.T))
    radiance = np.array([channel.radiance for channel in channels])
    radiance /= np.maximum(radiance.mean(axis=1, keepdims=True), 1e-9)
    grey = radiance.mean(axis=0)
    weight = np.minimum(seen.point_sums @ seen.weight, 2)
    independent = _INDEPENDENT_POINTS
    if seen.cluster is not None:
        independent = max(independent, round(_INDEPENDENT_IN_CLUSTER * len(weight)))
    weight *= independent / weight.sum()
    received = seen.sky_response.mean(axis=0)
    sky_prior = _ANY_SKY if direction is None else _SkyPrior(received, *_SKY_OF_STATED_LIGHT)
    if seen.lamp:
        direction, sunlit = seen.lamp
    else:
        direction = _find_direction(seen, grey, weight) if direction is None else direction
        sunlit = np.tile(seen.sunlit(direction)[:, None], 3)
    fit = _robust_fit(seen, sunlit.mean(axis=1), grey, weight, sky_prior)
    noise = _noise(seen, grey, fit.predicted, weight)
    sky_prior = _SkyPrior(_SKY_MEAN, fit.sky[0], _SKY_COLOUR_SIGMA)
    fits = [
        _fit(seen, lit, values, noise, fit.sky[0], sky_prior)
        for lit, values in zip(sunlit.T, radiance, strict=True)
    ]
    # The model's main light is white, so its colour goes into the gains.
    strength = np.array([max(fit.strength, _LEAST_STRENGTH) for fit in fits])
    sky = np.array([fit.sky for fit in fits]) / strength[:, None]
    gains = np.array([channel.gain for channel in channels]).T * strength
    flares = np.array([channel.flare for channel in channels]).T
    return [PhotoLight(direction, 1.0, sky, *own) for own in zip(gains, flares, strict=True)]


def _find_direction(seen: LightObservations, grey: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Search rather than descend: the edges of shadows tell the most, and have no gradient."""
    # The sky starts even: an uneven one could stand in for the main light.
    fit = _Fit(0.0, np.zeros(1), np.full(len(grey), grey.mean()))
    candidates = fibonacci_directions(_SEARCHED_DIRECTIONS)
    if seen.guess is not None:
        candidates = np.vstack([candidates, seen.guess])
    for step in (*_COARSE_STEPS_RADIANS, 0.0):
        noise = _noise(seen, grey, fit.predicted, weight)
        sunlit = [seen.sunlit(direction) for direction in candidates]
        costs = [_cost(seen, lit, grey, noise, fit.sky[0]) for lit in sunlit]
        best = candidates[np.argmin(costs)]
        fit = _robust_fit(seen, sunlit[np.argmin(costs)], grey, weight)
        candidates = np.vstack([best, _ring(best, step)])

    def own_cost(direction: np.ndarray) -> float:
        """The best direction's weights would excuse its false shadows as outliers."""
        fit = _robust_fit(seen, seen.sunlit(direction), grey, weight)
        residual = _residuals(seen, grey, fit.predicted, weight)[0]
        # On a wall, an uneven sky can make up for a wrong direction, and must pay for that.
        uneven = _sky_precision(fit.sky[0]) @ fit.sky**2
        return weight @ np.log(residual**2 + _USUAL_ERROR**2) + uneven / 2

    least = own_cost(best)
    for step in _FINE_STEPS_RADIANS:
        ring = _ring(best, step)
        costs = [own_cost(direction) for direction in ring]
        if min(costs) < least:
            best, least = ring[np.argmin(costs)], min(costs)
    return best


def _ring(direction: np.ndarray, radians: float) -> np.ndarray:
    (across,), (up,) = perpendiculars(direction[None])
    turns = np.arange(6)[:, None] * np.pi / 3
    return unit(direction + radians * (np.cos(turns) * across + np.sin(turns) * up))


def _robust_fit(
    seen: LightObservations,
    sunlit: np.ndarray,
    grey: np.ndarray,
    weight: np.ndarray,
    sky_prior: _SkyPrior = _ANY_SKY,
) -> _Fit:
    fit = _fit(seen, sunlit, grey, _Noise(weight / 0.2**2, grey, None), 1.0, sky_prior)
    for _ in range(4):
        fit = _fit(
            seen, sunlit, grey, _noise(seen, grey, fit.predicted, weight), fit.sky[0], sky_prior
        )
    return fit


def _residuals(
    seen: LightObservations, values: np.ndarray, predicted: np.ndarray, weight: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each point's error less its cluster's stain, that stain, and what both are shares of.

    Colour multiplies the light, so it is the relative error that counts.
    """
    scale = np.maximum(predicted, 0) + 0.15
    residual, stain = (values - predicted) / scale, np.zeros(len(values))
    if (cluster := seen.cluster) is not None:
        stain = (np.bincount(cluster, weight * residual) / np.bincount(cluster, weight))[cluster]
    return residual - stain, stain, scale


def _noise(
    seen: LightObservations, values: np.ndarray, predicted: np.ndarray, weight: np.ndarray
) -> _Noise:
    residual, stain, scale = _residuals(seen, values, predicted, weight)
    weight = weight * cauchy_weights(stain, _STAIN_SIGMA)
    sigma = robust_sigma(residual, weight)
    precision = weight * cauchy_weights(residual, sigma) / (sigma * scale) ** 2
    return _Noise(precision, np.maximum(predicted, 0), seen.cluster)


def _sky_precision(sky_level: float) -> np.ndarray:
    """No sky is darker than black, so a faint one cannot be very uneven."""
    return (_SKY_UNEVENNESS * max(sky_level, 1e-3)) ** -2


def _fit(
    seen: LightObservations,
    sunlit: np.ndarray,
    values: np.ndarray,
    noise: _Noise,
    sky_level: float,
    sky_prior: _SkyPrior = _ANY_SKY,
) -> _Fit:
    terms = np.column_stack([sunlit, seen.sky_response])
    weighted = noise.whitened(terms).T
    hessian = weighted @ terms + np.diag(np.r_[1e-6, _sky_precision(sky_level)])
    gradient = weighted @ values
    held = np.r_[0, sky_prior.weights]
    hessian += np.outer(held, held) * sky_prior.sigma**-2
    gradient += held * sky_prior.level * sky_prior.sigma**-2
    solution = np.linalg.solve(hessian, gradient)
    if seen.lamp:
        facing, behind = irradiance_terms(seen.lamp.direction * [[1], [-1]])
        glow = np.r_[0, facing - behind]
        if glow @ solution < 0:
            hessian += np.outer(glow, glow) / _DARK_GLOW_SIGMA**2
            solution = np.linalg.solve(hessian, gradient)
    if solution[0] < 0:
        solution = np.r_[0, np.linalg.solve(hessian[1:, 1:], gradient[1:])]
    elif solution[1] < 0:
        solution = np.r_[gradient[0] / hessian[0, 0], np.zeros(len(gradient) - 1)]
    return _Fit(solution[0], solution[1:], terms @ solution)


def _cost(
    seen: LightObservations,
    sunlit: np.ndarray,
    values: np.ndarray,
    noise: _Noise,
    sky_level: float,
) -> float:
    fit = _fit(seen, sunlit, values, noise, sky_level)
    residual = values - fit.predicted
    return (
        residual @ noise.whitened(residual[:, None])[:, 0] + _sky_precision(sky_level) @ fit.sky**2
    )
