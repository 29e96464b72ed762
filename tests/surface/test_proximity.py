import numpy as np
import pytest

from calib.vectors import unit
from meshtex.numeric.lanes import WIDTH
from meshtex.numeric.runs import OrientedPoints
from meshtex.surface.proximity import OPPOSED, PointGrid


@pytest.mark.parametrize("radius", [0.08, 0.9], ids=["scattered", "crowded"])
def test_neighbours_are_those_that_trying_every_point_finds(radius):
    random, far = np.random.default_rng(0), 1e7
    normals, facing = unit(random.normal(size=(3000, 3))), unit(random.normal(size=(101, 3)))
    points, queries = far + normals, far + facing
    normals[::3] *= -1
    facing[5] = 0
    near = PointGrid.of(points, normals, radius).within(OrientedPoints.of(queries, facing))
    found = np.zeros((104, len(points)))
    for run, (start, stop) in enumerate(zip(near.start, near.stop, strict=True)):
        np.add.at(found[WIDTH * run :][:WIDTH].T, near.point[start:stop], near.nearness[start:stop])
    nearness = (1 - ((queries[:, None] - points) ** 2).sum(axis=2) / radius**2).clip(0)
    expected = nearness * (facing @ normals.T > OPPOSED) * facing.any(axis=1)[:, None]
    assert expected.any()
    assert found == pytest.approx(np.pad(expected, ((0, 3), (0, 0))), abs=1e-4)
