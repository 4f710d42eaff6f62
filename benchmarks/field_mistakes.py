"""Are a crew's mistakes named and survived, and are the checks quiet on sound surveys?

Give any of the parts `mistakes`, `sound` and `cost` as arguments. The default is all three.
"""

import logging
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
from common import DATA, OUT, best_time, command, has_data, require_data, show, sized
from end_to_end import one_core, scores_of
from field_noise import buried, noise_before_shots

# isort: split
import made_up
from mistakes import LIFT, MISTAKES, blank_source_elevations, sound_picks

import fbpick
from fbpick.config.pick import Check
from fbpick.qc import hypotheses
from fbpick.qc.checks import check_positions, check_times

SURVEYS = DATA / "surveys"
# Surveys that chose no constant, each with its first sound shot. Jena's first spread is folded.
REAL = sized(
    {"jena": 24, "lvl-214a": 0, "lvl-415b": 0, "vuw-lab": 0, "east-texas": 0}, {"vuw-lab": 0}
)
TRIALS = sized(5, 1)
TIMED = ("refrapy-02", "cef-shear", "jena", "soda-lakes")
PLACED = (
    "ashton cef-shear chevremont csiro east-texas graphseg-2018 graphseg-2019 jena jena-blows "
    "loma-blanca lvl-214a lvl-415b pelehue refrapy-01 refrapy-02 refrapy-1996 soda-lakes vuw-lab "
    "wghs"
)


def model_change(clean, faulty, lift):
    """The RMS of ln(v / v_clean), at the nodes that the clean survey's rays cover."""
    covered = clean.coverage > 0
    velocity = faulty.velocity_at(clean.positions[covered] + [0, 0, lift])
    return np.sqrt(np.nanmean(np.log(velocity / clean.velocity[covered]) ** 2))


def trials(name, seed):
    """Each kind of mistake once, where the layout allows it."""
    gathers, rows = list(fbpick.Survey(SURVEYS / name))[REAL[name] :], []
    clean = fbpick.run(gathers, method="grid")
    rock = clean.rock.dropna(subset="depth")
    for number, make in enumerate(sized(MISTAKES, MISTAKES[:1])):
        try:
            mistake = make(gathers, np.random.default_rng([seed, number, len(name)]))
        except ValueError:
            continue
        result = fbpick.run(mistake.gathers, method="grid")
        change = model_change(clean.model, result.model, LIFT * (make is blank_source_elevations))
        is_good = result.summary["verdict"] == "good"
        row = {
            "named": mistake.is_named(result.summary["findings"]),
            "within_10%": change <= 0.1,
            "wrong_yet_good": is_good and not change <= 0.1,
            "depth_out_yet_good": is_good
            and len(rock) > 0
            and scores_of(result.rock, rock)["rock_in_range"] < 0.5,
        }
        print(name, make.__name__, *row.values(), f"{change:.2f}", file=sys.stderr, flush=True)
        rows.append({"survey": name, "mistake": make.__name__} | row)
    return rows


def in_parallel(work, *arguments):
    with ProcessPoolExecutor(None, get_context("spawn"), one_core) as pool:
        return list(sized(pool.map, map)(work, *arguments))


def mistakes():
    require_data()
    found = in_parallel(trials, np.repeat([*REAL], TRIALS).tolist(), [*range(TRIALS)] * len(REAL))
    table = pd.DataFrame([row for rows in found for row in rows]).assign(all="all")
    for key in ("mistake", "survey", "all"):
        means = table.groupby(key, sort=False).mean(numeric_only=True)
        show(f"{len(table)} mistakes, by {key}", means.to_dict("index"))


def made_up_findings(seed):
    """The findings on a sound line or 3-D survey. Every other pair lies in real noise."""
    picks = sound_picks(np.random.default_rng(1000 + seed), *[(1,), (3, 24, 10)][seed % 2])
    shots = made_up.gathers(picks, noise=0.02)
    if seed % 4 > 1 and has_data():
        noises = noise_before_shots(SURVEYS / "chevremont")
        shots = list(buried(shots, picks["time_s"].to_numpy(), noises, 4, seed))
    return [finding["message"] for finding in fbpick.run(shots, method="gli").summary["findings"]]


def checks(picks):
    return check_times(check_positions(picks, Check()).picks, hypotheses.OF_TRIGGERS)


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
    found = in_parallel(made_up_findings, range(sized(100, 1)))
    print(f"{sum(map(bool, found))} of {len(found)} sound made-up surveys get a finding")
    print(*(message for messages in found for message in messages), sep="\n")


def cost():
    rows = {}
    for name in sized(TIMED, ["pelehue"]) if has_data() else ():
        fbpick.run(SURVEYS / "refrapy-01")
        raw = fbpick.pick(SURVEYS / name, set_aside=False, reject="none", triggers=False)
        seconds = best_time(lambda raw=raw: checks(raw), 2)
        whole = command("run", SURVEYS / name, "-o", OUT / f"mistakes-{time.time_ns()}")["seconds"]
        rows[name] = {"checks_s": seconds, "run_s": whole, "share": seconds / whole}
    show("The checks of geometry and triggers beside the whole command", rows)
    rows = {}
    for channels in sized((96, 192, 384, 768), [48]):
        picks = sound_picks(np.random.default_rng(0), 1, channels, channels // 4 + 1)
        seconds = best_time(lambda picks=picks: checks(picks), 2)
        rows[f"{len(picks)} picks"] = {"seconds": seconds, "us_a_pick": 1e6 * seconds / len(picks)}
    show("The checks on longer lines", rows)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    parts = {part.__name__: part for part in (mistakes, sound, cost)}
    for wanted in sys.argv[1:] or parts:
        parts[wanted]()
