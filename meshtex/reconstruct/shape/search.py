"""A search along each node's direction, for hollows that small steps do not lead into.

A window is such a hollow: its glass shows each photo something else, and its bars are too thin for
the coarser scales. The constants' lengths are in spacings.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np
from scipy.special import softmax

from calib.vectors import dot
from meshtex.numeric.filters import smoothstep
from meshtex.photos.views import View
from meshtex.reconstruct.shape.field import HeightField
from meshtex.reconstruct.shape.layout import ClusteredNodes
from meshtex.reconstruct.shape.nodes import POINTS_AT_ONCE, Nodes
from meshtex.reconstruct.shape.samples import PlacedClusters, ViewChoice
from meshtex.reconstruct.shape.sweep import Sweep, sweep
from meshtex.runtime.parallel import map_pieces, spans

_OFFSETS = 0.6 * (np.arange(16, dtype=np.float32) - 7.5)
# Rounds of smoothing: of the coarser field, of the photos' agreement, and of neighbours' beliefs.
_SURROUNDINGS, _WINDOW, _NEIGHBOURHOOD = 15, 5, 10
_SUPPORTED = (0.6, 0.9)
_FAINT_SQUARE, _CHANCE_CORRELATION = 0.05, 0.1
_PATTERNED = (_FAINT_SQUARE, 3 * _FAINT_SQUARE)
_CERTAINTY = 14.0  # The log of the odds on a good match, against no correlation.
_MEAN_MOVE = 10.0  # Of a Laplace prior around the heights so far, which only settles ties.
_LONE_HEIGHT = 1e-3  # The chance of one that no neighbour has.
_LEAST_SIGMA, _VAGUE_SIGMA = 0.25, 2.0


@dataclass(frozen=True, eq=False)
class FoundHeights:
    """Each node's `height` (n,), with its `precision` per square spacing, which may be 0."""

    height: np.ndarray
    precision: np.ndarray

    def adopted(self, field: HeightField) -> HeightField:
        """The field moved towards these heights, as if its own were known to a spacing."""
        nodes, total = field.nodes, field.nodes.smoothed(self.precision) + 1
        move = nodes.smoothed(self.precision * (self.height - field.height)) / total
        return HeightField(nodes, field.height + move, np.maximum(field.support, 1 - 1 / total))


def search_heights(
    views: Sequence[View],
    clusters: ClusteredNodes,
    choice: ViewChoice,
    field: HeightField,
    coarser: HeightField,
) -> FoundHeights:
    """It is sure only where the `coarser` field has support around: sky and trees match by chance.
    `field` is the same on the clusters' nodes."""
    nodes, spacing = field.nodes, np.float32(field.nodes.spacing)
    around = _smoothed(coarser).on(nodes)
    middle = around.height
    placed = PlacedClusters.of(clusters, clusters.points(around))
    swept = sweep(views, placed, choice, spacing * _OFFSETS)
    known = (np.column_stack([field.height, clusters.limits]) - middle[:, None]) / spacing
    own = _own_beliefs(nodes, swept, known)
    mean, variance = _moments(own, nodes.smoothed(own, _NEIGHBOURHOOD))
    precision = np.maximum(1 / (variance + _LEAST_SIGMA**2) - _VAGUE_SIGMA**-2, 0)
    precision *= smoothstep(around.support, *_SUPPORTED) * swept.pairs**2
    # A blank surface looks the same over a range of heights, so it gives none.
    precision *= smoothstep(nodes.smoothed(swept.squares.min(axis=1), _WINDOW), *_PATTERNED)
    return FoundHeights((middle + spacing * mean).clip(*clusters.limits.T), precision)


def _smoothed(field: HeightField) -> HeightField:
    """Neighbours are taken to be equally far from the swept surface, so it must have no bumps."""
    nodes, origin = field.nodes, field.nodes.position[0]
    means = nodes.smoothed(np.column_stack([field.position - origin, field.support]), _SURROUNDINGS)
    height = dot(means[:, :3] - (nodes.position - origin), nodes.direction)
    return HeightField(nodes, height.astype(np.float32), means[:, 3].copy())


def _own_beliefs(nodes: Nodes, swept: Sweep, known: np.ndarray) -> np.ndarray:
    """Probabilities (n, offsets), given each node's offset so far and its two limits (n, 3).

    Correlations count in proportion to the best one nearby, as their errors do: a ledge that runs
    the way the camera went agrees well at every height.
    """
    beliefs, squares = map_pieces(
        lambda sums: nodes.smoothed(sums, _WINDOW), (swept.products, swept.squares)
    )
    beliefs /= np.add(squares, _FAINT_SQUARE, out=squares)
    best = nodes.smoothed(beliefs.max(axis=1, initial=0), _NEIGHBOURHOOD)
    beliefs += np.divide(_FAINT_SQUARE, squares, out=squares)  # Photos that are all blank agree.
    scale = _CERTAINTY * nodes.smoothed(swept.pairs, _WINDOW) / (best + _CHANCE_CORRELATION)

    def weigh(span: slice) -> None:
        so_far, lowest, highest = known[span].T[..., None]
        beyond = np.maximum(np.maximum(lowest - _OFFSETS, _OFFSETS - highest), 0) / _LEAST_SIGMA
        odds = beliefs[span] * scale[span, None] - abs(_OFFSETS - so_far) / _MEAN_MOVE
        beliefs[span] = softmax(odds - beyond**2 / 2, axis=1)

    list(map_pieces(weigh, spans(len(nodes), POINTS_AT_ONCE)))
    return beliefs


def _moments(own: np.ndarray, near: np.ndarray) -> np.ndarray:
    """The offsets' mean and variance (2, n), given that most neighbours have about the same."""

    def moments(span: slice) -> np.ndarray:
        shared = cv2.GaussianBlur(near[span], (3, 1), 0) + np.float32(_LONE_HEIGHT)
        belief = own[span] * shared * shared
        total, first, second = (np.einsum("nk,k", belief, _OFFSETS**power) for power in range(3))
        return np.stack([first / total, np.maximum(second / total - (first / total) ** 2, 0)])

    return np.hstack(list(map_pieces(moments, spans(len(own), POINTS_AT_ONCE))))
