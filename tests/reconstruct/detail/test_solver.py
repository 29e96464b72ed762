"""The image model and its solvers, on cells whose photos are worked out here."""

import numpy as np
import pytest
from scipy import ndimage

from calib.vectors import fibonacci_directions, unit
from meshtex.material.basis import light_terms
from meshtex.material.horizon import MATTE
from meshtex.reconstruct.detail import hessian, shading, solver
from meshtex.reconstruct.detail.cells import fit_normals, fit_polynomials
from meshtex.reconstruct.detail.evidence import LOG_ALBEDO, SLOPES, solve_evidence
from meshtex.reconstruct.detail.hessian import Stiffness, gauss_newton_step
from meshtex.reconstruct.detail.observations import Observations
from meshtex.reconstruct.detail.shading import Facets, normal_equations
from meshtex.reconstruct.detail.solver import DetailPriors, DetailProblem
from tests.reconstruct.glazed import ggx

LIGHTS = fibonacci_directions(16, 0.6)
UP = np.array([0, 0, 1.0])


def radiance(normal, albedo, light, gloss=(0, 0, 0, 1)):
    normal = unit(normal).reshape(-1, 3)
    shine = gloss[0] * ggx(normal, np.tile(light, (len(normal), 1)), UP, gloss[3])
    return np.ravel(albedo) * np.maximum(normal @ light, 0) + shine


def photos(greys, lights, clipped=False):
    colours = [np.repeat(np.reshape(grey, (-1, 1)), 3, 1) for grey in greys]
    white = [np.full(len(colour), clipped) for colour in colours]
    return Observations.from_above(colours, white, np.array(lights), np.ones(len(lights)))


def one_cell(value):
    return np.array(value, np.float32)[..., None, None]


@pytest.mark.parametrize("gloss", [(0, 0, 0, 1), (0.04, 0.04, 0.04, 0.4)], ids=["matte", "glossy"])
def test_the_derivatives_are_those_of_finite_differences(gloss):
    """For one photo, a row of the hessian is the jacobian times its first entry."""
    light, albedo, at = unit(np.array([0.3, 0.2, 1])), 0.5, np.array([0.05, -0.1])

    def shown(log_albedo, right, up):
        return radiance(np.array([-right, -up, 1]), np.exp(log_albedo), light, gloss)[0] / albedo

    state = np.array([np.log(albedo), *at])
    jacobian = np.array([shown(*state + step) - shown(*state - step) for step in 1e-4 * np.eye(3)])
    facets = Facets.flat((1, 1)).sloped(*map(one_cell, at))
    seen = photos([albedo * shown(*state)], [light])
    sums = normal_equations(seen, facets, one_cell(state[0]), one_cell(gloss))[:, 0, 0]
    row = sums[[shading.AA, shading.AU, shading.AV]]
    assert row / row[0] == pytest.approx(jacobian / jacobian[0], abs=0.02)


@pytest.mark.parametrize(("shown", "pulls"), [(0.4, False), (0.6, True)])
def test_a_clipped_pixel_only_ever_brightens(shown, pulls):
    seen = photos([shown], [UP], clipped=True)
    sums = normal_equations(seen, Facets.flat((1, 1)), one_cell(np.log(0.5)), one_cell([0] * 4))
    assert sums[shading.A, 0, 0] > 0 if pulls else not sums.any()


@pytest.mark.parametrize("size", [(19, 21), (24, 16)])
def test_a_step_is_that_of_the_dense_normal_equations(size, monkeypatch):
    monkeypatch.setattr(hessian, "_CG_TOLERANCE", 1e-6)
    random, count = np.random.default_rng(0), size[0] * size[1]
    state, share = random.normal(size=(2, *size)), np.pad(random.random(np.subtract(size, 4)), 2)
    rows, residuals = random.normal(size=(5, 4, *size)), random.normal(size=(5, *size))
    rows[..., -1, :] = rows[..., -1] = 0
    springs = 0.1 + random.random((3, *size))
    springs[0, :, -1] = springs[1, -1] = springs[2, [0, -1]] = springs[2, :, [0, -1]] = 0

    def errors(albedo, height):
        """Of the photos and of the priors, as linear functions."""
        taps = np.outer([1, 4, 6, 4, 1], [1, 4, 6, 4, 1]) / 256
        a, h = (x + share * (ndimage.convolve(x, taps) - x) for x in (albedo, height))
        below = np.roll(h, -1, 0)
        right, far = np.roll(h, -1, 1), np.roll(below, -1, 1)
        cell = (
            a,
            (h + right + below + far) / 4,
            (right - h + far - below) / 2,
            (h + right - below - far) / 2,
        )
        priors = [
            np.diff(albedo, axis=1) * springs[0, :, :-1] ** 0.5,
            np.diff(albedo, axis=0) * springs[1, :-1] ** 0.5,
            ndimage.laplace(height) * springs[2] ** 0.5,
            0.2**0.5 * height,
            *(0.7**0.5 * np.diff(height, axis=axis) for axis in (0, 1)),
        ]
        return (rows * cell).sum(axis=1).ravel(), np.concatenate([x.ravel() for x in priors])

    columns = [errors(*one.reshape(2, *size)) for one in np.eye(2 * count)]
    by_photos, by_priors = map(np.transpose, zip(*columns, strict=True))
    bent, start = random.normal(size=size), by_priors @ state.ravel()
    start[2 * count - sum(size) :][:count] += (bent * springs[2] ** 0.5).ravel()
    target = np.append(residuals, -start)
    expected = np.linalg.lstsq(np.vstack([by_photos, by_priors]), target)[0]
    products = np.einsum("pihw,pjhw->ijhw", rows, rows)[np.triu_indices(4)]
    sums = np.vstack([products, np.einsum("pihw,phw->ihw", rows, residuals)])
    stiffness = Stiffness(np.float32(springs), 0.2, 0.7)
    step = gauss_newton_step(*map(np.float32, (state, sums, share, bent)), stiffness, 400)
    assert step.ravel() == pytest.approx(expected, abs=2e-3)


def test_a_few_heavy_cells_do_not_stall_the_rest():
    size, random = (64, 96), np.random.default_rng(0)
    sums, springs = np.zeros((shading.V + 1, *size), np.float32), np.zeros((3, *size), np.float32)
    sums[[shading.AA, shading.UU, shading.VV], :-1, :-1] = 1
    sums[shading.U, :-1, 48:-1] = ndimage.gaussian_filter(random.normal(size=(63, 47)), 3)
    springs[0, :, :-1] = springs[1, :-1] = springs[2, 1:-1, 1:-1] = 1
    share, flat = np.pad(np.ones((60, 92), np.float32), 2), np.zeros((2, *size), np.float32)

    def far_heights():
        step = gauss_newton_step(flat, sums, share, flat[0], Stiffness(springs, 0.1, 0.1), 48, 3)
        return step[1, :, 56:]

    expected = far_heights()
    sums[shading.UU, 7:60:9, 5:30:7] = 1e7 * random.random((6, 4))
    assert np.std(far_heights() - expected) < 0.1 * np.std(expected)


def test_the_bend_of_a_surface_is_the_laplacian_of_its_heights():
    y, x = np.mgrid[:12, :16].astype(np.float32)
    height = 0.01 * x**2 - 0.002 * y**3 + 0.005 * x * y
    found = solver._laplacian(Facets.flat(height.shape).raised(height))
    assert found[1:-1, 1:-1] == pytest.approx(ndimage.laplace(height)[1:-1, 1:-1], abs=1e-5)


def planted(size=48):
    random = np.random.default_rng(0)
    height, paint = (ndimage.gaussian_filter(random.normal(size=(size, size)), 2.5) for _ in "ab")
    down, right = np.gradient(height / height.std() * 0.5)
    return np.dstack([-right, down, np.ones_like(down)]), np.where(paint > 0, 0.6, 0.3)


def solved(normal, albedo, lights=LIGHTS):
    size = albedo.shape
    blurred = (
        ndimage.gaussian_filter(radiance(normal, albedo, x).reshape(size), 0.5) for x in lights
    )
    seen = photos(blurred, lights)
    problem = DetailProblem(
        Facets.flat(size), np.zeros((4, *size), np.float32), DetailPriors(), 1, False
    )
    return np.dstack(solve_evidence(problem, lambda _: seen)[0].planes)


def test_planted_relief_and_paint_are_found_and_told_apart():
    normal, albedo = planted()
    found = solved(normal, albedo)[4:-4, 4:-4]
    slopes, albedo = normal[4:-4, 4:-4, :2], albedo[4:-4, 4:-4]
    assert (found[..., SLOPES] - slopes).std() < 0.15 * slopes.std()
    assert np.median(np.abs(np.exp(found[..., LOG_ALBEDO][..., 0]) / albedo - 1)) < 0.02


def test_a_part_of_a_canvas_gives_what_the_whole_does_away_from_its_margin():
    normal, albedo = planted(80)
    whole, part = solved(normal, albedo), solved(normal[:, :48], albedo[:, :48])
    assert np.abs(whole[:, :32] - part[:, :32]).max() < 0.01


def test_a_highlight_far_from_where_it_was_expected_turns_the_normal():
    """Under lights this close together, the matte part says little."""
    gloss, true = (0.05, 0.05, 0.05, 0.15), np.array([0.2, 0, 1])
    lights = unit(np.array([[0.4, 0, 0.92], [0.45, 0.1, 0.9], [0.5, -0.2, 0.9], [0.6, 0.1, 0.8]]))
    seen = photos([radiance(true, 0.05, light, gloss) for light in lights], lights)
    change = fit_normals(seen, Facets.flat((1, 1)), one_cell(np.log(0.05)), one_cell(gloss), 5)
    assert -change[1:, 0, 0] == pytest.approx(true[:2], abs=0.04)


def test_the_polynomial_keeps_a_shadow_that_no_normal_explains():
    lights = fibonacci_directions(60, 0.6)
    shade = 1 - 0.7 * (lights[:, 0] * lights[:, 1] > 0.1)
    seen = photos([k * radiance(UP, 0.5, x) for k, x in zip(shade, lights, strict=True)], lights)
    change = fit_polynomials(seen, Facets.flat((1, 1)), one_cell(np.log(0.5)), one_cell([0] * 4))
    terms = light_terms(lights)
    shown = (terms @ (MATTE + change[:, 0, 0]) / (terms @ MATTE)) ** 2.2
    assert np.mean((shown - shade) ** 2) < 0.5 * np.mean((1 - shade) ** 2)
