"""Are a crew's mistakes named and survived, and are the checks quiet on sound surveys?

Give any of the parts `mistakes`, `sound` and `cost` as arguments. The default is all three.
"""

import logging
import sys
import time
from dataclasses import replace

import numpy as np
import pandas as pd
from common import DATA, OUT, QUICK, best_time, command, has_data, show, sized

# isort: split
import made_up
from mistakes import LIFT, MISTAKES, blank_source_elevations, sound_picks

import fbpick
from fbpick.qc.checks import check_picks

SURVEYS = DATA / "surveys"
REAL = ("refrapy-02", "csiro", "lvl-415b")
TRIALS = sized(2, 1)
TIMED = ("refrapy-02", "cef-shear", "jena", "soda-lakes")
PLACED = (
    "ashton cef-shear chevremont csiro east-texas graphseg-2018 graphseg-2019 jena jena-blows "
    "loma-blanca lvl-214a lvl-415b pelehue refrapy-01 refrapy-02 refrapy-1996 soda-lakes vuw-lab "
    "wghs"
)


def surveys():
    rng = np.random.default_rng(0)
    yield "made-up line", made_up.gathers(sound_picks(rng), noise=0.05)
    if QUICK:
        return
    yield "made-up 3-D", made_up.gathers(sound_picks(rng, 3, 24, 10), noise=0.05)
    for name in REAL if has_data() else ():
        yield name, list(fbpick.Survey(SURVEYS / name))


def model_change(clean, faulty, lift):
    """The RMS of ln(v / v_clean), at the nodes that the clean survey's rays cover."""
    covered = clean.coverage > 0
    velocity = faulty.velocity_at(clean.positions[covered] + [0, 0, lift])
    return np.sqrt(np.nanmean(np.log(velocity / clean.velocity[covered]) ** 2))


def mended(gathers, picks):
    """The gathers with the positions that `run` would write in its mended geometry table."""
    positions = check_picks(picks).mended
    if positions is None:
        return gathers
    parts = np.split(positions, np.cumsum([len(gather) for gather in gathers])[:-1])
    return [
        replace(g, sources=p[:, :3], receivers=p[:, 3:])
        for g, p in zip(gathers, parts, strict=True)
    ]


def mistakes():
    trials = []
    for seed, (name, gathers) in enumerate(surveys()):
        clean = fbpick.run(gathers, method="grid").model
        for number, make in enumerate(sized(MISTAKES * TRIALS, MISTAKES[:1])):
            mistake = make(gathers, np.random.default_rng([seed, number]))
            result = fbpick.run(mistake.gathers, method="grid")
            lift = LIFT * (make is blank_source_elevations)
            change = after_mending = model_change(clean, result.model, lift)
            if not change <= 0.1:
                again = fbpick.run(mended(mistake.gathers, result.picks), method="grid")
                after_mending = model_change(clean, again.model, lift)
            trial = {
                "named": mistake.is_named(result.summary["findings"]),
                "within_10%": change <= 0.1,
                "or_once_mended": min(change, after_mending) <= 0.1,
                "wrong_yet_good": not change <= 0.1 and result.summary["verdict"] == "good",
                "model_change": change,
            }
            print(name, make.__name__, *trial.values(), file=sys.stderr, flush=True)
            trials.append({"survey": name, "mistake": make.__name__} | trial)
    table = pd.DataFrame(trials).assign(all="all")
    for key in ("mistake", "survey", "all"):
        means = table.groupby(key, sort=False).mean(numeric_only=True)
        show(f"{len(table)} mistakes, by {key}", means.to_dict("index"))


def sound():
    rows = {}
    for name in sized(PLACED.split(), ["pelehue"]) if has_data() else ():
        result = fbpick.run(SURVEYS / name, method="grid")
        velocity, findings = (
            result.model.velocity[result.model.coverage > 0],
            result.summary["findings"],
        )
        rows[name] = {
            "verdict": result.summary["verdict"],
            "chi2": result.summary["chi2"],
            "slowest": velocity.min(),
            "fastest": velocity.max(),
            "findings": " ".join(finding["kind"] for finding in findings),
        }
    show("Real surveys as published", rows)
    rng, rows = np.random.default_rng(1), {}
    for lines in (1, 3):
        checked = [check_picks(sound_picks(rng, lines)) for _ in range(sized(50, 1))]
        rows[f"{lines} line(s)"] = {"with_findings": sum(bool(c.findings) for c in checked)}
    show("Fifty sound made-up surveys of each kind", rows)


def cost():
    rows = {}
    for name in sized(TIMED, ["pelehue"]) if has_data() else ():
        fbpick.run(SURVEYS / "refrapy-01")
        raw = fbpick.pick(SURVEYS / name, set_aside=False, reject="none", triggers=False)
        checks = best_time(lambda raw=raw: check_picks(raw))
        whole = command(
            "run", SURVEYS / name, "-o", OUT / f"mistakes-{time.time_ns()}", "--method", "grid"
        )["seconds"]
        rows[name] = {"checks_s": checks, "run_s": whole, "added": checks / (whole - checks)}
    show("The checks of the geometry beside the whole command", rows)
    rows = {}
    for channels in sized((96, 192, 384, 768), [48]):
        picks = sound_picks(np.random.default_rng(0), 1, channels, channels // 4 + 1)
        seconds = best_time(lambda picks=picks: check_picks(picks), 2)
        rows[f"{len(picks)} picks"] = {"seconds": seconds, "us_a_pick": 1e6 * seconds / len(picks)}
    show("The checks on longer lines", rows)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    parts = {part.__name__: part for part in (mistakes, sound, cost)}
    for wanted in sys.argv[1:] or parts:
        parts[wanted]()
