"""What needs a GPU. `make test-gpu` runs these, and fails if there is none."""

import os

import numpy as np
import pytest
import torch

import fbpick
import tomography

KIND = "cuda" if torch.cuda.is_available() else "mps" if torch.backends.mps.is_available() else ""
# The variable's value names the device, so that the tests themselves can be checked on a CPU.
DEVICE = os.environ.get("FBPICK_TEST_DEVICE") or KIND
pytestmark = [
    pytest.mark.skipif(not DEVICE, reason="no GPU"),
    pytest.mark.usefixtures("among_examples"),
]


def test_the_picks_are_those_of_the_cpu():
    here, there = (fbpick.pick("line-7", device=device)["time_s"] for device in ("cpu", DEVICE))
    np.testing.assert_allclose(there, here, atol=5e-5)


@pytest.mark.parametrize("network", ["UNet", "AttentionUNet"])
def test_training_repeats_exactly(network, tmp_path):
    (config := tmp_path / "a.toml").write_text(f"network = 'fbpick.nn.{network}'\nepochs = 1")
    runs = [fbpick.train("line-7", name, config=config, steps=10, device=DEVICE) for name in "ab"]
    assert runs[0].read_bytes() == runs[1].read_bytes()


@pytest.mark.skipif(torch.cuda.device_count() < 2, reason="no second GPU")
def test_training_uses_the_device_that_is_named():
    before = [torch.cuda.memory_stats(k).get("allocation.all.allocated", 0) for k in (0, 1)]
    fbpick.train("line-7", "a", steps=2, device="cuda:1")
    after = [torch.cuda.memory_stats(k).get("allocation.all.allocated", 0) for k in (0, 1)]
    assert after[0] == before[0] and after[1] > before[1]


def test_times_and_gradients_come_back_on_the_device():
    models, found = 1 + torch.rand(2, 9, 12), []
    for slowness in (models.clone(), models.to(DEVICE, copy=True)):
        times = tomography.traveltimes(slowness.requires_grad_(), 2.0, [[0, 1]], [[3, 17]])
        times.sum().backward()
        assert times.device == slowness.device
        found.append((times.cpu(), slowness.grad.cpu()))
    torch.testing.assert_close(*found, rtol=1e-4, atol=1e-4)


def test_the_picker_passes_gradients_to_traces_on_the_device():
    gather = fbpick.Survey("line-7")[0]
    traces = torch.tensor(gather.traces, device=DEVICE, requires_grad=True)
    fbpick.nn.Picker().to(DEVICE)(fbpick.Gather(traces, gather.dt)).sum().backward()
    assert traces.grad.any() and traces.grad.isfinite().all()
