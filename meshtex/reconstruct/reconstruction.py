"""What the photos have told of the whole object."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calib.lighting.model import PhotoLight, one_light
from meshtex.numeric.filters import smoothstep
from meshtex.photos.views import Views
from meshtex.reconstruct.shape.field import HeightField
from meshtex.reconstruct.shape.nodes import Nodes
from meshtex.reconstruct.shape.poses import Poses
from meshtex.reconstruct.shape.stencil import Stencil
from meshtex.runtime.stored_array import StoredArray


@dataclass(frozen=True, eq=False)
class Reconstruction:
    """All that is solved over the whole surface. Tiles read it, and add what is finer.

    poses         the cameras as given, and their corrections
    views         with the refined cameras, and what each sees of the recovered shape
    lights        in the order of the views
    illumination  for each view, the light at every node: see `transport.PLANES`
    confidence    (n,) how well the photos show the shape at each node's own scale
    trim          (n,) the share of its photos in which each node shows the backdrop
    already_right (n,) how far the user's mesh is kept there, in place of what parallax gave
    gloss         (n, 4) reflectance and roughness, or None for a matte object
    from_shading  whether the nodes hold the broad heights that shading gives
    """

    field: HeightField
    poses: Poses
    views: Views
    lights: tuple[PhotoLight, ...]
    illumination: tuple[StoredArray, ...]
    confidence: np.ndarray
    trim: np.ndarray
    already_right: np.ndarray
    gloss: np.ndarray | None = None
    from_shading: bool = False

    @cached_property
    def one_light(self) -> bool:
        return one_light(self.lights)

    @cached_property
    def confidence_and_trim(self) -> np.ndarray:
        return np.column_stack([self.confidence, self.trim])

    @cached_property
    def broadly_held(self) -> np.ndarray:
        """(n,), which is 1 where tiles must leave alone all heights that the nodes could hold."""
        if not self.one_light:
            return self.already_right
        # Glass and the like would mislead them, and undo what the search found.
        unsure = 1 - smoothstep(self.field.nodes.smoothed(self.confidence, 3), 0.5, 1)
        return np.maximum(unsure, self.already_right)

    def gloss_at(self, stencil: Stencil) -> np.ndarray:
        """Planes (4, n). Far from all nodes it is the usual."""
        if self.gloss is None:
            return np.zeros((4, len(stencil.nearest)), np.float32)
        return np.where(stencil.nearest >= 0, stencil(self.gloss), self.usual_gloss[:, None])

    def gloss_on(self, nodes: Nodes) -> np.ndarray:
        """Rows (nodes, 4)."""
        assert self.gloss is not None
        usual = self.usual_gloss
        return (
            self.field.nodes.interpolated(self.gloss - usual, nodes.position, nodes.normal) + usual
        )

    @cached_property
    def usual_gloss(self) -> np.ndarray:
        assert self.gloss is not None
        return np.median(self.gloss, axis=0)
