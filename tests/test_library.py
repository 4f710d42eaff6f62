"""The torch library from end to end, as a researcher would use it."""

import lightning
import made_up
import numpy as np
import pandas as pd
import pytest
import torch
from shots import write_shots
from torch import nn

import fbpick
import tomography
import training
from fbpick.core.table import endpoints

TRAINER = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}


class Mine(nn.Module):
    """A small picker that shares nothing with the U-Net."""

    def __init__(self, n_channels):
        super().__init__()
        blocks = [
            (
                nn.Conv2d(n_in, 12, (3, 5), padding="same", dilation=(1, step)),
                nn.BatchNorm2d(12),
                nn.ReLU(),
            )
            for n_in, step in ((n_channels, 1), (12, 3), (12, 9))
        ]
        self.layers = nn.Sequential(*sum(blocks, ()), nn.Conv2d(12, 1, 1))

    def forward(self, inputs):
        return self.layers(inputs)[:, 0]


@pytest.fixture
def lines(surveys, tmp_path):
    """A labelled line to learn from, and another to pick: real ones, where they are present."""
    if surveys.is_dir():
        return surveys / "refrapy-02", surveys / "refrapy-01"
    for name, depth in (("line-7", 5.0), ("line-8", 8.0)):
        table = made_up.in_layers(made_up.line(24, 3.0), [500, 2000], [depth])
        write_shots(made_up.gathers(table), tmp_path / name / "records/line.sgy")
        table.to_csv(tmp_path / name / "labels.csv", index=False)
    return tmp_path / "line-7", tmp_path / "line-8"


def median_error(picks, line):
    both = pd.read_csv(line / "labels.csv").merge(picks, on=["file", "channel"])
    return (both["time_s_x"] - both["time_s_y"]).abs().median()


def test_ones_own_network_learns_picks_and_leads_to_layers(lines, tmp_path):
    torch.manual_seed(0)
    network = Mine(fbpick.nn.N_CHANNELS)
    untrained = median_error(fbpick.pick(lines[1], model=network), lines[1])
    panels = training.PanelDataset([lines[0]])
    assert next(iter(torch.utils.data.DataLoader(panels, 4)))["inputs"].shape == (4, 8, 24, 192)
    data = training.SurveyDataModule([lines[0]], batch_size=8)
    trainer = lightning.Trainer(max_steps=240, **TRAINER)
    trainer.fit(training.PickerModule(network), data)
    assert trainer.callback_metrics["validation/loss"] < 4
    survey = fbpick.Survey(lines[1])
    picks = fbpick.pick(survey, model=network, device="cpu")
    assert median_error(picks, lines[1]) < min(2e-3, untrained / 3)
    assert fbpick.evaluate(lines[0], model=network)[0]["trained_on"]

    fbpick.nn.save_weights(network, tmp_path / "mine.safetensors")
    loaded = fbpick.nn.load_weights(tmp_path / "mine.safetensors", Mine(fbpick.nn.N_CHANNELS))
    pd.testing.assert_frame_equal(fbpick.pick(survey, model=loaded), picks)

    times = fbpick.nn.Picker(network)(survey[1])
    times.sum().backward()
    assert times.shape == (len(survey[1]),) and network.layers[0].weight.grad.any()

    result = fbpick.run(survey, model=network)
    sources, receivers = endpoints(result.residuals)
    observed = torch.tensor(result.residuals["time_s"].to_numpy())
    stations = np.unique(receivers[:, 0])
    layers = tomography.nn.LayeredTraveltimes(velocities=[400, 1800], thicknesses=[3], x=stations)
    optimiser = torch.optim.Adam(layers.parameters(), 0.02)
    for _ in range(200):
        optimiser.zero_grad()
        misfit = (layers(sources, receivers) - observed).abs().mean()
        misfit.backward()
        optimiser.step()
    assert misfit < 2e-3
    grid = tomography.nn.GridTraveltimes(result.model)
    np.testing.assert_allclose(
        grid(sources, receivers).detach(), result.residuals["predicted_s"], atol=1e-5
    )


def test_a_traveltime_misfit_reaches_both_halves_and_trains_the_picker():
    """The layers' times are about 2 ms later than the onsets that the picker starts by marking."""
    table = made_up.in_layers(made_up.line(24, 3.0, 12), [500, 2000], [5.0])
    gathers, (sources, receivers) = made_up.gathers(table), endpoints(table)
    picker = fbpick.nn.Picker(fbpick.nn.UNet.from_pretrained())
    layers = tomography.nn.LayeredTraveltimes([480, 2000], [5.3], x=[0, 69])
    groups = [{"params": picker.parameters(), "lr": 3e-4}, {"params": layers.parameters(), "lr": 0}]
    optimiser, misfits = torch.optim.Adam(groups), []
    for _ in range(10):
        optimiser.zero_grad()
        times = torch.cat([picker(gather) for gather in gathers])
        misfits.append((1e3 * (times - layers(sources, receivers))).square().mean())
        misfits[-1].backward()
        optimiser.step()
    assert picker.network.stem[0][0].weight.grad.any() and layers.thickness_parameters.grad.any()
    # The layers were held, so the gain is the picker's alone.
    assert misfits[-1] < 0.5 * misfits[0]
