"""Other programs' pick files, and what those programs make of the files that we write."""

import os
import subprocess
import sys

import made_up
import numpy as np
import pandas as pd
import pygimli
import pytest
import segyio
from field_files import seg2_line, segyio_file
from hypothesis import given, settings
from hypothesis import strategies as st
from pygimli.physics import traveltime

import fbpick
from fbpick import InputError, Survey, read_picks
from fbpick.core.table import POSITIONS, RECEIVER, is_kept
from fbpick.io.models import write_model
from fbpick.io.picks import write_picks
from fbpick.io.records.sections import write_section

TABLE = made_up.in_gradient(made_up.line(12, 2.5, every=3), noise=1e-4)
VALUES = [*POSITIONS, "time_s"]


def test_pygimli_loads_our_sgt_with_an_error_for_every_pick(tmp_path):
    write_picks(TABLE.assign(sigma_s=TABLE["sigma_s"].mask(TABLE.index == 3)), tmp_path / "a.sgt")
    loaded = traveltime.load(str(tmp_path / "a.sgt"))
    np.testing.assert_allclose(loaded["t"], TABLE["time_s"])
    np.testing.assert_allclose(loaded["err"], 1e-4)
    sensors = np.array(loaded.sensors())
    np.testing.assert_allclose(sensors[np.array(loaded["g"]), 0], TABLE["receiver_x"])


@pytest.mark.parametrize("ndim", [2, 3])
def test_pygimli_loads_our_vtk(tmp_path, ndim):
    patch = [[x, y, 0] for x in range(0, 40, 8) for y in range(0, 40, 8)]
    table = TABLE if ndim == 2 else made_up.in_gradient(made_up.pairs(patch[::3], patch))
    model = fbpick.invert(table, method="grid", smoothing=3, cell=4).model
    write_model(model, tmp_path / "a.vtk")
    mesh = pygimli.load(str(tmp_path / "a.vtk"))
    assert mesh.dim() == ndim and min(mesh.cellSizes()) > 0
    nodes = np.array(mesh.positions())[:, [0, 1, 2] if ndim == 3 else [0, 2, 1]]
    np.testing.assert_allclose(mesh["velocity"], model.velocity_at(nodes), 1e-4)


@settings(max_examples=15)
@given(st.integers(0, 999), st.sampled_from(["line", "crosshole", "map"]))
def test_any_sgt_that_pygimli_writes(tmp_path, seed, layout):
    rng = np.random.default_rng(seed)
    sensors = np.column_stack([rng.uniform(1, 3, (10, 1)).cumsum(), rng.normal(9, 0.3, (10, 2))])
    if layout == "crosshole":
        sensors = np.column_stack([np.repeat([0, 8], 5), np.zeros(10), -np.tile(sensors[:5, 0], 2)])
    sensors[:, 1] *= layout == "map"
    stored = sensors if layout == "map" else sensors[:, ::2]
    data = traveltime.createRAData(stored)
    data["t"], data["valid"] = rng.uniform(0.001, 0.1, data.size()), np.ones(data.size())
    data.save(str(tmp_path / "a.sgt"))
    table = read_picks(tmp_path / "a.sgt")
    np.testing.assert_allclose(table[RECEIVER], sensors[np.array(data["g"])], atol=1e-5)
    np.testing.assert_allclose(table["time_s"], data["t"])


def test_a_level_oblique_line_comes_back_from_sgt(tmp_path):
    table = TABLE.assign(source_y=0.75 * TABLE["source_x"], receiver_y=0.75 * TABLE["receiver_x"])
    write_picks(table, tmp_path / "a.sgt")
    np.testing.assert_allclose(read_picks(tmp_path / "a.sgt")[VALUES], table[VALUES])


def test_negative_depths_in_sgt_are_reported_and_can_be_elevations(tmp_path, caplog):
    (tmp_path / "a.sgt").write_text("2\n#x depth\n0 -98\n5 -97\n1\n#s g t\n1 2 0.01\n")
    assert read_picks(tmp_path / "a.sgt")["receiver_z"][0] == 97
    assert "--columns x,z" in caplog.text
    assert read_picks(tmp_path / "a.sgt", columns="x,z")["receiver_z"][0] == -97


@pytest.mark.parametrize("per_second", [1, 1000])
def test_three_bare_columns(tmp_path, caplog, per_second):
    np.savetxt(tmp_path / "a", TABLE[["source_x", "receiver_x", "time_s"]] * [1, 1, per_second])
    np.testing.assert_allclose(read_picks(tmp_path / "a")[VALUES], TABLE[VALUES])
    assert "--time-unit" in caplog.text and "--columns" in caplog.text


def test_other_bare_columns_have_to_be_named(tmp_path):
    np.savetxt(tmp_path / "a", TABLE[["time_s", "shot", "receiver_x", "source_x"]] * [1e3, 1, 1, 1])
    with pytest.raises(InputError, match="4 columns have no header.*--columns"):
        read_picks(tmp_path / "a")
    found = read_picks(tmp_path / "a", columns="time_ms,-,receiver_x,source_x")
    np.testing.assert_allclose(found[VALUES], TABLE[VALUES])


LISTINGS = {
    "a.tom": "12.5 1 -2 0 99.5 4 0 101\n",
    "a.grm": "GREMIX\nSHOT: 1 LOCATION: -2 ELEVATION: 100 DEPTH: 0.5\nPOSITION\n4 12.5 101\n",
    "a.txt": "SHOT 1 -2 0 99.5 0\nTRACE 1 4 0 101 12.5\n",
}


@pytest.mark.parametrize("name", LISTINGS)
def test_listings(tmp_path, name):
    (tmp_path / name).write_text(LISTINGS[name])
    found = read_picks(tmp_path / name)[VALUES]
    np.testing.assert_allclose(found, [[-2, 0, 99.5, 4, 0, 101, 0.0125]])


def test_every_published_file_is_read_or_named(data):
    read = 0
    for path in sorted(
        path for path in (data / "picks").glob("*/*") if path.suffix not in ("", ".md")
    ):
        try:
            table = read_picks(path)
        except InputError as error:
            assert any(w in str(error) for w in ("It is", "--stations", "--columns")), error
            continue
        read += 1
        assert np.isfinite(table[is_kept(table)][VALUES]).all(axis=None), path
    assert read > 30


def test_no_table_in_utf_16_is_taken_for_segy(tmp_path):
    text = TABLE.to_csv(sep="\t", index=False)
    for length in range(0, 40, 2):
        (tmp_path / "a.txt").write_text("x" * length + "\n" + text, "utf-16")
        fbpick.convert(tmp_path / "a.txt", tmp_path / "b.csv")
        assert len(read_picks(tmp_path / "b.csv")) == len(TABLE)


def test_a_name_that_the_terminal_cannot_show_is_no_error(tmp_path):
    write_picks(TABLE, tmp_path / "a.sgt")
    command = [sys.executable, "-m", "fbpick", "convert", "a.sgt", "профиль.csv"]
    narrow = os.environ | {"PYTHONIOENCODING": "cp1252"}
    subprocess.run(command, cwd=tmp_path, env=narrow, check=True, capture_output=True)
    assert len(read_picks(tmp_path / "профиль.csv")) == len(TABLE)


def test_sorting_writes_offsets_in_the_files_unit(tmp_path):
    headers = {"SourceX": 230, "GroupX": 10 * np.arange(12)}
    segyio_file(tmp_path / "a.sgy", np.ones((12, 40)), headers, mfeet=2)
    fbpick.sort(tmp_path / "a.sgy", tmp_path / "b.sgy")
    with segyio.open(tmp_path / "b.sgy", ignore_geometry=True) as file:
        assert abs(file.attributes(37)[:]).tolist() == (230 - file.attributes(81)[:]).tolist()
        assert file.bin[3229] == 2


def test_a_stack_keeps_a_delay_and_an_interval_that_are_not_whole(tmp_path):
    axis = {"dt": 1 / 48000, "first_sample": -0.0025, "n_samples": 4000, "noise": 0}
    table = TABLE[:1].assign(receiver_x=0.0, time_s=0.03)
    table = pd.concat([table, table.assign(receiver_x=2.0)])
    folder = seg2_line(tmp_path / "in", table, lambda *_: ["DELAY -0.0025"], "METERS", **axis)
    (tmp_path / "v.csv").write_text("time_s,velocity\n0,9000\n")
    fbpick.stack(folder, tmp_path / "a.sgy", velocities=tmp_path / "v.csv")
    before = Survey(folder)[0]
    with segyio.open(tmp_path / "a.sgy", ignore_geometry=True) as file:
        peak = 1e-3 * file.samples[file.trace[0].argmax()]
    assert peak == pytest.approx(before.times[before.traces[0].argmax()], abs=3e-5)


@pytest.mark.parametrize("step", [0.3333333, 0.25, 41.7])
def test_a_section_keeps_its_depths_whatever_its_step(tmp_path, step):
    z = 100 - step * np.arange(3000)
    write_section(tmp_path / "a.sgy", "", [z], z, np.zeros((1, 3)))
    with segyio.open(tmp_path / "a.sgy", ignore_geometry=True) as file:
        interval = file.bin[3217] * (1e-3 if b"MILLIMETRES" in file.text[0] else 1)
        np.testing.assert_allclose(
            file.trace[0], 100 - interval * np.arange(file.bin[3221]), 0, 0.02
        )


V_IN = """\
 1    0.00  10.00
 0    0.00   0.00
         0      0
 1   10.00
 0    2.00
         1
 1   10.00
 0    2.00
         0
 2   10.00
 0    5.00
"""


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("         0      0", "", ""),
        (" 0    2.00", "      2.00", ""),
        ("         1", "        -1", "line 6: a flag of -1"),
        ("5.00", "   5", "line 10: a number has no decimal point"),
    ],
)
def test_blanks_and_flags_in_rayinvrs_model(tmp_path, caplog, old, new, words):
    (tmp_path / "v.in").write_text(V_IN.replace(old, new))
    model = fbpick.read_model(tmp_path / "v.in")
    assert model.velocity_at([[5000, 0, -4000]]) == pytest.approx(2000)
    assert words in caplog.text and bool(words) == bool(caplog.text)


def test_a_shot_stands_at_the_depth_that_rayinvr_gives_it(tmp_path):
    (tmp_path / "v.in").write_text(V_IN)
    (tmp_path / "r.in").write_text("&trapar xshot=1., zshot=3., ray=1.1, ivray=1 &end\n")
    (tmp_path / "tx.in").write_text(
        "     1.000     1.000     0.000         0\n     5.000     2.500     0.025         1\n"
    )
    found = fbpick.forward(tmp_path / "v.in", tmp_path / "tx.in", phases=tmp_path / "r.in")
    assert found["predicted_s"][0] == pytest.approx(2.5, 1e-3)
