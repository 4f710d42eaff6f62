import json
from dataclasses import replace

import made_up
import numpy as np
import pandas as pd
import pytest
import safetensors.torch
import torch
from shots import write_shots
from torch import nn

import fbpick
from fbpick.nn import N_CHANNELS, Picker, UNet, load_weights, save_weights
from fbpick.nn.inference import neural_picker, weights_digest
from fbpick.nn.picker import median_times
from fbpick.picking.scales import normalise_gather

TABLE = made_up.in_layers(made_up.line(24, every=6), [500, 2200], [6.0])
GATHERS = made_up.gathers(TABLE)
RAW = {"reject": "none", "triggers": False}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return write_shots(GATHERS, tmp_path_factory.mktemp("line") / "line.sgy")


class Wrapped(nn.Module):
    """Returns logits alone. It has a layer of the name of the U-Net's method, and tied weights."""

    def __init__(self):
        super().__init__()
        self.fuse = UNet.from_pretrained()
        self.tied = self.fuse.onset

    def forward(self, inputs):
        return self.fuse(inputs)


def test_a_path_a_survey_and_gathers_give_the_same_picks(path):
    columns, expected = ["shot", "receiver_x", "time_s", "sigma_s", "status"], fbpick.pick(path)
    for survey, model in ((fbpick.Survey(path), UNet.from_pretrained()), (GATHERS, None)):
        found = fbpick.pick(survey, model=model, device="cpu")
        pd.testing.assert_frame_equal(found[columns], expected[columns], atol=1e-7)
    one = fbpick.pick(replace(GATHERS[1], traces=torch.from_numpy(GATHERS[1].traces)))
    np.testing.assert_allclose(one["time_s"], expected["time_s"][expected["shot"] == 2], atol=1e-7)


@pytest.mark.parametrize("kind", ["survey", "gathers", "gather"])
def test_run_takes_them_too(path, tmp_path, kind):
    survey = {"survey": fbpick.Survey(path), "gathers": GATHERS, "gather": GATHERS[0]}[kind]
    result = fbpick.run(survey, tmp_path, model=Wrapped())
    assert result.summary["rms_ms"] < 0.5 and result.summary["picking"]["model"] == "Wrapped"
    stored = json.loads((tmp_path / "summary.json").read_text())["inputs"]
    assert (stored["survey"] is None, stored["model"]) == (kind != "survey", None)


def test_a_bare_gather_takes_a_spread_and_an_open_survey_no_options(path):
    bare = fbpick.Gather(GATHERS[0].traces, GATHERS[0].dt)
    assert fbpick.pick(bare)["receiver_x"].isna().all()
    placed = fbpick.pick(bare, spacing=2.0, first_receiver=2.0, shots=[0])
    np.testing.assert_array_equal(placed["receiver_x"], GATHERS[0].receivers[:, 0])
    with pytest.raises(fbpick.InputError, match="line.sgy.*open already.*spacing"):
        fbpick.pick(fbpick.Survey(path), spacing=2.0)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"traces": np.zeros(9)}, "trace, sample"),
        ({"dt": 0}, "dt"),
        ({"sources": np.zeros((2, 3))}, "sources"),
    ],
)
def test_a_malformed_gather_is_named(change, message):
    with pytest.raises(fbpick.InputError, match=f"gather-1: .*{message}"):
        fbpick.pick(replace(GATHERS[0], **change))


def test_picking_leaves_a_network_as_it_was():
    network = UNet.from_pretrained().train()
    before = weights_digest(network)
    fbpick.pick(GATHERS[0], model=network)
    Picker(network)(GATHERS[0])
    assert weights_digest(network) == before and all(m.training for m in network.modules())


def test_a_network_of_the_wrong_shape_is_told_the_right_one():
    with pytest.raises(
        fbpick.InputError, match=r"Conv2d: .*returned \[1, 1, 23, 192\], not \[1, 23"
    ):
        fbpick.pick(GATHERS[0], model=nn.Conv2d(N_CHANNELS, 1, 1))


@pytest.mark.parametrize("command", ["pick", "run", "train"])
@pytest.mark.parametrize("device", ["cuda", "mps", "cuda:1", "gpu"])
def test_a_device_that_is_absent_is_named(path, tmp_path, cli, monkeypatch, command, device):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: False)
    code, _, message = cli(command, path, "-o", tmp_path / "a.csv", "--device", device)
    assert code == 2 and device in message and "auto" in message


def test_the_network_and_its_inputs_go_to_the_device_that_auto_finds(monkeypatch):
    """The meta device stands in for a GPU: it takes tensors, and has no numbers to give back."""
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    assert fbpick.nn.devices.resolve_device("auto") == torch.device("cuda")
    monkeypatch.setattr("fbpick.nn.inference.resolve_device", lambda _: torch.device("meta"))
    with pytest.raises(NotImplementedError, match="copy out of meta"):
        fbpick.pick(GATHERS[0], device="auto")


@pytest.mark.parametrize("channels", [23, 230])
def test_the_differentiable_picker_gives_the_times_of_pick(channels):
    table = made_up.in_gradient(
        made_up.pairs([[-1, 0, 0]], np.outer(np.linspace(90, 9, channels), [1, 0, 0]))
    )
    gather = made_up.gathers(table)[0].take(np.random.default_rng(0).permutation(channels))
    gather.traces[4] = 0
    picker = Picker()
    times = picker(gather)
    np.testing.assert_allclose(times.detach(), fbpick.pick(gather, **RAW)["time_s"], atol=1e-6)
    assert times.isnan().nonzero().tolist() == [[4]]
    times.nanmean().backward()
    assert picker.network.onset.weight.grad.isfinite().all()


def test_its_gradient_matches_finite_differences():
    network, line = UNet.from_pretrained().double(), normalise_gather(GATHERS[1])[0]
    picker = neural_picker(network)
    views = picker.final_views(line, *picker.locate(line, np.ones(len(line), bool)))
    weight = network.stem[0][0].weight
    step = 1e-7 * torch.randn(
        weight.shape, dtype=weight.dtype, generator=torch.Generator().manual_seed(0)
    )
    before = median_times(network, views).sum()
    before.backward()
    with torch.no_grad():
        weight += step
        change = median_times(network, views).sum() - before
    assert change.item() == pytest.approx((weight.grad * step).sum().item(), rel=1e-3)


def test_a_saved_unet_keeps_its_format_and_its_card(tmp_path):
    network = UNet((8, 8, 8, 8, 8))
    network.model_card = fbpick.nn.ModelCard(sigma_scale=3.0, trained_on=("a",))
    save_weights(network, tmp_path / "w")
    with safetensors.safe_open(tmp_path / "w", "pt") as file:
        assert json.loads(file.metadata()["fbpick"])["format_version"] == 1
    assert weights_digest(UNet.from_pretrained(tmp_path / "w")) == weights_digest(network)


def test_another_network_loads_only_into_its_like(path, tmp_path, cli):
    network, other = Wrapped(), nn.Conv2d(N_CHANNELS, 1, 1)
    network.tied.bias.data += 1
    save_weights(network, tmp_path / "w")
    assert weights_digest(load_weights(tmp_path / "w", Wrapped())) == weights_digest(network)
    with pytest.raises(fbpick.InputError, match="of a Wrapped do not fit this Conv2d"):
        load_weights(tmp_path / "w", other)
    code, _, message = cli("pick", path, "-o", tmp_path / "a.csv", "--model", tmp_path / "w")
    assert code == 2 and "load_weights(path, network)" in message


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_no_code_in_a_file_is_run(tmp_path):
    torch.save(Trap(tmp_path / "ran"), tmp_path / "w.pt")
    with pytest.raises(fbpick.InputError, match="not a weights file"):
        load_weights(tmp_path / "w.pt", Wrapped())
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ({"format_version": 3}, "newer"),
        ({"format_version": 1, "widths": [10**9] * 5}, "not a weights"),
        ([], "not a weights"),
    ],
)
def test_a_newer_or_damaged_header_is_refused(tmp_path, header, message):
    safetensors.torch.save_file(
        {"a": torch.zeros(1)}, tmp_path / "w", {"fbpick": json.dumps(header)}
    )
    with pytest.raises(fbpick.InputError, match=message):
        load_weights(tmp_path / "w")
