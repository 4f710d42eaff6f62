from dataclasses import replace

import made_up
import numpy as np
import pytest
from scipy import signal
from shots import write_shots

import fbpick
from fbpick.core.gather import Gather

TABLE = made_up.in_layers(made_up.line(24, 4.0, every=8), [600, 2400], [7.0])
DT, TIME = 0.001, 0.001 * np.arange(2000)


def filtered(traces, **options):
    return fbpick.Survey(np.atleast_2d(traces), dt=DT, **options)[0].traces


def test_the_band_pass_has_butterworths_response():
    frequencies = np.array([5.0, 20, 60, 150, 400])
    found = filtered(np.sin(2 * np.pi * np.outer(frequencies, TIME)), band_pass=(20, 150))
    warped = np.tan(np.pi * DT * frequencies)
    low, high = np.tan(np.pi * DT * np.array([20, 150]))
    expected = ((1 + (low / warped) ** 8) * (1 + (warped / high) ** 8)) ** -0.5
    np.testing.assert_allclose(2**0.5 * found[:, 1000:].std(axis=1), expected, rtol=0.01)


def test_the_band_pass_is_causal_unless_it_is_zero_phase():
    spike = 7.0 + (np.arange(2000) == 1000)
    assert np.abs(filtered(spike, band_pass=(20, 0))[0, :1000]).max() < 1e-5
    found = filtered(spike, band_pass=(20, 150), zero_phase=True)[0]
    np.testing.assert_allclose(found[900:1000], found[1100:1000:-1], atol=1e-5)


def test_the_notch_removes_hum_and_spares_the_onsets(tmp_path, cli):
    shots, rng = made_up.gathers(TABLE, dt=5e-4, n_samples=600), np.random.default_rng(0)
    noisy = []
    for shot in shots:
        phase = 2 * np.pi * (49.9 * shot.times + rng.random((len(shot), 1)))
        noisy.append(replace(shot, traces=shot.traces + 8 * np.sin(phase) + 3 * np.cos(3 * phase)))
    path = write_shots(noisy, tmp_path / "hum.sgy")
    assert np.abs(fbpick.Survey(path, notch=(50, 150))[0].traces - shots[0].traces).max() < 0.05
    assert cli("pick", path, "--notch", "50,150", "-o", tmp_path / "p.csv")[0] == 0
    errors = fbpick.read_picks(tmp_path / "p.csv")["time_s"] - TABLE["time_s"]
    assert (errors.abs() < 0.001).mean() > 0.95


@pytest.fixture
def uncorrelated(tmp_path):
    """A sweep of 1.5 s in each shot's first channel, and at its traveltime in the others."""
    shots = []
    for number, (_, rows) in enumerate(TABLE.groupby("shot")):
        lag = TIME - np.append(0, rows["time_s"].round(3))[:, None]
        taper = np.sin(np.pi / 2 * np.clip(np.minimum(lag, 1.5 - lag) / 0.1, 0, 1)) ** 2
        traces = taper * signal.chirp(lag, 20, 1.5, 120, phi=-90)
        ends = rows.iloc[[0, *range(len(rows))]]
        positions = (ends.filter(like=end).to_numpy(float) for end in ("source_", "receiver_"))
        shots.append(Gather((1 + number) * traces, DT, 0.0, *positions))
    return write_shots(shots, tmp_path / "vibroseis.sgy")


@pytest.mark.parametrize(
    "options", [{"pilot": 1}, {"sweep": (20, 120, 1.5, 0.1), "channels": "2-24"}]
)
def test_correlation_puts_a_peak_at_each_traveltime(uncorrelated, options):
    shots = list(fbpick.Survey(uncorrelated, **options))
    traces = np.vstack([shot.traces for shot in shots])
    np.testing.assert_allclose(DT * traces.argmax(axis=1), TABLE["time_s"].round(3), atol=1e-9)
    assert traces.shape[1] == pytest.approx(500, abs=12)
    assert shots[0].traces.max() == pytest.approx(1, abs=0.01)


def test_run_picks_correlated_records_at_their_peaks(uncorrelated):
    result = fbpick.run(uncorrelated, pilot=1, method="gli", layers=2, datum=-7)
    assert result.summary["picking"]["source"] == "vibroseis"
    assert result.summary["layers"][0]["base_m"] == pytest.approx(7, abs=0.7)
    np.testing.assert_allclose(result.statics["static_s"], -7 / 600, atol=1.5e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--band-pass", "10,600"), "Nyquist"),
        (("--band-pass", "100,10"), "a low and a higher corner"),
        (("--notch", "0"), "positive"),
        (("--sweep", "10,80,12"), "correlated already"),
        (("--pilot", "99"), "no channel 99"),
    ],
)
def test_filters_that_cannot_work_are_refused(uncorrelated, cli, options, message):
    code, _, error = cli("info", uncorrelated, *options)
    assert code == 2 and message in error
