"""Whatever a person changes in the picks is kept, and stays with its trace."""

import shlex
import shutil
from pathlib import Path

import made_up
import mistakes
import numpy as np
import pandas as pd
import pytest
from shots import write_shots

import fbpick
from fbpick.browser.project import Project
from fbpick.pipeline import saving

pytestmark = pytest.mark.usefixtures("here")
CELLS = {
    (2, "time_s"): 0.0125,
    (4, "sigma_s"): 0.02,
    (6, "status"): "rejected",
    (6, "reason"): "a truck went by",
    (8, "notes"): "=wet, soft",
    (10, "trigger_s"): 0.0005,
    (12, "time_s"): "",
}


def require_edits(picks):
    assert picks.loc[2, ["time_s", "status"]].tolist() == [0.0125, "manual"]
    assert picks.loc[4, ["sigma_s", "status"]].tolist() == [0.02, "picked"]
    assert picks.loc[6, ["status", "reason"]].tolist() == ["rejected", "a truck went by"]
    assert picks.loc[8, ["notes", "status"]].tolist() == ["=wet, soft", "picked"]
    assert picks.loc[10, "trigger_s"] == 0.0005 and picks.loc[12, "status"] == "rejected"
    assert (picks["status"] == "manual").sum() == 1


def test_every_kind_of_edit_outlives_several_runs(edit, quick):
    edit(CELLS)
    require_edits(fbpick.invert("out/picks.csv", method="gli").picks)
    for picker in ("s2n", "aic"):
        require_edits(fbpick.run("line", "out", **quick | {"picker": picker}).picks)
        require_edits(fbpick.read_picks("out/picks.csv"))
    Path("out/picks.csv").unlink()
    require_edits(fbpick.run("line", "out", **quick).picks)


@pytest.mark.parametrize("name", ["picks.csv", "picks.parquet"])
def test_pick_keeps_them_too(name):
    picks = fbpick.pick("line", name, picker="aic", reject="none").assign(notes="")
    for (row, column), value in CELLS.items():
        picks.loc[row, column] = value or np.nan
    picks.to_parquet(name) if "parquet" in name else picks.to_csv(name, index=False)
    for _ in range(2):
        require_edits(fbpick.pick("line", name, picker="s2n", reject="none"))


def test_a_larger_sigma_lets_go_of_a_pick(edit):
    fbpick.pick("line", "picks.csv")
    picks, options = fbpick.read_picks("picks.csv"), {"method": "gli", "layers": 2}
    far = picks.index[picks["shot"] == 1][-6:]
    before = fbpick.invert("picks.csv", **options)
    edit({(row, "sigma_s"): 0.05 for row in far}, "picks.csv")
    after = fbpick.invert("picks.csv", **options)
    assert picks["scatter_s"].max() < 0.002 and before._fit.sigma[far].max() < 0.002
    assert after._fit.sigma[far] == pytest.approx(0.05, rel=0.01)


def test_a_deleted_row_is_a_rejection_and_an_edit_can_be_taken_back(edit, quick):
    first = fbpick.read_picks("out/picks.csv")
    edit({(2, "time_s"): 0.0125})
    pd.read_csv("out/picks.csv").drop(9)[::-1].to_csv("out/picks.csv", index=False)
    assert fbpick.run("line", "out", **quick).picks["status"][[2, 9]].tolist() == [
        "manual",
        "rejected",
    ]
    edit({(2, "status"): "picked", (9, "status"): "picked"})
    pd.testing.assert_frame_equal(fbpick.run("line", "out", **quick).picks, first)
    assert not Path("out/picks-edits.csv").exists()


@pytest.mark.parametrize(
    "style", [{"float_format": "%.4f"}, {"sep": ";", "decimal": ",", "encoding": "utf-16"}]
)
def test_saving_from_a_spreadsheet_is_no_edit(style, quick):
    picks = pd.read_csv("out/picks.csv")
    picks.loc[2, "time_s"] = 0.0125
    picks.to_csv("out/picks.csv", index=False, **style)
    fbpick.run("line", "out", **quick)
    assert pd.read_csv("out/picks-edits.csv")["time_s"].tolist() == [0.0125]


def test_an_edit_follows_its_trace_to_another_name_place_and_time_zero(edit, quick):
    edit({(2, "time_s"): 0.0125})
    Path("line/1.sgy").rename("line/9.sgy")
    moved = {"spacing": 2.0, "first_receiver": 100.0, "shots": [110, 120, 130, 100]}
    picks = fbpick.pick("line", edits="out/picks.csv", first_sample=-0.001, notch=50, **moved)
    manual = picks.query("status == 'manual'")
    assert manual[["file", "channel", "time_s"]].to_numpy().tolist() == [["9.sgy", 3, 0.0115]]


def test_an_edit_never_lands_on_another_line(edit, quick, write_line, caplog):
    edit(CELLS)
    other = fbpick.run(write_line(Path("other"), velocity=400), "out", **quick)
    assert set(other.picks["status"]) == {"picked"} and "6 edit(s)" in caplog.text
    require_edits(fbpick.run("line", "out", **quick).picks)


def test_nor_does_one_from_a_table_that_knows_only_names(quick, write_line, caplog):
    picks = pd.read_csv("out/picks.csv").drop(columns="trace_id")
    picks.loc[picks["file"] == "1.sgy", "status"] = "manual"
    for records, count in (("line", 15), (write_line(Path("wider"), spacing=3.0), 0)):
        picks.to_csv("out/picks.csv", index=False)
        Path("out/picks-edits.csv").unlink(missing_ok=True)
        assert (fbpick.run(records, "out", **quick).picks["status"] == "manual").sum() == count
    assert "15 edit(s)" in caplog.text
    fbpick.evaluate("wider", labels=picks, picker="aic")
    assert "Are they of another line?" in caplog.text


@pytest.mark.parametrize("where", ["spreadsheet", "page"])
def test_an_edit_that_is_saved_during_a_run_is_kept(edit, quick, monkeypatch, caplog, where):
    from concurrent.futures import ThreadPoolExecutor

    write, page = saving.write_model, Project(Path("out"), None, {}).edits

    def meanwhile(*arguments):
        if where == "page":
            with ThreadPoolExecutor() as pool:
                pool.submit(page.set_times, np.array([2]), np.array([0.0125])).result()
        else:
            edit({(2, "time_s"): 0.0125})
        write(*arguments)

    monkeypatch.setattr(saving, "write_model", meanwhile)
    fbpick.run("line", "out", **quick | {"picker": "s2n"})
    picks = fbpick.read_picks("out/picks.csv")
    assert picks.loc[2, ["time_s", "status"]].tolist() == [0.0125, "manual"]
    assert (picks["status"] == "manual").sum() == 1 and "edited during this run" in caplog.text


def test_the_page_keeps_edits_from_elsewhere_and_its_undo_is_final(edit, quick):
    edit(CELLS)
    page = Project(Path("out"), None, {}).edits
    page.set_times(np.array([20]), np.array([0.02]))
    page.step(back=True)
    require_edits(fbpick.run("line", "out", **quick).picks)


def test_inverting_other_picks_sets_the_table_aside_and_keeps_its_edits(edit, quick):
    fbpick.convert("out/picks.csv", "other.sgt")
    edit(CELLS)
    edited = Path("out/picks.csv").read_bytes()
    fbpick.invert("other.sgt", "out", method="gli")
    assert not Path("out/picks.csv").exists()
    assert Path("out/fbpick-backups/picks-1.csv").read_bytes() == edited
    require_edits(fbpick.run("line", "out", **quick).picks)


def test_the_command_for_a_mended_geometry_has_every_option_and_every_edit(edit, cli):
    shots = made_up.gathers(mistakes.sound_picks(np.random.default_rng(0)))
    shutil.rmtree("out")
    write_shots(
        mistakes.rewired(shots, np.arange(24, 48), np.arange(47, 23, -1)).gathers, Path("a b.sgy")
    )
    options = {"picker": "aic", "method": "gli", "notch": [50], "datum": -5.0, "mark": "peak"}
    options["mend"] = False
    first = fbpick.run("a b.sgy", "out", repick=False, layers=2, units="m", **options).summary
    edit({(30, "time_s"): 0.04, (30, "status"): "manual"})
    assert cli(*shlex.split(first["findings"][0]["action"].partition(": fbpick ")[2]))[0] == 0
    stated, mended = (fbpick.read_picks(f"{name}/picks.csv") for name in ("out", "out/mended"))
    assert mended.loc[30, ["time_s", "status"]].tolist() == [0.04, "manual"]
    assert mended["receiver_x"][30] == stated["receiver_x"][41]
    old, new = (
        set(Path(name, "config.toml").read_text().split("\n")) for name in ("out", "out/mended")
    )
    assert {line.split()[0] for line in new - old} == {"survey", "geometry", "#"}
