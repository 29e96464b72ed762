"""Which photos to believe at each place of a canvas, and how much.

This is decided at every few cells and interpolated, so that photos fade in and out.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from meshtex.numeric.compiled import kernel
from meshtex.numeric.filters import blurred, smoothstep, weighted_blur
from meshtex.numeric.lanes import WIDTH, any_positive, broadcast, load, put, where
from meshtex.numeric.runs import OrientedPoints, in_runs, load_vector, log2, mean, square
from meshtex.numeric.vec3 import dot
from meshtex.reconstruct.detail.canvas import Canvas
from meshtex.reconstruct.detail.observations import (
    COLOUR,
    FIELDS,
    OVER_ARRIVING,
    WEIGHT,
    Observations,
    vector_of,
)
from meshtex.reconstruct.detail.observe import Observer
from meshtex.reconstruct.detail.shading import gloss_of, highlight, irradiance_at
from meshtex.reconstruct.reconstruction import Reconstruction
from meshtex.reconstruct.shape.samples import BLACK_LEVEL

STRIDE = 4

# Under many lights and beyond so many, a photo must have this share of the best weight.
_AMPLE, _NEARLY_AS_GOOD = 8, 0.55
_DISAGREEMENT = 0.3  # In log colour, where the light is steep.
_TIE_BREAK = 0.15
_HIGHLIGHT_MARGIN = 3.0
_LEVELLING_SIGMA = 2.0  # In strides.
# How much each lane of a run has of the three lattice points that it lies among.
_HATS = np.maximum(1 - np.abs(np.arange(WIDTH) / STRIDE - np.arange(3)[:, None]), 0).astype("f4")
_OWN_WEIGHT, _STEEPNESS, _MATTE, _LOG_ALBEDO, _PLANES = 0, 1, 2, 3, 6


@dataclass(frozen=True, eq=False)
class Selection:
    """`lattice` (photos, 4, h, w) has each photo's gain on its colours and factor on its weights,
    at every `STRIDE`th cell and one more. `used` (photos, runs) is where the factor is not 0."""

    photos: list[int]
    lattice: np.ndarray
    used: np.ndarray

    def observe(
        self, observer: Observer, cells: OrientedPoints, width: int, seen: Observations
    ) -> None:
        """Fill observations that have room for what is `used`."""
        values = seen.values
        for photo, lattice, used in zip(self.photos, self.lattice, self.used, strict=True):
            run = np.flatnonzero(used)
            observer.observe(photo, cells, run, observer.width / 2, values)
            _apply(lattice, width // WIDTH, run, values)
            values = values[len(run) :]


def choose_photos(known: Reconstruction, canvas: Canvas, gloss: np.ndarray, most: int) -> Selection:
    """No place has more than the `most` photos."""
    rows, columns = canvas.size
    size = -(-rows // STRIDE), columns // STRIDE
    photos, planes = _glances(known, canvas, gloss)
    judged: np.ndarray = np.zeros((len(photos), 5, planes.shape[2]), np.float32)
    _compare(planes, judged)
    weights = planes[:, _OWN_WEIGHT, : math.prod(size)].reshape(-1, *size)
    judged = judged[..., : math.prod(size)].reshape(-1, 5, *size)
    # Near 0 where a photo's colour is far from the median: a highlight, a shadow, a passer-by.
    factors, ranks = np.empty((2, len(photos), *size), np.float32)
    for k, (*_, misfit, vote) in enumerate(judged):
        factors[k] = (1 + weighted_blur(misfit, vote, 0.7) ** 2) ** -2
        ranks[k] = blurred(weights[k] * factors[k], 0.7)
    factors *= _among_best(ranks, np.array(photos), most, most if known.one_light else _AMPLE)
    kept = np.flatnonzero(factors.any(axis=(1, 2)))
    lattice = np.ones((len(kept), 4, *size), np.float32)
    lattice[:, WEIGHT] = factors[kept]
    # Under one light, broad differences are gloss and exposure, and would leave seams.
    for gains, k in zip(lattice, kept.tolist() if known.one_light else (), strict=False):
        off = np.dstack([*judged[k, :3]])
        level = weighted_blur(off, judged[k, 4] * factors[k], _LEVELLING_SIGMA)
        gains[:3] = np.exp(-level).transpose(2, 0, 1)
    lattice = np.pad(lattice, ((0, 0), (0, 0), (0, 1), (0, 1)), "edge")
    some = lattice[:, WEIGHT] > 0
    some = some[..., :-1:2] | some[..., 1::2] | some[..., 2::2]
    y = np.arange(rows)
    used = (some[:, y // STRIDE] | some[:, -(-y // STRIDE)]).reshape(len(kept), canvas.base.runs)
    used &= canvas.usable.view(np.uint64) > 0  # A run's flags at once.
    return Selection([photos[k] for k in kept], lattice, used)


def _glances(
    known: Reconstruction, canvas: Canvas, gloss: np.ndarray
) -> tuple[list[int], np.ndarray]:
    """The photos that show some of the lattice, and their planes (photos, `_PLANES`, n) there."""

    def thinned(planes: np.ndarray) -> np.ndarray:
        return in_runs(planes.reshape(-1, *canvas.size)[:, ::STRIDE, ::STRIDE])

    frame, shape = thinned(canvas.frame), canvas.shape
    base = replace(canvas.base, position=thinned(canvas.base.position), normal=frame[6:])
    position = base.position + thinned(shape.height) * thinned(shape.direction)
    cells = replace(base, position=position, normal=thinned(canvas.normal), count=len(frame[0]))
    observer = Observer(known, frame, known.field.nodes.around(base), canvas.cell)
    usable = thinned(canvas.usable)[0] > 0
    run, surface = np.flatnonzero(usable.view(np.uint64)), (canvas.facets.normal, gloss)
    normal, gloss = map(thinned, surface)
    near = known.views.in_sight(position.T[usable] + cells.origin, cells.normal.T[usable])
    planes = np.zeros((len(near), _PLANES, cells.count), np.float32)
    photos: list[int] = []
    values = np.empty((cells.runs, FIELDS, WIDTH), np.float32)
    for photo in near:
        observer.observe(photo, cells, run, STRIDE * canvas.cell / 2, values)
        if _glance(values, run, normal, gloss, planes[len(photos)]):
            photos.append(photo)
    return photos, planes[: len(photos)]


def _among_best(weights: np.ndarray, photos: np.ndarray, most: int, ample: int) -> np.ndarray:
    """1 for the best photos, falling to 0 for the first that is not among the `most`."""
    # Photos from a tripod tie; a fixed order among them keeps the choice steady.
    ranks = weights * (1 + _TIE_BREAK * (photos * 0.618 % 1)).astype(np.float32)[:, None, None]
    best = ranks.max(axis=0, initial=0)
    cut = 0.02 * best
    if len(ranks) > min(most, ample):
        ordered = np.moveaxis(np.sort(np.moveaxis(ranks, 0, -1)), -1, 0)[::-1]
        if len(ranks) > most:
            cut = np.maximum(cut, ordered[most])
        if len(ranks) > ample:
            cut = np.maximum(cut, np.minimum(ordered[ample], _NEARLY_AS_GOOD * best))
    return smoothstep((ranks - cut) / np.maximum(np.minimum(cut, (best - cut) / 2), 1e-20))


@kernel
def _glance(
    values: np.ndarray, runs: np.ndarray, normal: np.ndarray, gloss: np.ndarray, planes: np.ndarray
) -> bool:
    """The weight, the light's share of what could arrive, how far the colour is free of
    highlights, and the log albedo. Returns whether the photo shows anything."""
    shows = False
    for entry in range(len(runs)):
        at, weight = WIDTH * runs[entry], load(values, (entry, WEIGHT))
        if any_positive(weight):
            n, colour, shows = load_vector(normal, 0, at), vector_of(values, entry, COLOUR), True
            irradiance, most = (
                irradiance_at(values, entry, n),
                highlight(values, entry, n, gloss_of(gloss, at))[1],
            )
            put(planes, (_OWN_WEIGHT, at), weight)
            put(planes, (_STEEPNESS, at), irradiance * load(values, (entry, OVER_ARRIVING)))
            put(
                planes,
                (_MATTE, at),
                max(1 - _HIGHLIGHT_MARGIN * most / (mean(colour) + BLACK_LEVEL), 0),
            )
            for c in range(3):
                albedo = (colour[c] + BLACK_LEVEL) / (irradiance + BLACK_LEVEL)
                put(planes, (_LOG_ALBEDO + c, at), log2(albedo) * math.log(2))
    return shows


@kernel
def _compare(planes: np.ndarray, judged: np.ndarray) -> None:
    """Each photo's log albedo less the photos' median, its misfit, and its vote.

    The median is the mean of the middle third by weight, so that it never jumps.
    """
    shown, rows = np.empty(len(planes), np.int64), np.empty((len(planes), 4, WIDTH), np.float32)
    for at in range(0, planes.shape[2], WIDTH):
        count, total = 0, broadcast(1e-20)
        for photo in range(len(planes)):
            root = math.sqrt(load(planes, (photo, _OWN_WEIGHT, at)))
            if any_positive(root):
                matte = load(planes, (photo, _MATTE, at)) + 0.01
                put(judged, (photo, 4, at), root * matte)
                put(rows, (count, 3), math.sqrt(root) * matte)  # So that the best can be outvoted.
                for c in range(3):
                    put(rows, (count, c), load(planes, (photo, _LOG_ALBEDO + c, at)))
                shown[count], count, total = photo, count + 1, total + load(rows, (count, 3))
        for c in range(3):
            median = broadcast(0)
            for i in range(count):
                value, below = load(rows, (i, c)), broadcast(0)
                for j in range(i):
                    below += where(load(rows, (j, c)) > value, 0, load(rows, (j, 3)))
                for j in range(i + 1, count):
                    below += where(load(rows, (j, c)) < value, load(rows, (j, 3)), 0)
                low, high = 3 * below / total - 1, 3 * (below + load(rows, (i, 3))) / total - 1
                median += value * (min(max(high, 0), 1) - min(max(low, 0), 1))
            for i in range(count):
                put(judged, (shown[i], c, at), load(rows, (i, c)) - median)
        for i in range(count):
            photo = shown[i]
            red, green = load(judged, (photo, 0, at)), load(judged, (photo, 1, at))
            off = red, green, load(judged, (photo, 2, at))
            grey, steepness = mean(off), load(planes, (photo, _STEEPNESS, at))
            misfit = square(grey * steepness) + 4 * max(dot(off, off) - 3 * grey * grey, 0)
            misfit *= square(load(planes, (photo, _MATTE, at)) / _DISAGREEMENT)
            put(judged, (photo, 3, at), min(misfit, 25))


@kernel
def _apply(lattice: np.ndarray, runs_in_row: int, runs: np.ndarray, values: np.ndarray) -> None:
    for entry in range(len(runs)):
        y, x = divmod(np.uint32(runs[entry]), np.uint32(runs_in_row))
        top, left = np.uint64(y // STRIDE), np.uint64(x * (WIDTH // STRIDE))
        down = np.float32(y % STRIDE / STRIDE)
        for c in range(4):
            factor = broadcast(0)
            for i in range(3):
                column = left + np.uint64(i)
                upper, lower = lattice[c, top, column], lattice[c, top + np.uint64(1), column]
                factor += load(_HATS, i) * (upper + down * (lower - upper))
            put(values, (entry, c), load(values, (entry, c)) * factor)
