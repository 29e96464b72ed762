"""A model's recovered shape as triangles."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from meshtex.model.folder import Model
from meshtex.model.shape import LEVEL, MapKind, ShapeMaps, bytes_to_vectors
from meshtex.numeric.compiled import as_int64, inlined, kernel
from meshtex.numeric.interpolation import read_bilinear
from meshtex.numeric.vec3 import Vector, add_scaled, cross, dot, minus, row, store
from meshtex.runtime.parallel import map_pieces, spans
from meshtex.surface.tessellate import Tessellation, tessellate

_EDGE_IN_RESOLUTIONS = 2.0  # The longest edge. Most are about 0.6 as long.
_INSET = 0.5  # Of the way to a face's middle.
_FACES_AT_ONCE = 1 << 14
_MOST_UNFOLDING_SWEEPS = 250

Reader = Callable[[np.ndarray], np.ndarray]
"""A page's values (n, channels) float32, at places (n, 2) as `read_bilinear` takes them."""


@dataclass(frozen=True, eq=False)
class DisplacedMesh:
    """The OBJ's faces cut small, and each vertex's `offset` (v, 3) float32 from there."""

    base: Tessellation
    offset: np.ndarray

    @property
    def vertices(self) -> np.ndarray:
        return self.base.vertices + self.offset


def finest_edge(shape: ShapeMaps) -> float:
    """The longest edge of a tessellation that loses nothing of the heights."""
    return _EDGE_IN_RESOLUTIONS * shape.resolution


def displace(
    model: Model, shape: ShapeMaps, most_faces: int, edge: float | None = None
) -> DisplacedMesh:
    """As fine as the heights are, unless that takes over `most_faces` more faces than the OBJ has.

    A vertex on a seam takes the mean of its sides, so there are no cracks, and no facet turns over.
    A longest `edge` may be given; beyond `finest_edge`, heights are averaged around each vertex.
    """
    edge = edge or finest_edge(shape)
    base = tessellate(model.vertices, model.faces, edge, most_faces)

    def offsets_on(page: int) -> Reader:
        kinds: list[MapKind] = ["height", "direction"]
        heights, directions = map_pieces(lambda kind: shape.stored(kind, page), kinds)

        def offsets(places: np.ndarray) -> np.ndarray:
            height = (read_bilinear(heights, places) - LEVEL) * shape.height_step
            return height * bytes_to_vectors(read_bilinear(directions, places))

        return offsets

    inset = edge > finest_edge(shape)
    offset = vertex_means(model, base, offsets_on, 3, inset=inset)
    _unfold(base.vertices, base.faces, offset)
    return DisplacedMesh(base, offset)


def vertex_means(
    model: Model, base: Tessellation, reader: Callable[[int], Reader], channels: int, *, inset: bool
) -> np.ndarray:
    """(v, channels) float32: the mean over each vertex's corners of what `reader(page)` reads.

    With `inset`, each face around a vertex reads at another place, which averages out what is
    finer than the faces.
    """
    sums = np.zeros((len(base.vertices), channels + 1))
    first = np.searchsorted(model.page[base.parent], np.arange(len(model.page_sizes) + 1))
    texels = (model.uv * (1, -1) + (0, 1)) * np.array(model.page_sizes)[model.page, None] - 0.5

    def corner_values(read: Reader, span: slice) -> np.ndarray:
        places = np.empty((span.stop - span.start, 3, 2), np.float32)
        _place(base.corner_weights[span], base.parent[span], texels, _INSET * inset, places)
        return read(places.reshape(-1, 2))

    for page, (start, stop) in enumerate(pairwise(first.tolist())):
        parts = [
            slice(start + s.start, start + s.stop) for s in spans(stop - start, _FACES_AT_ONCE)
        ]
        if parts:
            values = map_pieces(partial(corner_values, reader(page)), parts)
            for span, part in zip(parts, values, strict=True):
                _add(base.faces[span].ravel(), part, sums)
    return (sums[:, :-1] / np.maximum(sums[:, -1:], 1)).astype(np.float32)


@kernel
def _place(
    weights: np.ndarray, parent: np.ndarray, texels: np.ndarray, inset: float, places: np.ndarray
) -> None:
    for i in range(len(parent)):
        for axis in range(2):
            whole = (
                texels[parent[i], 0, axis],
                texels[parent[i], 1, axis],
                texels[parent[i], 2, axis],
            )
            a, b = dot(row(weights[i], 0), whole), dot(row(weights[i], 1), whole)
            c = dot(row(weights[i], 2), whole)
            for k, place in enumerate((a, b, c)):
                places[i, k, axis] = place + inset * ((a + b + c) / 3 - place)


@inlined
def _edges(points: np.ndarray, a: int, b: int, c: int) -> tuple[Vector, Vector]:
    return minus(row(points, b), row(points, a)), minus(row(points, c), row(points, a))


@kernel
def _unfold(vertices: np.ndarray, faces: np.ndarray, offset: np.ndarray) -> None:
    """Give the corners of each facet that has turned over their mean offset, until none has.

    Lines of displacement can cross where the user's mesh is itself crumpled.
    """
    moved_in = np.zeros(len(vertices), np.uint8)  # The last sweep that moved each.
    for sweep in range(_MOST_UNFOLDING_SWEEPS):
        folded = False
        for f in range(len(faces)):
            a, b, c = as_int64(faces[f, 0]), as_int64(faces[f, 1]), as_int64(faces[f, 2])
            if max(moved_in[a], max(moved_in[b], moved_in[c])) < sweep:
                continue
            (u, v), (by_u, by_v) = _edges(vertices, a, b, c), _edges(offset, a, b, c)
            if dot(cross(u, v), cross(add_scaled(u, by_u, 1.0), add_scaled(v, by_v, 1.0))) < 0:
                mean = add_scaled(row(offset, a), add_scaled(by_u, by_v, 1.0), 1 / 3)
                for corner in (a, b, c):
                    store(offset, corner, mean)
                    moved_in[corner], folded = sweep + 1, True
        if not folded:
            break


@kernel
def _add(vertices: np.ndarray, values: np.ndarray, sums: np.ndarray) -> None:
    """The last column counts."""
    for i in range(len(vertices)):
        for channel in range(values.shape[1]):
            sums[vertices[i], channel] += values[i, channel]
        sums[vertices[i], -1] += 1
