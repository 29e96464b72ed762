"""What a photo is taken to show of a surface point."""

from dataclasses import replace

import cv2
import numpy as np
import pytest

from calib.camera import Camera
from calib.colour import linear_to_srgb, srgb_to_linear
from calib.errors import InputError, InputWarning
from calib.lighting.model import PhotoLight
from calib.photos import Photo
from meshtex.inputs.masks import find_masks
from meshtex.photos.prepare import ViewBuilder
from meshtex.reconstruct.lit_views import LitViews
from meshtex.runtime.store import Store
from meshtex.surface.build import build_surface
from meshtex.surface.rays import RayCaster
from meshtex.surface.sky import sky_transfer
from meshtex.synthesis.best_view import best_views, triangle_probes
from tests.dirty_meshes import moved, sheet, together

UP = np.array([0, 0, 1.0])
GREY = np.full((200, 200, 3), 128, np.uint8)


def camera(eye, name="photo.png"):
    return Camera.looking_at(name, 200, 200, 400, eye, (0.5, 0.5, 0), (0, 1, 0))


def lit_views_of(folder, mesh, cameras, pictures, masks=None, finest=1e-3):
    photos = [Photo(c, folder / f"{index}.png") for index, c in enumerate(cameras)]
    for photo, picture in zip(photos, pictures, strict=True):
        cv2.imwrite(str(photo.path), picture)
    surface = build_surface(mesh)
    maker = ViewBuilder(surface, RayCaster(surface.vertices, surface.faces), finest, Store(folder))
    views = maker.views(photos, masks or [None] * len(photos))
    lights = (PhotoLight(UP),) * len(views.views)
    sky = sky_transfer(surface, maker.caster)
    return LitViews(surface, views, lights, sky, views.count_views(surface))


def look(lit_views, x, y, radius=0.0):
    points = np.column_stack(np.broadcast_arrays(np.atleast_1d(x), y, 0.0))
    return lit_views.views.views[0].sample(points, np.tile(UP, (len(points), 1)), radius)


@pytest.mark.parametrize("width", [0.3, 0.002], ids=["slab", "wire"])
def test_an_occluded_view_is_never_chosen(width, tmp_path):
    middle = 0.5 + 0.8 / 54  # Over the middles of a row of triangles, from the first camera.
    roof = sheet(1, 1, lambda u, v: (middle + width * (u - 0.5), v, 0 * u + 0.6))
    cameras = [camera((0.5, 0.5, 3)), camera((2.5, 0.5, 2.2))]
    lit_views = lit_views_of(tmp_path, together(sheet(9, 9), roof), cameras, [GREY] * 2)
    face = np.arange(162)
    corners = lit_views.surface.vertices[lit_views.surface.faces[face]]
    probes = triangle_probes(corners)
    chosen = best_views(lit_views, face, probes, np.tile(UP, (162, 1)))
    for number, view in enumerate(cameras):
        points = probes[chosen == number].reshape(-1, 3)
        on_roof = points + (view.centre - points) * 0.6 / view.centre[2]
        assert len(points)
        assert not (np.abs(on_roof[:, 0] - middle) < width / 2).any()
    middles = corners.mean(axis=1)
    open_ground = (np.abs(middles[:, 0] - 0.5) > 0.28) & (
        np.abs(middles - 0.5)[:, :2].max(1) < 0.38
    )
    assert open_ground.any()
    assert (chosen[open_ground] == 0).all()


def test_hidden_ground_has_no_weight_and_open_ground_has_all(tmp_path):
    roof = moved(sheet(1, 1), (0.35, 0.35, 0.6), 0.3)
    lit_views = lit_views_of(tmp_path, together(sheet(), roof), [camera((0.5, 0.5, 3))], [GREY])
    assert not look(lit_views, np.linspace(0.32, 0.68, 50), 0.5).confidence.any()
    assert look(lit_views, [0.15, 0.85], 0.5).confidence == pytest.approx(1, abs=0.02)


def test_the_background_beside_an_outline_is_not_trusted(tmp_path):
    lit_views = lit_views_of(tmp_path, sheet(), [camera((0.5, 0.5, 3))], [GREY])
    one_pixel = 3 / 400
    assert look(lit_views, one_pixel, 0.5).confidence < 0.05
    assert look(lit_views, 6 * one_pixel, 0.5).confidence > 0.95


def test_masked_transparent_and_clipped_pixels_are_not_trusted(tmp_path):
    picture = np.dstack([GREY, np.full((200, 200), 255, np.uint8)])
    picture[:, 50:70, 3], picture[:, 130:150, 1] = 0, 255
    mask = np.full((100, 100), 255, np.uint8)
    mask[:, 45:55] = 0
    cv2.imwrite(str(tmp_path / "mask.png"), mask)
    masks = [tmp_path / "mask.png"]
    lit_views = lit_views_of(tmp_path, sheet(), [camera((0.5, 0.5, 3))], [picture], masks)
    transparent, plain, masked, clipped = look(lit_views, [0.2, 0.35, 0.5, 0.8], 0.5).confidence
    assert transparent == masked == 0
    assert 0 < clipped < 0.05
    assert plain > 0.95


def test_a_wide_read_averages_in_linear_light(tmp_path):
    checks = np.dstack([np.indices((200, 200)).sum(axis=0) % 2 * 240] * 3).astype(np.uint8)
    lit_views = lit_views_of(tmp_path, sheet(), [camera((0.5, 0.5, 3))], [checks])
    colours = look(lit_views, np.linspace(0.3, 0.7, 20), 0.5, radius=0.02).colour
    assert colours == pytest.approx(srgb_to_linear(np.array(240 / 255)) / 2, abs=0.01)


@pytest.mark.parametrize("finest", [1e-3, 0.04], ids=["whole", "reduced"])
@pytest.mark.parametrize("small", [True, False], ids=["kept", "mapped"])
def test_points_are_read_at_their_own_pixels(finest, small, tmp_path):
    ramp = np.tile(np.arange(200, dtype=np.uint8)[:, None], (200, 1, 3))
    view = camera((1.5, 0.2, 2.6))
    lit_views = lit_views_of(tmp_path, sheet(), [view], [ramp], finest=finest)
    (first,) = lit_views.views.views
    pyramid = replace(first.pyramid, siblings=1 if small else 10**9, _kept=[])
    lit_views = lit_views.with_views([replace(first, pyramid=pyramid)])
    x = np.linspace(0.2, 0.8, 30)
    column = view.project(np.column_stack([x, 0 * x + 0.5, 0 * x]))[0][:, 0]
    read = 255 * linear_to_srgb(look(lit_views, x, 0.5).colour[:, 0]) + 0.5
    assert read == pytest.approx(column, abs=0.2 * 200 / first.camera.width + 0.1)


@pytest.mark.parametrize("name", ["a.jpg.png", "a_mask.png", "a.jpg.mask.png", "A.PNG", "a.jpg"])
def test_masks_are_found_as_other_tools_name_them(name, tmp_path):
    (tmp_path / "masks").mkdir()
    cv2.imwrite(str(tmp_path / "masks" / name), GREY)
    photos = [Photo(camera((0, 0, 3), f"{stem}.jpg"), tmp_path / f"{stem}.jpg") for stem in "ab"]
    with pytest.warns(InputWarning, match=r"no mask for b\.jpg"):
        assert find_masks(photos, tmp_path / "masks") == [tmp_path / "masks" / name, None]


def test_a_photo_is_never_its_own_mask(tmp_path):
    cv2.imwrite(str(tmp_path / "a.png"), GREY)
    with pytest.raises(InputError, match="no mask for any photo"):
        find_masks([Photo(camera((0, 0, 3), "a.png"), tmp_path / "a.png")], tmp_path)


def test_a_mask_of_another_shape_is_refused(tmp_path):
    cv2.imwrite(str(tmp_path / "mask.png"), GREY[:100])
    with pytest.raises(InputError, match=r"mask\.png is 200x100"):
        lit_views_of(tmp_path, sheet(), [camera((0.5, 0.5, 3))], [GREY], [tmp_path / "mask.png"])
