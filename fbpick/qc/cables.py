"""Searching for the mistake in the channels that best explains a survey's links."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from fbpick.qc.links import LinkModel
from fbpick.qc.spread import PAD, is_straight

KINDS = ("reversed", "swapped", "shifted", "folded")
# Refining is costly, so a mistake must first gain this much in the quick screening.
_PROMISING = 5.0
_SHORTEST_CABLE, _SHORTEST_FOLD, _LONGEST_CABLE = 3, 6, 128
# Shots that stand on the same receivers share their errors, so beyond this many they count less.
_INDEPENDENT_SHOTS = 4
_MARGIN = 3
# A shot shows a mistake if mending it gains this much, and this many times the misfit left.
_AGREES, _LEFT = 0.7, 1.5
# Cables have a multiple of this many takeouts, so a mistake of another length is less likely.
_TAKEOUTS, _ODD_LENGTH = 12, 2.5
# How many shots must show a mistake that not all of them have.
_SHOTS_IN_RUN = {"reversed": 1, "folded": 4, "shifted": 4, "swapped": 4}
# Refining tries these moves of a mistake's first and last station, each in both directions.
_END_MOVES = ((1, 0), (0, 1), (1, 1), (1, -1), (2, 0), (0, 2), (2, 2))


@dataclass(frozen=True)
class ChannelMistake:
    """Stations ``first`` to ``last`` of a tile hold traces that belong elsewhere.

    Attributes
    ----------
    kind : str
        ``reversed``; ``swapped``, of those two alone; ``shifted`` by ``shift`` stations; or
        ``folded`` back along the line from its ``first`` (``shift`` -1) or its ``last`` (1).
    shots : tuple of int or None
        The first and one past the last of the tile's shots that it applies to; None for all.
    gain : float
        By how much it lowers the cost of the links, discounted where many shots share them.
    raw_gain : float
        The same without that discount.
    """

    kind: str
    tile: int
    first: int
    last: int
    shift: int = 0
    shots: tuple[int, int] | None = None
    gain: float = 0.0
    raw_gain: float = 0.0

    @property
    def columns(self) -> np.ndarray:
        """The stations whose traces are out of place."""
        if self.kind == "swapped":
            return np.array([self.first, self.last])
        return np.arange(self.first, self.last + 1)

    @property
    def places(self) -> np.ndarray:
        """Where those traces were really recorded."""
        if self.kind == "shifted":
            return self.columns + self.shift
        if self.kind == "folded":
            return 2 * (self.last + 1 if self.shift > 0 else self.first - 1) - self.columns
        return self.columns[::-1]


def best_channel_mistake(
    model: LinkModel, tile: int, kinds: Collection[str] = KINDS
) -> ChannelMistake | None:
    """Return the likeliest mistake of these kinds in a tile, if any shows promise."""
    search = _Search(model, tile)
    candidates = (mistake for mistake in search.candidates() if mistake.kind in kinds)
    screened = sorted(map(search.screen, candidates), key=lambda m: -m.gain)
    finalists = [
        mistake
        for kind in kinds
        for mistake in [m for m in screened if m.kind == kind and m.gain > _PROMISING][:2]
    ]
    return max(map(search.refine, finalists), key=_rank, default=None)


class _Search:
    def __init__(self, model: LinkModel, tile: int) -> None:
        self.model, self.tile = model, tile
        self.count, self.size = model.observed[tile].shape
        self.shots, self.columns = np.arange(self.count), np.arange(self.size)
        self.present = np.isfinite(model.observed[tile])
        self.picked = np.flatnonzero(self.present.any(axis=0))
        # On a lone line, shifting all the receivers is the same as displacing all the shots.
        lines = [t.stations for t in model.spread.tiles if not t.by_channel]
        is_patch = len(lines) > 2 and not is_straight(np.vstack(lines))
        self.in_patch = is_patch and not model.spread.tiles[tile].by_channel
        self.stated = model.costs(tile, self.columns, self.columns, self.shots, False)[0]

    def candidates(self) -> Iterator[ChannelMistake]:
        """Mistakes that begin and end at the worst links, or at the ends of the spreads."""
        badness = np.append(self.stated.sum(axis=0) / np.sqrt(self.present.sum(axis=0) + 1), 0)
        most = 7 + self.size // 16
        heard = self.present[self.present.any(axis=1)]
        starts, stops = heard.argmax(axis=1), self.size - heard[:, ::-1].argmax(axis=1)
        ends = {0, self.size, *_commonest(starts), *_commonest(stops)}
        edges = sorted(ends | set(np.argsort(-badness)[:most].tolist()))
        for first, stop in combinations(edges, 2):
            if stop - first <= _LONGEST_CABLE or {first, stop} <= ends:
                yield ChannelMistake("reversed", self.tile, first, stop - 1)
                if not {first, stop} <= ends or self.in_patch:
                    for shift in (-4, -1, 1, 4):
                        yield ChannelMistake("shifted", self.tile, first, stop - 1, shift)
        for k in np.flatnonzero(np.diff(self.picked) > 1):
            last, first = self.picked[k : k + 2].tolist()
            yield ChannelMistake("shifted", self.tile, first, self.size - 1, last + 1 - first)
            yield ChannelMistake("shifted", self.tile, 0, last, first - 1 - last)
        # A fold has no bad link to show where it is.
        for end in ends:
            for length in range(_SHORTEST_FOLD, min(self.size // 2, _LONGEST_CABLE) + 1, 3):
                yield ChannelMistake("folded", self.tile, end - length, end - 1, -1)
                yield ChannelMistake("folded", self.tile, end, end + length - 1, 1)
        suspects = sorted(np.argsort(-(badness[:-1] + badness[1:]))[: most + 2].tolist())
        beside = {(k + a, k + b) for k in suspects for a, b in ((-1, 0), (0, 1))}
        for first, last in sorted(beside.union(combinations(suspects, 2))):
            yield ChannelMistake("swapped", self.tile, first, last)

    def screen(self, mistake: ChannelMistake) -> ChannelMistake:
        """Score a mistake quickly, with no receiver delays, and find the shots that have it."""
        if not self._is_possible(mistake):
            return replace(mistake, gain=-np.inf)
        window, columns, places = self._arrange(mistake)
        mended = self.model.costs(self.tile, columns, places, self.shots, False)[0].sum(axis=1)
        gains = self._stated(window, self.shots, False)[0].sum(axis=1) - mended
        total = np.append(0.0, np.cumsum(gains))
        stop = max(int((total - np.minimum.accumulate(total)).argmax()), 1)
        start = int(total[:stop].argmin())
        gain = _temper(total[stop] - total[start], stop - start)
        return replace(mistake, shots=(start, stop), gain=gain)

    def refine(self, mistake: ChannelMistake) -> ChannelMistake:
        """Move a mistake's ends and its shift for as long as that raises its gain."""
        best = self._score(mistake)
        tried: set[tuple[int, int, int]] = set()
        moves = [(a, b, 0) for a, b in _END_MOVES]
        moves += [(0, 0, 1), (0, 0, 2)] * (mistake.kind == "shifted")
        while True:
            keys = {
                (best.first + sign * a, best.last + sign * b, best.shift + sign * c)
                for a, b, c in moves
                for sign in (-1, 1)
            }
            if mistake.kind == "folded":
                end = int(best.shift < 0)
                keys = {key for key in keys if key[end] == (best.first, best.last)[end]}
            trials = [
                self._score(replace(best, first=a, last=b, shift=c))
                for a, b, c in sorted(keys - tried)
            ]
            tried |= keys
            winner = max([best, *trials], key=_rank)
            if winner is best:
                return self._whole_cables(best) if best.kind == "folded" else best
            best = winner

    def _whole_cables(self, fold: ChannelMistake) -> ChannelMistake:
        """A fold's turn is blurred in the picks, so prefer the nearest joint if that fits."""
        for more in range(4):
            first, last = fold.first - more * (fold.shift < 0), fold.last + more * (fold.shift > 0)
            longer = replace(fold, first=first, last=last)
            if self._is_possible(longer) and self._is_whole(longer):
                return longer if self._score(longer).gain > 0.4 * fold.gain else fold
        return fold

    def _is_whole(self, mistake: ChannelMistake) -> bool:
        """Whether a mistake is as long as some whole cables, in most of its shots."""
        rows = self.model.spread.tiles[self.tile].rows[slice(*mistake.shots or (None,))]
        lengths = (rows[:, mistake.columns] >= 0).sum(axis=1)
        return bool(np.bincount(lengths[lengths > 0], minlength=1).argmax() % _TAKEOUTS == 0)

    def _score(self, mistake: ChannelMistake) -> ChannelMistake:
        """The gain with receiver delays, for all shots unless a run of them clearly does better."""
        mistake = self.screen(mistake)
        if mistake.shots is None or not np.isfinite(mistake.gain):
            return mistake
        window, columns, places = self._arrange(mistake)

        def gain(shots: np.ndarray, least: int) -> float:
            stated = self._stated(window, shots, True)
            mended = self.model.costs(self.tile, columns, places, shots)
            gains = stated[0].sum(axis=1) - mended[0].sum(axis=1)
            total = float(gains.sum() + stated[1].sum() - mended[1].sum())
            # A search among unsupported mistakes may still lead to one that is supported.
            return total if self._is_supported(mistake, shots, least) else min(total, 0.01 * total)

        present = self.present[:, mistake.columns]
        heard = self.shots[(present.all if mistake.kind == "swapped" else present.any)(axis=1)]
        run, choices = np.intersect1d(heard, np.arange(*mistake.shots)), self._choices(mistake)
        whole = gain(heard, 2 if len(heard) <= 3 else 3)
        part = gain(run, _SHOTS_IN_RUN[mistake.kind]) if 0 < len(run) < len(heard) else -np.inf
        if part > whole + 4 + 0.1 * abs(whole):
            # A run can begin and end in many places, so it may well fit by chance.
            choices += np.log(len(heard))
            return replace(mistake, gain=_temper(part, len(run)) - choices, raw_gain=part)
        tempered = _temper(whole, len(heard)) - choices
        return replace(mistake, shots=None, gain=tempered, raw_gain=whole)

    def _choices(self, mistake: ChannelMistake) -> float:
        """The log of how many mistakes are as odd as this one. Some of those fit by chance."""
        if mistake.kind == "swapped":
            return float(np.log(mistake.last - mistake.first))
        odd = _ODD_LENGTH * (not self._is_whole(mistake))
        if mistake.kind == "shifted":
            inside = mistake.first > 0 and mistake.last < self.size - 1
            return float(odd + 2 * np.log(abs(mistake.shift)) + inside * np.log(self.size))
        return odd

    def _is_supported(self, mistake: ChannelMistake, shots: np.ndarray, least: int) -> bool:
        """Whether enough shots each show a mistake. One shot's mis-picks can mimic any."""
        window, columns, places = self._arrange(mistake)
        stated = self._stated(window, shots, False)[0].sum(axis=1)
        mended = self.model.costs(self.tile, columns, places, shots, False)[0]
        usual = self.model.usual_costs(self.tile, places, shots) * (mended != 0)
        gains, left = stated - mended.sum(axis=1), (mended - usual).sum(axis=1)
        # Mending a true mistake leaves little unexplained. Mending mis-picks leaves much.
        agree, disagree = shots[gains > np.maximum(_AGREES, _LEFT * left)], shots[gains < -_AGREES]
        if mistake.kind == "reversed" and len(shots) == self.count:
            least = min(least, self.count)
        elif not self._is_whole(mistake):
            least = max(least, min(3, self.count))
        if len(agree) < least or len(disagree) > 0.25 * len(agree):
            return False
        if mistake.kind != "shifted":
            return True
        if len(mistake.columns) == self.size:
            return len(agree) > 0.6 * self.count
        # A skipped cycle makes a step too, but does not change its sign with the side of the shot.
        nearest = self.model.expected[self.tile][0][agree].argmin(axis=1) - PAD
        edges = {mistake.first, mistake.last + 1} - {0, self.size}
        return any(nearest.min() < edge <= nearest.max() for edge in edges)

    def _stated(
        self, window: np.ndarray, shots: np.ndarray, fit_delays: bool
    ) -> tuple[np.ndarray, ...]:
        return self.model.costs(self.tile, window, window, shots, fit_delays)

    def _arrange(self, mistake: ChannelMistake) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The stations round a mistake, their traces in order along the cable, and their places."""
        before, after = np.searchsorted(self.picked, [mistake.first, mistake.last + 1])
        beside = self.picked[max(before - _MARGIN, 0) : after + _MARGIN]
        first, last = beside.min(initial=mistake.first), beside.max(initial=mistake.last)
        window = self.columns[first : last + 1]
        moved = window.copy()
        moved[mistake.columns - window[0]] = mistake.places
        if mistake.kind in ("reversed", "swapped"):
            return window, moved, window
        return window, window, moved

    def _is_possible(self, mistake: ChannelMistake) -> bool:
        shortest = {"swapped": 2, "folded": _SHORTEST_FOLD}.get(mistake.kind, _SHORTEST_CABLE + 1)
        length = mistake.last - mistake.first + 1
        if mistake.first < 0 or mistake.last >= self.size or length < shortest:
            return False
        if mistake.kind == "shifted":
            return 0 < abs(mistake.shift) <= PAD and (self.in_patch or length < self.size)
        return bool(mistake.places.min() >= -PAD and mistake.places.max() < self.size + PAD)


def _temper(gain: float, n_shots: int) -> float:
    return float(gain / np.sqrt(max(n_shots / _INDEPENDENT_SHOTS, 1)))


def _rank(mistake: ChannelMistake) -> float:
    """The discounted gain alone would favour a few of the shots that have a mistake over all."""
    return mistake.gain + 0.5 * min(mistake.raw_gain, 4 * max(mistake.gain, 0))


def _commonest(values: np.ndarray) -> list[int]:
    counts = np.bincount(values)
    return [int(value) for value in np.argsort(-counts)[:3] if counts[value] > 1]
