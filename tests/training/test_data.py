import lightning
import made_up
import numpy as np
import pytest
import torch
from shots import write_shots
from torch.utils.data import DataLoader

import fbpick
import training
from training import surveys
from training.dataset import PanelBatches
from training.line_store import LineStore

TABLE = made_up.in_layers(made_up.line(40), [500, 2000], [5.0])


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    folder = tmp_path_factory.mktemp("line")
    write_shots(made_up.gathers(TABLE, noise=1e-4), folder / "records/line.sgy")
    TABLE.to_csv(folder / "labels.csv", index=False)
    return folder


def test_targets_lie_where_the_energy_begins_in_the_inputs(line):
    batch = next(iter(DataLoader(training.PanelDataset([line], transforms=[]), 64)))
    assert {value.dtype for value in batch.values()} == {torch.float32}
    traces = batch["inputs"][:, 0] - batch["inputs"][:, 0, :, :1] * (batch["inputs"][:, 4] >= 0)
    onsets = (traces.abs() > 0.01).float().argmax(dim=-1)
    lag = (onsets - batch["target"])[batch["target"].isfinite()]
    assert len(lag) > 1400 and 0 <= lag.median() <= 2 and (lag.abs() < 4).float().mean() > 0.9


def test_items_depend_on_the_seed_and_the_index_alone(line):
    panels = training.PanelDataset([line], length=8)
    loaders = (DataLoader(panels, 8, num_workers=workers) for workers in (0, 1))
    here, there = (next(iter(loader))["inputs"] for loader in loaders)
    assert torch.equal(here, there) and torch.equal(panels[-1]["inputs"], here[7])
    assert len(here.flatten(1).unique(dim=0)) == len(list(panels)) == 8
    assert not torch.equal(training.PanelDataset([line], seed=1)[0]["inputs"], here[0])


def test_labels_may_be_a_table_and_the_survey_open(line):
    survey = fbpick.Survey(line / "records/line.sgy")
    some = training.PanelDataset(survey, [], labels=TABLE[TABLE["shot"] == 3])
    assert np.isin(some.sample(0).labels, TABLE["time_s"][TABLE["shot"] == 3]).all()
    with pytest.raises(fbpick.InputError, match="line.sgy: no labels"):
        training.PanelDataset(survey)


def test_synthetic_panels_come_in_their_share(line):
    panels = training.PanelDataset([line], synthetic_share=0.25)
    assert np.mean([panels.sample(n).synthetic for n in range(200)]) == pytest.approx(
        0.25, abs=0.08
    )


def test_validation_shots_are_never_trained_on(line):
    data = training.SurveyDataModule([line])
    learned, held = set(data.panels.surveys[0].shots), set(data.held_out[0].shots)
    assert (len(learned), len(held), learned & held) == (9, 2, set())
    with pytest.raises(fbpick.InputError, match="both training and validation"):
        training.SurveyDataModule([line], validate_on=[line])


def test_nor_are_they_if_two_surveys_have_the_same_shots(line):
    data = training.SurveyDataModule([line, line], validation_share=0.6)
    learned = {shot for survey in data.panels.surveys for shot in survey.shots}
    assert data.held_out and not learned & {shot for held in data.held_out for shot in held.shots}


def test_no_batch_comes_twice_under_a_plain_trainer(line):
    seen = []

    class Watched(training.PickerModule):
        def training_step(self, batch, index):
            seen.append((len(batch["inputs"]), batch["inputs"].sum().item()))
            return super().training_step(batch, index)

    network = torch.nn.Sequential(torch.nn.Conv2d(8, 1, 1), torch.nn.Flatten(1, 2))
    trainer = lightning.Trainer(max_epochs=3, logger=False, enable_checkpointing=False)
    trainer.fit(Watched(network), training.SurveyDataModule([line], 3, steps_per_epoch=2))
    assert len(set(seen)) == len(seen) == 6 and {size for size, _ in seen} == {3}


def test_a_trained_network_is_tuned_gently_under_a_plain_loader(line):
    network = fbpick.nn.UNet.from_pretrained()
    before = {name: value.clone() for name, value in network.state_dict().items()}
    trainer = lightning.Trainer(max_steps=2, logger=False, enable_checkpointing=False)
    trainer.fit(training.PickerModule(network), DataLoader(training.PanelDataset([line]), 2))
    changed = {
        name for name, value in network.state_dict().items() if not value.equal(before[name])
    }
    assert "onset.weight" in changed and not any("running" in name for name in changed)
    assert network.model_card.trained_on[-1] == line.name


def test_a_large_survey_is_drawn_through_a_buffer_that_reads_little_and_reaches_it_all(
    line, monkeypatch
):
    monkeypatch.setattr(surveys, "_CACHED_RUNS", 5)
    monkeypatch.setattr(surveys, "_BUFFER", 3)
    monkeypatch.setattr(surveys, "_NEW_RUNS", 1)
    reads, read = [], LineStore.read
    monkeypatch.setattr(LineStore, "read", lambda self, run: reads.append(run) or read(self, run))
    batches = PanelBatches(training.PanelDataset([line], transforms=[]), 8, None)
    drawn = [batches[number] for number in range(10)]
    assert len(set(reads)) == 11 and len(reads) <= 12
    assert torch.equal(batches[2]["inputs"], drawn[2]["inputs"])
