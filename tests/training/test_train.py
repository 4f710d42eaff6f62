import json
from pathlib import Path

import made_up
import numpy as np
import pytest
import torch
from shots import write_shots
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import fbpick
from fbpick.io.picks import write_picks
from fbpick.nn import UNet, load_weights, save_weights
from fbpick.picking.classical import aic_onsets
from training.config import TrainConfig
from training.module import PickerModule
from training.synthetic.elastic import elastic_shot
from training.synthetic.fast import fast_shot
from training.trainer import choose_devices

TABLE = made_up.in_gradient(made_up.line(25, every=5))


@pytest.fixture
def survey(tmp_path):
    """Labelled at the first peak, 3.5 ms after the onset."""
    write_shots(made_up.gathers(TABLE), tmp_path / "site/records/line.sgy")
    labels = TABLE.assign(time_s=TABLE["time_s"] + 0.0035)[["file", "channel", "time_s"]]
    labels.drop(range(30, 40)).to_csv(tmp_path / "site/labels.csv", index=False)
    (tmp_path / "small.toml").write_text("batch_traces = 48\nepochs = 2\n")
    return tmp_path / "site"


def test_fine_tuning_keeps_a_convention_apart_from_the_onset(survey, tmp_path, cli):
    options = "--from", "shipped", "--steps", 30, "--config", tmp_path / "small.toml"
    code, _, said = cli("train", survey, "-o", tmp_path / "w", *options)
    assert code == 0 and "Before training, 0% of" in said and "After training, 100% of" in said
    assert json.loads((tmp_path / "w/validation.json").read_text())["within_1ms"] > 0.9
    assert is_halfway(tmp_path / "w")
    renamed = survey.rename(tmp_path / "renamed")
    code, printed, messages = cli("evaluate", renamed, "--model", tmp_path / "w", "--json")
    found = json.loads(printed)[0]
    assert found["within_1ms"] > 0.9 and found["trained_on"] and "trained on this" in messages
    assert (found["labels"], len(found["by_offset"])) == (len(TABLE) - 10, 4)
    for mark in ("onset", "trough"):
        picks = [fbpick.pick(renamed, model=model, mark=mark) for model in (None, tmp_path / "w")]
        assert (picks[0]["time_s"] - picks[1]["time_s"]).abs().median() < 4e-4


def is_halfway(folder):
    last = PickerModule.load_from_checkpoint(folder / "checkpoints/last.ckpt").network
    start, end, trained = (n.onset.weight for n in (load_weights(), load_weights(folder), last))
    return torch.allclose(end, (start + trained) / 2) and not torch.allclose(end, trained)


def test_without_that_the_network_itself_moves_and_must_go_the_whole_way(survey, tmp_path):
    (tmp_path / "c.toml").write_text("batch_traces = 48\nseparate_convention = false\nepochs = 1")
    tuned = fbpick.train(
        survey, tmp_path / "w", start="shipped", steps=100, config=tmp_path / "c.toml"
    )
    onsets = fbpick.pick(survey, model=tuned, mark="onset")["time_s"]
    assert (onsets - TABLE["time_s"]).median() > 1e-3 and not is_halfway(tmp_path / "w")


def test_an_interrupted_run_resumes_to_the_same_weights_after_a_rename(
    survey, tmp_path, monkeypatch
):
    settings = {"steps": 6, "seed": 5, "config": tmp_path / "small.toml", "start": tmp_path / "s"}
    save_weights(UNet((4,) * 5), tmp_path / "s")
    whole, step = fbpick.train(survey, tmp_path / "a", **settings), PickerModule.training_step

    def failing(self, *arguments):
        if self.global_step == 4:
            raise MemoryError
        return step(self, *arguments)

    with monkeypatch.context() as patch, pytest.raises(MemoryError):
        patch.setattr(PickerModule, "training_step", failing)
        fbpick.train(survey, tmp_path / "b", **settings)
    (survey / "records/line.sgy").rename(survey / "records/other.sgy")
    labels = survey / "labels.csv"
    labels.write_text(labels.read_text().replace("line.sgy", "other.sgy"))
    settings["start"] = (tmp_path / "s").rename(tmp_path / "t")
    assert fbpick.train(survey, tmp_path / "b", **settings).read_bytes() == whole.read_bytes()
    restored = PickerModule.load_from_checkpoint(tmp_path / "b/checkpoints/last.ckpt").network
    assert restored.model_card == load_weights(whole).model_card != UNet().model_card

    def is_refused(**changes):
        with pytest.raises(fbpick.InputError, match="other data or settings"):
            fbpick.train(survey, tmp_path / "b", **settings | changes)

    is_refused(seed=6)
    is_refused(first_sample=0.001)
    save_weights(UNet((4,) * 5), tmp_path / "t")
    is_refused()


def test_a_survey_that_calibrates_counts_as_used_and_the_best_epoch_can_be_kept(among_examples):
    Path("c.toml").write_text(
        "validate_on = ['line-8']\nbatch_traces = 48\nlearning_rate = 0.02\n"
        "use_best = true\nhalfway = false"
    )
    weights = load_weights(fbpick.train("line-7", "w", start="shipped", steps=2, config="c.toml"))
    best, last = (
        PickerModule.load_from_checkpoint(f"w/checkpoints/{n}.ckpt").network
        for n in ("best", "last")
    )
    losses = [
        e.value for e in EventAccumulator("w/tensorboard").Reload().Scalars("validation/loss")
    ]
    assert weights.onset.weight.equal(best.onset.weight)
    assert best.onset.weight.equal(last.onset.weight) == (losses[1] < losses[0])
    assert weights.model_card.sigma_scale != best.model_card.sigma_scale
    assert fbpick.evaluate(Path("line-8").rename("fresh"), model=weights)[0]["trained_on"]


@pytest.mark.parametrize(
    ("device", "count", "outcome"),
    [
        ("cuda:1", 1, ("cuda", [1])),
        ("cuda:1", 2, ("cuda", [1, 2])),
        ("auto", 3, ("cuda", [0, 1, 2])),
        ("cuda:1", 3, "has 2 CUDA device"),
        ("mps", 2, "Apple silicon"),
        ("cpu", 9999, "CPU cores"),
    ],
)
def test_the_devices_are_those_that_are_named(device, count, outcome, monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 3)
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: True)
    config = TrainConfig(accelerator=device, devices=count)
    if isinstance(outcome, str):
        with pytest.raises(fbpick.InputError, match=f"--devices is {count}.*{outcome}"):
            choose_devices(config)
    else:
        assert choose_devices(config) == outcome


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
    options = "--from", "shipped", "--steps", 6, "--config", tmp_path / "small.toml"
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
        onsets = gather.first_sample + gather.dt * aic_onsets(noisy.astype("f4"), stops, 0 * stops)
        lags.append(np.median(onsets - line.times) / line.period)
    assert abs(np.median(lags)) < 0.15
