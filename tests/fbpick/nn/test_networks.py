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
from fbpick.nn.picker import amplitudes_of, median_times
from fbpick.picking.neural import View, batch_of
from fbpick.picking.panel import cut_panel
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
    before = median_times(network, views, *batch_of(views)).sum()
    before.backward()
    with torch.no_grad():
        weight += step
        change = median_times(network, views, *batch_of(views)).sum() - before
    assert change.item() == pytest.approx((weight.grad * step).sum().item(), rel=1e-3)


@pytest.mark.parametrize("spike", [0, 90])
def test_the_gradient_by_the_traces_is_that_of_the_picks(spike):
    """The picks are of float32 arrays and of windows that move, so they are a little rough."""
    gather = made_up.gathers(TABLE, first_sample=-0.07)[1].take(np.arange(23)[::-1])
    traces, picker = 7 - 3 * torch.tensor(gather.traces), Picker()
    traces[:, 280] += spike
    times = picker(replace(gather, traces=traces.requires_grad_()))
    np.testing.assert_allclose(
        times.detach(), picker(replace(gather, traces=traces.detach())).detach(), atol=2e-7
    )
    (gradient,) = torch.autograd.grad(times.mean(), traces)
    # Delaying the traces by a sample delays the picks by as much.
    delay = -torch.gradient(traces.detach(), dim=1)[0]
    assert (gradient * delay)[:, 295:].sum() == pytest.approx(gather.dt, rel=0.2)
    assert gradient[:, 280].any() != bool(spike)


def test_the_differentiable_inputs_are_the_usual_ones_and_match_finite_differences():
    line = normalise_gather(GATHERS[1])[0].take(np.arange(4))
    traces = torch.tensor(line.traces[:, :160]).double().requires_grad_()
    line = replace(line, traces=line.traces[:, :160])
    for dt in (1e-4, 7e-4):
        views = [View(cut_panel(line, np.array([-0.003, 0.004, 0.02, 0.1]), dt, 64), True, True)]
        found = amplitudes_of(views, traces, line).detach()
        np.testing.assert_allclose(found, batch_of(views)[0][:, :4], atol=2e-3)
    assert torch.autograd.gradcheck(lambda x: amplitudes_of(views, x, line), traces, fast_mode=True)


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
        ({"format_version": 4}, "newer"),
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
