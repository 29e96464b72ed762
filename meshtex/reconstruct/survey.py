"""From photo files to lit views: read them, and find their light."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

from meshtex.inputs.read import Inputs
from meshtex.photos.diagnosis import check_coverage
from meshtex.photos.prepare import ViewBuilder
from meshtex.photos.views import Views
from meshtex.reconstruct.light.solve import solve_lighting
from meshtex.reconstruct.lit_views import LitViews
from meshtex.runtime.progress import Progress
from meshtex.runtime.store import Store
from meshtex.surface.rays import RayCaster
from meshtex.surface.sky import sky_transfer
from meshtex.surface.surface import Surface


def survey(
    inputs: Inputs, surface: Surface, finest: float, store: Store, progress: Progress | None = None
) -> LitViews:
    """`surface` is the inputs' own, in small faces; `finest` is the smallest detail wanted."""
    with surveying(inputs, surface, finest, store) as finish:
        return finish(progress)


@contextmanager
def surveying(
    inputs: Inputs, surface: Surface, finest: float, store: Store
) -> Iterator[Callable[[Progress | None], LitViews]]:
    """Begin to read the photos, and give a function that does the rest of a `survey`."""
    caster = RayCaster(surface.vertices, surface.faces)
    with ViewBuilder(surface, caster, finest, store).reading(inputs.photos, inputs.masks) as views:
        yield lambda progress: _lit(inputs, surface, caster, views(progress), progress)


def _lit(
    inputs: Inputs, surface: Surface, caster: RayCaster, views: Views, progress: Progress | None
) -> LitViews:
    view_counts = views.count_views(surface)
    check_coverage(inputs, surface, caster, views, view_counts)
    used = [view.photo for view in views.views]
    source = replace(inputs.light, stated=tuple(inputs.light.stated[photo] for photo in used))
    sky = sky_transfer(surface, caster)
    solved = solve_lighting(
        surface, caster, sky, views.cameras, views.observe, source, progress=progress
    )
    trusted = (
        replace(v, weight=float(t)) for v, t in zip(views.views, solved.confidence, strict=True)
    )
    return LitViews(
        surface, replace(views, views=(*trusted,)), solved.lights, sky, view_counts
    ).using(caster)
