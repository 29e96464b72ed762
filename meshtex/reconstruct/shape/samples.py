"""What the best photos show at each node: a grey value, and its gradient in space."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calib.vectors import lengths
from meshtex.numeric.compiled import as_int64, inlined, kernel
from meshtex.numeric.lanes import (
    WIDTH,
    Lanes,
    any_positive,
    broadcast,
    lane,
    load,
    put,
    sum_of,
    where,
)
from meshtex.numeric.runs import OrientedPoints, length, load_vector, square
from meshtex.numeric.vec3 import Vector, dot, minus, row, scaled, smoothstep
from meshtex.photos.depth import clear_of_mesh
from meshtex.photos.projection import Projection, eye_of, project
from meshtex.photos.pyramid import read_grey_gradient
from meshtex.photos.raster import Raster
from meshtex.photos.views import View
from meshtex.reconstruct.shape.field import ShapeMesh
from meshtex.reconstruct.shape.layout import ClusteredNodes
from meshtex.runtime.parallel import map_pieces
from meshtex.surface.proximity import grouped

BLACK_LEVEL = 0.002
"""Linear values below this are mostly noise."""

WEIGHT, GREY, GRADIENT, SPARE, FIELDS = 0, 1, 2, 5, 6
"""The fields of samples (runs, k, FIELDS, WIDTH): a weight that is 0 where the node is hidden or
masked, the linear grey, and its gradient as the node moves. A run is of one cluster's nodes."""

_GRAZING_COSINE, _SAFE_COSINE = 0.15, 0.4
_LEAST_MARGIN_PX, _MARGIN_SPACINGS = 3.0, 1.5
# Photos are chosen partly at random, so that each is used and baselines are wide.
_LEAST_LUCK = 0.3
_PROBES = np.vstack([np.zeros((2, 3)), np.eye(3), -np.eye(3)]).T.astype(np.float32)

Pinhole = tuple[Vector, float, float, Vector, Vector, Vector]
"""A centre, its column and row, and the gradients of those two and of the relative depth."""


@dataclass(frozen=True, eq=False)
class PlacedClusters:
    """The nodes at their heights, as runs of `points`. Other places are from the same origin."""

    clusters: ClusteredNodes
    points: OrientedPoints
    centres: np.ndarray
    normals: np.ndarray

    @classmethod
    def of(cls, clusters: ClusteredNodes, points: OrientedPoints) -> "PlacedClusters":
        return cls(clusters, points, *clusters.means(points))

    @cached_property
    def probes(self) -> np.ndarray:
        """A run (3, c * WIDTH) around each centre, from which a lens is matched by a pinhole."""
        steps = np.float32(self.clusters.nodes.spacing) * _PROBES[:, None]
        return (self.centres.T[..., None].astype(np.float32) + steps).reshape(3, -1)

    def projection(self, view: View, cluster: np.ndarray) -> Projection:
        return Projection.of(view.camera, self.points.origin, self.probes, cluster)


@dataclass(frozen=True, eq=False)
class ViewChoice:
    """The photos (c, k) of each cluster and then -1s, and how well they show its nodes (runs, k,
    WIDTH)."""

    view: np.ndarray
    weight: np.ndarray

    def places(self, photos: int, among: slice = slice(0, None)) -> list[tuple[np.ndarray, ...]]:
        """For each photo, the clusters that have it, and in which of their slots."""
        slots = self.view.shape[1]
        order, start = grouped(self.view[among].ravel() + 1, photos + 1)
        parts = np.split(order.astype(np.int64) + among.start * slots, start[1:-1])[1:]
        return [np.divmod(part, slots) for part in parts]

    def read(self, views: Sequence[View], placed: PlacedClusters, samples: np.ndarray) -> None:
        clusters, _ = placed.clusters, placed.probes

        def read_view(piece: tuple[View, tuple[np.ndarray, ...]]) -> None:
            view, (cluster, slot) = piece
            if len(cluster):
                lens = placed.projection(view, cluster), placed.probes, clusters.nodes.spacing
                nodes = clusters.first_run, cluster, slot, placed.points.position
                _read(*pixels_of(view), *lens, *nodes, self.weight, samples)

        list(map_pieces(read_view, zip(views, self.places(len(views)), strict=True)))


def pixels_of(view: View) -> tuple[np.ndarray, np.ndarray, tuple[float, float]]:
    """For a kernel: the pyramid, its levels, and its corner in the photo."""
    return view.pyramid.read(), view.levels, (float(view.box[0]), float(view.box[1]))


def choose_views(
    views: Sequence[View], placed: PlacedClusters, mesh: ShapeMesh, pixel: float, most: int
) -> ViewChoice:
    """`pixel` is the width of a typical pixel on the surface."""
    clusters, points, _ = placed.clusters, placed.points, (placed.probes, mesh.points)
    spacing, every = clusters.nodes.spacing, np.arange(len(placed.centres))

    def visibility(view: View) -> tuple[np.ndarray, np.ndarray]:
        camera, lens = view.camera, placed.projection(view, every)
        weight, score = np.empty(points.count, np.float32), np.zeros(len(every))
        framed = np.empty(len(every), np.bool_)
        _in_frame(lens, placed.probes, view.frame, framed)
        if not framed.any():
            return weight, score
        distance = np.median(lengths(placed.centres[framed] + (points.origin - camera.centre)))
        spacing_px = spacing * camera.focal_px / distance
        raster = Raster.of(camera, view.box, mesh.points, mesh.faces, 0.7 * spacing_px)
        depth = raster.depth_map(max(_LEAST_MARGIN_PX, _MARGIN_SPACINGS * spacing_px))
        depth.cells.flags.writeable = False  # As stored ones are, so that one kernel reads both.
        nodes = clusters.first_run, np.flatnonzero(framed), points.position, points.normal
        trust = float(view.weight), float(max(pixel, spacing / 1.5))
        _weigh(depth.cells, view.frame, lens, placed.probes, spacing, *nodes, *trust, weight, score)
        return weight, score * np.random.default_rng(view.photo).uniform(_LEAST_LUCK, 1, len(score))

    chosen = np.full((len(every), min(most, len(views))), -1, np.int32)
    scores, weights = np.zeros(chosen.shape), np.empty((points.runs, chosen.shape[1], WIDTH), "f4")
    for index, (weight, score) in enumerate(map_pieces(visibility, views)):
        _keep_best(index, weight, score, clusters.first_run, chosen, scores, weights)
    return ViewChoice(chosen, weights)


@inlined
def photos_of(view: np.ndarray, cluster: int) -> int:
    """How many slots are filled."""
    count = 0
    for k in range(view.shape[1]):
        count += view[cluster, k] >= 0
    return count


@inlined
def _gradient(values: Lanes, step: float) -> Vector:
    ahead = lane(values, 2), lane(values, 3), lane(values, 4)
    return scaled(minus(ahead, (lane(values, 5), lane(values, 6), lane(values, 7))), 0.5 / step)


@inlined
def pinhole_at(
    lens: Projection, index: int, probes: np.ndarray, cluster: int, step: float
) -> Pinhole:
    """It matches any lens near the cluster."""
    at = WIDTH * cluster
    x, y, _ = project(lens, index, load_vector(probes, 0, at))
    centre = np.float64(probes[0, at]), np.float64(probes[1, at]), np.float64(probes[2, at])
    ray = minus(centre, eye_of(lens))
    ahead = row(lens.terms, 2) if lens.perspective else ray
    deeper = scaled(ahead, 1 / dot(ray, ahead))
    return centre, lane(x, 0), lane(y, 0), _gradient(x, step), _gradient(y, step), deeper


@inlined
def projected(pinhole: Pinhole, point: Vector) -> tuple[Lanes, Lanes]:
    centre, x, y, across, down, deeper = pinhole
    offset = minus(point, centre)
    shrink = 1 / max(1 + dot(offset, deeper), 0.1)
    return x + shrink * dot(offset, across), y + shrink * dot(offset, down)


@inlined
def level_for(pinhole: Pinhole, spacing: float) -> int:
    """The level of a pyramid whose pixels are a third to two thirds of the spacing."""
    across = pinhole[3]
    return as_int64(max(math.log2(spacing * math.sqrt(dot(across, across)) + 1e-9) - 0.5, 0.0))


@kernel
def _in_frame(
    lens: Projection, probes: np.ndarray, box: tuple[float, ...], framed: np.ndarray
) -> None:
    for c in range(len(framed)):
        x, y, valid = project(lens, c, load_vector(probes, 0, WIDTH * c))
        inside = min(min(x - box[0], box[2] - x), min(y - box[1], box[3] - y))
        framed[c] = lane(inside, 0) > 0 and not any_positive(1 - valid)


@kernel
def _weigh(
    depth: np.ndarray,
    box: tuple[float, float, float, float],
    lens: Projection,
    probes: np.ndarray,
    spacing: float,
    first_run: np.ndarray,
    clusters: np.ndarray,
    position: np.ndarray,
    normal: np.ndarray,
    trust: float,
    sharp: float,
    weight: np.ndarray,
    score: np.ndarray,
) -> None:
    """Pixels no wider than `sharp` count in full."""
    for c in clusters:
        pinhole, total = pinhole_at(lens, c, probes, c, spacing), broadcast(0)
        for at in range(WIDTH * first_run[c], WIDTH * first_run[c + 1], WIDTH):
            point = load_vector(position, 0, at)
            ray = minus(eye_of(lens), point)
            distance = length(ray)
            cosine = dot(ray, load_vector(normal, 0, at)) / distance
            w = smoothstep((cosine - _GRAZING_COSINE) / (_SAFE_COSINE - _GRAZING_COSINE))
            if any_positive(w):
                x, y = projected(pinhole, point)
                w *= clear_of_mesh(depth, box, x, y, distance - spacing / 2, lens.focal_px)
                w *= trust * cosine * square(min(sharp * lens.focal_px / distance, 1))
            put(weight, at, w)
            total += w
        score[c] = sum_of(total)


@kernel
def _keep_best(
    view: int,
    weight: np.ndarray,
    score: np.ndarray,
    first_run: np.ndarray,
    chosen: np.ndarray,
    scores: np.ndarray,
    weights: np.ndarray,
) -> None:
    for c in range(len(chosen)):
        worst = 0
        for k in range(chosen.shape[1] if score[c] > 0 else 0):
            worst = k if scores[c, k] < scores[c, worst] else worst
        if score[c] > scores[c, worst]:
            chosen[c, worst], scores[c, worst] = view, score[c]
            for run in range(first_run[c], first_run[c + 1]):
                put(weights, (run, worst), load(weight, WIDTH * run))


@kernel
def _read(
    pyramid: np.ndarray,
    levels: np.ndarray,
    corner: tuple[float, float],
    lens: Projection,
    probes: np.ndarray,
    spacing: float,
    first_run: np.ndarray,
    cluster: np.ndarray,
    slot: np.ndarray,
    position: np.ndarray,
    weight: np.ndarray,
    samples: np.ndarray,
) -> None:
    for m in range(len(cluster)):
        pinhole, k = pinhole_at(lens, m, probes, cluster[m], spacing), slot[m]
        across, down = pinhole[3], pinhole[4]
        level = min(level_for(pinhole, spacing), len(levels) - 1)
        for run in range(first_run[cluster[m]], first_run[cluster[m] + 1]):
            x, y = projected(pinhole, load_vector(position, 0, WIDTH * run))
            grey, by_x, by_y, usable = read_grey_gradient(
                pyramid, levels, level, x - corner[0], y - corner[1]
            )
            w = load(weight, (run, k)) * square(usable * usable * usable)
            put(samples, (run, k, WEIGHT), w)
            put(samples, (run, k, GREY), where(w, grey + BLACK_LEVEL, 1))
            for axis in range(3):
                put(samples, (run, k, GRADIENT + axis), by_x * across[axis] + by_y * down[axis])
