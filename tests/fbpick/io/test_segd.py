import numpy as np
import pytest
import segyio
from field_files import segd_bytes

from fbpick import InputError, Survey

# Four samples of each format, worked out by hand from its bits, and their values.
SAMPLES = {
    8015: ("f0e1 4000 4000 bfff 0001", [16384, 0.5, -8192, 2**-14]),
    8022: ("08 18 f7 71", [0.5, 2, -8192, 1024]),
    8024: ("0800 1800 f7ff 7001", [0.5, 2, -8192, 4]),
    8036: ("000001 ffffff 7fffff 800000", [1, -1, 2**23 - 1, -(2**23)]),
    8038: ("00000001 ffffffff 00010000 80000000", [1, -1, 65536, -(2**31)]),
    8042: ("10 30 b0 61", [0.5, 8, -8, 128]),
    8044: ("1000 3000 b000 6001", [0.5, 8, -8, 0.5]),
    8048: ("41100000 c1200000 40800000 42640000", [1, -2, 0.5, 100]),
    8058: ("3f800000 c0000000 3f000000 42c80000", [1, -2, 0.5, 100]),
    8080: ("3ff0000000000000 c000000000000000" * 2, [1, -2, 1, -2]),
}
TRACE = bytes.fromhex(SAMPLES[8058][0]) * 5


@pytest.mark.parametrize("revision", [0, 1, 2, 3])
@pytest.mark.parametrize("code", SAMPLES)
def test_every_demultiplexed_format(tmp_path, code, revision):
    text, values = SAMPLES[code]
    (tmp_path / "a").write_bytes(segd_bytes([bytes.fromhex(text) * 5] * 3, 20, code, revision))
    (gather,) = Survey(tmp_path / "a", strict=True)
    np.testing.assert_array_equal(gather.traces, [values * 5] * 3)
    assert (gather.dt, gather.first_sample) == (0.0005, 0.004)


@pytest.mark.parametrize(("name", "decoded"), [("sercel", "sercel_temp"), ("3stomp_test", "temp")])
def test_real_records_agree_with_seismic_unix(data, name, decoded):
    folder = data / "more-formats/segd"
    survey = Survey(folder / f"{name}.segd")
    ours = survey.records[f"{name}.segd"].read(np.arange(len(survey.headers)))
    with segyio.su.open(folder / f"{decoded}.su", ignore_geometry=True, endian="big") as file:
        # An unused auxiliary channel has all its bits set, which Seismic Unix reads as 0.
        assert np.isfinite(ours[~survey.headers["auxiliary"]]).all()
        np.testing.assert_array_equal(np.nan_to_num(ours), file.trace.raw[:])
        assert survey[0].dt == 1e-6 * file.header[0][117]


def test_station_numbers_place_the_traces_of_several_records(tmp_path):
    (tmp_path / "a").write_bytes(b"".join(segd_bytes([TRACE] * 3, 20, record=n) for n in (7, 8)))
    (tmp_path / "s.csv").write_text("station,x,elevation\n100,0,50\n103,15,53\n")
    survey = Survey(tmp_path / "a", stations=tmp_path / "s.csv")
    assert len(survey) == 2
    np.testing.assert_allclose(survey[1].sources[0], [2.5, 0, 50.5])
    np.testing.assert_allclose(survey[1].receivers, [[5, 0, 51], [10, 0, 52], [15, 0, 53]])


def test_sensor_types_and_gains(tmp_path):
    for gain in (0, 2):
        content = segd_bytes([TRACE] * 3, 20, sensors=[2, 3, 4], gain=gain)
        (tmp_path / f"{gain}.segd").write_bytes(content)
    survey = Survey(tmp_path)
    assert list(survey[0].components) == ["vertical", "inline", "crossline"]
    assert survey.headers["gain"].tolist() == [0.25] * 3 + [1] * 3


def test_a_record_cut_short_keeps_its_whole_traces(tmp_path, caplog):
    (tmp_path / "a").write_bytes(segd_bytes([TRACE] * 3, 20)[:-9])
    assert len(Survey(tmp_path / "a")[0]) == 2 and "cut short" in caplog.text
    (tmp_path / "a").write_bytes(segd_bytes([TRACE] * 3, 20)[:100])
    with pytest.raises(InputError, match="SEG-D file is cut short"):
        Survey(tmp_path / "a")
