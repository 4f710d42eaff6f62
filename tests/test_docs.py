import re
import shlex
import shutil
from dataclasses import replace
from pathlib import Path

import made_up
import numpy as np
import pandas as pd
import pytest
from reflected import picks_over
from shots import write_shots
from typer.main import get_command

import fbpick
from fbpick.cli.main import app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), ROOT / "fbpick/picking/MODEL_CARD.md"]
EXAMPLE = re.compile(r"```(sh|python)\n(.*?)```", re.DOTALL)
COMMANDS = get_command(app).commands


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """Small stand-ins for every file that an example names."""
    folder, table = tmp_path_factory.mktemp("docs"), made_up.line(24, 4.0)
    table = made_up.in_layers(table, [600, 2400], [7.0])
    for name in ("line-7", "line-8"):
        write_shots(made_up.gathers(table), folder / name / "records/line.sgy")
    for name in ("line-8/labels.csv", "my-picks.csv", "picks.csv"):
        table.to_csv(folder / name, index=False)
    fbpick.invert(table, folder / "out", method="gli")
    for name, made in (
        ("v.in", "out/model.nc"),
        ("tx.in", "picks.csv"),
        ("other-picks.sgt", "picks.csv"),
    ):
        fbpick.convert(folder / made, folder / name)
    (folder / "r.in").write_text("&trapar ray=1.1,2.1, ivray=1,1 &end\n")
    write_shots(made_up.gathers(table), folder / "line.sgy")

    table = made_up.line(41, 12.0, 1)
    first = made_up.in_layers(table, [1500, 2000], [15.0])["time_s"]
    echoes = made_up.echoes(
        table, [first, made_up.mirrored(table, 350)["time_s"]], 25, 0.004, 0.6, 0.01
    )
    write_shots(echoes, folder / "dense.sgy")
    pd.DataFrame({"time_s": [0], "velocity": [2000]}).to_csv(folder / "stacking.csv", index=False)
    stations = np.arange(0, 401, 20.0)[:, None]
    both = picks_over(
        lambda z, x: 1500 + 5 * z, lambda x: 100 + 0 * x, (150, 400), 5.0, stations[::4], stations
    )
    both[0].to_csv(folder / "with-reflection.csv", index=False)

    well = np.outer(np.linspace(100, 900, 20), [0, 0, -1])
    vsp = made_up.pairs([[-500, 0, 0], [10, 0, 0], [500, 0, 0]], well)
    made_up.in_gradient(vsp, 1500, 1.0, 1e-3).to_csv(folder / "vsp.csv", index=False)
    rows = "".join(f"{depth} {1500 + depth}\n" for depth in range(900))
    (folder / "well.las").write_text(
        f"~V\nVERS. 2.0 :\nWRAP. NO :\n~C\nTVD.M :\nVP.M/S :\n~A\n{rows}"
    )
    return folder


@pytest.mark.parametrize(
    "page", [p for p in PAGES if EXAMPLE.search(p.read_text())], ids=lambda p: p.name
)
def test_the_examples_run(page, files, tmp_path, monkeypatch, cli):
    from training import train

    monkeypatch.chdir(shutil.copytree(files, tmp_path / "here"))
    monkeypatch.setattr(train, "FINE_TUNING", replace(train.FINE_TUNING, steps=2))
    for language, block in EXAMPLE.findall(page.read_text()):
        if language == "python":
            exec(block, {})
        for program, *words in (
            shlex.split(line, True) for line in block.splitlines() if language == "sh"
        ):
            # These two wait for a person or a cluster, and have their own tests.
            if program == "fbpick" and {"review", "--scheduler"} & set(words):
                COMMANDS[words[0]].make_context(words[0], words[1:])
            elif program == "fbpick":
                code, _, message = cli(*words)
                assert code == 0, message


def test_links_lead_somewhere():
    for page in PAGES:
        for path, anchor in re.findall(r"\]\(([^)#:]+)(?:#([^)]+))?\)", page.read_text()):
            target = page.parent / path
            assert target.exists(), f"{page.name}: {path}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
                slugs = [re.sub(r"[^\w -]", "", own).replace(" ", "-") for own in headings]
                assert anchor in slugs, f"{page.name}: {path}#{anchor}"


def test_every_option_named_exists():
    options = (option for command in COMMANDS.values() for option in command.params)
    known = {flag for own in options for flag in (*own.opts, *own.secondary_opts)}
    named = {flag for page in PAGES for flag in re.findall(r"--[a-z][a-z-]+", page.read_text())}
    assert named - known <= {"--logdir", "--help", "--alone", "--nworkers", "--nthreads"}


def test_every_command_is_a_function_and_is_in_the_manual():
    manual = "".join(page.read_text() for page in PAGES)
    for name in COMMANDS:
        assert callable(getattr(fbpick, name.replace("-", "_")))
        assert re.search(f"(fbpick |`){name}\\b", manual), name
