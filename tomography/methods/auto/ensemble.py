"""Many kinds of ground that fit the picks, and how much each is to be believed."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy.special import expit, softmax

from tomography.geometry.data import TraveltimeData
from tomography.inversion.noise import NoiseModel
from tomography.inversion.settings import Settings
from tomography.methods.auto.layering import Layering
from tomography.methods.auto.member import Member
from tomography.protocols import Progress
from tomography.utils.threads import thread_map

# The logs of the prior odds: against each base, against ground with a bend, and for uniform layers.
_COST_OF_BASE, _COST_OF_BEND, _FOR_UNIFORM = 1.0, 1.0, 1.5
# Members of one kind miss the true ground alike, so their evidence is only divided by this.
_WITHIN_KIND = 2.0
_MAX_ROUNDS = 5
# A member that is this far behind the best is not refined, and one of less weight is left out.
_HOPELESS, _LEAST_WEIGHT = 20.0, 0.01
# A base is as likely as not to be an interface if ln(velocity) jumps by this much there.
_MIN_JUMP, _JUMP_STD = 0.27, 0.03
# A layer that is thinner than this many receiver spacings gives no picks of its own.
_MIN_DEPTH = 0.15
# An interface lies where the velocity has made this share of its jump, in logarithms.
_SHARE_OF_JUMP, _CLEAR = 0.6, 0.12
# A member that is this far off in ln(depth) is a reading of its own, however far beyond it lies.
_MOST_DISAGREEMENT = 0.3


@dataclass(frozen=True, eq=False)
class Ensemble:
    """Members that are fitted to the same picks."""

    members: list[Member]

    @classmethod
    def fitted(
        cls,
        starts: list[tuple[Layering, np.ndarray]],
        data: TraveltimeData,
        noise: NoiseModel,
        settings: Settings,
        progress: Progress | None,
    ) -> Ensemble:
        """Fit a member from each start."""
        started = thread_map(partial(Member.started, data, settings, noise), starts)
        # The first guess at the errors can be so poor that it would decide among the members.
        noise = cls(started).leader.refined(settings.seed).refined(settings.seed).posterior.noise
        members = thread_map(lambda member: member.with_noise(noise), started)
        return cls(members)._refined(settings.seed, progress)

    def tied(
        self, data: TraveltimeData, levels: np.ndarray, seed: int, progress: Progress | None
    ) -> Ensemble:
        """Fit the data's ties too. ``levels`` has the velocity that marks each known depth."""
        members = thread_map(lambda member: member.tied(data, levels), self.members)
        return Ensemble(members)._refined(seed, progress)

    def pruned(self) -> Ensemble:
        """Without the members that have no weight, whose matrices would fill the memory."""
        pruned = Ensemble([member for member, _ in self.believed])
        vars(pruned)["weights"] = self.weights[self.weights > 0]
        return pruned

    def _refined(self, seed: int, progress: Progress | None) -> Ensemble:
        """Go on with the members that still gain, and that could yet come to matter."""
        ensemble = self
        for number in range(_MAX_ROUNDS + 1):
            behind = ensemble._scores.max() - ensemble._scores
            gains = np.array([member.gain for member in ensemble.members]) / self._temperature
            active = (gains > 0.1) & (
                behind < np.minimum(3 + (4 if number == 1 else 2) * gains, _HOPELESS)
            )
            if not active.any():
                break
            if progress is not None:
                progress(f"{active.sum()} candidate models")
            members, chosen = list(ensemble.members), np.flatnonzero(active)
            refine = partial(Member.refined, seed=seed + number)
            for k, member in zip(
                chosen, thread_map(refine, [members[k] for k in chosen]), strict=True
            ):
                members[k] = member
            ensemble = replace(ensemble, members=members)
        return ensemble

    @property
    def _temperature(self) -> float:
        """No member is the true ground, and what one misses of it counts again in every pick."""
        return 6 + self.members[0].posterior.problem.n_picks / 60

    @cached_property
    def _scores(self) -> np.ndarray:
        def score(member: Member) -> float:
            # A tie's error is as stated, so its misfit counts in full.
            ties = member.posterior.tie_misfit / 2
            prior = -_COST_OF_BASE * len(member.sharp) - _COST_OF_BEND * (not all(member.sharp))
            return (member.posterior.log_evidence + ties) / self._temperature - ties + prior

        return np.array([score(member) for member in self.members])

    @cached_property
    def weights(self) -> np.ndarray:
        """Each member's share. A kind has that of its best member, and divides it among all."""
        members, scores = self.members, self._scores
        alike = np.array([[one.sharp == other.sharp for other in members] for one in members])
        uniform = np.array([member.layering.start.uniform for member in members])
        within = scores * self._temperature / _WITHIN_KIND + _FOR_UNIFORM * uniform
        within = softmax(np.where(alike, within, -np.inf), axis=1).diagonal()
        weights = within * softmax(np.where(alike, scores, -np.inf).max(axis=1))
        weights = (weights / weights.sum() - _LEAST_WEIGHT).clip(0)
        return weights / weights.sum()

    @property
    def believed(self) -> list[tuple[Member, float]]:
        """The members that carry weight, with their weights."""
        return [pair for pair in zip(self.members, self.weights.tolist(), strict=True) if pair[1]]

    @property
    def leader(self) -> Member:
        """The likeliest member."""
        return self.members[self._scores.argmax()]

    @property
    def smooth_share(self) -> float:
        """The weight of the members that have no interface."""
        return sum(weight for member, weight in self.believed if not any(member.sharp))

    def disagreement(self, velocity: float) -> float:
        """The mean distance, in ln(depth), of the members' depths to a velocity from the median."""
        logs = np.log([member.depth_to(velocity) for member in self.members])
        middle = np.quantile(logs, 0.5, weights=self.weights, method="inverted_cdf")
        return float(self.weights @ np.abs(logs - middle).clip(0, _MOST_DISAGREEMENT))

    @cached_property
    def cv_error(self) -> float:
        """The members' mean error on left-out shots."""
        return sum(thread_map(lambda pair: pair[1] * pair[0].posterior.cv_error, self.believed))


def interfaces_in(
    ensembles: list[Ensemble], rock: float, least: int, smooth: float
) -> tuple[np.ndarray, np.ndarray]:
    """The velocities that mark the probable interfaces, from the top, and their probabilities.

    An interface's probability is the weight of the members that jump over its velocity, beside a
    tomogram of the weight ``smooth``. If fewer than ``least`` are probable, the likeliest others
    follow. The ``rock``'s velocity marks any interface that jumps over it.
    """
    jumps = [
        (*np.log(np.median(member.jumps[:, base], axis=1)), weight * (1 - smooth) / len(ensembles))
        for ensemble in ensembles
        for member, weight in zip(ensemble.members, ensemble.weights + 1e-6, strict=True)
        for base in np.flatnonzero(member.sharp)
        if least or np.median(member.best[0, base + 1]) > _MIN_DEPTH * member.layering.step
    ]
    above, below, weights = np.reshape(jumps, (-1, 3)).T
    weights = weights * expit((below - above - _MIN_JUMP) / _JUMP_STD)
    marks, found = above + _SHARE_OF_JUMP * (below - above), list[tuple[float, float]]()
    marks[(above + _CLEAR < np.log(rock)) & (np.log(rock) < below - _CLEAR)] = np.log(rock)
    spans = (above <= marks[:, None]) & (marks[:, None] <= below)
    while weights.any():
        # Of the marks that about the same members jump over, a likely member's own is the best.
        best = np.argmax((spans @ weights) * (weights > 0) + 0.01 * weights)
        if (probability := spans[best] @ weights) < 0.5 and len(found) >= least:
            break
        found.append((np.exp(marks[best]), min(probability, 1.0)))
        weights = weights * ~spans[best]
    levels, probabilities = np.reshape(sorted(found), (-1, 2)).T
    return levels, probabilities
