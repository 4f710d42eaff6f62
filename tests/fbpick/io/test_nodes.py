import sys
import warnings

import made_up
import numpy as np
import pandas as pd
import pytest
from field_files import node_stream, rg16_bytes

import fbpick
from fbpick import InputError, Survey
from fbpick.core.table import POSITIONS, is_kept
from fbpick.io.records import seismology

with warnings.catch_warnings(action="ignore"):
    import obspy

X, SHOTS = 3.0 * np.arange(16), [-1.5, 10.5, 22.5, 34.5, 46.5]
TABLE = made_up.pairs(np.outer(SHOTS, [1, 0, 0]), np.outer(X, [1, 0, 0]))
TABLE = made_up.in_layers(TABLE, [500, 2000], [5])


def notes(folder, times):
    """The table of shot times and the list of nodes, as options."""
    pd.DataFrame({"Shot time (UTC)": times, "x": SHOTS}).to_csv(folder / "shots.csv", index=False)
    nodes = pd.DataFrame({"station": 101 + np.arange(16), "x": X, "elevation": 0})
    nodes.to_csv(folder / "nodes.csv", index=False)
    files = {"shot_times": folder / "shots.csv", "stations": folder / "nodes.csv"}
    return files | {"record_length": 0.15}


def write(stream, folder, kind="MSEED"):
    for number, trace in enumerate(stream):
        trace.write(str(folder / f"{number}.{kind.lower()}"), kind, reclen=512)
    return folder


@pytest.mark.parametrize("kind", ["MSEED", "SAC", "stream"])
def test_continuous_records_give_the_model(tmp_path, kind):
    stream, times = node_stream(TABLE)
    records = stream if kind == "stream" else write(stream, tmp_path, kind)
    result = fbpick.run(records, method="gli", **notes(tmp_path, times))
    np.testing.assert_allclose(result.picks[POSITIONS], TABLE[POSITIONS])
    assert np.abs(result.picks["time_s"] - TABLE["time_s"]).max() < 1.5e-3
    velocities = [layer["velocity"] for layer in result.summary["layers"]]
    np.testing.assert_allclose(velocities, [500, 2000], 0.06)
    assert result.summary["findings"] == []


def test_a_shot_between_two_samples_is_cut_at_its_own_time(tmp_path):
    stream, times = node_stream(TABLE, noise=0)
    gather = Survey(stream, **notes(tmp_path, times))[0]
    lag = ((gather.times - TABLE["time_s"][:16].to_numpy()[:, None]) / 0.012).clip(0)
    true = np.sin(2 * np.pi * lag) * 6 * lag * np.exp(-2.2 * lag)
    np.testing.assert_allclose(gather.traces / 1e5, true, atol=0.005)


def test_only_the_windows_are_decoded(tmp_path, monkeypatch):
    stream, times = node_stream(TABLE)
    decoded, read = [], seismology._read

    def counted(*arguments, **options):
        found = read(*arguments, **options)
        decoded.extend(len(trace.data) for trace in found)
        return found

    monkeypatch.setattr(seismology, "_read", counted)
    gathers = list(Survey(write(stream, tmp_path), **notes(tmp_path, times)))
    assert sum(gather.traces.size for gather in gathers) <= sum(decoded)
    assert sum(decoded) < 0.15 * sum(len(trace) for trace in stream)


def test_a_gap_and_a_node_that_stopped_are_findings(tmp_path):
    stream, times = node_stream(TABLE)
    second = obspy.UTCDateTime(str(times[1]))
    stream += stream[3].slice(second + 1)
    stream[3].trim(endtime=second + 0.02)
    stream[9].trim(endtime=second + 7)
    survey = Survey(write(stream, tmp_path), **notes(tmp_path, times))
    found = [(f.shots, f.channels, f.message[:18]) for f in survey.findings]
    assert found == [((2,), (4,), "Node 104 has a gap"), ((5,), (10,), "Node 110 has no re")]
    assert np.flatnonzero(~is_kept(fbpick.pick(survey))).tolist() == [19, 73]


@pytest.mark.parametrize("error", [0.008, -0.006, 1.0])
def test_a_wrong_clock_is_a_finding(tmp_path, error):
    stream, times = node_stream(TABLE, errors={7: error})
    findings = fbpick.run(stream, method="gli", **notes(tmp_path, times)).summary["findings"]
    assert [f["channels"] for f in findings if "node 107" in f["message"]] == [[7]]


def test_shot_times_in_the_wrong_zone_or_none_are_refused(tmp_path):
    stream, times = node_stream(TABLE, every=8)
    with pytest.raises(InputError, match="shots.csv.*recorded none of them.*local time"):
        Survey(stream, **notes(tmp_path, times + np.timedelta64(2, "h")))
    with pytest.raises(InputError, match="continuous miniSEED records.*--shot-times"):
        Survey(write(stream, tmp_path))
    assert fbpick.info(tmp_path)["n_segments"] == 16


def test_a_missing_extra_gets_its_command(tmp_path, monkeypatch):
    write(node_stream(TABLE)[0][:1], tmp_path)
    monkeypatch.setitem(sys.modules, "obspy", None)
    with pytest.raises(InputError, match=r"0.mseed.*pip install.*fbpick\[nodes\]"):
        Survey(tmp_path)


def test_rg16_is_cut_across_its_slices_but_not_across_a_gap(tmp_path):
    slices = np.arange(2500.0).reshape(5, 500)
    (tmp_path / "a").write_bytes(rg16_bytes(slices, starts=[0, 1, 2, 4, 5]))
    rows = "".join(f"2024-05-17 10:00:{second}\n" for second in ("04.5", "06.5", "08.5"))
    (tmp_path / "t.csv").write_text("time\n" + rows)
    survey = Survey(tmp_path / "a", shot_times=tmp_path / "t.csv")
    assert [gather.traces[0].tolist() for gather in survey] == [
        list(range(first - 25, first + 501)) for first in (250, 1750)
    ]
    assert survey.findings[0].shots == (2,)


def test_rg16_agrees_with_obspy(data, tmp_path):
    path = data / "more-formats/rg16/3ch.fcnt"
    stream = obspy.read(path, "RG16", contacts_north=True).merge()
    start = stream[0].stats.starttime + 29.5
    (tmp_path / "t.csv").write_text(f"time\n{start}\n")
    gather = Survey(path, shot_times=tmp_path / "t.csv")[0]
    for trace in stream.slice(start + gather.times[0], start + gather.times[-1]):
        name = {"Z": "vertical", "N": "north", "E": "east"}[trace.id[-1]]
        ours = gather.traces[list(gather.components).index(name)]
        # ObsPy turns the vertical, so that up is positive.
        np.testing.assert_array_equal(ours, -trace.data if name == "vertical" else trace.data)


def test_smartsolo_starts_when_its_name_says(data):
    (path,) = (data / "more-formats/smartsolo").iterdir()
    found = fbpick.info(path)
    assert (found["time_utc"][0], found["components"]) == ("2021-05-08 20:06:00", "east")


def test_a_hammer_shot_in_sac_is_the_one_in_seg2(data):
    sac = Survey(data / "more-formats/sac-hammer")[0]
    seg2 = Survey(data / "surveys/pelehue/records/1.dat")[0]
    assert sac.dt == pytest.approx(seg2.dt)
    for ours, theirs in zip(sac.traces, seg2.traces, strict=True):
        assert np.corrcoef(ours, theirs)[0, 1] > 0.9999
