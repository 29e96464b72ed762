"""Where a mesh falls in the photos, judged from a few of its points."""

from collections.abc import Sequence

import numpy as np

from calib.camera import Camera
from calib.photos import Photo
from calib.vectors import dot
from meshtex.surface.surface import Surface

_PROBES = 2000
_FITTED_CAMERAS = 12


def probes(surface: Surface, count: int = _PROBES) -> tuple[np.ndarray, np.ndarray]:
    """Points (n, 3) that are spread evenly by area, and their faces' normals."""
    face, barycentric = surface.sample_by_area(count)
    return surface.points_at(face, barycentric), surface.face_normals[face]


def framed(camera: Camera, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The points' pixels (n, 2), and whether each is in the frame."""
    pixels, valid = camera.project(points)
    x, y = pixels.T
    return pixels, valid & (x > 0) & (x < camera.width) & (y > 0) & (y < camera.height)


def facing(camera: Camera, points: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """The cosine between each normal and the way to the camera."""
    towards = camera.centre - points
    distances = np.maximum(np.linalg.norm(towards, axis=1), 1e-100)
    return dot(towards, normals) / distances


def spans(cameras: Sequence[Camera], points: np.ndarray) -> np.ndarray:
    """(cameras, 3): the points' extent in pixels and in frames, and their share in the frame."""
    found = np.zeros((len(cameras), 3))
    for row, camera in zip(found, cameras, strict=True):
        pixels, inside = framed(camera, points)
        if inside.any():
            extent = np.ptp(pixels[inside], axis=0)
            row[:] = extent.max(), (extent / (camera.width, camera.height)).max(), inside.mean()
    return found


def frame_fit(cameras: Sequence[Camera], points: np.ndarray) -> float:
    """Near 1 if the points are all in each frame, and fill it."""
    tried = [cameras[index] for index in stratified_indices(len(cameras), _FITTED_CAMERAS)]
    return float(spans(tried, points)[:, 1:].min(axis=1).mean())


def pixels_on_mesh(surface: Surface, photos: Sequence[Photo]) -> tuple[np.ndarray, np.ndarray]:
    """For each photo of the mesh: a pixel's typical width on it, and the pixels in its box."""
    points, normals = probes(surface)
    widths, counts = [], []
    for camera in (photo.camera for photo in photos):
        pixels, seen = framed(camera, points)
        seen &= facing(camera, points, normals) > 0
        if seen.any():
            distances = np.linalg.norm(camera.centre - points[seen], axis=1)
            widths.append(np.median(distances) / camera.focal_px)
            counts.append(np.ptp(pixels[seen], axis=0).prod())
    return np.array(widths), np.array(counts)


def rays_over(camera: Camera, box: Sequence[float], size: tuple[int, int]) -> np.ndarray:
    """Directions, row by row, through a grid of (width, height) over (left, top, right, bottom)."""
    xs, ys = (box[k] + (np.arange(n) + 0.5) * (box[k + 2] - box[k]) / n for k, n in enumerate(size))
    return camera.rays(np.stack(np.meshgrid(xs, ys), axis=-1).reshape(-1, 2))


def stratified_by_weight(weights: np.ndarray, count: int) -> np.ndarray:
    """At most `count` distinct indices, evenly spaced along the sum of the weights."""
    ends = np.cumsum(weights, dtype=np.float64)
    return np.unique(np.searchsorted(ends, (np.arange(count) + 0.5) / count * ends[-1]))


def stratified_indices(count: int, most: int) -> list[int]:
    """At most so many of `range(count)`, each in the middle of an equal share."""
    taken = min(count, most)
    return [(2 * index + 1) * count // (2 * taken) for index in range(taken)]
