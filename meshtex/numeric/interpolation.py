"""Cubic and bilinear interpolation."""

from typing import Any

import numpy as np

from meshtex.numeric.compiled import inlined, kernel

# Keys's parameter. At -0.5 the kernel is most exact for smooth data; grain at the limit of the
# resolution keeps more of its contrast at -0.75.
_SHARPNESS = np.float32(-0.75)
_ONE, _TWO, _THREE = np.array([1, 2, 3], np.float32)

Taps = tuple[Any, Any, Any, Any]


@inlined
def cubic_weights(t: Any) -> Taps:
    """The weights of the samples at -1, 0, 1 and 2, for float32 or `Lanes` between 0 and 1."""
    s = _ONE - t
    before, after = _SHARPNESS * t * s * s, _SHARPNESS * s * t * t
    rise = t * t * (_THREE - _TWO * t)
    return before, _ONE - rise - after, rise - before, after


@inlined
def bspline_weights(t: Any) -> tuple[Taps, Taps]:
    """The same for a cubic B-spline, and for its derivative."""
    s = 1 - t
    near, far = t * t * (t / 2 - 1) + 2 / 3, s * s * (s / 2 - 1) + 2 / 3
    slopes = -s * s / 2, t * (1.5 * t - 2), s * (2 - 1.5 * s), t * t / 2
    return (s * s * s / 6, near, far, t * t * t / 6), slopes


@inlined
def read_cubic(
    values: np.ndarray,
    start: int,
    width: int,
    channels: int,
    x: float,
    y: float,
    scratch: np.ndarray,
) -> None:
    """Leave in `scratch` (4 * channels) the channels at (x, y) of a picture inside flat `values`.

    The picture begins at texel `start`, and has a texel before (x, y) and two after, both ways.
    """
    left, top = int(x), int(y)
    a0, a1, a2, a3 = cubic_weights(np.float32(x - left))
    d0, d1, d2, d3 = cubic_weights(np.float32(y - top))
    pitch = np.uint64(width * channels)
    first = np.uint64((start + (top - 1) * width + left - 1) * channels)
    for k in range(4 * channels):  # Four texels lie side by side, so this is one vector operation.
        at = first + np.uint64(k)
        upper = d0 * np.float32(values[at]) + d1 * np.float32(values[at + pitch])
        at += pitch + pitch
        scratch[k] = upper + d2 * np.float32(values[at]) + d3 * np.float32(values[at + pitch])
    for k in range(channels):
        near = a0 * scratch[k] + a1 * scratch[k + channels]
        scratch[k] = near + a2 * scratch[k + 2 * channels] + a3 * scratch[k + 3 * channels]


def read_bilinear(picture: np.ndarray, places: np.ndarray) -> np.ndarray:
    """(n, c) float32, of a picture (h, w) or (h, w, c) at places (n, 2): columns and rows, whole
    at the centres of texels. Beyond its sides the picture's border carries on."""
    picture = picture.reshape(*picture.shape[:2], -1)
    values = np.empty((len(places), picture.shape[2]), np.float32)
    _bilinear(picture, np.ascontiguousarray(places, np.float32), values)
    return values


@kernel
def _bilinear(picture: np.ndarray, places: np.ndarray, values: np.ndarray) -> None:
    height, width, channels = picture.shape
    for i in range(len(places)):
        x, y = min(max(places[i, 0], 0), width - 1), min(max(places[i, 1], 0), height - 1)
        left, top = int(x), int(y)
        right, bottom, across = min(left + 1, width - 1), min(top + 1, height - 1), x - left
        for c in range(channels):
            upper = (1 - across) * picture[top, left, c] + across * picture[top, right, c]
            lower = (1 - across) * picture[bottom, left, c] + across * picture[bottom, right, c]
            values[i, c] = upper + (y - top) * (lower - upper)
