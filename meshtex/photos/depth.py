"""What a camera sees of the mesh: how far it is, and how safely inside its outline."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from calib.camera import Camera
from meshtex.numeric.compiled import inlined
from meshtex.numeric.filters import smoothstep
from meshtex.numeric.lanes import Lanes, gather, where
from meshtex.surface.rays import RayCaster
from meshtex.surface.surface import Surface

_RAYS_FOR_FACE = 2
_FEWEST_RAYS, _MOST_RAYS = 40_000, 400_000
_DEPTH_TOLERANCE_CELLS = 2.0
_CLIFF_SLOPE = 7.0  # A steeper step in depth is one part of the mesh in front of another.
# The outline of a coarse scan is off by about this share of its size, and by a pixel or two.
_OUTLINE_ERROR, _OUTLINE_ERROR_PX = 0.008, 2.5
_FRAME_FADE = 0.03
_BESIDE_CLIFF = 0.05  # What leaks over an inner edge is at least the object.


@dataclass(frozen=True, eq=False)
class DepthMap:
    """A grid over the `box` (left, top, right, bottom) of a photo that holds the mesh.

    `cells` (h, w, 2) float32 are the distance from the camera, and a weight that falls to 0 at
    outlines and at the frame. Where there is no mesh both are 0.
    """

    box: tuple[int, int, int, int]
    cells: np.ndarray

    @property
    def distances(self) -> np.ndarray:
        return self.cells[..., 0][self.cells[..., 0] > 0]


def depth_map(
    camera: Camera, surface: Surface, caster: RayCaster, rays: int | None = None
) -> DepthMap | None:
    """None if the camera sees nothing of the mesh."""
    left, top, right, bottom = box = _box_of_mesh(camera, surface)
    if right <= left or bottom <= top:
        return None
    rays = rays or min(max(_RAYS_FOR_FACE * len(surface.faces), _FEWEST_RAYS), _MOST_RAYS)
    stride = max(math.sqrt((right - left) * (bottom - top) / rays), 1.0)
    xs, ys = (cell_centres(start, stop, stride) for start, stop in ((left, right), (top, bottom)))
    pixels = np.stack(np.meshgrid(xs, ys), axis=-1).reshape(-1, 2)
    hits = caster.first_hit(camera.centre, camera.rays(pixels))
    if (hits.face < 0).all():
        return None
    distance = np.where(hits.face < 0, 0, hits.distance).reshape(len(ys), -1).astype(np.float32)
    size_px = surface.diagonal * camera.focal_px / np.median(hits.distance[hits.face >= 0])
    error_px = max(_OUTLINE_ERROR * min(size_px, camera.width + camera.height), _OUTLINE_ERROR_PX)
    weight = outline_weight(distance, stride / camera.focal_px, error_px / stride)
    return DepthMap(box, np.dstack([distance, faded(weight, camera, xs, ys)]))


def _box_of_mesh(camera: Camera, surface: Surface) -> tuple[int, int, int, int]:
    pixels, valid = camera.project(surface.vertices)
    frame = np.array([camera.width, camera.height])
    if not valid.all():
        return (0, 0, camera.width, camera.height) if valid.any() else (0, 0, 0, 0)
    low, high = np.array([[column.min(), column.max()] for column in pixels.T]).T
    margin = 4 + 0.02 * np.minimum(high - low, frame)  # A lens bends edges outwards.
    left, top = np.clip(np.floor(low - margin), 0, frame).astype(int).tolist()
    right, bottom = np.clip(np.ceil(high + margin), 0, frame).astype(int).tolist()
    return left, top, right, bottom


def cell_centres(start: int, stop: int, stride: float) -> np.ndarray:
    count = max(round((stop - start) / stride), 2)
    return start + (np.arange(count) + 0.5) * (stop - start) / count


def outline_weight(distance: np.ndarray, cell_radians: float, error_cells: float) -> np.ndarray:
    cross = cv2.getStructuringElement(cv2.MORPH_CROSS, (3, 3))
    step = np.maximum(cv2.dilate(distance, cross) - distance, distance - cv2.erode(distance, cross))
    smooth = step < _CLIFF_SLOPE * cell_radians * distance
    from_cliff, from_outside = (
        cv2.distanceTransform(inside.astype(np.uint8), cv2.DIST_L2, 5)
        for inside in (smooth, distance > 0)
    )
    inner = np.maximum(smoothstep(from_cliff / error_cells), _BESIDE_CLIFF * smooth)
    return (inner * smoothstep((from_outside - 0.5) / error_cells - 0.5)).astype(np.float32)


def faded(weight: np.ndarray, camera: Camera, xs: np.ndarray, ys: np.ndarray) -> np.ndarray:
    """So that a photo's frame leaves no seam."""
    fade_px = _FRAME_FADE * min(camera.width, camera.height)
    weight *= smoothstep(np.minimum(xs, camera.width - xs) / fade_px)
    weight *= smoothstep(np.minimum(ys, camera.height - ys) / fade_px)[:, None]
    return weight


@inlined
def clear_of_mesh(
    depth: np.ndarray,
    box: tuple[float, float, float, float],
    x: Lanes,
    y: Lanes,
    distance: Lanes,
    focal_px: float,
) -> Lanes:
    """The depth map's weight at pixels, or 0 where the mesh is nearer than `distance`."""
    inside = min(min(x - box[0], box[2] - x), min(y - box[1], box[3] - y))
    height, width = depth.shape[0], depth.shape[1]
    cell_px = (box[2] - box[0]) / width
    x = min(max((x - box[0]) * (1 / cell_px) - 0.5, 0), width - 1.001)
    y = min(max((y - box[1]) * (height / (box[3] - box[1])) - 0.5, 0), height - 1.001)
    left, top = min(math.floor(x), width - 2), min(math.floor(y), height - 2)
    upper = gather(depth, 0, top, 2 * width, 2 * left, 4)
    lower = gather(depth, 2 * width, top, 2 * width, 2 * left, 4)
    furthest = max(max(upper[0], upper[2]), max(lower[0], lower[2]))
    hidden = distance * (1 - _DEPTH_TOLERANCE_CELLS * cell_px / focal_px) - furthest
    above = upper[1] + (x - left) * (upper[3] - upper[1])
    below = lower[1] + (x - left) * (lower[3] - lower[1])
    return where(hidden, 0, where(inside, above + (y - top) * (below - above), 0))
