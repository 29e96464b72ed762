"""Taking the highlights out of the photos, for the solvers that know only matte surfaces."""

import numpy as np

from calib.lighting.model import PhotoLight
from meshtex.material.ggx import ROUGHNESS, lobe, widened
from meshtex.numeric.compiled import inlined, kernel
from meshtex.numeric.lanes import WIDTH, load
from meshtex.numeric.runs import OrientedPoints, load_vector, normalised, put_vector, square
from meshtex.numeric.vec3 import Vector, add_scaled, dot, minus, scaled

_HIGHLIGHT = 0.15  # Its share of a photo's value at which the weight halves.

Lamp = tuple[Vector, float]
"""A distant lamp's vector and 0, or a near one's place and its strength at a distance of 1."""


def lamp_of(light: PhotoLight, origin: np.ndarray) -> Lamp:
    if light.position is None:
        return (*(light.strength * light.direction).astype(float).tolist(),), 0.0
    return (*(light.position - origin).tolist(),), float(light.strength * light.reach**2)


@inlined
def towards_lamp(lamp: Lamp, point: Vector) -> Vector:
    """As long as the lamp is strong there."""
    vector, power = lamp
    way = add_scaled(vector, point, -1.0 * (power > 0))
    return scaled(normalised(way), power / (dot(way, way) + 1e-20)) if power > 0 else way


def highlights(
    points: OrientedPoints, run: np.ndarray, gloss: np.ndarray, light: PhotoLight, eye: np.ndarray
) -> np.ndarray:
    """What the planes of `gloss` may add (3, runs, WIDTH) to a photo, at these runs."""
    shine = np.empty((3, WIDTH * len(run)), np.float32)
    seen = lamp_of(light, points.origin), (*(eye - points.origin).tolist(),)
    _lobes(points.position, points.normal, gloss, np.ascontiguousarray(run), *seen, shine)
    return (shine * light.gain.astype(np.float32)[:, None]).reshape(3, -1, WIDTH)


def without_highlights(
    colour: np.ndarray, weight: np.ndarray, specular: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Linear greys with their weights, or colours that have a further axis of three."""
    shown, shine = (x.mean(axis=-1) if x.ndim > weight.ndim else x for x in (colour, specular))
    share = shine / (shown + 1e-3)
    return np.maximum(colour - specular, colour / 4), weight / (1 + (share / _HIGHLIGHT) ** 2)


@kernel
def _lobes(
    position: np.ndarray,
    normal: np.ndarray,
    gloss: np.ndarray,
    run: np.ndarray,
    lamp: Lamp,
    eye: Vector,
    shine: np.ndarray,
) -> None:
    for k in range(len(run)):
        at = WIDTH * run[k]
        point, squared = load_vector(position, 0, at), square(square(load(gloss, (ROUGHNESS, at))))
        ways = towards_lamp(lamp, point), normalised(minus(eye, point))
        value = lobe(load_vector(normal, 0, at), *ways, widened(squared))
        put_vector(shine, 0, WIDTH * k, scaled(load_vector(gloss, 0, at), value))
