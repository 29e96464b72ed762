"""The recovered shape: a height at each node, and the surface that those describe."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calib.vectors import unit
from meshtex.numeric.compiled import as_int64, kernel
from meshtex.numeric.filters import smoothstep
from meshtex.numeric.lanes import WIDTH, broadcast, load, put
from meshtex.numeric.runs import OrientedPoints, load_vector, normalised, put_vector
from meshtex.numeric.vec3 import Vector, add_scaled, cross, minus, row, scaled, store
from meshtex.numeric.vec3 import dot as dot3
from meshtex.numeric.vec3 import unit as unit3
from meshtex.reconstruct.shape.nodes import POINTS_AT_ONCE, Nodes
from meshtex.reconstruct.shape.stencil import Stencil
from meshtex.runtime.parallel import map_pieces, spans
from meshtex.surface.surface import Surface
from meshtex.surface.tessellate import Tessellation, tessellate

# The cosine between neighbours' normals, on the two sides of a crease and on a smooth mesh.
_CREASE_COSINES = (0.7, 0.85)
_LEAST_COSINE = 0.2  # Between a surface's normal and the direction in which it moves.
# A mean of the nodes' heights flattens bumps, and one of their planes swells them.
_TOWARDS_PLANE = 0.6
_EDGE_IN_SPACINGS = 2.5
_MOST_FACES = 2_000_000


@dataclass(frozen=True, eq=False)
class ShapeSamples:
    """The field at runs of points of the user's mesh, as planes: `direction` is (3, n)."""

    stencil: Stencil
    height: np.ndarray
    direction: np.ndarray
    unfaceted: np.ndarray


@dataclass(frozen=True, eq=False)
class HeightField:
    """Each node lies `height` (n,) along its direction from the user's mesh.

    `support` (n,), from 0 to 1, is how well the photos have shown that, at this scale or a coarser.
    """

    nodes: Nodes
    height: np.ndarray
    support: np.ndarray

    @classmethod
    def level(cls, nodes: Nodes) -> "HeightField":
        """The user's mesh itself."""
        return cls(nodes, np.zeros(len(nodes), np.float32), np.zeros(len(nodes), np.float32))

    @cached_property
    def position(self) -> np.ndarray:
        return self.nodes.position + self.height[:, None] * self.nodes.direction

    @cached_property
    def unfaceted(self) -> np.ndarray:
        """1 where the displaced surface has normals of its own. It is 0 where photos tell nothing
        and beside the user's creases: there heights only perturb the normals of the mesh."""
        return self.support * self.uncreased

    @cached_property
    def uncreased(self) -> np.ndarray:
        return smoothstep(self.nodes.least_cosine, *_CREASE_COSINES)

    @cached_property
    def normal(self) -> np.ndarray:
        nodes, normal = self.nodes, np.empty((len(self.nodes), 3), np.float32)
        base = nodes.position, nodes.normal, nodes.links.node, nodes.links.fit
        _displaced_normals(*base, self.position, self.unfaceted, normal)
        return normal

    def at(self, points: OrientedPoints, visits: np.ndarray | None = None) -> ShapeSamples:
        """By moving least squares, for points of the user's mesh with its normals."""
        nodes, stencil = self.nodes, self.nodes.around(points, visits)
        planes = np.empty((5, points.position.shape[1]), np.float32)
        surface = nodes.position, nodes.normal, nodes.direction, self.normal
        at = points.position, points.normal, (*points.origin.tolist(),)
        _interpolate(*surface, self.unfaceted, self.height, stencil, *at, planes)
        return ShapeSamples(stencil, planes[3], planes[:3], planes[4])

    def on(self, nodes: Nodes) -> "HeightField":
        def measure(at: ShapeSamples) -> np.ndarray:
            return np.vstack([at.height, at.stencil(self.support)])

        return HeightField(nodes, *self._measured(nodes.position, nodes.normal, measure))

    def displaced(self, fine: Tessellation, normals: np.ndarray) -> "ShapeMesh":
        """`normals` (v, 3) are those of the user's mesh at the vertices."""

        def measure(at: ShapeSamples) -> np.ndarray:
            return np.vstack([at.height * at.direction, at.stencil.nearest])

        planes = self._measured(fine.vertices, normals, measure)
        return ShapeMesh(fine.vertices + planes[:3].T, fine.faces, planes[3].astype(np.int32))

    def tessellated(
        self, surface: Surface, coarseness: float = 1.0
    ) -> tuple[Tessellation, np.ndarray]:
        """The user's mesh in triangles that can follow the heights, as `displaced` takes it."""
        edge = coarseness * _EDGE_IN_SPACINGS * self.nodes.spacing
        fine = tessellate(surface.vertices, surface.faces, edge, _MOST_FACES)
        return fine, unit(fine.at_vertices(surface.normals))

    def _measured(
        self, points: np.ndarray, normals: np.ndarray, measure: Callable[[ShapeSamples], np.ndarray]
    ) -> np.ndarray:
        def part(span: slice) -> np.ndarray:
            some = OrientedPoints.of(points[span], normals[span])
            return measure(self.at(some))[:, : some.count]

        _ = self.normal  # Once, not in every thread.
        return np.hstack(list(map_pieces(part, spans(len(points), POINTS_AT_ONCE))))


@dataclass(frozen=True, eq=False)
class ShapeMesh:
    """The displaced surface as triangles, with the `node` nearest to each vertex, or -1."""

    vertices: np.ndarray
    faces: np.ndarray
    node: np.ndarray

    @cached_property
    def points(self) -> OrientedPoints:
        """The vertices, without normals."""
        return OrientedPoints.of(self.vertices, np.zeros(3))

    @cached_property
    def face_node(self) -> np.ndarray:
        return self.node.take(self.faces[:, 0])


@kernel
def _displaced_normals(
    base: np.ndarray,
    base_normal: np.ndarray,
    node: np.ndarray,
    fit: np.ndarray,
    position: np.ndarray,
    unfaceted: np.ndarray,
    normal: np.ndarray,
) -> None:
    for i in range(len(base)):
        own, first, second = row(base_normal, i), (0.0, 0.0, 0.0), (0.0, 0.0, 0.0)
        for k in range(node.shape[1]):
            j = as_int64(node[i, k])
            facet = (1 - unfaceted[i]) * dot3(minus(row(base, j), row(base, i)), own)
            gap = add_scaled(minus(row(position, j), row(position, i)), own, -facet)
            first = add_scaled(first, gap, np.float64(fit[i, 0, k]))
            second = add_scaled(second, gap, np.float64(fit[i, 1, k]))
        across = cross(first, second)
        if dot3(across, own) < 0:  # Neighbours beyond a crease can mirror the fit.
            across = scaled(across, -1.0)
        # Where the neighbours lie in a row, or are missing, the mesh's normal stays.
        floor = 0.01 * (dot3(first, first) + dot3(second, second)) + 1e-25
        store(normal, i, unit3(add_scaled(across, own, floor)))


@kernel
def _interpolate(
    base: np.ndarray,
    base_normal: np.ndarray,
    node_direction: np.ndarray,
    normal: np.ndarray,
    node_unfaceted: np.ndarray,
    node_height: np.ndarray,
    stencil: Stencil,
    position: np.ndarray,
    facing: np.ndarray,
    origin: Vector,
    planes: np.ndarray,
) -> None:
    """Where each point's line meets the nodes' tangent planes, on average."""
    for run in range(len(stencil.start)):
        point, entries = (
            load_vector(position, 0, WIDTH * run),
            (stencil.start[run], stencil.stop[run]),
        )
        direction = scaled(load_vector(facing, 0, WIDTH * run), 1e-6)
        for entry in range(*entries):
            along = row(node_direction, as_int64(stencil.node[entry]))
            direction = add_scaled(direction, along, load(stencil.weight, entry))
        direction = normalised(direction)
        height = unfaceted = broadcast(0)
        for entry in range(*entries):
            j, w = as_int64(stencil.node[entry]), load(stencil.weight, entry)
            gap, own = minus(minus(row(base, j), origin), point), row(base_normal, j)
            gap = add_scaled(gap, own, (node_unfaceted[j] - 1) * dot3(gap, own))
            cosine = max(dot3(direction, row(normal, j)), _LEAST_COSINE)
            level = dot3(gap, direction) * node_unfaceted[j]
            plane = dot3(gap, row(normal, j)) / cosine
            height += w * (node_height[j] + _TOWARDS_PLANE * plane + (1 - _TOWARDS_PLANE) * level)
            unfaceted += w * node_unfaceted[j]
        put_vector(planes, 0, WIDTH * run, direction)
        put(planes, (3, WIDTH * run), height)
        put(planes, (4, WIDTH * run), unfaceted)
