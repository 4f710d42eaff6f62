"""Labels reach the traces that they are meant for, however their table names those."""

import made_up
import numpy as np
import pandas as pd
import pytest
import segyio
from shots import write_shots

import fbpick
from fbpick.config.read import Read
from fbpick.io.labels import read_labels
from fbpick.io.large_labels import labelled_parts
from fbpick.io.partitioning import NeedsAllHeaders

TRUE = made_up.in_layers(made_up.line(12, 4.0, 1), [500, 2000], [5.0]).assign(file="line.sgy")
TRUE["channel"] = 1 + np.arange(len(TRUE))
IN_SHOT = TRUE.assign(channel=TRUE.groupby("shot").cumcount() + 1)
BY_RECORD = IN_SHOT.assign(shot=IN_SHOT["shot"] + 100)
NAMES, PLACES = ["file", "channel", "time_s"], ["source_x", "receiver_x"]
FAR = (TRUE["source_x"] - TRUE["receiver_x"]).abs() > 30
FOURTH = TRUE["shot"] == 4


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    path = tmp_path_factory.mktemp("labels") / "line.sgy"
    return fbpick.Survey(write_shots(made_up.gathers(TRUE), path, first_record=101))


def labels_from(survey, table, tmp_path):
    table.to_csv(tmp_path / "labels.csv", index=False)
    return read_labels(survey, tmp_path / "labels.csv")


@pytest.mark.parametrize("rows", [FOURTH | True, FOURTH], ids=["all", "one shot"])
@pytest.mark.parametrize(
    ("table", "columns"),
    [
        (TRUE, NAMES),
        (TRUE, [*NAMES, "shot"]),
        (BY_RECORD, [*NAMES, "shot"]),
        (BY_RECORD, ["shot", "channel", "time_s"]),
        (BY_RECORD, [*NAMES, "shot", *PLACES]),
        (IN_SHOT, [*NAMES, "shot"]),
        (IN_SHOT, [*NAMES, *PLACES]),
        (IN_SHOT[::-1], ["file", "time_s", *PLACES]),
    ],
)
def test_channels_may_count_through_the_file_or_within_each_shot(
    survey, tmp_path, table, columns, rows
):
    found = labels_from(survey, table.loc[rows, columns], tmp_path)
    np.testing.assert_allclose(found, TRUE["time_s"].where(rows))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (IN_SHOT[NAMES], "two different times.*Count channel"),
        (IN_SHOT.loc[FOURTH, NAMES].assign(shot=77), "not those of the records"),
        (TRUE.loc[::5, ["file", "time_s"]], "do not say which traces"),
    ],
)
def test_labels_that_name_no_one_trace_are_refused(survey, tmp_path, table, message):
    with pytest.raises(fbpick.InputError, match=f"labels.csv: .*{message}"):
        labels_from(survey, table, tmp_path)


def test_a_pair_with_two_times_is_left_out(survey, tmp_path, caplog):
    twice = pd.concat([TRUE, TRUE[:2].assign(time_s=TRUE["time_s"][:2] + [0.02, 0])])
    found = labels_from(survey, twice[["time_s", *PLACES]], tmp_path)
    np.testing.assert_allclose(found, TRUE["time_s"].mask(TRUE.index == 0))
    assert "1 pair(s) of a source and a receiver have two" in caplog.text


def test_a_shot_number_that_could_mean_two_shots_is_refused(tmp_path):
    survey = fbpick.Survey(write_shots(made_up.gathers(TRUE), tmp_path / "line.sgy", 3))
    with pytest.raises(fbpick.InputError, match="more than one way"):
        labels_from(survey, IN_SHOT.loc[FOURTH, [*NAMES, "shot"]], tmp_path)


@pytest.mark.parametrize("columns", [NAMES, ["time_s", *PLACES]])
@pytest.mark.parametrize("phase", ["reflection 1", "turning 2"])
def test_a_later_phase_is_no_label(survey, tmp_path, columns, phase):
    later = TRUE.assign(time_s=TRUE["time_s"] + 0.02, phase=phase)
    both = pd.concat([later, TRUE.assign(phase="")])[[*columns, "phase"]]
    np.testing.assert_allclose(labels_from(survey, both, tmp_path), TRUE["time_s"])


@pytest.mark.parametrize("columns", [NAMES, [*NAMES, *PLACES], ["time_s", *PLACES]])
@pytest.mark.parametrize("mark", [0, -1, -999.25, 9999])
def test_a_mark_for_no_pick_is_no_label(survey, tmp_path, columns, mark):
    table = TRUE.assign(time_s=TRUE["time_s"].mask(FAR, mark))[columns]
    np.testing.assert_allclose(labels_from(survey, table, tmp_path), TRUE["time_s"].mask(FAR))


def test_an_inversion_leaves_out_zeros_but_not_a_break_at_the_shot_or_a_late_trigger(tmp_path):
    table = pd.DataFrame({"source_x": 0, "receiver_x": [0, 2, 30], "time_s": [0, -0.0021, 0]})
    for more, kept in (({}, [True, False, False]), ({"trigger_s": -0.006}, [True, True, False])):
        table.assign(**more).to_csv(tmp_path / "picks.csv", index=False)
        assert (fbpick.read_picks(tmp_path / "picks.csv")["status"] == "picked").tolist() == kept


def test_a_float_in_the_headers_can_be_named_on_the_command_line(tmp_path, cli):
    path = write_shots(made_up.gathers(TRUE), tmp_path / "line.sgy")
    with segyio.open(path, "r+", ignore_geometry=True) as file:
        for row, word in enumerate((1e3 * TRUE["time_s"]).to_numpy("f4").view("i4")):
            file.header[row] = {233: word}
    assert '"within_2ms": 1.0' in cli("evaluate", path, "--label-byte", "233:f", "--json")[1]
    parts = labelled_parts(path, Read(), "p", None, "233:f", 1e-3, 20)
    np.testing.assert_allclose(np.concatenate([t for _, t in parts]), TRUE["time_s"], rtol=1e-6)


def test_a_large_table_is_matched_a_part_at_a_time_unless_it_counts_within_shots(survey, tmp_path):
    def in_parts(table):
        table.to_csv(tmp_path / "labels.csv", index=False)
        parts = labelled_parts(survey.path, Read(), "p", tmp_path / "labels.csv", None, 1, 20)
        return [labels for _, labels in parts]

    parts = in_parts(TRUE.assign(time_s=TRUE["time_s"].mask(FAR, 0)).sample(frac=1, random_state=0))
    np.testing.assert_allclose(np.concatenate(parts), TRUE["time_s"].mask(FAR))
    assert len(parts) > 1
    for table in (IN_SHOT[NAMES], BY_RECORD.loc[FOURTH, [*NAMES, "shot"]]):
        with pytest.raises(NeedsAllHeaders):
            in_parts(table)
