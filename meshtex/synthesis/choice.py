"""From shortlists to placements: each patch's sample, its colour, and its place."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg

from calib.colour import linear_to_srgb, srgb_to_linear
from calib.errors import warn
from meshtex.material.bands import FULL_BAND, BandLayers, SampleBands, layer_index
from meshtex.settings import Method
from meshtex.synthesis.overlap import Candidates, choose_places
from meshtex.synthesis.placements import Placements
from meshtex.synthesis.shortlist import Shortlists, valid_centres
from meshtex.synthesis.sites import Sites

_FEATHER = 0.45  # Of the spacing.
_FEATHER_TEXELS = (3.0, 16.0)
_NO_FEATHER = 1e-3
_FURTHEST_SITE = 1.35  # Of the spacing, from any point of the surface.
_WELL_SEEN, _FULLY_SEEN = 0.8, 0.99
_HUE_TOLERANCE, _BRIGHTNESS_TOLERANCE, _CONTRAST_TOLERANCE = 0.1, 0.7, 0.7  # In logs.


# Photos show about 0.6 of the contrast of the object's own sample, and noise shows up to 0.2.
_GRAIN_OF_CONTRAST = (0, 0.2, 0.6), (0, 0.05, 1)
_UNLIKE_CONTRAST = 0.3
_FADE_PATCHES = 15  # How far a tint carries into unseen surface before the mean takes over.


def feather_width(spacing: float) -> float:
    return float(np.clip(_FEATHER * spacing, *_FEATHER_TEXELS))


def patch_radius(spacing: float) -> float:
    """How far from its centre most of a patch is pasted."""
    return spacing + feather_width(spacing) / 2


def place_patches(
    sites: Sites,
    axes: np.ndarray,
    lists: Shortlists,
    bands: SampleBands,
    method: Method,
    seed: int,
    page_texel: float = 1.0,
    filling: bool = False,
) -> tuple[Placements, BandLayers]:
    """Patches that are only `filling` are whole, and show only where no photo does."""
    hidden = lists.seen > _FULLY_SEEN if filling else None
    material = choose_samples(sites, lists, bands)
    level = lists.level if method.correction and not filling else np.full(len(sites), FULL_BAND)
    layer = layer_index(material, level)
    layers = bands.layers(layer, page_texel)
    frames = np.concatenate([sites.points.position[:, None], sites.points.normal[:, None], axes], 1)
    pools = [valid_centres(sample, patch_radius(sites.spacing)) for sample in bands.samples]
    bounds = np.cumsum([0, *map(len, pools)])
    own = np.arange(len(sites)), material
    candidates = Candidates(
        np.ascontiguousarray(lists.place[own]),
        np.ascontiguousarray(lists.cost[own]),
        lists.random_cost[own],
        np.concatenate(pools),
        np.column_stack([bounds[material], bounds[material + 1]]),
    )
    feather = feather_width(sites.spacing)
    place, correlation = choose_places(
        sites, frames, layer, candidates, layers, feather, seed, method.overlap, hidden
    )
    colour = np.array([sample.colour for sample in bands.samples])[material]
    grain = np.ones(len(sites))
    if method.correction:
        colour = _photos_colours(sites, lists, material, colour)
        grain = _grain_gains(sites, lists, material)
    reach = feather + (2 if sites.are_triangles else _FURTHEST_SITE * sites.spacing)
    placements = Placements(
        frames,
        sites.corners,
        sites.material,
        layer,
        place,
        colour.astype(np.float32),
        grain.astype(np.float32),
        reach,
        feather if method.blending else _NO_FEATHER,
        correlation,
    )
    return placements, layers


def choose_samples(sites: Sites, lists: Shortlists, bands: SampleBands) -> np.ndarray:
    """Each site's sample: its group's, or else the one most like the photos around it."""
    free = sites.material < 0
    if len(bands.samples) == 1 or not free.any():
        return np.maximum(sites.material, 0)
    graph = _adjacency(sites.neighbours)
    seen = free & (lists.seen > _WELL_SEEN)
    misfit = _diffused(_misfits(lists, bands), seen.astype(float), graph, 2)
    misfit -= misfit.min(axis=1, keepdims=True)
    usual = misfit[seen].mean(axis=0) if seen.any() else np.zeros(len(bands.samples))
    best = _inpainted(misfit, seen, usual, graph).argmin(axis=1)
    return np.where(free, best, sites.material)


def _misfits(lists: Shortlists, bands: SampleBands) -> np.ndarray:
    """(n, samples). Brightness counts for little, as samples and photos are exposed apart."""
    colours = np.log(srgb_to_linear(np.array([sample.colour for sample in bands.samples])) + 1e-3)
    off = lists.tint[:, None] - colours
    brightness = off.mean(axis=2)
    hue = np.linalg.norm(off - brightness[..., None], axis=2)
    misfit = np.hypot(hue / _HUE_TOLERANCE, brightness / _BRIGHTNESS_TOLERANCE)
    # The best match's share of a random one's cost is low if pattern and contrast are both alike.
    best = lists.cost.min(axis=2)
    searched = np.isfinite(best) & (lists.random_cost > 0)
    share = np.where(searched, best, 1) / np.where(searched, lists.random_cost, 1)
    return misfit + np.log(np.maximum(share, 1e-3)) / _CONTRAST_TOLERANCE


def _photos_colours(
    sites: Sites, lists: Shortlists, material: np.ndarray, own_colour: np.ndarray
) -> np.ndarray:
    seen = lists.seen > _WELL_SEEN
    if not seen.any():
        return own_colour
    usual = np.log(srgb_to_linear(own_colour) + 1e-3)
    for sample in np.unique(material[seen]):
        usual[material == sample] = np.median(lists.tint[seen & (material == sample)], axis=0)
    graph = _adjacency(sites.neighbours, material)
    tint = _inpainted(_diffused(lists.tint, seen.astype(float), graph, 3), seen, usual, graph)
    return linear_to_srgb(np.exp(tint))


def _grain_gains(sites: Sites, lists: Shortlists, material: np.ndarray) -> np.ndarray:
    """The photos have the last word: a sample's finer detail is scaled as its coarser would have to
    be to agree with them. Unseen surface follows its surroundings."""
    seen = lists.seen > _WELL_SEEN
    if not seen.any():
        return np.ones(len(sites))
    contrast = np.take_along_axis(lists.contrast, material[:, None], 1)
    graph, usual = _adjacency(sites.neighbours, material), np.median(contrast[seen], axis=0)
    local = _inpainted(_diffused(contrast, seen.astype(float), graph, 6), seen, usual, graph)
    if np.exp(usual[0]) < _UNLIKE_CONTRAST:
        warn(
            f"the sample does not resemble the object, which has {np.exp(usual[0]):.0%} of its "
            "contrast at the size of a pixel, so its grain is toned down; check --texel-size, or "
            "leave out --material"
        )
    return np.interp(np.exp(local[:, 0]), *_GRAIN_OF_CONTRAST)


def _adjacency(neighbours: np.ndarray, label: np.ndarray | None = None) -> sparse.csr_array:
    """The symmetric graph of neighbours, or of those with equal labels."""
    site, side = np.nonzero(neighbours >= 0)
    other = neighbours[site, side]
    if label is not None:
        site, other = site[label[site] == label[other]], other[label[site] == label[other]]
    one_way = sparse.csr_array((np.ones(len(site)), (site, other)), shape=(len(neighbours),) * 2)
    return one_way.maximum(one_way.T)


def _diffused(
    values: np.ndarray, weights: np.ndarray, graph: sparse.csr_array, rounds: int
) -> np.ndarray:
    """The local mean of values (n, k), by weights (n,); 0 where none is within `rounds` links."""
    sums = np.column_stack([values * weights[:, None], weights])
    count = graph.sum(axis=1)[:, None] + 1
    for _ in range(rounds):
        sums = (graph @ sums + sums) / count
    return sums[:, :-1] / np.maximum(sums[:, -1:], 1e-30)


def _inpainted(
    values: np.ndarray, known: np.ndarray, usual: np.ndarray, graph: sparse.csr_array
) -> np.ndarray:
    """Values (n, k), with those not `known` led smoothly from their neighbours' to `usual`."""
    unknown = np.flatnonzero(~known)
    offsets = np.where(known[:, None], values - usual, 0)
    if len(unknown) and known.any():
        rows = graph[unknown]
        diagonal = rows.sum(axis=1) + 1 / _FADE_PATCHES**2
        system = sparse.diags_array(diagonal) - rows[:, unknown]
        solved = [cg(system, rhs, rtol=1e-3)[0] for rhs in (rows @ offsets).T]
        offsets[unknown] = np.column_stack(solved)
    return usual + offsets
