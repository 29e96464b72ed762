"""Finding the photos that add nothing, as every spot they show has views enough without them."""

from collections.abc import Sequence

import numpy as np

from calib.camera import Camera
from calib.vectors import lengths
from meshtex.inputs.probes import facing, framed, probes
from meshtex.runtime.parallel import map_pieces
from meshtex.surface.rays import RayCaster
from meshtex.surface.surface import Surface

_FEWEST_PHOTOS = 48
_ENOUGH_VIEWS, _BEST_VIEWS = 24, 6  # What a spot can use under moving light, and under one.
_FRONTAL = 0.3
_CLEARLY_BETTER = 1.5
_NEEDED_SHARE = 0.02  # Of what a photo shows, for it to be kept.
_PROBES, _FEWEST_PROBES = 1500, 50  # A close-up, which shows fewer, cannot be judged.


def spare_photos(cameras: Sequence[Camera], surface: Surface) -> list[int]:
    """Photos are taken in a spread order, and each is kept if some surface has too few views so
    far, or only far worse ones. Those from a tripod differ in their light, and are all kept."""
    if len(cameras) <= _FEWEST_PHOTOS:
        return []
    caster, (points, normals) = RayCaster(surface.vertices, surface.faces), probes(surface, _PROBES)
    origins = points + caster.epsilon * normals

    def worth(photo: int) -> np.ndarray:
        camera = cameras[photo]
        cosine, away = facing(camera, points, normals), camera.centre - origins
        shown = framed(camera, points)[1] & (cosine > _FRONTAL)
        if shown.any():
            shown[shown] = ~caster.blocked(origins[shown], away[shown], np.ones(shown.sum()))
        return shown * cosine**2 * (camera.focal_px / (lengths(away) + 1e-100)) ** 2

    centres = np.array([camera.centre for camera in cameras])
    _, place, count = np.unique(centres, axis=0, return_inverse=True, return_counts=True)
    order, spare = _furthest_first(centres), []
    views, best = np.zeros(len(points), int), np.zeros((_BEST_VIEWS, len(points)))
    for photo, own in zip(order, map_pieces(worth, order), strict=True):
        shown = own > 0
        needed = shown & ((views < _ENOUGH_VIEWS) | (own > _CLEARLY_BETTER * best[0]))
        judged = shown.sum() >= _FEWEST_PROBES and count[place.ravel()[photo]] == 1
        if judged and needed.sum() < _NEEDED_SHARE * shown.sum():
            spare.append(photo)
        else:
            views, best = views + shown, np.sort(np.vstack([best, own]), axis=0)[1:]
    return sorted(spare)


def _furthest_first(centres: np.ndarray) -> list[int]:
    order, distance = [], np.full(len(centres), np.inf)
    for _ in centres:
        order.append(int(distance.argmax()))
        distance = np.minimum(distance, lengths(centres - centres[order[-1]]))
        distance[order[-1]] = -1
    return order
