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

_RAYS_AT_NODE = (8, 24)
_LIFT_SPACINGS = 0.3  # The triangles pass near the nodes, not through them.
_BRIDGED_SPACINGS = 6.0
_NODES_AT_ONCE = 8192
_BOUNCES, _SMOOTHING = 2, 2
_DIRECTION_SIGMA = 0.02  # Radians: the lamp's own size, and the error in its direction.
_BEHIND = -0.1  # A cosine of the light, below which no bump catches it.
_TWILIGHT = 0.05
_STEP = 1e-3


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
        count, origins = len(field.nodes), _lifted(field, caster)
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

    def illuminate(self, light: PhotoLight, albedo: np.ndarray) -> np.ndarray:
        """Each node's light (n, `PLANES`), where nodes reflect with this `albedo` (n, 3)."""
        field, normal = self.field, self.field.normal
        planes = np.empty((len(normal), PLANES), np.float32)
        towards, strength = light.incident(field.position)
        towards, strength = towards.astype(np.float32), strength.astype(np.float32)
        cosine = dot(normal, towards)
        lit = self._unshadowed(light, towards, cosine)
        planes[:, LIT] = lit = field.nodes.smoothed(lit)
        wide = field.nodes.smoothed(lit, _SMOOTHING)
        direct = (lit * strength * np.maximum(cosine, 0)).astype(np.float32)[:, None]
        # Pixels mix the two sides of a crease, as they do those of a shadow's edge.
        mean, square = field.nodes.smoothed(np.hstack([direct, direct**2])).T
        at_stake = strength * (np.maximum(cosine, 0) + _TWILIGHT)
        planes[:, VARIANCE] = wide * (1 - wide) * at_stake**2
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

    def _unshadowed(self, light: PhotoLight, towards: np.ndarray, cosine: np.ndarray) -> np.ndarray:
        facing, lit = np.flatnonzero(cosine > _BEHIND), np.zeros(len(cosine), np.float32)
        origins = self._origins.take(facing, 0)
        directions = towards.take(facing, 0) + self._jitter[: len(facing)]
        reach = None if light.position is None else np.linalg.norm(light.position - origins, axis=1)

        def trace(span: slice) -> np.ndarray:
            return self.caster.blocked(
                origins[span], directions[span], None if reach is None else reach[span]
            )

        for span, blocked in zip(
            pieces := spans(len(facing), 1 << 16), map_pieces(trace, pieces), strict=True
        ):
            lit[facing[span]] = ~blocked
        return lit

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

    @cached_property
    def _origins(self) -> np.ndarray:
        return _lifted(self.field, self.caster)

    @cached_property
    def _jitter(self) -> np.ndarray:
        shape = len(self.field.nodes), 3
        return _DIRECTION_SIGMA * np.random.default_rng(0).standard_normal(shape, np.float32)

    def _integral(self, values: np.ndarray) -> np.ndarray:
        """Over each hemisphere and over pi. Neighbours cast other rays, so they are averaged."""
        return self.field.nodes.smoothed(self._sums(values * np.float32(2 / self.rays)), _SMOOTHING)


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


def _lifted(field: HeightField, caster: RayCaster) -> np.ndarray:
    return field.position + (caster.epsilon + _LIFT_SPACINGS * field.nodes.spacing) * field.normal


def _hemispheres(normals: np.ndarray, rays: int, first: int) -> np.ndarray:
    """Directions (n * rays, 3) on a spiral about each normal, shifted from node to node."""
    node, ray = np.arange(first, first + len(normals))[:, None], np.arange(rays)
    z = ((ray + node * (math.sqrt(2) - 1) % 1) / rays).astype(np.float32)
    angle = (GOLDEN_ANGLE * (ray + node * rays) % (2 * np.pi)).astype(np.float32)
    across = np.sqrt(1 - z * z)
    local = np.stack([across * np.cos(angle), across * np.sin(angle), z], axis=2)
    return (
        local
        @ np.stack([*perpendiculars(normals), normals], axis=1, dtype=np.float32, casting="unsafe")
    ).reshape(-1, 3)
