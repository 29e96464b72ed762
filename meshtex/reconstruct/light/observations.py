"""What the light is solved from: some points of the surface, as each photo shows them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from calib.lighting.model import PhotoLight
from calib.vectors import dot, unit

Unshadowed = Callable[[np.ndarray, np.ndarray, np.ndarray | None], np.ndarray]
"""Whether light reaches points, by index (m,), from unit directions (m, 3) and distances (m,)."""


class TracedLamp(NamedTuple):
    """The RGB `irradiance` (n, 3) from a white lamp of strength 1, with penumbrae and bounce."""

    direction: np.ndarray
    irradiance: np.ndarray


@dataclass(frozen=True, eq=False)
class LightObservations:
    """n points and m observations of them, sorted by photo. Every point is seen at least once.

    points, normals  (n, 3)
    sky_response     (n, 9), the irradiance that each term of the sky gives
    eyes             (photos, 3), the cameras' centres
    photo, point     (m,) indices
    linear_rgb       (m, 3)
    weight           (m,), above 0 and up to 1
    cluster          (n,) numbers from 0 on, if points lie in small groups
    lamp             what one main light gives the points, if its direction is settled
    guess            its direction (3,) by an earlier estimate
    """

    points: np.ndarray
    normals: np.ndarray
    sky_response: np.ndarray
    unshadowed: Unshadowed
    eyes: np.ndarray
    photo: np.ndarray
    point: np.ndarray
    linear_rgb: np.ndarray
    weight: np.ndarray
    read_detail: Callable[[], tuple[np.ndarray, np.ndarray]]
    cluster: np.ndarray | None = None
    lamp: TracedLamp | None = None
    guess: np.ndarray | None = None

    @cached_property
    def detail(self) -> tuple[np.ndarray, np.ndarray]:
        """The contrast (m, k) of some small patterns around each observation, and weights (m,)."""
        return self.read_detail()

    @cached_property
    def by_photo(self) -> list[slice]:
        bounds = np.searchsorted(self.photo, np.arange(len(self.eyes) + 1)).tolist()
        return list(map(slice, bounds[:-1], bounds[1:]))

    @cached_property
    def photo_sums(self) -> sparse.csr_array:
        """The matrix that adds up a value of the observations for each photo."""
        return _summing(self.photo, len(self.eyes))

    @cached_property
    def point_sums(self) -> sparse.csr_array:
        return _summing(self.point, len(self.points))

    @cached_property
    def towards_eye(self) -> np.ndarray:
        return unit(self.eyes[self.photo] - self.points[self.point])

    @cached_property
    def camera_sides(self) -> np.ndarray:
        """Unit vectors (photos, 3) from what each photo shows to its camera."""
        return unit(self.photo_sums @ self.towards_eye + 1e-9)

    def sunlit(self, direction: np.ndarray) -> np.ndarray:
        """Every point's irradiance (n,) from one distant light of strength 1."""
        cosine = np.maximum(self.normals @ direction, 0)
        facing = np.flatnonzero(cosine)
        cosine[facing] *= self.unshadowed(facing, np.tile(direction, (len(facing), 1)), None)
        return cosine

    def irradiance(self, photo: int, light: PhotoLight) -> np.ndarray:
        """The RGB irradiance at the points that one photo sees."""
        point = self.point[self.by_photo[photo]]
        towards, strength = light.incident(self.points[point])
        cosine = np.maximum(dot(self.normals[point], towards), 0)
        direct = strength * cosine * self.unshadowed(point, towards, self.distances(point, light))
        return direct[:, None] + np.maximum(self.sky_response[point] @ light.sky.T, 0)

    def reaches(self, positions: np.ndarray) -> list[float]:
        """From a position (photos, 3) for each photo to the middle of what it shows."""
        distances = np.linalg.norm(positions[self.photo] - self.points[self.point], axis=1)
        spans = (span if span.stop > span.start else slice(None) for span in self.by_photo)
        return [float(np.median(distances[span])) for span in spans]

    def distances(self, point: np.ndarray, light: PhotoLight) -> np.ndarray:
        if light.position is None:
            return np.full(len(point), np.inf)
        return np.linalg.norm(light.position - self.points[point], axis=1)


def _summing(index: np.ndarray, count: int) -> sparse.csr_array:
    entries = np.ones(len(index)), (index, np.arange(len(index)))
    return sparse.csr_array(entries, shape=(count, len(index)))
