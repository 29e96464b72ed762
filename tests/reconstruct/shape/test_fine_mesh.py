"""Telling a mesh that is already right from one that lacks carving. A unit is a pixel."""

import numpy as np
import pytest

from meshtex.reconstruct.shape.field import HeightField
from meshtex.reconstruct.shape.fine_mesh import already_right, significance
from meshtex.reconstruct.shape.layout import NodeLayout
from meshtex.reconstruct.shape.photometric import SlopeEvidence
from meshtex.surface.rays import RayCaster
from tests.atlas.shapes import grid, surface_of

SIDE = 80


def stroke(away):
    return -1.0 * (away < 1.5)


def judged(edge, carving=stroke, noise=0.15, parallax_sigma=0.15, slope_sigma=None):
    """Each node's distance from the middle line, and whether it is already right."""
    points, faces = grid(SIDE // edge, SIDE // edge)
    surface = surface_of(np.column_stack([edge * points, np.zeros(len(points))]), faces)
    caster = RayCaster(surface.vertices, surface.faces)
    nodes = NodeLayout(surface, np.arange(len(faces)), caster, 1.0).unclustered(1.25)
    away, ones = np.abs(nodes.position[:, 0] - SIDE / 2), np.ones(len(nodes), np.float32)
    height = np.random.default_rng(0).normal(0, noise, len(nodes)) + carving(away)
    field, slopes = HeightField(nodes, height.astype(np.float32), ones), None
    if slope_sigma:
        hessian = np.outer(ones, np.float32([1, 0, 1]) / slope_sigma**2)
        slopes = SlopeEvidence(hessian, np.zeros((len(nodes), 2)), ones)
    found = significance(field, ones / parallax_sigma**2, slopes, 1.0)
    return away, already_right(found, ones, surface, 1.0)


def test_a_fine_mesh_is_kept_under_noise_but_not_under_the_faintest_carving():
    away, right = judged(edge=2)
    assert right[away > 10] == pytest.approx(1)
    assert right[away < 1.5].mean() < 0.05


def test_noise_is_judged_by_how_well_the_photos_fix_the_heights():
    vague, sure = (judged(2, np.zeros_like, 0.6, sigma)[1] for sigma in (0.7, 0.15))
    assert vague.mean() > 0.95
    assert not sure.any()


def test_carving_that_only_shading_shows_is_not_noise():
    away, right = judged(2, noise=0.02, parallax_sigma=np.inf, slope_sigma=0.1)
    assert right[away > 10] == pytest.approx(1)
    assert right[away < 1.5].mean() < 0.05


def test_a_deep_hollow_is_not_noise_where_the_finest_scale_shows_nothing():
    away, right = judged(2, lambda away: 5 * stroke(away), parallax_sigma=np.inf)
    assert right[away < 1.5] == pytest.approx(0)


def test_a_mesh_that_is_wrong_over_half_of_it_is_kept_nowhere():
    assert not judged(2, lambda away: 2.0 * (away < SIDE / 4))[1].any()


def test_a_coarse_mesh_is_never_kept():
    assert not judged(edge=8)[1].any()
