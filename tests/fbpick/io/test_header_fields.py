"""The fields of SEG-Y, SU and SEG-2 that change a time, a position, a sign or a trace's meaning."""

import unicodedata
import warnings

import made_up
import numpy as np
import pytest
from field_files import as_revision_2, seg2_line, segyio_file
from hypothesis import given, settings
from hypothesis import strategies as st

import fbpick
from fbpick import InputError, Survey
from fbpick.core.table import POSITIONS, is_kept

with warnings.catch_warnings(action="ignore"):
    import obspy

X = 2.0 * np.arange(24)
TABLE = made_up.in_layers(made_up.pairs([[-2, 0, 0]], np.outer(X, [1, 0, 0])), [500, 2000], [5])
TIMES = TABLE["time_s"].to_numpy()
TRACES = made_up.gathers(TABLE, n_samples=400)[0].traces
SCALARS = st.sampled_from([-10000, -100, -10, -1, 0, 1, 10, 1000])


def shot(folder, traces=TRACES, binary=None, **fields):
    headers = {"FieldRecord": 1, "SourceX": 998, "GroupX": 1000 + X} | fields
    return segyio_file(folder / "a.sgy", traces, headers, **(binary or {}))


def scaled(values, scalar):
    return values * scalar if scalar > 0 else values / (-scalar or 1)


@settings(max_examples=40)
@given(
    seed=st.integers(0, 999),
    code=st.sampled_from([1, 2, 3, 5, 6, 8, 9, 10, 11, 12, 16]),
    endian=st.sampled_from(["big", "little"]),
    extended=st.integers(0, 2),
    scalars=st.tuples(SCALARS, SCALARS, st.sampled_from([-100, -10, 0, 1])),
    feet=st.booleans(),
)
def test_any_file_that_segyio_writes(tmp_path, seed, code, endian, extended, scalars, feet):
    rng = np.random.default_rng(seed)
    traces = rng.integers(0, 127, rng.integers(2, 40, 2))
    source, receivers = rng.integers(-(10**8), 10**8, 3), rng.integers(0, 10**8, (3, len(traces)))
    depth, delay, interval = rng.integers([0, -300, 20], [500, 300, 30000])
    names = "SourceX SourceY SourceSurfaceElevation GroupX GroupY ReceiverGroupElevation "
    names += "SourceGroupScalar ElevationScalar ScalarTraceHeader "
    names += "SourceDepth DelayRecordingTime TRACE_SAMPLE_INTERVAL"
    values = [*source, *receivers, *scalars, depth, delay, interval]
    headers = dict(zip(names.split(), values, strict=True))
    path = segyio_file(tmp_path / "a", traces, headers, code, endian, extended, mfeet=1 + feet)

    (gather,) = Survey(path)
    metres = np.array([scaled(0.3048 if feet else 1, scalars[k]) for k in (0, 0, 1)])
    np.testing.assert_array_equal(gather.traces, traces)
    np.testing.assert_allclose(gather.receivers, receivers.T * metres, atol=1e-6)
    np.testing.assert_allclose(gather.sources[0], (source - [0, 0, depth]) * metres, atol=1e-6)
    assert gather.dt == pytest.approx(1e-6 * interval)
    assert gather.first_sample == pytest.approx(scaled(1e-3 * delay, scalars[2]))


@settings(max_examples=20)
@given(st.integers(0, 999), st.sampled_from(["SU", "SEGY"]), st.sampled_from("<>"))
def test_any_file_that_obspy_writes_and_the_stream_that_it_reads(tmp_path, seed, kind, order):
    from obspy.io.segy.segy import SEGYTraceHeader

    rng, stream = np.random.default_rng(seed), obspy.Stream()
    traces = rng.standard_normal(rng.integers([2, 20], [9, 300])).astype("f4")
    x, dt = rng.permutation(9999)[: len(traces)], rng.choice([0.000125, 0.0005, 0.004])
    for samples, place in zip(traces, x, strict=True):
        header = SEGYTraceHeader()
        header.group_coordinate_x, header.delay_recording_time = int(place), -20
        header.scalar_to_be_applied_to_all_coordinates = -10
        stream += obspy.Trace(samples, {"delta": dt, kind.lower(): {"trace_header": header}})
    with warnings.catch_warnings(action="ignore"):
        stream.write(tmp_path / "a", kind, byteorder=order, data_encoding=5)
        again = obspy.read(tmp_path / "a", kind, byteorder=order)
    for (gather,) in (Survey(tmp_path / "a"), Survey(again)):
        np.testing.assert_array_equal(gather.traces, traces)
        np.testing.assert_allclose(gather.receivers[:, 0], x / 10)
        assert (gather.dt, gather.first_sample) == pytest.approx((dt, -0.02))


@pytest.mark.parametrize("more", [{"trailers": 1}, {"trailers": 3, "gap": 700}, {"gap": 3200}])
@pytest.mark.parametrize("extended", [False, True])
def test_revision_2_has_trailers_a_first_offset_and_exact_positions(tmp_path, more, extended):
    path, x = shot(tmp_path), 1000.123456 + X
    path.write_bytes(as_revision_2(path.read_bytes(), {113: x} if extended else None, **more))
    (gather,) = Survey(path, strict=True)
    np.testing.assert_array_equal(gather.traces, TRACES)
    np.testing.assert_allclose(gather.receivers[:, 0], x if extended else 1000 + X, rtol=1e-12)
    fbpick.sort(path, tmp_path / "b.sgy")
    (copied,) = Survey(tmp_path / "b.sgy", strict=True)
    np.testing.assert_array_equal(copied.traces, TRACES)
    np.testing.assert_array_equal(copied.receivers, gather.receivers)


def test_the_survey_type_of_revision_2_1_is_no_count_of_extensions(tmp_path):
    raw = bytearray(as_revision_2(shot(tmp_path).read_bytes()))
    raw[3501], raw[3509] = 1, 1
    (tmp_path / "a.sgy").write_bytes(raw)
    np.testing.assert_array_equal(Survey(tmp_path / "a.sgy")[0].traces, TRACES)


@pytest.mark.parametrize(("revision", "delay"), [(0, -0.01), (1, -0.1)])
def test_revision_0_has_no_time_scalar(tmp_path, revision, delay):
    path = shot(tmp_path, binary={"rev": revision}, DelayRecordingTime=-10, ScalarTraceHeader=10)
    assert Survey(path)[0].first_sample == pytest.approx(delay)


def test_dead_traces_are_rejected_and_their_blank_positions_make_no_shot(tmp_path):
    dead = np.isin(np.arange(24), [5, 6])
    places = {"SourceX": 998 * ~dead, "GroupX": (1000 + X) * ~dead}
    picks = fbpick.pick(shot(tmp_path, TraceIdentificationCode=1 + dead, **places))
    assert (picks["reason"] == "dead trace").tolist() == dead.tolist()
    assert picks["shot"].nunique() == 1 and is_kept(picks)[~dead].all()


def test_one_trace_with_a_longer_delay_does_not_spoil_the_others(tmp_path):
    traces = made_up.gathers(TABLE, n_samples=400, first_sample=-0.01)[0].traces
    traces[3] = made_up.gathers(TABLE, n_samples=400, first_sample=-0.04)[0].traces[3]
    picks = fbpick.pick(shot(tmp_path, traces, DelayRecordingTime=np.where(X == 6, -40, -10)))
    assert is_kept(picks).all() and np.abs(picks["time_s"] - TIMES).max() < 1.5e-3


def test_an_applied_static_is_undone_and_a_break_that_it_cut_off_is_rejected(tmp_path, caplog):
    traces = made_up.gathers(TABLE, n_samples=400, first_sample=0.02)[0].traces
    picks = fbpick.pick(shot(tmp_path, traces, TotalStaticApplied=-20))
    assert "statics of up to 20.0 ms" in caplog.text
    assert np.abs(picks["time_s"] - TIMES)[is_kept(picks)].max() < 2e-3
    assert is_kept(picks)[TIMES > 0.026].all()


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"LagTimeA": 7}, "lag times"),
        ({"MuteTimeEND": 30}, "muted"),
        ({"Correlated": 1, "SweepLength": 8000}, "not correlated"),
        ({"DataUse": 2}, "test data"),
        ({"SourceGroupScalar": 3}, "byte 71 is 3"),
        ({"GainType": 1, "InstrumentGainConstant": [0, 24]}, "gains within a shot"),
        ({"binary": {"tsort": 4}}, "a stack"),
    ],
)
def test_a_field_that_is_not_applied_is_named(tmp_path, caplog, fields, words):
    Survey(shot(tmp_path))
    assert not caplog.text
    Survey(shot(tmp_path, **fields))
    assert words in caplog.text


@pytest.mark.parametrize(("unit", "scalar", "per_degree"), [(2, -1000, 3.6e6), (3, -10000, 1e4)])
def test_angles_in_the_headers_are_projected(tmp_path, unit, scalar, per_degree):
    angles = {"SourceX": 3, "GroupX": 3, "SourceY": 50, "GroupY": 50 + 1e-4 * np.arange(1, 25)}
    fields = {name: per_degree * np.array(values) for name, values in angles.items()}
    survey = Survey(shot(tmp_path, CoordinateUnits=unit, SourceGroupScalar=scalar, **fields))
    # A degree of latitude is 111.229 km there, and UTM shrinks its central meridian by 0.04%.
    np.testing.assert_allclose(survey[0].offsets, 11.1229 * 0.9996 * np.arange(1, 25), 1e-4)
    assert survey.crs == "EPSG:32631"


def three_components(folder):
    """Vertical, crossline and inline traces at each station. Only the first hold P waves."""
    shear = made_up.gathers(TABLE.assign(time_s=2 * TIMES), n_samples=400)[0].traces
    traces = np.stack([TRACES, shear, shear], axis=1).reshape(72, -1)
    return shot(folder, traces, TraceIdentificationCode=[12, 13, 14], GroupX=1000 + X.repeat(3))


@pytest.mark.parametrize(
    ("options", "first", "slower"),
    [
        ({}, 0, 1),
        ({"component": "sh"}, 1, 2),
        ({"wave": "s"}, 1, 2),
        ({"channels": "3-72:3"}, 2, 2),
    ],
)
def test_one_component_is_picked(tmp_path, options, first, slower):
    picks = fbpick.pick(three_components(tmp_path), **options)
    assert np.flatnonzero(is_kept(picks)).tolist() == list(range(first, 72, 3))
    assert np.abs(picks["time_s"][first::3] - slower * TIMES).max() < 2e-3


def test_a_component_or_a_channel_that_is_not_there_is_refused(tmp_path):
    with pytest.raises(InputError, match="no trace is marked as north.*vertical, crossline"):
        Survey(three_components(tmp_path), component="north")
    with pytest.raises(InputError, match="no channel 73"):
        Survey(three_components(tmp_path), channels="70-73")


def test_seg2_marks_dead_traces_and_components(tmp_path):
    def strings(shot, row):
        return [["TRACE_TYPE DEAD"], ["RECEIVER SH_HORIZONTAL_GEOPHONE"], []][min(row, 2)]

    picks = fbpick.pick(seg2_line(tmp_path, TABLE, strings, "METERS"), picker="aic")
    assert picks["reason"][:3].tolist() == ["dead trace", "another component", ""]


@pytest.mark.parametrize(("string", "size"), [("POLARITY -1", -1), ("DESCALING_FACTOR 0.25", 4)])
def test_records_of_one_ground_motion_stack_alike(tmp_path, string, size):
    stacks = []
    for folder, factor, more in (("plain", 1, []), ("mixed", size, [string])):
        (tmp_path / folder).mkdir()
        common = ["SAMPLE_INTERVAL 0.00025", "SOURCE_LOCATION -2", "DESCALING_FACTOR 1"]
        for name, traces, own in (("1.dat", TRACES, []), ("2.dat", factor * TRACES, more)):
            strings = [[*common, f"RECEIVER_LOCATION {x}", *own] for x in X]
            (tmp_path / folder / name).write_bytes(made_up.seg2_bytes(traces, strings))
        fbpick.stack(tmp_path / folder, tmp_path / f"{folder}.sgy")
        stacks.append(np.vstack([gather.traces for gather in Survey(tmp_path / f"{folder}.sgy")]))
    assert np.abs(stacks[0]).max() > 0.5
    np.testing.assert_allclose(*stacks, atol=1e-5)


def test_seg2_strings_end_with_the_terminator_that_the_file_declares(tmp_path):
    raw = bytearray(made_up.seg2_bytes(TRACES, [["SAMPLE_INTERVAL 0.001", "DELAY 0.02"]] * 24))
    raw[9] = ord(";")
    (tmp_path / "a").write_bytes(raw.replace(b"0.001\0", b"0.001;").replace(b"0.02\0", b"0.02;"))
    gather = Survey(tmp_path / "a")[0]
    assert (gather.dt, gather.first_sample) == (0.001, 0.02)


def test_a_copy_in_text_mode_is_repaired(tmp_path, caplog):
    path = shot(tmp_path)
    path.write_bytes(path.read_bytes()[3600:].replace(b"\n", b"\r\n"))
    np.testing.assert_array_equal(Survey(path)[0].traces, TRACES)
    assert "text mode" in caplog.text


def test_names_match_however_they_are_encoded(tmp_path, cli):
    shot(tmp_path).rename(tmp_path / unicodedata.normalize("NFD", "Süd.sgy"))
    TABLE.assign(file="Süd.sgy").to_csv(tmp_path / "geometry.csv", encoding="utf-8")
    np.testing.assert_array_equal(Survey(tmp_path).headers[POSITIONS], TABLE[POSITIONS])
    (tmp_path / "old").mkdir()
    shot(tmp_path).rename(tmp_path / "old" / "S\udcfcd.sgy")
    assert cli("pick", tmp_path / "old", "--picker", "aic", "-o", tmp_path / "p.csv")[0] == 0
    assert set(fbpick.read_picks(tmp_path / "p.csv")["file"]) == {"Süd.sgy"}


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.npy", b"\x93NUMPY\1\0", "NumPy array.*from_array"),
        ("a.dzt", bytes(2000), "GSSI radar"),
        ("a.mseed", b"MS\3" + bytes(99), "miniSEED 3"),
        (
            "a.segd",
            bytes.fromhex("00070015" + "00" * 18 + "20" * 6 + "0101") + bytes(99),
            "multiplex",
        ),
    ],
)
def test_a_format_that_is_known_and_not_read_is_refused_by_name(tmp_path, name, content, words):
    (tmp_path / name).write_bytes(content)
    for path in (tmp_path / name, tmp_path):
        with pytest.raises(InputError, match=f"{name}.*{words}"):
            Survey(path)


def test_arrays_with_positions():
    survey = Survey.from_array([TRACES, TRACES[::-1]], 2.5e-4, sources=[-2, 48], receivers=X)
    picks = fbpick.pick(survey)
    assert np.abs(picks["time_s"] - [*TIMES, *TIMES[::-1]]).max() < 1.5e-3
    assert Survey(TRACES, dt=2.5e-4, spacing=2, shots=[-2])[0].offsets[-1] == 48
    with pytest.raises(InputError, match="needs dt"):
        Survey(TRACES)
    with pytest.raises(InputError, match=r"receivers must have the shape \[24\]"):
        Survey.from_array(TRACES, 2.5e-4, sources=[0], receivers=X[1:])
