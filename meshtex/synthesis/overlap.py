"""The overlap constraint: breadth first, each patch takes the candidate that best joins the rest.

This is the one stage that cannot be split, as each choice depends on those before it.
"""

import math
from typing import NamedTuple

import numpy as np

from meshtex.material.bands import BandLayers
from meshtex.numeric.compiled import as_int64, inlined, kernel
from meshtex.numeric.vec3 import dot, minus
from meshtex.synthesis.placements import centre_of
from meshtex.synthesis.sites import Sites
from meshtex.synthesis.strips import PlacementState, fill_strip, strip_distance, strip_pattern

_WEIGHT = 0.15  # Of the overlap cost, beside the image cost.
_TRIES_IN_ALL, _RANDOM_TRIES = 1e6, (96, 1024)  # Few patches can afford many tries each.
_NEARBY_TRIES = 24
_REUSE_COST = 0.15  # Of the cost of a random patch.
_REUSE_DISTANCE = 10  # In spacings: the eye misses a repeat that is further off.


class Candidates(NamedTuple):
    """Each site's shortlist, and after it so many `tries` at random at the cost `random_cost`.

    Those are rows `pool_rows` (n, 2), first and last + 1, of `pool` (k, 2), in raster order.
    """

    place: np.ndarray
    cost: np.ndarray
    random_cost: np.ndarray
    pool: np.ndarray
    pool_rows: np.ndarray
    tries: int = 0


def choose_places(
    sites: Sites,
    frames: np.ndarray,
    layer: np.ndarray,
    candidates: Candidates,
    layers: BandLayers,
    strip_width: float,
    seed: int,
    constrained: bool = True,
    hidden: np.ndarray | None = None,
) -> tuple[np.ndarray, float]:
    """Each patch's place (n, 2) on its layer, and the correlation of neighbours that results.

    Patches that are `hidden` (n,) under the photos come from anywhere.
    """
    state = PlacementState(
        frames.reshape(-1, 3),
        sites.corners.reshape(-1, 3),
        np.ascontiguousarray(sites.neighbours, np.int32),
        layer,
        np.zeros((len(sites), 2), np.int16),
        np.zeros(len(sites), bool),
        strip_pattern(sites.spacing, strip_width),
        float(sites.spacing),
    )
    cell = max(int(sites.spacing / 2), 4)  # Patches from one such cell of a layer look the same.
    cells = int(layers.table[:, 1:].max()) // cell + 1
    last_user = np.full((len(layers.table), cells, cells), -1, np.int32)
    weight = _WEIGHT if constrained else 0.0
    random = int(np.random.default_rng(seed).integers(1, (1 << 31) - 1))
    candidates = candidates._replace(tries=int(np.clip(_TRIES_IN_ALL / len(sites), *_RANDOM_TRIES)))
    order = breadth_first(state.neighbours)
    if hidden is not None:
        order = order[~hidden[order]]
        anywhere = np.random.default_rng(seed).integers(*candidates.pool_rows[hidden].T)
        state.place[hidden] = candidates.pool[anywhere]
    correlation = _choose(order, state, candidates, layers, last_user, cell, weight, random)
    return state.place, min(max(correlation, 0.0), 1.0)


@kernel
def breadth_first(neighbours: np.ndarray) -> np.ndarray:
    """An order of all sites, piece by connected piece."""
    order, queued = np.empty(len(neighbours), np.int32), np.zeros(len(neighbours), np.bool_)
    visited = count = 0
    for root in range(len(neighbours)):
        if not queued[root]:
            order[count], queued[root] = root, True
            count += 1
        while visited < count:
            for side in range(neighbours.shape[1]):
                other = neighbours[order[visited], side]
                if other >= 0 and not queued[other]:
                    order[count], queued[other] = other, True
                    count += 1
            visited += 1
    return order


@inlined
def _candidate(
    candidates: Candidates, site: int, attempt: int, random: int, best_x: int, best_y: int
) -> tuple[int, int, float]:
    """The shortlist in turn, then places anywhere, then places beside the best so far."""
    listed, pool = candidates.place, candidates.pool
    if attempt < listed.shape[1]:
        x, y = as_int64(listed[site, attempt, 0]), as_int64(listed[site, attempt, 1])
        return x, y, np.float64(candidates.cost[site, attempt])
    first, last = candidates.pool_rows[site, 0], candidates.pool_rows[site, 1] - 1
    if attempt < listed.shape[1] + candidates.tries:
        first = last = first + random % (last + 1 - first)
    x, y = best_x + random % 7 - 3, best_y + random // 7 % 7 - 3
    while first < last:
        middle = (first + last) // 2
        if pool[middle, 1] < y or (pool[middle, 1] == y and pool[middle, 0] < x):
            first = middle + 1
        else:
            last = middle
    return (
        as_int64(pool[first, 0]),
        as_int64(pool[first, 1]),
        np.float64(candidates.random_cost[site]),
    )


@inlined
def _nearness(state: PlacementState, site: int, other: int) -> float:
    """How much it would show if these two were the same patch."""
    if other < 0:
        return 0.0
    gap = minus(centre_of(state.frames, other), centre_of(state.frames, site))
    return 1 / (1 + dot(gap, gap) / (_REUSE_DISTANCE * state.spacing) ** 2)


@kernel
def _choose(
    order: np.ndarray,
    state: PlacementState,
    candidates: Candidates,
    layers: BandLayers,
    last_user: np.ndarray,
    cell: int,
    weight: float,
    random: int,
) -> float:
    scratch = np.empty((state.neighbours.shape[1] * len(state.pattern), 8))
    listed = candidates.place.shape[1]
    apart = together = 1e-30
    for visited in order:
        site, layer = as_int64(visited), as_int64(state.layer[visited])
        strip = scratch[: fill_strip(state, layers, site, scratch)]
        least, best_x, best_y = math.inf, as_int64(0), as_int64(0)
        energy = strip_distance(layers, layer, best_x, best_y, strip, 0.0, least)
        repeat_cost = _REUSE_COST * (candidates.random_cost[site] + 2 * weight * energy)
        for attempt in range(listed + candidates.tries + _NEARBY_TRIES):
            if attempt >= listed and candidates.random_cost[site] >= least:
                break
            random = random * 48271 % 2147483647
            x, y, cost = _candidate(candidates, site, attempt, random, best_x, best_y)
            cost += repeat_cost * _nearness(
                state, site, as_int64(last_user[layer, y // cell, x // cell])
            )
            if cost < least and weight > 0:
                cost += weight * strip_distance(
                    layers, layer, x, y, strip, 1.0, (least - cost) / weight
                )
            if cost < least:
                least, best_x, best_y = cost, x, y
        state.place[site, 0], state.place[site, 1], state.done[site] = best_x, best_y, True
        last_user[layer, best_y // cell, best_x // cell] = site
        apart += strip_distance(layers, layer, best_x, best_y, strip, 1.0, math.inf)
        together += strip_distance(layers, layer, best_x, best_y, strip, -1.0, math.inf)
    return (together - apart) / (together + apart)
