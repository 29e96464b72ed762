"""Settings for a process that runs one job and ends. The library leaves its host's alone."""

import atexit
import gc
import io
import sys

_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8  # The numbers of glibc's options.
_MEGABYTE = 1 << 20


def tune_process() -> None:
    # Redirected output on Windows has a code page, which lacks the letters of many a path.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    # Loading the numerical libraries makes many objects and little garbage.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    if sys.platform == "linux":
        import ctypes

        # Or each of NumPy's temporaries is fetched from the system and cleared anew.
        if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
            mallopt(_ARENA_MAX, 1)  # So that what one thread frees, another can use.
            mallopt(_MMAP_THRESHOLD, 32 * _MEGABYTE)
            mallopt(_TRIM_THRESHOLD, 128 * _MEGABYTE)
