"""Saying why a first run is slow, and putting a second core to work on it."""

import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from tempfile import TemporaryDirectory

from cli.console import complain

NOTICE = "Compiling for this machine. Later runs will not need to."


@contextmanager
def compiling_aloud(jobs: int | None = 1) -> Iterator[None]:
    """`jobs` is the number of threads of a job that textures. Other jobs get no help."""
    from meshtex.numeric.compiled import on_cache_miss
    from meshtex.runtime.parallel import available_cores

    once = threading.Lock()

    def missed() -> None:
        if once.acquire(blocking=False):
            complain(NOTICE)
            if (jobs or available_cores()) > 1:
                with suppress(OSError):  # The job compiles whatever it still needs.
                    _start_warm_up(cleanup)

    with ExitStack() as cleanup, on_cache_miss(missed):
        yield


def _start_warm_up(cleanup: ExitStack) -> None:
    folder = cleanup.enter_context(
        TemporaryDirectory(prefix="meshtex-", ignore_cleanup_errors=True)
    )
    paths = os.pathsep.join(filter(None, sys.path))
    environment = os.environ | {"PYTHONPATH": paths, "TMPDIR": folder}
    words, nothing = (
        [sys.executable, "-P", "-m", "meshtex.jobs.warm_up", folder],
        subprocess.DEVNULL,
    )
    helper = subprocess.Popen(words, env=environment, stdin=nothing, stdout=nothing, stderr=nothing)
    cleanup.callback(helper.wait)
    cleanup.callback(helper.kill)
