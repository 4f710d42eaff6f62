"""Finding a crew's mistakes in the geometry from the picks alone, and saying what they are.

Mistakes are found one at a time. The likeliest is mended in a working copy of the geometry, and the
search runs again, so that a reversed cable is not also blamed on the shots that stand on it.
"""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from fbpick.core.findings import Finding, distinct, name_numbers
from fbpick.core.table import (
    MATCHED,
    POSITIONS,
    SCATTER,
    channels_in_shot,
    endpoints,
    offsets,
    traveltimes,
)
from fbpick.qc.cables import ChannelMistake, best_channel_mistake
from fbpick.qc.links import LinkModel
from fbpick.qc.reasons import CHANNEL_IN_DOUBT, POSITION_IN_DOUBT, SHOT_IN_DOUBT, is_evidence
from fbpick.qc.repeats import first_blow_rows
from fbpick.qc.sources import ShotMistake, ShotSearch
from fbpick.qc.spread import PAD, Spread
from fbpick.qc.swaps import swap_by_votes
from tomography.utils.arrays import unique_rows

# The gain in log likelihood that a mistake must bring. benchmarks/field_mistakes.py measures what
# these let through, and what they miss.
MIN_CHANNEL_GAIN, MIN_SHOT_GAIN = 9.0, 6.0
_MAX_ROUNDS, _MIN_PICKS = 8, 16
# One slip for all shots is likelier than the many that could stand in for it.
_COMMON_WEIGHTS = {"displaced": 2.0, "scaled": 1.4}
_CHECK_NOTES = "Check it against the field notes, and correct the geometry."


@dataclass(eq=False)
class GeometryCheck:
    """What was found, which rows it spoils, and the positions that would explain the picks.

    Attributes
    ----------
    reasons : numpy.ndarray
        For each row of the table, why to set it aside; empty if there is no reason to.
    positions : numpy.ndarray
        The source and the receiver of each row, ``[row, 6]``, with every mistake mended.
    """

    reasons: np.ndarray
    positions: np.ndarray
    findings: list[Finding] = field(default_factory=list)


def check_geometry(picks: pd.DataFrame) -> GeometryCheck:
    """Look for misplaced cables, channels and shots.

    Repeated blows would count the same evidence again, so the first at each point stands for all.
    """
    first_blow = first_blow_rows(picks)
    rows, twin = np.unique(first_blow, return_inverse=True)
    check, shots = _check_shots(picks.iloc[rows]), picks["shot"].to_numpy()
    findings = [
        replace(finding, shots=distinct(shots[np.isin(shots[first_blow], finding.shots)]))
        for finding in check.findings
    ]
    return GeometryCheck(check.reasons[twin], check.positions[twin], findings)


def _check_shots(picks: pd.DataFrame) -> GeometryCheck:
    positions = picks[POSITIONS].to_numpy(float, copy=True)
    check = GeometryCheck(np.full(len(picks), "", object), positions)
    # Some pick files list each shot point as a receiver of that shot alone.
    station = unique_rows(np.nan_to_num(positions[:, 3:]))[1]
    only_at_shot = pd.Series(offsets(picks) == 0).groupby(station).transform("all")
    rows = np.flatnonzero(np.isfinite(positions).all(axis=1) & ~only_at_shot)
    table = picks.iloc[rows]
    evidence = _evidence(table)
    if np.isfinite(evidence[0]).sum() < _MIN_PICKS:
        return check
    _, first, shot = np.unique(table["shot"], return_index=True, return_inverse=True)
    spread = Spread(shot, endpoints(table)[0][first], endpoints(table)[1])
    if not is_surface_spread(spread):
        return check

    reasons, moved = check.reasons[rows], np.zeros(len(rows), bool)
    all_moved = False
    for _ in range(_MAX_ROUNDS):
        step = _next_step(spread, evidence, moved, all_moved)
        if not step:
            break
        sources, receivers, stated = spread.sources.copy(), spread.receivers.copy(), spread
        for mistake in _pair_swaps(step, spread):
            if isinstance(mistake, ChannelMistake):
                mistake = _through_unclear_shots(mistake, stated, table)
                traces, places = _traces_of(mistake, stated)
                receivers[traces], moved[traces] = places, True
                reasons[traces] = CHANNEL_IN_DOUBT
                if mistake.kind == "swapped":
                    # Their picks may have followed their neighbours, and so fit neither place.
                    for times in evidence:
                        times[traces] = np.nan
                check.findings.append(_channel_finding(mistake, table, traces))
                continue
            check.findings.append(_shot_finding(mistake, table, stated))
            sources[mistake.shots] = mistake.positions
            all_moved |= mistake.kind == "displaced"
            if mistake.kind == "displaced":
                reasons[_near_shots(stated, sources) & (reasons == "")] = POSITION_IN_DOUBT
            elif mistake.kind == "scaled":
                sources, receivers = _rescale_receivers(stated, mistake)
            else:
                reasons[np.isin(shot, mistake.shots)] = SHOT_IN_DOUBT
                moved |= np.isin(shot, mistake.shots)
        spread = Spread(shot, sources, receivers)
    check.reasons[rows] = reasons
    if check.findings:
        check.positions[rows] = np.hstack([spread.sources[shot], spread.receivers])
    return check


def is_surface_spread(spread: Spread) -> bool:
    """Whether the receivers lie in lines on the ground, and not down a hole."""
    extent = np.ptp(spread.busiest, axis=0)
    return bool(extent[2] < 1.5 * np.hypot(*extent[:2]) and spread.tiles)


def _evidence(table: pd.DataFrame) -> list[np.ndarray]:
    """The picks; and where the picker kept them, the times that each waveform gives by itself."""
    picked = np.where(is_evidence(table), traveltimes(table), np.nan)
    if MATCHED not in table or table[MATCHED].isna().all():
        return [picked]
    matched = traveltimes(table.assign(time_s=table[MATCHED].where(table["status"] != "manual")))
    return [picked, np.where(np.isnan(matched), picked, matched)]


def _next_step(
    spread: Spread, evidence: list[np.ndarray], moved: np.ndarray, all_moved: bool
) -> list[ChannelMistake] | list[ShotMistake]:
    """The mistakes of whichever kind explains most. Traces that were moved once stay put."""
    models = [LinkModel(spread, times) for times in evidence]
    tiles = range(len(spread.tiles))
    found = [best_channel_mistake(models[0], tile) for tile in tiles]
    # The network follows its neighbours through single traces, but not through a whole cable.
    found += [best_channel_mistake(m, tile, ["swapped"]) for tile in tiles for m in models[1:]]
    found += [swap_by_votes(models[0], tile, own) for tile in tiles for own in evidence[1:]]
    channels: list[ChannelMistake] = []
    taken = np.zeros(len(moved), bool)
    for mistake in sorted(filter(None, found), key=lambda m: -m.raw_gain):
        traces = _traces_of(mistake, spread)[0]
        crowded = any(other.tile == mistake.tile for other in channels) or taken[traces].any()
        # A large mistake distorts the usual curve, so much smaller ones wait until it is mended.
        crowded |= bool(channels) and mistake.raw_gain < 0.3 * channels[0].raw_gain
        if mistake.gain > MIN_CHANNEL_GAIN and not crowded and moved[traces].mean() < 0.5:
            channels.append(mistake)
            taken[traces] = True

    search = ShotSearch(models[0])
    unmoved = np.bincount(spread.shot, moved) < np.bincount(spread.shot)
    shots = [m for m in search.misplaced() if m.gain > MIN_SHOT_GAIN and unmoved[m.shots[0]]]
    options: list[tuple[float, list[ChannelMistake] | list[ShotMistake]]] = [
        (sum(m.gain - MIN_SHOT_GAIN for m in shots), shots),
        (sum(_weight(m, spread) * m.raw_gain - MIN_CHANNEL_GAIN for m in channels), channels),
        *(
            (_COMMON_WEIGHTS[m.kind] * (m.gain - MIN_CHANNEL_GAIN), [m])
            for m in ([] if all_moved else search.common())
        ),
    ]
    score, step = max(options, key=lambda option: option[0])
    return step if score > 0 else []


def _weight(mistake: ChannelMistake, spread: Spread) -> float:
    """A whole spread that is reversed in a few shots is more simply those shots being swapped."""
    whole = len(mistake.columns) == spread.tiles[mistake.tile].size
    return 0.7 if whole and mistake.shots is not None else 1.0


def _pair_swaps(
    step: list[ChannelMistake] | list[ShotMistake], spread: Spread
) -> list[ChannelMistake | ShotMistake]:
    """Join two misplaced shots into one mistake if each belongs where the other is stated."""
    mistakes: list[ChannelMistake | ShotMistake] = list(step)
    alone = [m for m in step if isinstance(m, ShotMistake) and m.kind == "misplaced"]
    for number, one in enumerate(alone):
        for other in alone[:number]:
            shots = np.append(other.shots, one.shots)
            stated = spread.sources[shots[::-1]]
            error = np.linalg.norm(np.vstack([other.positions, one.positions]) - stated, axis=1)
            if error.max() < 1.1 * spread.spacing and one in mistakes and other in mistakes:
                mistakes = [m for m in mistakes if m not in (one, other)]
                mistakes.append(replace(one, kind="swapped", shots=shots, positions=stated))
    return mistakes


def _traces_of(mistake: ChannelMistake, spread: Spread) -> tuple[np.ndarray, np.ndarray]:
    """The traces that a mistake concerns, and where each was really recorded."""
    tile = spread.tiles[mistake.tile]
    shots = slice(*mistake.shots or (None,))
    rows, stations = tile.rows[shots, mistake.columns], tile.stations[..., mistake.places + PAD, :]
    stations = stations[shots] if tile.by_channel else np.broadcast_to(stations, (*rows.shape, 3))
    return rows[rows >= 0], stations[rows >= 0]


def _through_unclear_shots(
    mistake: ChannelMistake, spread: Spread, table: pd.DataFrame
) -> ChannelMistake:
    """Extend a run of shots to the first or the last, if the few between show nothing either way.

    On weak traces the picker carries on the trend of their neighbours, which hides a mistake.
    """
    if mistake.shots is None or SCATTER not in table:
        return mistake
    start, stop = mistake.shots
    count, few = len(spread.tiles[mistake.tile].shots), (stop - start) / 4
    unclear = ~is_evidence(table) | (table[SCATTER] > 2 * table[SCATTER].median()).to_numpy()

    def says_nothing(first: int, last: int) -> bool:
        traces = _traces_of(replace(mistake, shots=(first, last)), spread)[0]
        return bool(last - first <= few and unclear[traces].sum() > len(traces) / 2)

    shots = 0 if says_nothing(0, start) else start, count if says_nothing(stop, count) else stop
    return replace(mistake, shots=shots)


def _near_shots(stated: Spread, sources: np.ndarray) -> np.ndarray:
    """The traces whose offsets a common displacement spoils most."""
    true = np.linalg.norm(stated.receivers - sources[stated.shot], axis=1)
    move = np.linalg.norm(sources - stated.sources, axis=1)[stated.shot]
    return np.minimum(true, stated.offsets) < 1.2 * move


def _rescale_receivers(stated: Spread, mistake: ShotMistake) -> tuple[np.ndarray, np.ndarray]:
    """Keep the shots where they are, and change the spacing. That is the likelier of the two."""
    receivers = stated.receivers.copy()
    assert mistake.pivot is not None
    receivers[:, :2] = mistake.pivot[:2] + (receivers - mistake.pivot)[:, :2] / mistake.scale
    return stated.sources, receivers


def _channel_finding(mistake: ChannelMistake, table: pd.DataFrame, traces: np.ndarray) -> Finding:
    shots = distinct(table["shot"].iloc[traces])
    channels = distinct(channels_in_shot(table)[traces])
    where = "every shot" if len(shots) == table["shot"].nunique() else name_numbers("shot", shots)
    stations = f"{abs(mistake.shift)} station{'s' * (abs(mistake.shift) > 1)}"
    what = {
        "reversed": "are in reverse order: their times fit the other way round",
        "swapped": "are swapped: each has the other's times",
        "shifted": f"lie about {stations} along the line from their stated positions",
        "folded": "have times that fall as their stated offset grows, as if the cable doubled back",
    }[mistake.kind]
    message = f"In {where}, {name_numbers('channel', channels)} {what}."
    return Finding("geometry", message, _CHECK_NOTES, shots, channels)


def _shot_finding(mistake: ShotMistake, table: pd.DataFrame, stated: Spread) -> Finding:
    shots = distinct(np.unique(table["shot"])[mistake.shots])
    move = (mistake.positions - stated.sources[mistake.shots])[0] + 0.0
    if mistake.kind == "scaled":
        message = (
            "The receiver spacing and the shot positions disagree. Either the spacing is about "
            f"{stated.spacing / mistake.scale:.3g} m and not {stated.spacing:.3g} m, or the shots' "
            f"distances are {1 / mistake.scale:.3g} times the true ones."
        )
        action = (
            "Check the spacing and the units in the field notes, and give --spacing or --geometry."
        )
        return Finding("units", message, action, serious=True)
    if mistake.kind == "displaced":
        across = f" and {move[1]:+.3g} m along y" if abs(move[1]) > 0.01 * stated.spacing else ""
        message = (
            f"Most shots have their earliest arrival {move[0]:+.3g} m along x{across} from their "
            "stated position, as when shots and receivers are numbered from different stations."
        )
        serious = bool(np.linalg.norm(move) > 2.2 * stated.spacing)
        return Finding("geometry", message, _CHECK_NOTES, shots, serious=serious)
    if mistake.kind == "swapped":
        message = f"The positions of {name_numbers('shot', shots)} are swapped."
    else:
        (x, y, _), file = mistake.positions[0], table["file"][table["shot"] == shots[0]].iloc[0]
        message = (
            f"Shot {shots[0]}{f' ({file})' if file else ''} is not at its stated position. Its "
            f"arrivals fit x = {x:.1f}{f', y = {y:.1f}' if y else ''} m, which is "
            f"{np.linalg.norm(move):.3g} m away."
        )
    return Finding("geometry", message, _CHECK_NOTES, shots)
