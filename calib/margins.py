"""The black margins that undistortion leaves around a photo."""

import cv2
import numpy as np

from calib.colour import white

_BLACK = 10 / 255  # JPEG leaves ripples in a margin, most of them below this.
_PURE = 3 / 255  # The mean of a margin. Dark things in a photo have more.
_RIPPLE = np.ones((5, 5), np.uint8)
_MIXED = np.ones((3, 3), np.uint8)
_DEEPEST = 0.3  # Of the photo, from one side.
_SAMPLES, _TRIALS = 128, 300
_ON_CURVE_PX, _ON_CURVE = 1.5, 0.002  # The second is of the side's length, and adds to the first.
_LEAST_ON_CURVE, _MOST_BEYOND_CURVE = 0.55, 0.05


def outside_margins(srgb: np.ndarray) -> np.ndarray | None:
    """(h, w) uint8: 0 in a margin and 255 elsewhere. None where there is no margin.

    A margin is the black between a side of the photo and a gentle curve along all of that side.
    So neither a shadow nor the backdrop around an object is one.
    """
    edge = np.concatenate([srgb[0], srgb[-1], srgb[:, 0], srgb[:, -1]])
    if not (edge.max(axis=1) <= _PURE * white(srgb)).any():
        return None
    lit = cv2.bitwise_not(cv2.inRange(srgb, np.zeros(3), np.full(3, _BLACK * white(srgb))))
    lit = cv2.morphologyEx(lit, cv2.MORPH_OPEN, _RIPPLE)
    margin = _left_and_right(lit) | cv2.transpose(_left_and_right(cv2.transpose(lit)))
    if not margin.any() or max(cv2.mean(srgb, margin)) > _PURE * white(srgb):
        return None
    return cv2.bitwise_not(cv2.dilate(margin * np.uint8(255), _MIXED))


def _left_and_right(lit: np.ndarray) -> np.ndarray:
    margin, steps = np.zeros_like(lit), np.arange(int(_DEEPEST * lit.shape[1]) + 1)
    sides = lit[:, : len(steps)], cv2.flip(lit[:, -len(steps) :], 1)
    for side, marked in zip(sides, (margin, margin[:, ::-1]), strict=True):
        near = side > 0
        runs = np.where(near.any(axis=1), near.argmax(axis=1), len(steps))
        if (depths := _margin_depths(runs, len(steps))).any():
            marked[:, : len(steps)] |= steps < depths[:, None]
    return margin


def _margin_depths(runs: np.ndarray, deepest: int) -> np.ndarray:
    """How much of each row's run of black is margin, by the parabola that most of them end on."""
    tolerance = _ON_CURVE_PX + _ON_CURVE * len(runs)
    powers = np.vander(np.linspace(-1, 1, len(runs)), 3)
    rows = np.linspace(0, len(runs) - 1, _SAMPLES).astype(int)
    ends = rows[(runs[rows] > 0) & (runs[rows] < deepest)]
    if len(ends) < 3 or (runs[rows] < deepest).mean() <= _LEAST_ON_CURVE:
        return np.zeros_like(runs)
    triples = np.random.default_rng(0).choice(ends, (_TRIALS, 3))
    triples = triples[(triples != np.roll(triples, 1, axis=1)).all(axis=1)]
    parabolas = np.linalg.solve(powers[triples], runs[triples][..., None])[..., 0]
    curves = np.maximum(parabolas @ powers[rows].T, 0)
    is_on = (np.abs(runs[rows] - curves) < tolerance) & (runs[rows] < deepest)
    is_margin = (
        (curves.max(axis=1) < deepest)
        & (is_on.mean(axis=1) > _LEAST_ON_CURVE)
        & ((runs[rows] < 0.8 * curves - tolerance).mean(axis=1) < _MOST_BEYOND_CURVE)
    )
    if not is_margin.any():
        return np.zeros_like(runs)
    curve = powers @ parabolas[((is_on & (runs[rows] > 0)).sum(axis=1) * is_margin).argmax()]
    # A strong lens's curve is no exact parabola.
    return np.minimum(runs, 1.3 * curve + 3 * tolerance)
