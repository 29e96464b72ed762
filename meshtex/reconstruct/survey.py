"""From photo files to lit views: read them, and find their light."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

from meshtex.inputs.read import Inputs
from meshtex.photos.diagnosis import check_coverage
from meshtex.photos.prepare import ViewBuilder
from meshtex.photos.views import Views
from meshtex.reconstruct.light.solve import solve_lighting
from meshtex.reconstruct.lit_views import LitViews
from meshtex.runtime.progress import Progress, stepping
from meshtex.runtime.store import Store
from meshtex.surface.rays import RayCaster
from meshtex.surface.sky import sky_transfer
from meshtex.surface.surface import Surface


@contextmanager
def surveying(
    inputs: Inputs, surface: Surface, finest: float, store: Store, spare: Sequence[int]
) -> Iterator[Callable[[Progress | None], LitViews]]:
    """Begin to read all but the `spare` photos, and give a function that does the rest.

    `surface` is the inputs' own, in small faces; `finest` is the smallest detail wanted.
    """
    caster = RayCaster(surface.vertices, surface.faces)
    builder, chosen = (
        ViewBuilder(surface, caster, finest, store),
        sorted({*range(len(inputs.photos))} - {*spare}),
    )
    with builder.reading(inputs.photos, inputs.masks, chosen) as views:
        yield lambda progress: _lit(inputs, surface, caster, views(progress), spare, progress)


def _lit(
    inputs: Inputs,
    surface: Surface,
    caster: RayCaster,
    views: Views,
    spare: Sequence[int],
    progress: Progress | None,
) -> LitViews:
    step = stepping("Surveying the mesh", 2, progress)
    view_counts = views.count_views(surface)
    step()
    check_coverage(inputs, surface, caster, views, view_counts, spare)
    used = [view.photo for view in views.views]
    source = replace(inputs.light, stated=tuple(inputs.light.stated[photo] for photo in used))
    sky = sky_transfer(surface, caster)
    step()
    solved = solve_lighting(
        surface, caster, sky, views.cameras, views.observe, source, progress=progress
    )
    trusted = (
        replace(v, weight=float(t)) for v, t in zip(views.views, solved.confidence, strict=True)
    )
    return LitViews(
        surface, replace(views, views=(*trusted,)), solved.lights, sky, view_counts
    ).using(caster)
