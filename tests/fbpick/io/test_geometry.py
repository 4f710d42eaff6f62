from dataclasses import replace

import made_up
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from shots import write_shots

import fbpick
from fbpick import InputError, Survey
from fbpick.core.table import POSITIONS, TRACE
from fbpick.io.geometry.sps import read_sps
from fbpick.io.text import read_numbers

STATIONS = np.outer(2.0 * np.arange(12), [1, 0, 0])
TABLE = made_up.in_gradient(made_up.pairs([[-1, 0, 0], [23, 0, 0]], STATIONS))
SPS = {
    "a.s01": [
        f"S{1:10.2f}{n:10.2f}  1      {3:4.1f}{'':12}{x:9.1f}{50:10.1f}{20:6.1f}"
        for n, x in ((1, -1), (2, 23))
    ],
    "a.r01": [
        f"R{7:10.2f}{101 + n:10.2f}  1{'':22}{2 * n:9.1f}{60:10.1f}{21:6.1f}" for n in range(12)
    ],
    "a.x01": [
        f"X{1:6}{n:8}11{1:10.2f}{n:10.2f}1{1:5}{12:5}1{7:10.2f}{112:10.2f}{101:10.2f}1"
        for n in (1, 2)
    ],
}


@pytest.fixture
def bare(tmp_path):
    """Records with no positions."""
    blank = {"sources": 0 * STATIONS, "receivers": 0 * STATIONS}
    return write_shots([replace(g, **blank) for g in made_up.gathers(TABLE)], tmp_path / "line.sgy")


def write_sps(folder):
    for name, lines in SPS.items():
        (folder / name).write_text("\n".join(["H00 SPS format version number    SPS 2.1", *lines]))
    return folder / "a.x01"


def test_without_positions_pick_works_and_run_says_what_to_do(bare, tmp_path, cli):
    assert np.abs(fbpick.pick(bare)["time_s"] - TABLE["time_s"]).median() < 1e-3
    code, _, messages = cli("run", bare, "-o", tmp_path / "out")
    assert code == 2
    assert "line.sgy" in messages and "--geometry" in messages and "--spacing" in messages


def test_positions_out_of_all_scale_stop_a_run_but_keep_the_picks(bare, tmp_path):
    with pytest.raises(InputError, match="positions cannot be right"):
        fbpick.run(bare, tmp_path, spacing=2000, shots=[-1000, 23000])
    assert len(fbpick.read_picks(tmp_path / "picks.csv")) == len(TABLE)


def test_shots_numbered_one_station_off_are_moved_back(tmp_path):
    table = made_up.in_gradient(made_up.pairs(STATIONS[2:10] + [0.1, 0, 0], STATIONS))
    path = write_shots(made_up.gathers(table), tmp_path / "line.sgy")
    result = fbpick.run(path, shots=STATIONS[3:11, 0])
    assert "-2 m along x" in " ".join(result.summary["warnings"])
    assert result.picks["source_x"].unique().tolist() == STATIONS[2:10, 0].tolist()


def test_a_table_in_any_order(bare, tmp_path):
    TABLE[POSITIONS + TRACE].assign(first_sample_s=-0.01)[::-1].to_csv(tmp_path / "g.csv")
    survey = Survey(bare, tmp_path / "g.csv")
    np.testing.assert_array_equal(survey.headers[POSITIONS], TABLE[POSITIONS])
    assert survey[1].first_sample == -0.01
    TABLE[:-1].to_csv(tmp_path / "g.csv")
    with pytest.raises(InputError, match="no row for line.sgy, channel 24"):
        Survey(bare, tmp_path / "g.csv")


def test_a_spacing_and_shots_with_topography(bare, tmp_path):
    (tmp_path / "t.txt").write_text("distance\televation\n0\t100\n22\t111\n")
    gather = Survey(bare, spacing=2, shots=[-1, 23], stations=tmp_path / "t.txt")[1]
    np.testing.assert_allclose(gather.receivers[3], [6, 0, 103])
    np.testing.assert_allclose(gather.sources[0], [23, 0, 111])
    with pytest.raises(InputError, match="1 shot position.* for 2 shots"):
        Survey(bare, spacing=2, shots=[0])
    with pytest.raises(InputError, match="covers 0 to 22 m"):
        Survey(bare, spacing=5, shots=[0, 9], stations=tmp_path / "t.txt")


def test_the_crews_own_files_give_the_published_geometry(data):
    folder = data / "surveys/refrapy-02"
    true, level, mapped = (
        Survey(folder, stations=name and folder / name)
        for name in (None, "topography.txt", "stations-utm.txt")
    )
    np.testing.assert_allclose(level.headers[POSITIONS], true.headers[POSITIONS], atol=0.4)
    np.testing.assert_allclose(mapped[4].offsets, true[4].offsets, rtol=0.05, atol=0.3)
    assert mapped.headers["receiver_y"].min() > 7e6


def test_sps_with_a_reversed_spread_and_buried_shots(bare, tmp_path):
    gather = Survey(bare, write_sps(tmp_path))[1]
    np.testing.assert_allclose(gather.receivers, STATIONS[::-1] + [0, 60, 21])
    np.testing.assert_allclose(gather.sources[0], [23, 50, 17])


def test_a_published_sps_set(data):
    table = read_sps(data / "picks/sps_rev21")
    assert len(table) == 140 * 48
    true = [338931.7, 5540693.4, 78.7 - 16, 338916.1, 5540622.9, 78.3]
    np.testing.assert_allclose(table.loc[(7, 2), POSITIONS], true)


@given(st.sampled_from(list(SPS)), st.integers(0, 200), st.text(" 0123456789.-\nXe", max_size=5))
def test_damaged_sps_gives_a_result_or_our_error(tmp_path, name, place, junk):
    path = write_sps(tmp_path)
    text = (tmp_path / name).read_text()
    (tmp_path / name).write_text(text[:place] + junk + text[place + len(junk) :])
    try:
        assert np.isfinite(read_sps(path)).all(axis=None)
    except InputError as error:
        assert str(tmp_path) in str(error)


@pytest.mark.parametrize(
    "row", ["0.5 7.25", "0.5,7.25", "0.5, 7.25", "0,5;7,25", "0,5\t7,25", '"0.5","7.25"']
)
def test_station_lists_as_people_save_them(tmp_path, row):
    (tmp_path / "s.txt").write_text(f"Line 7\n\n{row}\n{row}\n")
    assert read_numbers(tmp_path / "s.txt").to_numpy().tolist() == [[0.5, 7.25]] * 2


def test_info_notices_a_misplaced_shot(bare):
    assert fbpick.info(bare, spacing=2, shots=[-1, 23])["warnings"] == []
    found = fbpick.info(bare, spacing=2, shots=[-1, -3])
    assert "The position of shot 2 (line.sgy) is wrong" in found["warnings"][0]
    assert (found["layout"], found["n_shots"]) == ("line", 2)
