"""A pick's own scatter, the shift that all picks share, and help for weak picks."""

import made_up
import numpy as np
import pytest
from scipy.signal import lfilter

import fbpick
from fbpick.qc import model
from fbpick.qc.expectation import calibrate_scatter, expected_times

EXACT = made_up.in_layers(made_up.line(48, 2.0, 2), [500, 2200], [6.0]).assign(trigger_s=0.0)


def noisy(size, **columns):
    noise = size * np.random.default_rng(0).standard_normal(len(EXACT))
    return EXACT.assign(time_s=EXACT["time_s"] + noise, **columns)


@pytest.mark.parametrize("size", [5e-4, 2e-3])
def test_the_model_measures_noise_that_neighbours_share(size):
    white = np.random.default_rng(0).standard_t(4, len(EXACT)) * (1 - model.CORRELATION**2) ** 0.5
    noise = size * lfilter([1], [1, -model.CORRELATION], white)
    fitted = model.TimeModel.of(EXACT.assign(time_s=EXACT["time_s"] + noise))
    assert np.median(fitted.scatter) == pytest.approx(size, rel=0.25)


def test_the_sparse_factors_give_what_the_dense_ones_do(monkeypatch):
    dense = model.TimeModel.of(noisy(3e-4))
    monkeypatch.setattr(model, "_MOST_DENSE", 0)
    sparse = model.TimeModel.of(noisy(3e-4))
    np.testing.assert_allclose(sparse.predicted, dense.predicted, atol=1e-8)
    assert sparse.cost == pytest.approx(dense.cost)


@pytest.mark.parametrize("stated", [2e-4, 2e-3])
def test_a_wrong_scatter_is_brought_towards_the_survey_s(stated):
    picks = calibrate_scatter(noisy(5e-4, scatter_s=stated, sigma_s=2e-3))
    assert 0.7 < picks["scatter_s"].median() / 5e-4 < 2.5
    assert (picks["sigma_s"] >= 2e-3).all()


@pytest.mark.parametrize("method", ["grid", "gli"])
def test_a_shared_error_widens_the_deviations_and_leaves_the_fit(method):
    alone, shared = (
        fbpick.invert(noisy(3e-4, scatter_s=3e-4, sigma_s=np.hypot(3e-4, shift)), method=method)
        for shift in (0, 2e-3)
    )
    assert shared.summary["chi2"] == pytest.approx(alone.summary["chi2"])
    assert 0.7 < shared.summary["chi2"] < 1.5
    assert shared.summary["shared_sigma_ms"] == pytest.approx(2)
    # A shift of every time is half a shift at each end of a ray.
    added = np.sqrt(shared.statics["sigma_s"] ** 2 - alone.statics["sigma_s"] ** 2).median()
    assert 3e-4 < added < 1.5e-3


def test_weak_picks_are_predicted_from_their_receiver_gather():
    late = (EXACT["receiver_x"] == 62).to_numpy()
    weak = late & (EXACT["shot"] % 6 == 1).to_numpy()
    truth = EXACT["time_s"] + 0.004 * late
    picks = EXACT.assign(time_s=truth + 0.012 * weak, scatter_s=np.where(weak, 3e-3, 3e-4))
    expected, deviations = expected_times(picks, weak)
    assert np.abs(expected - truth)[weak].median() < 5e-4
    assert (np.abs(expected - truth) < 3 * deviations)[weak].all() and deviations[weak].max() < 2e-3
