import json
import os
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import gpupol
from gpupol import backend as backends
from gpupol import cli as command_line
from gpupol.runtime import BACKENDS
from tests.support.s3 import s3, url  # noqa: F401

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("seeded")

os.environ["GPUPOL_LOG_FORMAT"] = "text"

DATA = Path(os.environ.get("GPUPOL_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))


@pytest.fixture(scope="session")
def data():
    """The folder of real public products."""
    if not DATA.is_dir():
        missing = "the real test products are absent; set GPUPOL_TEST_DATA to their folder"
        (pytest.fail if os.environ.get("GPUPOL_REQUIRE_TEST_DATA") else pytest.skip)(missing)
    return DATA


@pytest.fixture(scope="session")
def palsar_chip(data):
    return data / "isce3" / "calib_RSLC_ALPSRP025826990_RIO_BRANCO_CR.h5"


@pytest.fixture(params=BACKENDS)
def backend(request):
    """Runs the test once on each backend that works here."""
    found = backends.probe(request.param)
    if isinstance(found, backends.Unavailable):
        pytest.skip(f"no {request.param} backend: {found.reason}")
    with gpupol.configure(backend=request.param):
        yield found


@dataclass
class Run:
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def cli(capsys):
    """Runs the command line in this process."""

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            command_line.main([str(argument) for argument in arguments])
        return Run(stop.value.code, *capsys.readouterr())

    return run
