"""Law's land work on elastic shots over hills: blending (5.4), and slopes from horizons (6.4).

Give blended, reflections, real or horizons to run one part alone. The shots take about five minutes
a line to model, and are kept in out/land.
"""

import logging
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

sys.path.insert(0, str(Path(__file__).parents[1]))
from common import DATA, QUICK, has_data, show, sized, within
from land_line import BLOWS, DYNAMITE, SPEEDS
from shots import write_shots

import fbpick
from fbpick.core.gather import Gather
from fbpick.core.table import SOURCE, offsets
from fbpick.processing.midpoints import Midpoints
from fbpick.processing.moveout import agc, read_moveout, stack_midpoints
from fbpick.processing.statics import TraceStatics

OUT, NOISE = Path("out/land"), 0.03
if QUICK:
    BLOWS = DYNAMITE = replace(BLOWS, length=480.0, duration=0.45, depth=260.0)
# The envelope of the modelled wavelet peaks this long after the shot.
WAVELET_DELAY = 0.025
# The last channels of jena are on a cable that doubles back.
REAL = {"jena": {"channels": "1-96"}, "cef-shear": {}, "soda-lakes": {}}
DELAYS = sized((1.0, 1.5), (0.2, 0.3))
DATUM = {"datum": 0, "replacement_velocity": SPEEDS[1]}


def firing_table(survey, delays, in_turn):
    """Three shots a record. Each is delayed after the one before, or else after the first."""
    sources = survey.headers.groupby("shot")[SOURCE].first().drop_duplicates()
    order, record = np.divmod(np.arange(len(sources)), -(-len(sources) // 3))
    delay = pd.Series(np.random.default_rng(0).uniform(*delays, len(order)).round(4) * (order > 0))
    delay = delay.groupby(record).cumsum() if in_turn else delay
    return sources.assign(record=record + 1, delay_s=delay.to_numpy())


def deblended(path, delays, in_turn, ways):
    """The firing table, and a file of shots for each way of deblending."""
    firing = firing_table(fbpick.Survey(path), delays, in_turn)
    fbpick.blend(path, OUT / "blended.sgy", firing_times=firing)
    paths = {name: OUT / f"{name}.sgy" for name in ways}
    for name, options in ways.items():
        fbpick.deblend(OUT / "blended.sgy", paths[name], firing_times=firing, **options)
    return firing, paths


def picked(path, every=1, wave="p"):
    survey = fbpick.Survey(path)
    shots = [survey[index] for index in range(0, len(survey), every)]
    return fbpick.pick(shots, triggers=False, set_aside=False, stack_blows=False, wave=wave)


def draw(paths, name):
    figure = Figure((5 * len(paths), 7), layout="constrained")
    for axes, (title, path) in zip(figure.subplots(1, len(paths)), paths.items(), strict=True):
        survey = fbpick.Survey(path)
        shot = survey[len(survey) // 2]
        extent = 1, len(shot), shot.times[shot.times < 1.2][-1], shot.times[0]
        shown = agc(shot.traces[:, shot.times < 1.2]).T
        axes.imshow(shown, "gray", aspect="auto", clim=(-2, 2), extent=extent)
        axes.set(title=title, xlabel="Channel", ylabel="Time (s)")
    figure.savefig(OUT / f"{name}.png")


def stacking_velocities(line):
    """The true RMS velocities at the middle of the line."""
    times = line.horizons(3).groupby("horizon")["time_s"].nth(1).to_numpy()
    squares = np.cumsum(SPEEDS[1:-1] ** 2 * np.diff(times, prepend=0)) / times
    return pd.DataFrame({"time_s": times + WAVELET_DELAY, "velocity": np.sqrt(squares)})


def refraction_statics(picks):
    options = {"layers": 2, "max_offset": 700, "set_aside": False}
    return fbpick.invert(picks, method="gli", **options, **DATUM).statics


def stacked(path, velocities, statics):
    midpoints = Midpoints(fbpick.Survey(path))
    shifts = TraceStatics.of(midpoints, statics, False).total
    stack = np.vstack(list(stack_midpoints(midpoints, read_moveout(velocities, 0.3), shifts, True)))
    times = velocities["time_s"]
    return stack[:, (midpoints.times > times.min() - 0.05) & (midpoints.times < times.max() + 0.1)]


def blended():
    """Every fourth shot is picked, and scored against the picks on the unblended shots."""
    rows = {}
    for name, line, in_turn in sized(
        [("blows", BLOWS, True), ("blows", BLOWS, False), ("dynamite", DYNAMITE, True)],
        [("dynamite", DYNAMITE, True)],
    ):
        path = line.recorded(OUT / f"{name}.sgy", NOISE)
        ways = {"pseudo": {"iterations": 0}, "land": {"land": True}}
        ways |= {"iterations": {"iterations": sized(20, 1)}} if in_turn and line is BLOWS else {}
        paths, reference = deblended(path, DELAYS, in_turn, ways)[1], picked(path, 4)
        label = f"{name}, {'in turn' if in_turn else 'after the first'}"
        rows[label] = {way: within(picked(paths[way], 4), reference, 0.004) for way in paths}
        draw({"unblended": path} | paths, label.replace(", ", "-").replace(" ", "-"))
    show("Picks within 4 ms of those on unblended shots", rows)


def reflections():
    """The stacking velocities are the true ones, and the statics come from the deblended picks."""
    path = DYNAMITE.recorded(OUT / "dynamite.sgy", NOISE)
    ways = {"pseudo": {"iterations": 0}, "land": {"land": True}}
    firing, paths = deblended(path, DELAYS, False, ways)
    velocities, statics = stacking_velocities(DYNAMITE), refraction_statics(picked(paths["land"]))
    paths["with Radon"], options = OUT / "radon.sgy", {"velocities": velocities, "statics": statics}
    fbpick.deblend(
        OUT / "blended.sgy", OUT / "radon.sgy", firing_times=firing, land=True, **options
    )
    paths = {"unblended": path} | paths
    stacks = {way: stacked(own, velocities, statics) for way, own in paths.items()}
    # The stack of the unblended shots has noise too, so it is smoothed along the line.
    truth = pd.DataFrame(stacks["unblended"]).rolling(21, 1, True).mean().to_numpy().ravel()
    row = {way: np.corrcoef(stack.ravel(), truth)[0, 1] for way, stack in stacks.items()}
    figure = Figure((16, 5), layout="constrained")
    for axes, (way, stack) in zip(figure.subplots(1, 4), stacks.items(), strict=True):
        axes.imshow(stack.T / stack.std(), "gray", aspect="auto", clim=(-3, 3))
        axes.set(title=way, xlabel="Midpoint", ylabel="Sample")
    figure.savefig(OUT / "stacks.png")
    show("Correlation of the stack with the smoothed unblended one", {"dynamite": row})


def on_one_spread(shots):
    """The shots with only the receivers that all of them have, since a record hears every shot."""
    common = set.intersection(*({*map(tuple, shot.receivers.round(2))} for shot in shots))
    count = min(shot.traces.shape[1] for shot in shots)
    kept = [[tuple(point) in common for point in shot.receivers.round(2)] for shot in shots]
    return [
        Gather(s.traces[own, :count], s.dt, s.first_sample, s.sources[own], s.receivers[own])
        for s, own in zip(shots, kept, strict=True)
    ]


def real():
    """These records hardly overlap at the delays of the thesis, so scaled ones are tried too."""
    rows = {}
    for name, options in sized(REAL, {"csiro": {}}).items() if has_data() else ():
        survey = fbpick.Survey(DATA / "surveys" / name, **options)
        points = survey.headers.dropna(subset=SOURCE).drop_duplicates(SOURCE)
        shots, wave = [survey[shot - 1] for shot in points["shot"]], "s" if "shear" in name else "p"
        path = write_shots(on_one_spread(shots), OUT / "real.sgy")
        reference = picked(path, wave=wave)
        # On the elastic line, the delays are 1 to 1.5 times the far traces' first arrivals.
        latest = reference["time_s"][offsets(reference) > np.quantile(offsets(reference), 0.9)]
        ways = {"pseudo": {"iterations": 0}, "land": {"land": True}}
        ways |= sized({"iterations": {}}, {})
        kept = {"duration": fbpick.Survey(path)[0].times[-1]}
        designs = {"scaled": latest.median() * np.array([1.0, 1.5])}
        for design, delays in (designs | sized({"1 to 1.5 s": (1.0, 1.5)}, {})).items():
            own_ways = {
                k: v | kept for k, v in ways.items() if design == "scaled" or k != "iterations"
            }
            paths = deblended(path, delays, True, own_ways)[1]
            row = {
                way: within(picked(own, wave=wave), reference, 0.002) for way, own in paths.items()
            }
            rows[f"{name}, {design}"] = {"least_delay_s": delays[0]} | row
            if design == "scaled":
                draw({"unblended": path} | paths, name)
    show("Picks within 2 ms of those on unblended shots", rows)


def horizons():
    """The horizons are seven true times each, and the stacking velocities are the true ones."""
    path, rows = DYNAMITE.recorded(OUT / "dynamite.sgy", NOISE), {}
    common = {"statics": refraction_statics(picked(path)), "wavelet_delay": WAVELET_DELAY}
    points = DYNAMITE.horizons().assign(time_s=lambda t: (t["time_s"] + WAVELET_DELAY).round(2))
    guide = {"horizons": points, "velocities": stacking_velocities(DYNAMITE)}
    x = np.linspace(0.25, 0.75, 25) * DYNAMITE.length
    bases = DYNAMITE.bases(x)[1:]
    z = np.linspace(0, bases[-1], 200)
    truth = SPEEDS[1 + (z[None] < bases[:2, None]).sum(axis=0)]
    for name, options in {"automatic": {}, "horizons": guide | sized({}, {"aperture": 50})}.items():
        try:
            events = fbpick.slopes(path, OUT / f"{name}.csv", **common, **options)
            result = fbpick.invert(events, OUT / name, method="stereo")
        except fbpick.InputError as error:
            print(f"{name}: {error}")
            continue
        places = np.column_stack([np.tile(x, len(z)), 0 * z.ravel(), z.ravel()])
        found, scatter = result.model.velocity_at(places).reshape(z.shape), result.residuals
        apart = np.abs(DYNAMITE.bases(scatter["scatter_x"].to_numpy())[1:] - [scatter["scatter_z"]])
        rows[name] = {
            "events": len(events),
            "chi2": result.summary["chi2"],
            "error_pct": 100 * np.sqrt(np.mean(np.log(found / truth) ** 2)),
            "within_30_m_of_a_reflector": np.mean(apart.min(axis=0) < 30),
        }
    show("Stereotomography of the dynamite line, against its unsmoothed truth", rows)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    OUT.mkdir(parents=True, exist_ok=True)
    parts = {part.__name__: part for part in (blended, reflections, real, horizons)}
    for wanted in sys.argv[1:] or parts:
        parts[wanted]()
