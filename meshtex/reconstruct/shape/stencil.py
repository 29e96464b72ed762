"""Carrying the nodes' values to other points of the mesh."""

from typing import NamedTuple

import numpy as np

from meshtex.numeric.compiled import kernel
from meshtex.numeric.lanes import WIDTH, broadcast, load, put, where
from meshtex.surface.proximity import Neighbourhoods


class Stencil(NamedTuple):
    """The nodes around run r are `node[start[r]:stop[r]]`. Their `weight` (entries, WIDTH) sums to
    1 at each point whose `nearest` (n,) node is not -1. That is in float32, for kernels."""

    start: np.ndarray
    stop: np.ndarray
    node: np.ndarray
    weight: np.ndarray
    nearest: np.ndarray

    @classmethod
    def of(cls, near: Neighbourhoods) -> "Stencil":
        """`near` is used up."""
        stencil = cls(*near, np.empty(WIDTH * len(near.start), np.float32))
        _weigh(stencil)
        return stencil

    @classmethod
    def at_nodes(cls, node: np.ndarray) -> "Stencil":
        """For points that are these nodes themselves."""
        start = np.arange(0, len(node), WIDTH)
        weight = np.eye(WIDTH, dtype=np.float32)[np.arange(len(node)) % WIDTH]
        stop = np.minimum(start + WIDTH, len(node))
        return cls.of(Neighbourhoods(start, stop, node.astype(np.int32), weight))

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """Values (nodes, ...) as planes (c, n)."""
        rows = np.ascontiguousarray(values, np.float32).reshape(len(values), -1)
        planes = np.empty((rows.shape[1], len(self.nearest)), np.float32)
        _weighted_means(self, rows, planes)
        return planes

    def compacted(self, count: int) -> tuple[np.ndarray, "Stencil"]:
        """Those of `count` nodes that it uses, and the stencil that takes their values alone."""
        node, used = self.node[: self.stop.max(initial=0)], np.zeros(count, bool)
        used[0] = used[node] = True
        some, place = np.flatnonzero(used), np.empty(count, np.int32)
        place[some] = np.arange(len(some))
        return some, self._replace(node=place.take(node))


@kernel
def _weigh(stencil: Stencil) -> None:
    for run in range(len(stencil.start)):
        total, most, nearest = broadcast(1e-20), broadcast(0), broadcast(-1)
        for entry in range(stencil.start[run], stencil.stop[run]):
            near = load(stencil.weight, entry)
            nearest, most = where(near - most, stencil.node[entry], nearest), max(near, most)
            total += near * near * near
        put(stencil.nearest, WIDTH * run, nearest)
        for entry in range(stencil.start[run], stencil.stop[run]):
            near = load(stencil.weight, entry)
            put(stencil.weight, entry, near * near * near * (1 / total))


@kernel
def _weighted_means(stencil: Stencil, values: np.ndarray, planes: np.ndarray) -> None:
    """Four planes at a time, as each sum waits for its last term."""
    last = len(planes) - 1
    for run in range(len(stencil.start)):
        for c in range(0, len(planes), 4):
            c0, c1, c2, c3 = c, min(c + 1, last), min(c + 2, last), min(c + 3, last)
            s0 = s1 = s2 = s3 = broadcast(0)
            for entry in range(stencil.start[run], stencil.stop[run]):
                j, w = np.uint32(stencil.node[np.uint64(entry)]), load(stencil.weight, entry)
                s0, s1 = s0 + w * values[j, np.uint64(c0)], s1 + w * values[j, np.uint64(c1)]
                s2, s3 = s2 + w * values[j, np.uint64(c2)], s3 + w * values[j, np.uint64(c3)]
            for plane, mean in ((c0, s0), (c1, s1), (c2, s2), (c3, s3)):
                put(planes, (plane, WIDTH * run), mean)
