"""The main job, step by step."""

import time
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import KW_ONLY, dataclass, replace
from pathlib import Path

from calib.errors import InputError, recording_warnings
from meshtex.atlas.unwrapped import CutMesh, lay_out
from meshtex.inputs.job import Job, with_arguments_of
from meshtex.inputs.read import Inputs, job_fingerprint, read_inputs
from meshtex.model.folder import is_model, write_geometry
from meshtex.model.pages import write_pages
from meshtex.photos.diagnosis import checked
from meshtex.photos.spare import spare_photos
from meshtex.reconstruct.light.grey_card import GreyCard
from meshtex.reconstruct.lit_views import LitViews
from meshtex.reconstruct.reconstruction import Reconstruction
from meshtex.reconstruct.spare_lights import with_spare_photos
from meshtex.reconstruct.stages import reconstruct
from meshtex.reconstruct.survey import surveying
from meshtex.reconstruct.texel_size.choose import TexelSize, choose_texel_size
from meshtex.report.page import write_report
from meshtex.report.record import (
    check_output,
    is_own_file,
    model_info,
    orientation_info,
    write_cameras,
    write_lights,
    written_model,
)
from meshtex.report.summary import Summary, summarise
from meshtex.runtime.cluster import mapper_for
from meshtex.runtime.output import staged_folder
from meshtex.runtime.parallel import using_cores
from meshtex.runtime.progress import stepping
from meshtex.runtime.runner import Runner
from meshtex.runtime.store import store_beside
from meshtex.settings import Method, Settings, StrPath
from meshtex.sizing import check_resources, estimate_sizing
from meshtex.synthesis.surface_texture import synthesise


@dataclass(frozen=True)
class _TextureJob(Job):
    mesh: StrPath
    output: StrPath
    _: KW_ONLY
    scheduler: str | None = None


@with_arguments_of(_TextureJob)
def texture(job: _TextureJob) -> Summary:
    """Give a mesh a relightable surface, and write it as a model folder.

    mesh        a mesh file, or a project's folder in which mesh, cameras and photos are found
    material    a material file or photo stack, a `SampleFile`, or a list of either. Without
                it, the photos alone give the surface.
    cameras     a camera file or folder. Without it the material is synthesised unguided.
    images      the photos' folder, if they are not beside the cameras
    masks       a folder of masks that are white on the object, or one mask for all photos
    lights      an .lp or a model's lights.json. What it does not give is estimated.
    light_mode  "world", "camera", "flash" or "fixed": see docs/lighting.md
    grey_card   (photo's name, x, y, reflectance) of a neutral spot, for true colour
    texel_size  the width of one sample texel in the mesh's units
    axis        the direction on the mesh along which the sample's "up" should lie
    crease      the angle in degrees above which an edge is sharp
    keep_uv     bake into the mesh's own texture coordinates
    transform   the mesh's new x, y and z in terms of its old ones, such as "x,-z,y"
    force       go on though the photos do not agree on the mesh
    scheduler   the address of a Dask scheduler that is to run the pieces
    """
    sources, settings, output, progress = job.sources, job.settings, job.output, job.progress
    started, folder = time.monotonic(), Path(output)
    if not sources.sample_files and sources.cameras is None:
        raise InputError(
            "there is nothing to texture from; give photos with --cameras, a sample with "
            "--material, or both"
        )
    check_output(folder, sources)
    with using_cores(job.jobs), recording_warnings() as of_run:
        with recording_warnings() as of_files:
            inputs = checked(read_inputs(sources, settings, progress), job.force, progress)
        texel = choose_texel_size(inputs, settings, progress)
        check_resources(estimate_sizing(inputs, settings, texel.value), folder)
        with (
            store_beside(folder, job_fingerprint(inputs, settings)) as store,
            mapper_for(job.scheduler, store) as mapper,
        ):
            runner = Runner(store, mapper, progress)
            made = make_model(inputs, settings, texel, folder, runner, of_files)[0]
    return replace(made, warnings=(*made.warnings, *of_run), seconds=time.monotonic() - started)


def make_model(
    inputs: Inputs,
    settings: Settings,
    texel: TexelSize,
    output: Path,
    runner: Runner,
    warnings: Sequence[str] = (),
) -> tuple[Summary, LitViews | None, Reconstruction | None]:
    """The report tells `warnings` and those of the mesh and photos, but none about this machine."""
    store, progress = runner.store, runner.progress
    with recording_warnings() as further:
        card = settings.grey_card and GreyCard.read(inputs.photos, *settings.grey_card)
        cameras = [photo.camera for photo in inputs.photos]
        up = orientation_info(cameras).get("up") if cameras else None
        cut = CutMesh.of(inputs.surface, str(inputs.sources.mesh), texel.value, settings)
        finest = texel.value * cut.page_texel(texel.value)
        spare = spare_photos(cameras, inputs.surface) if settings.method.thinning else []
        spare = [photo for photo in spare if not card or photo != card.index]
        survey = surveying(inputs, cut.working, finest, store, spare) if cameras else nullcontext()
        with survey as finish:
            unwrapped = lay_out(cut, texel.value, settings, progress, up=up)
            lit_views = finish(progress) if finish else None
        reconstruction = None
        if lit_views and _needs_evidence(inputs, settings.method):
            reconstruction = reconstruct(
                lit_views, inputs.surface, inputs.light, settings.method, card, store, progress
            )
        synthesis = synthesise(unwrapped, inputs, lit_views, reconstruction, settings, runner)
    refined = every = lit_views
    if lit_views and reconstruction:
        refined = replace(lit_views, views=reconstruction.views, lights=reconstruction.lights)
        refined = refined.using(lit_views.caster)
    if refined:
        every = with_spare_photos(refined, inputs, spare, store, progress)
        every.views.forget()  # The pages need the room.
    with staged_folder(output, is_model, is_own_file, inputs.sources.paths) as folder:
        sizes = unwrapped.layout.page_sizes
        texels = write_pages(
            folder, sizes, synthesis.tiles, synthesis.baked, synthesis.blanks, progress
        )
        step = stepping("Writing OBJ and report", 2, progress)
        info = model_info(texel.value, settings, lit_views, synthesis.entries)
        write_geometry(folder, unwrapped.surface, unwrapped.layout, info)
        if every:
            write_lights(folder, every.views.cameras, every.lights)
        if every and reconstruction and "shape" in synthesis.entries:
            write_cameras(folder, inputs, every.views, reconstruction)
        step()
        told = (*warnings, *further)
        summary = summarise(output, unwrapped, every, texel, synthesis.patches, texels, told)
        summary = replace(
            summary,
            glossy="gloss" in synthesis.entries,
            true_colour=bool(card),
            photos_spare=len(spare),
        )
        write_report(written_model(folder, unwrapped, info), summary, inputs, settings, refined)
        step()
        files = tuple(sorted(path.name for path in folder.iterdir()))
    return replace(summary, files=files), lit_views, reconstruction


def _needs_evidence(inputs: Inputs, method: Method) -> bool:
    """The published method reads each photo as it is, and no albedo or relief."""
    choosing_samples = (inputs.group_sample[inputs.surface.groups] < 0).any()
    return bool(method.correction or (method.image and method.views == "all") or choosing_samples)
