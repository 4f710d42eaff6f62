"""What the release promised: its names, arguments and flags, and the files that it wrote.

``stored/release-1`` was made by commit 25b8010. It is never made again; a later release that has
more to promise gets a folder of its own.
"""

import inspect
import json
import shutil
from functools import wraps
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fbpick
import tomography.rays
from fbpick.cli.main import main

STORED = Path(__file__).parent / "stored"
RELEASE = STORED / "release-1"
INTERFACE = json.loads((RELEASE / "interface.json").read_text())


def as_json(value):
    return json.loads(json.dumps(value, default=str))


def require_same_calls(function, released):
    """Every call that the released signature took binds here too, with the same defaults."""
    parameters = inspect.signature(function).parameters
    positional = [p.name for p in parameters.values() if p.kind is p.POSITIONAL_OR_KEYWORD]
    assert positional[: len(released["positional"])] == released["positional"]
    variadic = any(p.kind is p.VAR_KEYWORD for p in parameters.values())
    required = {p.name for p in parameters.values() if p.default is p.empty and p.kind < 4}
    assert required <= set(released["required"]) <= set(parameters)
    for name, default in released["defaults"].items():
        # The default method became auto, which takes every option of the grid.
        default = "auto" if (name, default) == ("method", "grid") else default
        assert (variadic and name not in parameters) or as_json(parameters[name].default) == default


@pytest.mark.parametrize("name", INTERFACE["functions"])
def test_functions_take_their_released_arguments(name):
    module, _, attribute = name.rpartition(".")
    require_same_calls(getattr(import_module(module), attribute), INTERFACE["functions"][name])


def test_the_errors_and_the_version_keep_their_names():
    from fbpick.core.errors import InputError
    from tomography.errors import DataError

    assert InputError is fbpick.InputError and issubclass(InputError, ValueError)
    assert isinstance(fbpick.__version__, str)
    with pytest.raises(DataError):
        tomography.rays.table(np.ones(3), 1.0, [[0.0]])


def call_made_by(words, monkeypatch):
    """The arguments, other than released defaults, with which a command calls its function."""
    name = words[0].replace("-", "_")
    function, defaults = getattr(fbpick, name), INTERFACE["functions"][f"fbpick.{name}"]

    @wraps(function)
    def intercepted(*arguments, **keywords):
        raise GeneratorExit(dict(zip(defaults["positional"], arguments, strict=False)) | keywords)

    with monkeypatch.context() as patch, pytest.raises(GeneratorExit) as stop:
        patch.setitem(vars(fbpick), name, intercepted)
        main(words)
    given = as_json(stop.value.args[0])
    return {k: v for k, v in given.items() if v != defaults["defaults"].get(k, ...)}


@pytest.mark.parametrize("command", INTERFACE["commands"])
def test_flags_reach_the_function_as_they_did(command, monkeypatch):
    released = INTERFACE["commands"][command]
    words = [command, *released["required"]]
    assert call_made_by(words, monkeypatch) == released["call"]
    for flag, change in released["flags"].items():
        assert call_made_by(words + flag.split(), monkeypatch) == released["call"] | change, flag


@pytest.mark.parametrize("quiet", ["-q", "--quiet"])
def test_the_programs_flags(cli, quiet):
    assert cli("--version")[1] == f"fbpick {fbpick.__version__}\n"
    code, printed, messages = cli(quiet, "info", RELEASE / "line.sgy", "--json")
    assert (code, messages, json.loads(printed)["n_shots"]) == (0, "", 4)


@pytest.fixture(scope="module")
def returned():
    """One of each kind of object that the public functions return."""
    survey, result = fbpick.Survey(RELEASE / "line.sgy"), fbpick.invert(RELEASE / "picks.csv")
    return {
        "result": result,
        "survey": survey,
        "gather": survey[0],
        "radon": fbpick.Radon.linear([1.0], [0.0], 1.0),
        "deepwave": result.model.to_deepwave(2.0),
        "table": tomography.rays.table(np.ones((3, 3)), 1.0, [[0, 0]], "eikonal"),
        "image": fbpick.migrate(RELEASE / "line.sgy", result.model, depth=60.0),
    } | {path.stem: fbpick.read_model(path) for path in STORED.glob("*.nc")}


@pytest.mark.parametrize("kind", INTERFACE["attributes"])
def test_returned_objects_keep_their_attributes(returned, kind):
    for name, signature in INTERFACE["attributes"][kind].items():
        attribute = getattr(returned[kind], name)
        if signature:
            require_same_calls(attribute, signature)


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(RELEASE, tmp_path / "release")


@pytest.mark.parametrize("name", ["picks.csv", "picks.parquet"])
def test_stored_picks_open_whole_and_their_manual_rows_survive_a_rerun(folder, name):
    stored, found = pd.read_csv(folder / "picks.csv"), fbpick.read_picks(folder / name)
    pd.testing.assert_frame_equal(
        found[stored.columns], stored.fillna({"reason": ""}), check_dtype=False
    )
    again = fbpick.pick(folder / "line.sgy", folder / name)
    assert again.loc[3, ["time_s", "status"]].tolist() == [0.0213, "manual"]
    assert again.loc[5, ["status", "reason"]].tolist() == ["rejected", "manual"]


def test_stored_weights_give_the_picks_that_they_gave(folder):
    stored = pd.read_csv(folder / "tuned-picks.csv")
    found = fbpick.pick(folder / "line.sgy", model=folder / "tuned.safetensors")
    assert found["status"].tolist() == stored["status"].tolist()
    np.testing.assert_allclose(
        found[["time_s", "sigma_s"]], stored[["time_s", "sigma_s"]], atol=2e-6
    )


def test_a_stored_result_serves_every_later_command(folder):
    from fbpick.browser.jobs import invert_again
    from fbpick.browser.project import Project

    result = folder / "result"
    residuals, statics = (pd.read_csv(result / f"{n}.csv") for n in ("residuals", "statics"))
    predicted = fbpick.forward(result, result / "picks.csv")["predicted_s"]
    # The solver that guides the rays is more accurate than the release's, by microseconds.
    np.testing.assert_allclose(predicted, residuals["predicted_s"], atol=3e-6)
    np.testing.assert_allclose(fbpick.statics(result)["static_s"], statics["static_s"], atol=1e-8)
    fbpick.checkerboard(result)
    assert {"pattern", "recovered", "likeness"} <= set(pd.read_csv(result / "checkerboard.csv"))
    invert_again(Project(result, None, {}))
    settings = json.loads((result / "summary.json").read_text())["settings"]
    assert (settings["smoothing"], settings["cell"]) == (5, 4)


def keys_of(summary):
    groups = {name: value for name, value in summary.items() if isinstance(value, dict)}
    return set(summary) | {f"{name}.{key}" for name, group in groups.items() for key in group}


def test_a_run_writes_every_column_and_key_that_it_wrote(folder):
    fbpick.run(folder / "line.sgy", folder / "new", smoothing=5.0, cell=4.0, units="m")
    for old in (folder / "result").glob("*.csv"):
        columns = list(pd.read_csv(old))
        assert [c for c in pd.read_csv(folder / "new" / old.name) if c in columns] == columns
    old, new = (json.loads((folder / n / "summary.json").read_text()) for n in ("result", "new"))
    assert keys_of(old) <= keys_of(new)
