from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cli import job
from cli.console import progress_bars
from cli.first_run import compiling_aloud

if TYPE_CHECKING:
    from meshtex.report.summary import Summary


@job.with_job_options
def run(
    mesh: job.Mesh,
    output: Annotated[Path, typer.Option("--output", "-o", help="The model's folder.")],
    material: job.Material = None,
    cameras: job.Cameras = None,
    *,
    options: job.JobOptions,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run the pieces on a Dask cluster.")
    ] = None,
) -> None:
    """Give a mesh a relightable surface from photos, a sample, or both.

    Try the job with `meshtex check` first, and open the model's report.html afterwards.

    A run that was interrupted carries on from its finished pieces when it is started again.
    """
    from meshtex.pipeline import texture

    keywords = options.keywords(material or [])
    with progress_bars() as progress, compiling_aloud(options.jobs):
        summary = texture(
            mesh, output, cameras=cameras, scheduler=scheduler, progress=progress, **keywords
        )
    _tell(summary)


def _tell(summary: "Summary") -> None:
    from meshtex.report.summary import findings
    from meshtex.runtime.formatting import counted

    faces, unseen = summary.faces, summary.faces - summary.faces_seen
    photos = summary.photos_used
    seen = f"{summary.faces_seen:,} seen in {counted(photos, 'photo')}, {unseen:,} unseen"
    job.tell("Faces", seen if photos else f"{faces:,}, all unseen: there are no photos")
    for label, words in findings(summary).items():
        job.tell(label, words)
    job.tell_texel_size(summary.texel_size, summary.texel_size_origin)
    job.tell("Texels", f"{summary.texels:,} in {counted(summary.patches, 'patch', 'patches')}")
    sizes = [f"{width}x{height}" for width, height in summary.atlas_sizes]
    job.tell("Atlases", f"{len(sizes)} ({', '.join(sizes[:4])}{', ...' if len(sizes) > 4 else ''})")
    job.tell("Time", f"{summary.seconds:.1f} s")
    further = {name for name in summary.files if name.startswith("atlas_") and "_000." not in name}
    more = f" and {len(further):,} more atlas files" if further else ""
    files = ", ".join(name for name in summary.files if name not in further)
    job.tell("Wrote", f"{summary.folder}: {files}{more}")
