from dataclasses import dataclass, replace

import made_up
import numpy as np
import pytest
from scipy import sparse
from scipy.stats import multivariate_normal

from tomography.inversion.noise import NoiseModel, pick_order
from tomography.inversion.posterior import Posterior
from tomography.inversion.problem import Prior, Problem
from tomography.inversion.smoothing import folds
from tomography.protocols import Linearised

TERMS = np.array([np.log(4e-4), 0.8, 0.5, 1.0, -0.3])


def noisy_line(channels=24, every=4):
    """Times, a noise model, and its covariance written out in full."""
    data = made_up.as_times(made_up.in_gradient(made_up.line(channels, 2.0, every)))
    data = data.take(pick_order(data))
    noise = replace(NoiseModel.of(data, np.full(len(data.observed), 3e-4)), terms=TERMS)
    a, level, share = data.acquisition, np.exp(TERMS[0]), 1 / (1 + np.exp(-TERMS[2]))
    sigma = level * np.exp(TERMS[1] * (a.offsets / a.offsets.max() - 0.5))
    apart = np.abs(a.receivers[:, :1] - a.receivers[:, 0]) / a.step
    within = share * np.outer(sigma, sigma) * np.exp(-apart / np.exp(TERMS[3]))
    within += (level * np.exp(TERMS[4])) ** 2
    covariance = within * (a.shots[1][:, None] == a.shots[1]) + noise.biases @ noise.biases.T
    return data, noise, covariance + np.diag((1 - share) * sigma**2 + noise.floor**2)


def test_whitening_inverts_the_covariance():
    _, noise, covariance = noisy_line()
    matrix = noise.whiten(np.eye(len(covariance)))
    np.testing.assert_allclose(matrix @ covariance @ matrix.T, np.eye(len(matrix)), atol=1e-4)


def test_the_terms_of_the_noise_are_recovered():
    _, noise, covariance = noisy_line(48)
    errors = np.linalg.cholesky(covariance) @ np.random.default_rng(0).normal(
        size=(len(covariance), 16)
    )
    found = replace(noise, terms=TERMS + [0.6, -0.8, -1.5, -0.7, -1])
    for _ in range(4):
        found = found.fitted(errors)
    np.testing.assert_allclose(found.terms, TERMS, atol=0.35)


@dataclass
class Linear:
    matrix: np.ndarray

    def __call__(self, parameters):
        return Linearised(self.matrix @ parameters, self.matrix.astype(np.float32))


@pytest.mark.parametrize("every", [2, 6], ids=["whole shots", "runs of picks"])
def test_a_linear_problem_has_the_exact_posterior_evidence_and_left_out_error(every):
    data, noise, covariance = noisy_line(24, every)
    rng, std, count = np.random.default_rng(0), np.full(12, 0.1), len(covariance)
    matrix = 2e-3 * rng.normal(size=(count, 12))
    total = covariance + matrix * std**2 @ matrix.T
    observed = np.linalg.cholesky(total) @ rng.normal(size=count)
    prior = Prior(0 * std, sparse.csr_array((0, 12)), std, 0 * std - 9, 0 * std + 9)
    shots = data.acquisition.shots[1]
    problem = Problem(Linear(matrix), prior, observed, data.sigma, shots, robust=False)
    found = Posterior.at(problem, noise, prior.reference).improved(3)

    gain = (matrix * std**2).T @ np.linalg.inv(total)
    np.testing.assert_allclose(found.parameters, gain @ observed, atol=1e-4)
    variance = std**2 * (1 - np.diag(gain @ matrix))
    np.testing.assert_allclose(found.perturbations(8000, rng).var(axis=1), variance, rtol=0.1)
    # The evidence leaves out 2π, and includes the belief in the noise's terms.
    belief = noise.cost - np.linalg.slogdet(covariance)[1]
    exact = multivariate_normal(cov=total).logpdf(observed) + count / 2 * np.log(2 * np.pi)
    assert found.log_evidence == pytest.approx(exact - belief / 2, abs=0.05)

    errors, precision, fold = np.empty(count), np.linalg.inv(total), folds(problem)
    for out in (fold == number for number in np.unique(fold)):
        errors[out] = np.linalg.solve(precision[out][:, out], (precision @ observed)[out])
    errors -= (every == 2) * (np.bincount(shots, errors) / np.bincount(shots))[shots]
    expected = np.sqrt(np.mean((errors / data.sigma) ** 2) * 2 / np.pi)
    assert found.cv_error == pytest.approx(expected, rel=0.03)
