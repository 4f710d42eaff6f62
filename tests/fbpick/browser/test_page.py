import json

import made_up
import mistakes
import numpy as np
import pytest
from playwright.sync_api import expect
from shots import write_shots

import fbpick


def shot(folder, number=3):
    return fbpick.read_picks(folder / "picks.csv").query(f"shot == {number}").reset_index()


def opened(page, address):
    page.goto(address)
    expect(page.locator("body")).to_have_attribute("data-shot", "3")


def place(page, trace, time):
    """Where a trace's time is on the screen."""
    x, y = page.evaluate(
        """async ([trace, time]) => {
            const { view } = (await import("./static/shot.js")).state;
            return [view.x(trace), view.y(trace, time)];
        }""",
        [trace, time],
    )
    box = page.locator("#overlay").bounding_box()
    return box["x"] + x, box["y"] + y


def saved(page):
    expect(page.locator("#message")).to_have_text("Saved")


def press(page, key):
    with page.expect_response(lambda response: response.url.endswith("/picks")):
        page.keyboard.press(key)
    saved(page)


def test_edits_are_saved_undone_and_survive(page, serve, folder):
    (address, server), before = serve(folder), shot(folder)
    opened(page, address)
    page.mouse.click(*place(page, 2, 0.02))
    saved(page)
    assert shot(folder).loc[2, "time_s"] == pytest.approx(0.02, abs=2e-4)
    page.mouse.move(*place(page, 5, 0.01))
    page.mouse.down()
    page.mouse.move(*place(page, 9, 0.018))
    page.mouse.up()
    saved(page)
    assert shot(folder)["time_s"][5:10].tolist() == pytest.approx(
        np.linspace(0.01, 0.018, 5), abs=2e-4
    )
    press(page, "z")
    assert shot(folder)[3:].equals(before[3:])
    press(page, "y")
    page.mouse.click(*place(page, 0, 0.02), button="right")
    saved(page)
    page.keyboard.press("ArrowRight")
    press(page, "ArrowDown")
    edited = shot(folder)
    assert edited.loc[1, "time_s"] == pytest.approx(before.loc[1, "time_s"] + 2.5e-4)
    assert edited["status"][:4].tolist() == ["rejected", "manual", "manual", "picked"]

    server.kill()
    server.wait()
    page.keyboard.press("x")
    expect(page.locator("#message")).to_contain_text("Not saved")
    fbpick.run(folder.parent / "line.sgy", folder, fill=True)
    rows, columns = [0, 1, 2, 5, 6, 7, 8, 9], ["time_s", "status", "reason"]
    assert shot(folder).loc[rows, columns].equals(edited.loc[rows, columns])


def test_snapping_and_display(page, serve, folder):
    opened(page, serve(folder)[0])
    gather, picked = fbpick.Survey(folder.parent / "line.sgy")[2], shot(folder)["time_s"]
    page.keyboard.press("s")
    page.mouse.click(*place(page, 3, picked[3] + 0.001))
    saved(page)
    assert shot(folder)["time_s"][3] == pytest.approx(gather.offsets[3] / 500, abs=6e-4)
    page.keyboard.press("s")
    page.mouse.click(*place(page, 4, picked[4] + 0.004))
    saved(page)
    lobe = gather.traces[4] * (gather.times < picked[4] + 0.007)
    assert shot(folder)["time_s"][4] == pytest.approx(gather.times[lobe.argmax()], abs=3e-4)

    def picture():
        page.evaluate("new Promise((done) => requestAnimationFrame(() => setTimeout(done)))")
        return page.evaluate("document.getElementById('traces').toDataURL()")

    seen = {picture()}
    for key in ("w", "+", "g", "]", ".", "PageDown"):
        page.keyboard.press(key)
        seen.add(picture())
    page.keyboard.press("f")
    page.keyboard.type("150")
    with page.expect_response(lambda response: response.url.endswith("/guides")):
        page.keyboard.press("Enter")
    seen.add(picture())
    assert len(seen) == 8
    for key in ("l", "5", "0", "0", "Enter", "s", "s"):
        page.keyboard.press(key)
    picture()
    assert place(page, 3, picked[3])[1] == pytest.approx(place(page, 5, picked[5])[1], abs=15)
    page.mouse.click(*place(page, 5, 0.011))
    saved(page)
    assert shot(folder)["time_s"][5] == pytest.approx(0.011, abs=2e-4)
    page.keyboard.press("n")
    expect(page.locator("body")).not_to_have_attribute("data-shot", "3")


@pytest.mark.slow
def test_the_buttons_invert_and_fine_tune(page, serve, folder):
    opened(page, serve(folder, "short")[0])
    page.click("#tune")
    expect(page.locator("#message")).to_contain_text("needs 12 manual picks", timeout=60_000)
    press(page, "X")
    used = json.loads((folder / "summary.json").read_text())["n_picks"]
    page.click("#invert")
    expect(page.locator("#progress")).to_be_visible()
    expect(page.locator("#message")).to_contain_text("The misfit is now", timeout=120_000)
    expect(page.locator("#model img")).to_have_js_property("naturalWidth", 1000, timeout=30_000)
    summary = json.loads((folder / "summary.json").read_text())
    assert summary["n_picks"] < used and summary["settings"]["cell"] == 3.0

    # The user's convention is 3 ms after the onset, and two shots show it.
    before = fbpick.read_picks(folder / "picks.csv")
    for number in (1, 7):
        times = (shot(folder, number)["time_s"] + 0.003).tolist()
        edits = {"traces": list(range(len(times))), "times": times}
        assert page.request.post(f"{page.url}shots/{number}/picks", data=edits).ok
    edited = fbpick.read_picks(folder / "picks.csv")
    page.keyboard.press("t")
    expect(page.locator("#message")).to_contain_text("Training: ", timeout=60_000)
    expect(page.locator("#message")).to_contain_text("Picked 4 shots again", timeout=180_000)
    after, theirs = fbpick.read_picks(folder / "picks.csv"), before["shot"].isin([1, 3, 7])
    assert after[theirs].equals(edited[theirs])
    assert (after["time_s"] - before["time_s"])[~theirs].median() == pytest.approx(0.003, abs=1e-3)
    assert sorted(path.name for path in folder.parent.iterdir()) == ["line.sgy", "out"]
    press(page, "z")
    assert fbpick.read_picks(folder / "picks.csv").equals(edited)


def test_a_finding_opens_its_traces_and_a_trace_its_receiver(page, serve, tmp_path):
    shots = made_up.gathers(mistakes.sound_picks(np.random.default_rng(0)))
    faulty = mistakes.rewired(shots, np.arange(12, 24), np.arange(23, 11, -1), range(6, 13))
    fbpick.run(write_shots(faulty.gathers, tmp_path / "line.sgy"), tmp_path / "out")
    page.goto(serve(tmp_path / "out")[0])
    expect(page.locator("#verdict")).to_have_text("Verdict: check")
    page.get_by_text("channels 13 to 24").click()
    expect(page.locator("#message")).to_contain_text("Gather 1 of 7")
    expect(page.locator("body")).to_have_attribute("data-gather", "shots/7")
    page.mouse.move(*place(page, 15, 0.02))
    page.keyboard.press("r")
    expect(page.locator("#title")).to_have_text("Receiver 16 · x = 30.0 m")
    expect(page.locator("#cursor")).to_contain_text("Shot 7")
    page.keyboard.press("r")
    expect(page.locator("body")).to_have_attribute("data-gather", "shots/7")
