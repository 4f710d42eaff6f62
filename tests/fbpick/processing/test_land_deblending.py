from dataclasses import replace

import made_up
import numpy as np
import pandas as pd
import pytest
from scipy.signal import butter, sosfilt
from shots import write_shots

import fbpick
from fbpick.core.table import offsets
from fbpick.processing import first_arrival_window, land_deblending
from fbpick.processing.coherence import CoherenceFilter

DT, COUNT, PERIOD, SPEED = 0.002, 640, 0.03, 2000.0
RNG = np.random.default_rng(0)
STATIONS = np.column_stack([12.0 * np.arange(48), np.zeros(48), RNG.uniform(-18, 18, 48)])
WEATHERING, COUPLING = RNG.normal(0, 0.003, 48), RNG.uniform(0.5, 1.5, 48)
TABLE = made_up.pairs(STATIONS, STATIONS)
ENDS = [(TABLE[f"{end}_x"] / 12).round().astype(int).to_numpy() for end in ("source", "receiver")]
DELAYS = sum(WEATHERING[end] + STATIONS[end, 2] / SPEED for end in ENDS)
DISTANCE = np.abs(12.0 * (ENDS[1] - ENDS[0]))
FIRST, REFLECTED = 0.13 + DISTANCE / SPEED + DELAYS, np.hypot(0.48, DISTANCE / SPEED) + DELAYS
TIMES = DT * np.arange(COUNT)


def pulse(times):
    lag = ((TIMES - times[:, None]) / PERIOD).clip(0)
    return COUPLING[ENDS[1], None] * 6 * np.sin(2 * np.pi * lag) * lag * np.exp(-2.2 * lag)


def blended(folder, band):
    """Three shots a record, each with a strong coda that is not coherent from shot to shot."""
    rng = np.random.default_rng(1)
    coda = sosfilt(
        butter(4, band, "bandpass", fs=1 / DT, output="sos"), rng.normal(size=(len(TABLE), COUNT))
    )
    coda *= 1 / coda.std() / (1 + DISTANCE[:, None] / 200) * np.clip((TIMES - 0.6) / 0.05, 0, 1)
    traces = pulse(FIRST) + 0.5 * pulse(REFLECTED) + coda
    shots = made_up.gathers(TABLE, DT, COUNT)
    shots = [replace(s, traces=own) for s, own in zip(shots, np.split(traces, 48), strict=True)]
    delays = rng.uniform(0.65, 0.75, (3, 16)) * [[0], [1], [1]]
    firing = pd.DataFrame(STATIONS, columns=["source_x", "source_y", "source_z"]).round(2)
    firing = firing.assign(record=np.arange(48) % 16 + 1, delay_s=delays.cumsum(axis=0).ravel())
    fbpick.blend(
        write_shots(shots, folder / "shots.sgy"), folder / "blended.sgy", firing_times=firing
    )
    return folder / "blended.sgy", firing


@pytest.fixture(scope="module")
def records(tmp_path_factory):
    return blended(tmp_path_factory.mktemp("land"), (15, 50))


def errors(records, times=FIRST, size=1.0, **options):
    """The RMS error of each deblended trace around an arrival, over that arrival's own RMS."""
    path, firing = records
    fbpick.deblend(path, path.with_name("out.sgy"), firing_times=firing, **options)
    truth, near = size * pulse(times), np.abs(TIMES - times[:, None]) < 1.5 * PERIOD
    found = np.zeros_like(truth)
    for source, shot in enumerate(fbpick.Survey(path.with_name("out.sgy"))):
        found[ENDS[0] == source] = np.delete(shot.traces, source, axis=0)[:, :COUNT]
    return np.sqrt(((found - truth) ** 2 * near).sum(axis=1) / (truth**2 * near).sum(axis=1))


@pytest.mark.slow
def test_each_step_helps_to_clear_the_first_arrivals(records, monkeypatch, caplog):
    def error(*taken_out, **options):
        with monkeypatch.context() as patch:
            if taken_out:
                patch.setattr(*taken_out)
            return errors(records, land=True, **options).mean()

    whole, windows = error(iterations=3), first_arrival_window.FirstArrivalWindows
    assert "no effect with --land" in caplog.text
    assert whole < 0.3 * errors(records, iterations=0).mean()
    assert error(land_deblending._LandShots, "_delays_of_relief", lambda _: 0.0) > 1.2 * whole
    assert error(windows, "align", lambda *_: None) > 1.2 * whole
    assert error(CoherenceFilter, "coherent", lambda _, traces, *more: 0 * traces) > 1.015 * whole


@pytest.mark.slow
def test_a_low_cut_is_chosen_only_against_low_cross_talk(records, tmp_path, caplog):
    caplog.set_level("INFO", "fbpick")
    errors(records, land=True, duration=TIMES[-1])
    assert fbpick.Survey(records[0].with_name("out.sgy"))[0].traces.shape[1] == COUNT
    assert "the low cut is at 0 Hz" in caplog.text
    caplog.clear()
    low = blended(tmp_path, (4, 9))

    def left_ahead(**options):
        errors(low, land=True, **options)
        spectra = np.abs(
            np.fft.rfft([s.traces[:, :COUNT] for s in fbpick.Survey(tmp_path / "out.sgy")])
        )
        return np.mean(spectra[..., np.fft.rfftfreq(COUNT, DT) < 9] ** 2)

    chosen = left_ahead()
    assert "the low cut is at 0 Hz" not in caplog.text
    assert chosen < 0.3 * left_ahead(low_cut=0)


@pytest.mark.slow
def test_the_parabolic_transform_clears_reflections_once_statics_align_them(records):
    velocities = pd.DataFrame({"time_s": [0.0], "velocity": [SPEED]})
    stations = pd.DataFrame({"x": STATIONS[:, 0], "static_s": -WEATHERING - STATIONS[:, 2] / SPEED})
    statics = pd.concat([stations.assign(kind=kind) for kind in ("source", "receiver")])
    plain, unaligned, whole = (
        errors(records, REFLECTED, 0.5, land=True, **options).mean()
        for options in (
            {},
            {"velocities": velocities},
            {"velocities": velocities, "statics": statics},
        )
    )
    assert whole < 0.75 * plain and whole < 0.9 * unaligned


def test_run_picks_land_shots_from_under_their_cross_talk(records, tmp_path, cli):
    records[1].to_csv(tmp_path / "f.csv", index=False)
    options = "--land", "--firing-times", tmp_path / "f.csv", "--no-triggers", "--no-repick"
    options += "--method", "gli", "--layers", 2
    assert cli("run", records[0], "-o", tmp_path, *options)[0] in (0, 3)
    picks = fbpick.read_picks(tmp_path / "picks.csv")
    picks = picks[offsets(picks) > 0].sort_values(["source_x", "receiver_x"])
    assert np.mean(np.abs(picks["time_s"] - FIRST) < 0.004) > 0.9
    assert "needs firing_times too" in cli("run", records[0], "-o", tmp_path, "--land")[2]
