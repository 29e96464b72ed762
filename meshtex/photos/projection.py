"""Projecting runs of points inside a kernel. `calib.lens` does it for the rarer lenses."""

from typing import NamedTuple

import numpy as np

from calib.camera import Camera
from meshtex.numeric.compiled import inlined
from meshtex.numeric.lanes import WIDTH, Lanes, load, where
from meshtex.numeric.vec3 import Vector, dot, minus, row

_EYE, _ACROSS, _DOWN, _RADIAL, _TANGENTIAL = range(3, 8)
_RADIAL_TERMS = 3


class Projection(NamedTuple):
    """`terms` (8, 3) are the rotation, then the rows named above. If `given` (runs, 3, WIDTH) is
    not empty, it has the column, the row and the validity of each point."""

    terms: np.ndarray
    given: np.ndarray
    focal_px: float
    perspective: bool

    @classmethod
    def of(
        cls, camera: Camera, origin: np.ndarray, position: np.ndarray, run: np.ndarray
    ) -> "Projection":
        """For these runs of the points (3, n) that are measured from `origin`."""
        lens, distortion = camera.lens, camera.lens.distortion
        terms, given = np.zeros((8, 3), np.float32), np.empty((0, 3, WIDTH), np.float32)
        terms[:3], terms[_EYE] = camera.rotation, camera.centre - origin
        perspective = lens.projection == "perspective"
        if perspective and distortion.is_plain and not any(distortion.radial[_RADIAL_TERMS:]):
            radial = distortion.radial[:_RADIAL_TERMS]
            terms[_ACROSS], terms[_DOWN] = (lens.fx, lens.skew, lens.cx), (0, lens.fy, lens.cy)
            terms[_RADIAL, : len(radial)] = radial
            terms[_TANGENTIAL] = *distortion.tangential, distortion.monotonic_radius**2
        else:
            points = position.reshape(3, -1, WIDTH)[:, run].reshape(3, -1).T + origin
            planes = np.column_stack(camera.project(points)).reshape(-1, WIDTH, 3)
            given = np.ascontiguousarray(planes.swapaxes(1, 2), np.float32)
        return cls(terms, given, float(camera.focal_px), perspective)


@inlined
def eye_of(projection: Projection) -> Vector:
    return row(projection.terms, _EYE)


@inlined
def project(projection: Projection, index: int, point: Vector) -> tuple[Lanes, Lanes, Lanes]:
    """The column and row of the points of the `index`th run, and 1 where the lens images them."""
    terms, given = projection.terms, projection.given
    if len(given):
        return load(given, (index, 0)), load(given, (index, 1)), load(given, (index, 2))
    ray = minus(point, eye_of(projection))
    depth = dot(ray, row(terms, 2))
    inverse = 1 / where(depth, depth, 1)
    x, y = dot(ray, row(terms, 0)) * inverse, dot(ray, row(terms, 1)) * inverse
    (k1, k2, k3), (p1, p2, widest) = row(terms, _RADIAL), row(terms, _TANGENTIAL)
    valid = (depth > 0) * (x * x + y * y < widest)
    x, y = where(valid, x, 0), where(valid, y, 0)
    r2 = x * x + y * y
    gain = 1 + r2 * (k1 + r2 * (k2 + r2 * k3)) + 2 * (p1 * y + p2 * x)
    bent = (x * gain + p2 * r2, y * gain + p1 * r2, 1.0)
    return dot(bent, row(terms, _ACROSS)), dot(bent, row(terms, _DOWN)), valid
