import made_up
import numpy as np
import pytest

import fbpick
from tomography.statics.corrections import Datum, statics_at
from tomography.statics.feedback import has_zero_weight, weighted_model


@pytest.fixture(scope="module", params=["grid", "gli"])
def model(request):
    table = made_up.in_layers(made_up.line(), [600, 2400], [7.0])
    return fbpick.invert(table.assign(source_z=100.0, receiver_z=100.0), method=request.param).model


def test_statics_match_the_closed_form(model):
    stations = np.array([[40, 0, 100], [50, 0, 97]], float)
    found = statics_at(model, stations, Datum(elevation=80, replacement_velocity=2400))
    weathering = np.array([7, 4]) * (1 / 2400 - 1 / 600)
    np.testing.assert_allclose(found.elevation, [-20 / 2400, -17 / 2400])
    assert np.all(np.abs(found.weathering - weathering) < 2 * found.sigma)
    assert found.sigma.max() < 1e-3
    np.testing.assert_allclose(found.thickness, 7, rtol=0.01 if hasattr(model, "bases") else 0.5)


def test_a_floating_datum_follows_the_ground(model):
    found = statics_at(model, np.array([[40.0, 0, 100]]), Datum(floating=30))
    assert found.level == pytest.approx(100, abs=1e-3)
    assert found.datum.replacement_velocity == pytest.approx(2400, rel=0.1)


@pytest.mark.parametrize("share", [0.0, 0.5, 1.0])
def test_the_updated_models_static_is_the_old_one_plus_e(model, share):
    surface, datum = (
        model.positions[0],
        Datum(90, None, 2400, None if hasattr(model, "bases") else 2000),
    )
    change = 1e-3 * np.sin(surface[:, 0] / 20)
    updated = weighted_model(model, change, datum, share)
    old, new = (statics_at(m, surface, datum).total for m in (model, updated))
    np.testing.assert_allclose(new, old + change, atol=1e-5)
    if hasattr(model, "bases"):
        # Law 4-33 and 4-34, for 7 m at 600 m/s.
        slowness_weight = model.layer_velocity[0] / updated.layer_velocity[0]
        np.testing.assert_allclose(slowness_weight, 1 - share * change * 600 / 7, atol=0.003)
        thickness_weight = 1 + (1 - share) * change / (7 / 2400 - 7 / 600)
        np.testing.assert_allclose(updated.bases[0] / model.bases[0], thickness_weight, atol=0.015)


def test_data_weights_need_both_conditions_and_either_sign():
    misfit = np.array([9, -9, 9, 0.1, *np.zeros(40)])
    change = np.array([2, -2, 0.1, 2, *np.zeros(40)])
    assert has_zero_weight(misfit, change, 1.0, 2.0)[:4].tolist() == [True, True, False, False]
