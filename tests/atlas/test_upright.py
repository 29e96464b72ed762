import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from meshtex.atlas.unwrap import split_to_fit, unwrap
from meshtex.atlas.unwrapped import CutMesh, lay_out
from meshtex.settings import Method, Settings
from tests.atlas import shapes
from tests.atlas.measures import assert_sound, fill, in_texels


def up_on_page(surface, layout, up):
    """The gradient (f, 2) of each face's elevation, for each texel along u and v."""
    flat, elevations = in_texels(layout), surface.vertices[surface.faces] @ up
    rises = (elevations[:, 1:] - elevations[:, :1])[..., None]
    return np.linalg.solve(flat[:, 1:] - flat[:, :1], rises)[..., 0]


@pytest.mark.parametrize("atlas_size", [128, 1024])
@pytest.mark.parametrize("seed", range(3))
def test_the_walls_of_a_box_stand_upright_and_square_though_up_is_a_little_off(seed, atlas_size):
    box, turn = shapes.solid("box", [3, 2, 1]), Rotation.random(random_state=seed)
    surface = split_to_fit(shapes.surface_of(turn.apply(box.vertices), box.faces), 0.02, atlas_size)
    up = turn.apply([0, 0, 1])
    layout = unwrap(surface, 0.02, atlas_size, up=turn.apply([0.02, 0.02, 0.9996]))
    assert_sound(surface, layout, atlas_size)
    walls = np.abs(surface.face_normals @ up) < 0.5
    assert np.abs(up_on_page(surface, layout, up)[walls] / 0.02 - (0, 1)).max() < 1e-3


def test_the_charts_of_a_rock_stand_upright_and_still_fill_their_page():
    rock, up = shapes.rock(), np.array([0, 0.6, 0.8])
    layout = unwrap(rock, 0.01, 1024, up=up)
    assert_sound(rock, layout, 1024)
    slopes = up_on_page(rock, layout, up) / 0.01
    means = np.array(
        [
            np.average(slopes, axis=0, weights=rock.areas * (layout.chart == chart))
            for chart in np.unique(layout.chart)
        ]
    )
    steep = means[np.linalg.norm(means, axis=1) > 0.4]
    assert len(steep) >= 3
    assert np.degrees(np.abs(np.arctan2(*steep.T))).max() < 5
    assert fill(layout) > 0.85 * fill(unwrap(rock, 0.01, 1024))


@pytest.mark.parametrize(
    ("method", "same"),
    [(Method(), False), (Method.published(), True), (Method(patches="triangle"), True)],
)
def test_up_leaves_the_published_layout_alone(method, same):
    rock, settings = shapes.rock(1), Settings(method=method)
    free, upright = (
        lay_out(CutMesh.of(rock, "", 0.05, settings), 0.05, settings, up=up).layout
        for up in (None, (0, 0, 1))
    )
    assert np.array_equal(free.uv, upright.uv) == same
