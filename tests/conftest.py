import os
from dataclasses import dataclass

import pytest
from hypothesis import settings

from calib.errors import InputError
from cli.first_run import NOTICE
from cli.main import main
from meshtex.surface.optional import import_open3d
from tests.reference_data import AbsentDataError, WrongDataError, check_data_variable, data_folder

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


def pytest_configure():
    try:
        check_data_variable()
    except WrongDataError as error:
        raise pytest.UsageError(str(error)) from None


def pytest_collection_modifyitems(items):
    """The longest files start first, so that the workers finish together."""
    items.sort(key=lambda item: item.path.name not in ("test_quality.py", "test_install.py"))


@pytest.fixture(scope="session")
def shared():
    """The reference data, which is not part of the repository."""
    try:
        return data_folder()
    except AbsentDataError as error:
        pytest.skip(str(error))


@pytest.fixture(scope="session")
def open3d():
    try:
        return import_open3d("this test")
    except InputError as error:
        (pytest.fail if os.environ.get("MESHTEX_ALL_TOOLS") else pytest.skip)(str(error))


@pytest.fixture(scope="module")
def surface_only(job_model, least_bytes):
    """For files whose many jobs are about the surface alone. It spares them the measure of
    agreement and the report, which take a third of a tiny job and have tests of their own. The
    session's models are made first, since other files read them whole."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("meshtex.pipeline.checked", lambda inputs, *_: inputs)
        patch.setattr("meshtex.pipeline.write_report", lambda *_: None)
        yield


@dataclass
class Outcome:
    status: int
    out: str
    err: str


@pytest.fixture
def command(capsys):
    """Run the meshtex command in this process."""

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        # Whether a kernel is compiled yet depends on the tests that ran before.
        return Outcome(stop.value.code or 0, out, err.replace(NOTICE + "\n", ""))

    return run


@pytest.fixture(scope="session")
def job(tmp_path_factory):
    """The tiny job of tests/jobs/tiny.py."""
    from tests.jobs.tiny import write_job

    return write_job(tmp_path_factory.mktemp("job"))


@pytest.fixture(scope="session")
def job_model(job, tmp_path_factory):
    """The folder of its model, made with default options. Change only a copy."""
    return job.texture(tmp_path_factory.mktemp("job_model") / "model").folder


@pytest.fixture(scope="session")
def least_job(tmp_path_factory):
    """A job smaller still, for tests that run it many times."""
    from tests.jobs.tiny import LEAST, write_job

    return write_job(tmp_path_factory.mktemp("least_job"), LEAST)


@pytest.fixture(scope="session")
def least_bytes(least_job, tmp_path_factory):
    """The `contents` of its model."""
    from tests.jobs.tiny import contents

    return contents(least_job.texture(tmp_path_factory.mktemp("least_model") / "model").folder)
