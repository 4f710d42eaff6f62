"""Stacking the repeated blows at each shot point, before they are picked.

Records with the same source and receivers are compared by cross-correlation. Those that match are
aligned and added, or subtracted if they are opposite blows of a shear source. The stack keeps the
clock of the blow with the median trigger, which is called its leader.
"""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import fft

from fbpick.core.errors import InputError
from fbpick.core.gather import Gather
from fbpick.core.table import POSITIONS
from fbpick.io.records.record import SampleReaders
from fbpick.io.survey import Survey, with_gathers
from fbpick.runtime.progress import progress

# Two blows match if their near traces correlate this well. Shots at other points can reach 0.5 at
# some lag, so a weaker match counts only if the triggers agree within a quarter of a period.
_CORRELATION_AT_ANY_LAG, _CORRELATION_IN_STEP = 0.6, 0.3
_MAX_TRACES, _MAX_LAG_SHARE = 48, 0.4


@dataclass(frozen=True)
class Blow:
    """A record in a stack. It is ``lag`` samples later than the leader, and has this ``sign``."""

    shot: int
    lag: int = 0
    sign: int = 1


@dataclass(frozen=True, eq=False)
class Stacks:
    """A survey's stacks, by the shot number of their leaders, and the blows that match none."""

    blows: dict[int, list[Blow]] = field(default_factory=dict)
    dropped: list[int] = field(default_factory=list)

    def describe(self, headers: pd.DataFrame) -> list[dict[str, Any]]:
        """Return what was stacked, in types that JSON holds."""
        dt = headers.groupby("shot")["dt_s"].min()
        return [
            {
                "stack": leader,
                "shots": [blow.shot for blow in blows],
                "late_ms": [round(float(1e3 * blow.lag * dt[leader]), 6) for blow in blows],
                "subtracted": [blow.shot for blow in blows if blow.sign < 0],
            }
            for leader, blows in self.blows.items()
        ]


@dataclass(frozen=True, eq=False)
class _StackingReaders(SampleReaders):
    """Reads a leader's gather as the mean of its blows, each given with its headers."""

    blows: dict[int, list[tuple[Blow, pd.DataFrame]]]

    def gather(self, headers: pd.DataFrame) -> Gather:
        leader = super().gather(headers)
        blows = self.blows.get(int(headers["shot"].iloc[0]))
        if blows is None:
            return leader
        total, count = np.zeros(leader.traces.shape), np.zeros(leader.traces.shape[1])
        for blow, own_headers in blows:
            traces = _without_offset(super().gather(own_headers).traces)
            first, stop = max(-blow.lag, 0), min(len(count), traces.shape[1] - blow.lag)
            total[:, first:stop] += blow.sign * traces[:, first + blow.lag : stop + blow.lag]
            count[first:stop] += 1
        return replace(leader, traces=(total / count).astype("f4"))


def find_stacks(survey: Survey) -> Stacks:
    """Find the records that repeat one another. A lone one beside a larger stack is dropped."""
    points, stacks = defaultdict(list), Stacks()
    layout = survey.headers[[*POSITIONS, "dt_s", "first_sample_s"]].to_numpy(float).round(9) + 0.0
    for index in range(len(survey)):
        if np.isfinite(own := layout[survey.rows(index)]).all():
            points[own.tobytes()].append(index)
    repeated = [indices for indices in points.values() if len(indices) > 1]
    if not repeated:
        return stacks
    with progress("Aligning blows", len(repeated)) as step:
        for indices in repeated:
            groups = _group_blows(_strong_traces(survey, indices))
            majority = 2 * max(map(len, groups), default=0) > len(indices)
            for group in groups:
                if len(group) > 1:
                    leader = sorted(group, key=lambda blow: blow.lag)[(len(group) - 1) // 2]
                    leader = next(blow for blow in group if blow.lag == leader.lag)
                    stacks.blows[leader.shot] = [
                        Blow(b.shot, b.lag - leader.lag, b.sign * leader.sign) for b in group
                    ]
                elif majority:
                    stacks.dropped.append(group[0].shot)
            step("shot points")
    return stacks


def stack_survey(survey: Survey, stacks: Stacks) -> Survey:
    """Return the survey with a stack as each leader's gather, and no gather for its other blows."""
    if not stacks.blows:
        return survey
    index = {int(survey.shot(k)["shot"].iloc[0]): k for k in range(len(survey))}
    blows = {
        leader: [(blow, survey.shot(index[blow.shot])) for blow in group]
        for leader, group in stacks.blows.items()
    }
    repeats = {blow.shot for group in stacks.blows.values() for blow in group} - blows.keys()
    wanted = [k for shot, k in index.items() if shot not in repeats]
    return with_gathers(survey, wanted, _StackingReaders(survey.readers.files, blows))


def _without_offset(traces: np.ndarray) -> np.ndarray:
    traces = np.where(np.isfinite(traces), traces, 0).astype(float)
    return traces - np.median(traces[:, :: 1 + traces.shape[1] // 128], axis=1, keepdims=True)


def _strong_traces(survey: Survey, indices: list[int]) -> dict[int, np.ndarray]:
    """By shot number, the nearer half of each readable blow's traces, with unit energy."""
    blows = {}
    for index in indices:
        try:
            gather = survey[index]
        except InputError:
            continue  # The picker reports it.
        assert gather.offsets is not None
        near = np.argsort(np.abs(gather.offsets), kind="stable")[: (len(gather) + 1) // 2]
        traces = _without_offset(gather.traces[near[:: 1 + len(near) // _MAX_TRACES]])
        energy = np.linalg.norm(traces, axis=1, keepdims=True)
        blows[int(survey.shot(index)["shot"].iloc[0])] = traces / (energy + 1e-300)
    return blows


def _group_blows(blows: dict[int, np.ndarray]) -> list[list[Blow]]:
    """Split blows into groups. Each holds those that match the most typical of the rest."""
    length = max((traces.shape[1] for traces in blows.values()), default=1)
    most, size = int(_MAX_LAG_SHARE * length), fft.next_fast_len(2 * length, real=True)
    spectra = {shot: fft.rfft(traces.astype("f4"), size) for shot, traces in blows.items()}
    alive = {shot: traces.any(axis=1) for shot, traces in blows.items()}
    lags = np.arange(-most, most + 1)

    power = sum((np.abs(spectrum) ** 2).sum(axis=0) for spectrum in spectra.values())
    quarter_period = (fft.irfft(power, size) <= 0).argmax() if spectra else 0
    least = np.where(np.abs(lags) <= quarter_period, _CORRELATION_IN_STEP, _CORRELATION_AT_ANY_LAG)

    def match(reference: int, shot: int) -> tuple[float, Blow]:
        cross = (spectra[shot] * spectra[reference].conj()).sum(axis=0)
        correlation = fft.irfft(cross, size)[lags] / max((alive[shot] & alive[reference]).sum(), 1)
        peak = np.abs(correlation).argmax()
        score = abs(correlation[peak]) * (abs(correlation[peak]) >= least[peak])
        return score, Blow(shot, int(lags[peak]), 1 if correlation[peak] > 0 else -1)

    groups, left = [], list(blows)
    while left:
        # A few candidates are enough to find a typical blow, and keep the work linear.
        trials = [[match(reference, shot) for shot in left] for reference in left[:5]]
        best = max(range(len(trials)), key=lambda k: sum(score for score, _ in trials[k]))
        group = [blow for score, blow in trials[best] if score > 0]
        groups.append(group or [Blow(left[best])])
        left = [shot for shot in left if shot not in {blow.shot for blow in groups[-1]}]
    return groups
