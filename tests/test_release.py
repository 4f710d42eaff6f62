"""What the releases promised: their names, arguments and flags, and the files that they wrote.

``stored/release-1`` was made by commit 25b8010, and ``stored/release-2`` by 0561c1d, with its
report's pictures emptied. They are never made again; a later release gets a folder of its own.
"""

import inspect
import json
import shutil
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fbpick
import tomography.rays
from fbpick.browser.jobs import invert_again
from fbpick.browser.project import Project
from fbpick.cli.flags import options_of_command

STORED = Path(__file__).parent / "stored"
FIRST = STORED / "release-1"
INTERFACE = json.loads((STORED / "release-2/interface.json").read_text())
CHANGELOG = (Path(__file__).parents[1] / "CHANGELOG.md").read_text()
# The keywords that have another name now, as the changelog says.
RENAMED = {"pick": {"method": "picker"}, "evaluate": {"method": "picker"}}
# The keywords whose default has changed, and one that is gone.
CHANGED = {"mark", "short_windows", "samples_per_period"}


def require_same_calls(function, released, renamed=None):
    """Every call that the released signature took binds here too, with the same defaults."""
    parameters = inspect.signature(function).parameters
    positional = [p.name for p in parameters.values() if p.kind is p.POSITIONAL_OR_KEYWORD]
    kept = [name for name in released["positional"] if name != "short_windows"]
    assert positional[: len(kept)] == kept
    required = {p.name for p in parameters.values() if p.default is p.empty and p.kind < 4}
    assert required <= set(released["required"]) <= set(parameters)
    for name, default in released["defaults"].items():
        if name in CHANGED:
            assert f"`{name}" in CHANGELOG
            continue
        now = parameters[(renamed or {}).get(name, name)].default
        assert json.loads(json.dumps(now, default=str)) == default, name


@pytest.mark.parametrize("name", INTERFACE["functions"])
def test_functions_take_their_released_arguments(name):
    module, _, attribute = name.rpartition(".")
    function = getattr(import_module(module), attribute)
    require_same_calls(function, INTERFACE["functions"][name], RENAMED.get(attribute))


@pytest.mark.parametrize("command", INTERFACE["commands"])
def test_each_flag_sets_its_released_keyword_or_is_in_the_changelog(command):
    now = {option.flag: option.name for option in options_of_command(command)[1]}
    for flag, name in INTERFACE["commands"][command].items():
        if flag in now:
            assert now[flag] == RENAMED.get(command, {}).get(name, name).removeprefix("as_")
        else:
            assert f"`{flag}`" in CHANGELOG


@pytest.mark.parametrize("quiet", ["-q", "--quiet"])
def test_the_programs_flags(cli, quiet):
    assert cli("--version")[1] == f"fbpick {fbpick.__version__}\n"
    code, printed, messages = cli(quiet, "info", FIRST / "line.sgy", "--json")
    assert (code, messages, json.loads(printed)["n_shots"]) == (0, "", 4)


@pytest.fixture(scope="module")
def returned():
    """One of each kind of object that the public functions return."""
    survey = fbpick.Survey(FIRST / "line.sgy")
    result = fbpick.invert(FIRST / "picks.csv", method="grid")
    return {
        "result": result,
        "survey": survey,
        "gather": survey[0],
        "radon": fbpick.Radon.linear([1.0], [0.0], 1.0),
        "deepwave": result.model.to_deepwave(2.0),
        "table": tomography.rays.table(np.ones((3, 3)), 1.0, [[0, 0]], "eikonal"),
        "image": fbpick.migrate(FIRST / "line.sgy", result.model, depth=60.0),
    } | {path.stem: fbpick.read_model(path) for path in STORED.glob("*.nc")}


@pytest.mark.parametrize("kind", INTERFACE["attributes"])
def test_returned_objects_keep_their_attributes(returned, kind):
    for name, signature in INTERFACE["attributes"][kind].items():
        attribute = getattr(returned[kind], name)
        if signature:
            require_same_calls(attribute, signature)


@pytest.fixture
def stored(tmp_path):
    for name in ("release-1", "release-2"):
        shutil.copytree(STORED / name, tmp_path / name)
    return tmp_path


@pytest.mark.parametrize("name", ["picks.csv", "picks.parquet"])
def test_stored_picks_open_whole_and_their_manual_rows_survive_a_rerun(stored, name):
    folder = stored / "release-1"
    written, found = pd.read_csv(folder / "picks.csv"), fbpick.read_picks(folder / name)
    pd.testing.assert_frame_equal(
        found[written.columns], written.fillna({"reason": ""}), check_dtype=False
    )
    again = fbpick.pick(folder / "line.sgy", folder / name)
    assert again.loc[3, ["time_s", "status"]].tolist() == [0.0213, "manual"]
    assert again.loc[5, ["status", "reason"]].tolist() == ["rejected", "manual"]


def test_stored_weights_still_pick_to_within_a_sample():
    found = fbpick.pick(FIRST / "line.sgy", model=FIRST / "tuned.safetensors")
    written, dt = pd.read_csv(FIRST / "tuned-picks.csv"), fbpick.Survey(FIRST / "line.sgy")[0].dt
    np.testing.assert_allclose(found["time_s"], written["time_s"], atol=dt)


@pytest.mark.parametrize("release", ["release-1", "release-2"])
def test_a_stored_result_serves_every_later_command(stored, release):
    result = stored / release / "result"
    residuals, statics = (pd.read_csv(result / f"{n}.csv") for n in ("residuals", "statics"))
    before = json.loads((result / "summary.json").read_text())["settings"]
    predicted = fbpick.forward(result, result / "residuals.csv")["predicted_s"]
    np.testing.assert_allclose(predicted, residuals["predicted_s"], atol=1e-5)
    np.testing.assert_allclose(fbpick.statics(result)["static_s"], statics["static_s"], atol=1e-8)
    assert fbpick.plot(result).axes
    if before["method"] == "grid":
        fbpick.checkerboard(result)
    invert_again(Project(result, None, {}))
    after = json.loads((result / "summary.json").read_text())["settings"]
    assert all(after[name] == before[name] for name in ("method", "cell", "layers"))
    np.testing.assert_array_equal(
        pd.read_csv(result / "statics.csv")["datum_z"], statics["datum_z"]
    )


def test_a_stored_result_keeps_a_new_datum_and_is_repeated_with_its_edits(stored):
    result = stored / "release-2/result"
    picks = pd.read_csv(result / "picks.csv")
    picks.loc[7, "time_s"] += 0.001
    picks.to_csv(result / "picks.csv", index=False)
    fbpick.statics(result, datum=7)
    assert "<th>elevation</th><td>7<" in (result / "report.html").read_text()
    again = fbpick.run(config=result / "config.toml", output=result, contour=None)
    assert again.picks["status"][[3, 5, 7]].tolist() == ["manual", "rejected", "manual"]
    assert again.picks["time_s"][7] == pytest.approx(picks["time_s"][7])
    assert again.summary["picking"]["notch"] == [50] and again.summary["statics"]["elevation"] == 7
    assert not (result / "contours.csv").exists()


def keys_of(summary):
    groups = {name: value for name, value in summary.items() if isinstance(value, dict)}
    groups.pop("rejections", None)
    return set(summary) | {f"{name}.{key}" for name, group in groups.items() for key in group}


def test_a_run_writes_every_column_and_key_that_it_wrote(stored):
    old, new = stored / "release-2/result", stored / "new"
    fbpick.run(config=old, output=new)
    for table in old.glob("*.csv"):
        columns = list(pd.read_csv(table))
        assert [c for c in pd.read_csv(new / table.name) if c in columns] == columns
    before, after = (json.loads((folder / "summary.json").read_text()) for folder in (old, new))
    assert keys_of(before) <= keys_of(after)
