"""Quick looks at a finished model, whose cost hardly grows with its texels."""

import math
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np

from calib.images import encode_image
from meshtex.material.formats.ptmfile import PtmBytes, read_ptm_bytes, write_ptm
from meshtex.material.ptm import Ptm
from meshtex.model.folder import Model
from meshtex.model.gloss import gloss_name

_LEAST_SIDE = 8


def miniature(model: Model, folder: Path, texels: int) -> Model:
    """The model with pages of about so many texels in all, which are written into `folder`.

    It has no shape, which is too fine to show at this size. The atlases hold its slopes.
    """
    shrink = math.ceil(math.sqrt(sum(w * h for w, h in model.page_sizes) / texels))
    model = replace(model, info={key: v for key, v in model.info.items() if key != "shape"})
    if shrink == 1:
        return model
    sizes = [
        (max(w // shrink, _LEAST_SIDE), max(h // shrink, _LEAST_SIDE)) for w, h in model.page_sizes
    ]
    paths = [folder / path.name for path in model.atlas_paths]
    for source, path, size in zip(model.atlas_paths, paths, sizes, strict=True):
        write_ptm(path, _shrunk(read_ptm_bytes(source), size))
    for page, size in enumerate(sizes if model.gloss else ()):
        assert model.gloss
        gloss = cv2.resize(model.gloss.stored(page), size, interpolation=cv2.INTER_LINEAR)
        (folder / gloss_name(page)).write_bytes(encode_image(gloss, ".png"))
    return replace(model, folder=folder, page_sizes=(*sizes,), atlas_paths=(*paths,))


def _shrunk(page: PtmBytes, size: tuple[int, int]) -> Ptm:
    """Each texel is the mean of four, so that few rows of a large page are ever read."""
    assert page.colour is not None
    # The file's rows run upwards, and OpenCV would copy them all to have them otherwise.
    coefficients, colour = (
        cv2.resize(planes[::-1], size, interpolation=cv2.INTER_LINEAR)[::-1]
        for planes in (page.coefficients[:, :, 0], page.colour)
    )
    return Ptm(
        (coefficients[:, :, None] - page.bias) * (page.scale / 255), colour / np.float32(255)
    )


def page_colours(path: Path, longest: int) -> np.ndarray:
    """A page's colour, at most `longest` pixels a side."""
    colour = read_ptm_bytes(path).colour
    assert colour is not None
    scale = min(longest / max(colour.shape), 1)
    size = [max(round(side * scale), 1) for side in colour.shape[1::-1]]
    return cv2.resize(colour[::-1], size, interpolation=cv2.INTER_AREA)[::-1]
