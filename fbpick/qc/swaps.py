"""Finding two swapped channels whose picks have followed their neighbours.

On field records, many traces match a wrong place on their line, so one match proves nothing. But
those matches fall anywhere, while a swapped channel matches its partner's place in shot after shot.
Each such match is a vote, and a pair is reported if it has far more votes than chance would give.
"""

import numpy as np
from scipy.special import pdtrc

from fbpick.qc.cables import ChannelMistake
from fbpick.qc.links import LinkModel

# Two times agree within this many deviations of a link, and differ beyond twice as many.
_TOLERANCE = 2.0
_MIN_VOTES = 2
# Among many shots, a few share a mis-pick at one offset. A swap also needs this share of the votes
# of the shots that could show it.
_MIN_SHARE = 0.15
# The log of the odds that a survey has swapped channels at all, beside the other mistakes' gains.
_PRIOR_GAIN = 2.0


def swap_by_votes(model: LinkModel, tile: int, matched: np.ndarray) -> ChannelMistake | None:
    """Return a tile's likeliest swap, given each trace's time by its own waveform."""
    picked, own = model.observed[tile], model.spread.tiles[tile].values(matched)
    tolerance = max(_TOLERANCE * model.sigma, 0.025 * float(np.nanmedian(np.abs(model.times))))
    trend = _trend(picked)
    signs = np.where(np.abs(own - trend) > 2 * tolerance, np.sign(own - trend), 0)
    shots, columns = np.nonzero(signs)
    size = picked.shape[1]
    hits = np.abs(own[shots, columns][:, None] - trend[shots]) < tolerance
    votes, chance = np.zeros((size, size)), np.zeros(size)
    np.add.at(votes, columns, hits)
    np.add.at(chance, columns, (hits.sum(axis=1) + 0.5) / np.isfinite(trend[shots]).sum(axis=1))
    suspects = (np.bincount(columns, minlength=size) >= _MIN_VOTES).sum()
    first, last = np.nonzero(np.triu(np.minimum(votes, votes.T) >= _MIN_VOTES, 1))
    total = (votes + votes.T)[first, last]
    could_vote = 2 * (np.abs(trend[:, first] - trend[:, last]) > 2 * tolerance).sum(axis=0)
    # In one shot, a swap makes one trace early and the other late. Skipped cycles shift both alike.
    opposed = (signs[:, first] * signs[:, last]).sum(axis=0) < 0
    possible = opposed & (total >= _MIN_SHARE * could_vote)
    first, last, total = first[possible], last[possible], total[possible]
    if len(first) == 0:
        return None
    by_chance = pdtrc(total - 1, chance[first] + chance[last])
    gains = -np.log(np.maximum(by_chance, np.finfo(float).tiny))
    best = gains.argmax()
    gain = float(gains[best] - np.log(suspects * (suspects - 1) / 2) + _PRIOR_GAIN)
    return ChannelMistake("swapped", tile, int(first[best]), int(last[best]), 0, None, gain, gain)


def _trend(picked: np.ndarray) -> np.ndarray:
    """Each pick if it lies between its neighbours, or else their mean."""
    padded = np.pad(picked, ((0, 0), (1, 1)), "edge")
    left, right = padded[:, :-2], padded[:, 2:]
    between = (picked - left) * (right - picked) >= 0
    return np.where(between | np.isnan(left + right), picked, (left + right) / 2)
