"""The search, the sites, and the algebra of polynomials."""

import numpy as np
import pytest
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from meshtex.atlas.points import FramedMesh
from meshtex.material.bands import FIXED_POINT_ONE, change_frame
from meshtex.material.basis import light_terms, to_legendre
from meshtex.material.horizon import radiance
from meshtex.surface.build import build_surface
from meshtex.synthesis.correction import finished_texels
from meshtex.synthesis.overlap import breadth_first
from meshtex.synthesis.search import best_matches
from meshtex.synthesis.sites import even_sites
from meshtex.synthesis.strips import legendre_square
from tests import dirty_meshes
from tests.synthesis.support import unit


def test_the_search_finds_the_very_nearest_and_its_true_distance():
    random = np.random.default_rng(0)
    targets, candidates = random.normal(size=(50, 12)), random.normal(size=(600, 12))
    matches, distances = best_matches(targets, candidates, 6), cdist(targets, candidates) ** 2
    assert matches.cost == pytest.approx(np.take_along_axis(distances, matches.index, 1), rel=1e-4)
    assert matches.cost.min(axis=1) == pytest.approx(distances.min(axis=1), rel=1e-4)


@pytest.mark.parametrize("mirror", [1, -1])
def test_a_reframed_polynomial_shows_the_same_under_the_same_light(mirror):
    random = np.random.default_rng(0)
    polynomial, lights = random.normal(size=6), random.uniform(-0.7, 0.7, (20, 2))
    axes = np.array([[0.6, 0.8], [-0.8 * mirror, 0.6 * mirror]])
    theirs = light_terms(lights @ axes.T) @ polynomial
    ours = light_terms(lights) @ change_frame.py_func(tuple(polynomial), *axes.ravel())
    assert ours == pytest.approx(theirs)


def test_overlaps_are_measured_in_the_legendre_basis():
    a, b = np.random.default_rng(0).normal(size=(2, 6))
    strip = np.concatenate([[0, 0], b * FIXED_POINT_ONE])[None]
    integral = np.sum(to_legendre(a - b) ** 2)
    assert legendre_square.py_func(tuple(a * FIXED_POINT_ONE), strip, 0, 1.0) == pytest.approx(
        integral / 4
    )


def test_breadth_first_visits_every_piece_ring_by_ring():
    neighbours = np.array([[3, 4], [2, -1], [1, -1], [0, 5], [0, -1], [3, -1], [-1, -1]], np.int32)
    assert breadth_first(neighbours).tolist() == [0, 3, 4, 5, 1, 2, 6]


@pytest.mark.parametrize("shape", ["box", "sphere", "torus"])
def test_sites_are_spread_evenly_over_every_piece(shape):
    speck = dirty_meshes.moved(dirty_meshes.box(), 9, 0.001)
    surface = build_surface(dirty_meshes.together(getattr(dirty_meshes, shape)(), speck))
    mesh = FramedMesh.of(surface, 0.01)
    sites = even_sites(mesh, np.zeros(len(surface.faces), np.int32), 10.0, 0)
    tree = cKDTree(sites.points.position)
    assert (
        tree.query(sites.points.position, 2)[0][
            sites.points.face < len(surface.faces) - 12, 1
        ].min()
        > 9.99
    )
    face = np.repeat(np.arange(len(surface.faces)), 50)
    anywhere = mesh.points(face, np.random.default_rng(0).dirichlet(np.ones(3), len(face)))
    assert tree.query(anywhere.position)[0].max() < 13.5


@pytest.mark.parametrize("slopes", [(0, 0), (0.2, 0), (-0.3, 0.3), (0, -0.7)])
def test_slopes_from_the_photos_shade_by_the_cosine_law(slopes):
    evidence = np.float32([[1, 1, 1, *slopes, 1]]).T.copy()
    texel = finished_texels(np.zeros((1, 8), np.float32), np.ones((1, 3), np.float32), evidence)[0]
    lights = unit(np.random.default_rng(0).normal(size=(400, 3)))
    lights = lights[lights[:, 2] > 0.3]
    cosines = np.maximum(lights @ unit(np.array([*slopes, 1])), 0)
    assert np.abs(radiance(texel[:6], lights) - cosines).mean() < 0.015 + 0.05 * np.hypot(*slopes)
