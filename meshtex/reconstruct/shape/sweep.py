"""How well the photos agree at each of many heights of every node.

Photos are compared by little more than the sign of their contrast, as in the census transform
(Zabih and Woodfill 1994). So a glazing bar counts as much as a bright reflection beside it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from meshtex.numeric.compiled import inlined, kernel
from meshtex.numeric.lanes import WIDTH, Lanes, any_positive, load, put
from meshtex.numeric.runs import load_vector
from meshtex.numeric.vec3 import Vector, add_scaled, dot
from meshtex.photos.projection import Projection
from meshtex.photos.pyramid import read_luma_and_warmth
from meshtex.photos.views import View
from meshtex.reconstruct.shape.samples import (
    PlacedClusters,
    ViewChoice,
    level_for,
    pinhole_at,
    pixels_of,
    projected,
)
from meshtex.runtime.parallel import map_pieces, spans

_FAINT_CONTRAST, _FAINT_WARMTH = 0.02, 0.04  # Below these, a sign fades to 0.
_DARK = 0.025  # A luma that is mostly noise.
_CLUSTERS_AT_ONCE = 512
_SIGNS = 3
# After the sums of the signs by the photos' weights come those of their squares, and of the squares
# of the weighted signs.
_SQUARES, _OWN_PRODUCTS, _SUMS = range(_SIGNS, _SIGNS + 3)


@dataclass(frozen=True, eq=False)
class Sweep:
    """Sums over all pairs of different photos, by the products of their weights.

    products  (n, heights) of the two photos' signs
    squares   (n, heights) of either one's
    pairs     (n,) of 1. It is 0 for one photo, 1/2 for two, and nears 1 for many.
    """

    products: np.ndarray
    squares: np.ndarray
    pairs: np.ndarray


def sweep(
    views: Sequence[View], placed: PlacedClusters, choice: ViewChoice, offsets: np.ndarray
) -> Sweep:
    """With every node moved along its direction by each of the `offsets`."""
    clusters, first_run = placed.clusters, placed.clusters.first_run
    probes, spacing = placed.probes, clusters.nodes.spacing
    lines = placed.points.position, clusters.direction, offsets, choice.weight
    products, squares = np.empty((2, len(clusters.nodes), len(offsets)), np.float32)
    pairs = np.empty(len(clusters.nodes), np.float32)

    def sweep_clusters(span: slice) -> None:
        first, last = int(first_run[span.start]), int(first_run[span.stop])
        sums = np.zeros((last - first, len(offsets), _SUMS, WIDTH), np.float32)
        weights = np.zeros((last - first, 2, WIDTH), np.float32)
        for view, (cluster, slot) in zip(views, choice.places(len(views), span), strict=True):
            if len(cluster):
                photo = *pixels_of(view), placed.projection(view, cluster), probes, spacing
                _add_photo(*photo, first_run, cluster, slot, first, *lines, sums, weights)
        _pair_up(sums, weights)
        nodes = slice(*clusters.start[[span.start, span.stop]])
        run, lane = np.divmod(clusters.place[nodes] - WIDTH * first, WIDTH)
        products[nodes], squares[nodes] = sums[run, :, 0, lane], sums[run, :, _SQUARES, lane]
        pairs[nodes] = weights[run, 0, lane]

    list(map_pieces(sweep_clusters, spans(len(choice.view), _CLUSTERS_AT_ONCE)))
    return Sweep(products, squares, pairs)


@inlined
def _soft_sign(value: Lanes, faint: Lanes) -> Lanes:
    return value / math.sqrt(value * value + faint * faint)


@inlined
def _signs(pyramid: np.ndarray, levels: np.ndarray, level: int, x: Lanes, y: Lanes) -> Vector:
    """Of the luma's contrast in two bands around this level, and of the colour's in the broader."""
    top = len(levels) - 1
    fine, _ = read_luma_and_warmth(pyramid, levels, min(level - 1, top), x, y)
    luma, warmth = read_luma_and_warmth(pyramid, levels, min(level, top), x, y)
    around, warmth_around = read_luma_and_warmth(pyramid, levels, min(level + 2, top), x, y)
    own, usual = luma + _DARK, around + _DARK
    return (
        _soft_sign(fine - luma, _FAINT_CONTRAST * own),
        _soft_sign(luma - around, _FAINT_CONTRAST * usual),
        _soft_sign(warmth * usual - warmth_around * own, _FAINT_WARMTH * own * usual),
    )


@inlined
def _add(sums: np.ndarray, index: tuple[int, ...], value: Lanes) -> None:
    put(sums, index, load(sums, index) + value)


@kernel
def _add_photo(
    pyramid: np.ndarray,
    levels: np.ndarray,
    corner: tuple[float, float],
    lens: Projection,
    probes: np.ndarray,
    spacing: float,
    first_run: np.ndarray,
    cluster: np.ndarray,
    slot: np.ndarray,
    first: int,
    position: np.ndarray,
    direction: np.ndarray,
    offsets: np.ndarray,
    weight: np.ndarray,
    sums: np.ndarray,
    weights: np.ndarray,
) -> None:
    """The `sums`, and those of the `weights` and their squares, begin at the run `first`."""
    for m in range(len(cluster)):
        pinhole = pinhole_at(lens, m, probes, cluster[m], spacing)
        level = max(level_for(pinhole, spacing), 1)
        for run in range(first_run[cluster[m]], first_run[cluster[m] + 1]):
            w, i = load(weight, (run, slot[m])), run - first
            point, up = (
                load_vector(position, 0, WIDTH * run),
                load_vector(direction, 0, WIDTH * run),
            )
            _add(weights, (i, 0), w)
            _add(weights, (i, 1), w * w)
            for h in range(len(offsets) if any_positive(w) else 0):
                x, y = projected(pinhole, add_scaled(point, up, offsets[h]))
                signs = _signs(pyramid, levels, level, x - corner[0], y - corner[1])
                for band in range(_SIGNS):
                    _add(sums, (i, h, band), w * signs[band])
                _add(sums, (i, h, _SQUARES), w * dot(signs, signs))
                _add(sums, (i, h, _OWN_PRODUCTS), w * w * dot(signs, signs))


@kernel
def _pair_up(sums: np.ndarray, weights: np.ndarray) -> None:
    """Put a `Sweep`'s products first among the sums, its squares at `_SQUARES`, and its pairs first
    among the weights."""
    for i in range(len(sums)):
        total = load(weights, (i, 0))
        share = 1 / (total * total + 1e-12)
        put(weights, (i, 0), (total * total - load(weights, (i, 1))) * share)
        for h in range(sums.shape[1]):
            signs = load(sums, (i, h, 0)), load(sums, (i, h, 1)), load(sums, (i, h, 2))
            own, squares = load(sums, (i, h, _OWN_PRODUCTS)), load(sums, (i, h, _SQUARES))
            put(sums, (i, h, 0), (dot(signs, signs) - own) * (share / _SIGNS))
            put(sums, (i, h, _SQUARES), (total * squares - own) * (share / _SIGNS))
