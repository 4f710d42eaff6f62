import made_up
import numpy as np
import pytest
from shots import write_shots

import fbpick
from training.adaptation import model_labelled
from training.sources import SurveySource

TABLE = made_up.in_layers(made_up.line(24, 4.0), [500, 2200], [6.0])


@pytest.fixture
def line(tmp_path):
    return write_shots(made_up.gathers(TABLE, noise=0.2), tmp_path / "line.sgy")


def errors(line, weights=None):
    return fbpick.pick(line, model=weights)["time_s"] - TABLE["time_s"]


def test_the_picker_changes_and_its_picks_do_not_drift(line, tmp_path, cli):
    code, _, said = cli("train", "--unlabelled", line, "-o", tmp_path / "w", "--steps", 20)
    assert code == 0 and "sure enough to learn from" in said
    before, after = errors(line), errors(line, tmp_path / "w/model.safetensors")
    assert (before != after).any()
    assert abs(after.median() - before.median()) < 1.5e-4


def test_only_sure_picks_become_labels(tmp_path):
    shots, rng = made_up.gathers(TABLE), np.random.default_rng(0)
    shots[0].traces[:] = rng.standard_normal(shots[0].traces.shape)
    network, line = fbpick.nn.from_pretrained(), write_shots(shots, tmp_path / "line.sgy")
    count = model_labelled(SurveySource(line, {}), network).n_labels
    assert 0.95 < count / (TABLE["shot"] > 1).sum() <= 1
    with pytest.raises(fbpick.InputError, match="sure of none"):
        model_labelled(SurveySource(write_shots(shots[:1], tmp_path / "a.sgy"), {}), network)


def test_labels_do_not_go_with_it(line, tmp_path):
    with pytest.raises(fbpick.InputError, match="takes no labelled surveys"):
        fbpick.train(line, tmp_path, unlabelled=line)
