"""Putting baked tiles together into pages, one page at a time."""

from collections.abc import Container, Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path

import cv2
import numpy as np

from calib.colour import to_bytes
from calib.images import encode_image
from meshtex.atlas.tiles import Tile
from meshtex.material.formats.ptmfile import write_ptm
from meshtex.material.horizon import MATTE
from meshtex.material.ptm import Ptm
from meshtex.model.folder import atlas_stem
from meshtex.model.gloss import BLANK_GLOSS, gloss_name
from meshtex.model.shape import BLANK_MAPS, MAP_MODES, detail_name, map_name
from meshtex.numeric.halves import to_singles
from meshtex.runtime.parallel import map_pieces, spans, together
from meshtex.runtime.progress import Progress, tracked
from meshtex.runtime.store import Arrays


def blank_texel(colour: np.ndarray, entries: Container[str]) -> Arrays:
    """What the pages hold between the charts, for a model with these entries in its manifest.

    It is matte and of this colour, so that other programs' mipmaps do not darken the charts' edges.
    """
    blanks = {"polynomial": MATTE.astype(np.float16), "colour": colour.astype(np.float16)}
    if "shape" in entries:
        blanks |= {"detail": MATTE.astype(np.float16), **BLANK_MAPS}
    return blanks | ({"gloss": BLANK_GLOSS} if "gloss" in entries else {})


def write_pages(
    folder: Path,
    page_sizes: Sequence[tuple[int, int]],
    tiles: Sequence[Tile],
    baked: Iterator[Arrays],
    blanks: Arrays,
    progress: Progress | None = None,
) -> int:
    """Write each page's files, and count the texels that show surface.

    Tiles come in the order of their pages. Each has its texels' `distance` (h, w) from its chart,
    and whatever `blank_texel` names.
    """
    showing = 0
    for page, (width, height) in enumerate(
        tracked(page_sizes, len(page_sizes), "Writing atlases", progress)
    ):
        filled = map_pieces(partial(_filled, width=width, height=height), blanks.values())
        planes = dict(zip(blanks, filled, strict=True))
        showing += _fill(planes, ((tile, next(baked)) for tile in tiles if tile.page == page))
        together(
            partial(_write_ptms, folder, page, planes),
            partial(_write_pictures, folder, page, planes),
        )
        del planes  # Before the next page's are made.
    return showing


def _write_ptms(folder: Path, page: int, planes: Arrays) -> None:
    for key, name in (("polynomial", f"{atlas_stem(page)}.ptm"), ("detail", detail_name(page))):
        if key in planes:
            write_ptm(folder / name, Ptm(planes[key][:, :, None], planes["colour"]))


def _write_pictures(folder: Path, page: int, planes: Arrays) -> None:
    names = {"colour": f"{atlas_stem(page)}.png", "gloss": gloss_name(page)}
    names |= {kind: map_name(kind, page) for kind in MAP_MODES}

    def write(key: str) -> None:
        plane = picture = planes[key]
        if key == "colour":
            picture = np.empty(plane.shape, np.uint8)
            for rows in spans(len(plane), 16):
                picture[rows] = to_bytes(to_singles(plane[rows]))
        (folder / names[key]).write_bytes(encode_image(picture, ".png"))

    list(map_pieces(write, [key for key in names if key in planes]))


def _filled(blank: np.ndarray, width: int, height: int) -> np.ndarray:
    plane = np.empty((height, width, *blank.shape), blank.dtype)
    plane[0] = blank
    plane[1:] = plane[0]
    return plane


def _fill(planes: Arrays, tiles: Iterable[tuple[Tile, Arrays]]) -> int:
    """Each texel goes to the nearest chart."""
    # As bits, positive floats are in the same order, and far quicker to compare than half floats.
    nearest = np.full(planes["colour"].shape[:2], np.inf, np.float16).view(np.uint16)
    for tile, arrays in tiles:
        left, top = int(tile.texels.left), int(tile.texels.top)
        box = np.s_[top : top + tile.texels.height, left : left + tile.texels.width]
        distance = arrays["distance"].view(np.uint16)
        nearer = (distance < nearest[box]).view(np.uint8)
        for key, plane in planes.items():
            bits = f"u{plane.itemsize}"
            cv2.copyTo(arrays[key].view(bits), nearer, plane[box].view(bits))
        np.minimum(nearest[box], distance, out=nearest[box])
    return int(np.count_nonzero(nearest == 0))
