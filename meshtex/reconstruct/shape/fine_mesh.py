"""Where the user's mesh is already as true as the photos could make it."""

import numpy as np

from meshtex.numeric.filters import smoothstep
from meshtex.reconstruct.shape.field import HeightField
from meshtex.reconstruct.shape.photometric import SlopeEvidence
from meshtex.surface.surface import Surface

_FINE_EDGE_PX = (3.0, 5.0)  # Longer edges cannot hold what the photos resolve.
# A height's noise. Blur leaves the least, and a coarser scale may know what this one does not.
_NOISE_PX = (0.25, 1.0)
_SIGNIFICANT = (1.0, 2.0)
_NEIGHBOURHOOD = 10
# Where a mesh is wrong in many places, the faint heights between those are real too.
_SHARE_CONFIRMED = (0.6, 0.8)


def significance(
    field: HeightField, hessian: np.ndarray, slopes: SlopeEvidence | None, pixel: float
) -> np.ndarray:
    """How many standard errors (n,) the heights around each node, and their slopes, are from the
    user's mesh. `hessian` (n,) is that of the photos' parallax."""
    nodes, height = field.nodes, field.height
    least, most = (noise * pixel for noise in _NOISE_PX)
    squares = height**2 * hessian.clip(most**-2, least**-2)
    if slopes:
        rise = (height[nodes.links.node] - height[:, None]) / np.float32(nodes.spacing)
        (x, y), (xx, xy, yy) = np.einsum("nak,nk->an", nodes.links.fit, rise), slopes.hessian.T
        squares += np.maximum(xx * x * x + 2 * xy * x * y + yy * y * y, 0)
    return np.sqrt(nodes.smoothed(squares, _NEIGHBOURHOOD))


def already_right(
    significance: np.ndarray, confidence: np.ndarray, surface: Surface, pixel: float
) -> np.ndarray:
    """(n,), which is 1 where the heights are no more than their own noise, on a mesh that is fine
    and that the photos confirm nearly wherever they show it."""
    edge_px = np.average(np.sqrt(2 * surface.areas), weights=surface.areas) / pixel
    fine = 1 - smoothstep(edge_px, *_FINE_EDGE_PX)
    noise = 1 - smoothstep(significance, *_SIGNIFICANT)
    confirmed = (noise * confidence).sum() / (confidence.sum() + 1e-9)
    return (fine * smoothstep(confirmed, *_SHARE_CONFIRMED) * noise).astype(np.float32)
