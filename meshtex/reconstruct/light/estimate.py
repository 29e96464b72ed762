"""Solving for whatever the user has not stated of the light."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from calib.errors import warn
from calib.lighting.jsonfile import rounded
from calib.lighting.model import PhotoLight, StatedLight, irradiance_terms
from calib.lighting.source import LightSource
from calib.vectors import dot, unit
from meshtex.reconstruct.light.fixed import fixed_light
from meshtex.reconstruct.light.moving import flash_lights, moving_lights
from meshtex.reconstruct.light.observations import LightObservations
from meshtex.runtime.parallel import together

_RARER_MUST_LEAVE = 0.8  # Of the misfit, for a light that has more to fit with.
_CARRIED_COSINE = 0.94  # Lights that keep within 20° in the cameras' axes may be fixed to them.
_GOOD_ERROR, _SUSPECT_ERROR = 0.08, 0.2
_FREE_MUST_LEAVE = 0.6  # Of the misfit under stated lights, for those to be doubted.
_ODD_CASTS = 0.2  # The share of photos, at either end, that has no say in the object's hue.
_BLACK = 0.01
_BRIGHTEST = 0.95  # A quantile of the irradiance.
_MAIN_LIGHT_RULES = (0.5, 0.8)  # As its share of the brightest irradiance goes over this range.


@dataclass(frozen=True, eq=False)
class LightSolution:
    """Each photo's light and its relative RMS misfit, which is 0 if it shows none of the mesh."""

    lights: tuple[PhotoLight, ...]
    errors: np.ndarray

    @property
    def confidence(self) -> np.ndarray:
        """Near 1 for each photo, but near 0 for one that fits far worse than most."""
        usual = max(float(np.median(self.errors)), _GOOD_ERROR)
        return 1 / (1 + (self.errors / (2 * usual)) ** 6)


def estimate_lights(
    seen: LightObservations, source: LightSource, rotations: np.ndarray, moved: bool = False
) -> LightSolution:
    """`moved` is whether an earlier estimate has found that the light is not fixed."""
    stated = _with_reach(seen, source.stated)
    if all(light.complete for light in stated) or not len(seen.point):
        sides = seen.camera_sides
        lights = [light.over(PhotoLight(side)) for light, side in zip(stated, sides, strict=True)]
    else:
        found = _solve(seen, replace(source, stated=stated), rotations, moved)
        found = _in_scale(seen, stated, found)
        lights = [own.over(rounded(light)) for own, light in zip(stated, found, strict=True)]
    solved = LightSolution(tuple(lights), _errors(seen, lights))
    if any(light.aimed for light in stated) and np.median(solved.errors) > _SUSPECT_ERROR:
        _check_directions(seen, solved, rotations)
    return solved


def _check_directions(
    seen: LightObservations, solved: LightSolution, rotations: np.ndarray
) -> None:
    """Warn if it is the stated lights, and not the object or its mesh, that fit the photos ill."""
    unknown = LightSource((StatedLight(),) * len(solved.lights))
    given = np.median(solved.errors)
    free = np.median(_errors(seen, _solve(seen, unknown, rotations)))
    if free < _FREE_MUST_LEAVE * given:
        warn(
            f"the given lights miss the photos' shading by {given:.0%}, and estimated ones by only "
            f"{free:.0%}; check that they point towards the light, in the mesh's coordinates, or "
            "leave out --lights and --light-mode"
        )


def _solve(
    seen: LightObservations, source: LightSource, rotations: np.ndarray, moved: bool = False
) -> list[PhotoLight]:
    stated = source.stated
    if source.fixed_to == "flash":
        return flash_lights(seen, rotations)
    if source.fixed_to == "camera":
        return moving_lights(seen, stated, rotations)
    if any(part is not None for light in stated for part in (light.sky, light.gain, light.flare)):
        return moving_lights(seen, stated)
    if source.fixed_to == "world" or _one_direction(stated):
        return fixed_light(seen, stated[0].direction)
    if any(light.aimed for light in stated):
        return moving_lights(seen, stated)
    return _recognised(seen, stated, rotations, moved)


def _recognised(
    seen: LightObservations, stated: Sequence[StatedLight], rotations: np.ndarray, moved: bool
) -> list[PhotoLight]:
    """Of the kinds of light, the most usual that no other fits clearly better."""
    moving, *kinds = together(lambda: moving_lights(seen, stated), lambda: fixed_light(seen, None))
    in_camera = np.einsum("pij,pj->pi", rotations, [light.direction for light in moving])
    if np.median(in_camera @ unit(np.median(in_camera, axis=0))) > _CARRIED_COSINE:
        carried = flash_lights(seen, rotations), moving_lights(seen, stated, rotations)
        kinds.append(min(carried, key=partial(_misfit, seen)))
    kinds.append(moving)
    ranks = np.arange(len(kinds))
    ranks[0] = moved * ranks[-1]  # A light that was seen to move is not presumed fixed again.
    freed = 1 - 1 / max(len(stated), 2)  # A fixed light is free to suit one of the photos already.
    misfits = [_misfit(seen, lights) for lights in kinds] / _RARER_MUST_LEAVE ** (freed * ranks)
    return kinds[int(np.argmin(misfits))]


def _misfit(seen: LightObservations, lights: Sequence[PhotoLight]) -> float:
    return seen.weight @ _residuals(seen, lights, one_albedo=True)


def _one_direction(lights: Sequence[StatedLight | PhotoLight]) -> bool:
    directions = [light.direction for light in lights if light.position is None]
    known = [direction for direction in directions if direction is not None]
    return len(known) == len(lights) and bool(np.ptp(known, axis=0).max() < 1e-3)


def _with_reach(seen: LightObservations, stated: Sequence[StatedLight]) -> tuple[StatedLight, ...]:
    """A near light has its strength, unless stated otherwise, at the middle of what it lights."""
    positions = [np.zeros(3) if light.position is None else light.position for light in stated]
    reaches = seen.reaches(np.array(positions)) if len(seen.point) else [1.0] * len(stated)
    return tuple(
        replace(light, reach=light.reach or reach) if light.position is not None else light
        for light, reach in zip(stated, reaches, strict=True)
    )


def _in_scale(
    seen: LightObservations, stated: Sequence[StatedLight], lights: list[PhotoLight]
) -> list[PhotoLight]:
    """Photos fix only the product of gain, light and albedo: choose the first two's scales."""
    if any(light.gain is not None for light in stated):
        return lights
    used = np.unique(seen.photo)
    log_gains = np.log([lights[photo].gain for photo in used])
    exposures = log_gains.mean(axis=1, keepdims=True)
    casts = log_gains - exposures
    cast = casts.clip(*np.quantile(casts, [_ODD_CASTS, 1 - _ODD_CASTS], axis=0)).mean(axis=0)
    typical = np.exp(exposures.mean() + cast - cast.mean())
    lights = [
        replace(light, gain=light.gain / typical if photo in used else np.ones(3))
        for photo, light in enumerate(lights)
    ]
    if any(light.strength is not None or light.sky is not None for light in stated):
        return lights
    white = _unit_of_light(seen, lights)
    scale, balance = 1 / white.mean(), white.mean() / white
    return [
        replace(light, strength=scale, sky=light.sky * scale, gain=light.gain * balance)
        for light in lights
    ]


def _unit_of_light(seen: LightObservations, lights: Sequence[PhotoLight]) -> np.ndarray:
    """The RGB irradiance under which a photo is taken to show the albedo.

    It is the main light's, as in a render, with any glow of the sky around it. Under a sky that
    rivals that, as indoors, the surface would come out too dark, and it is the brightest part's.
    """
    ends = [irradiance_terms(light.direction * [[1], [-1]]) @ light.sky.T for light in lights]
    main = 1 + np.mean([facing - behind for facing, behind in ends], axis=0).clip(0)
    irradiance = np.concatenate([seen.irradiance(*numbered) for numbered in enumerate(lights)])
    excess = np.maximum(np.quantile(irradiance, _BRIGHTEST, axis=0) / main, 1)
    return main * excess ** np.interp(1 / excess.mean(), _MAIN_LIGHT_RULES, (1, 0))


def _without_flare(seen: LightObservations, lights: Sequence[PhotoLight]) -> np.ndarray:
    return seen.linear_rgb - np.array([light.flare for light in lights])[seen.photo]


def fit_albedo(
    seen: LightObservations, lights: Sequence[PhotoLight], one_albedo: bool = False
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each point's best albedo (n, 3), and each observation's linear RGB (m, 3) as seen without
    flare and as that albedo predicts it.

    A point that is seen once fits any light, unless it must have the `one_albedo` of the object.
    """
    exposed = np.concatenate(
        [light.gain * seen.irradiance(photo, light) for photo, light in enumerate(lights)]
    )
    values = _without_flare(seen, lights)
    weighted = seen.weight[:, None] * exposed
    shown, lit = seen.point_sums @ (weighted * values), seen.point_sums @ (weighted * exposed)
    albedo = shown / (lit + 1e-12)
    if one_albedo:
        albedo[np.bincount(seen.point) == 1] = shown.sum(axis=0) / (lit.sum(axis=0) + 1e-12)
    return albedo, values, albedo[seen.point] * exposed


def _residuals(
    seen: LightObservations, lights: Sequence[PhotoLight], one_albedo: bool = False
) -> np.ndarray:
    _, values, predicted = fit_albedo(seen, lights, one_albedo)
    return np.linalg.norm(values - predicted, axis=1)


def _errors(seen: LightObservations, lights: Sequence[PhotoLight]) -> np.ndarray:
    residuals = seen.photo_sums @ (seen.weight * _residuals(seen, lights) ** 2)
    clear = _without_flare(seen, lights)
    squares = seen.photo_sums @ (seen.weight * (dot(clear, clear) + _BLACK**2))
    return np.sqrt(residuals / (squares + 1e-30))
