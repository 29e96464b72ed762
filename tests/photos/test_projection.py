from dataclasses import replace

import numpy as np
import pytest

from calib.camera import Camera
from calib.distortion import Distortion
from calib.lens import Lens
from meshtex.numeric.compiled import kernel
from meshtex.numeric.lanes import WIDTH
from meshtex.numeric.runs import OrientedPoints, load_vector, put_vector
from meshtex.photos.projection import Projection, project

PINHOLE = Lens(3000, 3100, 2010, 1490, skew=2)
BROWN = Distortion(radial=(-0.25, 0.02, -0.01), tangential=(0.002, -0.003))
LENSES = {
    "pinhole": PINHOLE,
    "brown": replace(PINHOLE, distortion=BROWN),
    "rational": replace(PINHOLE, distortion=replace(BROWN, divisor=(0.1,))),
    "backwards": replace(PINHOLE, distortion=replace(BROWN, backwards=True)),
    "fisheye": replace(PINHOLE, projection="fisheye"),
}


@kernel
def _projected(projection, position, results):
    for at in range(0, position.shape[1], WIDTH):
        put_vector(results, 0, at, project(projection, at // WIDTH, load_vector(position, 0, at)))


@pytest.mark.parametrize("lens", LENSES.values(), ids=LENSES)
def test_kernels_project_as_the_camera_does_far_from_the_origin(lens):
    place = np.array([5e5, 4e6, 100])
    camera = Camera.looking_at("", 4000, 3000, 1, place + np.array([1, 2, 3]), place, (0, 0, 1))
    camera, points = (
        replace(camera, lens=lens),
        place + np.random.default_rng(0).normal(0, 3, (800, 3)),
    )
    runs, results = OrientedPoints.of(points, np.zeros(3)), np.empty((3, 800), np.float32)
    _projected(
        Projection.of(camera, runs.origin, runs.position, np.arange(100)), runs.position, results
    )
    pixels, valid = camera.project(points)
    framed = valid & (np.abs(pixels - (2000, 1500)) < (2000, 1500)).all(axis=1)
    assert framed.sum() > 100 and not valid.all()
    assert results[:2].T[framed] == pytest.approx(pixels[framed], abs=0.02)
    assert (results[2] == valid).mean() > 0.98  # A pinhole's view ends a degree short of its side.
    assert not results[2, ~valid].any()
