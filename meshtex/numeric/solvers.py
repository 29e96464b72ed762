"""Solving symmetric, positive definite systems that are given as functions, in float32."""

import math
from collections.abc import Callable

import cv2
import numpy as np

from meshtex.numeric.compiled import kernel

Operator = Callable[[np.ndarray], np.ndarray]


def conjugate_gradients(
    apply: Operator,
    target: np.ndarray,
    scale: np.ndarray,
    most_steps: int,
    tolerance: float,
    coarse: Callable[[np.ndarray, np.ndarray], float] | None = None,
) -> np.ndarray:
    """With the diagonal preconditioner `scale`. SciPy's works in float64, at half the speed.

    `coarse` is a further part of the preconditioner. It adds its product with the first array to
    the second, and returns the dot product of what it added with the first.
    """
    residual, (solution, heading, eased) = target.copy(), np.zeros((3, *target.shape), np.float32)
    flat = [values.reshape(-1) for values in (solution, residual, heading, eased, scale)]
    moved, length, last, first = flat[2], 0.0, math.inf, 0.0
    for step in range(most_steps + 1):
        size = _advance(flat[0], flat[1], flat[2], flat[3], flat[4], moved, length)
        if step == most_steps:
            break
        size += coarse(residual, eased) if coarse else 0.0
        first = first or size
        if not size > tolerance**2 * first:
            break
        cv2.scaleAdd(flat[2][None], size / last, flat[3][None], flat[2][None])
        moved = apply(heading).reshape(-1)
        curvature = _dot(flat[2], moved)
        if not curvature > 0:  # What is left is too small for float32.
            break
        length, last = size / curvature, size
    return solution


@kernel
def _dot(first: np.ndarray, second: np.ndarray) -> float:
    total = np.float32(0)
    for i in range(len(first)):
        total += first[i] * second[i]
    return float(total)


@kernel
def _advance(
    solution: np.ndarray,
    residual: np.ndarray,
    heading: np.ndarray,
    eased: np.ndarray,
    scale: np.ndarray,
    moved: np.ndarray,
    length: float,
) -> float:
    step, size = np.float32(length), np.float32(0)
    for i in range(len(solution)):
        solution[i] += step * heading[i]
    for i in range(len(solution)):
        left = residual[i] - step * moved[i]
        residual[i], eased[i] = left, scale[i] * left
        size += scale[i] * left * left
    return float(size)
