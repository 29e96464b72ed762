"""Finding where a photo shows the backdrop inside the mesh's outline, as where a mesh is too fat
or bridges the sky between two chimneys."""

import cv2
import numpy as np
from scipy import ndimage

from meshtex.photos.pyramid import level_picture
from meshtex.photos.raster import Raster
from meshtex.photos.views import View

_BINS = 16  # Of each channel.
_ODDS = 4.0  # By which a colour must be likelier in the backdrop than on the object.
_RIM_SHARE, _CORE_SHARE = 0.1, 0.3  # Of the greatest distance from the outline.
_FEWEST_CELLS = 50


def find_backdrop(view: View, raster: Raster, supported: np.ndarray) -> np.ndarray:
    """The raster's cells (h, w) that have the backdrop's colours and join up with it.

    Cells that are `supported` (h, w) are known to show the object, unless they are on its rim.
    Where the mesh is cut from a larger wall, object and backdrop have the same colours, and
    nothing is found.
    """
    inside = raster.face >= 0
    depth = cv2.distanceTransform(inside.view(np.uint8), cv2.DIST_L2, 3)
    supported = supported & (depth > _RIM_SHARE * depth.max())
    core = supported if supported.sum() > _FEWEST_CELLS else depth > _CORE_SHARE * depth.max()
    # The object's own edge may lie a little outside the mesh.
    outside = cv2.erode((~inside).view(np.uint8), np.ones((5, 5), np.uint8)) > 0
    if min(outside.sum(), core.sum()) <= _FEWEST_CELLS:
        return np.zeros_like(inside)
    level = int(np.clip(np.log2(raster.xs[1] - raster.xs[0]), 0, len(view.levels) - 1))
    picture = level_picture(view.pyramid.read(), view.levels, level)
    red, green, blue, _ = cv2.split(cv2.resize(picture, inside.shape[::-1]) // (256 // _BINS))
    colour = (red.astype(np.int32) * _BINS + green) * _BINS + blue
    behind, own = (_histogram(colour[part]) for part in (outside, core & inside))
    alike = (behind > _ODDS * own)[colour] & ~supported
    labels = cv2.connectedComponents((alike | ~inside).view(np.uint8), connectivity=4)[1]
    joined = np.zeros(labels.max() + 1, bool)
    joined[labels[outside]] = True
    return joined[labels] & alike & inside


def _histogram(colours: np.ndarray) -> np.ndarray:
    """Blurred, as shading changes a colour a little."""
    counts = np.bincount(colours, minlength=_BINS**3).reshape((_BINS,) * 3) / len(colours)
    for axis in range(3):
        counts = ndimage.correlate1d(counts, [0.15, 0.7, 0.15], axis, mode="nearest")
    return counts.ravel()
