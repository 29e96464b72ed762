"""Heights from shading add up slopes, which each tile could do in its own way."""

from dataclasses import replace

import cv2
import numpy as np
import pytest

from meshtex.demo.scene import TINY
from meshtex.model.folder import read_model
from meshtex.model.shape import LEVEL
from meshtex.reconstruct.shape import refine
from meshtex.synthesis import analysis
from tests.jobs.tiny import write_job

pytestmark = pytest.mark.usefixtures("surface_only")

BALL = replace(TINY, radius=60, pixel=1.2, photos=10)
PIXEL = BALL.pixel * BALL.texel_size


@pytest.fixture(scope="module")
def difference(tmp_path_factory):
    """Between the heights from small tiles and large, in pixels, and where a chart holds them."""
    folder, heights = tmp_path_factory.mktemp("joins"), []
    job = write_job(folder / "job", BALL)
    for cells in (48, analysis._TILE_CELLS):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(analysis, "_TILE_CELLS", cells)
            patch.setattr(refine, "_FINEST_PX", 4.5)  # As in a large job.
            shape = read_model(job.texture(folder / str(cells), material=None).folder).shape
        heights.append((np.squeeze(shape.stored("height", 0)) - float(LEVEL)) * shape.height_step)
    seen = np.squeeze(shape.stored("confidence", 0)) > 0
    return (heights[0] - heights[1]) / PIXEL, cv2.erode(np.uint8(seen), np.ones((9, 9))) > 0


def test_heights_do_not_step_between_tiles_under_moving_lights(difference):
    change, inside = difference
    steps = np.abs([np.diff(change, axis=axis, append=0) for axis in (0, 1)]).max(axis=0)
    assert 0 < np.quantile(steps[inside], 0.999) < 0.1


def test_heights_under_moving_lights_do_not_depend_on_the_size_of_the_tiles(difference):
    change, inside = difference
    assert np.quantile(np.abs(change[inside]), 0.99) < 0.1
