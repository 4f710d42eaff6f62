"""Labels that cannot be first breaks stop training, and a convention is told from a break."""

from dataclasses import replace

import made_up
import numpy as np
import pytest
import segyio
from shots import write_shots

import fbpick
from fbpick.io.survey import open_survey
from training.label_check import with_convention
from training.surveys import LabelledSurvey, open_labelled

TABLE = made_up.in_layers(made_up.line(24, 2.0, 6), [500, 2000], [5.0])
TIMES = TABLE["time_s"].to_numpy()


def labelled(times, first_sample=0.0):
    gathers = made_up.gathers(TABLE, first_sample=first_sample)
    return LabelledSurvey.whole(open_survey(gathers), times)


@pytest.mark.parametrize(
    ("times", "first_sample", "message"),
    [
        (TIMES + 0.02, -0.02, "19.. ms after .* equals the recording delay of 20 ms"),
        (TIMES + 0.008, -0.008, "equals the recording delay of 8 ms"),
        (TIMES + 0.03, 0.0, "100% of the labels cannot be first breaks.* after"),
        (TIMES - 0.01, -0.02, "cannot be first breaks.* before"),
        (TIMES / 1000, 0.0, "Check their unit"),
        (TIMES[::-1].reshape(5, -1)[::-1].ravel(), 0.0, "their channels"),
    ],
    ids=["from the first sample", "so, and within a period", "late", "early", "unit", "reversed"],
)
def test_labels_that_cannot_be_first_breaks_are_refused(times, first_sample, message):
    with pytest.raises(fbpick.InputError, match=f"{message}.*--trust-labels"):
        with_convention(labelled(times, first_sample), trusted=False)


def test_trusted_labels_of_another_arrival_are_learned_as_they_are():
    assert with_convention(labelled(TIMES + 0.03), trusted=True).lag == 0


def test_one_wrong_shot_is_named(caplog):
    with_convention(labelled(TIMES + 0.03 * (TABLE["shot"] == 2).to_numpy()), trusted=False)
    assert "most labels of shot 2 (gather-2) are far" in caplog.text


@pytest.mark.parametrize("lag", [0.0, 0.0035, 0.009])
def test_the_lines_of_any_convention_are_drawn_with_their_onsets(lag):
    survey = with_convention(labelled(TIMES + lag, -0.02), trusted=False)
    line = survey.draw(np.random.default_rng(0), 24, 0, 0)
    onsets = made_up.in_layers(
        made_up.pairs(line.gather.sources[:1], line.gather.receivers), [500, 2000], [5.0]
    )
    np.testing.assert_allclose(line.times, onsets["time_s"], atol=9e-4)


@pytest.mark.parametrize("name", ["refrapy-02", "csiro", "pelehue", "vuw-lab", "jena"])
def test_published_labels_pass_however_rough(data, name):
    assert abs(with_convention(open_labelled(data / "surveys" / name)[0], trusted=False).lag) < 0.2


def test_the_component_that_has_the_labels_is_the_one_that_is_used(tmp_path, caplog):
    shear = made_up.in_layers(TABLE, [200, 700], [5.0])
    gathers = [
        replace(
            p.take(np.tile(np.arange(len(p)), 2)),
            traces=np.vstack([p.traces, s.traces]),
            components=np.repeat(["vertical", "crossline"], len(p)),
        )
        for p, s in zip(made_up.gathers(TABLE), made_up.gathers(shear), strict=True)
    ]
    path = write_shots(gathers, tmp_path / "3c.sgy")
    with segyio.open(path, "r+", ignore_geometry=True) as file:
        for row, name in enumerate(np.concatenate([gather.components for gather in gathers])):
            file.header[row] = {29: {"vertical": 12, "crossline": 13}[name]}
    channels = 1 + np.flatnonzero(np.tile(gathers[0].components, 5) == "crossline")
    labels = shear.assign(file="3c.sgy", channel=channels)
    survey = open_labelled(path, {"labels": labels})[0]
    assert (survey.n_labels, survey.cues) == (len(shear), ("shear",))
    assert "crossline traces, so those are used instead, as S waves" in caplog.text
    assert fbpick.evaluate(path, labels=labels, wave="s")[0]["within_2ms"] > 0.8
    with pytest.raises(fbpick.InputError, match="all on traces that are not used"):
        open_labelled(path, {"labels": labels, "component": "vertical"})
