"""One Gauss-Newton step on a canvas's log albedo and heights.

The hessian is blur' * cells' * sums * cells * blur + priors, where `cells` takes the heights at the
corners to each cell's height and slopes. It is applied in one sweep down the rows, each factor a
few rows behind the one before it, so that what passes between them stays in the processor's cache.
"""

from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from meshtex.numeric.compiled import as_int64, inlined, kernel
from meshtex.numeric.lanes import WIDTH, Lanes, load, put, where
from meshtex.numeric.runs import rows_of_runs
from meshtex.numeric.solvers import conjugate_gradients
from meshtex.reconstruct.detail.shading import AA, AH, AU, AV, HH, HU, HV, UU, UV, VV, A, H, U, V

_CG_TOLERANCE = 0.005
_REACH = np.array([1, 8, 23, 23, 8, 1], np.float32) / 64
_COARSE_GAIN = 0.5  # The coarser grids overlap, so each has less than its full say.
# Of a cubic B-spline of unit spacing: the integrals of its square, of its squared gradient and of
# its squared Laplacian.
_SPLINE_ENERGIES = (0.23, 0.64, 3.44)

# The planes of the ring of recent rows. Where there are two, the albedo's comes first.
_STATE, _SOFT, _PUSH, _SHARED, _COLUMN, _RISE, _FALL, _BEND, _ACROSS, _PLANES = (
    *(0, 2, 4, 6, 8),
    *(10, 12, 14, 15, 17),
)
_RING, _LAG = 8, 5


class Stiffness(NamedTuple):
    """The priors' weights. `planes` (3, h, w) are on the albedo's change to the right and down, and
    on the heights' Laplacian, and are 0 where those would reach over the border."""

    planes: np.ndarray
    height: float
    slope: float


def gauss_newton_step(
    state: np.ndarray,
    sums: np.ndarray,
    share: np.ndarray,
    bent: np.ndarray,
    stiffness: Stiffness,
    steps: int,
    levels: int = 2,
) -> np.ndarray:
    """The change in the `state` (2, h, w), after at most so many `steps` of conjugate gradients.

    The cells' normal equations `sums` must be 0 in the last row and column, and each cell's `share`
    of the blur within two of the border. `bent` (h, w) is the Laplacian of the surface that the
    heights stand on. Without coarser `levels`, relief tens of cells wide is found only in part.
    """
    across, down, bend = stiffness.planes
    on_level, on_slope = _felt(sums[HH]), _felt(sums[UU] + sums[VV])
    on_height = on_level / 4 + on_slope
    diagonal = np.stack([sums[AA], on_height]) * (1 - share * np.float32(0.7))
    diagonal[0] += across + down + np.float32(1e-6)
    diagonal[0, :, 1:] += across[:, :-1]
    diagonal[0, 1:] += down[:-1]
    diagonal[1] += (
        stiffness.height + 4 * stiffness.slope + 20 * cv2.dilate(bend, np.ones((3, 3), np.uint8))
    )
    width = state.shape[2]
    state, sums, share, planes, scale = map(
        rows_of_runs, (state, sums, share, stiffness.planes, 1 / diagonal)
    )
    system = sums, share, stiffness._replace(planes=planes)
    downhill, moved = np.empty((2, *state.shape), np.float32)

    def apply(change: np.ndarray) -> np.ndarray:
        _sweep(*system, change, False, moved)
        return moved

    _sweep(*system, -state, True, downhill)
    downhill[1, :, :width] -= cv2.Laplacian(bent * bend, -1, borderType=cv2.BORDER_CONSTANT)
    on_level, on_slope = rows_of_runs(on_level), rows_of_runs(on_slope)
    coarse = _CoarseHeights.of(on_level, on_slope, system[2], levels) if levels else None
    step = conjugate_gradients(apply, downhill, scale, steps, _CG_TOLERANCE, coarse)
    return step[..., :width]


def _felt(weight: np.ndarray) -> np.ndarray:
    """A weight of the cells, at every corner that they reach through the blur. If a heavy cell is
    missed beside light ones, its one large eigenvalue stalls the whole canvas."""
    return cv2.sepFilter2D(
        weight, -1, _REACH, _REACH, anchor=(3, 3), borderType=cv2.BORDER_CONSTANT
    )


@dataclass(frozen=True, eq=False)
class _CoarseHeights:
    """The diagonal preconditioner again on grids of halving size, as Bramble, Pasciak and Xu add
    them up. Without it a step spreads by one cell an iteration, and broad hollows stay shallow."""

    scales: list[np.ndarray]

    @classmethod
    def of(
        cls, on_level: np.ndarray, on_slope: np.ndarray, stiffness: Stiffness, levels: int
    ) -> "_CoarseHeights":
        planes = [
            on_level + stiffness.height,
            on_slope / 2 + stiffness.slope,
            stiffness.planes[2],
        ]
        scales = []
        for level in range(1, levels + 1):
            planes = [cv2.pyrDown(plane) for plane in planes]
            areas = np.multiply(_SPLINE_ENERGIES, (4**level, 1, 4.0**-level)).tolist()
            energy = areas[0] * planes[0] + areas[1] * planes[1] + areas[2] * planes[2]
            scale = np.zeros_like(energy)
            # Only away from the border is enlarging the transpose of reducing.
            scale[2:-2, 2:-2] = _COARSE_GAIN * 4**level / energy[2:-2, 2:-2]
            scales.append(scale)
        return cls(scales)

    def __call__(self, residual: np.ndarray, eased: np.ndarray) -> float:
        means = [residual[1]]
        for _ in self.scales:
            means.append(cv2.pyrDown(means[-1]))
        total, change = 0.0, np.zeros_like(means[-1])
        for level, scale in reversed(list(enumerate(self.scales, 1))):
            own = scale * means[level]
            total += 4**level * float(np.vdot(own, means[level]))
            change = cv2.pyrUp(change + own, dstsize=means[level - 1].shape[::-1])
        eased[1] += change
        return total


@inlined
def _at(ring: np.ndarray, plane: int, y: int, x: int) -> Lanes:
    return load(ring, (plane, y & (_RING - 1), x + WIDTH))


@inlined
def _set(ring: np.ndarray, plane: int, y: int, x: int, lanes: Lanes) -> None:
    put(ring, (plane, y & (_RING - 1), x + WIDTH), lanes)


@inlined
def _binomial(ring: np.ndarray, plane: int, y: int, x: int, down: int, across: int) -> Lanes:
    near = _at(ring, plane, y - down, x - across) + _at(ring, plane, y + down, x + across)
    far = _at(ring, plane, y - 2 * down, x - 2 * across) + _at(
        ring, plane, y + 2 * down, x + 2 * across
    )
    return 6 / 16 * _at(ring, plane, y, x) + 4 / 16 * near + 1 / 16 * far


@inlined
def _laplacian(ring: np.ndarray, plane: int, y: int, x: int) -> Lanes:
    sides = _at(ring, plane, y, x - 1) + _at(ring, plane, y, x + 1)
    return (
        sides + _at(ring, plane, y - 1, x) + _at(ring, plane, y + 1, x) - 4 * _at(ring, plane, y, x)
    )


@kernel
def _sweep(
    sums: np.ndarray,
    share: np.ndarray,
    stiffness: Stiffness,
    state: np.ndarray,
    with_gradient: bool,
    forces: np.ndarray,
) -> None:
    """The hessian times the `state`, or else the priors' part of that plus the photos' gradient.

    Rows beyond the last are read as the last, whose weights are 0.
    """
    rows, columns = share.shape
    ring, springs = np.zeros((_PLANES, _RING, columns + 2 * WIDTH), np.float32), stiffness.planes
    one, none, last = as_int64(1), as_int64(0), rows - 1
    for ahead in range(rows + _LAG):
        y = ahead - 2
        for c in range(2):
            for x in range(0, columns, WIDTH):
                _set(ring, _STATE + c, ahead, x, load(state, (c, min(ahead, last), x)))
                _set(ring, _COLUMN + c, none, x, _binomial(ring, _STATE + c, y, x, one, none))
            for x in range(0, columns if y >= 0 else 0, WIDTH):
                sharp, soft = (
                    _at(ring, _STATE + c, y, x),
                    _binomial(ring, _COLUMN + c, none, x, none, one),
                )
                _set(ring, _SOFT + c, y, x, sharp + load(share, (min(y, last), x)) * (soft - sharp))
        y, row = ahead - 3, min(ahead - 3, last)
        if y < 0:
            continue
        for x in range(0, columns, WIDTH):
            a, h, u, v = _cell_forces(ring, sums, y, row, x, with_gradient)
            # On the left and the right corners, of this row and the next.
            _set(ring, _PUSH, y, x, a)
            _set(ring, _RISE, y, x, h / 4 + (v - u) / 2)
            _set(ring, _RISE + 1, y, x, h / 4 + (v + u) / 2)
            _set(ring, _FALL, y, x, h / 4 - (v + u) / 2)
            _set(ring, _FALL + 1, y, x, h / 4 - (v - u) / 2)
            _set(ring, _BEND, y, x, load(springs, (2, row, x)) * _laplacian(ring, _STATE + 1, y, x))
        for x in range(0, columns, WIDTH):
            own = _at(ring, _RISE, y, x) + _at(ring, _RISE + 1, y, x - 1)
            pushed = own + _at(ring, _FALL, y - 1, x) + _at(ring, _FALL + 1, y - 1, x - 1)
            _set(ring, _PUSH + 1, y, x, pushed)
            _set(ring, _SHARED, y, x, load(share, (row, x)) * _at(ring, _PUSH, y, x))
            _set(ring, _SHARED + 1, y, x, load(share, (row, x)) * pushed)
        y = ahead - _LAG
        for c in range(2 if y >= 0 else 0):
            for x in range(0, columns, WIDTH):
                _set(ring, _COLUMN + c, none, x, _binomial(ring, _SHARED + c, y, x, one, none))
                change = _at(ring, _STATE + c, y, x) - _at(ring, _STATE + c, y, x + 1)
                _set(ring, _ACROSS + c, none, x, change * _spring(stiffness, c, none, y, x))
            for x in range(0, columns, WIDTH):
                own = _at(ring, _STATE + c, y, x)
                force = _at(ring, _PUSH + c, y, x) - _at(ring, _SHARED + c, y, x)
                force += _binomial(ring, _COLUMN + c, none, x, none, one)
                force += _at(ring, _ACROSS + c, none, x) - _at(ring, _ACROSS + c, none, x - 1)
                force += (own - _at(ring, _STATE + c, y + 1, x)) * _spring(stiffness, c, one, y, x)
                if y:
                    force += (own - _at(ring, _STATE + c, y - 1, x)) * _spring(
                        stiffness, c, one, y - 1, x
                    )
                if c:
                    force += stiffness.height * own + _laplacian(ring, _BEND, y, x)
                put(forces, (c, y, x), force)


@inlined
def _spring(stiffness: Stiffness, of_height: int, downwards: int, y: int, x: int) -> Lanes:
    """The heights have a spring wherever the albedo has one."""
    weight = load(stiffness.planes, (downwards, y, x))
    return where(weight, stiffness.slope, 0) if of_height else weight


@inlined
def _cell_forces(
    ring: np.ndarray, sums: np.ndarray, y: int, row: int, x: int, with_gradient: bool
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """On each cell's albedo, height and two slopes."""
    if with_gradient:
        first = load(sums, (A, row, x)), load(sums, (H, row, x))
        return (*first, load(sums, (U, row, x)), load(sums, (V, row, x)))
    top_left, top_right = _at(ring, _SOFT + 1, y, x), _at(ring, _SOFT + 1, y, x + 1)
    left, right = _at(ring, _SOFT + 1, y + 1, x), _at(ring, _SOFT + 1, y + 1, x + 1)
    a, h = _at(ring, _SOFT, y, x), (top_left + top_right + left + right) / 4
    u, v = (top_right - top_left + right - left) / 2, (top_left + top_right - left - right) / 2
    ah, au, av = load(sums, (AH, row, x)), load(sums, (AU, row, x)), load(sums, (AV, row, x))
    hu, hv, uv = load(sums, (HU, row, x)), load(sums, (HV, row, x)), load(sums, (UV, row, x))
    return (
        load(sums, (AA, row, x)) * a + ah * h + au * u + av * v,
        ah * a + load(sums, (HH, row, x)) * h + hu * u + hv * v,
        au * a + hu * h + load(sums, (UU, row, x)) * u + uv * v,
        av * a + hv * h + uv * u + load(sums, (VV, row, x)) * v,
    )
