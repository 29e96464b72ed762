"""The light of the spare photos, which a model records though it owes nothing to them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calib.lighting.jsonfile import rounded
from calib.lighting.model import PhotoLight, one_light
from meshtex.inputs.probes import probes
from meshtex.inputs.read import Inputs
from meshtex.photos.prepare import ViewBuilder
from meshtex.photos.views import View
from meshtex.reconstruct.light.solve import solve_lighting
from meshtex.reconstruct.lit_views import LitViews
from meshtex.runtime.parallel import map_pieces
from meshtex.runtime.progress import Progress
from meshtex.runtime.store import Store

_RADIUS_OF_DIAGONAL = 1 / 100
_RAYS = 4000
_PROBES = 1000


def with_spare_photos(
    used: LitViews, inputs: Inputs, spare: Sequence[int], store: Store, progress: Progress | None
) -> LitViews:
    """All the views, in the order of their photos. The spare ones are read at a small size."""
    if not spare:
        return used
    radius = _RADIUS_OF_DIAGONAL * used.surface.diagonal
    builder = ViewBuilder(used.surface, used.caster, radius, store, _RAYS)
    with builder.reading(inputs.photos, inputs.masks, spare, "Reading spare photos") as read:
        vignetting = used.views.views[0].vignetting
        others = [replace(view, vignetting=vignetting) for view in read(progress).views]
    views = [*used.views.views, *others]
    stated = [inputs.light.stated[view.photo] for view in views]
    if one_light(used.lights):
        lights = _exposed(used, others, radius)
    else:
        seen, source = (
            replace(used.views, views=(*views,)),
            replace(inputs.light, stated=(*stated,)),
        )
        mesh = used.surface, used.caster, used.sky
        solved = solve_lighting(
            *mesh, seen.cameras, seen.observe, source, progress=progress, points=_PROBES
        ).lights
        scale = np.median([a.gain / b.gain for a, b in zip(used.lights, solved, strict=False)], 0)
        lights = [replace(x, gain=x.gain * scale) for x in solved[len(used.lights) :]]
    pairs = zip(stated[len(used.lights) :], lights, strict=True)
    lights = [*used.lights, *(own.over(rounded(light)) for own, light in pairs)]
    order = np.argsort([view.photo for view in views])
    every = used.with_views([views[k] for k in order])
    return replace(every, lights=(*(lights[k] for k in order),)).using(used.caster)


def _exposed(used: LitViews, others: Sequence[View], radius: float) -> list[PhotoLight]:
    """The others' one light, with the gain that each of these views needs to match them."""
    points, normals = probes(used.surface, _PROBES)
    colours, weights = used.views.observe(points, normals, radius)
    gains, flares = (
        np.array([getattr(x, part) for x in used.lights]) for part in ("gain", "flare")
    )
    total = weights.sum(axis=1)
    radiance = np.einsum("np,npc->nc", weights, (colours - flares) / gains) / (
        total[:, None] + 1e-9
    )

    def exposed(view: View) -> PhotoLight:
        seen = view.sample(points, normals, radius)
        weight = seen.confidence * seen.facing * (total > 0)
        gain = (weight @ seen.colour + 1e-3) / (weight @ radiance.clip(0) + 1e-3)
        return replace(used.lights[0], gain=gain, flare=np.zeros(3))

    return list(map_pieces(exposed, others))
