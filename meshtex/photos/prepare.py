"""From photo files to views: cropped to the mesh, no finer than is of use, and weighted."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

from calib.camera import Camera
from calib.colour import white
from calib.images import read_image, read_mask_for
from calib.photos import Photo
from meshtex.photos.depth import depth_map
from meshtex.photos.pyramid import build_pyramid, level_table
from meshtex.photos.views import View, Views
from meshtex.runtime.parallel import started
from meshtex.runtime.progress import Progress, tracked
from meshtex.runtime.store import Arrays, Store
from meshtex.runtime.stored_array import StoredArray
from meshtex.surface.rays import RayCaster
from meshtex.surface.surface import Surface

REDUCTIONS = (8, 4, 2)
WIDEST_PIXEL = 0.9  # Of the finest detail wanted, for a photo to be reduced to it.
# Confidence by the brightest channel. It is read to the sixth power, so a clipped pixel counts for
# little, but for more than nothing where all photos are clipped.
_CONFIDENCE_OF_BYTE = np.interp(np.arange(256), [248, 255], [255, 140]).astype(np.uint8)


@dataclass(frozen=True, eq=False)
class ViewBuilder:
    """`finest` is the width of the smallest detail wanted, in the mesh's units. Depth maps have
    so many `rays`, or else enough for the mesh."""

    surface: Surface
    caster: RayCaster
    finest: float
    store: Store
    rays: int | None = None

    def views(
        self,
        photos: Sequence[Photo],
        masks: Sequence[Path | None],
        progress: Progress | None = None,
    ) -> Views:
        with self.reading(photos, masks, range(len(photos))) as views:
            return views(progress)

    @contextmanager
    def reading(
        self,
        photos: Sequence[Photo],
        masks: Sequence[Path | None],
        chosen: Sequence[int],
        stage: str = "Reading photos",
    ) -> Iterator[Callable[[Progress | None], Views]]:
        """Begin to read the `chosen` photos, and give a function that waits for the views."""
        names = [f"view-{self.finest:.6e}-{index}" for index in range(len(photos))]

        def make(index: int) -> Arrays | None:
            if self.store.has(names[index]):
                return None
            return self._write(photos[index], masks[index], self.store.path(names[index], ".raw"))

        def gathered(progress: Progress | None) -> Views:
            views, pixels = [], []
            for index, facts in zip(
                chosen, tracked(made, len(chosen), stage, progress), strict=True
            ):
                name, camera = names[index], photos[index].camera
                facts = self.store.load(name) if facts is None else self.store.save(name, facts)
                if facts:
                    path = self.store.path(name, ".raw")
                    views.append(_view(index, camera, path, facts, len(chosen)))
                    pixels.append(float(facts["distance"]) / views[-1].camera.focal_px)
            return Views(tuple(views), float(np.percentile(pixels, 25)) if pixels else math.inf)

        with started(make, chosen) as made:
            yield gathered

    def _write(self, photo: Photo, mask: Path | None, path: Path) -> Arrays:
        """Nothing, for a photo that does not show the mesh."""
        depth = depth_map(photo.camera, self.surface, self.caster, self.rays)
        if depth is None:
            return {}
        near, typical = np.percentile(depth.distances, [10, 50])
        max_reduction = WIDEST_PIXEL * self.finest * photo.camera.focal_px / near
        reduce = next((factor for factor in REDUCTIONS if factor <= max_reduction), 1)
        picture = read_image(photo.path, reduce=reduce)
        size = np.array(picture.rgb.shape[1::-1])
        depth_box = np.array(depth.box) / reduce
        box = np.concatenate([np.floor(depth_box[:2]), np.minimum(np.ceil(depth_box[2:]), size)])
        left, top, right, bottom = box.astype(int).tolist()
        inside = np.s_[top:bottom, left:right]
        covers = [] if picture.alpha is None else [picture.alpha[inside]]
        if mask is not None:
            covers.append(_mask_of_size(mask, photo, (int(size[0]), int(size[1])))[inside])
        with path.open("wb") as file:
            file.write(depth.cells.data)
            file.write(build_pyramid(_with_confidence(picture.rgb[inside], covers)).data)
        return {
            "reduce": np.array(reduce),
            "bytes": np.array(picture.rgb.itemsize),
            "box": box.astype(int),
            "depth_box": depth_box,
            "depth_shape": np.array(depth.cells.shape[:2]),
            "distance": np.array(typical),
        }


def _view(photo: int, camera: Camera, path: Path, facts: Arrays, photos: int) -> View:
    box, depth_box, shape = (tuple(facts[k].tolist()) for k in ("box", "depth_box", "depth_shape"))
    levels = level_table(box[2] - box[0], box[3] - box[1])
    depth = StoredArray(path, np.float32, (*shape, 2), photos)
    size = (path.stat().st_size - depth.nbytes) // int(facts["bytes"])
    pyramid = StoredArray(
        path, np.uint8 if facts["bytes"] == 1 else np.uint16, (size,), photos, depth.nbytes
    )
    return View(photo, camera.reduced(int(facts["reduce"])), box, pyramid, levels, depth, depth_box)


def _with_confidence(rgb: np.ndarray, covers: list[np.ndarray]) -> np.ndarray:
    red, green, blue = cv2.split(rgb)
    steps = white(rgb) // 255
    brightest = cv2.convertScaleAbs(cv2.max(cv2.max(red, green), blue), alpha=1 / steps)
    confidence = cv2.LUT(brightest, _CONFIDENCE_OF_BYTE)
    for cover in covers:
        # Pixels at a mask's edge are mixed with what it hides.
        confidence = cv2.min(confidence, cv2.erode(cover, np.ones((3, 3), np.uint8)))
    return cv2.merge(
        [red, green, blue, confidence if steps == 1 else confidence * np.uint16(steps)]
    )


def _mask_of_size(path: Path, photo: Photo, size: tuple[int, int]) -> np.ndarray:
    photo_size = photo.camera.width, photo.camera.height
    mask = read_mask_for(path, photo_size, f"its photo {photo.path.name}", "photo")
    return cv2.resize(mask.astype(np.uint8) * 255, size, interpolation=cv2.INTER_AREA)
