"""A first estimate of each photo's light and exposure, from the shading of the user's mesh."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from calib.camera import Camera
from calib.colour import GREY_WEIGHTS
from calib.lighting.source import LightSource
from calib.vectors import GOLDEN_ANGLE, dot, perpendiculars
from meshtex.reconstruct.light.estimate import LightSolution, estimate_lights
from meshtex.reconstruct.light.observations import LightObservations, TracedLamp
from meshtex.reconstruct.light.transport import clear_of_surface
from meshtex.runtime.progress import Progress
from meshtex.surface.rays import RayCaster
from meshtex.surface.sky import SkyTransfer
from meshtex.surface.surface import Surface

__all__ = ["LightProbes", "LightSolution", "Observe", "solve_lighting"]

Observe = Callable[[np.ndarray, np.ndarray, float], tuple[np.ndarray, np.ndarray]]
"""Points and normals (n, 3) and a radius, to linear RGB (n, photos, 3) and weights (n, photos)."""

_STAGE = "Solving the light"
_POINTS = 2500
_MOST_POINTS = 20_000
_OBSERVATIONS_IN_PHOTO = 300
_LEAST_WEIGHT = 0.02
_RADIUS_OF_DIAGONAL = 1 / 100
_DISC_RADII = 1.7
_CLEAR_RADII = 2.5
_DISC_TAPS = 16
_PATTERN_DEGREE = 3
_SHADOW_LIFT = 0.25  # Of the radius: flat faces shadow points whose smooth normals face the light.


def solve_lighting(
    surface: Surface,
    caster: RayCaster,
    transfer: SkyTransfer,
    cameras: Sequence[Camera],
    observe: Observe,
    source: LightSource,
    *,
    progress: Progress | None = None,
    points: int = _POINTS,
) -> LightSolution:
    report = progress or (lambda *_: None)
    report(_STAGE, 0, 2)
    seen = enough_observations(
        partial(_observe_points, surface, caster, transfer, cameras, observe), points
    )
    report(_STAGE, 1, 2)
    solved = estimate_lights(seen, source, np.array([camera.rotation for camera in cameras]))
    report(_STAGE, 2, 2)
    return solved


def enough_observations(
    at_points: Callable[[int], LightObservations], usual: int = _POINTS
) -> LightObservations:
    """At more points than usual, if each photo shows a small part of the mesh."""
    seen = at_points(usual)
    typical = np.median(np.bincount(seen.photo, minlength=len(seen.eyes)))
    if typical >= _OBSERVATIONS_IN_PHOTO / 2:
        return seen
    return at_points(int(min(usual * _OBSERVATIONS_IN_PHOTO / max(typical, 1), _MOST_POINTS)))


def _observe_points(
    surface: Surface,
    caster: RayCaster,
    transfer: SkyTransfer,
    cameras: Sequence[Camera],
    observe: Observe,
    count: int,
) -> LightObservations:
    place = surface.sample_by_area(count)
    points, normals = surface.points_at(*place), surface.normals_at(*place)
    # No wider than a face, or the mesh's normal would not be that of what is averaged.
    face_size = float(np.sqrt(np.median(surface.areas[place[0]])))
    radius = min(_RADIUS_OF_DIAGONAL * surface.diagonal, face_size)
    moments = transfer.moments_at(*place)
    return LightProbes(
        points,
        normals,
        np.einsum("nx,nxt->nt", normals, moments),
        _evenness(surface, caster, points, normals, _CLEAR_RADII * radius),
        radius,
        _SHADOW_LIFT * radius,
    ).observed(caster, cameras, observe)


@dataclass(frozen=True, eq=False)
class LightProbes:
    """n points at which to read the photos, averaged over `radius`, each with a `weight`.

    Shadow rays start `lift` above them. The other arrays are as `LightObservations` has them.
    """

    points: np.ndarray
    normals: np.ndarray
    sky_response: np.ndarray
    weight: np.ndarray
    radius: float
    lift: float
    cluster: np.ndarray | None = None
    lamp: TracedLamp | None = None

    def observed(
        self, caster: RayCaster, cameras: Sequence[Camera], observe: Observe
    ) -> LightObservations:
        linear_rgb, weight = observe(self.points, self.normals, self.radius)
        weight = weight * self.weight[:, None]
        kept = (weight > _LEAST_WEIGHT).any(axis=1)
        points, normals, linear_rgb, weight = (
            values[kept] for values in (self.points, self.normals, linear_rgb, weight)
        )
        photo, point = np.nonzero(weight.T > _LEAST_WEIGHT)
        origins = points + caster.epsilon * normals
        disc = _DISC_RADII * self.radius

        def unshadowed(
            index: np.ndarray, towards: np.ndarray, reach: np.ndarray | None
        ) -> np.ndarray:
            if not len(index):
                return np.zeros(0, bool)
            starts = clear_of_surface(origins[index], normals[index], towards, self.lift)
            return ~caster.blocked(starts, towards, reach)

        return LightObservations(
            points,
            normals,
            self.sky_response[kept],
            unshadowed,
            np.array([camera.centre for camera in cameras]),
            photo,
            point,
            linear_rgb[point, photo].astype(float),
            weight[point, photo].astype(float),
            lambda: _fine_shading(observe, points, normals, disc, (point, photo)),
            None if self.cluster is None else np.unique(self.cluster[kept], return_inverse=True)[1],
            self.lamp and TracedLamp(self.lamp.direction, self.lamp.irradiance[kept]),
        )


def _evenness(
    surface: Surface, caster: RayCaster, points: np.ndarray, normals: np.ndarray, radius: float
) -> np.ndarray:
    """1 where the mesh is smooth, and small by a crease, whose other side blurs into the photos."""
    first, second = perpendiculars(normals)
    agreement = np.zeros(len(points))
    for way in (first, second, -first, -second):
        hits = caster.first_hit(points + radius * (way + normals), -normals)
        there = surface.normals_at(hits.face, hits.barycentric)
        agreement += np.maximum(dot(there, normals), 0) * (hits.distance < 2 * radius) / 4
    return np.maximum(agreement**8, 0.1)


def _fine_shading(
    observe: Observe,
    points: np.ndarray,
    normals: np.ndarray,
    radius: float,
    observations: tuple[np.ndarray, np.ndarray],
) -> tuple[np.ndarray, np.ndarray]:
    """The contrast of polynomial patterns on a disc around each observation, and its weight.

    The disc is sampled on the surface, so that slanted photos show the same patterns.
    """
    taps = np.arange(_DISC_TAPS)
    disc = np.sqrt((taps + 0.5) / _DISC_TAPS) * np.exp(1j * GOLDEN_ANGLE * taps)
    first, second = perpendiculars(normals)
    greys, weight = [], np.ones(len(observations[0]))
    for tap in disc * radius:
        moved = points + tap.real * first + tap.imag * second
        colours, weights = observe(moved, normals, radius / _DISC_TAPS**0.5)
        greys.append(colours[observations] @ GREY_WEIGHTS)
        weight = np.minimum(weight, weights[observations])
    degrees = range(_PATTERN_DEGREE + 1)
    powers = [
        disc.real**i * disc.imag ** (degree - i) for degree in degrees for i in range(degree + 1)
    ]
    amounts = np.transpose(greys) @ np.linalg.qr(np.transpose(powers))[0]
    return amounts[:, 1:] / (np.abs(amounts[:, :1]) + 1e-2), weight
