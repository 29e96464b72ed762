"""A plain block on plain ground in the sun, whose mesh is exact. A unit is a pixel.

Its photos show nothing but edges, which coarse scales blur into false parallax.
"""

from dataclasses import replace

import cv2
import numpy as np
import pytest
import trimesh

from calib.camera import Camera
from calib.cameras.colmap import write_colmap_text
from calib.colour import linear_to_srgb, to_bytes
from calib.lightfile import read_lights
from calib.vectors import fibonacci_directions, unit
from meshtex import texture
from meshtex.demo.tracer import pixel_grid
from meshtex.model.displaced import displace
from meshtex.model.folder import read_model
from meshtex.surface.rays import RayCaster
from meshtex.surface.write import write_mesh
from tests.jobs.tiny import LEAST, write_job

pytestmark = pytest.mark.usefixtures("surface_only")

SUN, SIZE, DISTANCE = unit(np.array([0.3, -0.7, 0.65])), 200, 400.0


def block_on_ground():
    block = trimesh.creation.box(bounds=[(-25, -35, 0), (25, 35, 45)])
    corners = [(-100, -100, 0), (100, -100, 0), (100, 100, 0), (-100, 100, 0)]
    ground = trimesh.Trimesh(corners, [(0, 1, 2), (0, 2, 3)])
    return (block + ground).subdivide().subdivide()


def photo(camera, mesh):
    caster = RayCaster(mesh.vertices, mesh.faces)
    rays = camera.rays(pixel_grid(SIZE, SIZE, rays_across=2).reshape(-1, 2))
    hits, grey = caster.first_hit(camera.centre, rays), np.zeros(len(rays))
    shown = hits.face >= 0
    normals = mesh.face_normals[hits.face[shown]]
    points = camera.centre + rays[shown] * hits.distance[shown, None] + 0.01 * normals
    lit = ~caster.blocked(points, np.tile(SUN, (len(points), 1)))
    grey[shown] = 0.1 + 0.5 * lit * np.maximum(normals @ SUN, 0)
    return to_bytes(linear_to_srgb(grey.reshape(SIZE, 2, SIZE, 2).mean(axis=(1, 3))))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    tmp_path = tmp_path_factory.mktemp("block")
    mesh, images = block_on_ground(), tmp_path / "images"
    cameras = [
        Camera.looking_at(f"{k}.png", SIZE, SIZE, DISTANCE, DISTANCE * side, (0, 0, 10), (0, 0, 1))
        for k, side in enumerate(fibonacci_directions(12, 0.35))
    ]
    images.mkdir()
    for camera in cameras:
        cv2.imwrite(str(images / camera.name), photo(camera, mesh))
    write_mesh(tmp_path / "mesh.ply", mesh.vertices, mesh.faces)
    write_colmap_text(tmp_path / "cameras", cameras)
    texture(tmp_path / "mesh.ply", tmp_path / "model", cameras=tmp_path / "cameras", images=images)
    return tmp_path / "model"


def test_the_sun_is_found_so_well_that_the_shadow_ends_within_two_pixels_of_its_place(folder):
    found = read_lights(folder / "lights.lp").directions[0]
    assert np.linalg.norm(45 * (found / found[2] - SUN / SUN[2])) < 2


def test_a_plain_surface_that_is_already_right_stays_on_its_mesh(folder):
    """Carving is recovered down to a pixel, so false heights must stay below that."""
    model = read_model(folder)
    moved = np.linalg.norm(displace(model, model.shape, 10**5).offset, axis=1)
    assert np.quantile(moved, 0.99) < 1


def test_a_fine_mesh_with_creases_does_not_drift_under_moving_lights(tmp_path):
    job = write_job(tmp_path / "job", replace(LEAST, carved=False))
    pixel, mesh = LEAST.pixel * LEAST.texel_size, trimesh.load(job.mesh)
    while mesh.edges_unique_length.mean() > 2.5 * pixel:
        mesh = mesh.subdivide()
    write_mesh(tmp_path / "fine.ply", mesh.vertices, mesh.faces)
    model = read_model(job.texture(tmp_path / "model", mesh=tmp_path / "fine.ply").folder)
    moved = np.linalg.norm(displace(model, model.shape, 10**5).offset, axis=1)
    assert np.quantile(moved, 0.99) < 0.1 * pixel
