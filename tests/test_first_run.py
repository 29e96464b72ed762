import subprocess

import pytest

from cli import first_run
from meshtex.jobs.warm_up import warm_up
from meshtex.numeric import compiled


@pytest.mark.parametrize(("jobs", "helpers"), [(1, 0), (2, 1)])
def test_compiling_is_announced_once_and_leaves_no_helper(jobs, helpers, capsys, monkeypatch):
    started, popen = [], subprocess.Popen
    monkeypatch.setattr(
        subprocess, "Popen", lambda *a, **k: started.append(popen(*a, **k)) or started[-1]
    )
    with first_run.compiling_aloud(jobs):
        assert not capsys.readouterr().err
        for listener in 2 * compiled._listeners:
            listener()
    assert capsys.readouterr().err == first_run.NOTICE + "\n"
    assert [helper.poll() is not None for helper in started] == [True] * helpers


def test_the_helpers_tiny_job_runs_to_its_end(tmp_path):
    warm_up(tmp_path)
    assert {"report.html", "height_000.png"} <= {
        path.name for path in (tmp_path / "model").iterdir()
    }
