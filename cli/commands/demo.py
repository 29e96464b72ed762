from pathlib import Path
from typing import Annotated

import typer

from cli.console import progress_bars, say
from cli.first_run import compiling_aloud
from cli.options import Jobs


def run(
    output: Annotated[Path, typer.Option("--output", "-o", help="The folder to make.")],
    jobs: Jobs = None,
) -> None:
    """Make up a small job, texture it, and draw the result."""
    from meshtex.demo.job import make_demo

    with progress_bars() as progress, compiling_aloud(jobs):
        summary = make_demo(output, jobs=jobs, progress=progress)
    say(f"Made {len(summary.models)} models in {summary.seconds:.0f} s.")
    say(f"Picture     {summary.picture}")
    say(f"Models      {', '.join(map(str, summary.models))}")
    say(f"Commands    {summary.folder / 'README.txt'}")
    say(f'To move the light yourself: meshtex view "{summary.models[0]}"')
