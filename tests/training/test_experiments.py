import shutil
from pathlib import Path

import pandas as pd
import pytest
import torch
from safetensors.torch import load_file
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import fbpick
from training.datasets import folds
from training.experiments.plan import read_plan
from training.fitting import Training
from training.module import PickerModule

MINE = """
import torch

calls = set()


class Tiny(torch.nn.Sequential):
    def __init__(self, width):
        layers = torch.nn.Conv2d(8, width, 3, padding=1), torch.nn.Dropout()
        super().__init__(*layers, torch.nn.Conv2d(width, 1, 1), torch.nn.Flatten(1, 2))


def loss(logits, batch, signal, scale):
    calls.add(("loss", scale))
    return scale * logits.square().mean()


def gain(sample, rng):
    calls.add("transform")
    return sample


class Descent(torch.optim.SGD):
    def step(self, closure):
        calls.add(("optimiser", self.defaults["momentum"]))
        return super().step(closure)
"""
FILE = """
seeds = [3]
raw = true

[training]
steps = 2
epochs = 2
batch_traces = 48
trust_labels = true
loss = { class = "own_parts.loss", scale = 2.0 }
optimiser = { class = "own_parts.Descent", momentum = 0.5 }
transforms = [
    { class = "training.transforms.RandomApply", transform = { class = "own_parts.gain" }, p = 1 },
]

[networks.tiny]
network = { class = "own_parts.Tiny", width = 3 }

[folds.one]
train = ["line-7"]
test = [{ survey = "line-8/records", labels = "my-picks.csv" }]
"""


@pytest.fixture
def file(among_examples, monkeypatch):
    """It is run from another folder, since its paths count from its own."""
    Path("own_parts.py").write_text(MINE)
    Path("trial.toml").write_text(FILE)
    here = Path.cwd()
    monkeypatch.chdir(here.parent)
    return here / "trial.toml"


def test_it_trains_what_the_file_names_and_resumes(file, cli, monkeypatch):
    code, printed, _ = cli("experiment", file, "-o", "done")
    assert code == 0 and "| records | tiny |" in printed
    import own_parts

    assert own_parts.calls == {("loss", 2.0), "transform", ("optimiser", 0.5)}
    first, run = pd.read_csv("done/results.csv"), Path("done/tiny/one/seed-3")
    assert first.iloc[:, :5].to_numpy().tolist() == [["tiny", "one", 3, "records", 161]]
    network = fbpick.nn.from_pretrained(run, own_parts.Tiny(3))
    alone = fbpick.evaluate(file.parent / "line-8", model=network, raw=True)[0]
    assert alone["mae_ms"] == pytest.approx(first["mae_ms"][0]) and not alone["trained_on"]

    board = EventAccumulator(str(run / "tensorboard")).Reload()
    assert [event.step for event in board.Scalars("validation/within_2ms")] == [0, 1, 2]
    assert board.Scalars("validation/loss") and board.Scalars("train/learning_rate")
    assert len(board.Images("validation/picks")) == 3
    assert b"own_parts.Tiny" in b"".join(board.PluginTagToContent("hparams").values())
    assert {path.name for path in run.glob("checkpoints/*")} == {"best.ckpt", "last.ckpt"}

    steps, step = [], PickerModule.training_step
    monkeypatch.setattr(PickerModule, "training_step", lambda *a: steps.append(0) or step(*a))
    file.write_text(FILE.replace("[3]", "[3, 4]"))
    both = fbpick.experiment(file, "done")
    assert len(steps) == 2 and both["mae_ms"][0] == pytest.approx(first["mae_ms"][0])
    assert both["mae_ms"][1] != both["mae_ms"][0] and not Path("done/fbpick-backups").exists()
    (file.parent / "own_parts.py").write_text(MINE.replace("square()", "abs()"))
    with pytest.raises(fbpick.InputError, match="seed-3: holds a training run with other"):
        fbpick.experiment(file, "done")


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("seeds", "seed", "unknown key 'seed'. Did you mean 'seeds'"),
        ("[3]", "[3, 3]", "different whole numbers"),
        ("steps", "stepz", "unknown setting 'stepz'"),
        ("own_parts.Tiny", "own_parts.Tinny", "no class or function is named 'own_parts.Tinny'"),
        ("width", "widht", "unknown argument 'widht'. Did you mean 'width'"),
        (", width = 3", "", "Tiny: .*missing 1 required"),
        ("momentum", "momentun", "unknown argument 'momentun'"),
        ("momentum", "lr", "as the setting learning_rate"),
        ("scale", "size", "unknown argument 'size'"),
        (", scale = 2.0", "", "loss: .*'scale'"),
        ('{ class = "own_parts.loss", scale = 2.0 }', '"torch.nn.MSELoss"', "too many positional"),
        (" }]\n", ', dt = "soon" }]\n', "--dt takes a number"),
        (" }]\n", ' }, "line-7/records"]\n', "two test surveys are named records"),
        ("RandomApply", "RandomlyApply", "no class or function"),
        ("train =", "trian =", "unknown key 'trian'"),
        (
            '"line-7"',
            '"soda-lake"',
            "unknown path or dataset 'soda-lake'. Did you mean 'soda-lakes'",
        ),
        ('labels = "my', 'label = "my', "unknown key 'label'"),
        ("epochs = 2", "survey_weights = { line7 = 2 }", "survey in survey_weights 'line7'"),
        ("networks.tiny", 'networks."../tiny"', "may hold only letters"),
    ],
)
def test_a_mistake_in_the_file_stops_it_before_any_training(file, right, wrong, message):
    file.write_text(FILE.replace(right, wrong))
    with pytest.raises(fbpick.InputError, match=f"trial.toml.*{message}"):
        fbpick.experiment(file, "done")
    assert not list(Path("done").glob("*/*/seed*"))


def test_a_network_goes_on_from_an_earlier_one(file, monkeypatch):
    later = '[networks.later]\nstart = "tiny"\nlearning_rate = 1e-9\nhalfway = false\n'
    monkeypatch.setenv("LINE", "line-7")
    text = FILE.replace(
        "[folds", later + 'network = { class = "own_parts.Tiny", width = 3 }\n[folds'
    )
    file.write_text(text.replace('["line-7"]', '["$LINE"]'))
    fbpick.experiment(file, "done")
    first, second = (load_file(f"done/{n}/one/seed-3/model.safetensors") for n in ("tiny", "later"))
    torch.testing.assert_close(first, second)


@pytest.mark.parametrize(
    ("start", "message"),
    [
        ("", "needs a start to label"),
        ('start = "shipped"', "unlabelled line-8 has shots of records"),
    ],
)
def test_an_unlabelled_survey_needs_weights_and_may_not_be_tested_on(file, start, message):
    text = FILE.replace('network = { class = "own_parts.Tiny", width = 3 }', start)
    file.write_text(text + 'unlabelled = ["line-8"]')
    with pytest.raises(fbpick.InputError, match=message):
        fbpick.experiment(file, "done")


def test_a_test_survey_may_not_be_a_renamed_training_survey(file):
    shutil.copy(file.parent / "line-7/records/line.sgy", file.parent / "line-8/records")
    with pytest.raises(fbpick.InputError, match="line-7, to train on, has shots of records"):
        fbpick.experiment(file, "done")


def test_nor_one_that_the_starting_weights_have_used(data, tmp_path):
    shutil.copytree(data / "surveys/refrapy-01", tmp_path / "fresh")
    (tmp_path / "a.toml").write_text('networks.a.start = "shipped"\nfolds.a.test = ["fresh"]')
    with pytest.raises(fbpick.InputError, match="starting weights have used the test survey fresh"):
        fbpick.experiment(tmp_path / "a.toml", tmp_path / "done")
    (tmp_path / "a.toml").write_text(
        'networks.a.separate_convention = true\nfolds.a.test = ["fresh"]'
    )
    with pytest.raises(fbpick.InputError, match="conventions are measured with the shipped"):
        fbpick.experiment(tmp_path / "a.toml", tmp_path / "done")


def test_the_committed_comparison_has_three_architectures_and_leaves_out_each_publisher(
    data, tmp_path, monkeypatch
):
    monkeypatch.setenv("FBPICK_DATA", str(data))
    monkeypatch.setenv("FBPICK_CACHE", str(tmp_path))
    plan = read_plan(Path(__file__).parents[2] / "datasets/recipes/architectures.toml", {})
    networks = [Training(*network).network.eval() for network in plan.networks.values()]
    inputs = torch.randn(
        1, 8, 40, 64, generator=torch.Generator().manual_seed(0), requires_grad=True
    )
    seen = [
        torch.autograd.grad(net(inputs)[0, 0].sum(), inputs)[0].any(3).any(1).sum()
        for net in networks
    ]
    assert seen[1] == 1 < seen[0] <= seen[2] == 40
    assert list(plan.folds) == list(folds("publishers")) and len(plan.folds) == 4
    for fold in plan.folds.values():
        trained, tested = (
            {s.records.card.publisher for s in fold[role]} for role in ("train", "test")
        )
        assert len(tested) == 1 and not trained & tested
