"""The GGX lobe, with height-correlated Smith masking, for numbers or `Lanes`.

`squared` is the square of its alpha.
"""

import math

from meshtex.numeric.compiled import inlined
from meshtex.numeric.runs import normalised
from meshtex.numeric.vec3 import Vector, add_scaled, dot

F0, ROUGHNESS = slice(0, 3), 3
"""The columns of gloss: reflectance in red, green and blue, and the square root of alpha."""

_NORMAL_SIGMA = 0.08  # In radians, of a normal that photos give.
_LEAST_COSINE = 0.2


@inlined
def distribution(to_half: float, squared: float) -> float:
    """Times π, which is the irradiance from a lamp that gives white a radiance of 1."""
    spread = max(to_half, 0.0) * to_half * (squared - 1) + 1
    return squared / (spread * spread)


@inlined
def lobe(n: Vector, lamp: Vector, eye: Vector, squared: float) -> float:
    """The radiance for a reflectance of 1, without Fresnel's rise at grazing angles."""
    light = normalised(lamp)
    masking = visibility(max(dot(n, light), 0.0), max(dot(n, eye), _LEAST_COSINE), squared)
    to_half = dot(n, normalised(add_scaled(light, eye, 1.0)))
    return distribution(to_half, squared) * masking * max(dot(n, lamp), 0.0)


@inlined
def widened(squared: float) -> float:
    """For the mean lobe about a normal that is not exactly known."""
    return squared + 2 * _NORMAL_SIGMA**2


@inlined
def log_distribution_slope(to_half: float, squared: float) -> float:
    """The derivative of its logarithm by that cosine."""
    return 4 * to_half * (1 - squared) / (to_half * to_half * (squared - 1) + 1)


@inlined
def visibility(to_light: float, to_view: float, squared: float) -> float:
    return 0.5 / (
        to_light * math.sqrt(squared + (1 - squared) * to_view * to_view)
        + to_view * math.sqrt(squared + (1 - squared) * to_light * to_light)
    )
