"""What a job will need, known before any of it is laid out, and the limits on that."""

import math
import os
import shutil
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from calib.errors import InputError, warn
from calib.photos import Photo
from meshtex.atlas.packing import PAGE_STEP
from meshtex.inputs.probes import pixels_on_mesh
from meshtex.inputs.read import Inputs
from meshtex.material.bands import SampleBands
from meshtex.photos.diagnosis import likely_mistake
from meshtex.photos.prepare import REDUCTIONS, WIDEST_PIXEL
from meshtex.reconstruct.texel_size.choose import default_texel_size
from meshtex.runtime.formatting import byte_size, roughly
from meshtex.settings import ATLAS_SIZES, Settings
from meshtex.surface.surface import Surface
from meshtex.synthesis.analysis import Grid
from meshtex.synthesis.surface_texture import patch_spacing

FEWEST_TEXELS, MOST_TEXELS = 16, 1e11
MOST_TEXELS_ACROSS = 1e7
MOST_ATLASES = 20_000

_FILLED = 0.7  # Of an atlas, by texels that show surface.
_PTM_BYTES = 9
_PLAINLY_TOO_MUCH = 2.0  # Memory is estimated to well within this factor.
_MEMORY_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")

# Bytes, fitted to real runs: docs/checking.md says how well.
_MODEL_FOR_PAGE_TEXEL, _SHAPE_FOR_PAGE_TEXEL, _MODEL_FOR_FACE = 10.3, 11.7, 120
_WORK_FOR_TEXEL, _WORK_FOR_CELL, _WORK_FOR_PIXEL = 29, 24, 6.5
_MEMORY_AT_REST = 290e6
_MEMORY_FOR_PAGE_TEXEL, _MEMORY_FOR_PATCH, _MEMORY_FOR_FACE = 30, 1000, 1500
_MEMORY_FOR_SAMPLE_TEXEL, _MEMORY_FOR_PHOTO_PIXEL = 200, 25
_MEMORY_FOR_SEARCH, _MEMORY_FOR_NODES, _MOST_KEPT_PHOTOS = 100e6, 180e6, 64e6


@dataclass(frozen=True, kw_only=True)
class Sizing:
    """Estimates. `texels` show surface; `work_bytes` are on disk only while the job runs."""

    texels: int
    atlases: int
    atlas_side: int
    model_bytes: int
    work_bytes: int
    memory_bytes: int


def estimate_sizing(inputs: Inputs, settings: Settings, texel_size: float) -> Sizing:
    """Refuses a texel size that is beyond the limits."""
    surface = inputs.surface
    _check_texel_size(inputs, texel_size)
    texels = float(surface.areas.sum()) / texel_size**2
    largest_page = settings.atlas_size**2
    page_texels = texels / _FILLED
    atlases = math.ceil(page_texels / largest_page)
    if settings.keep_uv and surface.uv is not None:
        atlases, page_texels = _in_own_uvs(surface, surface.uv, texel_size, largest_page)
        texels = min(texels, _FILLED * page_texels)
    if atlases > MOST_ATLASES:
        enough = 2 ** math.ceil(math.log2(page_texels / MOST_ATLASES) / 2)
        raise InputError(
            f"{inputs.sources.mesh} would take {atlases:,} atlases of --atlas-size "
            f"{settings.atlas_size}, over the limit of {MOST_ATLASES:,}; give an --atlas-size "
            f"from {enough} to {ATLAS_SIZES[1]}, or a larger --texel-size"
        )
    widths, photo_pixels = _photo_pixels(surface, inputs.photos, texel_size)
    pixel_texels = float(np.percentile(widths, 25)) / texel_size if len(widths) else math.inf
    cells = texels / Grid.for_pixels(pixel_texels, 1.0).cell_texels ** 2
    guided = len(widths) > 0 and settings.method.image
    bands = SampleBands(inputs.samples, pixel_texels)
    spacing = settings.method.patch_size or patch_spacing(bands, guided)
    work = _WORK_FOR_TEXEL * texels + _WORK_FOR_CELL * cells + _WORK_FOR_PIXEL * photo_pixels.sum()
    shaped = len(widths) > 0 and settings.method.shape and settings.method.correction
    model = (_MODEL_FOR_PAGE_TEXEL + shaped * _SHAPE_FOR_PAGE_TEXEL) * page_texels
    model += _MODEL_FOR_FACE * len(surface.faces)
    memory = _memory(
        inputs, texels / spacing**2, min(page_texels, largest_page), photo_pixels, shaped
    )
    side = PAGE_STEP * math.ceil(math.sqrt(page_texels / atlases) / PAGE_STEP)
    return Sizing(
        texels=round(texels),
        atlases=atlases,
        atlas_side=min(side, settings.atlas_size),
        model_bytes=round(model),
        work_bytes=round(work),
        memory_bytes=round(memory),
    )


def _memory(
    inputs: Inputs, patches: float, page_texels: float, photo_pixels: np.ndarray, shaped: bool
) -> float:
    """Pages and photos are held one at a time; faces, patches and samples all at once."""
    memory = _MEMORY_AT_REST + _MEMORY_FOR_FACE * len(inputs.surface.faces)
    memory += _MEMORY_FOR_SAMPLE_TEXEL * sum(sample.usable.size for sample in inputs.samples)
    memory += _MEMORY_FOR_PATCH * patches
    if inputs.photos:
        memory += _MEMORY_FOR_SEARCH + shaped * _MEMORY_FOR_NODES
        memory += min(_WORK_FOR_PIXEL * photo_pixels.sum(), _MOST_KEPT_PHOTOS)
    largest_photo = photo_pixels.max(initial=0)
    return memory + max(
        _MEMORY_FOR_PAGE_TEXEL * page_texels, _MEMORY_FOR_PHOTO_PIXEL * largest_photo
    )


def _check_texel_size(inputs: Inputs, texel_size: float) -> None:
    surface = inputs.surface
    side = math.sqrt(surface.areas.sum()) / texel_size
    texels, across = side * side, surface.diagonal / texel_size
    if texels < FEWEST_TEXELS:
        fault = f"leaves it {roughly(texels)} texels, and it needs at least {FEWEST_TEXELS}"
    elif texels > MOST_TEXELS:
        fault = f"asks for {roughly(texels)} texels, over the limit of {roughly(MOST_TEXELS)}"
    elif across > MOST_TEXELS_ACROSS:
        fault = f"makes it {roughly(across)} texels across, over the limit of "
        fault += roughly(MOST_TEXELS_ACROSS)
    else:
        return
    would_do = default_texel_size(surface, inputs.photos, bool(inputs.samples))
    if surface.diagonal / would_do > MOST_TEXELS_ACROSS:
        remedy = "remove the stray faces that lie far off, with `meshtex prepare`"
    else:
        remedy = f"give --texel-size in the mesh's units, such as {would_do:g}, or leave it out"
    cameras = [photo.camera for photo in inputs.photos]
    if cameras and (mistake := likely_mistake(cameras, surface, inputs.sources.transform)):
        remedy = mistake
    size = " x ".join(f"{length:.3g}" for length in np.ptp(surface.vertices, axis=0))
    raise InputError(
        f"{inputs.sources.mesh} measures {size}, so a texel size of {texel_size:g} {fault}; "
        f"{remedy}"
    )


def _in_own_uvs(
    surface: Surface, uv: np.ndarray, texel_size: float, largest_page: int
) -> tuple[int, float]:
    """The pages, and their texels in all: one for each UV tile, as fine as the texel size asks."""
    uv = np.clip(np.nan_to_num(uv), -1e6, 1e6)
    tiles, tile = np.unique(np.floor(uv.mean(axis=1)) @ [1, 1j], return_inverse=True)
    filled = np.bincount(tile, np.abs(np.linalg.det(np.diff(uv, axis=1))) / 2)
    wanted = np.bincount(tile, surface.areas) / texel_size**2 / np.maximum(filled, 1e-12)
    return len(tiles), float(np.minimum(wanted, largest_page).sum())


def _photo_pixels(
    surface: Surface, photos: tuple[Photo, ...], texel_size: float
) -> tuple[np.ndarray, np.ndarray]:
    """For each photo of the mesh: a pixel's width on it, and the pixels that a run keeps."""
    widths, counts = pixels_on_mesh(surface, photos)
    reductions = 2 ** np.clip(np.floor(np.log2(WIDEST_PIXEL * texel_size / widths)), 0, None)
    reductions = np.minimum(reductions, max(REDUCTIONS))
    return widths * reductions, counts / reductions**2


def check_resources(sizing: Sizing, output: Path) -> None:
    """Refuse a job that plainly cannot fit this machine, and warn of one that may not."""
    for plain, message in shortages(sizing, output):
        if plain:
            raise InputError(message)
        warn(message)


def shortages(sizing: Sizing, output: Path) -> Iterator[tuple[bool, str]]:
    """What this machine may lack, and whether it plainly does."""
    job = f"{output}: {roughly(sizing.texels)} texels"
    free, needed = free_disk(output), sizing.model_bytes + sizing.work_bytes
    if needed > free:
        yield (
            _PTM_BYTES * sizing.texels > free,
            f"{job} need about {byte_size(needed)} of disk, and {byte_size(free)} is free; make "
            "room, choose another disk, or give a larger --texel-size",
        )
    if sizing.memory_bytes > (memory := machine_memory()):
        yield (
            sizing.memory_bytes > _PLAINLY_TOO_MUCH * memory,
            f"{job} need about {byte_size(sizing.memory_bytes)} of memory, and this machine has "
            f"{byte_size(memory)}; give a larger --texel-size or --patch-size, or a smaller "
            "--atlas-size",
        )


def free_disk(output: Path) -> float:
    place = Path(os.path.realpath(output))
    with suppress(OSError):
        usage = shutil.disk_usage(next(p for p in (place, *place.parents) if p.exists()))
        if usage.total:  # Some network drives give no figures.
            return usage.free
    return math.inf


def machine_memory() -> float:
    """In bytes: the least of the machine's and its container's, or infinity if it is unknown."""
    sizes = [math.inf]
    with suppress(AttributeError, OSError, ValueError):
        sizes.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for path in _MEMORY_LIMITS:
        with suppress(OSError, ValueError):
            sizes.append(int(Path(path).read_text()))
    return min(size for size in sizes if size > 0)
