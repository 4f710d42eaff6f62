"""One configuration: as flags, as keywords and as a file."""

import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, strategies

import fbpick
from fbpick.cli.flags import options_of_command
from fbpick.cli.main import main
from fbpick.config.config import OPTIONS, Config
from fbpick.config.options import options_of
from fbpick.config.read import Read
from fbpick.config.saved import from_toml, to_flags, to_toml
from fbpick.pipeline.configuring import SECTIONS

NUMBERS = strategies.floats(0.01, 1e4)
KEYWORDS = strategies.fixed_dictionaries(
    {},
    optional={
        "first_receiver": strategies.floats(-1e4, 1e4),
        "shots": strategies.lists(strategies.floats(-1e4, 1e4), min_size=1).map(tuple),
        "notch": strategies.lists(NUMBERS, min_size=1).map(tuple),
        "taped": strategies.booleans(),
        "channels": strategies.just("1-24,30"),
        "stations": strategies.sampled_from(['a "b".csv', "é, c.csv"]).map(Path),
        "logs": strategies.just((Path("a.las"), Path("b.las"))),
        "smoothing": NUMBERS | strategies.just("l-curve"),
        "layers": strategies.integers(2, 4),
        "repick": strategies.booleans(),
        "mark": strategies.sampled_from(["onset", "zero-crossing"]),
        "datum": strategies.floats(-100, 100),
    },
)


def called_with(words, monkeypatch):
    """The keywords that the command line gives a function."""

    def intercepted(**keywords):
        raise GeneratorExit(keywords)

    function = getattr(fbpick, words[0])
    vars(intercepted).update(vars(function))
    with monkeypatch.context() as patch, pytest.raises(GeneratorExit) as stop:
        patch.setitem(vars(fbpick), words[0], intercepted)
        main(words)
    return stop.value.args[0]


@given(KEYWORDS)
def test_a_file_and_flags_each_give_the_configuration_back(monkeypatch, keywords):
    config, folder = Config.of(SECTIONS["run"], keywords), Path("some/folder")
    flags = called_with(["run", *to_flags(config), "-o", "out"], monkeypatch)
    flags["logs"] = tuple(flags.get("logs", ()))
    assert Config.of(SECTIONS["run"], flags) == config
    read = Config.of((), {}, from_toml(to_toml(config, folder), folder / "config.toml"))
    stations = config.read.stations and config.read.stations.resolve()
    logs = tuple(path.resolve() for path in config.invert.logs)
    assert read == replace(
        config,
        read=replace(config.read, stations=stations),
        invert=replace(config.invert, logs=logs),
    )


@pytest.mark.parametrize("command", ["run", "pick", "invert"])
def test_every_option_of_a_command_is_in_a_section_that_it_saves(command):
    saved = {option.name for section in SECTIONS[command] for option in OPTIONS[section]}
    assert set(getattr(fbpick, command).__options__) - saved == {"output", "config"}


def test_a_length_takes_feet_by_its_type(monkeypatch, cli):
    words = [
        "run",
        "a",
        "-o",
        "b",
        "--cell",
        "10ft",
        "--crossovers",
        "5 m,100ft",
        "--datum",
        "-1ft",
    ]
    found = called_with(words, monkeypatch)
    assert [found[n] for n in ("cell", "crossovers", "datum")] == [3.048, (5, 30.48), -0.3048]
    assert "--frequency takes a number, not '10ft'" in cli(*words[:4], "--frequency", "10ft")[2]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[pick", "not valid TOML"),
        ("[pik]", "pik is none of the sections"),
        ("[pick]\nmrak = 'peak'", "no option mrak"),
        ("[pick]\nfill = 'no'", "fill cannot be 'no'"),
        ("[settings]\nlayers = 2.5", "takes a whole number"),
        ("[settings]\ncell = true", "cell cannot be True"),
        ("[inputs]\npicks = 'a.sgt'", "use fbpick invert --config"),
    ],
)
def test_a_bad_file_is_named(tmp_path, cli, text, message):
    (tmp_path / "c.toml").write_text(text)
    code, _, messages = cli("run", "--config", tmp_path / "c.toml", "-o", tmp_path / "out")
    assert code == 2 and "c.toml" in messages and message in messages


def test_a_real_result_is_repeated_byte_for_byte(data, tmp_path, cli):
    out, again = tmp_path / "out", tmp_path / "elsewhere/again"
    words = "--datum", 5, "--notch", 60, "--method", "gli", "--fill"
    assert cli("run", data / "surveys/refrapy-02", "-o", out, *words)[0] == 0
    assert cli("run", "--config", out / "config.toml", "-o", again)[0] == 0
    for name in ("picks.csv", "statics.csv", "model.csv", "residuals.csv"):
        assert (out / name).read_bytes() == (again / name).read_bytes()


def test_flags_override_the_file_even_with_their_defaults(among_examples, cli):
    fbpick.invert("picks.csv", "a", method="gli", layers=2, triggers=False, datum=np.float32(5))
    words = "--config", "a/config.toml", "--triggers", "--floating", 30
    assert cli("invert", *words, "-o", "a")[0] == 0
    saved = tomllib.loads(Path("a/config.toml").read_text())
    assert saved["check"]["triggers"] and saved["datum"] == {"floating": 30}
    assert (saved["settings"]["layers"], saved["inputs"]) == (2, {"picks": "../picks.csv"})


@pytest.mark.parametrize("command", ["train", "evaluate"])
def test_training_takes_every_option_for_reading(command):
    assert {o.name for o in options_of(Read)} <= {o.name for o in options_of_command(command)[1]}


def test_and_uses_them(among_examples):
    late = fbpick.evaluate("line-7", first_sample=0.005, picker="aic")[0]
    assert late["bias_ms"] == pytest.approx(5, abs=1)
    with pytest.raises(fbpick.InputError, match="Nyquist"):
        fbpick.train("line-7", "tuned", notch=1e5)
