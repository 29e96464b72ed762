"""The nodes' heights from shading, once shadows, bounce and gloss are known.

The shape's own steps know none of those, and so can trust only fine slopes. Broad slopes are added
up here, over the whole surface at once: each tile by itself would drift in its own way.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from calib.vectors import dot, perpendiculars
from meshtex.reconstruct.detail.cells import fit_normals
from meshtex.reconstruct.detail.observe import NODES_AT_ONCE, observe_nodes
from meshtex.reconstruct.detail.shading import Facets, fit_albedo
from meshtex.reconstruct.reconstruction import Reconstruction
from meshtex.reconstruct.shape.heights import HeightPrior, height_step
from meshtex.reconstruct.shape.nodes import Nodes
from meshtex.reconstruct.shape.photometric import MODEL_ERROR, SlopeEvidence
from meshtex.runtime.parallel import map_pieces, spans
from meshtex.runtime.progress import Progress, stepping

_ROUNDS, _STEPS_IN_ROUND, _NORMAL_STEPS = 3, 2, 4
_HEIGHT_SIGMA_PX = 3.0  # From the heights so far, where parallax says nothing.
_LEAST_COSINE = 0.2


def with_shading_heights(
    known: Reconstruction, parallax: np.ndarray, limits: np.ndarray, progress: Progress | None
) -> Reconstruction:
    """`parallax` (n,) is the inverse variance that it has given the heights, and `limits` (n, 2)
    are those within which the surface does not fold."""
    field, step = known.field, stepping("Following the shading", _ROUNDS, progress)
    nodes, start = field.nodes, field.height
    free = (1 - known.already_right) * field.uncreased  # Pixels mix the two sides of a crease.
    prior = replace(HeightPrior.after(field, finest=True, shaded=True), expected=start)
    held = parallax + np.float32((_HEIGHT_SIGMA_PX * known.views.pixel) ** -2)
    for _ in range(_ROUNDS):
        parts = map_pieces(partial(_shown_normals, known), spans(len(nodes), NODES_AT_ONCE))
        normals, weight = map(np.concatenate, zip(*parts, strict=True))
        shown, trust = _slopes(nodes, normals), free * weight / (weight + 1)
        precision = trust[:, None] / np.float32(MODEL_ERROR**2)
        for _ in range(_STEPS_IN_ROUND):
            gradient = precision * (_slopes(nodes, field.normal) - shown)
            slopes = SlopeEvidence(precision * np.array([1, 0, 1], "f4"), gradient, trust)
            change = height_step(field, prior, held, held * (field.height - start), slopes)
            field = replace(field, height=(field.height + free * change).clip(*limits.T))
        known = replace(known, field=field, from_shading=True)
        step()
    return known


def _shown_normals(known: Reconstruction, span: slice) -> tuple[np.ndarray, np.ndarray]:
    """Those (m, 3) that best explain the photos at some nodes, and the photos' weight (m,)."""
    normal = known.field.normal[span]
    seen = observe_nodes(known, np.arange(span.start, span.stop))
    facets = Facets.flat((1, len(normal)))
    gloss = np.zeros((len(normal), 4), np.float32) if known.gloss is None else known.gloss[span]
    albedo, weight = fit_albedo(seen, facets, gloss.T[:, None])
    change = fit_normals(seen, facets, np.log(albedo.mean(axis=0)), gloss.T[:, None], _NORMAL_STEPS)
    right, up = perpendiculars(normal)
    return normal - change[1].T * right - change[2].T * up, weight[0]


def _slopes(nodes: Nodes, normals: np.ndarray) -> np.ndarray:
    """(n, 2), along the axes of the links."""
    upright = np.maximum(dot(normals, nodes.direction), _LEAST_COSINE)
    return (-dot(nodes.links.axes, normals[:, None]) / upright[:, None]).astype(np.float32)
