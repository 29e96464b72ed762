"""Points as kernels take them in `Lanes`: in runs of `WIDTH`, with a plane for each quantity.

The functions of `vec3` that have no branch serve vectors of `Lanes` too.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from meshtex.numeric.compiled import inlined
from meshtex.numeric.lanes import WIDTH, Lanes, exponent, load, power_of_two, put
from meshtex.numeric.vec3 import Vector, dot, scaled

_LN2 = math.log(2)


def whole_runs(count: int) -> int:
    return -(-count // WIDTH) * WIDTH


def in_runs(planes: np.ndarray) -> np.ndarray:
    """Planes (c, ...) as float32 (c, n), with zeros to fill the last run."""
    planes = planes.reshape(len(planes), -1)
    count = planes.shape[1]
    if count % WIDTH == 0:
        return np.ascontiguousarray(planes, np.float32)
    filled = np.empty((len(planes), whole_runs(count)), np.float32)
    filled[:, :count], filled[:, count:] = planes, 0
    return filled


def rows_of_runs(planes: np.ndarray) -> np.ndarray:
    """Contiguous, with zeros to fill the last run of each row."""
    lacking = whole_runs(planes.shape[-1]) - planes.shape[-1]
    if not lacking:
        return np.ascontiguousarray(planes)
    return np.pad(planes, [(0, 0)] * (planes.ndim - 1) + [(0, lacking)])


def as_grid(planes: np.ndarray, size: tuple[int, ...]) -> np.ndarray:
    """The reverse of `in_runs`."""
    return np.ascontiguousarray(planes[:, : math.prod(size)]).reshape(len(planes), *size)


@dataclass(frozen=True, eq=False)
class OrientedPoints:
    """`count` points in runs. Their `position` (3, n) is from an `origin` near enough for float32.
    Where the `normal` (3, n) is 0 there is no point."""

    origin: np.ndarray
    position: np.ndarray
    normal: np.ndarray
    count: int

    @classmethod
    def of(cls, points: np.ndarray, normals: np.ndarray) -> "OrientedPoints":
        """From rows (count, 3)."""
        origin = np.array(points[0] if len(points) else np.zeros(3), np.float64)
        position, normal = np.zeros((2, 3, whole_runs(len(points))), np.float32)
        np.subtract(points.T, origin[:, None], out=position[:, : len(points)])
        normal[:, : len(points)] = np.atleast_2d(normals).T
        return cls(origin, position, normal, len(points))

    @property
    def runs(self) -> int:
        return self.position.shape[1] // WIDTH


@inlined
def load_vector(planes: np.ndarray, plane: int, at: int) -> Vector:
    return load(planes, (plane, at)), load(planes, (plane + 1, at)), load(planes, (plane + 2, at))


@inlined
def put_vector(planes: np.ndarray, plane: int, at: int, vector: Vector) -> None:
    put(planes, (plane, at), vector[0])
    put(planes, (plane + 1, at), vector[1])
    put(planes, (plane + 2, at), vector[2])


@inlined
def add_to(array: np.ndarray, index: Any, lanes: Lanes) -> None:
    put(array, index, load(array, index) + lanes)


@inlined
def square(lanes: Lanes) -> Lanes:
    return lanes * lanes


@inlined
def mean(vector: Vector) -> Lanes:
    return (vector[0] + vector[1] + vector[2]) * (1 / 3)


@inlined
def length(vector: Vector) -> Lanes:
    return math.sqrt(dot(vector, vector))


@inlined
def normalised(vector: Vector) -> Vector:
    return scaled(vector, 1 / math.sqrt(dot(vector, vector) + 1e-36))


@inlined
def log2(lanes: Lanes) -> Lanes:
    """To 7 digits, of positive numbers."""
    whole = exponent(lanes * math.sqrt(2))
    near_one = lanes * power_of_two(-whole)
    t = (near_one - 1) / (near_one + 1)
    t2 = t * t
    return whole + 2 / _LN2 * t * (1 + t2 * (1 / 3 + t2 * (1 / 5 + t2 * (1 / 7))))


@inlined
def exp2(lanes: Lanes) -> Lanes:
    """To 5 digits, from -126 to 126."""
    whole: Lanes = math.floor(lanes + 0.5)
    t = (lanes - whole) * _LN2
    series = 1 + t * (1 + t * (1 / 2 + t * (1 / 6 + t * (1 / 24 + t * (1 / 120)))))
    return power_of_two(whole) * series
