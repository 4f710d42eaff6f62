from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy import sparse

from tomography.geometry.mesh import difference_rows
from tomography.inversion.appraisal import posterior_samples
from tomography.inversion.engine import solve
from tomography.inversion.lsqr import LANES, System
from tomography.inversion.problem import Prior, Problem
from tomography.protocols import Linearised

SIZE = 40
TRUTH = 0.3 * np.sin(np.arange(SIZE) / 5)


@dataclass
class Linear:
    matrix: sparse.csr_array

    def __call__(self, parameters):
        return Linearised(self.matrix @ parameters, self.matrix)

    def take(self, rows):
        return Linear(self.matrix[rows])


def problem(count=600, noise=0.1, **changes):
    rng, ones, index = np.random.default_rng(0), np.ones(SIZE), np.arange(SIZE)
    matrix = sparse.csr_array(rng.random((count, SIZE)) * (rng.random((count, SIZE)) < 0.1))
    rough = difference_rows(index[:-1], index[1:], ones[1:], SIZE)
    observed = matrix @ TRUTH + noise * rng.standard_normal(count)
    prior = Prior(0 * ones, rough, 50 * ones, -9 * ones, 9 * ones)
    made = Problem(Linear(matrix), prior, observed, np.full(count, noise), np.arange(count) // 20)
    return replace(made, **changes)


def normal_equations(linear_problem, weight):
    matrix, rough = (
        linear_problem.operator.matrix.toarray() / linear_problem.sigma[:, None],
        linear_problem.prior.roughness.toarray(),
    )
    hessian = (
        matrix.T @ matrix + weight**2 * rough.T @ rough + np.diag(linear_problem.prior.std**-2)
    )
    return hessian, matrix.T @ (linear_problem.observed / linear_problem.sigma)


def test_each_lane_of_lsqr_solves_its_own_problem():
    rng = np.random.default_rng(1)
    matrix = sparse.csr_array(rng.standard_normal((90, 25)) * rng.uniform(0.1, 10, 25))
    weights, targets = rng.uniform(0.5, 2, (90, LANES)), rng.standard_normal((90, LANES))
    found = System([matrix], [weights]).solve([targets], 200, 1e-6, rng.random((25, LANES)))
    for lane, weight in enumerate(weights.T):
        true = np.linalg.lstsq(matrix.toarray() * weight[:, None], weight * targets[:, lane])[0]
        np.testing.assert_allclose(found[:, lane], true, atol=1e-4)


@pytest.mark.parametrize("solver", ["gauss-newton", "lbfgs", "sirt", "art"])
def test_every_solver_reaches_the_closed_form(solver):
    linear_problem = problem(robust=False)
    found = solve(linear_problem, 12.0, solver).state.parameters
    np.testing.assert_allclose(
        found, np.linalg.solve(*normal_equations(linear_problem, 12.0)), atol=4e-3
    )


def test_posterior_samples_have_the_closed_form_variance():
    linear_problem = problem(robust=False)
    solution = solve(linear_problem, 12.0)
    true = solution.state.chi2 * np.diag(np.linalg.inv(normal_equations(linear_problem, 12.0)[0]))
    np.testing.assert_allclose(posterior_samples(solution, batches=100).var(axis=1), true, rtol=0.2)


def test_the_robust_loss_shrugs_off_mis_picks():
    linear_problem = problem()
    linear_problem.observed[::12] += 3
    robust, plain = (
        solve(replace(linear_problem, robust=r), 12.0).state.parameters for r in (True, False)
    )
    assert np.abs(robust - TRUTH).mean() < 0.3 * np.abs(plain - TRUTH).mean()


@pytest.mark.parametrize("factor", [0.2, 5.0])
def test_wrong_errors_fall_back_on_cross_validation(factor):
    linear_problem = problem()
    solution = solve(replace(linear_problem, sigma=factor * linear_problem.sigma))
    assert solution.rule == "cross-validation"
    assert np.abs(solution.state.parameters - TRUTH).mean() < 0.025


def test_the_discrepancy_principle_reaches_unit_chi2():
    linear_problem = problem()
    solution = solve(replace(linear_problem, sigma=1.1 * linear_problem.sigma), "discrepancy")
    assert solution.state.chi2 == pytest.approx(1, abs=0.08)


def test_the_l_curve_picks_a_weight_between_the_extremes():
    solution = solve(problem(), "l-curve")
    assert solution.levels[-1].weight < solution.weight < solution.levels[0].weight
    assert np.abs(solution.state.parameters - TRUTH).mean() < 0.04


def test_bounds_hold():
    linear_problem = problem()
    found = solve(
        replace(linear_problem, prior=replace(linear_problem.prior, upper=np.full(SIZE, 0.1)))
    ).state.parameters
    assert found.max() == 0.1
    assert found.min() < -0.2


def test_a_blocky_prior_keeps_a_step_sharper():
    linear_problem, step = problem(150), np.where(np.arange(SIZE) < 20, -0.3, 0.3)
    linear_problem = replace(
        linear_problem,
        observed=linear_problem.observed + linear_problem.operator.matrix @ (step - TRUTH),
    )
    errors = [
        np.abs(
            solve(
                replace(linear_problem, prior=replace(linear_problem.prior, blocky=b))
            ).state.parameters
            - step
        ).mean()
        for b in (True, False)
    ]
    assert errors[0] < 0.8 * errors[1]


def test_a_large_problem_chooses_its_weight_from_a_part_but_fits_the_whole():
    solution = solve(problem(60_000))
    assert len(solution.state.residuals) == 60_000
    assert np.abs(solution.state.parameters - TRUTH).max() < 0.01
