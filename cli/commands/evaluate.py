from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cli import job
from cli.console import progress_bars, say
from cli.first_run import compiling_aloud

if TYPE_CHECKING:
    from meshtex.jobs.evaluate import Evaluation


@job.with_job_options
def run(
    mesh: job.Mesh,
    cameras: Annotated[Path, typer.Option(help=job.CAMERAS_HELP)],
    material: job.Material = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="A picture of the photos beside their predictions."),
    ] = None,
    hold_out: Annotated[
        int | None,
        typer.Option(metavar="N", help="Photos to hold out.", show_default="a fifth, at most 8"),
    ] = None,
    *,
    options: job.JobOptions,
) -> None:
    """Judge a job by how well it predicts photos held out.

    Textures the mesh from the other photos, and scores it beside two textures that are blended
    from those photos alone. It keeps no model.
    """
    from meshtex.jobs.evaluate import evaluate

    keywords = options.keywords(material or [])
    with progress_bars() as progress, compiling_aloud(options.jobs):
        evaluation = evaluate(
            mesh, output, cameras=cameras, hold_out=hold_out, progress=progress, **keywords
        )
    _tell(evaluation)
    if output:
        job.tell("Wrote", str(output))
    else:
        say("\nAdd -o PICTURE.png to see the photos beside their predictions.")


def _tell(evaluation: "Evaluation") -> None:
    width = max(map(len, [*evaluation.by_photo, *evaluation.overall, "psnr by photo"]))
    say(f"{'':<{width}}{'psnr':>9}{'relief':>9}{'detail':>9}")
    for method, score in evaluation.overall.items():
        say(f"{method:<{width}}{score.psnr:9.2f}{score.relief:9.2f}{score.detail:9.2f}")
    say("\nHigher psnr (dB) and relief are better. A detail of 1 is as sharp as the photos.\n")
    say(f"{'psnr by photo':<{width}}" + "".join(f"{name:>16}" for name in evaluation.overall))
    for name, scores in evaluation.by_photo.items():
        say(f"{name:<{width}}" + "".join(f"{score.psnr:16.2f}" for score in scores.values()))
    say("")
    job.tell("Photos", f"{len(evaluation.by_photo)} held out, {evaluation.photos_used} used")
    light = ", and whatever was not given of its light" if evaluation.light_fitted else ""
    job.tell("Fitted", f"each held-out photo's exposure and white balance{light}")
    job.tell_texel_size(evaluation.texel_size, evaluation.texel_size_origin)
