import os
from pathlib import Path

import matplotlib
import pytest
from hypothesis import HealthCheck, settings

from fbpick.cli.main import main

matplotlib.use("agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of public surveys and picks."""
    folder = Path(os.environ.get("FBPICK_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not (folder / "surveys").is_dir():
        pytest.skip("the reference data are absent; set FBPICK_DATA to their folder")
    return folder


@pytest.fixture
def cli(capsys):
    """Runs a command, and returns its exit code, output and messages."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return stop.value.code, *capsys.readouterr()

    return run
