"""Runs a meshtex command, and notes where its time goes.

    python -m tests.benchmarks.stages RESULT.json texture ...

The main thread's stack is sampled. It waits inside a stage while other threads do that stage's
pieces, so the CPU time of all threads is booked to it.
"""

import json
import sys
import threading
import time
from pathlib import Path

STAGES = (
    ("Importing and loading kernels", ("<frozen importlib", "numba/core/dispatcher")),
    ("Writing the report", ("meshtex/report/page.py",)),
    ("Reading the mesh, cameras and sample", ("meshtex/inputs/read.py",)),
    ("Sizing the job", ("meshtex/reconstruct/texel_size/choose.py", "meshtex/sizing.py")),
    ("Fingerprinting the inputs", (":job_fingerprint",)),
    ("Unwrapping, while photos are read", ("meshtex/atlas/unwrapped.py",)),
    ("Reading photos", ("meshtex/photos/prepare.py",)),
    ("Sky and light", ("meshtex/reconstruct/light/",)),
    ("Surveying photos", ("meshtex/reconstruct/survey.py",)),
    ("Comparing photos", ("meshtex/inputs/agreement/",)),
    ("Shape and cameras", ("meshtex/reconstruct/shape/refine.py",)),
    ("Outlines and gloss", ("meshtex/reconstruct/stages.py",)),
    ("Laying out patches", (":_lay_patches",)),
    ("Choosing among candidates", ("meshtex/synthesis/choice.py",)),
    ("Baking tiles", ("surface_texture.py:_bake",)),
    ("Analysing photos, searching patches", ("meshtex/synthesis/surface_texture.py",)),
    ("Encoding pages", ("meshtex/model/pages.py",)),
    ("Writing the OBJ", ("meshtex/model/",)),
)
"""The first stage with a mark in the stack's `path:function` lines is the one that is running."""

OTHER = "Other"
INTERVAL_SECONDS = 0.01


def stage_of(frame):
    lines = []
    while frame:
        lines.append(f"{frame.f_code.co_filename}:{frame.f_code.co_name}")
        frame = frame.f_back
    stack = "\n".join(lines).replace("\\", "/")
    return next((name for name, marks in STAGES if any(mark in stack for mark in marks)), OTHER)


def resident_bytes():
    return int(Path("/proc/self/statm").read_text().split()[1]) * 4096


def sample(stages, finished):
    """Fill `stages` with each one's wall seconds, CPU seconds and most bytes resident."""
    wall, cpu = time.perf_counter(), time.process_time()
    while not finished.wait(INTERVAL_SECONDS):
        name = stage_of(sys._current_frames()[threading.main_thread().ident])
        last_wall, last_cpu, wall, cpu = wall, cpu, time.perf_counter(), time.process_time()
        seconds, cpu_seconds, peak = stages.get(name, (0, 0, 0))
        peak = max(peak, resident_bytes())
        stages[name] = (seconds + wall - last_wall, cpu_seconds + cpu - last_cpu, peak)


def main(result, *arguments):
    stages, finished = {}, threading.Event()
    sampler = threading.Thread(target=sample, args=(stages, finished))
    sampler.start()
    try:
        from cli.main import main as command

        command(list(arguments))
    finally:
        finished.set()
        sampler.join()
        Path(result).write_text(json.dumps(stages))


if __name__ == "__main__":
    main(*sys.argv[1:])
