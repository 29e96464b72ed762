"""Times meshtex against its limits, for the figures of docs/performance.md. Needs Linux."""

import argparse
import os
import platform
import re
import sys
import tempfile
import time
from pathlib import Path

from tests.benchmarks.data import Data
from tests.benchmarks.processes import FailedError
from tests.benchmarks.rows import GB, NAMES, Bench, Row
from tests.benchmarks.stages import OTHER, STAGES
from tests.reference_data import AbsentDataError, WrongDataError, check_data_variable

VERDICTS = {True: "", False: "**beyond it**", None: ""}


def options():
    parser = argparse.ArgumentParser("python -m tests.benchmarks", description=__doc__)
    parser.add_argument("rows", nargs="*", help=f"any of {', '.join(NAMES)} (default: all)")
    parser.add_argument(
        "--data",
        type=Path,
        default=Path.home() / ".cache" / "meshtex-benchmarks",
        help="where generated jobs are kept and output is made (default: %(default)s)",
    )
    parser.add_argument("--repeats", type=int, help="default: 3, or as many as begin in a minute")
    parser.add_argument("--texrecon", type=Path, help="the binary of mvs-texturing, for its row")
    given = parser.parse_args()
    if unknown := set(given.rows) - set(NAMES):
        parser.error(f"no such rows: {', '.join(sorted(unknown))}")
    try:
        check_data_variable()
    except WrongDataError as error:
        parser.error(str(error))
    return given


def line(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def head(*titles):
    print()
    line(*titles)
    line(*["---"] * len(titles))


def machine():
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / GB
    return (
        f"{len(os.sched_getaffinity(0))} cores of {model[1] if model else platform.machine()}, "
        f"{memory:.0f} GB, Python {platform.python_version()}; load {os.getloadavg()[0]:.1f} "
        "at the start."
    )


def rows_of(bench, name):
    started = time.monotonic()
    try:
        yield from getattr(bench, name)()
    except AbsentDataError as error:
        yield Row(name, "", "", f"not run: {error}", runs=0)
    except (FailedError, WrongDataError) as error:
        print(error, file=sys.stderr)
        yield Row(name, "", "", "failed", met=False, runs=0)
    print(f"({name} took {time.monotonic() - started:.0f} s)", file=sys.stderr)


def print_profile(profile):
    print(f"\n{profile.title}")
    head("stage", "wall, s", "CPU, s", "resident, GB", "unavoidable work", "times that")
    for name in (*(name for name, _ in STAGES), OTHER):
        if name in profile.stages:
            wall, cpu, peak = profile.stages[name]
            work, least = profile.floors.get(name, ("", 0))
            limit = (f"{work}: {least:.2f} s", f"{cpu / least:.1f}") if least else ("", "")
            line(name, f"{wall:.2f}", f"{cpu:.2f}", f"{peak / GB:.2f}", *limit)


def main():
    given, missed = options(), False
    folder = given.data.resolve()
    folder.mkdir(parents=True, exist_ok=True)
    print(machine())
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        bench = Bench(Data(folder), Path(scratch), given.repeats, given.texrecon)
        bench.warm_up()
        head("job", "meshtex", "against", "result", "limit", "", "runs")
        for name in given.rows or NAMES:
            for row in rows_of(bench, name):
                verdict = VERDICTS[row.met]
                line(row.job, row.ours, row.against, row.result, row.target, verdict, row.runs)
                missed |= row.met is False
    for profile in bench.profiles:
        print_profile(profile)
    return missed


if __name__ == "__main__":
    sys.exit(main())
