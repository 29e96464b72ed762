"""Converting between float32 and float16. NumPy gives the same values, but one at a time."""

import numpy as np

from meshtex.numeric.compiled import kernel

_U = np.uint32


def to_halves(values: np.ndarray) -> np.ndarray:
    halves = np.empty(values.shape, np.float16)
    _narrow(np.ascontiguousarray(values, np.float32).reshape(-1), halves.reshape(-1).view("u2"))
    return halves


def to_singles(values: np.ndarray) -> np.ndarray:
    if values.dtype != np.float16:
        return np.asarray(values, np.float32)
    singles = np.empty(values.shape, np.float32)
    _widen(np.ascontiguousarray(values).reshape(-1).view("u2"), singles.reshape(-1))
    return singles


@kernel
def _narrow(singles: np.ndarray, halves: np.ndarray) -> None:
    for i in range(len(singles)):
        size, bits = abs(singles[i]), np.float32(singles[i]).view(_U)
        unsigned = _U(bits & 0x7FFFFFFF)
        normal = _U(_U(unsigned - (112 << 23) + 0xFFF + (unsigned >> 13 & 1)) >> 13)
        tiny = _U(np.float32(size + np.float32(0.5)).view(_U) - (126 << 23))
        half = tiny if size < 2.0**-14 else min(normal, _U(0x7C00))
        halves[i] = (0x7E00 if unsigned > 0x7F800000 else half) | (bits >> 16 & 0x8000)


@kernel
def _widen(halves: np.ndarray, singles: np.ndarray) -> None:
    for i in range(len(halves)):
        unsigned = _U(halves[i] & 0x7FFF)
        normal = _U((unsigned << 13) + ((224 if unsigned >= 0x7C00 else 112) << 23))
        tiny = np.float32(np.float32(unsigned) * np.float32(2.0**-24)).view(_U)
        bits = _U((tiny if unsigned < 0x400 else normal) | (_U(halves[i] & 0x8000) << 16))
        singles[i] = bits.view(np.float32)
