"""The one-step SCAD and MCP weights."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats
from test_refitting import random_problem
from test_saving import load, saved

from gqr_nb import GroupQuantileRegressor, adaptive_weights, quantile_path
from gqr_nb.selection.adaptive import standard_sizes

pytestmark = pytest.mark.filterwarnings("error")
RNG = np.random.default_rng(0)
X = RNG.normal(size=(200, 8))
y = X[:, :3] @ [3, 0.7, 0.5] + RNG.normal(size=200)


def weights(fit, kind="mcp", **options):
    return np.array(list(adaptive_weights(fit, kind, **options).values()))


def first(X, y, **options):
    return quantile_path(X, y, standardize=True, **options).at(lam=10)


@pytest.mark.parametrize("tau", [0.1, 0.5, 0.9])
def test_sizes_are_near_the_true_numbers_of_standard_errors(tau):
    rng, n = np.random.default_rng(1), 5000
    X = np.c_[rng.normal(7, 3, n), rng.random(n) < 0.2]
    fit = quantile_path(X, X @ [1, 2] + rng.normal(size=n), quantile=tau)[-1]
    errors = np.sqrt(tau * (1 - tau) / n) / stats.norm.pdf(stats.norm.ppf(tau)) / X.std(axis=0)
    assert_allclose(standard_sizes(fit), fit.coef / errors, rtol=0.15)


def test_the_slopes_are_those_of_the_papers():
    c = np.array([1, 2, 1, 0, 1, 1, 1, 3])
    z = standard_sizes(fit := first(X, y, group_weight=c))
    scad = np.where(z <= 2, 1, np.maximum(3.7 * 2 - z, 0) / (2.7 * 2))
    assert_allclose(weights(fit, "scad", threshold=2), c * scad)
    assert_allclose(weights(fit, "mcp", threshold=2), c * np.maximum(2 - z / 3, 0) / 2)
    assert scad[0] == 0 < scad[2] < 1 == scad[-1]


def test_units_storage_and_outliers_do_not_matter():
    expected, units = weights(first(X, y)), 10.0 ** np.arange(-8, 8, 2)
    wild = np.where(first(X, y).residuals > 2, 1e9, y)
    for other in (X * units, y), (X, y * 1e-9), (X + 100, y * 1e9), (sparse.csr_array(X), y):
        assert_allclose(weights(first(*other)), expected, atol=1e-9)
    assert (wild != y).any()
    assert_allclose(weights(first(X, wild)), expected, atol=1e-6)


def test_a_weight_counts_as_copies():
    counts = np.arange(200) % 3
    copies = first(X.repeat(counts, axis=0), y.repeat(counts))
    assert_allclose(weights(first(X, y, sample_weight=counts)), weights(copies))


def test_an_estimator_gives_its_solutions_weights():
    model = pickle.loads(
        pickle.dumps(GroupQuantileRegressor(alpha=0.025, standardize=True).fit(X, y))
    )
    assert_allclose(weights(model), weights(first(X, y)))


@pytest.mark.parametrize("seed", range(30))
def test_any_problem_gets_weights_that_can_be_used(seed):
    X, y, groups, quantile, c, options = random_problem(seed)
    problem = X, y, dict(enumerate(groups)), quantile
    path = quantile_path(*problem, group_weight=c, **options)
    fit = path[len(path) // 3]
    if np.isnan(standard_sizes(fit)).any():
        residuals = fit.residuals.reshape(len(y), -1)[fit.w.reshape(len(y), -1).any(axis=1)]
        assert abs(residuals).max(axis=0).min() < 1e-9
        return
    new = weights(fit)
    zero = ~np.isin(np.arange(len(c)), fit.active_groups)
    assert ((new >= 0) & (new <= c)).all() and (new == c)[zero].all()
    assert quantile_path(*problem, group_weight=new, **options)[-1].duality_gap < 1e-9


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: weights(first(X, y), "lasso"), 'kind must be "adaptive", "scad" or "mcp"'),
        (lambda: weights(first(X, y), power=2), "takes no power"),
        (lambda: weights(first(X, y), "adaptive", threshold=2), "takes no threshold"),
        (lambda: weights(first(X, y), threshold=0), "threshold must be above 0"),
        (lambda: weights(quantile_path(X[:6], y[:6])[-1]), "passes through every row"),
        (lambda: weights(load(saved(quantile_path(X, y)))[3]), "need the training data"),
    ],
)
def test_slips(call, words):
    with pytest.raises(ValueError, match=words):
        call()
