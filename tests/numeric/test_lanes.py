import numpy as np
import pytest

from meshtex.numeric.compiled import kernel
from meshtex.numeric.halves import to_halves, to_singles
from meshtex.numeric.lanes import WIDTH, gather, greatest, load, put, sum_of, take, where
from meshtex.numeric.runs import exp2, log2


@kernel
def _arithmetic(values, indices, results):
    x = load(values, 0)
    chosen = where(x > 1, 2 - x, max(-x, -0.5)) / abs(x)
    for row, lanes in enumerate((chosen, log2(abs(x)), exp2(x), take(values, indices, 0))):
        put(results, row, lanes)
    put(results, 4, sum_of(x) * greatest(x))


@kernel
def _gathered(table, places, results):
    for k, lanes in enumerate(gather(table, 3, load(places, 0), 40, load(places, 1), 16)):
        put(results, k, lanes)


def test_lanes_compute_as_numpy_does():
    x = np.float32([-30.2, -1, 1e-12, 0.3, 0.71, 1.42, 7.5, 19])
    indices, results = np.int32([[7, 0, 3, 3, 1, 2, 6, 5]]), np.empty((5, WIDTH), np.float32)
    _arithmetic(x, indices, results)
    chosen = np.where(x > 1, 2 - x, np.maximum(-x, -0.5)) / abs(x)
    expected = chosen, np.log2(abs(x)), np.exp2(x), x[indices[0]], np.full(8, x.sum() * x.max())
    np.testing.assert_allclose(results, expected, rtol=1e-5)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_each_lane_gathers_its_own_values(dtype):
    random = np.random.default_rng(0)
    table = random.integers(np.iinfo(dtype).max, size=999, dtype=dtype, endpoint=True)
    (row, column), results = random.integers(20, size=(2, WIDTH)), np.empty((16, WIDTH), "f4")
    _gathered(table, np.float32([row, column]), results)
    assert (results == table[3 + 40 * row + column + np.arange(16)[:, None]]).all()


def test_half_floats_are_those_of_numpy():
    halves = np.arange(1 << 16, dtype=np.uint16).view(np.float16)
    singles = np.random.default_rng(0).integers(1 << 32, size=10**5, dtype=np.uint32).view("f4")
    ties = (halves[:0x7BFF].astype(np.float32) + halves[1:0x7C00]) / 2
    with np.errstate(all="ignore"):
        np.testing.assert_array_equal(to_singles(halves), halves.astype(np.float32))
        for values in (singles, ties):
            np.testing.assert_array_equal(to_halves(values), values.astype(np.float16))
