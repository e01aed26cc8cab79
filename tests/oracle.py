"""The tests' independent check: the same problem as a linear programme, solved by HiGHS.

The functions concern

    Σ_i ω_i ϱ_τ(y_i − b − x_iᵀβ) + λ Σ_k c_k ‖β_Gk‖∞ ,    ϱ_τ(r) = max(2τr, 2(τ − 1)r),

with the loss summed over responses and quantiles. `groups` is a list of lists of column
positions. Groups may overlap, each spans all responses and quantiles, and a column in no group is
unpenalised. Nothing here comes from gqr_nb.
"""

from itertools import compress

import highspy
import numpy as np
from scipy import sparse

HIGHS_OPTIONS = {
    "output_flag": False,
    "solver": "simplex",
    "primal_feasibility_tolerance": 1e-10,
    "dual_feasibility_tolerance": 1e-10,
    "small_matrix_value": 1e-12,  # by default, entries below 1e-9 are dropped
    "infinite_cost": np.inf,
}
# Tried in order, until one meets those tolerances.
STRATEGIES = [{"presolve": "off"}, {"presolve": "on"}, {"presolve": "off", "solver": "ipm"}]


def objective(
    X, y, groups, quantile, lam, coef, intercept=0.0, *, sample_weight=None, group_weight=None
):
    """Evaluate the objective at `coef` and `intercept`, in extended precision.

    `coef` is (m,), (p, m), (Q, m) or (p, Q, m) for p responses and Q quantiles. `intercept` has
    the same shape without its last axis, or is one number.
    """
    leading = np.shape(y)[1:] + np.shape(quantile)
    X, Y, taus, omega, c = _arrays(X, y, groups, quantile, sample_weight, group_weight)
    assert np.shape(coef) == (*leading, X.shape[1]), f"coef has shape {np.shape(coef)}"
    assert np.shape(intercept) in (leading, ()), f"intercept has shape {np.shape(intercept)}"
    blocks = (Y.shape[1], len(taus))
    beta = np.asarray(coef, dtype=np.longdouble).reshape(*blocks, X.shape[1])
    b = np.broadcast_to(intercept, leading).reshape(*blocks, 1)
    r = Y.T[:, None, :] - (beta @ X.T + b)
    tau = taus[:, None]
    loss = np.sum(omega * np.maximum(2 * tau * r, 2 * (tau - 1) * r))
    maxima = [np.abs(beta[..., list(group)]).max() for group in groups]
    return float(loss + lam * np.sum(c * maxima))


def optimum(
    X,
    y,
    groups,
    quantile,
    lam,
    *,
    fit_intercept=True,
    sample_weight=None,
    group_weight=None,
    noncrossing=False,
):
    """Return the least value of `objective`.

    With `noncrossing`, each response's fitted values rise with the quantile at every row of
    positive weight. The LP is posed in units that bring the data near 1, since the tolerances of
    HiGHS are absolute. An optimum of zero comes back as round-off of the size of `y`.
    """
    X, Y, taus, omega, c = _arrays(X, y, groups, quantile, sample_weight, group_weight)
    X, Y, omega = X[omega > 0], Y[omega > 0], omega[omega > 0]
    # A group that costs nothing constrains nothing, and its rows could only mislead the solver.
    groups, c = list(compress(groups, lam * c > 0)), c[lam * c > 0]
    if fit_intercept:
        X, Y = X - np.median(X, axis=0), Y - np.median(Y, axis=0)
        X = np.column_stack([X, np.ones(len(X))])
    x_unit, y_unit, omega_unit = _unit(X, axis=0), _unit(Y), _unit(omega)
    X, Y, omega = X / x_unit, Y / y_unit, omega / omega_unit
    n_blocks = Y.shape[1] * len(taus)

    # The variables are β, the residuals' positive and negative parts, and the groups' maxima.
    fitted = sparse.kron(sparse.eye(n_blocks), sparse.csr_matrix(X))
    eye = sparse.eye(fitted.shape[0])
    members, maxima, group_unit = _group_rows(groups, x_unit, n_blocks)
    rises = np.diff(np.eye(len(taus)), axis=0) if noncrossing else np.empty((0, len(taus)))
    order = sparse.kron(np.kron(np.eye(Y.shape[1]), rises), sparse.csr_matrix(X))
    matrix = sparse.bmat(
        [
            [fitted, eye, -eye, None],  # Xβ + r⁺ − r⁻ = y
            [members, None, None, maxima],  # maximum + β ≥ 0
            [-members, None, None, maxima],  # maximum − β ≥ 0
            [order, None, None, None],  # X (β_upper − β_lower) ≥ 0
        ],
        format="csc",
    )
    target = np.repeat(Y.T, len(taus), axis=0).ravel()
    above, below = (np.tile(np.outer(2 * t, omega).ravel(), Y.shape[1]) for t in (taus, 1 - taus))
    n_free = fitted.shape[1]
    cost = np.concatenate([np.zeros(n_free), above, below, lam * c / group_unit / omega_unit])
    columns = np.where(np.arange(len(cost)) < n_free, -np.inf, 0.0), np.full(len(cost), np.inf)
    zeros = np.zeros(matrix.shape[0] - len(target))
    rows = np.append(target, zeros), np.append(target, zeros + np.inf)
    return float(_minimise(cost, matrix, columns, rows) * y_unit * omega_unit)


def dual_optimum(X, y, groups, quantile, lam):
    """Return `optimum` from the dual LP, which is far quicker when there are many rows.

    It is for one response and one quantile, with an intercept, disjoint groups and no weights:

        maximise yᵀw  over  2(τ − 1) ≤ w ≤ 2τ,  1ᵀw = 0,  Xᵀw = p − q,  Σ_{j∈Gk} (p_j + q_j) ≤ λ.
    """
    X, y = X - np.median(X, axis=0), y - np.median(y)
    (n, m), x_unit, y_unit = X.shape, _unit(X, axis=0), _unit(y)
    budgets = np.array([np.isin(np.arange(m), group) * x_unit for group in groups])
    budget_unit, eye = budgets.max(axis=1), sparse.eye(m)
    budgets /= budget_unit[:, None]
    matrix = sparse.bmat(
        [[np.ones((1, n)), None, None], [(X / x_unit).T, -eye, eye], [None, budgets, budgets]],
        format="csc",
    )
    zeros = np.zeros(2 * m)
    columns = (
        np.append(np.full(n, 2 * (quantile - 1)), zeros),
        np.append(np.full(n, 2 * quantile), zeros + np.inf),
    )
    rows = np.zeros(matrix.shape[0]), np.append(np.zeros(1 + m), lam / budget_unit)
    return float(-_minimise(np.append(-y / y_unit, zeros), matrix, columns, rows) * y_unit)


def _arrays(X, y, groups, quantile, sample_weight, group_weight):
    """Return X (n, m), Y (n, p), τ (Q,), ω (n,) and c (groups,) as dense floats."""
    X = np.asarray(X.toarray() if sparse.issparse(X) else X, dtype=float)
    Y = np.asarray(y, dtype=float).reshape(len(X), -1)
    omega = np.ones(len(X)) if sample_weight is None else np.asarray(sample_weight, dtype=float)
    c = np.ones(len(groups)) if group_weight is None else np.asarray(group_weight, dtype=float)
    return X, Y, np.atleast_1d(np.asarray(quantile, dtype=float)), omega, c


def _unit(values, axis=None):
    """Return a power of two near the mean magnitude. Dividing by it loses no digits."""
    return np.ldexp(1.0, np.frexp(np.abs(values).mean(axis=axis))[1])


def _group_rows(groups, x_unit, n_blocks):
    """Return, a row for each member in each block, the matrices that pick it and its maximum.

    The third result is the unit of each group's maximum.
    """
    column = np.array([j for group in groups for j in group], dtype=int)
    owner = np.array([k for k, group in enumerate(groups) for _ in group], dtype=int)
    group_unit = np.array([x_unit[list(group)].min() for group in groups])
    row = np.arange(len(column))
    # Split the ratio of the units between the two entries, so that neither is extreme.
    ratio = np.sqrt(group_unit[owner] / x_unit[column])
    members = sparse.csr_matrix((ratio, (row, column)), shape=(len(row), len(x_unit)))
    maxima = sparse.csr_matrix((1 / ratio, (row, owner)), shape=(len(row), len(groups)))
    return (
        sparse.kron(sparse.eye(n_blocks), members),
        sparse.vstack([maxima] * n_blocks),
        group_unit,
    )


def _minimise(cost, matrix, columns, rows):
    """Minimise costᵀx, with x and `matrix` @ x between the bounds `columns` and `rows`."""
    lp = highspy.HighsLp()
    lp.num_row_, lp.num_col_ = matrix.shape
    lp.col_cost_ = cost
    (lp.col_lower_, lp.col_upper_), (lp.row_lower_, lp.row_upper_) = columns, rows
    lp.a_matrix_.start_, lp.a_matrix_.index_ = matrix.indptr, matrix.indices
    lp.a_matrix_.value_ = matrix.data
    for strategy in STRATEGIES:
        highs = highspy.Highs()
        for name, value in (HIGHS_OPTIONS | strategy).items():
            assert highs.setOptionValue(name, value) == highspy.HighsStatus.kOk, name
        highs.passModel(lp)
        highs.run()
        if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
            return highs.getInfo().objective_function_value
    raise RuntimeError(f"HiGHS found no optimum: {highs.getModelStatus()}")
