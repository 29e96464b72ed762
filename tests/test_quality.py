"""Default options against ray-traced truth, on several shapes and stones."""

import shutil
from dataclasses import replace
from functools import cache

import cv2
import numpy as np
import pytest

from calib.cameras.read import read_cameras
from calib.lightfile import read_lights
from meshtex import Method
from meshtex.demo.scene import Scene, write_scene
from meshtex.material.load import load_material
from meshtex.material.ptm import Ptm
from tests.jobs.tiny import Job
from tests.scores import scores
from tests.shortfalls import falls_short
from tests.synthesis.support import Textured, saved, stone

pytestmark = pytest.mark.usefixtures("surface_only")

SMALL = Scene(radius=130, photos=14, rays_across=2, sample_size=128, sample_lights=16, seed=7)
BOX, RING = "twelve triangles", "own shadows and exposures"
FINE_SANDSTONE, FINE_GRANITE = "photos finer than texels", "photos finer than texels, of granite"
SCENES = {
    BOX: {"shape": "box"},
    RING: {"shape": "torus", "stone": "granite", "sky": 0.1, "exposure": 0.25, "radius": 170},
    FINE_SANDSTONE: {"stone": "sandstone", "pixel": 0.8, "radius": 70, "rays_across": 1},
    FINE_GRANITE: {"stone": "granite", "pixel": 0.8, "radius": 70},
}


def write(folder, **changes):
    scene = replace(SMALL, **changes)
    write_scene(folder, scene, truth=True)
    return Job(folder, scene)


def score(job, folder, **changes):
    return scores(job, job.texture(folder / "model", **changes).folder)


@pytest.fixture(scope="module")
def ball(tmp_path_factory):
    return write(tmp_path_factory.mktemp("ball"), stone="granite")


@pytest.fixture(scope="module")
def ball_scores(ball, tmp_path_factory):
    return score(ball, tmp_path_factory.mktemp("ball_model"))


def with_photos(job, folder, change):
    """A copy of the job in which each photo has been through `change(index, picture)`."""
    shutil.copytree(job.folder, folder / "job")
    for index, path in enumerate(sorted((folder / "job/photos/images").iterdir())):
        cv2.imwrite(str(path), change(index, cv2.imread(str(path))))
    return replace(job, folder=folder / "job")


@pytest.fixture(scope="module")
def scene_job(tmp_path_factory):
    return cache(lambda name: write(tmp_path_factory.mktemp("scene"), **SCENES[name]))


@pytest.fixture(scope="module")
def scene_model(scene_job, tmp_path_factory):
    return cache(
        lambda name: scene_job(name).texture(tmp_path_factory.mktemp("of") / "model").folder
    )


@pytest.fixture(scope="module")
def scene_scores(scene_job, scene_model):
    return cache(lambda name: scores(scene_job(name), scene_model(name)))


@pytest.mark.parametrize(
    ("name", "least_psnr"),
    [
        (BOX, 27),
        (RING, 25),
        (FINE_SANDSTONE, 25),
        (FINE_GRANITE, 25),
    ],
)
def test_the_model_looks_like_that_object_under_new_lights(name, least_psnr, scene_scores):
    assert scene_scores(name).psnr > least_psnr


@pytest.mark.parametrize("name", SCENES)
def test_the_bumps_are_where_the_objects_are(name, scene_scores):
    assert scene_scores(name).relief > 0.55


@pytest.mark.parametrize("name", SCENES)
def test_a_moving_light_is_not_taken_for_moved_cameras(name, scene_job, scene_model):
    given = read_cameras(scene_job(name).folder / "photos/cameras")
    for before, after in zip(given, read_cameras(scene_model(name)), strict=True):
        assert after.rotation == pytest.approx(before.rotation, abs=1e-6)


@pytest.mark.parametrize("name", SCENES)
def test_the_defaults_clearly_beat_the_published_method(name, scene_job, scene_scores, tmp_path):
    published = score(scene_job(name), tmp_path, method=Method.published())
    assert scene_scores(name).psnr > published.psnr + 3
    assert scene_scores(name).relief > published.relief + 0.2


def test_each_use_of_the_photos_adds_relief(ball, ball_scores, tmp_path):
    parts = [("image", "correction"), ("correction",), ("image",)]
    neither, image, correction = (
        score(ball, tmp_path, method=Method().without(*off)).relief for off in parts
    )
    assert neither + 0.3 < image < ball_scores.relief
    assert neither + 0.3 < correction < ball_scores.relief


def test_the_sample_supplies_the_detail_that_the_photos_lack(ball, ball_scores, tmp_path):
    plain = stone(64)
    plain = Ptm(
        np.broadcast_to(plain.coefficients.mean(axis=(0, 1)), (64, 64, 1, 6)),
        plain.colour * 0 + 0.5,
    )
    without = score(ball, tmp_path, material=saved(tmp_path / "plain.ptm", plain))
    assert 0.85 < ball_scores.detail < 1.15
    assert without.detail < ball_scores.detail - 0.2


def test_a_dark_tinted_sample_gives_an_object_of_the_photos_colour(ball, ball_scores, tmp_path):
    own = load_material(ball.folder / "sample")
    tinted = saved(
        tmp_path / "blue.ptm", replace(own, colour=own.colour * np.float32([0.2, 0.3, 0.5]))
    )
    assert score(ball, tmp_path, material=tinted).psnr > ball_scores.psnr - 0.3


def test_unknown_lights_cost_little(ball, ball_scores, tmp_path):
    found = score(ball, tmp_path, lights=None)
    assert found.psnr > ball_scores.psnr - 1
    assert found.relief > ball_scores.relief - 0.05


@falls_short("a median error under 5 degrees is required; it is 12")
def test_unknown_lights_on_a_box_are_found_to_a_median_of_five_degrees(scene_job, tmp_path):
    job = scene_job(BOX)
    model = job.texture(tmp_path / "model", lights=None).folder
    true = read_lights(job.folder / "photos/lights.lp")
    found = read_lights(model / "lights.lp").for_images(true.names)
    cosines = np.sum(found * true.directions, axis=1).clip(-1, 1)
    assert np.median(np.degrees(np.arccos(cosines))) < 5


@pytest.fixture(scope="module")
def shifted_scores(ball, tmp_path_factory):
    """With and without alignment, from photos that are each shifted by up to a pixel each way."""
    folder = tmp_path_factory.mktemp("shifted")
    shifts = np.random.default_rng(0).integers(-1, 2, (ball.scene.photos, 2))
    job = with_photos(ball, folder, lambda k, picture: np.roll(picture, shifts[k], (0, 1)))
    return [score(job, folder, method=Method(alignment=on)) for on in (True, False)]


def test_alignment_wins_back_most_of_the_relief_that_camera_errors_cost(
    ball_scores, shifted_scores
):
    aligned, left = shifted_scores
    assert aligned.relief - left.relief > 0.6 * (ball_scores.relief - left.relief) > 0.15


@falls_short("a loss of under 0.1 in relief is required; it is 0.12")
def test_cameras_that_are_a_pixel_off_cost_little_relief(ball_scores, shifted_scores):
    aligned, _ = shifted_scores
    assert aligned.relief > ball_scores.relief - 0.1


def test_a_blurred_photo_gives_way_to_sharp_ones(ball, tmp_path):
    job = with_photos(ball, tmp_path, lambda k, p: p if k % 4 else cv2.GaussianBlur(p, (0, 0), 2))
    # The switch for alignment also turns off the weighting by sharpness.
    weighed, left = (score(job, tmp_path, method=Method(alignment=on)) for on in (True, False))
    assert weighed.relief > left.relief + 0.01


@pytest.mark.parametrize(
    "colour",
    [
        pytest.param(
            (30, 30, 220), marks=falls_short("a change under 0.03 is required; it is 0.032")
        ),
        (250, 250, 250),
    ],
    ids=["passer-by", "highlight"],
)
def test_what_only_one_photo_shows_is_left_out(colour, ball, tmp_path):
    def spoil(index, picture):
        middle = picture.shape[0] // 2
        return cv2.circle(picture, (middle, middle), 12, colour, -1) if index == 5 else picture

    clean = Textured(ball.texture(tmp_path / "clean").folder)
    spoilt = Textured(with_photos(ball, tmp_path, spoil).texture(tmp_path / "spoilt").folder)
    face, weights, position = clean.scatter(40000)
    eye = read_cameras(ball.folder / "photos/cameras")[5].centre
    under = position @ eye / np.linalg.norm(eye) / np.linalg.norm(position, axis=1) > 0.98
    change = (spoilt.colours(face, weights) - clean.colours(face, weights))[under].mean(axis=0)
    assert np.abs(change).max() < 0.03


def test_unseen_surface_is_the_material_in_the_photos_colour(ball, tmp_path):
    blue = saved(tmp_path / "blue.ptm", stone(colour=(0.2, 0.3, 0.8)))
    (tmp_path / "some").mkdir()
    for path in sorted((ball.folder / "photos/images").iterdir())[:3]:
        shutil.copy(path, tmp_path / "some")
    with pytest.warns(UserWarning):
        summary = ball.texture(tmp_path / "model", images=tmp_path / "some", material=blue)
    assert summary.faces_seen < 0.75 * summary.faces
    model = Textured(summary.folder)
    face, weights, position = model.scatter(20000)
    height = position[:, 2] / np.abs(position[:, 2]).max()
    colours = model.colours(face, weights)
    top, bottom = colours[height > 0.7], colours[height < -0.7]
    assert top.mean(axis=0) == pytest.approx(bottom.mean(axis=0), abs=0.06)
    assert min(top.std(axis=0).min(), bottom.std(axis=0).min()) > 0.03


def test_parallax_finds_carving_that_one_light_cannot(tmp_path):
    job = write(
        tmp_path / "job",
        shape="cylinder",
        carved=True,
        light="fixed",
        sky=0.4,
        pixel=1.5,
        photos=24,
        radius=110,
        stains=False,
    )
    stereo, flat = (score(job, tmp_path, method=Method(stereo=on)) for on in (True, False))
    assert stereo.psnr > flat.psnr + 0.3


def test_of_two_samples_the_one_that_fits_the_photos_supplies_the_detail(ball, tmp_path):
    brick = saved(tmp_path / "brick.ptm", stone(colour=(0.7, 0.35, 0.25), sigma=5))
    both = score(ball, tmp_path, material=[brick, ball.folder / "sample"])
    assert 0.85 < both.detail < 1.15
    assert score(ball, tmp_path, material=brick).detail < both.detail - 0.2
