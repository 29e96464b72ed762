"""The search for hollows that small steps do not lead into."""

import numpy as np
import pytest

from meshtex import texture
from meshtex.model.displaced import displace
from meshtex.model.folder import read_model
from meshtex.numeric.lanes import WIDTH
from meshtex.reconstruct.shape import refine, search
from meshtex.reconstruct.shape.samples import ViewChoice
from tests.reconstruct.shape.window import DEPTH, HALF_WALL, HALF_WINDOW, write_window

pytestmark = pytest.mark.usefixtures("surface_only")

HIDDEN = DEPTH * np.tan(np.radians(35))  # By the reveal, from the outermost photo.


@pytest.fixture(scope="module")
def window(tmp_path_factory):
    folder = tmp_path_factory.mktemp("window")
    write_window(folder)
    return folder


@pytest.fixture(scope="module", params=[1.25, 4.5], ids=["small job", "large job"])
def recovered(request, window, tmp_path_factory):
    """The depths of the glass and of the wall, then what was swept, its result, and that for three
    copies of one photo."""
    folder, sweeps, sweep = tmp_path_factory.mktemp("model") / "model", [], search.sweep

    def recorded(views, placed, choice, offsets):
        slots = np.tile(np.arange(3, dtype=np.int32), (len(choice.view), 1))
        evenly = ViewChoice(slots, np.full((len(choice.weight), 3, WIDTH), 0.4, np.float32))
        copies = sweep([views[4]] * 3, placed, evenly, offsets)
        sweeps.append((placed, offsets, sweep(views, placed, choice, offsets), copies))
        return sweeps[-1][2]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(refine, "_FINEST_PX", request.param)
        patch.setattr(search, "sweep", recorded)
        texture(window / "mesh.ply", folder, cameras=window / "cameras", images=window / "images")
    model = read_model(folder)
    mesh = displace(model, model.shape, 10**5)
    (only_sweep,) = sweeps
    return *(mesh.offset[part, 1] for part in glass_and_wall(mesh.base.vertices)), only_sweep


def glass_and_wall(points):
    across = np.abs(points[:, ::2])
    outside = (across - HALF_WINDOW).max(axis=1)
    return outside < -HIDDEN, (outside > HIDDEN) & (across.max(axis=1) < HALF_WALL - HIDDEN)


def test_a_window_full_of_reflections_sinks_to_its_glazing_bars(recovered):
    assert np.abs(recovered[0] - DEPTH).mean() < 0.2 * DEPTH


def test_the_wall_around_it_stays_flat(recovered):
    assert np.abs(recovered[1]).mean() < 0.2


def test_the_photos_agree_best_at_the_true_height(recovered):
    placed, offsets, swept, _ = recovered[2]
    clusters, points = placed.clusters, placed.points
    wall = glass_and_wall(clusters.nodes.position)[1]
    sunk = np.median(points.position[1, clusters.place[wall]] + points.origin[1])
    nearest = np.argsort(np.abs(offsets - sunk))[:2]
    assert set(np.argsort(swept.products[wall].mean(axis=0))[-2:]) == set(nearest)


def test_the_sweep_sums_over_pairs_of_different_photos(recovered):
    """Copies of one photo agree fully, and three of them make six pairs among nine."""
    swept = recovered[2][3]
    assert swept.pairs == pytest.approx(6 / 9)
    assert swept.products == pytest.approx(swept.squares, abs=1e-5)
    assert 0.1 < swept.squares.mean() < 6 / 9
