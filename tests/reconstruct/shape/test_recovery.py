"""Planted carving and camera errors, found again by whole jobs."""

import json
from dataclasses import replace

import numpy as np
import pytest
import trimesh

from calib.cameras.colmap import write_colmap_text
from calib.cameras.read import read_cameras
from calib.lightfile import read_lights
from calib.vectors import dot, unit
from meshtex import Method
from meshtex.demo.scene import TINY_SLAB, paint_cover, true_heights
from meshtex.model.displaced import displace
from meshtex.model.folder import read_model
from meshtex.reconstruct.shape import bundle, parallax, poses, refine, samples
from meshtex.surface.write import write_mesh
from meshtex.synthesis import analysis
from tests.jobs.tiny import write_job

pytestmark = pytest.mark.usefixtures("surface_only")

SLAB = replace(TINY_SLAB, radius=110, pixel=1.2, photos=12, carving_depth=6, light="overcast")
PIXEL = SLAB.pixel * SLAB.texel_size


def front(folder):
    """Points of the slab's face, away from its edges, and how far each was moved outwards."""
    model = read_model(folder)
    mesh = displace(model, model.shape, 10**6)
    points = mesh.base.vertices
    inner = np.all(np.abs(points[:, ::2]) < 0.85 * np.abs(points[:, ::2]).max(axis=0), axis=1)
    shown = inner & (points[:, 1] < 0)
    return points[shown], -mesh.offset[shown, 1]


def texture(job, folder, **changes):
    return job.texture(folder / "model", lights=None, **changes).folder


@pytest.fixture(scope="module")
def slab(tmp_path_factory):
    return write_job(tmp_path_factory.mktemp("slab"), SLAB)


@pytest.fixture(scope="module")
def slab_model(slab, tmp_path_factory):
    return texture(slab, tmp_path_factory.mktemp("slab_model"))


@pytest.fixture(scope="module", params=["small job", "large job"])
def carved(request, slab, tmp_path_factory):
    """A model, and how to make it again. A large job runs out of nodes, as real photos make it."""

    def make(folder):
        with pytest.MonkeyPatch.context() as patch:
            if request.param == "large job":
                patch.setattr(refine, "_FINEST_PX", 4.5)
            return texture(slab, folder)

    if request.param == "small job":
        return request.getfixturevalue("slab_model"), make
    return make(tmp_path_factory.mktemp("few_nodes")), make


def test_letters_that_the_mesh_lacks_are_found_under_cloud(carved):
    points, heights = front(carved[0])
    true = true_heights(SLAB, points)
    assert np.abs(heights - true).mean() < 0.35 * np.abs(true).mean()


def test_letters_are_found_on_a_fine_mesh_that_lacks_them(slab, tmp_path):
    mesh = trimesh.load(slab.mesh)
    while np.median(mesh.edges_unique_length) > 3 * PIXEL:
        mesh = mesh.subdivide()
    write_mesh(tmp_path / "fine.ply", mesh.vertices, mesh.faces)
    points, heights = front(texture(slab, tmp_path, mesh=tmp_path / "fine.ply"))
    true = true_heights(SLAB, points)
    assert np.abs(heights - true).mean() < 0.35 * np.abs(true).mean()


def test_paint_does_not_become_relief(carved):
    points, heights = front(carved[0])
    cover, error = paint_cover(SLAB, points), heights - true_heights(SLAB, points)
    assert abs(error[cover > 0.9].mean() - error[cover < 0.1].mean()) < 0.2 * PIXEL


def test_the_heights_do_not_depend_on_the_size_of_the_tiles(carved, tmp_path, monkeypatch):
    model, make = carved
    monkeypatch.setattr(analysis, "_TILE_CELLS", 48)
    difference = front(make(tmp_path))[1] - front(model)[1]
    assert 0 < np.quantile(np.abs(difference), 0.99) < 0.1 * PIXEL


def test_exact_cameras_are_left_as_they_were(slab, slab_model):
    given, written = read_cameras(slab.folder / "photos/cameras"), read_cameras(slab_model)
    assert reprojection_px(written, given, front(slab_model)[0]).max() < 0.1


def reprojection_px(cameras, true, points):
    errors = [
        a.project(points)[0] - b.project(points)[0] for a, b in zip(cameras, true, strict=True)
    ]
    return np.array(errors)


def test_cameras_that_are_pixels_off_are_found_again(tmp_path):
    """Photos cannot tell a motion of all the cameras with the object, so that is taken out."""
    job = write_job(tmp_path / "job", replace(SLAB, camera_error=5))
    model, true = texture(job, tmp_path), SLAB.photo_cameras()
    points = front(model)[0][::200]
    twists = [(w, 0 * w) for w in 1e-3 * np.eye(3)] + [(0 * t, t) for t in 1e-3 * np.eye(3)]
    moves = [np.cross(w, points) + t for w, t in twists] + [1e-3 * points]
    gauge = np.array(
        [np.ravel([c.project(points + m)[0] - c.project(points)[0] for c in true]) for m in moves]
    ).T

    def error_px(cameras):
        errors = reprojection_px(cameras, true, points).ravel()
        return np.std(errors - gauge @ np.linalg.lstsq(gauge, errors)[0])

    assert error_px(read_cameras(job.folder / "photos/cameras")) > 2
    assert error_px(read_cameras(model)) < 0.3


def test_a_focal_length_that_is_too_long_is_corrected(slab, tmp_path):
    true = SLAB.photo_cameras()
    zoom = np.log(1.03) * (np.arange(poses.TERMS) == poses.ZOOM)
    write_colmap_text(tmp_path / "cameras", [poses.moved(camera, zoom) for camera in true])
    found = read_cameras(texture(slab, tmp_path, cameras=tmp_path / "cameras"))
    assert found[0].focal_px == pytest.approx(true[0].focal_px, rel=0.01)


@pytest.fixture(scope="module")
def sunlit(tmp_path_factory):
    """The error in the sun's direction, in degrees, and the lights as found."""
    folder = tmp_path_factory.mktemp("sunlit")
    job = write_job(folder / "job", replace(SLAB, light="fixed", sky=0.3))
    model = texture(job, folder)
    found, true = (
        read_lights(f / "lights.lp").directions[0] for f in (model, job.folder / "photos")
    )
    return np.degrees(np.arccos(found @ true)), json.loads((model / "lights.json").read_text())


def test_the_sun_on_a_wall_is_told_from_the_sky_by_the_carvings_shadows(sunlit):
    light = sunlit[1]["photos"][0]
    assert np.mean(light["sky"], axis=0)[0] / light["strength"] == pytest.approx(0.3, abs=0.1)


def test_the_sun_on_a_wall_is_found_to_five_degrees(sunlit):
    assert sunlit[0] < 5


def test_a_motion_of_the_whole_scene_is_taken_out_of_the_cameras_change():
    cameras = SLAB.photo_cameras()
    eyes, turn = np.array([camera.centre for camera in cameras]), np.array([2e-3, -1e-3, 3e-3])
    change = np.zeros((len(cameras), poses.TERMS))
    change[:, poses.TURN], change[:, poses.ZOOM] = turn, 0.01
    change[:, poses.SHIFT] = np.cross(turn, eyes) + 1e-3 * eyes + (0.5, 0, -0.2)
    left = poses.Poses.of(cameras, PIXEL, None)._anchored(change, np.ones_like(change))
    assert left == pytest.approx(change * (np.arange(poses.TERMS) == poses.ZOOM), abs=1e-9)


def test_with_one_photo_the_surface_stays_on_the_mesh(tmp_path):
    job = write_job(tmp_path / "job", replace(SLAB, photos=1, radius=64))
    assert np.abs(front(texture(job, tmp_path))[1]).mean() < 0.3 * PIXEL


def test_without_shape_there_are_no_heights_or_cameras(slab, tmp_path):
    model = texture(slab, tmp_path, method=Method(shape=False))
    assert read_model(model).shape is None
    assert not (model / "images.txt").exists()


def test_the_derivatives_by_a_pose_are_those_of_finite_differences():
    """A photo's value is a function of the pixel, so its gradient in space is across the ray."""
    camera, point = SLAB.photo_cameras()[3], np.array([9.0, -4, 14])

    def value(camera, point):
        return camera.project(point[None])[0][0] @ [0.7, -0.4]

    def difference(function, count):
        return np.array([function(s) - function(-s) for s in 1e-5 * np.eye(count)]) / 2e-5

    slope = difference(lambda step: value(camera, point + step), 3)
    ray = point - camera.centre
    assert dot(unit(slope), unit(ray)) == pytest.approx(0, abs=1e-6)
    step = np.random.default_rng(0).normal(size=(1, poses.TERMS))
    values, position = (
        np.zeros((1, 1, samples.FIELDS, 8), "f4"),
        np.float32(point[:, None] * np.ones(8)),
    )
    values[0, 0, parallax.JACOBIAN :][:3] = slope[:, None]
    seen = np.arange(2), np.zeros((1, 1), np.int32), position
    bundle._add_effect(*seen, camera.centre[None], camera.rotation[2:].copy(), step, values)
    effect = values[0, :, parallax.RESIDUAL]
    expected = difference(lambda change: value(poses.moved(camera, change), point), poses.TERMS)
    assert effect[0, 0] == pytest.approx(expected @ step[0], rel=1e-4)
