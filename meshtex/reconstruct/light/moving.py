"""Lights that move from photo to photo, solved together with each point's albedo."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calib.lighting.model import SKY_TERMS, PhotoLight, StatedLight
from calib.vectors import dot, unit
from meshtex.reconstruct.light.gauss_newton import (
    PINNED,
    Linearisation,
    PhotoUnknowns,
    Unknowns,
    gauss_newton_step,
    robust_precision,
    robust_sigma,
)
from meshtex.reconstruct.light.observations import LightObservations
from meshtex.reconstruct.light.priors import (
    DIRECTION,
    LOG_GAIN,
    LOG_GAIN_SIGMA,
    ROUGHNESS,
    SKY,
    STRENGTH,
    carry_with_cameras,
    keep_sky_positive,
    photo_unknowns,
    turn_with_cameras,
)
from meshtex.reconstruct.light.relief import GRAZING, relief_evidence
from meshtex.reconstruct.light.search import DirectionSearch
from meshtex.runtime.parallel import map_pieces

_SEARCHES = 4
_STEPS = 4
_FLASH_OFFSET_SIGMA = np.array([0.2, 0.2, PINNED])  # One along the axis would pass for vignetting.
_COLOUR_STEPS = 2
_LOG_ALBEDO_SIGMA = 0.5
_LEAST_GAIN_SIGMA = 0.03
_TWILIGHT = 0.2  # A cosine of the light.
_NOISE_FLOOR = 0.5  # An irradiance: in the dark, errors do not shrink with the light.


def moving_lights(
    seen: LightObservations, stated: Sequence[StatedLight], rotations: np.ndarray | None = None
) -> list[PhotoLight]:
    """With the cameras' `rotations` (photos, 3, 3), the light is one that turns with them."""
    photos = photo_unknowns(seen, stated)
    problem = _Problem(seen, stated)
    unaimed = [photo for photo in np.unique(seen.photo) if not stated[photo].aimed]
    if unaimed:
        search = DirectionSearch(seen, unaimed)
        directions, photos.common.value[SKY.start] = search.first(problem.grey, LOG_GAIN_SIGMA)
        photos.own.centre((unaimed, DIRECTION), directions)
    albedo = problem.start(photos)
    for _ in range(_SEARCHES if unaimed else 0):
        problem.step(photos, albedo)
        problem.search_again(search, photos, albedo)
    if rotations is not None:
        turn_with_cameras(photos, rotations)
        problem.aim(photos)
    channels = problem.solved(photos, albedo, _STEPS)
    return [light.over(_light(channels[:, photo])) for photo, light in enumerate(stated)]


def flash_lights(seen: LightObservations, rotations: np.ndarray) -> list[PhotoLight]:
    """A near light that has one place in the cameras' axes. That offset from the lens takes the
    place of the direction among the unknowns, as a share of the usual distance."""
    stated = [
        StatedLight(strength=1.0, position=eye, reach=reach)
        for eye, reach in zip(seen.eyes, seen.reaches(seen.eyes), strict=True)
    ]
    photos = photo_unknowns(seen, stated)
    carry_with_cameras(photos, rotations, np.zeros(3), _FLASH_OFFSET_SIGMA)
    problem = _Problem(seen, stated, float(np.median(seen.reaches(seen.eyes))))
    albedo = problem.start(photos)
    albedo.sigma *= 10  # Or the flash would lean towards the object's brighter side.
    channels = problem.solved(photos, albedo, 2 * _STEPS)
    lights = []
    for photo, (light, side) in enumerate(zip(stated, seen.camera_sides, strict=True)):
        offset = problem.flash_distance * channels[0, photo, DIRECTION]
        found, towards = light.over(_light(channels[:, photo])), side * light.reach + offset
        lights.append(replace(found, direction=unit(towards), position=light.position + offset))
    return lights


def _light(channels: np.ndarray) -> PhotoLight:
    """From one photo's parameters (3, k) in red, green and blue."""
    direction, strength = unit(channels[0, DIRECTION]), max(channels[0, STRENGTH], 0)
    sky = np.zeros((3, SKY_TERMS))
    sky[:, : channels[:, SKY].shape[1]] = channels[:, SKY] * (channels[:, SKY.start, None] > 0)
    return PhotoLight(direction, strength, sky, np.exp(channels[:, LOG_GAIN]))


class _Problem:
    """The observations with the stated gains and flares taken out, and the lights as now aimed.

    With a `flash_distance`, the unknown directions are offsets of the stated positions.
    """

    def __init__(
        self, seen: LightObservations, stated: Sequence[StatedLight], flash_distance: float = 0.0
    ) -> None:
        self.seen, self.flash_distance, count = seen, flash_distance, len(seen.point)
        self.known = [light.over(PhotoLight(np.zeros(3))) for light in stated]
        self.normals, self.sky_response = seen.normals[seen.point], seen.sky_response[seen.point]
        facing = dot(self.normals, seen.towards_eye)[:, None]
        # Of a rough surface, a camera sees more of the slopes that face it.
        self.leaning = (seen.towards_eye - facing * self.normals) / np.maximum(facing, 0.3)
        self.linear_rgb, self.stated_sky, self.towards = np.empty((3, count, 3))
        self.arriving, self.cosine, self.distances = np.empty((3, count))
        for light, span in zip(self.known, seen.by_photo, strict=True):
            self.linear_rgb[span] = np.maximum(seen.linear_rgb[span] - light.flare, 0) / light.gain
            self.stated_sky[span] = self.sky_response[span] @ light.sky.T
        self.grey = self.linear_rgb.mean(axis=1)

    def aim(self, photos: PhotoUnknowns) -> None:
        seen, distances, ways = self.seen, self.distances, photos.value[:, DIRECTION]
        for known, way, span in zip(self.known, ways, seen.by_photo, strict=True):
            light, point = replace(known, direction=unit(way), strength=1.0), seen.point[span]
            if self.flash_distance:
                light = replace(light, position=light.position + self.flash_distance * way)
            self.towards[span], self.arriving[span] = light.incident(seen.points[point])
            distances[span] = seen.distances(point, light)
        self.cosine = dot(self.normals, self.towards)
        self.arriving *= (self.cosine > 0) & seen.unshadowed(seen.point, self.towards, distances)

    def start(self, photos: PhotoUnknowns) -> Unknowns:
        """Set the gains for one albedo, and return each point's own log albedo."""
        self.aim(photos)
        seen, photo = self.seen, photos.value[self.seen.photo]
        shading = photo[:, STRENGTH] * self.arriving * self.cosine + self._sky(photo, slice(3))
        weight = seen.weight * (shading + 0.01)
        level = max(weight @ self.grey, 1e-9) / (weight @ shading + 1e-9)
        seen_sum, predicted_sum = weight * self.grey / level, weight * shading
        gain = (seen.photo_sums @ seen_sum + 0.01) / (seen.photo_sums @ predicted_sum + 0.01)
        gain[photos.own.sigma[:, LOG_GAIN] == PINNED] = 1
        photos.own.value[:, LOG_GAIN] = np.log(gain)
        predicted_sum *= gain[seen.photo]
        ratio = (seen.point_sums @ seen_sum + 0.01) / (seen.point_sums @ predicted_sum + 0.01)
        albedo = Unknowns.around(np.full(len(ratio), np.log(level)), _LOG_ALBEDO_SIGMA)
        albedo.value += np.log(ratio).clip(-3, 2)
        return albedo

    def solved(self, photos: PhotoUnknowns, albedo: Unknowns, steps: int) -> np.ndarray:
        """The photos' parameters (3, photos, k) in red, green and blue."""
        for _ in range(steps):
            precision = self.step(photos, albedo)
        return np.array(
            [*map_pieces(lambda c: self.in_colour(c, photos, albedo, precision), range(3))]
        )

    def step(self, photos: PhotoUnknowns, albedo: Unknowns) -> np.ndarray:
        """Improve all unknowns in grey, and return how far each observation is to be believed."""
        linearised = self._linearise(slice(3), photos, albedo)
        precision = robust_precision(
            self.seen, linearised.residual, self.arriving * self.cosine + 0.02
        )
        # Bumps catch the light a little way into the mesh's shade, and would pass for sky.
        precision *= np.clip((self.cosine / _TWILIGHT) ** 2, 0.05, 1)
        gauss_newton_step(self.seen, linearised, precision, photos, albedo)
        for part in () if self.flash_distance else (photos.own, photos.common):
            directions, free = part.value[..., DIRECTION], part.sigma[..., DIRECTION] > PINNED
            np.copyto(directions, unit(directions), where=free)
        keep_sky_positive(photos)
        albedo.expected[:] = middle = np.median(albedo.value)
        albedo.value = albedo.value.clip(middle - 5, middle + 3)
        self.aim(photos)
        return precision

    def search_again(
        self, search: DirectionSearch, photos: PhotoUnknowns, albedo: Unknowns
    ) -> None:
        seen, photo, own = self.seen, photos.value[self.seen.photo], photos.own
        main = photo[:, STRENGTH] * self.arriving
        sky = self._sky(photo, slice(3))
        relief = relief_evidence(seen, main[:, None] * self.towards, main * self.cosine + sky)
        log_gain = own.value[search.photos, LOG_GAIN]
        middle = np.median(log_gain)
        sigma = max(robust_sigma(log_gain - middle, np.ones(len(log_gain))), _LEAST_GAIN_SIGMA)
        directions, log_gain = search.again(
            self.grey * np.exp(-albedo.value[seen.point] - middle),
            self._visible_normals(photo),
            sky / np.maximum(photo[:, STRENGTH], 0.01),
            sigma,
            relief,
        )
        own.centre((search.photos, DIRECTION), directions)
        for index, found in zip(search.photos, log_gain + middle, strict=True):
            if own.sigma[index, LOG_GAIN] > PINNED:
                own.value[index, LOG_GAIN], own.sigma[index, LOG_GAIN] = found, sigma
        self.aim(photos)

    def in_colour(
        self, channel: int, photos: PhotoUnknowns, albedo: Unknowns, precision: np.ndarray
    ) -> np.ndarray:
        """The photos' parameters for one channel: gain and sky may leave their grey values."""
        own, common = (Unknowns.around(u.value, u.sigma) for u in (photos.own, photos.common))
        for part in (DIRECTION, STRENGTH, ROUGHNESS):
            own.sigma[:, part] = common.sigma[part] = PINNED
        photos = PhotoUnknowns(own, common, photos.coupling)
        sums = self.seen.point_sums @ (precision[:, None] * (self.linear_rgb + 1e-4))
        tint = np.log(sums[:, channel] / sums.mean(axis=1))
        albedo = Unknowns.around(albedo.value + tint, 10 * _LOG_ALBEDO_SIGMA)
        for _ in range(_COLOUR_STEPS):
            linearised = self._linearise(slice(channel, channel + 1), photos, albedo)
            gauss_newton_step(self.seen, linearised, precision, photos, albedo)
        return photos.value

    def _sky(self, photo: np.ndarray, channels: slice) -> np.ndarray:
        free = dot(self.sky_response[:, : photo[:, SKY].shape[1]], photo[:, SKY])
        return free + self.stated_sky[:, channels].mean(axis=1)

    def _visible_normals(self, photo: np.ndarray) -> np.ndarray:
        return self.normals + (photo[:, ROUGHNESS] * self._upright())[:, None] * self.leaning

    def _upright(self) -> np.ndarray:
        return np.clip(self.cosine / GRAZING, 0, 1)

    def _linearise(self, channels: slice, photos: PhotoUnknowns, albedo: Unknowns) -> Linearisation:
        """For the mean of these channels."""
        photo = photos.value[self.seen.photo]
        normals = self._visible_normals(photo)
        cosine, main = dot(normals, self.towards), photo[:, STRENGTH] * self.arriving
        shading = main * cosine + self._sky(photo, channels)
        by_photo = np.empty(photo.shape)
        by_photo[:, DIRECTION] = main[:, None] * (normals - cosine[:, None] * self.towards)
        if self.flash_distance:  # A near light also grows weaker as it moves away.
            by_photo[:, DIRECTION] -= 2 * (main * cosine)[:, None] * self.towards
            by_photo[:, DIRECTION] *= (self.flash_distance / self.distances)[:, None]
        by_photo[:, LOG_GAIN] = shading
        by_photo[:, STRENGTH] = self.arriving * cosine
        by_photo[:, ROUGHNESS] = main * self._upright() * dot(self.towards, self.leaning)
        by_photo[:, SKY] = self.sky_response[:, : photo[:, SKY].shape[1]]
        values = self.linear_rgb[:, channels].mean(axis=1)
        residual = values * np.exp(-photo[:, LOG_GAIN] - albedo.value[self.seen.point]) - shading
        scale = (1 + _NOISE_FLOOR) / (np.maximum(shading, 0) + _NOISE_FLOOR)
        return Linearisation(residual * scale, by_photo * scale[:, None], shading * scale)
