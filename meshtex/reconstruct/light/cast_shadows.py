"""What cast shadows tell of one light: its direction, its size, and what lights the shade."""

from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from calib.lighting.model import PhotoLight, even_sky
from calib.vectors import unit
from meshtex.inputs.probes import stratified_by_weight
from meshtex.reconstruct.light.observations import LightObservations, TracedLamp
from meshtex.reconstruct.light.transport import (
    LIT,
    SMALLEST_LAMP,
    VARIANCE,
    Shadow,
    Transport,
    ambient_irradiance,
    lamp_offsets,
)

_CLUSTERS, _NODES_IN_CLUSTER = 200, 16
_SPARSENESS = 12  # A cluster has one in so many of the nodes around, to reach across a penumbra.
_LAMP_SIZES = (SMALLEST_LAMP, 0.06, 0.15, 0.3)
_WIDER_MUST_LEAVE = 0.98  # Of the misfit, since any blur hides a little of the shape's errors.
_RAYS = 16
_GRAZING = 0.2  # A cosine.
_LONG_THROW_PX = 15  # Over this, an error of a pixel in the shape is under 4 degrees.
_FEWEST_ON_A_SIDE, _BRIGHTEST_SHADOW = 30, 0.7
_DARK = 0.02
_USUAL_ERROR = 0.1  # Of the irradiance.

NodeGroups = tuple[np.ndarray, np.ndarray]
"""Some nodes, and the number of each one's group."""


def across_edges(transport: Transport, light: PhotoLight, shadow: Shadow) -> NodeGroups:
    """Groups that straddle the edge of a shadow."""
    field = transport.field
    wide = field.nodes.smoothed(shadow.lit, 3)
    contrast = wide * (1 - wide) * np.maximum(field.normal @ light.direction, 0) ** 2
    seeds = stratified_by_weight(contrast * (field.support + 0.01) + 1e-12, _CLUSTERS)
    ranks = np.arange(1, _SPARSENESS * _NODES_IN_CLUSTER, _SPARSENESS)
    tree = cKDTree(field.position, balanced_tree=False, compact_nodes=False)
    near = tree.query(field.position[seeds], ranks[ranks <= len(field.nodes)])[1]
    return near.ravel(), np.repeat(np.arange(len(near)), near.shape[1])


def shows_long_shadows(
    seen: LightObservations, transport: Transport, direction: np.ndarray, pixel: float
) -> bool:
    """Whether the photos show those that a light from this direction would cast. Their edges then
    tell it well. A short shadow's edge tells only the shape's error."""
    facing = seen.normals @ direction > _GRAZING
    origins = (seen.points + transport.field.nodes.spacing * seen.normals)[facing]
    hits = transport.caster.first_hit(origins, np.tile(direction, (len(origins), 1)))
    lit = hits.face < 0
    far_behind = ~lit & (hits.distance > _LONG_THROW_PX * pixel)
    if min(lit.sum(), far_behind.sum()) < _FEWEST_ON_A_SIDE:
        return False
    grey = seen.point_sums @ (seen.weight * seen.linear_rgb.mean(axis=1))
    grey = (grey / (seen.point_sums @ seen.weight))[facing]
    return bool(np.median(grey[far_behind]) < _BRIGHTEST_SHADOW * np.median(grey[lit]))


def lamp_size(seen: LightObservations, lights: tuple[PhotoLight, ...]) -> float:
    """The one whose penumbrae leave the most even albedo within each of the clusters."""
    if not len(seen.point):
        return SMALLEST_LAMP
    assert seen.cluster is not None
    light, point, cluster = lights[0], np.arange(len(seen.points)), seen.cluster
    exposure = np.array([each.gain.mean() for each in lights])[seen.photo]
    weight = seen.point_sums @ seen.weight
    grey = seen.point_sums @ (seen.weight * seen.linear_rgb.mean(axis=1) / exposure) / weight
    weight, grey = np.minimum(weight, 1), np.maximum(grey, 0) + _DARK * grey.mean() + 1e-9
    direct = light.strength * np.maximum(seen.normals @ light.direction, 0)
    ambient = np.maximum(seen.sky_response @ light.sky.mean(axis=0), 0) + _DARK

    def misfit(size: float) -> float:
        ways = unit(light.direction + size * lamp_offsets(point, _RAYS, light.direction))
        behind = np.einsum("nx,nrx->nr", seen.normals, ways) < 0
        lit = seen.unshadowed(np.repeat(point, _RAYS), ways.reshape(-1, 3), None) | behind.ravel()
        albedo = np.log(grey / (ambient + direct * lit.reshape(-1, _RAYS).mean(axis=1)))
        albedo -= (np.bincount(cluster, weight * albedo) / np.bincount(cluster, weight))[cluster]
        return weight @ np.abs(albedo)

    misfits = [misfit(size) / _WIDER_MUST_LEAVE**rank for rank, size in enumerate(_LAMP_SIZES)]
    return _LAMP_SIZES[int(np.argmin(misfits))]


def traced_lamp(
    transport: Transport, light: PhotoLight, albedo: np.ndarray, shadow: Shadow, node: np.ndarray
) -> tuple[TracedLamp, np.ndarray]:
    """The main light at some nodes, and their weights, which are low on a shadow's very edge."""
    alone = replace(light, strength=1.0, sky=even_sky(0))
    planes, normal = transport.illuminate(alone, albedo, shadow)[node], transport.field.normal[node]
    irradiance = ambient_irradiance(planes, normal)
    irradiance += (planes[:, LIT] * np.maximum(normal @ light.direction, 0))[:, None]
    sky = np.maximum(transport.sky_response[node] @ light.sky.mean(axis=0), 0)
    whole = light.strength * irradiance.mean(axis=1) + sky + _DARK
    weight = 1 / (1 + planes[:, VARIANCE] * (light.strength / (_USUAL_ERROR * whole)) ** 2)
    return TracedLamp(light.direction, irradiance), weight
