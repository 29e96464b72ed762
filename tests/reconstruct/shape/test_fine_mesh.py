"""Telling a mesh that is already right from one that lacks carving. A unit is a pixel."""

import numpy as np
import pytest

from meshtex.reconstruct.shape.field import HeightField
from meshtex.reconstruct.shape.fine_mesh import already_right
from meshtex.reconstruct.shape.layout import NodeLayout
from meshtex.surface.rays import RayCaster
from tests.atlas.shapes import grid, surface_of

SIDE = 80


def judged(edge):
    """Each node's distance from a stroke, 1 deep and 3 wide, and whether it is already right."""
    points, faces = grid(SIDE // edge, SIDE // edge)
    surface = surface_of(np.column_stack([edge * points, np.zeros(len(points))]), faces)
    caster = RayCaster(surface.vertices, surface.faces)
    nodes = NodeLayout(surface, np.arange(len(faces)), caster, 1.0).unclustered(1.25)
    away = np.abs(nodes.position[:, 0] - SIDE / 2)
    height = np.random.default_rng(0).normal(0, 0.15, len(nodes)) - (away < 1.5)
    field = HeightField(nodes, height.astype(np.float32), np.ones(len(nodes), np.float32))
    return away, already_right(field, surface, 1.0)


def test_a_fine_mesh_is_kept_under_noise_but_not_under_the_faintest_carving():
    away, right = judged(edge=2)
    assert right[away > 10] == pytest.approx(1)
    assert right[away < 1.5].mean() < 0.05


def test_a_coarse_mesh_is_never_kept():
    assert not judged(edge=8)[1].any()
