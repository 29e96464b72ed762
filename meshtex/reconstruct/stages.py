"""From lit views of the user's mesh to the true shape, the cameras, the light and the gloss."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from calib.lighting.jsonfile import rounded
from calib.lighting.model import PhotoLight, one_light
from calib.lighting.source import LightSource
from meshtex.numeric.halves import to_halves
from meshtex.photos.backdrop import find_backdrop
from meshtex.photos.raster import Raster
from meshtex.photos.views import View, Views
from meshtex.reconstruct.gloss import fit_gloss
from meshtex.reconstruct.light.grey_card import GreyCard
from meshtex.reconstruct.light.refit import refit_lights
from meshtex.reconstruct.light.transport import Shadow, Transport
from meshtex.reconstruct.lit_views import LitViews
from meshtex.reconstruct.reconstruction import Reconstruction
from meshtex.reconstruct.shading_heights import with_shading_heights
from meshtex.reconstruct.shape.field import HeightField, ShapeMesh
from meshtex.reconstruct.shape.fine_mesh import already_right
from meshtex.reconstruct.shape.layout import DEEPEST_PX, NodeLayout
from meshtex.reconstruct.shape.nodes import Nodes
from meshtex.reconstruct.shape.poses import Poses
from meshtex.reconstruct.shape.refine import MOST_NODES, ShapeSolver, SolvedShape
from meshtex.reconstruct.sharpness import sharpness
from meshtex.runtime.parallel import map_pieces
from meshtex.runtime.progress import Progress, stepping, tracked
from meshtex.runtime.store import Store
from meshtex.runtime.stored_array import StoredArray
from meshtex.settings import Method
from meshtex.surface.rays import RayCaster
from meshtex.surface.surface import Surface
from meshtex.surface.triangles import centroids

_MOST_NODES = {True: MOST_NODES, False: MOST_NODES // 5}  # With no shape, they carry only light.
_OUTLINE_ERROR_PX = 2.5
_SUPPORTED = 0.5
_FIRST_LOOK_PX, _FIRST_LOOK_NODES = 2.0, 12_000


def reconstruct(
    lit_views: LitViews,
    given: Surface,
    source: LightSource,
    method: Method,
    card: GreyCard | None,
    store: Store,
    progress: Progress | None,
) -> Reconstruction:
    """`given` is the user's mesh before it was cut into small faces."""
    surface, views, lights = lit_views.surface, lit_views.views, lit_views.lights
    source = replace(source, stated=tuple(source.stated[view.photo] for view in views.views))
    step = stepping("Looking for gloss" if method.gloss else "Laying out nodes", 2, progress)
    layout = NodeLayout(surface, _faces_near_sight(lit_views), lit_views.caster, views.pixel)
    step()
    glossy = _first_look(lit_views, layout, source, store) if method.gloss else None
    step()
    if glossy:
        views, lights = glossy.views, glossy.lights
    moving = None if one_light(lights) else lights
    solver = ShapeSolver(surface, layout, views, moving, method.stereo, method.alignment, glossy)
    solved = _solve_shape(solver, method.shape, store, progress)
    field, poses, confidence = solved.field, solved.poses, solved.confidence
    right = already_right(solved.significance, confidence, given, views.pixel)
    field = HeightField(field.nodes, field.height * (1 - right), field.support * (1 - right))
    mesh = field.displaced(*field.tessellated(surface))
    views, trim = _see_again(
        replace(views, views=(*solver.views_at(poses),)), field, mesh, confidence, store, progress
    )
    step = stepping("Refining the light", 3, progress)
    transport = Transport.traced(
        field, mesh, RayCaster(mesh.vertices, mesh.faces), _MOST_NODES[method.shape]
    )
    step()
    refit = refit_lights(
        transport, views, source, lights, glossy.gloss_on(field.nodes) if glossy else None
    )
    step()
    sharp = sharpness(views, field) if method.alignment else np.ones(len(lights))
    weighted = (
        replace(v, weight=v.weight * k)
        for v, k in zip(refit.views.views, sharp.tolist(), strict=True)
    )
    lights, albedo = refit.lights, refit.albedo
    if card:
        factor = card.albedo_factor(refit.views, lights, transport, albedo)
        lights = tuple(rounded(replace(light, gain=light.gain * factor)) for light in lights)
        albedo = np.minimum(albedo / factor, 1).astype(np.float32)
    step()
    illumination = _illuminate("light", transport, lights, albedo, store, progress, refit.shadow)
    views = replace(views, views=(*weighted,))
    known = Reconstruction(field, poses, views, lights, illumination, confidence, trim, right)
    if glossy:
        known = replace(known, gloss=fit_gloss(known, progress))
    if method.shape and not known.one_light:
        known = with_shading_heights(known, solved.parallax, solved.limits, progress)
    return known


def _first_look(
    lit_views: LitViews, layout: NodeLayout, source: LightSource, store: Store
) -> Reconstruction | None:
    """A rough gloss on the user's mesh, and the lights that go with it. None for a matte object.

    Highlights slide over the surface from photo to photo, and would pass for parallax.
    """
    views, lights = lit_views.views, lit_views.lights
    spacing = max(_FIRST_LOOK_PX * views.pixel, (layout.area / _FIRST_LOOK_NODES) ** 0.5)
    field = HeightField.level(layout.unclustered(spacing))
    transport = Transport.unoccluded(field, lit_views.caster)
    poses, nothing = Poses.of(views.cameras, views.pixel, None), field.support
    black = np.zeros((len(nothing), 3), np.float32)
    illumination = _illuminate("first-light", transport, lights, black, store, None)
    known = Reconstruction(field, poses, views, lights, illumination, nothing, nothing, nothing)
    gloss = fit_gloss(known)
    if gloss is None:
        return None
    refit = refit_lights(transport, views, source, lights, gloss)
    return replace(known, views=refit.views, lights=refit.lights, gloss=gloss)


def _faces_near_sight(lit_views: LitViews) -> np.ndarray:
    """Those that photos show, and enough around them for the heights to fade out."""
    surface, seen = lit_views.surface, lit_views.view_counts > 0
    if not seen.any():  # A close-up of a large face can miss its middle.
        return np.arange(len(seen))
    middles = centroids(surface.vertices, surface.faces)
    longest = np.linalg.norm(surface.vertices[surface.faces] - middles[:, None], axis=2).max()
    reach = DEEPEST_PX * lit_views.views.pixel + 2 * longest
    seen[~seen] = (
        cKDTree(middles[seen]).query(middles[~seen], distance_upper_bound=reach)[0] < reach
    )
    return np.flatnonzero(seen)


def _solve_shape(
    solver: ShapeSolver, wanted: bool, store: Store, progress: Progress | None
) -> SolvedShape:
    poses = Poses.of(solver.views.cameras, solver.views.pixel, solver.lights)
    if not wanted:
        spacing = max(solver.spacings[-1], (solver.layout.area / _MOST_NODES[False]) ** 0.5)
        field = HeightField.level(solver.layout.unclustered(spacing))
        nothing = field.support
        return SolvedShape(field, poses, nothing, nothing, nothing, np.zeros((len(nothing), 2)))
    per_node = SolvedShape._fields[2:]
    if not store.has("shape"):
        coarser = None
        step = stepping("Recovering the shape", sum(map(solver.steps, solver.spacings)), progress)
        for spacing in solver.spacings:
            solved = solver.refined(spacing, coarser, poses, step)
            coarser, poses = solved.field, solved.poses
        field = solved.field
        nodes = {key: getattr(field.nodes, key) for key in ("position", "normal", "direction")}
        found = {"height": field.height, "support": field.support, "poses": poses.change}
        store.save("shape", nodes | found | {key: getattr(solved, key) for key in per_node})
        return solved
    kept = store.load("shape")
    nodes_ = Nodes(solver.spacings[-1], kept["position"], kept["normal"], kept["direction"])
    field = HeightField(nodes_, kept["height"], kept["support"])
    return SolvedShape(field, replace(poses, change=kept["poses"]), *(kept[k] for k in per_node))


def _see_again(
    views: Views,
    field: HeightField,
    mesh: ShapeMesh,
    confidence: np.ndarray,
    store: Store,
    progress: Progress | None,
) -> tuple[Views, np.ndarray]:
    """The views with depth maps of the recovered shape, and the nodes' `trim`."""
    count = len(field.nodes)
    face_node = np.append(mesh.face_node, -1)
    supported = np.append(confidence > _SUPPORTED, False)

    def see(view: View) -> tuple[View, np.ndarray]:
        cell_px = 0.7 * field.nodes.spacing / views.pixel
        raster = Raster.of(view.camera, view.box, mesh.points, mesh.faces, cell_px)
        node = face_node[raster.face]
        backdrop = find_backdrop(view, raster, supported[node])
        cells = raster.depth_map(max(_OUTLINE_ERROR_PX, cell_px), backdrop).cells
        depth = store.save_array(f"depth-{view.photo}", cells, len(views.views))
        votes = [
            np.bincount(node[part & (node >= 0)], minlength=count) > 0
            for part in (backdrop, node >= 0)
        ]
        return replace(view, depth=depth, depth_box=view.frame), np.column_stack(votes)

    seen, votes = [], np.zeros((count, 2), np.float32)
    for view, vote in tracked(
        map_pieces(see, views.views), len(views.views), "Finding outlines", progress
    ):
        seen.append(view)
        votes += vote
    behind, shown = field.nodes.smoothed(votes, 3).T
    return replace(views, views=(*seen,)), behind / np.maximum(shown, np.float32(1e-3))


def _illuminate(
    name: str,
    transport: Transport,
    lights: Sequence[PhotoLight],
    albedo: np.ndarray,
    store: Store,
    progress: Progress | None,
    shadow: Shadow | None = None,
) -> tuple[StoredArray, ...]:
    distinct = 1 if one_light(lights) else len(lights)

    def illuminate(index: int) -> StoredArray:
        planes = transport.illuminate(lights[index], albedo, shadow)
        return store.save_array(f"{name}-{index}", to_halves(planes), distinct)

    stored = tuple(
        tracked(map_pieces(illuminate, range(distinct)), distinct, "Casting shadows", progress)
    )
    return stored * (len(lights) // distinct)
