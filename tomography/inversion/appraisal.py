"""The posterior uncertainty of the parameters."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from tomography.inversion.engine import Solution
from tomography.inversion.lsqr import LANES
from tomography.inversion.objective import Objective, system
from tomography.inversion.partitioned import NormalEquations, PartitionedState
from tomography.utils.threads import thread_map


def posterior_samples(solution: Solution, seed: int = 0, batches: int | None = None) -> np.ndarray:
    """Perturbations ``[parameter, sample]`` of the solution, drawn from the linearised posterior.

    Notes
    -----
    With ``A`` the weighted rows of times, roughness and damping, the least-squares solution for
    white noise has the covariance ``(AᵀA)⁻¹``. Times and roughness are scaled together by the
    scatter of the residuals, so errors that were stated too large or too small do not matter.
    Each sample also holds the model's response to any shift that the times share.
    """
    state = solution.sample
    objective = Objective.from_state(state, solution.weight)
    weights, limits = objective.rows(state)[0], (120, 2e-3)
    noise = max(np.sqrt(state.robust_chi2), 1e-3)
    weights = [weights[0] / noise, weights[1] / noise, 1 / state.problem.prior.std]
    # Large surveys get fewer samples, since their errors are averaged over more nodes.
    entries = sparse.csr_array(state.modelled.jacobian).nnz * state.n_rows / len(state.residuals)
    count = batches or int(np.clip(2e7 / entries, 1, 4))
    if isinstance(state, PartitionedState):
        equations = NormalEquations(state, objective.misfit_delta, weights[1:], 1 / noise)
        return equations.samples(count * LANES, seed, *limits)
    weighted_system = system(state, weights)

    def draw(batch: int) -> np.ndarray:
        rng = np.random.default_rng([seed, batch])
        targets = [rng.standard_normal((len(w), LANES)) / w[:, None] for w in weights]
        # Alternate signs give the shift's variance exactly, however few the samples.
        targets[0][: state.problem.n_picks] += state.problem.shared_sigma * (-1.0) ** np.arange(
            LANES
        )
        return weighted_system.solve(targets, *limits)

    return np.hstack(thread_map(draw, range(count)))
