import numpy as np
from scipy.optimize import approx_fprime, lsq_linear
from scipy.stats import sem, t

from swarmlab.recordings import regression
from swarmlab.recordings.fit import minimising

RNG = np.random.default_rng(0)
DESIGN, OUTCOME = RNG.normal(size=(24, 3)), RNG.normal(size=24)


def test_least_squares_keeps_within_its_bounds():
    def residuals(values):
        return DESIGN @ values - OUTCOME

    values, converged = regression.least_squares(residuals, lambda _: DESIGN, np.ones(3), 0.0, 2.0)
    assert converged
    np.testing.assert_allclose(values, lsq_linear(DESIGN, OUTCOME, (0, 2)).x, atol=1e-5)


def test_the_jackknife_of_a_linear_model_is_a_fit_without_each_block():
    normals, gradients = DESIGN[:, :, None] * DESIGN[:, None], -DESIGN * OUTCOME[:, None]
    steps = regression.jackknife(normals, gradients, np.array([0, 8, 16]), overlap=1)
    for step, out in zip(steps, [slice(0, 9), slice(7, 17), slice(15, 24)], strict=True):
        expected = np.linalg.lstsq(np.delete(DESIGN, out, 0), np.delete(OUTCOME, out))[0]
        np.testing.assert_allclose(step, expected)


def test_the_margin_of_a_mean_is_students():
    replicates = [np.delete(OUTCOME, k).mean() for k in range(24)]
    np.testing.assert_allclose(regression.margin(replicates), t.ppf(0.975, 23) * sem(OUTCOME))


def test_weights_that_sum_to_one_are_searched_as_free_shares():
    values, simplex = np.array([0.2, 7.0, 0.5, 0.1]), np.array([0, 2, 3])
    shares = minimising._as_shares(values, simplex)
    again, derivative = minimising._from_shares(shares, simplex)
    np.testing.assert_allclose(again, values)
    numerical = approx_fprime(shares, lambda s: minimising._from_shares(s, simplex)[0])
    np.testing.assert_allclose(derivative, numerical, atol=1e-6)
