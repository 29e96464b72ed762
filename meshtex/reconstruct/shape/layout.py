"""Laying nodes out on the mesh: their directions, how far they may move, and their clusters."""

from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np
from scipy.spatial import cKDTree

from calib.vectors import dot, lengths, unit
from meshtex.numeric.lanes import WIDTH
from meshtex.numeric.runs import OrientedPoints
from meshtex.reconstruct.shape.field import HeightField
from meshtex.reconstruct.shape.nodes import POINTS_AT_ONCE, Nodes
from meshtex.runtime.parallel import map_pieces, spans
from meshtex.surface.poisson import PoissonDisk
from meshtex.surface.proximity import grouped
from meshtex.surface.rays import RayCaster
from meshtex.surface.surface import Surface

DEEPEST_PX = 60.0
"""No height is greater than this."""

_DIRECTION_SPACING_PX, _DIRECTION_ROUNDS = 6.0, 3  # Directions turn over about 25 pixels.
_LEAST_COSINE = 0.1  # Between a node's direction and its normal.
_MOST_GUIDE_NODES = 100_000
_LEAST_DISTANCE, _TRIES = 0.76, 4  # For a mean spacing of 1.
_CLUSTER_SPACINGS = 4.5
# Of the way to where neighbours' lines cross, and to a surface that faces the other way.
_TOWARDS_FOLD, _TOWARDS_FACING = 0.7, 0.45


@dataclass(frozen=True, eq=False)
class ClusteredNodes:
    """Cluster c holds the nodes from `start[c]` to `start[c + 1]`: some twenty that lie together.

    `limits` (n, 2) are the least and the greatest height of each node.
    """

    nodes: Nodes
    start: np.ndarray
    limits: np.ndarray

    @cached_property
    def first_run(self) -> np.ndarray:
        """The same bounds in runs, when each cluster begins a run of its own."""
        return np.append(0, np.cumsum(-(-np.diff(self.start) // WIDTH)))

    @cached_property
    def place(self) -> np.ndarray:
        """(n,), of each node among the points of those runs."""
        shift = WIDTH * self.first_run[:-1] - self.start[:-1]
        return np.arange(len(self.nodes)) + np.repeat(shift, np.diff(self.start))

    @cached_property
    def node(self) -> np.ndarray:
        """The reverse of `place`. What fills a run repeats its last node."""
        node = np.zeros(WIDTH * self.first_run[-1], np.int64)
        node[self.place] = np.arange(len(self.nodes))
        return np.maximum.accumulate(node)

    @cached_property
    def direction(self) -> np.ndarray:
        return self.planes(self.nodes.direction)

    def planes(self, values: np.ndarray) -> np.ndarray:
        """The nodes' values (n, k) in those runs."""
        rows = np.asarray(values, np.float32).reshape(len(values), -1)
        return cv2.transpose(rows.take(self.node, 0))

    def points(self, field: HeightField) -> OrientedPoints:
        origin, base, present = self._base
        position = base + self.planes(field.height) * self.direction
        return OrientedPoints(origin, position, self.planes(field.normal) * present, len(present))

    @cached_property
    def _base(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        origin, present = self.nodes.position[0], np.diff(self.node, prepend=-1)
        return origin, self.planes(self.nodes.position - origin), present.astype(np.float32)

    def means(self, points: OrientedPoints) -> tuple[np.ndarray, np.ndarray]:
        """Each cluster's middle (c, 3), from the points' origin, and its normal."""
        position, normal = (
            np.add.reduceat(planes, WIDTH * self.first_run[:-1], axis=1).T
            for planes in (points.position * self._base[2], points.normal)
        )
        return position / np.diff(self.start)[:, None], unit(normal)


class NodeLayout:
    """For the `faces` of the surface, where a photo's pixel is `pixel` wide."""

    def __init__(
        self, surface: Surface, faces: np.ndarray, caster: RayCaster, pixel: float
    ) -> None:
        self._surface, self._faces = surface, faces
        self.area = float(surface.areas[faces].sum())
        self._scatter = PoissonDisk(
            surface.vertices - surface.centre,
            np.ascontiguousarray(surface.faces[faces], np.int32),
            np.ascontiguousarray(surface.normals[faces], np.float32),
            np.zeros(len(faces), np.int32),
        )
        spacing = max(_DIRECTION_SPACING_PX * pixel, (self.area / _MOST_GUIDE_NODES) ** 0.5)
        position, normal = self._points(spacing)
        self._guide = guide = Nodes(spacing, position, normal, normal)
        self._direction = unit(guide.smoothed(normal, _DIRECTION_ROUNDS))
        reach = np.minimum(self._before_folding(), self._before_meeting(caster))
        self._reach = np.minimum(reach, DEEPEST_PX * pixel).astype(np.float32)

    def at(self, spacing: float) -> ClusteredNodes:
        (position, normal), seeds = map_pieces(self._points, (spacing, _CLUSTER_SPACINGS * spacing))
        tree = cKDTree(self._features(*seeds, spacing), balanced_tree=False, compact_nodes=False)
        features = self._features(position, normal, spacing)
        nearest = map_pieces(
            lambda s: tree.query(features[s])[1], spans(len(normal), POINTS_AT_ONCE)
        )
        order, start = grouped(np.concatenate(list(nearest)), tree.n)
        nodes, limits = self._placed(spacing, position.take(order, 0), normal.take(order, 0))
        return ClusteredNodes(nodes, np.unique(start).astype(np.int64), limits)

    def unclustered(self, spacing: float) -> Nodes:
        return self._placed(spacing, *self._points(spacing))[0]

    def _placed(
        self, spacing: float, position: np.ndarray, normal: np.ndarray
    ) -> tuple[Nodes, np.ndarray]:
        guides = self._guide.interpolated(
            np.hstack([self._direction, self._reach]), position, normal
        )
        # Smoothing reaches round the rim of a thin slab, and could turn a direction inwards.
        outwards = np.maximum(_LEAST_COSINE - dot(guides[:, :3], normal), np.float32(1e-3))
        direction = unit(guides[:, :3] + outwards[:, None] * normal)
        return Nodes(spacing, position, normal, direction), guides[:, 3:] * np.array(
            [-1, 1], np.float32
        )

    def _points(self, spacing: float) -> tuple[np.ndarray, np.ndarray]:
        face, weights = self._scatter.sample(_LEAST_DISTANCE * spacing, _TRIES)
        place = self._faces[face], weights
        return self._surface.points_at(*place), self._surface.normals_at(*place).astype(np.float32)

    def _features(self, position: np.ndarray, normal: np.ndarray, spacing: float) -> np.ndarray:
        """So that a cluster rarely reaches over a crease, or through a thin part."""
        return np.hstack([(position - self._surface.centre) / spacing, 2 * normal])

    def _before_folding(self) -> np.ndarray:
        """How far (n, 2) each guide node may move inwards and outwards."""
        guide, links = self._guide, self._guide.links
        gap = guide.position[links.node] - guide.position[:, None]
        turn = dot(self._direction[links.node] - self._direction[:, None], gap)
        curvature = (links.weight > 0) * turn / np.maximum(lengths(gap), guide.spacing / 2) ** 2
        sharpest = np.column_stack([curvature.max(axis=1), -curvature.min(axis=1)])
        return _TOWARDS_FOLD / np.maximum(sharpest, 1e-9 / guide.spacing)

    def _before_meeting(self, caster: RayCaster) -> np.ndarray:
        reach = []
        for way in (-self._direction, self._direction):
            hits = caster.first_hit(self._guide.position + 10 * caster.epsilon * way, way)
            opposed = dot(self._surface.face_normals[hits.face], self._direction) < 0
            reach.append(np.where(opposed, _TOWARDS_FACING * hits.distance, np.inf))
        return np.column_stack(reach)
