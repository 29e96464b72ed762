"""Blurs and smooth steps on arrays."""

from collections.abc import Sequence

import cv2
import numpy as np


def blurred(values: np.ndarray, sigma: float) -> np.ndarray:
    return cv2.GaussianBlur(values, (0, 0), sigma, borderType=cv2.BORDER_REFLECT)


def weighted_blur(values: np.ndarray, weights: np.ndarray, sigma: float) -> np.ndarray:
    """The local mean of values (h, w) or (h, w, c) by weights (h, w); 0 where none is near."""
    total = np.maximum(blurred(weights, sigma), np.float32(1e-12))
    if values.ndim == 3:
        weights, total = weights[..., None], total[..., None]
    return blurred(values * weights, sigma).reshape(values.shape) / total


def broad_blur(planes: Sequence[np.ndarray], weights: np.ndarray, sigma: float) -> np.ndarray:
    """`weighted_blur` of planes (h, w), as (c, h, w). A wide one is done at a smaller size."""
    height, width = weights.shape
    shrink = max(int(sigma / 2), 1)
    border = 0, -height % shrink, 0, -width % shrink, cv2.BORDER_REFLECT
    size = width + border[3], height + border[1]

    def reduced(plane: np.ndarray) -> np.ndarray:
        whole, small = cv2.copyMakeBorder(plane, *border), (size[0] // shrink, size[1] // shrink)
        return blurred(cv2.resize(whole, small, interpolation=cv2.INTER_AREA), sigma / shrink)

    total = np.maximum(reduced(weights), np.float32(1e-12))
    return np.array(
        [cv2.resize(reduced(x * weights) / total, size)[:height, :width] for x in planes]
    )


def pull_push(values: np.ndarray, weights: np.ndarray, levels: int = 5) -> np.ndarray:
    """Values (h, w) or (c, h, w) where their weights (h, w) are 1 or more, and elsewhere led over
    to those around them, from up to 2 ** `levels` cells away."""
    if weights.min() >= 1:
        return values
    weights = np.minimum(weights, 1)
    weighted, rest = (weights * values).reshape(-1, *weights.shape), 1 - weights
    if not levels or min(weights.shape) < 3:
        weighted += rest * weighted.sum((1, 2), keepdims=True) / (weights.sum() + 1e-20)
        return weighted.reshape(values.shape)
    total = cv2.pyrDown(weights)
    means = np.array([cv2.pyrDown(plane) for plane in weighted]) / (total + 1e-20)
    for plane, around in zip(weighted, pull_push(means, 4 * total, levels - 1), strict=True):
        plane += rest * cv2.pyrUp(around, dstsize=weights.shape[::-1])
    return weighted.reshape(values.shape)


def smoothstep(values: np.ndarray, low: float = 0.0, high: float = 1.0) -> np.ndarray:
    """Smoothly from 0 at `low` to 1 at `high`, and constant beyond them."""
    values = np.clip(values if (low, high) == (0, 1) else (values - low) / (high - low), 0, 1)
    return values * values * (3 - 2 * values)
