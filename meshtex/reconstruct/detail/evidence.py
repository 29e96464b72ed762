"""What the photos tell of a canvas: its own colour and relief, at their resolution."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from meshtex.numeric.filters import blurred, pull_push, smoothstep
from meshtex.reconstruct.detail.canvas import Canvas
from meshtex.reconstruct.detail.cells import fit_normals, fit_polynomials
from meshtex.reconstruct.detail.observations import Observations
from meshtex.reconstruct.detail.observe import Observer
from meshtex.reconstruct.detail.selection import choose_photos
from meshtex.reconstruct.detail.shading import fit_albedo, footprints
from meshtex.reconstruct.detail.solver import Blur, DetailEstimate, DetailPriors, DetailProblem
from meshtex.reconstruct.reconstruction import Reconstruction

LOG_ALBEDO, SLOPES, SEEN = slice(0, 3), slice(3, 5), 5
"""The planes of evidence. A cell's normal is (su, sv, 1) in the frame of the user's mesh."""

HEIGHT, DIRECTION, CONFIDENCE, TRIM = 0, slice(1, 4), 4, 5
"""The planes of a shape. Heights are in typical pixels, and directions in the mesh's axes."""

_ROUNDS = {False: 1, True: 2}  # Many lights give steeper slopes, which take longer to reach.
_CELL_STEPS = 3
_ENOUGH_WEIGHT = 0.01
_STEEPEST = 8.0


@dataclass(frozen=True, eq=False)
class Evidence:
    """`planes` (6, h, w) are `LOG_ALBEDO`, `SLOPES` and how well, from 0 to 1, each cell is `SEEN`.

    `footprint` (h, w) is the width on the surface of the pixels that saw it, in cells.
    """

    planes: np.ndarray
    footprint: np.ndarray


def gather_evidence(
    known: Reconstruction, canvas: Canvas, stereo: bool
) -> tuple[Evidence, dict[str, np.ndarray]]:
    """Also the planes of the "shape" (6, h, w), and where the photos give them those of "gloss"
    (4, h, w) and of the "polynomial" (6, h, w) that `fit_polynomials` describes."""
    shape, stencil = canvas.shape, canvas.shape.stencil
    observer = Observer(known, canvas.frame, stencil, canvas.cell)
    gloss = known.gloss_at(stencil).reshape(4, *canvas.size)
    chosen = choose_photos(known, canvas, gloss)
    seen = Observations.empty(chosen.used)

    def observe(height: np.ndarray) -> Observations:
        chosen.observe(observer, canvas.cells(height), canvas.size[1], seen)
        return seen

    pixel, variance = (
        max(known.views.pixel / canvas.cell, 1),
        observer.shared_variance(canvas.normal),
    )
    variance, usable = (x.reshape(canvas.size) for x in (variance, canvas.usable))
    problem = DetailProblem(canvas.facets, gloss, DetailPriors(), pixel, stereo, variance, usable)
    evidence, detail, polynomial = solve_evidence(problem, observe, not known.one_light)
    height = shape.height + np.float32(canvas.cell) * detail.centre_height.ravel()
    height /= np.float32(known.views.pixel)
    planes = np.vstack([height, shape.direction, stencil(known.confidence_and_trim)])
    planes[CONFIDENCE] *= evidence.planes[SEEN].ravel()
    further = {"shape": planes.reshape(-1, *canvas.size)}
    further |= {} if known.gloss is None else {"gloss": gloss}
    return evidence, further | ({} if polynomial is None else {"polynomial": polynomial})


def solve_evidence(
    problem: DetailProblem,
    observe: Callable[[np.ndarray], Observations],
    by_cell: bool = False,
) -> tuple[Evidence, DetailEstimate, np.ndarray | None]:
    """`observe` reads the photos with so many cells (h, w) added to the heights. With `by_cell`,
    each cell is then fitted by itself, and has a polynomial."""
    size, gloss = problem.facets.size, problem.gloss
    read_at = np.zeros(size, np.float32)
    observations = observe(read_at)
    footprint = _mean_footprint(observations, size, problem.pixel)
    apparent = problem.apparent_albedo(observations)
    detail, blur = DetailEstimate(apparent, read_at), Blur.of(footprint)
    for round_ in range(_ROUNDS[by_cell]):
        if round_ and problem.parallax:
            read_at = detail.centre_height
            observations = observe(read_at)
            apparent = problem.apparent_albedo(observations)
        sums = problem.normal_equations(observations, detail, read_at, apparent, blur)
        detail = problem.stepped(detail, sums, blur)
    facets, log_albedo, polynomial = problem.facets.raised(detail.height), detail.log_albedo, None
    if by_cell:
        soft = detail.blurred(blur)
        shown = problem.facets.raised(soft.height)
        change = fit_normals(observations, shown, soft.log_albedo, gloss, _CELL_STEPS)
        facets, log_albedo = facets.sloped(*change[1:]), log_albedo + change[0]
        shown = shown.sloped(*change[1:])
        polynomial = fit_polynomials(observations, shown, soft.log_albedo + change[0], gloss)
    colour, weight = fit_albedo(observations, facets, gloss)
    planes = np.empty((6, *size), np.float32)
    tint = np.log(colour / colour.mean(axis=0))
    np.add(pull_push(tint, problem.trust(weight)), log_albedo, out=planes[LOG_ALBEDO])
    # Beyond the mesh's border nothing is missing.
    seen = pull_push(
        smoothstep(np.sqrt(weight / _ENOUGH_WEIGHT)), np.ones_like(weight) * problem.usable
    )
    planes[SEEN] = np.minimum(seen, smoothstep(2 * blurred(seen, 1.5) - 1))
    x, y, z = facing = facets.normal
    upright = np.maximum(z, np.sqrt(x * x + y * y + z * z) / _STEEPEST + 1e-20)
    np.divide(facing[:2], upright, out=planes[SLOPES])
    return Evidence(planes, footprint), detail, polynomial


def _mean_footprint(observations: Observations, size: tuple[int, ...], usual: float) -> np.ndarray:
    total, weight = (blurred(plane, 1.5) for plane in footprints(observations, size))
    return (total + np.float32(1e-6 * usual)) / (weight + np.float32(1e-6))
