import time

import numpy as np
import pytest

import fbpick
from fbpick.browser.project import Project
from fbpick.browser.routes import application

EDIT = {"traces": [0], "times": [0.01]}


@pytest.fixture
def client(folder):
    return application(Project(folder, None, {})).test_client()


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "example.test"},
        {"Host": "localhost.example.test"},
        {"Origin": "http://example.test"},
        {"Origin": "http://localhost:1"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
    ],
)
def test_other_hosts_and_origins_are_refused(client, folder, headers):
    before = (folder / "picks.csv").read_bytes()
    assert client.get("/shots", headers=headers).status_code == 403
    assert client.post("/shots/1/picks", json=EDIT, headers=headers).status_code == 403
    assert (folder / "picks.csv").read_bytes() == before


def test_bad_edits_change_nothing(client, folder):
    before = (folder / "picks.csv").read_bytes()
    changes = [
        {"traces": [99]},
        {"traces": [-1]},
        {"traces": [0.5]},
        {"times": [20]},
        {"times": []},
        {"times": ["x"]},
    ]
    for body in [*(EDIT | change for change in changes), [], {"traces": [0, 0], "times": [0, 0]}]:
        assert client.post("/shots/1/picks", json=body).status_code == 400
    assert client.post("/shots/99/picks", json=EDIT).status_code == 400
    assert client.post("/undo", data="{}").status_code == 415
    assert client.get("/static/../routes.py").status_code == 404
    assert "corners" in client.get("/shots/1/traces?low=5000").json["error"]
    assert (folder / "picks.csv").read_bytes() == before


def test_a_failed_save_loses_nothing(client, folder, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    before, shown = (folder / "picks.csv").read_bytes(), client.get("/shots/1/picks").json
    monkeypatch.setattr("os.fsync", full)
    assert "No space" in client.post("/shots/1/picks", json=EDIT).json["error"]
    assert (folder / "picks.csv").read_bytes() == before
    assert client.get("/shots/1/picks").json == shown


def test_another_program_s_edits_are_kept(client, folder):
    picks = fbpick.read_picks(folder / "picks.csv")
    picks.loc[50, ["time_s", "status"]] = [0.033, "manual"]
    picks.to_csv(folder / "picks.csv", index=False)
    client.post("/shots/1/picks", json=EDIT)
    assert fbpick.read_picks(folder / "picks.csv")["time_s"][[0, 50]].tolist() == [0.01, 0.033]


def test_a_linked_table_is_not_written_through(folder):
    outside = (folder / "picks.csv").rename(folder.parent / "theirs.csv")
    (folder / "picks.csv").symlink_to(outside)
    before = outside.read_bytes()
    Project(folder, None, {}).edits.set_times(np.array([0]), np.array([0.01]))
    assert outside.read_bytes() == before != (folder / "picks.csv").read_bytes()


def test_the_model_and_the_reciprocal_picks_lie_on_the_picks(client):
    picks, guides = (client.get(f"/shots/2/{route}").json for route in ("picks", "guides"))
    for name, count in (("model", 23), ("reciprocal", 6)):
        apart = np.array(guides[name], float) - np.array(picks["time_s"], float)
        assert np.isfinite(apart).sum() >= count - 1 and np.nanmax(np.abs(apart)) < 0.002


def test_missing_records_are_asked_for(folder, cli):
    moved = (folder.parent / "line.sgy").rename(folder / "line.sgy")
    code, _, message = cli("review", folder)
    assert code == 2 and "--records" in message
    assert len(Project(folder, moved, {}).shots) == 7


def test_moved_records_are_read_as_they_were_for_the_result(folder):
    config = folder / "config.toml"
    config.write_text(config.read_text().replace("# first_sample =", "first_sample = -0.002"))
    moved = (folder.parent / "line.sgy").rename(folder / "line.sgy")
    assert Project(folder, moved, {}).survey[0].first_sample == -0.002
    assert Project(folder, moved, {"first_sample": 0.001}).survey[0].first_sample == 0.001


def test_a_receiver_gather_holds_that_receiver_s_trace_of_every_shot(client, folder):
    picks = client.get("/receivers/3/picks").json
    assert picks["shots"] == list(range(1, 8)) and picks["title"] == "Receiver 3 · x = 4.0 m"
    traces = np.frombuffer(client.get("/receivers/3/traces").data, "<f4").reshape(7, -1)
    in_shot = np.frombuffer(client.get("/shots/5/traces").data, "<f4").reshape(23, -1)
    np.testing.assert_array_equal(traces[4], in_shot[2])
    client.post("/receivers/3/picks", json={"traces": [4], "times": [0.02]})
    edited = fbpick.read_picks(folder / "picks.csv").query("status == 'manual'")
    assert edited[["shot", "receiver_x", "time_s"]].to_numpy().tolist() == [[5, 4.0, 0.02]]


def test_picks_from_another_program_are_matched_by_position(folder, tmp_path):
    ours, other = fbpick.read_picks(folder / "picks.csv"), tmp_path / "other"
    other.mkdir()
    fbpick.convert(folder / "picks.csv", tmp_path / "other.sgt")
    fbpick.convert(tmp_path / "other.sgt", other / "picks.csv")
    given = (other / "picks.csv").read_text()
    client = application(Project(other, folder.parent / "line.sgy", {})).test_client()
    assert "verdict" in client.get("/findings").json
    client.post("/shots/1/picks", json=EDIT)
    matched, kept = fbpick.read_picks(other / "picks.csv"), ours["status"] != "rejected"
    assert matched[["file", "channel"]].equals(ours[["file", "channel"]])
    np.testing.assert_allclose(matched["time_s"][kept][1:], ours["time_s"][kept][1:], atol=1e-6)
    assert (other / "fbpick-backups/picks-1.csv").read_text() == given


def test_all_picks_follow_a_dozen_manual_ones(client, folder):
    before = fbpick.read_picks(folder / "picks.csv")
    traces = list(range(0, 23, 2))
    client.post(
        "/shots/1/picks", json={"traces": traces, "times": list(before["time_s"][traces] + 0.003)}
    )
    client.post("/jobs/examples", json={})
    while (status := client.get("/jobs").json)["running"]:
        time.sleep(0.1)
    after = fbpick.read_picks(folder / "picks.csv")
    assert "follow your 12 examples" in status["text"]
    assert (after["status"] == "manual").sum() == 12
    moves = (after["time_s"] - before["time_s"])[before["status"] != "rejected"]
    assert ((moves - 0.003).abs() < 5e-4).mean() > 0.95
