"""Points of the surface with their frames, in sample texels from the surface's centre.

Everything that is baked is a function of such points, so the two sides of a seam agree.
"""

from collections.abc import Iterable
from dataclasses import dataclass, fields

import numpy as np

from meshtex.numeric.compiled import as_int64, inlined, kernel
from meshtex.numeric.vec3 import (
    Vector,
    add_scaled,
    barycentric_mix,
    cross,
    dot,
    minus,
    parallel_transport,
    row,
    scaled,
    store,
    unit,
)
from meshtex.surface.surface import Surface

_MOST_EDGES_CROSSED = 200


@dataclass(frozen=True, eq=False)
class SurfacePoints:
    """Flat float32 arrays over n points. Where `face` is -1 there is no point."""

    face: np.ndarray
    barycentric: np.ndarray
    position: np.ndarray
    normal: np.ndarray
    tangent: np.ndarray
    bitangent: np.ndarray
    on_mesh: np.ndarray

    def __len__(self) -> int:
        return len(self.face)

    @classmethod
    def joined(cls, parts: Iterable["SurfacePoints"]) -> "SurfacePoints":
        first, *rest = parts
        if not rest:
            return first
        return cls(
            *(np.concatenate([getattr(x, f.name) for x in (first, *rest)]) for f in fields(cls))
        )

    def take(self, index: np.ndarray) -> "SurfacePoints":
        return SurfacePoints(*(getattr(self, f.name).take(index, axis=0) for f in fields(self)))


@dataclass(frozen=True, eq=False)
class FramedMesh:
    """A surface in texel units, with a tangent (x, y, z, handedness) at each corner."""

    vertices: np.ndarray
    faces: np.ndarray
    neighbours: np.ndarray
    normals: np.ndarray
    tangents: np.ndarray
    origin: np.ndarray
    texel_size: float

    @classmethod
    def of(
        cls, surface: Surface, texel_size: float, tangents: np.ndarray | None = None
    ) -> "FramedMesh":
        """Without `tangents`, each face's first edge serves."""
        vertices = (surface.vertices - surface.centre) / texel_size
        if tangents is None:
            tangents = np.ones((len(surface.faces), 3, 4), np.float32)
            edge = vertices[surface.faces[:, 1]] - vertices[surface.faces[:, 0]]
            tangents[:, :, :3] = edge[:, None]
        return cls(
            vertices,
            np.ascontiguousarray(surface.faces, np.int32),
            np.ascontiguousarray(surface.neighbours, np.int32),
            np.ascontiguousarray(surface.normals, np.float32),
            np.ascontiguousarray(tangents, np.float32),
            surface.centre,
            texel_size,
        )

    def points(self, face: np.ndarray, barycentric: np.ndarray) -> SurfacePoints:
        """Weights outside a face lead on over its neighbours, as if they were unfolded.

        Past a border of the mesh the point carries on in the last face's plane, off the mesh.
        """
        count = len(face)
        points = SurfacePoints(
            np.array(face, np.int32),
            np.array(barycentric, np.float32, order="C"),
            *np.zeros((4, count, 3), np.float32),
            on_mesh=np.zeros(count, np.bool_),  # type: ignore[misc]
        )
        _locate(
            self.vertices,
            self.faces,
            self.neighbours,
            self.normals.reshape(-1, 3),
            self.tangents.reshape(-1, 4),
            *(getattr(points, field.name) for field in fields(points)),
        )
        return points

    def centroids(self) -> SurfacePoints:
        count = len(self.faces)
        return self.points(np.arange(count), np.full((count, 3), 1 / 3))


@inlined
def _clamped(weights: Vector) -> Vector:
    """Just inside the face, so that a walk from there leaves by one definite edge."""
    a, b, c = max(weights[0], 1e-9), max(weights[1], 1e-9), max(weights[2], 1e-9)
    return scaled((a, b, c), 1.0 / (a + b + c))


@inlined
def _at_corners(values: np.ndarray, face: int, weights: Vector) -> Vector:
    first = 3 * face
    return barycentric_mix(
        row(values, first), row(values, first + 1), row(values, first + 2), weights
    )


@inlined
def _weights_of(point: Vector, a: Vector, b: Vector, c: Vector) -> Vector:
    ab, ac, ap = minus(b, a), minus(c, a), minus(point, a)
    normal = cross(ab, ac)
    inverse = 1.0 / (dot(normal, normal) + 1e-60)
    wb, wc = dot(cross(ap, ac), normal) * inverse, dot(cross(ab, ap), normal) * inverse
    return 1.0 - wb - wc, wb, wc


@inlined
def _corners(vertices: np.ndarray, faces: np.ndarray, face: int) -> tuple[Vector, Vector, Vector]:
    return (
        row(vertices, as_int64(faces[face, 0])),
        row(vertices, as_int64(faces[face, 1])),
        row(vertices, as_int64(faces[face, 2])),
    )


@inlined
def _walk(
    vertices: np.ndarray, faces: np.ndarray, neighbours: np.ndarray, face: int, goal: Vector
) -> tuple[int, Vector]:
    """Go straight from the face's edge to `goal`. Returns the last face, and the goal in it."""
    here = _clamped(goal)
    a, b, c = _corners(vertices, faces, face)
    for _ in range(_MOST_EDGES_CROSSED):
        leaving, soonest = -1, 1.0
        for corner in range(3):
            if goal[corner] < -1e-6:
                time = here[corner] / (here[corner] - goal[corner])
                if time < soonest:
                    leaving, soonest = corner, time
        if leaving < 0 or neighbours[face, (leaving + 1) % 3] < 0:
            break
        start = barycentric_mix(a, b, c, add_scaled(here, minus(goal, here), soonest))
        rest = minus(barycentric_mix(a, b, c, goal), start)
        old_normal = unit(cross(minus(b, a), minus(c, a)))
        face = as_int64(neighbours[face, (leaving + 1) % 3])
        a, b, c = _corners(vertices, faces, face)
        rest = parallel_transport(rest, old_normal, unit(cross(minus(b, a), minus(c, a))))
        here = _clamped(_weights_of(start, a, b, c))
        goal = _weights_of(add_scaled(start, rest, 1.0), a, b, c)
    return face, goal


@kernel
def _locate(
    vertices: np.ndarray,
    faces: np.ndarray,
    neighbours: np.ndarray,
    normals: np.ndarray,
    tangents: np.ndarray,
    face: np.ndarray,
    barycentric: np.ndarray,
    position: np.ndarray,
    normal: np.ndarray,
    tangent: np.ndarray,
    bitangent: np.ndarray,
    on_mesh: np.ndarray,
) -> None:
    for i in range(len(face)):
        f = as_int64(face[i])
        if f < 0:
            continue
        weights = row(barycentric, i)
        inside = _clamped(weights)
        handedness = np.float64(tangents[3 * f, 3])
        n = unit(_at_corners(normals, f, inside))
        t = _at_corners(tangents, f, inside)
        t = add_scaled(t, n, -dot(t, n))
        if min(weights[0], min(weights[1], weights[2])) < -1e-6:
            f, weights = _walk(vertices, faces, neighbours, f, weights)
            inside = _clamped(weights)
            reached = unit(_at_corners(normals, f, inside))
            n, t = reached, parallel_transport(t, n, reached)
        t = unit(t)
        a, b, c = _corners(vertices, faces, f)
        face[i] = f
        on_mesh[i] = min(weights[0], min(weights[1], weights[2])) > -1e-3
        store(barycentric, i, inside)
        store(position, i, barycentric_mix(a, b, c, weights))
        store(normal, i, n)
        store(tangent, i, t)
        store(bitangent, i, scaled(cross(n, t), handedness))
