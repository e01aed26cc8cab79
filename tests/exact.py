"""The tests' second oracle: Part I's algorithm in fractions, for tables where HiGHS is unsure."""

import random
from fractions import Fraction

import numpy as np

from gqr_nb.method import trace
from gqr_nb.method.problem import exact, make_problem, objective


def nudged(y):
    """Add to each y its own amount, below 10⁻³⁵ of the largest. Then no pivot stalls or cycles."""
    y, draws = exact(y), random.Random(0)
    unit = (max(abs(y)) or 1) * Fraction(1, 2**180)
    return y + [unit * draws.getrandbits(63) for _ in y]


def exact_optima(X, y, groups, quantile, lambdas, *, fit_intercept=True):
    """Return the least objective at each of `lambdas`, for y as `nudged` leaves it.

    `groups` has a label for each column, or is None. The path is traced only as far as is needed.
    """
    groups = range(np.shape(X)[1]) if groups is None else groups
    nodes = trace(X, nudged(y), groups, quantile, fit_intercept)
    node, optima = next(nodes), {}
    for lam in sorted(lambdas, reverse=True):
        while node.lam > lam:
            node = next(nodes)
        optima[lam] = float(node.w @ node.r + Fraction(lam) * node.radius)
    return np.array([optima[lam] for lam in lambdas])


def exact_objective(X, y, groups, quantile, lam, coef, intercept=0.0):
    """Return the objective of a fit, rounded only at the end."""
    groups = range(np.shape(X)[1]) if groups is None else groups
    problem = make_problem(X, exact(y) - Fraction(float(intercept)), groups, quantile)
    return float(objective(problem, exact(coef), Fraction(lam)))
