"""The light at every node of the recovered shape: shadows, the sky that it sees, and bounce."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from calib.lighting.model import PhotoLight, irradiance_terms, sky_terms
from calib.vectors import GOLDEN_ANGLE, dot, lengths, perpendiculars, unit
from meshtex.reconstruct.shape.field import HeightField, ShapeMesh
from meshtex.runtime.parallel import map_pieces, spans
from meshtex.surface.rays import RayCaster
from meshtex.surface.sky import BOUNCE

AMBIENT, LIT, VARIANCE, PLANES = slice(0, 9), 9, 10, 11
"""The columns of a node's light. For red, green and blue, `AMBIENT` holds the vector L for which
the irradiance from the sky and from the object is n.L. `LIT` is the share of the lamp that the node
sees, and `VARIANCE` is that of the irradiance."""

SMALLEST_LAMP = 0.02
"""A lamp's size is the standard deviation of its directions, in radians. Even the sun's has the
error of its estimate."""

_RAYS_AT_NODE, _RAYS_AT_WIDE_LAMP = (8, 24), 4
_LIFT_SPACINGS = 0.3  # The triangles pass near the nodes, not through them.
_BRIDGED_SPACINGS = 6.0
_NODES_AT_ONCE = 8192
_SPIRALS = 4181  # Nodes take them in turn: making one for each node is slow.
_BOUNCES, _SMOOTHING = 2, 2
_BEHIND = -0.1  # A cosine of the light, below which no bump catches it.
_TWILIGHT, _GRAZING = 0.05, 0.3  # Cosines too.
_STEP = 1e-3


@dataclass(frozen=True, eq=False)
class Shadow:
    """`lit` (n,) is the share that each node sees of a lamp of this `size`."""

    lit: np.ndarray
    size: float


@dataclass(frozen=True, eq=False)
class Transport:
    """Of rays from each node over its hemisphere, those m that meet the object.

    source     (m,) the node that each leaves
    target     (m,) a node where it arrives, or -1 on surface that has none
    direction  (m, 3) float32
    """

    field: HeightField
    caster: RayCaster
    rays: int
    source: np.ndarray
    target: np.ndarray
    direction: np.ndarray

    @classmethod
    def traced(
        cls, field: HeightField, mesh: ShapeMesh, caster: RayCaster, most_nodes: int
    ) -> "Transport":
        """With fewer nodes than the `most_nodes` that there might be, each has more rays."""
        count, lift = len(field.nodes), caster.epsilon + _LIFT_SPACINGS * field.nodes.spacing
        origins = field.position + lift * field.normal
        rays = int(np.clip(_RAYS_AT_NODE[0] * most_nodes // count, *_RAYS_AT_NODE))

        def trace(span: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            directions = _hemispheres(field.normal[span], rays, span.start)
            hits = caster.first_hit(np.repeat(origins[span], rays, axis=0), directions)
            met = np.flatnonzero(hits.face >= 0)
            return span.start + met // rays, mesh.face_node[hits.face[met]], directions[met]

        parts = zip(*map_pieces(trace, spans(count, _NODES_AT_ONCE)), strict=True)
        return cls(field, caster, rays, *map(np.concatenate, parts))

    @classmethod
    def unoccluded(cls, field: HeightField, caster: RayCaster) -> "Transport":
        """The lamp casts shadows, but every node sees the whole sky."""
        return cls(
            field, caster, 1, np.zeros(0, int), np.zeros(0, int), np.zeros((0, 3), np.float32)
        )

    @cached_property
    def sky_response(self) -> np.ndarray:
        """The irradiance (n, 9) that each term of the sky gives, on an object of a usual albedo."""
        open_sky = irradiance_terms(self.field.normal).astype(np.float32)
        cosine = dot(self.direction, self.field.normal[self.source])
        lost = sky_terms(self.direction) - BOUNCE * open_sky[self.source]
        return open_sky - self._integral(lost * cosine[:, None])

    def illuminate(
        self, light: PhotoLight, albedo: np.ndarray, shadow: Shadow | None = None
    ) -> np.ndarray:
        """Each node's light (n, `PLANES`), where nodes reflect with this `albedo` (n, 3)."""
        field, normal = self.field, self.field.normal
        planes = np.empty((len(normal), PLANES), np.float32)
        towards, strength = light.incident(field.position)
        towards, strength = towards.astype(np.float32), strength.astype(np.float32)
        cosine = dot(normal, towards)
        shadow = shadow or self.shadow(light)
        # A penumbra that is wider than the errors is not in doubt.
        sure = shadow.lit * (1 - shadow.lit) * np.float32(1 - (SMALLEST_LAMP / shadow.size) ** 2)
        near = field.nodes.smoothed(np.column_stack([shadow.lit, sure]))
        planes[:, LIT] = lit = near[:, 0]
        wide, sure = field.nodes.smoothed(near, _SMOOTHING).T
        direct = (lit * strength * np.maximum(cosine, 0)).astype(np.float32)[:, None]
        # Pixels mix the two sides of a crease, as they do those of a shadow's edge.
        mean, square = field.nodes.smoothed(np.hstack([direct, direct**2])).T
        at_stake = strength * (np.maximum(cosine, 0) + _TWILIGHT)
        planes[:, VARIANCE] = np.maximum(wide * (1 - wide) - sure, 0) * at_stake**2
        planes[:, VARIANCE] += (1 - field.uncreased) * np.maximum(square - mean**2, 0)
        sky = light.sky.astype(np.float32)
        parts = map_pieces(
            lambda span: _open_sky(sky, normal[span]), spans(len(normal), _NODES_AT_ONCE)
        )
        ambient = np.concatenate(list(parts))
        # What a ray brings from the object takes the place of the sky behind it.
        hidden = sky_terms(self.direction) @ sky.T
        share = 2 / self.rays * dot(self.direction, normal[self.source])[:, None]
        open_irradiance = dot(ambient, normal[:, None])
        planes[:, VARIANCE] += self.beside_buried * open_irradiance.mean(axis=1) ** 2
        gained = -hidden
        for _ in range(_BOUNCES):
            irradiance = open_irradiance + self._sums(gained * share)
            radiance = albedo * (direct + np.maximum(irradiance, 0))
            gained = np.vstack([radiance, radiance.mean(axis=0) / 2])[self.target] - hidden
        vectors = (gained[:, :, None] * self.direction[:, None]).reshape(-1, 9)
        planes[:, AMBIENT] = ambient.reshape(-1, 9) + self._integral(vectors)
        return planes

    def shadow(self, light: PhotoLight, size: float = SMALLEST_LAMP) -> Shadow:
        rays = 1 if size == SMALLEST_LAMP else _RAYS_AT_WIDE_LAMP
        field, lift = self.field, _LIFT_SPACINGS * self.field.nodes.spacing
        towards = light.incident(field.position)[0].astype(np.float32)
        facing = np.flatnonzero(dot(field.normal, towards) > _BEHIND)
        lit = np.zeros(len(towards), np.float32)
        offsets = size * lamp_offsets(np.arange(_SPIRALS), rays, light.direction)

        def trace(span: slice) -> None:
            node = facing[span]
            normal, way = field.normal.take(node, 0), towards.take(node, 0)
            points = field.position.take(node, 0) + self.caster.epsilon * normal
            origins = np.repeat(clear_of_surface(points, normal, way, lift), rays, axis=0)
            ways = way[:, None] + offsets.take(node % _SPIRALS, 0)
            reach = None if light.position is None else lengths(light.position - origins)
            blocked = self.caster.blocked(origins, ways.reshape(-1, 3), reach).reshape(-1, rays)
            # The cosine has taken away the part of a lamp that is behind the surface.
            blocked &= dot(ways, normal[:, None]) > _BEHIND
            lit[node] = 1 - blocked.mean(axis=1)

        list(map_pieces(trace, spans(len(facing), (1 << 16) // rays)))
        return Shadow(lit, size)

    def _sums(self, values: np.ndarray) -> np.ndarray:
        return self._summing @ np.asarray(values, np.float32)

    @cached_property
    def _summing(self) -> sparse.csr_array:
        rays = len(self.source)
        starts = np.searchsorted(self.source, np.arange(len(self.field.nodes) + 1))
        return sparse.csr_array(
            (np.ones(rays, np.float32), np.arange(rays), starts), (len(starts) - 1, rays)
        )

    @cached_property
    def beside_buried(self) -> np.ndarray:
        """The variance (n,) of being inside the object. Where one part of a mesh runs on through
        another, its dark nodes there are averaged with those in the open."""
        field = self.field
        from_behind = (self.target >= 0) & (dot(self.direction, field.normal[self.target]) > 0)
        source, target = self.source[from_behind], self.target[from_behind]
        # The triangles pass over the floor of a small hollow, which does not bury it.
        gap = lengths(field.position[target] - field.position[source]) / field.nodes.spacing
        across = dot(field.nodes.normal[target], field.nodes.normal[source]) < 0.5
        from_behind[from_behind] = across | (gap > _BRIDGED_SPACINGS)
        buried = (self._sums(from_behind) > self.rays / 2).astype(np.float32)
        near = field.nodes.smoothed(buried, _SMOOTHING + 1)
        return near * (1 - near)

    def _integral(self, values: np.ndarray) -> np.ndarray:
        """Over each hemisphere and over pi. Neighbours cast other rays, so they are averaged."""
        return self.field.nodes.smoothed(self._sums(values * np.float32(2 / self.rays)), _SMOOTHING)


def ambient_irradiance(planes: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """RGB (n, 3) from the sky and the object, for nodes with this light (n, `PLANES`)."""
    return dot(planes[:, AMBIENT].reshape(-1, 3, 3), normals[:, None])


def clear_of_surface(
    points: np.ndarray, normals: np.ndarray, towards: np.ndarray, lift: float
) -> np.ndarray:
    """Where shadow rays start, `lift` above the points. Unless the light grazes, that is on their
    own way to it: a lift along the normal would shorten every shadow."""
    rise = np.maximum(dot(normals, towards), 0)[:, None]
    along = lift / np.maximum(rise, _GRAZING)
    return points + along * towards + (lift - along * rise) * normals


def lamp_offsets(point: np.ndarray, rays: int, direction: np.ndarray) -> np.ndarray:
    """A Gaussian spiral (n, rays, 3) across a direction, shifted from point to point."""
    share, angle = _spirals(point, rays)
    radius = np.sqrt(-2 * np.log1p(-share)).astype(np.float32)
    axes = np.vstack(perpendiculars(direction[None]), dtype=np.float32, casting="unsafe")
    return np.stack([radius * np.cos(angle), radius * np.sin(angle)], axis=2) @ axes


def _spirals(point: np.ndarray, rays: int) -> tuple[np.ndarray, np.ndarray]:
    """For each point's rays (n, rays): how far along its spiral, from 0 to 1, and the angle."""
    point, ray = point[:, None], np.arange(rays)
    angle = GOLDEN_ANGLE * (ray + point * rays) % (2 * np.pi)
    return (ray + point * (math.sqrt(2) - 1) % 1) / rays, angle.astype(np.float32)


def _open_sky(sky: np.ndarray, normal: np.ndarray) -> np.ndarray:
    """(n, 3, 3): the irradiance along the normal, and across it its gradient as that turns."""
    if not sky[:, 1:].any():
        return sky[:, 0, None] * normal[:, None]
    level = irradiance_terms(normal).astype(np.float32) @ sky.T
    vectors = level[:, :, None] * normal[:, None]
    for axis in perpendiculars(normal):
        turned = irradiance_terms(unit(normal + _STEP * axis)) @ sky.T
        vectors += ((turned - level) / _STEP)[:, :, None] * axis[:, None]
    return vectors


def _hemispheres(normals: np.ndarray, rays: int, first: int) -> np.ndarray:
    """Directions (n * rays, 3) on a spiral about each normal, shifted from node to node."""
    share, angle = _spirals(np.arange(first, first + len(normals)), rays)
    z = share.astype(np.float32)
    across = np.sqrt(1 - z * z)
    local = np.stack([across * np.cos(angle), across * np.sin(angle), z], axis=2)
    return (
        local
        @ np.stack([*perpendiculars(normals), normals], axis=1, dtype=np.float32, casting="unsafe")
    ).reshape(-1, 3)
