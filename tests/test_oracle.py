"""The oracle is checked against the paper's table and against brute force."""

from itertools import combinations

import numpy as np
import pytest
from oracle import dual_optimum, objective, optimum

X = np.array([[-4.0, 3, 5], [-4, 5, 1], [4, -3, 0]])
Y = np.array([8.0, 7, -11])
GROUPS = [[0], [1, 2]]
TABLE_1 = [  # β, the loss, R, and the interval of λ on which β is optimal
    ((0, 0, 0), 26, 0, 17, 100),
    ((0, 1, 1), 9, 1, 37 / 5, 17),
    ((0, 27 / 22, 19 / 22), 161 / 22, 27 / 22, 20 / 3, 37 / 5),
    ((-1, 1 / 2, 1 / 2), 11 / 2, 3 / 2, 3, 20 / 3),
    ((-2, 0, 0), 4, 2, 2, 3),
    ((-23 / 12, -1 / 6, 1 / 6), 23 / 6, 25 / 12, 20 / 19, 2),
    ((-161 / 40, -17 / 10, -3 / 5), 0, 229 / 40, 0, 20 / 19),
]


def messy(seed, n=25, m=4):
    rng = np.random.default_rng(seed)
    X = rng.integers(-3, 4, (n, m)).astype(float)
    return X, X[:, :2] + rng.integers(-4, 5, (n, 2)), rng.integers(0, 4, n)


@pytest.mark.parametrize(("beta", "loss", "radius", "low", "high"), TABLE_1)
def test_table_1(beta, loss, radius, low, high):
    for lam in (low, (low + high) / 2, high):
        expected = pytest.approx(loss + lam * radius, rel=1e-12)
        assert optimum(X, Y, GROUPS, 0.5, lam, fit_intercept=False) == expected
        assert objective(X, Y, GROUPS, 0.5, lam, beta) == expected


@pytest.mark.parametrize("x_unit", [1e-9, 1, 1e9])
@pytest.mark.parametrize("y_unit", [1e-9, 1, 1e9])
def test_extreme_units(x_unit, y_unit):
    found = optimum(X * x_unit, Y * y_unit, GROUPS, 0.5, 5 * x_unit, fit_intercept=False)
    assert found / y_unit == pytest.approx(13, rel=1e-12)


def test_the_best_line_passes_through_two_points():
    rng = np.random.default_rng(0)
    x, y, weight = rng.normal(size=(12, 1)), rng.normal(size=12), rng.random(12)
    lines = [np.polyfit(x[[i, j], 0], y[[i, j]], 1) for i, j in combinations(range(12), 2)]
    best = min(objective(x, y, [], 0.2, 0, [a], b, sample_weight=weight) for a, b in lines)
    assert optimum(x, y, [], 0.2, 0, sample_weight=weight) == pytest.approx(best, rel=1e-12)


@pytest.mark.parametrize("lam", [0, 0.5, 4, 1e6])
def test_the_dual_has_the_same_optimum(lam):
    X, Y, _ = messy(2)
    problem = (X * [1, 100, 0.1, 1], Y[:, 0], [[0, 1], [2], [3]], 0.3, lam)
    assert dual_optimum(*problem) == pytest.approx(optimum(*problem), rel=1e-12)


def test_whole_weights_repeat_rows():
    X, Y, weight = messy(1)
    model = ([[0, 1], [1, 2, 3]], [0.2, 0.3, 0.9], 2.0)
    repeated = optimum(X.repeat(weight, 0), Y.repeat(weight, 0), *model, noncrossing=True)
    weighted = optimum(X, Y, *model, sample_weight=weight, noncrossing=True)
    assert weighted == pytest.approx(repeated, rel=1e-12)


def test_overlapping_groups_add_up():
    twice = optimum(X, Y, [*GROUPS, [1, 2]], 0.3, 1.5, fit_intercept=False)
    doubled = optimum(X, Y, GROUPS, 0.3, 1.5, fit_intercept=False, group_weight=[1, 2])
    assert twice == pytest.approx(doubled, rel=1e-12)


def test_blocks_separate_without_a_penalty():
    X, Y, _ = messy(2)
    apart = sum(optimum(X, y, [], tau, 0) for y in Y.T for tau in (0.1, 0.6, 0.7))
    assert optimum(X, Y, [[0, 1, 2, 3]], [0.1, 0.6, 0.7], 0) == pytest.approx(apart, rel=1e-12)


def test_a_group_spans_responses():
    both = optimum(X, np.column_stack([Y, -Y]), GROUPS, 0.5, 10, fit_intercept=False)
    assert both == pytest.approx(2 * 13, rel=1e-12)


def test_objective_takes_responses_before_quantiles():
    X, Y, _ = messy(3)
    coef, b, taus = np.arange(24.0).reshape(2, 3, 4), np.arange(6.0).reshape(2, 3), [0.1, 0.5, 0.7]
    loss = sum(
        objective(X, Y[:, p], [], taus[q], 0, coef[p, q], b[p, q]) for p, q in np.ndindex(2, 3)
    )
    assert objective(X, Y, [[0, 1]], taus, 2, coef, b) == pytest.approx(loss + 2 * 21, rel=1e-12)


def test_noncrossing_lines_through_the_origin():
    # With x of both signs, two such lines are in order only if they coincide.
    x, y, taus = np.array([[1.0], [1], [1], [-1]]), np.array([1.0, 2, 6, -3]), [0.1, 0.9]
    best = min(objective(x, y, [], taus, 0, [[slope], [slope]]) for slope in y / x[:, 0])
    found = optimum(x, y, [], taus, 0, fit_intercept=False, noncrossing=True)
    assert found == pytest.approx(best, rel=1e-12)
    assert optimum(x, y, [], taus, 0, fit_intercept=False) < best - 1


def test_a_free_group_may_mix_extreme_units():
    X, Y, _ = messy(51, n=6)
    units, taus = [1e-9, 1e9, 1, 1e9], [0.3, 0.6]
    found = optimum(X * units, Y, [[0, 1, 2, 3]], taus, 1, group_weight=[0], noncrossing=True)
    assert found == pytest.approx(optimum(X, Y, [], taus, 0, noncrossing=True), rel=1e-12)
