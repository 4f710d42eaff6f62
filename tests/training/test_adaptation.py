import made_up
import numpy as np
import pytest
import torch
from shots import write_shots

import fbpick
from training import adaptation

TABLE = made_up.in_layers(made_up.line(24, 4.0), [500, 2200], [6.0])


@pytest.fixture
def line(tmp_path):
    return write_shots(made_up.gathers(TABLE, noise=0.2), tmp_path / "line.sgy")


def errors(line, weights=None):
    return fbpick.pick(line, model=weights)["time_s"] - TABLE["time_s"]


def test_the_picker_changes_and_its_picks_do_not_drift(line, tmp_path, cli):
    code, _, said = cli("train", "--unlabelled", line, "-o", tmp_path / "w", "--steps", 20)
    assert code == 0 and "moved the picks by" in said
    before, after = errors(line), errors(line, tmp_path / "w/model.safetensors")
    assert (before != after).any()
    assert abs(after.median() - before.median()) < 1.5e-4


@pytest.mark.slow
def test_an_earth_pulls_the_picks_and_the_guard_holds_them(line, tmp_path, monkeypatch):
    class Late(adaptation.GridTraveltimes):
        def forward(self, *arguments):
            return super().forward(*arguments).detach() + torch.tensor(2e-3)

    monkeypatch.setattr(adaptation, "GridTraveltimes", Late)
    before, drifts = errors(line), []
    for guard in (0.0, adaptation._DRIFT):
        monkeypatch.setattr(adaptation, "_DRIFT", guard)
        weights = fbpick.train([], tmp_path / str(guard), unlabelled=line, steps=30)
        drifts.append(np.nanmedian(errors(line, weights) - before))
    assert drifts[0] > 4e-4 and drifts[1] < drifts[0] / 2


def test_labels_do_not_go_with_it(line, tmp_path):
    with pytest.raises(fbpick.InputError, match="takes no labelled surveys"):
        fbpick.train(line, tmp_path, unlabelled=line)
