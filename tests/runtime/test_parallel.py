import subprocess
import sys
import threading
import time
from contextlib import ExitStack
from pathlib import Path

import cv2
import pytest
from threadpoolctl import threadpool_info

from calib.errors import InputError
from meshtex.runtime.parallel import map_pieces, started, together, using_cores
from meshtex.runtime.threads import libraries_on_one_thread
from tests.jobs.tiny import NO_PHOTOS, contents

COUNT_THREADS = """
import os, sys
import cv2, numpy as np
from meshtex.runtime.parallel import using_cores

def new_threads():
    before = set(os.listdir("/proc/self/task"))
    cv2.GaussianBlur(np.zeros((1500, 1500), np.uint8), (0, 0), 3)
    return len(set(os.listdir("/proc/self/task")) - before)

with using_cores(1):
    print(new_threads())
print(new_threads(), len(os.sched_getaffinity(0)))
"""


def library_threads():
    blas = [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]
    return [cv2.getNumThreads(), *blas]


@pytest.mark.parametrize("jobs", [1, 2, 5])
def test_results_come_in_order_and_few_wait(jobs):
    drawn = []
    with using_cores(jobs):
        results = map_pieces(abs, (drawn.append(piece) or -piece for piece in range(50)))
        for piece, result in enumerate(results):
            assert result == piece and len(drawn) <= piece + 2 * jobs
    assert len(drawn) == 50


def test_as_many_pieces_run_at_once_as_asked_and_nested_ones_stay_on_their_thread():
    meeting = threading.Barrier(3)

    def work(_):
        meeting.wait(30)
        return set(map_pieces(lambda _: threading.get_ident(), range(4)))

    with using_cores(3), using_cores(None):
        assert len(set().union(*map_pieces(work, range(6)))) == 3


def test_a_failing_piece_stops_the_rest():
    begun = []
    with using_cores(2), pytest.raises(ZeroDivisionError):
        list(map_pieces(lambda piece: begun.append(piece) or 1 / piece, range(100)))
    assert len(begun) <= 4


def test_unlike_steps_run_side_by_side_and_answer_in_order():
    meeting = threading.Barrier(2)
    with using_cores(2):
        assert together(lambda: meeting.wait(30) * 0, lambda: meeting.wait(30) * 0 + 1) == [0, 1]


def test_started_work_goes_on_before_its_results_are_asked_for():
    begun = threading.Event()
    with using_cores(2), started(lambda piece: begun.set() or -piece, range(9)) as results:
        assert begun.wait(30)
        assert list(results) == [-piece for piece in range(9)]


def test_no_cores_are_refused():
    with pytest.raises(InputError, match="--jobs is 0"), using_cores(0):
        pass


def test_libraries_get_their_threads_back_only_when_the_last_job_ends():
    before = library_threads()
    with ExitStack() as first, ExitStack() as second:
        first.enter_context(libraries_on_one_thread())
        second.enter_context(libraries_on_one_thread())
        first.close()
        assert set(library_threads()) == {1}
    assert library_threads() == before


@pytest.mark.skipif(sys.platform != "linux", reason="counts threads in /proc")
def test_on_one_core_opencv_starts_no_thread():
    words = [sys.executable, "-c", COUNT_THREADS]
    held, free, cores = subprocess.check_output(words, cwd=Path(__file__).parents[2]).split()
    assert int(held) == 0
    assert int(free) > 0 or int(cores) == 1


@pytest.mark.parametrize("changes", [{"lights": None, "texel_size": None}, NO_PHOTOS])
def test_a_model_has_the_same_bytes_on_any_number_of_threads(job, tmp_path, changes):
    one, two, five = (
        contents(job.texture(tmp_path / str(jobs) / "model", jobs=jobs, **changes).folder)
        for jobs in (1, 2, 5)
    )
    assert one == two == five


def test_no_piece_is_still_running_once_a_job_has_failed():
    begun, ended = [], []

    def work(piece):
        begun.append(piece)
        time.sleep(0.05 * piece)
        ended.append(piece)

    with pytest.raises(KeyboardInterrupt), using_cores(2):
        results = map_pieces(work, range(9))
        next(results)
        raise KeyboardInterrupt
    assert len(begun) > 1
    assert sorted(begun) == sorted(ended)
