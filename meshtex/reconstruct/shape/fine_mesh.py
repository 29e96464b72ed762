"""Where the user's mesh is already as true as parallax could make it."""

import numpy as np

from meshtex.numeric.filters import smoothstep
from meshtex.reconstruct.shape.field import HeightField
from meshtex.surface.surface import Surface

_FINE_EDGE_PX = (3.0, 5.0)  # Longer edges cannot hold what the photos resolve.
_NOISE_PX = (0.25, 0.5)  # Root mean square heights. Carving that is a pixel deep has more.
_NEIGHBOURHOOD = 10


def already_right(field: HeightField, surface: Surface, pixel: float) -> np.ndarray:
    """(n,), which is 1 where the mesh is fine and the heights are no more than their own noise."""
    edge_px = np.average(np.sqrt(2 * surface.areas), weights=surface.areas) / pixel
    height_px = np.sqrt(field.nodes.smoothed(field.height**2, _NEIGHBOURHOOD)) / pixel
    fine = 1 - smoothstep(edge_px, *_FINE_EDGE_PX)
    return (fine * field.support * (1 - smoothstep(height_px, *_NOISE_PX))).astype(np.float32)
