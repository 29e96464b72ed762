"""Photos past those that any spot can use."""

from dataclasses import replace

import numpy as np
import pytest

from calib.camera import Camera
from calib.cameras.read import read_cameras
from calib.lightfile import read_lights
from calib.vectors import dot, unit
from meshtex import Method
from meshtex.photos.spare import spare_photos
from meshtex.surface.build import build_surface
from tests.dirty_meshes import sheet
from tests.jobs.tiny import LEAST, write_job

pytestmark = pytest.mark.usefixtures("surface_only")

GROUND = build_surface(sheet())


def cameras(eyes, target=(0.5, 0.5, 0)):
    return [Camera.looking_at("", 200, 200, 300, eye, target, (0, 1, 0)) for eye in eyes]


def above(count):
    return cameras(np.random.default_rng(0).normal((0.5, 0.5, 3), (0.5, 0.5, 0.05), (count, 3)))


def test_as_many_are_kept_of_four_hundred_as_of_a_hundred():
    kept = [count - len(spare_photos(above(count), GROUND)) for count in (100, 400)]
    assert 24 <= min(kept) <= max(kept) < 36


def test_a_sharper_photo_and_the_only_one_of_a_place_are_kept():
    half = [replace(camera, width=100) for camera in above(100)]
    whole, nearer = cameras([(0.5, 0.5, 3)]), cameras([(0.5, 0.5, 1.6)])
    assert spare_photos(half, GROUND)
    assert 100 not in spare_photos(half + whole, GROUND)
    assert 100 not in spare_photos(above(100) + nearer, GROUND)


def test_photos_from_a_tripod_are_all_kept():
    assert not spare_photos(cameras([(0.5, 0.5, 3)] * 100), GROUND)


@pytest.mark.parametrize("light", ["fixed", "world"])
def test_a_model_has_the_light_and_camera_of_every_photo(light, tmp_path, monkeypatch):
    monkeypatch.setattr("meshtex.pipeline.spare_photos", lambda *_: [0, 5])
    job = write_job(tmp_path / "job", replace(LEAST, shape="sphere", photos=12, light=light))
    made = job.texture(tmp_path / "model", lights=None)
    assert (made.photos_used, made.photos_spare) == (12, 2)
    assert made.light == ("fixed" if light == "fixed" else "moving")
    found, true = (read_lights(x / "lights.lp") for x in (made.folder, job.folder / "photos"))
    assert found.names == true.names
    assert dot(unit(found.directions), unit(true.directions))[[0, 5]].min() > np.cos(np.radians(10))
    assert len(read_cameras(made.folder, None)) == 12
    assert job.texture(tmp_path / "all", method=Method(thinning=False)).photos_spare == 0
