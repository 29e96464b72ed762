"""Judging a job by photos that its model never saw."""

import warnings
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from calib.errors import InputError, InputWarning, warn
from calib.lighting.model import PhotoLight, one_light
from calib.names import some_of
from meshtex.inputs.job import Job, with_arguments_of
from meshtex.inputs.probes import stratified_indices
from meshtex.inputs.read import Inputs, read_inputs
from meshtex.jobs.contact_sheet import check_sheet_path, write_sheet
from meshtex.jobs.predictions import METHODS, HeldOutPhoto, predict
from meshtex.jobs.scores import Errors, Score, errors_of, figures_of
from meshtex.model.folder import read_model
from meshtex.photos.diagnosis import checked
from meshtex.photos.spare import spare_photos
from meshtex.pipeline import make_model
from meshtex.reconstruct.lit_views import LitViews
from meshtex.reconstruct.reconstruction import Reconstruction
from meshtex.reconstruct.survey import surveying
from meshtex.reconstruct.texel_size.choose import Origin, TexelSize, choose_texel_size
from meshtex.render.renderer import Renderer
from meshtex.report.pictures import Figure
from meshtex.runtime.parallel import map_pieces, using_cores
from meshtex.runtime.progress import Progress, tracked
from meshtex.runtime.runner import Runner
from meshtex.runtime.store import Store
from meshtex.settings import StrPath
from meshtex.sizing import check_resources, estimate_sizing

_HELD_OUT_SHARE, _MOST_HELD_OUT = 0.2, 8
_MOST_SHEET_ROWS = 8


@dataclass(frozen=True, kw_only=True)
class Evaluation:
    """Scores go by method: "meshtex", "blended photos" and "de-lit photos".

    overall       over the pixels of all the held-out photos
    by_photo      for each held-out photo, by its name
    photos_used   how many the model, and the blends, were made from
    light_fitted  whether anything but exposure and white balance was fitted to held-out photos
    """

    overall: dict[str, Score]
    by_photo: dict[str, dict[str, Score]]
    photos_used: int
    light_fitted: bool
    texel_size: float
    texel_size_origin: Origin


@dataclass(frozen=True)
class _EvaluateJob(Job):
    mesh: StrPath
    output: StrPath | None = None
    _: KW_ONLY
    cameras: StrPath = field()  # Takes away the default.
    hold_out: int | None = None


@with_arguments_of(_EvaluateJob)
def evaluate(job: _EvaluateJob) -> Evaluation:
    """Texture the mesh without some of its photos, and measure how well it predicts them.

    `hold_out` is how many: by default a fifth, and at most 8. `output` is a picture of them
    beside the predictions. The other arguments are those of `texture`.
    """
    sources, settings, output, progress = job.sources, job.settings, job.output, job.progress
    settings = replace(settings, grey_card=None)  # Each photo's exposure is fitted anyway.
    with using_cores(job.jobs), TemporaryDirectory(prefix="meshtex-") as scratch:
        inputs = read_inputs(sources, settings, progress)
        check_sheet_path(output, inputs)
        inputs = checked(inputs, job.force, progress)
        held = _held_out(inputs, job.hold_out)
        rest = inputs.with_photos([i for i in range(len(inputs.photos)) if i not in held])
        texel = choose_texel_size(rest, settings, progress)
        check_resources(estimate_sizing(rest, settings, texel.value), Path(scratch))
        runner = Runner(_store(Path(scratch, "rest")), map_pieces, progress)
        summary, lit_views, reconstruction = make_model(
            rest, settings, texel, Path(scratch, "model"), runner
        )
        assert lit_views is not None
        held_photos = _held_photos(
            inputs, held, lit_views, reconstruction, texel, _store(Path(scratch, "all")), progress
        )
        renderer = Renderer(read_model(summary.folder))
        errors, figures = _judge(held_photos, renderer, lit_views, progress)
    if unjudged := [n for i in held if (n := inputs.photos[i].camera.name) not in errors]:
        if not errors:
            raise InputError(
                f"{job.cameras}: the held-out photos ({some_of(unjudged)}) show nothing that "
                "the others do; give photos that overlap, or another --hold-out"
            )
        warn(f"{some_of(unjudged)} show nothing that the other photos do, and are not scored")
    if output is not None:
        title = "Held-out photos, their predictions, and meshtex's error on the pixels scored."
        write_sheet(output, figures, len(METHODS) + 2, title)
    return Evaluation(
        overall={m: sum((e[m] for e in errors.values()), Errors()).score for m in METHODS},
        by_photo={name: {m: e[m].score for m in METHODS} for name, e in errors.items()},
        photos_used=summary.photos_used,
        light_fitted=not one_light(lit_views.lights),
        texel_size=texel.value,
        texel_size_origin=texel.origin,
    )


def _store(folder: Path) -> Store:
    folder.mkdir()
    return Store(folder)


def _held_out(inputs: Inputs, wanted: int | None) -> list[int]:
    count = len(inputs.photos)
    if count < 2:
        raise InputError(f"{inputs.sources.cameras} has one photo; to hold one out, give more")
    if wanted is None:
        wanted = min(max(round(_HELD_OUT_SHARE * count), 1), _MOST_HELD_OUT)
    if not 0 < wanted < count:
        raise InputError(f"--hold-out is {wanted}, of {count} photos; give 1 to {count - 1}")
    return stratified_indices(count, wanted)


def _held_photos(
    inputs: Inputs,
    held: list[int],
    lit_views: LitViews,
    reconstruction: Reconstruction | None,
    texel: TexelSize,
    store: Store,
    progress: Progress | None,
) -> list[HeldOutPhoto]:
    """The held-out photos, each with its light. That is the others' own, if they have but one."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)  # The model's own survey has given them.
        cameras = [photo.camera for photo in inputs.photos]
        spare = [k for k in spare_photos(cameras, inputs.surface) if k not in held]
        with surveying(inputs, lit_views.surface, texel.value, store, spare) as finish:
            all_views = finish(progress)
    solved = reconstruction or lit_views
    first, last = (_typical(x.lights) if one_light(x.lights) else None for x in (lit_views, solved))
    vignetting = solved.views.views[0].vignetting
    return [
        HeldOutPhoto(inputs.photos[view.photo], view, first or light, last or light, vignetting)
        for view, light in zip(all_views.views.views, all_views.lights, strict=True)
        if view.photo in held
    ]


def _typical(lights: Sequence[PhotoLight]) -> PhotoLight:
    gain = np.exp(np.mean([np.log(light.gain) for light in lights], axis=0))
    flare = gain * np.mean([light.flare / light.gain for light in lights], axis=0)
    return replace(lights[0], gain=gain, flare=flare)


def _judge(
    held_photos: list[HeldOutPhoto],
    renderer: Renderer,
    lit_views: LitViews,
    progress: Progress | None,
) -> tuple[dict[str, dict[str, Errors]], list[Figure]]:
    errors, figures = {}, []
    for held_out in tracked(held_photos, len(held_photos), "Predicting photos", progress):
        predicted = predict(held_out, renderer, lit_views)
        if predicted is not None:
            name = held_out.photo.camera.name
            errors[name] = errors_of(predicted)
            if len(errors) <= _MOST_SHEET_ROWS:
                figures += figures_of(predicted, errors[name], name)
    return errors, figures
