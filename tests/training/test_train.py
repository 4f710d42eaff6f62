import json

import made_up
import numpy as np
import pandas as pd
import pytest
from shots import write_shots
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import fbpick
from fbpick.io.picks import write_picks
from fbpick.nn.weights import load_weights
from fbpick.picking.classical import aic_onsets
from training.metrics import scores
from training.module import PickerModule
from training.synthetic.elastic import elastic_shot
from training.synthetic.fast import fast_shot

TABLE = made_up.in_gradient(made_up.line(25, every=5))


@pytest.fixture
def survey(tmp_path):
    """Labelled at the first peak, 3.5 ms after the onset."""
    write_shots(made_up.gathers(TABLE), tmp_path / "site/records/line.sgy")
    labels = TABLE.assign(time_s=TABLE["time_s"] + 0.0035)[["file", "channel", "time_s"]]
    labels.drop(range(30, 40)).to_csv(tmp_path / "site/labels.csv", index=False)
    (tmp_path / "small.toml").write_text("batch_traces = 48\nepochs = 2\n")
    return tmp_path / "site"


def test_fine_tuning_learns_a_convention(survey, tmp_path, cli):
    assert fbpick.evaluate(survey)[0]["within_1ms"] < 0.1
    options = "--from", "shipped", "--steps", 60, "--config", tmp_path / "small.toml"
    assert cli("train", survey, "-o", tmp_path / "w", *options)[0] == 0
    assert json.loads((tmp_path / "w/validation.json").read_text())["within_1ms"] > 0.9
    code, printed, messages = cli(
        "evaluate", survey, "--model", tmp_path / "w/model.safetensors", "--json"
    )
    found = json.loads(printed)[0]
    assert found["trained_on"] and "trained on this survey" in messages
    assert (found["labels"], len(found["by_offset"])) == (len(TABLE) - 10, 4)
    tags = EventAccumulator(str(tmp_path / "w/tensorboard")).Reload().Tags()
    assert tags["images"] == ["validation/picks"] and "validation/within_2ms" in tags["scalars"]


def test_an_interrupted_run_resumes_to_the_same_weights(survey, tmp_path, monkeypatch):
    settings = {"steps": 6, "seed": 5, "config": tmp_path / "small.toml"}
    whole, step = fbpick.train(survey, tmp_path / "a", **settings), PickerModule.training_step

    def failing(self, *arguments):
        if self.global_step == 4:
            raise MemoryError
        return step(self, *arguments)

    with monkeypatch.context() as patch, pytest.raises(MemoryError):
        patch.setattr(PickerModule, "training_step", failing)
        fbpick.train(survey, tmp_path / "b", **settings)
    assert fbpick.train(survey, tmp_path / "b", **settings).read_bytes() == whole.read_bytes()
    assert load_weights(whole).model_card.trained_on == ("site",)
    with pytest.raises(fbpick.InputError, match="other data or settings"):
        fbpick.train(survey, tmp_path / "b", **settings | {"seed": 6})


def test_it_trains_inside_a_slurm_job(survey, tmp_path, monkeypatch):
    monkeypatch.setenv("SLURM_NTASKS", "4")
    monkeypatch.setenv("SLURM_JOB_NAME", "tune")
    weights = fbpick.train(survey, tmp_path / "a", steps=1, config=tmp_path / "small.toml")
    assert load_weights(weights).model_card.trained_on == ("site",)


@pytest.mark.parametrize(
    ("text", "message"), [("stepz = 1", "unknown"), ("steps = 'a'", "type"), ("[", "TOML")]
)
def test_a_bad_config_is_named(survey, tmp_path, text, message):
    (tmp_path / "c.toml").write_text(text)
    with pytest.raises(fbpick.InputError, match=f"c.toml.*{message}"):
        fbpick.train(survey, tmp_path / "w", config=tmp_path / "c.toml")


@pytest.mark.slow
def test_two_processes_train_together(survey, tmp_path, cli):
    options = "--from", "shipped", "--steps", 40, "--config", tmp_path / "small.toml"
    assert cli("train", survey, "-o", tmp_path / "two", "--devices", 2, *options)[0] == 0
    assert cli("train", survey, "-o", tmp_path / "one", *options)[0] == 0
    paths = [tmp_path / name / "model.safetensors" for name in ("one", "two")]
    assert fbpick.evaluate(survey)[0]["within_2ms"] < 0.1
    assert fbpick.evaluate(survey, model=paths[1])[0]["within_2ms"] > 0.8
    assert paths[0].read_bytes() != paths[1].read_bytes()


def test_labels_in_sgt_are_matched_by_position(survey, tmp_path):
    write_picks(TABLE[::-1], tmp_path / "l.sgt")
    found = fbpick.evaluate(survey, labels=tmp_path / "l.sgt")[0]
    assert (found["labels"], found["within_2ms"]) == (len(TABLE), 1)


def test_scores_count_a_missing_pick_as_a_miss():
    table = pd.DataFrame({"label_s": 0.1, "time_s": [0.1005, 0.103, np.nan, 0.1], "sigma_s": 1e-3})
    found = scores(table.assign(dt_s=1e-3, length_s=1.0))
    assert [found[k] for k in ("coverage", "within_2ms", "within_5ms")] == [0.75, 0.5, 0.75]
    assert found["within_2_sigma"] == pytest.approx(2 / 3)


@pytest.mark.parametrize(
    "make", [lambda rng: fast_shot(rng, 24), elastic_shot], ids=["fast", "elastic"]
)
def test_synthetic_labels_lie_where_the_energy_begins(make):
    lags = []
    for seed in range(3):
        line = make(np.random.default_rng(seed))
        gather = line.gather
        stops = ((line.times + line.period - gather.first_sample) / gather.dt).astype(int)
        traces = (
            gather.traces
            / np.abs(gather.traces * (gather.times < line.times[:, None] + line.period)).max(1)[
                :, None
            ]
        )
        noisy = traces + 0.02 * np.random.default_rng(0).standard_normal(traces.shape)
        onsets = gather.first_sample + gather.dt * aic_onsets(noisy.astype("f4"), stops)
        lags.append(np.median(onsets - line.times) / line.period)
    assert abs(np.median(lags)) < 0.15
