"""Geometry from what a crew keeps: a list of stations, an observer's log and GPS points."""

import json
import shutil

import made_up
import numpy as np
import pandas as pd
import pytest
import rasterio
from field_files import seg2_line
from pyproj import Geod, Transformer

import fbpick
from fbpick import InputError, Survey
from fbpick.core.table import POSITIONS, RECEIVER, SOURCE

# Twelve channels roll along stations 101 to 124, which are 2 m apart on a bearing of 53°.
NUMBERS = np.arange(99, 127)
LOG = pd.DataFrame(
    {
        "File": 101 + np.arange(6),
        "Shot station": [100.5, 106.5, 112.5, 106.5, 118.5, 124.5],
        "First channel station": [101, 101, 107, 107, 113, 113],
    }
)


def place(stations):
    along = 2.0 * (np.asarray(stations) - 101)
    return np.column_stack([500_000 + 0.8 * along, 5_600_000 + 0.6 * along, 80 + 0.02 * along])


def true_positions(shots=LOG["Shot station"], firsts=LOG["First channel station"], step=1):
    stations = np.add.outer(np.asarray(firsts), step * np.arange(12)).ravel()
    return np.hstack([place(np.repeat(shots, 12)), place(stations)])


TRUE = true_positions()
TABLE = pd.DataFrame(TRUE, columns=POSITIONS).assign(shot=np.arange(72) // 12 + 1)
TABLE = made_up.in_layers(TABLE, [500, 2000], [2.5])
LIST = pd.DataFrame(place(NUMBERS), columns=["Easting", "Northing", "Elevation"])
LIST.insert(0, "Station", NUMBERS)
X = 2.0 * np.arange(12)
LEVEL = made_up.pairs([[-1, 0, 0], [23, 0, 0]], np.outer(X, [1, 0, 0]))
LEVEL = made_up.in_layers(LEVEL, [500, 2000], [2.5])


@pytest.fixture(scope="module")
def records(tmp_path_factory):
    return seg2_line(tmp_path_factory.mktemp("records"), TABLE, n_samples=400)


def save(table, path):
    if path.suffix == ".xlsx":
        table.to_excel(path, index=False, startrow=2)
    elif path.suffix == ".txt":
        path.write_text(table.rename(columns=" {}".format).to_string(index=False))
    else:
        table.to_csv(path, index=False)
    return path


def survey_with(records, folder, log=LOG, stations=LIST, suffix=".csv", **options):
    listed = None if stations is None else save(stations, folder / f"stations{suffix}")
    return Survey(records, save(log, folder / f"log{suffix}"), stations=listed, **options)


@pytest.mark.parametrize("suffix", [".csv", ".txt", ".xlsx"])
def test_a_rolling_spread(records, tmp_path, suffix, caplog):
    stations = LIST.astype(str).iloc[::-1] if suffix == ".txt" else LIST
    survey = survey_with(records, tmp_path, LOG[::-1], stations, suffix)
    np.testing.assert_allclose(survey.headers[POSITIONS], TRUE, atol=1e-6, rtol=0)
    assert not caplog.text


@pytest.mark.parametrize(
    ("log", "stations"),
    [
        ("FFID,SP,First Stn", "Peg,X (m),Y (m),Z (m)"),
        ("record,source_station,first_geophone", "Point,E,N,RL"),
        ("file no.,shot,first_station", "name,utm_x,utm_y,height"),
        ("File name,Shot point,Channel 1", "STATION,EAST,NORTH,ELEV"),
    ],
)
def test_the_usual_column_names(records, tmp_path, log, stations):
    named = LOG.set_axis(log.split(","), axis=1), LIST.set_axis(stations.split(","), axis=1)
    headers = survey_with(records, tmp_path, *named).headers
    np.testing.assert_allclose(headers[POSITIONS], TRUE, atol=1e-6, rtol=0)


def test_a_reversed_spread_a_skid_and_a_buried_shot(records, tmp_path):
    first = LOG["First channel station"]
    log = LOG.assign(**{"First channel station": first + 11, "Last station": first})
    log = log.assign(inline_offset=1.0, lateral_offset=5.0, shot_depth=0.5)
    true = true_positions(LOG["Shot station"] + 0.5, first + 11, -1) + [3, -4, -0.5, 0, 0, 0]
    headers = survey_with(records, tmp_path, log).headers
    np.testing.assert_allclose(headers[POSITIONS], true, atol=1e-5, rtol=0)


def test_a_spread_with_a_gap_and_a_void_shot(records, tmp_path, caplog):
    rows = "101.dat,100.5,101,1,6\n101.dat,100.5,110,7,12\n102.dat,void,,,\n"
    (tmp_path / "log.csv").write_text(f"file,sp,first_station,first_channel,last_channel\n{rows}")
    survey = Survey(records, tmp_path / "log.csv", stations=save(LIST, tmp_path / "s.csv"))
    np.testing.assert_allclose(survey[0].receivers, place(np.r_[101:107, 110:116]), rtol=1e-12)
    assert len(survey) == 1 and "102.dat" in caplog.text


def test_stations_between_those_surveyed_and_a_log_with_only_a_spacing(records, tmp_path):
    log = LOG.assign(last_station=LOG["First channel station"] + 11)
    sparse = survey_with(records, tmp_path, log, LIST[::3])
    np.testing.assert_allclose(sparse.headers[POSITIONS], TRUE, atol=1e-6, rtol=0)
    level = survey_with(records, tmp_path, stations=None, spacing=2).headers
    np.testing.assert_allclose(level["source_x"][::12], 2 * (LOG["Shot station"] - 101))
    assert level["receiver_x"].max() == 46


def test_two_lines_with_the_same_station_numbers(records, tmp_path):
    lines = [LIST.assign(Line=1), LIST.assign(Line=2, Northing=LIST["Northing"] + 30)]
    log = LOG.assign(source_line=1, receiver_line=[1, 1, 1, 2, 2, 2])
    headers = survey_with(records, tmp_path, log, pd.concat(lines)).headers
    moved = np.outer(np.arange(72) >= 36, [0, 0, 0, 0, 30, 0])
    np.testing.assert_allclose(headers[POSITIONS], TRUE + moved, atol=1e-6, rtol=0)


@pytest.mark.parametrize(
    ("log", "stations", "words"),
    [
        (pd.concat([LOG, LOG[:1]]), LIST, "log.csv, line 8: the file 101 already has a row"),
        (LOG.assign(File=LOG["File"] + 50), LIST, "log.csv: it names none of the records"),
        (LOG, LIST[:15], "stations.csv: it does not reach station 124"),
        (LOG, LIST.replace({"Station": {110: 109}}), "stations.csv, line 13: .*listed twice"),
        (LOG, None, "log.csv: its station numbers need --stations or --spacing"),
    ],
)
def test_notes_that_do_not_fit_are_refused(records, tmp_path, log, stations, words):
    with pytest.raises(InputError, match=words):
        survey_with(records, tmp_path, log, stations)


def test_feet_by_a_columns_name(records, tmp_path):
    feet = (LIST.set_index("Station") / 0.3048).add_suffix(" (ft)").reset_index()
    headers = survey_with(records, tmp_path, stations=feet).headers
    np.testing.assert_allclose(headers[POSITIONS], TRUE, atol=1e-5, rtol=0)


def in_degrees():
    to_degrees = Transformer.from_crs(32631, 4326, always_xy=True)
    longitude, latitude = to_degrees.transform(LIST["Easting"], LIST["Northing"])
    return LIST[["Station", "Elevation"]].assign(Lat=latitude, Lon=longitude)


@pytest.mark.parametrize(("crs", "west"), [(None, 0), ("EPSG:31370", 0), ("EPSG:2263", 77)])
def test_longitude_and_latitude_keep_their_distances(records, tmp_path, caplog, crs, west):
    points = in_degrees()
    points = points.assign(Lon=points["Lon"] - west, Lat=points["Lat"] - 10 * bool(west))
    survey = survey_with(records, tmp_path, stations=points, crs=crs)
    ends = points.set_index("Station").loc[[101, 124], ["Lon", "Lat"]].to_numpy().ravel()
    first, last = survey.headers[RECEIVER[:2]].to_numpy()[[0, -1]]
    assert np.linalg.norm(last - first) == pytest.approx(Geod(ellps="WGS84").inv(*ends)[2], 1e-3)
    assert survey.crs and "projected to" in caplog.text


def test_a_grid_of_another_part_of_the_world_is_refused(records, tmp_path):
    with pytest.raises(InputError, match="stations.csv.*velocities would be wrong"):
        survey_with(records, tmp_path, stations=in_degrees(), crs="EPSG:3857")


def test_from_a_list_and_a_log_to_a_model_whose_exports_name_the_grid(records, tmp_path, cli):
    notes = ["--geometry", save(LOG, tmp_path / "log.xlsx")]
    notes += ["--stations", save(in_degrees(), tmp_path / "gps.csv")]
    assert cli("run", records, *notes, "--method", "gli", "-o", tmp_path)[0] == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    velocities = [layer["velocity"] for layer in summary["layers"]]
    np.testing.assert_allclose(velocities, [500, 2000], 0.06)
    assert (summary["crs"], summary["findings"]) == ("EPSG:32631", [])

    again = fbpick.invert(tmp_path / "picks.csv", method="gli")
    assert again.model.frame.crs == fbpick.read_model(tmp_path).frame.crs == "EPSG:32631"
    for suffix in (".dxf", ".geojson", ".sgy"):
        fbpick.convert(tmp_path / "model.nc", tmp_path / f"a{suffix}")
    assert rasterio.CRS.from_wkt((tmp_path / "a.prj").read_text()).to_epsg() == 32631
    assert "EPSG:32631" in (tmp_path / "a.sgy").read_bytes()[:3200].decode("cp500")
    line = json.loads((tmp_path / "a.geojson").read_text())["features"][0]["geometry"]
    corner = np.reshape(line["coordinates"], (-1, 3))[0, :2]
    np.testing.assert_allclose(corner, in_degrees()[["Lon", "Lat"]].mean(), atol=1e-3)


def test_the_geometry_is_written_to_be_edited_and_drawn(records, tmp_path, cli):
    notes = ["--geometry", save(LOG, tmp_path / "log.csv"), "--channels", "2-12"]
    notes += ["--stations", save(in_degrees(), tmp_path / "gps.csv")]
    assert cli("geometry", records, *notes, "-o", tmp_path / "g.csv")[0] == 0
    survey = Survey(records, tmp_path / "g.csv")
    np.testing.assert_allclose(survey[5].receivers, TRUE[-11:, 3:], atol=1e-3, rtol=0)
    assert survey.crs == "EPSG:32631"
    pd.read_csv(tmp_path / "g.csv").assign(source_z=1.0).to_csv(tmp_path / "g.csv", index=False)
    code, _, messages = cli("geometry", records, "-o", tmp_path / "g.csv")
    assert code == 2 and "may hold edits" in messages
    assert cli("info", records, *notes, "--plot", tmp_path / "layout.png")[0] == 0
    assert (tmp_path / "layout.png").read_bytes().startswith(b"\x89PNG")


def test_station_numbers_in_the_headers(tmp_path):
    def strings(shot, row):
        source, first = LOG.iloc[shot, 1:]
        return [f"SOURCE_STATION_NUMBER {source}", f"RECEIVER_STATION_NUMBER {first + row}"]

    folder = seg2_line(tmp_path, TABLE, strings, n_samples=40)
    headers = Survey(folder, stations=save(LIST, tmp_path / "s.csv")).headers
    np.testing.assert_allclose(headers[POSITIONS], TRUE, atol=1e-6, rtol=0)


@pytest.mark.parametrize(
    "stations",
    [LIST[2:], LIST[2:14].drop(columns="Station"), LIST[2:].assign(Station=range(1, 27))],
)
def test_a_list_without_distances_places_the_spread_that_the_headers_give(tmp_path, stations):
    folder = seg2_line(tmp_path, LEVEL, unit="METERS", n_samples=40)
    gather = Survey(folder, stations=save(stations, tmp_path / "s.csv"))[0]
    np.testing.assert_allclose(gather.receivers, place(101 + np.arange(12)), atol=1e-6, rtol=0)
    np.testing.assert_allclose(gather.sources[0, :2], place([100.5])[0, :2], atol=1e-6, rtol=0)


@pytest.mark.parametrize(
    "text", ["distance_ft elevation_ft\n0 800\n22 811", "distance_m z_m\n0 243.84\n6.7056 247.1928"]
)
def test_topography_in_either_unit_under_records_in_feet(tmp_path, text):
    folder = seg2_line(tmp_path / "records", LEVEL, unit="FEET", n_samples=40)
    (tmp_path / "t.txt").write_text(text)
    receivers = Survey(folder, stations=tmp_path / "t.txt")[0].receivers
    np.testing.assert_allclose(receivers[:, ::2], 0.3048 * np.column_stack([X, 800 + X / 2]))


def test_a_length_on_the_command_line_may_be_in_feet(tmp_path, cli):
    folder = seg2_line(tmp_path / "records", LEVEL, n_samples=40)
    spread = ["--spacing", "10ft", "--shots", "-5ft,115ft"]
    assert cli("geometry", folder, *spread, "-o", tmp_path / "g.csv")[0] == 0
    last = pd.read_csv(tmp_path / "g.csv").iloc[-1]
    assert (last["source_x"], last["receiver_x"]) == pytest.approx((35.052, 33.528))


@pytest.mark.parametrize(
    ("name", "taped", "last", "doubts"),
    [
        ("distance", True, 19.0526, 0),
        ("tape_distance", None, 19.0526, 0),
        ("distance", False, 22, 0),
        ("distance", None, 22, 1),
    ],
)
def test_distances_taped_on_a_slope_of_30_degrees(tmp_path, name, taped, last, doubts):
    folder = seg2_line(tmp_path / "records", LEVEL, unit="METERS", n_samples=40)
    (tmp_path / "t.txt").write_text(f"{name} elevation\n-2 99\n24 112")
    survey = Survey(folder, stations=tmp_path / "t.txt", taped=taped)
    np.testing.assert_allclose(survey[0].receivers[-1], [last, 0, 111], atol=1e-4)
    assert sum("--taped" in finding.action for finding in survey.findings) == doubts


def test_shots_beyond_the_topography_are_reported(tmp_path, caplog):
    folder = seg2_line(tmp_path / "records", LEVEL, n_samples=40)
    (tmp_path / "t.txt").write_text("0 100\n22 102")
    Survey(folder, stations=tmp_path / "t.txt", spacing=2, shots=[-1, 23])
    assert not caplog.text
    Survey(folder, stations=tmp_path / "t.txt", spacing=2, shots=[-30, 23])
    assert "30 m beyond its ends" in caplog.text


def test_topography_under_picks_that_have_none(tmp_path, cli):
    LEVEL.to_csv(tmp_path / "a.csv")
    fbpick.convert(tmp_path / "a.csv", tmp_path / "a.vs")
    (tmp_path / "t.txt").write_text("-1 100\n23 102.4")
    ground = ["--stations", tmp_path / "t.txt"]
    assert cli("convert", tmp_path / "a.vs", tmp_path / "b.csv", *ground)[0] == 0
    np.testing.assert_allclose(pd.read_csv(tmp_path / "b.csv")["receiver_z"][:12], 100.1 + X / 10)
    result = fbpick.invert(tmp_path / "a.vs", stations=tmp_path / "t.txt", method="gli")
    assert result.residuals["source_z"].unique().tolist() == [100, 102.4]


def write_sps(folder, header, original=False):
    """One shot into twelve stations, 10 units apart."""
    if original:
        point = "{}{:<16}{:>8}1" + " " * 20 + "{:9.1f}{:10.1f}{:6.1f}"
        relation = f"X{1:6}{101:4}11{'A-1':<16}{1:8}1{1:4}{12:4}1{'A-2':<16}{1:8}{12:8}1"
    else:
        point = "{}{:>10}{:>10}  1" + " " * 22 + "{:9.1f}{:10.1f}{:6.1f}"
        relation = f"X{1:6}{101:8}11{1:10}{1:10}1{1:5}{12:5}1{2:10}{1:10}{12:10}1"
    lines = ("A-1", "A-2") if original else (1, 2)
    rows = {
        "s": [point.format("S", lines[0], 1, 1000, 7e6, 100)],
        "r": [point.format("R", lines[1], n, 1000 + 10 * n, 7e6, 100) for n in range(1, 13)],
        "x": [relation],
    }
    version = f"H00 SPS format version num.     {'SPS001' if original else 'SPS 2.1'}"
    for kind, own in rows.items():
        (folder / f"a.{kind}").write_text("\n".join([version, *header, *own]))
    return folder / "a.x"


@pytest.mark.parametrize("original", [False, True])
@pytest.mark.parametrize(
    ("header", "metres"),
    [
        ([], 1),
        (["H20 Description of grid units   AMERICAN FEET"], 1200 / 3937),
        (["H20 Description of grid units   FEET"], 0.3048),
        (["H201Factor to meters            0.30480061"], 0.30480061),
    ],
)
def test_sps_revisions_and_grid_units(records, tmp_path, original, header, metres):
    gather = Survey(records / "101.dat", write_sps(tmp_path, header, original))[0]
    np.testing.assert_allclose(gather.offsets, 10 * metres * np.arange(1, 13))
    np.testing.assert_allclose(gather.sources[0], metres * np.array([1000, 7e6, 100]), 1e-9)


def test_sps_goes_by_the_channel_numbers_of_seg2(tmp_path):
    channels = [1, 2, 3, *range(6, 13)]
    folder = tmp_path / "records"
    seg2_line(folder, LEVEL[:10], lambda _, row: [f"CHANNEL_NUMBER {channels[row]}"], n_samples=40)
    gather = Survey(folder, write_sps(tmp_path, []))[0]
    np.testing.assert_allclose(gather.offsets, 10 * np.array(channels))


def test_notes_beside_the_records_are_not_taken_for_records(records, tmp_path, caplog):
    folder = shutil.copytree(records, tmp_path / "line")
    survey = Survey(folder, save(LOG, folder / "log.txt"), stations=save(LIST, folder / "s.xlsx"))
    np.testing.assert_allclose(survey.headers[SOURCE], TRUE[:, :3], rtol=1e-12)
    assert not caplog.text


def test_a_mistyped_first_station_is_named_and_not_taken_for_a_title(tmp_path):
    (tmp_path / "levels.csv").write_text("distance,elevation\n0,1OO.2\n10,101\n20,102\n")
    with pytest.raises(fbpick.InputError, match="line 2: z is '1OO.2'"):
        fbpick.Survey(
            np.ones((3, 99)), dt=0.001, spacing=5, shots=[0], stations=tmp_path / "levels.csv"
        )


def test_feet_apply_to_the_first_receiver_that_goes_with_a_log(tmp_path):
    folder = seg2_line(tmp_path / "records", LEVEL, n_samples=40)
    (tmp_path / "log.csv").write_text("file,shot_x\n101,95\n102,215\n")
    spread = {"spacing": 10, "first_receiver": 100, "units": "ft"}
    shot = Survey(folder, geometry=tmp_path / "log.csv", **spread)[0]
    assert (shot.sources[0, 0], *shot.receivers[:2, 0]) == pytest.approx((28.956, 30.48, 33.528))


def test_the_complaint_about_a_list_does_not_depend_on_its_folders_name(records, tmp_path):
    (tmp_path / "line-7").mkdir()
    (tmp_path / "line-7/pegs.csv").write_text("name,colour\nG1,red\nG2,blue\n")
    with pytest.raises(InputError, match="pegs.csv.*lacks the column"):
        Survey(records, stations=tmp_path / "line-7/pegs.csv")
