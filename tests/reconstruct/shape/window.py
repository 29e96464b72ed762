"""A wall with a sunken window, photographed from along the street. Its mesh is flat.

A unit is a pixel. Each photo sees another reflection in the glass, so only the thin glazing bars
tell how deep the window lies.
"""

import cv2
import numpy as np
from scipy.ndimage import gaussian_filter, map_coordinates

from calib.camera import Camera
from calib.cameras.colmap import write_colmap_text
from calib.colour import linear_to_srgb
from meshtex.surface.write import write_mesh

DEPTH, HALF_WINDOW, HALF_WALL = 18.0, np.array([44.0, 66.0]), 130.0
_PANE, _BAR, _DISTANCE, _SIZE = 22.0, 3.0, 900.0, 320
_STONE, _PAINT, _GLASS = np.array([(0.4, 0.33, 0.22), (0.25, 0.3, 0.4), (0.12, 0.14, 0.18)])


def write_window(folder):
    """Write mesh.ply, cameras and images. The wall lies in x and z, and faces -y."""
    (folder / "images").mkdir(parents=True)
    steps = np.linspace(-HALF_WALL, HALF_WALL, 9)
    vertices = np.array([(x, 0, z) for z in steps for x in steps])
    corners = np.arange(81).reshape(9, 9)[:-1, :-1].ravel()
    faces = np.add.outer(corners, [(0, 1, 10), (0, 10, 9)]).reshape(-1, 3)
    write_mesh(folder / "mesh.ply", vertices, faces)
    cameras = []
    for index, angle in enumerate(np.radians(np.linspace(-35, 35, 10))):
        eye = _DISTANCE * np.array([np.sin(angle), -np.cos(angle), -0.15])
        name = f"{index}.png"
        cameras.append(Camera.looking_at(name, _SIZE, _SIZE, _DISTANCE, eye, (0, 0, 0), (0, 0, 1)))
        cv2.imwrite(str(folder / "images" / name), _photo(cameras[-1], index))
    write_colmap_text(folder / "cameras", cameras)


def _pattern(seed, width, points):
    """Blotches of about this width at points (n, 2), with a standard deviation of 1."""
    noise = gaussian_filter(np.random.default_rng(seed).normal(size=(256, 256)), width, mode="wrap")
    return map_coordinates(noise / noise.std(), points.T, order=1, mode="grid-wrap")


def _photo(camera, index):
    fine = (np.arange(2 * _SIZE) + 0.5) / 2
    rays = camera.rays(np.stack(np.meshgrid(fine, fine), -1).reshape(-1, 2))
    wall, back = (
        (camera.centre + rays * (y - camera.centre[1]) / rays[:, 1:2])[:, ::2] for y in (0, DEPTH)
    )
    opening, glazed = (np.all(np.abs(at) < HALF_WINDOW, axis=1) for at in (wall, back))
    bar = np.any((back + _BAR / 2) % _PANE < _BAR, axis=1)
    stone = np.exp(sum(0.1 * _pattern(width, width, wall) for width in (1, 3, 9)))
    reflection = np.exp(0.6 * _pattern(100 + index, 12, back))
    colour = np.select(
        [~opening[:, None], ~glazed[:, None], bar[:, None]],
        [stone[:, None] * _STONE, 0.7 * _STONE, _PAINT],
        reflection[:, None] * _GLASS,
    )
    pixels = linear_to_srgb(colour.reshape(_SIZE, 2, _SIZE, 2, 3).mean(axis=(1, 3)))
    noise = np.random.default_rng(index).normal(size=pixels.shape)
    return np.uint8(np.clip(255 * pixels[..., ::-1] + noise + 0.5, 0, 255))
