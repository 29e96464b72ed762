"""The pictures of a report."""

from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from calib.colour import linear_to_srgb, to_bytes
from calib.photos import Photo
from meshtex.inputs.probes import stratified_indices
from meshtex.model.folder import Model
from meshtex.reconstruct.lit_views import LitViews
from meshtex.render.contact_sheet import PAPER
from meshtex.render.film import Film, linear_colour
from meshtex.render.framing import framed_cameras, orientation_of
from meshtex.render.lights import Lamp, Lighting, photo_lighting
from meshtex.render.renderer import Renderer, RenderPass
from meshtex.report.pictures import Figure, coverage, shown_part
from meshtex.report.relief import close_ups, confidence
from meshtex.report.thumbnails import miniature, page_colours
from meshtex.runtime.parallel import map_pieces, together

_MINIATURE_TEXELS = 600_000
_PREVIEW_SIDE, _PAIR_SIDE, _COVERAGE_SIDE, _RELIEF_SIDE, _PAGE_SIDE = 300, 260, 180, 240, 260
_MOST_PAIRS, _MOST_PAGES = 2, 8
_FAINT_SKY = 0.01  # Of the main light. Its occlusion would take long to find, and not show.

_FILL = Lamp(angles=(10, -5), colour=(0.05, 0.055, 0.065))
_PREVIEWS = {  # The camera's azimuth, and the lamp's angles from the camera.
    "Front, key light": (0, (-30, 30)),
    "Front, raking light": (0, (62, 14)),
    "Turned, key light": (140, (30, 35)),
}
_RELIEF_AZIMUTH = 40


@dataclass(frozen=True, eq=False)
class Gallery:
    """`pairs` holds photos and their predictions in turn."""

    previews: list[Figure]
    close_ups: list[Figure]
    close_up_width: float
    confidence: list[Figure]
    pairs: list[Figure]
    coverage: list[Figure]
    pages: list[Figure]


def draw_gallery(model: Model, photos: tuple[Photo, ...], lit_views: LitViews | None) -> Gallery:
    with TemporaryDirectory(prefix="meshtex-", ignore_cleanup_errors=True) as folder:
        renderer = Renderer(miniature(model, Path(folder), _MINIATURE_TEXELS))
        geometry = renderer.geometry
        (previews, pairs, pages), (near, width), measured, around = together(
            lambda: (
                _previews(renderer),
                _pairs(renderer, photos, lit_views) if lit_views else [],
                _pages(renderer.model, model),
            ),
            lambda: close_ups(model, geometry, _RELIEF_SIDE),
            lambda: confidence(model, geometry, _RELIEF_SIDE) if model.shape else [],
            lambda: _coverage(lit_views) if lit_views else [],
        )
    return Gallery(previews, near, width, measured, pairs, around, pages)


def _pages(small: Model, model: Model) -> list[Figure]:
    return [
        Figure(
            page_colours(path, _PAGE_SIDE), f"{path.stem}, {width} \N{MULTIPLICATION SIGN} {height}"
        )
        for path, (width, height) in zip(
            small.atlas_paths[:_MOST_PAGES], model.page_sizes, strict=False
        )
    ]


def _coverage(seen: LitViews) -> list[Figure]:
    return coverage(seen.surface, seen.caster, seen.view_counts, seen.views.cameras, _COVERAGE_SIDE)


def _previews(renderer: Renderer) -> list[Figure]:
    orientation = orientation_of(renderer.model)
    furthest = _RELIEF_AZIMUTH if orientation.one_sided else 180
    views = [(float(min(azimuth, furthest)), 12.0) for azimuth, _ in _PREVIEWS.values()]
    cameras = framed_cameras(renderer.model, orientation, views, (_PREVIEW_SIDE, _PREVIEW_SIDE))
    shots = {
        view: RenderPass(renderer, c, keep=True) for view, c in zip(views, cameras, strict=True)
    }
    film = Film(background=linear_colour(f"rgb{PAPER}", ""))
    return [
        Figure(film.picture(shots[view], Lighting((Lamp(angles=angles), _FILL))), name)
        for view, (name, (_, angles)) in zip(views, _PREVIEWS.items(), strict=True)
    ]


def _pairs(renderer: Renderer, photos: tuple[Photo, ...], lit_views: LitViews) -> list[Figure]:
    def pair(index: int) -> tuple[Figure, Figure]:
        view, light = lit_views.views.views[index], lit_views.lights[index]
        camera, rgb = shown_part(photos[view.photo], view, _PAIR_SIDE)
        lighting = photo_lighting(light)
        if np.abs(light.sky).max() < _FAINT_SKY * light.strength:
            lighting = replace(lighting, sky=None)
        radiance, covered = RenderPass(renderer, camera).layers(lighting)
        prediction = to_bytes(linear_to_srgb(radiance + covered[..., None] * light.flare))
        return Figure(rgb, photos[view.photo].path.name), Figure(prediction, "Prediction")

    chosen = stratified_indices(len(lit_views.lights), _MOST_PAIRS)
    return [figure for both in map_pieces(pair, chosen) for figure in both]
