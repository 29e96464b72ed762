"""Synthesis over a whole surface: lay out patches, match them to the photos, join and bake them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from calib.lighting.model import one_light
from meshtex.atlas.tiles import Tile
from meshtex.atlas.unwrapped import UnwrappedMesh
from meshtex.inputs.read import Inputs
from meshtex.material.bands import SampleBands
from meshtex.model.gloss import gloss_entry
from meshtex.model.pages import blank_texel
from meshtex.model.shape import shape_entry
from meshtex.reconstruct.lit_views import LitViews
from meshtex.reconstruct.reconstruction import Reconstruction
from meshtex.runtime.progress import stepping
from meshtex.runtime.runner import Runner
from meshtex.runtime.store import Arrays
from meshtex.settings import Settings
from meshtex.surface.directions import direction_field
from meshtex.synthesis.analysis import Analysis, Grid, Sheet, TileSites, sites_of_tiles
from meshtex.synthesis.bake import HEIGHT_STEP_PX, Baker, by_tile
from meshtex.synthesis.choice import patch_radius, place_patches
from meshtex.synthesis.guided import Guide
from meshtex.synthesis.own_sample import own_sample
from meshtex.synthesis.shortlist import Shortlists
from meshtex.synthesis.single_view import match_best_views
from meshtex.synthesis.sites import Sites, even_sites, patch_axes, triangle_sites

_PIXELS_IN_PATCH = 2.7
_FINEST_PIXEL_TEXELS = 1.7
_RELIEF_COARSENESS = {False: 1.2, True: 2.0}  # Under lights that move, and under one.
_GRAINS_IN_PATCH = 3
_SPACINGS, _LEAST_UNGUIDED_SPACING = (7, 96), 20


@dataclass(frozen=True, eq=False)
class Synthesis:
    """Patches in their places. `baked` yields the texels of `tiles`, in order.

    `entries` are the manifest's, for a shape and for gloss, and `blanks` fill the pages elsewhere.
    """

    tiles: list[Tile]
    baked: Iterator[Arrays]
    patches: int
    blanks: Arrays
    entries: dict[str, Any]


def synthesise(
    unwrapped: UnwrappedMesh,
    inputs: Inputs,
    lit_views: LitViews | None,
    reconstruction: Reconstruction | None,
    settings: Settings,
    runner: Runner,
) -> Synthesis:
    method, charted, seed = settings.method, unwrapped.charted, settings.seed
    pixel_texels = lit_views.views.pixel / charted.mesh.texel_size if lit_views else 1.0
    grid = Grid.for_pixels(pixel_texels, unwrapped.page_texel)
    step = stepping("Laying out patches", 3, runner.progress)
    sheets = grid.sheets(charted.tiles(grid.tile_texels, unwrapped.layout.page_sizes))
    tiles = [tile for sheet in sheets for tile in sheet]
    step()
    samples, own = inputs.samples, not inputs.samples
    if reconstruction and own:
        samples = (own_sample(charted, tiles, grid, reconstruction),)
    step()
    # The object's own grain adds nothing where photos show it, and so is only to fill the rest.
    filling = own and method.correction
    bands = SampleBands(samples)
    if lit_views:
        coarseness = _RELIEF_COARSENESS[one_light(lit_views.lights)]
        bands = SampleBands(samples, max(pixel_texels, _FINEST_PIXEL_TEXELS), coarseness)
    if filling:
        method = method.without("image")

    face_group = inputs.group_sample[unwrapped.working.groups]
    sites, axes = _lay_patches(
        unwrapped, face_group, bands, lit_views is not None and method.image, settings
    )
    step()
    lists = Shortlists.empty(len(sites), len(samples))
    by_all_views = method.image and method.views == "all"
    if reconstruction:
        guide = Guide(bands, sites.spacing, patch_radius(sites.spacing), seed)
        analysis = Analysis(charted, grid, reconstruction, guide, method, not own)
        _analyse(analysis, sheets, sites, axes, lists, runner)
    if lit_views and method.image and not by_all_views:
        match_best_views(lit_views, charted.mesh, sites, axes, samples, lists, seed)

    step = stepping("Placing patches", 1, runner.progress)
    placements, layers = place_patches(
        sites, axes, lists, bands, method, seed, unwrapped.page_texel, filling
    )
    step()
    baker = Baker(charted, grid, face_group, placements, layers, filling)
    entries: dict[str, Any] = {}
    measured: list[str] = []
    if reconstruction and method.correction:
        if method.shape:
            cell = grid.cell_texels * charted.mesh.texel_size
            entries["shape"] = shape_entry(HEIGHT_STEP_PX * reconstruction.views.pixel, cell)
        if reconstruction.gloss is not None:
            entries["gloss"] = gloss_entry()
        measured = [
            "evidence",
            *entries,
            *([] if one_light(reconstruction.lights) else ["polynomial"]),
        ]
    baked = _bake(baker, sheets, measured, runner)
    return Synthesis(
        tiles, baked, len(sites), blank_texel(placements.colour.mean(axis=0), entries), entries
    )


def _lay_patches(
    unwrapped: UnwrappedMesh,
    face_group: np.ndarray,
    bands: SampleBands,
    guided: bool,
    settings: Settings,
) -> tuple[Sites, np.ndarray]:
    method, mesh = settings.method, unwrapped.charted.mesh
    if method.patches == "triangle":
        sites = triangle_sites(mesh, face_group)
    else:
        spacing = method.patch_size or patch_spacing(bands, guided)
        sites = even_sites(mesh, face_group, max(spacing, 4 * unwrapped.page_texel), settings.seed)
    directional = any(sample.directional for sample in bands.samples)
    turning = method.turns and settings.axis is None and not directional
    axis = None if settings.axis is None else np.array(settings.axis, float)
    directions = direction_field(unwrapped.working, axis, 4 if turning else 2)
    turns = np.random.default_rng([settings.seed, 1]).integers(4 if turning else 1, size=len(sites))
    return sites, patch_axes(sites, directions, turns)


def patch_spacing(bands: SampleBands, guided: bool) -> float:
    """Small patches match photos better; large ones keep more of the material whole.

    A job that is only being checked may have no sample.
    """
    wanted = _PIXELS_IN_PATCH * bands.pixel_texels
    if not guided:
        grain = max((sample.feature_size for sample in bands.samples), default=0.0)
        wanted = max(_GRAINS_IN_PATCH * grain, _LEAST_UNGUIDED_SPACING)
    largest = min((float(s.clearance.max()) for s in bands.samples), default=np.inf) / 2.5
    return float(np.clip(min(wanted, largest), *_SPACINGS))


def _analyse(
    analysis: Analysis,
    sheets: list[Sheet],
    sites: Sites,
    axes: np.ndarray,
    lists: Shortlists,
    runner: Runner,
) -> None:
    """Fill `lists`, and leave each sheet's evidence in the store."""
    of_tiles = iter(sites_of_tiles(analysis.charted, sites, [tile for s in sheets for tile in s]))
    owned = [[next(of_tiles) for _ in sheet] for sheet in sheets]

    def piece(index: int) -> list[TileSites]:
        return [
            TileSites(tile, sites.points.take(some), axes[some], sites.material[some])
            for tile, some in zip(sheets[index], owned[index], strict=True)
        ]

    names = [f"analysis-{index}" for index in range(len(sheets))]
    for index, part in enumerate(runner.results("Matching photos", analysis, names, piece)):
        lists.put(np.concatenate(owned[index]), part)


def _bake(
    baker: Baker, sheets: list[Sheet], measured: Sequence[str], runner: Runner
) -> Iterator[Arrays]:
    def piece(index: int) -> tuple[Sheet, Arrays]:
        return sheets[index], runner.store.load(f"analysis-{index}", *measured) if measured else {}

    names = [f"texels-{index}" for index in range(len(sheets))]
    for sheet, baked in zip(
        sheets, runner.results("Baking atlases", baker, names, piece), strict=True
    ):
        yield from by_tile(sheet, baked)
