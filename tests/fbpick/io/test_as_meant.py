"""Tables, streams and map grids are read as their owners mean them."""

import numpy as np
import pandas as pd
import pytest
import segyio
from pyproj import CRS, Transformer

import fbpick
from fbpick.config.read import PickFile
from fbpick.io.geometry.observer_log import read_log
from fbpick.io.geometry.placement import Placement
from fbpick.io.geometry.sps import _is_original
from fbpick.io.geometry.station_list import read_stations
from fbpick.io.grids import named_grid, to_degrees, write_prj
from fbpick.io.models.boreholes import read_boreholes
from fbpick.io.picks import load_picks
from fbpick.io.placed_picks import load_placed_picks
from fbpick.io.record_names import number_in_name, records_named
from fbpick.io.records.segy_writing import new_shots


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "table.csv").write_text(text, encoding="utf-8")
        return tmp_path / "table.csv"

    return save


@pytest.mark.parametrize(
    "head",
    [
        'station,"distance, m","elevation, ft"\n',
        '"Station","Distance (m)","Elevation, ft"\n',
        "Station,Distance,Elevation\n,m,ft\n",
        "Station,Distance,Elevation\n-,(m),[feet]\n",
    ],
)
def test_a_unit_may_follow_a_comma_or_stand_in_a_row_of_its_own(saved, head):
    table = read_stations(saved(head + "1,0,1000\n2,5,1010\n"), Placement()).table
    assert table["z"].tolist() == [304.8, 307.848]
    assert table["distance"].tolist() == [0, 5]


def test_a_surveyors_points_have_the_northing_first(saved, caplog):
    text = "1,5600000.0,400000.0,91.5,GEO\n2,5600003.0,400004.0,92.5,GEO\n"
    table = read_stations(saved(text), Placement()).table
    assert table[["x", "y", "z"]].to_numpy()[1].tolist() == [400004, 5600003, 92.5]
    assert "northing, easting" in caplog.text


@pytest.mark.parametrize(
    "text",
    [
        "x,z,Depth to rock (m)\n20,101,7\n",
        '"Borehole, no.",Easting,Depth (m bgl)\nBH1,20,7\n',
        "Distance (m);Bedrock depth;Hole depth\n20;7;30\n",
    ],
)
def test_boreholes_under_their_usual_headings(saved, text):
    assert read_boreholes(saved(text))[["x", "depth"]].to_numpy().tolist() == [[20, 7]]


def test_a_collar_is_not_taken_for_rock_beside_an_unknown_depth(saved):
    with pytest.raises(fbpick.InputError, match="column total_depth"):
        read_boreholes(saved("x,z,Total depth\n20,101,7\n"))


@pytest.mark.parametrize("time", ["Time (s)\n1.dat,3,0.02", "First break [msec]\n1.dat,3,20"])
def test_labels_under_their_usual_headings(saved, time):
    table = load_picks(saved(f"File name,Trace,{time}\n"))[0]
    assert table[["file", "channel", "time_s"]].to_numpy().tolist() == [["1.dat", 3, 0.02]]


def test_a_time_with_no_unit_is_not_guessed(saved):
    with pytest.raises(fbpick.InputError, match="time_s"):
        load_picks(saved("File,Trace,Time\n1.dat,3,20\n"))


def test_a_status_voids_a_shot_or_keeps_it_or_is_refused(saved):
    states = ["VOID - misfire", "voided", "bad trigger", "OK, windy", "", "Good", "bad channel 5"]
    rows = [f'{k},{k},"{state}"\n' for k, state in enumerate(states)]
    head = "file,shot_station,status\n"
    assert read_log(saved(head + "".join(rows[:-1])), "m")["file"].tolist() == ["3", "4", "5"]
    with pytest.raises(fbpick.InputError, match="line 8: the status"):
        read_log(saved(head + "".join(rows)), "m")


def test_a_record_is_known_by_its_name_in_any_case_or_by_its_number():
    records = ["1003.sgy", "shot1005.sg2.gz", "a7.dat", "b7.dat"]
    given = pd.Series(["1003.SGY", "1005", r"C:\day 1\A7.DAT", "b7", "9.sgy"])
    assert records_named("table", given, records).tolist() == [*records, "9.sgy"]
    with pytest.raises(fbpick.InputError, match=r"a7\.dat or b7\.dat"):
        records_named("table", pd.Series(["7"]), records)
    assert [number_in_name(name) for name in ("1.sg2.gz", "L2_03.SG2", "line.007")] == [1, 3, 7]


def test_a_date_is_no_revision_of_sps():
    assert _is_original("a.r01", {"000": "SPS001, 12.15.21;"})
    assert not _is_original("a.r01", {"000": "SPS V2.1, 12.15.21;"})


@pytest.fixture
def segy(tmp_path):
    positions = np.zeros((6, 6))
    positions[:, 3] = np.arange(1, 7)
    times = np.arange(-30, 170) / 1e3
    with new_shots(tmp_path / "a.sgy", "", np.ones(6, int), positions, times) as put:
        put(np.arange(6), np.random.default_rng(0).normal(size=(6, 200)))
    return tmp_path / "a.sgy"


def test_written_traces_have_sequence_numbers_and_are_marked_as_seismic(segy):
    with segyio.open(segy, ignore_geometry=True) as file:
        assert [(h[1], h[5], h[29]) for h in file.header] == [(k, k, 1) for k in range(1, 7)]


@pytest.mark.parametrize("cut", [0.01, -0.02])
def test_a_trimmed_or_padded_stream_keeps_the_time_of_its_shot(segy, cut):
    stream = pytest.importorskip("obspy").read(segy)
    stream.trim(stream[0].stats.starttime + cut, pad=True, fill_value=0)
    assert fbpick.Survey(stream).headers["first_sample_s"].to_numpy() == pytest.approx(cut - 0.03)


def stream_of(codes):
    obspy = pytest.importorskip("obspy")
    samples = np.random.default_rng(0).normal(size=(len(codes), 200))
    stream = obspy.Stream([obspy.Trace(row, {"delta": 0.001}) for row in samples])
    for trace, code in zip(stream, codes, strict=False):
        trace.id = code
    return stream


def test_a_channel_is_known_by_all_four_codes():
    codes = ["L1.5.01.DPZ", "L1.5.10.DPZ", "L2.5.01.DPZ", "L1.5.01.DNZ"]
    assert len(fbpick.Survey(stream_of(codes)).headers) == 4


def test_obspys_second_component_of_a_fairfield_node_is_the_vertical():
    stream = stream_of([f"1.{node}.1.DP{k}" for node in (1, 2) for k in (2, 3, 4)])
    survey = fbpick.Survey(stream)
    used = np.flatnonzero(survey.headers["component"] == "vertical")
    samples = next(iter(survey.records.values())).read(used)
    assert np.allclose(samples, [stream[0].data, stream[3].data], atol=1e-6)


def test_two_seg2_shots_with_no_positions_stay_two():
    stream = stream_of(["..."] * 8)
    for k, trace in enumerate(stream):
        trace.stats.seg2 = {"CHANNEL_NUMBER": k % 4 + 1, "SAMPLE_INTERVAL": 0.001}
    assert fbpick.Survey(stream).headers.groupby("shot").size().tolist() == [4, 4]


@pytest.mark.parametrize(
    "crs",
    [
        "+proj=utm +zone=31 +ellps=intl +towgs84=-87,-98,-121",
        "+proj=utm +zone=31 +ellps=intl +towgs84=-87,-98,-121 +units=us-ft",
        "+proj=utm +zone=31 +ellps=clrk80",
        "EPSG:2263",
    ],
)
def test_a_grid_keeps_its_datum(crs):
    grid, unit = named_grid(crs)
    stated = Transformer.from_crs(crs, "EPSG:4326", always_xy=True).transform(9e5, 2e5)
    assert to_degrees(unit * np.array([[9e5, 2e5]]), grid)[0] == pytest.approx(stated, abs=1e-7)


@pytest.mark.parametrize(("grid", "units"), [("EPSG:5516", "m"), ("EPSG:32631", "ft")])
def test_a_prj_file_is_in_the_unit_of_its_drawing(tmp_path, grid, units):
    write_prj(grid, tmp_path / "a.dxf", units)
    written, metres = CRS((tmp_path / "a.prj").read_text()), {"m": 1, "ft": 0.3048}[units]
    point = Transformer.from_crs(4326, grid, always_xy=True).transform(9, 50)
    moved = Transformer.from_crs(4326, written, always_xy=True).transform(9, 50)
    assert metres * np.array(moved) == pytest.approx(point, abs=1e-3)


@pytest.mark.parametrize("units", [None, "ft"])
def test_picks_on_a_grid_in_feet_are_in_that_foot(saved, units):
    rows = "".join(f"984000,200000,0,{984000 + 10 * k},200000,0,{k / 100}\n" for k in (1, 2, 3))
    path = saved("source_x,source_y,source_z,receiver_x,receiver_y,receiver_z,time_s\n" + rows)
    table = load_placed_picks(path, PickFile(crs="EPSG:2263", units=units))[0]
    assert table["source_x"].to_numpy() == pytest.approx(984000 * 1200 / 3937, abs=1e-3)
