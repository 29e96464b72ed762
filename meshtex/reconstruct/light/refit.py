"""The photos' light, exposure and vignetting, solved again on the recovered shape."""

import warnings
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree

from calib.errors import InputWarning
from calib.lighting.model import LightKind, PhotoLight, light_kind, one_light
from calib.lighting.source import Frame, LightSource
from meshtex.inputs.probes import stratified_by_weight, stratified_indices
from meshtex.numeric.runs import OrientedPoints, in_runs
from meshtex.photos.views import Views
from meshtex.reconstruct.highlights import highlights, without_highlights
from meshtex.reconstruct.light.cast_shadows import (
    NodeGroups,
    across_edges,
    lamp_size,
    shows_long_shadows,
    traced_lamp,
)
from meshtex.reconstruct.light.estimate import estimate_lights, fit_albedo
from meshtex.reconstruct.light.gauss_newton import cauchy_weights, robust_sigma
from meshtex.reconstruct.light.observations import LightObservations, TracedLamp
from meshtex.reconstruct.light.solve import LightProbes, enough_observations
from meshtex.reconstruct.light.transport import Shadow, Transport

_CLUSTERS, _NODES_IN_CLUSTER = 400, 16
_BESIDE_BURIED = 0.01  # Nodes with more doubt of their light than this do not judge it.
_UNSUPPORTED_WEIGHT = 0.25
_VIGNETTING_SIGMA, _MOST_VIGNETTING = 0.3, 1.5
_INDEPENDENT_OBSERVATIONS = 1000
_BRIGHTEST_ALBEDO = 0.9
_FRAMES: dict[LightKind, Frame | None] = {
    "fixed": "world",
    "moving": None,
    "camera": "camera",
    "flash": "flash",
}


@dataclass(frozen=True, eq=False)
class Refit:
    """`views` have their vignetting and weights. `albedo` (n, 3) is a rough one for each node, and
    `shadow` is that of one light for all photos."""

    views: Views
    lights: tuple[PhotoLight, ...]
    albedo: np.ndarray
    shadow: Shadow | None = None


def refit_lights(
    transport: Transport,
    views: Views,
    source: LightSource,
    first: tuple[PhotoLight, ...],
    gloss: np.ndarray | None,
) -> Refit:
    """`first` are the lights as known so far, and `gloss` (n, 4) is the nodes'."""
    field = transport.field
    rotations = views.rotations
    nearest = cKDTree(field.position[: 0 if gloss is None else None])
    aimed = any(light.aimed for light in source.stated)
    if not aimed:
        source = replace(source, fixed_to=_FRAMES[light_kind(first, rotations)])

    def observed(
        node: np.ndarray,
        cluster: np.ndarray | None = None,
        lamp: TracedLamp | None = None,
        trust: np.ndarray | float = 1.0,
    ) -> LightObservations:
        weight = _UNSUPPORTED_WEIGHT + (1 - _UNSUPPORTED_WEIGHT) * field.support[node]
        points = field.position[node], field.normal[node], transport.sky_response[node]
        # The triangles bridge the smallest hollows, and would put their floors in shadow.
        radius = lift = 0.7 * field.nodes.spacing
        probes = LightProbes(*points, weight * trust, radius, lift, cluster, lamp)
        return probes.observed(
            transport.caster, views.cameras, views.observe if gloss is None else matte
        )

    def matte(
        points: np.ndarray, normals: np.ndarray, radius: float
    ) -> tuple[np.ndarray, np.ndarray]:
        assert gloss is not None
        colours, weights = views.observe(points, normals, radius)
        runs, planes = (
            OrientedPoints.of(points, normals),
            in_runs(gloss[nearest.query(points)[1]].T),
        )
        for photo, (light, camera) in enumerate(zip(first, views.cameras, strict=True)):
            shine = highlights(runs, np.arange(runs.runs), planes, light, camera.centre)
            colours[:, photo], weights[:, photo] = without_highlights(
                colours[:, photo], weights[:, photo], shine.reshape(3, -1).T[: len(points)]
            )
        return colours, weights

    def spread(count: int) -> LightObservations:
        return observed(np.array(stratified_indices(len(field.nodes), count)))

    def with_edges(clusters: NodeGroups, light: PhotoLight) -> LightObservations:
        """A cluster that lies wholly in shadow passes for a stain, and tells nothing of it."""
        edges = across_edges(transport, light, transport.shadow(light))
        if not shows_long_shadows(observed(*edges), transport, light.direction, views.pixel):
            return observed(*clusters)
        return replace(observed(*_joined(clusters, edges)), guess=light.direction)

    seen = enough_observations(spread)
    if not len(seen.point):
        return Refit(views, first, np.zeros((len(field.nodes), 3), np.float32))
    views = _with_vignetting(views, seen, first)
    lights = first
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)  # The first estimate has given them.
        if not one_light(first):
            seen = enough_observations(spread)
            solved = estimate_lights(seen, source, rotations, moved=True)
            lights = solved.lights
        if one_light(lights):
            source, (node, cluster) = replace(source, fixed_to="world"), _clusters(transport)
            seen = observed(node, cluster) if aimed else with_edges((node, cluster), lights[0])
            solved = estimate_lights(seen, source, rotations)
        albedo, shadow = _rough_albedo(seen, solved.lights, field.position), None
        if one_light(solved.lights) and len(transport.source):
            # Penumbrae and bounce brighten the shade, and have passed for sky so far.
            light = solved.lights[0]
            shadow = transport.shadow(light)
            edges = across_edges(transport, light, shadow)
            size = lamp_size(observed(*edges), solved.lights)
            shadow = shadow if size == shadow.size else transport.shadow(light, size)
            node, cluster = _joined((node, cluster), edges)
            seen = observed(node, cluster, *traced_lamp(transport, light, albedo, shadow, node))
            solved = estimate_lights(seen, source, rotations)
            if not np.allclose(solved.lights[0].direction, light.direction, atol=1e-3):
                shadow = None  # With a stated sky or gain, the direction is solved anew.
    weighted = (
        replace(v, weight=float(w)) for v, w in zip(views.views, solved.confidence, strict=True)
    )
    return Refit(replace(views, views=(*weighted,)), solved.lights, albedo, shadow)


def _rough_albedo(
    seen: LightObservations, lights: tuple[PhotoLight, ...], points: np.ndarray
) -> np.ndarray:
    albedo = fit_albedo(seen, lights)[0].clip(0, _BRIGHTEST_ALBEDO).astype(np.float32)
    probe = cKDTree(seen.points).query(points[::_NODES_IN_CLUSTER])[1]
    return np.repeat(albedo[probe], _NODES_IN_CLUSTER, axis=0)[: len(points)]


def _clusters(transport: Transport) -> NodeGroups:
    """Small ones. Those whose normals differ tell the most."""
    field = transport.field
    variance = 1 - np.sum(field.nodes.smoothed(field.normal, 2) ** 2, axis=1)
    seeds = stratified_by_weight(variance * field.support + np.mean(variance) / 2 + 1e-9, _CLUSTERS)
    links = field.nodes.links
    # The furthest two neighbours of each of the seed's, where it has them.
    ring = np.where(links.weight[seeds] > 0, links.node[seeds], seeds[:, None])
    outer = np.where(links.weight[ring, 5] > 0, links.node[ring, 5], ring)
    node, first = np.unique(np.hstack([ring, outer]), return_index=True)
    doubt = transport.beside_buried[node]
    clear = doubt <= max(_BESIDE_BURIED, np.median(doubt))
    return node[clear], np.unique(first[clear] // _NODES_IN_CLUSTER, return_inverse=True)[1]


def _joined(clusters: NodeGroups, edges: NodeGroups) -> NodeGroups:
    return np.r_[clusters[0], edges[0]], np.r_[clusters[1], edges[1] + _CLUSTERS]


def _with_vignetting(
    views: Views, seen: LightObservations, lights: tuple[PhotoLight, ...]
) -> Views:
    """A point that is darker in the photos that have it near their corners shows the lens's
    vignetting. It is a robust regression, with each photo's gain and each point's albedo free."""
    _, values, predicted = fit_albedo(seen, lights)
    bright = np.maximum(predicted.mean(axis=1), 0)
    excess = np.log((np.maximum(values.mean(axis=1), 0) + 0.01) / (bright + 0.01))
    off_centre = np.concatenate(
        [
            view.off_centre(view.camera.project(seen.points[seen.point[span]])[0])
            for view, span in zip(views.views, seen.by_photo, strict=True)
        ]
    )
    prior = seen.weight * bright / (bright + 0.02)
    weight, vignetting = prior, 0.0
    for _ in range(3):
        columns = np.column_stack([excess, off_centre])
        for _ in range(8):
            for sums, index in ((seen.photo_sums, seen.photo), (seen.point_sums, seen.point)):
                columns -= (sums @ (weight[:, None] * columns) / (sums @ weight + 1e-9)[:, None])[
                    index
                ]
        darker, further = -columns[:, 0], columns[:, 1]
        sigma = robust_sigma(darker - vignetting * further, weight)
        precision = weight * _INDEPENDENT_OBSERVATIONS / (weight.sum() * sigma**2 + 1e-30)
        vignetting = (
            (precision * further) @ darker / (precision @ further**2 + _VIGNETTING_SIGMA**-2)
        )
        weight = prior * cauchy_weights(darker - vignetting * further, sigma)
    vignetting = round(
        float(np.clip(views.views[0].vignetting + vignetting, 0, _MOST_VIGNETTING)), 4
    )
    return replace(views, views=(*(replace(v, vignetting=vignetting) for v in views.views),))
