"""What the photos tell of a canvas: its own colour and relief, at their resolution."""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from meshtex.numeric.filters import blurred, pull_push, smoothstep
from meshtex.reconstruct.detail.canvas import Canvas
from meshtex.reconstruct.detail.cells import fit_normals, fit_polynomials
from meshtex.reconstruct.detail.observations import Observations
from meshtex.reconstruct.detail.observe import Observer
from meshtex.reconstruct.detail.selection import choose_photos
from meshtex.reconstruct.detail.shading import fit_albedo
from meshtex.reconstruct.detail.shadow_edges import without_shadow_edges
from meshtex.reconstruct.detail.solver import (
    TRUSTED_WEIGHT,
    Blur,
    DetailEstimate,
    DetailPriors,
    DetailProblem,
    Observe,
)
from meshtex.reconstruct.reconstruction import Reconstruction

LOG_ALBEDO, SLOPES, SEEN = slice(0, 3), slice(3, 5), 5
"""The planes of evidence. A cell's normal is (su, sv, 1) in the frame of the user's mesh."""

HEIGHT, DIRECTION, CONFIDENCE, TRIM = 0, slice(1, 4), 4, 5
"""The planes of a shape. Heights are in typical pixels, and directions in the mesh's axes."""

_ROUNDS = {False: 1, True: 2}  # Many lights give steeper slopes, which take longer to reach.
_CELL_STEPS = 2
# Parallax gains from wide baselines, and colour from the sharpest photos alone.
_PHOTOS_FOR_COLOUR, _PHOTOS_FOR_HEIGHTS, _PHOTOS_IN_MANY_LIGHTS = 6, 12, 24
_STRIDES, _COARSE_ROUNDS = (4, 2), 2
_LEAST_REFINEMENT = 1.5  # A grid that is not so much finer than the nodes adds nothing to them.
_COARSE_PRIORS = DetailPriors(slope=1.0, bend=0.05, contrast_bend=0.45)
# In pixels, where the nodes have followed the shading. A slope's effect on the heights then fades
# within a tile's margin.
_HEIGHT_BESIDE_NODES = 0.3
_ENOUGH_WEIGHT = 0.01
_STEEPEST = 8.0
_NODE_BLUR = 0.5  # In spacings: nodes hold what is broader.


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
    widest = known.field.nodes.spacing / (_LEAST_REFINEMENT * canvas.cell)
    strides = [stride for stride in _STRIDES if stereo and stride < widest]
    for stride in strides:
        canvas = canvas.raised(_coarse_heights(known, canvas, stride))
    shape, stencil = canvas.shape, canvas.shape.stencil
    priors = DetailPriors(height=_HEIGHT_BESIDE_NODES) if known.from_shading else DetailPriors()
    problem, observe = _problem(known, canvas, priors, stereo, _PHOTOS_FOR_COLOUR)
    kept = stencil(known.already_right).reshape(canvas.size)
    problem = replace(problem, parallax_share=1 - kept)
    evidence, detail, polynomial = solve_evidence(
        problem, observe, not known.one_light, bool(strides)
    )
    added = _finer_than_nodes(detail.centre_height, kept, known.field.nodes.spacing / canvas.cell)
    height = shape.height + np.float32(canvas.cell) * added.ravel()
    height /= np.float32(known.views.pixel)
    planes = np.vstack([height, shape.direction, stencil(known.confidence_and_trim)])
    planes[CONFIDENCE] *= evidence.planes[SEEN].ravel()
    further = {"shape": planes.reshape(-1, *canvas.size)}
    further |= {} if known.gloss is None else {"gloss": problem.gloss}
    return evidence, further | ({} if polynomial is None else {"polynomial": polynomial})


def _problem(
    known: Reconstruction, canvas: Canvas, priors: DetailPriors, stereo: bool, photos: int
) -> tuple[DetailProblem, Observe]:
    """Under one light, each cell has so many `photos`."""
    stencil, one_light = canvas.shape.stencil, known.one_light
    observer = Observer(known, canvas.frame, stencil, canvas.cell)
    gloss = known.gloss_at(stencil).reshape(4, *canvas.size)
    chosen = choose_photos(known, canvas, gloss, photos if one_light else _PHOTOS_IN_MANY_LIGHTS)
    seen = Observations.empty(chosen.used)

    def observe(height: np.ndarray) -> Observations:
        chosen.observe(observer, canvas.cells(height), canvas.size[1], seen)
        return seen

    pixel = max(known.views.pixel / canvas.cell, 1)
    variance = observer.shared_variance(canvas.normal).reshape(canvas.size)
    usable = canvas.usable.reshape(canvas.size)
    problem = DetailProblem(
        canvas.facets, gloss, priors, pixel, stereo, variance, usable, one_light=one_light
    )
    return problem, observe


def _coarse_heights(known: Reconstruction, canvas: Canvas, stride: int) -> np.ndarray:
    """What a grid of every `stride`th cell adds (h, w), in the mesh's units. A large job's nodes
    are pixels apart, and the carving between them is out of one step's reach."""
    coarse = canvas.thinned(stride, known.field.nodes)
    priors = _COARSE_PRIORS
    if known.from_shading:  # The margin has fewer of these cells.
        priors = replace(priors, height=_HEIGHT_BESIDE_NODES / 2)
    problem, observe = _problem(known, coarse, priors, True, _PHOTOS_FOR_HEIGHTS)
    height = problem.solved(observe, _COARSE_ROUNDS).detail.height * np.float32(coarse.cell)
    held = coarse.shape.stencil(known.broadly_held).reshape(coarse.size)
    height = _finer_than_nodes(height, held, known.field.nodes.spacing / coarse.cell)
    to_corners = np.array([[1 / stride, 0, 0.5], [0, 1 / stride, 0.5]])
    flags, border = cv2.INTER_CUBIC | cv2.WARP_INVERSE_MAP, cv2.BORDER_REPLICATE
    return cv2.warpAffine(height, to_corners, canvas.size[::-1], flags=flags, borderMode=border)


def _finer_than_nodes(height: np.ndarray, share: np.ndarray, spacing: float) -> np.ndarray:
    """Heights (h, w), less a `share` (h, w) of what nodes so many cells apart can hold."""
    return height - share * blurred(height, _NODE_BLUR * spacing) if share.any() else height


def solve_evidence(
    problem: DetailProblem, observe: Observe, by_cell: bool = False, settled: bool = False
) -> tuple[Evidence, DetailEstimate, np.ndarray | None]:
    """With `by_cell`, each cell is at last fitted by itself, and has a polynomial. One round is
    enough for a shape that has `settled` on coarser grids."""
    size, gloss = problem.facets.size, problem.gloss
    solution = problem.solved(observe, _ROUNDS[by_cell and not settled])
    detail, observations, footprint = solution.detail, solution.observations, solution.footprint
    facets, log_albedo, polynomial = problem.facets.raised(detail.height), detail.log_albedo, None
    if by_cell:
        soft = detail.blurred(Blur.of(footprint))
        shown = problem.facets.raised(soft.height)
        change = fit_normals(observations, shown, soft.log_albedo, gloss, _CELL_STEPS)
        facets, log_albedo = facets.sloped(*change[1:]), log_albedo + change[0]
        shown = shown.sloped(*change[1:])
        polynomial = fit_polynomials(observations, shown, soft.log_albedo + change[0], gloss)
    colour, weight = fit_albedo(observations, facets, gloss)
    planes = np.empty((6, *size), np.float32)
    tint, trust = np.log(colour / colour.mean(axis=0)), np.minimum(weight / TRUSTED_WEIGHT, 1)
    np.add(pull_push(tint, trust), log_albedo, out=planes[LOG_ALBEDO])
    if np.any(variance := np.asarray(problem.light_variance)):
        planes[LOG_ALBEDO] = without_shadow_edges(planes[LOG_ALBEDO], variance, trust)
    # Beyond the mesh's border nothing is missing.
    seen = pull_push(
        smoothstep(np.sqrt(weight / _ENOUGH_WEIGHT)), np.ones_like(weight) * problem.usable
    )
    planes[SEEN] = np.minimum(seen, smoothstep(2 * blurred(seen, 1.5) - 1))
    x, y, z = facing = facets.normal
    upright = np.maximum(z, np.sqrt(x * x + y * y + z * z) / _STEEPEST + 1e-20)
    np.divide(facing[:2], upright, out=planes[SLOPES])
    return Evidence(planes, footprint), detail, polynomial
