"""Lens distortion, in coordinates from the principal point in units of the focal length."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

Plane = tuple[np.ndarray, np.ndarray]
"""The x (right) and y (down) of some points."""

WIDEST_RADIUS = 60.0  # The tangent of 89 degrees.
_TABLE_STEPS = 4096
_NEWTON_STEPS = 4  # A fixed number, so that a point's result does not depend on its batch.
_NUDGE = 1e-7


@dataclass(frozen=True)
class Distortion:
    """The Brown-Conrady family, which holds the polynomial models of every format that we read."""

    radial: tuple[float, ...] = ()
    """Multiply by 1 + k[0] r^2 + k[1] r^4 + ..."""
    divisor: tuple[float, ...] = ()
    """Divide by a polynomial of the same form."""
    tangential: tuple[float, ...] = (0.0, 0.0)
    """p1 and p2, as OpenCV orders them."""
    tangential_gain: tuple[float, ...] = ()
    """A polynomial of the same form that multiplies the tangential shift (Metashape's p3, p4)."""
    prism: tuple[float, ...] = (0.0, 0.0, 0.0, 0.0)
    """Add s[0] r^2 + s[1] r^4 to x, and s[2] r^2 + s[3] r^4 to y."""
    shifts_after_radial: bool = False
    """Tangential and prism shifts are taken at the radially distorted point."""
    backwards: bool = False
    """The formula leads from the photo to the ideal point, not the other way."""

    @property
    def is_none(self) -> bool:
        return not (any(self.radial) or any(self.divisor) or self._has_shifts)

    @property
    def is_plain(self) -> bool:
        """Whether `radial` and `tangential` are all there is to it."""
        others = (*self.divisor, *self.tangential_gain, *self.prism)
        return not (any(others) or self.shifts_after_radial or self.backwards)

    @property
    def monotonic_radius(self) -> float:
        """Of the ideal points that `apply` takes as they are."""
        radii, mapped = _monotonic_table(self)
        return float((mapped if self.backwards else radii)[-1])

    @property
    def _has_shifts(self) -> bool:
        return any(self.tangential) or any(self.prism)

    def apply(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Ideal to distorted points, and whether each lies where the model is monotonic.

        Beyond that range a polynomial folds back, and would put points from far outside the
        view in the middle of the photo. Such points are held at the range's edge.
        """
        if self.is_none:
            return x, y, np.ones(x.shape, bool)
        x, y, inside = _held_within(x, y, self.monotonic_radius)
        return *(self._solve(x, y) if self.backwards else self._formula(x, y)), inside

    def remove(self, x: np.ndarray, y: np.ndarray) -> Plane:
        """Distorted to ideal points."""
        if self.is_none:
            return x, y
        radii, mapped = _monotonic_table(self)
        x, y, _ = _held_within(x, y, (radii if self.backwards else mapped)[-1])
        return self._formula(x, y) if self.backwards else self._solve(x, y)

    def radial_gain(self, radius_squared: np.ndarray) -> np.ndarray:
        gain = _polynomial(self.radial, radius_squared)
        return gain / _polynomial(self.divisor, radius_squared) if any(self.divisor) else gain

    def _formula(self, x: np.ndarray, y: np.ndarray) -> Plane:
        gain = self.radial_gain(x * x + y * y)
        bent_x, bent_y = x * gain, y * gain
        if not self._has_shifts:
            return bent_x, bent_y
        shift_x, shift_y = self._shifts(*((bent_x, bent_y) if self.shifts_after_radial else (x, y)))
        return bent_x + shift_x, bent_y + shift_y

    def _shifts(self, x: np.ndarray, y: np.ndarray) -> Plane:
        r2 = x * x + y * y
        p1, p2 = self.tangential
        shift_x = 2 * p1 * x * y + p2 * (r2 + 2 * x * x)
        shift_y = 2 * p2 * x * y + p1 * (r2 + 2 * y * y)
        if any(self.tangential_gain):
            gain = _polynomial(self.tangential_gain, r2)
            shift_x, shift_y = shift_x * gain, shift_y * gain
        if any(self.prism):
            shift_x += r2 * (self.prism[0] + self.prism[1] * r2)
            shift_y += r2 * (self.prism[2] + self.prism[3] * r2)
        return shift_x, shift_y

    def _solve(self, goal_x: np.ndarray, goal_y: np.ndarray) -> Plane:
        """Invert `_formula`: its radial part from a table, the rest by Newton's method."""
        radii, mapped = _monotonic_table(self)
        goal = np.maximum(np.sqrt(goal_x * goal_x + goal_y * goal_y), 1e-12)
        shrink = np.interp(goal, mapped, radii) / goal
        x, y = goal_x * shrink, goal_y * shrink
        for _ in range(_NEWTON_STEPS if self._has_shifts else 0):
            x, y, _inside = _held_within(*self._newton_step(x, y, goal_x, goal_y), radii[-1])
        return x, y

    def _newton_step(
        self, x: np.ndarray, y: np.ndarray, goal_x: np.ndarray, goal_y: np.ndarray
    ) -> Plane:
        u, v = self._formula(x, y)
        u_right, v_right = self._formula(x + _NUDGE, y)
        u_down, v_down = self._formula(x, y + _NUDGE)
        u_x, v_x, u_y, v_y = u_right - u, v_right - v, u_down - u, v_down - v
        determinant = (u_x * v_y - u_y * v_x) / _NUDGE
        determinant[determinant < 1e-4 * _NUDGE] = np.inf  # At the fold, stay put.
        miss_u, miss_v = goal_x - u, goal_y - v
        return (
            x + (v_y * miss_u - u_y * miss_v) / determinant,
            y + (u_x * miss_v - v_x * miss_u) / determinant,
        )


def _polynomial(coefficients: tuple[float, ...], radius_squared: np.ndarray) -> np.ndarray:
    total = np.zeros_like(radius_squared)
    for coefficient in reversed(coefficients):
        total += coefficient
        total *= radius_squared
    return total + 1


def _held_within(
    x: np.ndarray, y: np.ndarray, limit: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    radius_squared = x * x + y * y
    inside = radius_squared <= limit * limit
    if inside.all():
        return x, y, inside
    shrink = np.where(inside, 1, limit / np.sqrt(np.maximum(radius_squared, limit * limit)))
    return x * shrink, y * shrink, inside


@lru_cache(maxsize=256)
def _monotonic_table(distortion: Distortion) -> Plane:
    """Radii, and what the radial formula makes of them, as far as it keeps rising."""
    angles = np.linspace(0, np.arctan(WIDEST_RADIUS), _TABLE_STEPS)
    radii = np.tan(angles)
    with np.errstate(all="ignore"):
        mapped = radii * distortion.radial_gain(radii * radii)
        rising = (np.diff(mapped) > 0) & np.isfinite(mapped[1:])
    count = len(radii) if rising.all() else max(int(np.argmin(rising)), 2)
    return radii[:count], mapped[:count]
