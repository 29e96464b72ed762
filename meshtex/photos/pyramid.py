"""A photo at halving sizes in one flat array, and filtered reads from it.

A pixel is four integers of the photo's own 8 or 16 bits: sRGB, and how far it may be trusted.
"""

import math
from functools import cache

import cv2
import numpy as np

from calib.colour import linear_to_srgb, srgb_to_linear, white
from meshtex.numeric.compiled import inlined, kernel
from meshtex.numeric.interpolation import Taps, bspline_weights, cubic_weights
from meshtex.numeric.lanes import Lanes, any_positive, broadcast, gather, greatest, where
from meshtex.numeric.runs import exp2, log2
from meshtex.numeric.vec3 import dot, smoothstep

LINEAR_OF_BYTE = srgb_to_linear(np.arange(256) / 255).astype(np.float32)

_WHITE_WORDS = {1: 1 << 14, 2: 1 << 20}  # By a value's bytes: linear light needs more bits.
_SMALLEST_SIDE = 8
_BORDER = 2  # Repeated pixels around each level, so that a read needs no tests.
# Within 0.006 of the sRGB curve, and 2% of any but the darkest values: enough to compare photos.
_QUARTIC = (0.04992, 0.4426, 0.74785, -0.24604)
_LUMA = (0.299, 0.587, 0.114)  # The one mixture of colours that a JPEG keeps for every pixel.

_STEPS_IN_LEVEL = 16  # Reads are rounded so finely. The published method's choices depend on it.

Pixel = tuple[Lanes, Lanes, Lanes, Lanes]


def level_table(width: int, height: int) -> np.ndarray:
    """The first pixel, width and height (levels, 3) of each level, less its border."""
    levels, start = [], 0
    while True:
        levels.append((start, width, height))
        if min(width, height) <= _SMALLEST_SIDE:
            return np.array(levels, np.int64)
        start += (width + 2 * _BORDER) * (height + 2 * _BORDER)
        width, height = (width + 1) // 2, (height + 1) // 2


def build_pyramid(pixels: np.ndarray) -> np.ndarray:
    """The values of all levels of pixels (h, w, 4), averaged in linear light as a camera would."""
    table = level_table(pixels.shape[1], pixels.shape[0]).tolist()
    sizes = [(height + 2 * _BORDER, width + 2 * _BORDER, 4) for _, width, height in table]
    pyramid = np.empty(sum(map(math.prod, sizes)), pixels.dtype)
    for (start, width, height), size in zip(table, sizes, strict=True):
        framed = pyramid[4 * start :][: math.prod(size)].reshape(size)
        cv2.copyMakeBorder(pixels, _BORDER, _BORDER, _BORDER, _BORDER, cv2.BORDER_REPLICATE, framed)
        pixels = np.empty(((height + 1) // 2, (width + 1) // 2, 4), pixels.dtype)
        _halve(framed, *_linear_words(pixels.dtype), pixels)
    return pyramid


@cache
def _linear_words(dtype: np.dtype) -> tuple[np.ndarray, np.ndarray]:
    """Tables from values to integers of linear light, and back."""
    top, white = np.iinfo(dtype).max, _WHITE_WORDS[dtype.itemsize]
    words = np.rint(srgb_to_linear(np.arange(top + 1) / top).astype(np.float32) * white)
    values = linear_to_srgb(np.arange(white + 1) / white).clip(0, 1) * top + 0.5
    return words.astype(np.uint32), values.astype(dtype)


def level_picture(pyramid: np.ndarray, levels: np.ndarray, level: int) -> np.ndarray:
    """One level's pixels (h, w, 4), as bytes."""
    start, width, height = levels[level].tolist()
    size = (height + 2 * _BORDER, width + 2 * _BORDER, 4)
    framed = pyramid[4 * start :][: math.prod(size)].reshape(size)
    return cv2.convertScaleAbs(
        framed[_BORDER:-_BORDER, _BORDER:-_BORDER], alpha=255 / white(pyramid)
    )


@kernel
def _halve(framed: np.ndarray, words: np.ndarray, bytes_: np.ndarray, half: np.ndarray) -> None:
    for y in range(half.shape[0]):
        upper, lower = framed[2 * y + _BORDER], framed[2 * y + _BORDER + 1]
        for x in range(half.shape[1]):
            left, right = np.uint64(2 * x + _BORDER), np.uint64(2 * x + _BORDER + 1)
            for c in range(3):
                total = words[upper[left, c]] + words[upper[right, c]]
                half[y, x, c] = bytes_[
                    (total + words[lower[left, c]] + words[lower[right, c]]) >> 2
                ]
            half[y, x, 3] = (
                upper[left, 3] + upper[right, 3] + lower[left, 3] + lower[right, 3]
            ) >> 2


@inlined
def read_pyramid(
    pyramid: np.ndarray, levels: np.ndarray, x: Lanes, y: Lanes, width_px: Lanes, wanted: Lanes
) -> Pixel:
    """Mean linear RGB and confidence over about `width_px` at (x, y), where `wanted` is above 0."""
    place = broadcast(0)
    if any_positive(width_px - 1.5):
        place = where(width_px - 1.5, min(log2(width_px), len(levels) - 1), 0)
        # A short and late change of level keeps most reads sharp, and to one level.
        place = math.floor(place) + smoothstep((place - math.floor(place) - 0.6) / 0.4)
    red = green = blue = confidence = broadcast(0)
    finest = int(-greatest(where(wanted, -place, -len(levels))))
    for level in range(finest, math.ceil(greatest(where(wanted, place, 0))) + 1):
        start, pitch, left, top, column, line = _window(levels, level, x, y)
        across, down = cubic_weights(column), cubic_weights(line)
        share = max(1 - abs(place - level), 0) / np.iinfo(pyramid.dtype).max
        for j in range(4):
            v, weight = gather(pyramid, start + j * pitch, top, pitch, left, 16), share * down[j]
            red += weight * _filtered(across, (v[0], v[4], v[8], v[12]))
            green += weight * _filtered(across, (v[1], v[5], v[9], v[13]))
            blue += weight * _filtered(across, (v[2], v[6], v[10], v[14]))
            confidence += weight * _filtered(across, (v[3], v[7], v[11], v[15]))
    steps = _STEPS_IN_LEVEL * np.iinfo(pyramid.dtype).max
    usable = min(max(confidence, 0), 1)
    return _linear(red, steps), _linear(green, steps), _linear(blue, steps), usable


@inlined
def read_grey_gradient(
    pyramid: np.ndarray, levels: np.ndarray, level: int, x: Lanes, y: Lanes
) -> Pixel:
    """Linear grey, its gradient across and down per pixel, and confidence, on a cubic B-spline.

    That blurs a little, and so leaves less aliasing to be mistaken for parallax.
    """
    start, pitch, left, top, column, line = _window(levels, level, x, y)
    (across, rise), (down, fall) = bspline_weights(column), bspline_weights(line)
    grey = by_x = by_y = confidence = broadcast(0)
    step, shrink = 1 / np.iinfo(pyramid.dtype).max, 1 / (1 << level)
    for j in range(4):
        v = gather(pyramid, start + j * pitch, top, pitch, left, 16)
        greys = (
            _grey(v[0:3], step),
            _grey(v[4:7], step),
            _grey(v[8:11], step),
            _grey(v[12:15], step),
        )
        mean = _filtered(across, greys)
        grey, by_y = grey + down[j] * mean, by_y + fall[j] * mean
        by_x += down[j] * _filtered(rise, greys)
        confidence += where(column - 0.5, v[11], v[7]) * (abs(line + (1.0001 - j)) < 0.5)
    return grey, by_x * shrink, by_y * shrink, confidence * step


@inlined
def read_luma_and_warmth(
    pyramid: np.ndarray, levels: np.ndarray, level: int, x: Lanes, y: Lanes
) -> tuple[Lanes, Lanes]:
    """Luma, and red less blue, as they are encoded with a white of 1. A quick, bilinear read."""
    start, pitch, left, top, column, line = _window(levels, level, x, y)
    luma = warmth = broadcast(0)
    for j, down in ((1, 1 - line), (2, line)):
        v = gather(pyramid, start + j * pitch, top, pitch, left, 16)
        first, second = down * (1 - column), down * column
        luma += first * dot(v[4:7], _LUMA) + second * dot(v[8:11], _LUMA)
        warmth += first * (v[4] - v[6]) + second * (v[8] - v[10])
    step = 1 / np.iinfo(pyramid.dtype).max
    return luma * step, warmth * step


@inlined
def _window(
    levels: np.ndarray, level: int, x: Lanes, y: Lanes
) -> tuple[int, int, Lanes, Lanes, Lanes, Lanes]:
    """The 4x4 pixels around (x, y) as `gather` takes them, and the place among the middle four."""
    width, height, shrink = levels[level, 1], levels[level, 2], 1 / (1 << level)
    column = min(max(x * shrink, 0), width) + (_BORDER - 1.5)
    line = min(max(y * shrink, 0), height) + (_BORDER - 1.5)
    left, top = math.floor(column), math.floor(line)
    return 4 * levels[level, 0], 4 * (width + 2 * _BORDER), 4 * left, top, column - left, line - top


@inlined
def _filtered(weights: Taps, values: Taps) -> Lanes:
    near = weights[0] * values[0] + weights[1] * values[1]
    return near + weights[2] * values[2] + weights[3] * values[3]


@inlined
def _linear(value: Lanes, steps: int) -> Lanes:
    srgb = math.floor(value * steps + 0.5) / steps
    curve = exp2(2.4 * log2((max(srgb, 0) + 0.055) / 1.055))
    return where(srgb - 0.04045, curve, max(srgb, 0) / 12.92)


@inlined
def _grey(rgb: tuple[Lanes, ...], step: float) -> Lanes:
    srgb = rgb[0] * (_LUMA[0] * step) + rgb[1] * (_LUMA[1] * step) + rgb[2] * (_LUMA[2] * step)
    return srgb * (_QUARTIC[0] + srgb * (_QUARTIC[1] + srgb * (_QUARTIC[2] + srgb * _QUARTIC[3])))
