"""Problems to test on, and checks of a path that use only NumPy and the oracle."""

from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np
import oracle
from hypothesis import HealthCheck, Phase, settings
from scipy import sparse

from gqr_nb import quantile_path

OPTIMAL = 1e-9  # the relative error allowed in an objective
ROUND_OFF = 1e-12  # an optimum of 0 can be met only to this share of Σ ω|y|


@dataclass(frozen=True)
class Case:
    """The arguments of a fit. `groups` lists each group's columns, and covers them all."""

    X: Any
    y: Any
    groups: Any = None
    quantile: Any = 0.5
    fit_intercept: bool = True
    sample_weight: Any = None
    group_weight: Any = None
    noncrossing: bool = False

    but = replace

    @property
    def members(self):
        return self.groups or [[j] for j in range(self.X.shape[1])]

    @property
    def c(self):
        given = self.group_weight
        return np.ones(len(self.members)) if given is None else np.asarray(given, float)

    @property
    def omega(self):
        given = self.sample_weight
        return np.ones(len(self.y)) if given is None else np.asarray(given, float)

    @property
    def shape(self):
        return np.shape(self.y)[1:] + np.shape(self.quantile)

    @property
    def Y(self):
        """y as (n, p, Q)."""
        return np.reshape(self.y, (len(self.y), -1, 1)) * np.ones(np.size(self.quantile))

    @property
    def floor(self):
        return ROUND_OFF * float(self.omega @ abs(self.Y).sum(axis=(1, 2)))

    def fit(self, **options):
        """The path, in which group k is named k."""
        return quantile_path(
            self.X,
            self.y,
            dict(enumerate(self.members)),
            self.quantile,
            fit_intercept=self.fit_intercept,
            sample_weight=self.sample_weight,
            group_weight=dict(enumerate(self.c)),
            noncrossing=self.noncrossing,
            **options,
        )

    def optimum(self, lam):
        return oracle.optimum(
            *(self.X, self.y, self.members, self.quantile, lam),
            fit_intercept=self.fit_intercept,
            sample_weight=self.sample_weight,
            group_weight=self.c,
            noncrossing=self.noncrossing,
        )

    def fitted(self, solution):
        """The fit at each row, as (n, p, Q), in extended precision."""
        coef = solution.coef.reshape(-1, self.X.shape[1]).astype(np.longdouble)
        return (self.X @ coef.T + np.ravel(solution.intercept)).reshape(self.Y.shape)

    def loss(self, solution):
        r, tau = self.Y - self.fitted(solution), np.asarray(self.quantile)
        return float(self.omega @ np.maximum(2 * tau * r, 2 * (tau - 1) * r).sum(axis=(1, 2)))

    def maxima(self, coef):
        largest = abs(coef).reshape(-1, self.X.shape[1]).max(axis=0)
        return np.array([largest[group].max() for group in self.members])

    def objective(self, solution, lam):
        return self.loss(solution) + lam * float(self.c @ self.maxima(solution.coef))


def examples(count):
    """Settings for Hypothesis: the same `count` examples on every run. Seeds do not shrink."""
    return settings(
        max_examples=count,
        derandomize=True,
        database=None,
        deadline=None,
        phases=[Phase.explicit, Phase.generate],
        suppress_health_check=[HealthCheck.too_slow],
    )


def blocks_of(size, m):
    """Groups of `size` neighbouring columns."""
    return [list(range(j, min(j + size, m))) for j in range(0, m, size)]


def random_case(
    seed, tied, *, rows=24, columns=9, responses=0, quantiles=0, overlap=False, noncrossing=False
):
    """A small problem. If `tied`, it has whole numbers, and repeated rows and columns."""
    rng = np.random.default_rng(seed)
    n, m = rng.integers(2, rows + 1), rng.integers(2, columns + 1)
    if rng.random() < 0.25:
        n, m = min(n, m), max(n, m)
    if tied:
        X = rng.integers(rng.integers(-3, 1), rng.integers(2, 4), (n, m)).astype(float)
        Y = rng.integers(-2, 3, (n, responses or 1)) + X[:, :1] * rng.integers(0, 3)
        X[-1], Y[-1] = X[0], Y[0]
        X[:, -1] = X[:, 0]
        again = np.append(rng.integers(0, n, n - 2), [0, n - 1])
        X, Y = X[again], Y[again]
    else:
        X = rng.normal(size=(n, m)) * rng.lognormal(size=m) + rng.normal(size=m)
        Y = X[:, :2] @ rng.normal(size=(2, responses or 1))
        Y += rng.standard_t(2, Y.shape)
    labels = rng.integers(0, rng.integers(1, m + 2), m)
    groups = [np.flatnonzero(labels == label).tolist() for label in np.unique(labels)]
    for _ in range(rng.integers(1, 4) if overlap else 0):
        groups.append(sorted(rng.choice(m, rng.integers(1, m + 1), replace=False).tolist()))
    levels = [0.1, 0.25, 0.5, 0.6, 0.75, 0.9] if tied else rng.uniform(0.02, 0.98, 6)
    tau = np.sort(rng.choice(levels, quantiles or 1, replace=False)).tolist()
    omega = rng.integers(0, 4, n) if tied else rng.lognormal(size=n) * (rng.random(n) > 0.1)
    omega[0] = 1
    c = rng.integers(1, 4, len(groups)) if tied else rng.lognormal(size=len(groups))
    return Case(
        X,
        Y if responses else Y[:, 0],
        groups,
        tau if quantiles else tau[0],
        fit_intercept=bool(rng.random() < 0.7),
        sample_weight=omega if rng.random() < 0.5 else None,
        group_weight=c * (rng.random(len(c)) > 0.2) if rng.random() < 0.5 else None,
        noncrossing=noncrossing,
    )


def regression(n, m, seed=0, *, tied=False, size=3, **options):
    """A sparse truth with heavy tails; if `tied`, 0/1 columns and counts that are mostly 0."""
    rng = np.random.default_rng(seed)
    if tied:
        X = (rng.random((n, m)) < 0.3).astype(float)
        y = rng.poisson(np.exp(X[:, :3].sum(axis=1) - 1.3)).astype(float)
    else:
        X = rng.normal(size=(n, m)) + 0.5 * rng.normal(size=(n, 1))
        y = X[:, :3] @ [2.0, -1.0, 1.0] + rng.standard_t(3, n)
    return Case(X, y, blocks_of(size, m), **options)


def sparse_regression(n, m, per_row, seed=0, **options):
    """About `per_row` entries in each row of a CSR matrix, in groups of four columns."""
    rng = np.random.default_rng(seed)
    places = np.repeat(np.arange(n), per_row), rng.integers(0, m, n * per_row)
    X = sparse.csr_array((rng.integers(1, 9, n * per_row) / 4, places), shape=(n, m))
    y = X[:, :8] @ np.full(8, 3.0) + rng.standard_t(3, n)
    return Case(X, y, blocks_of(4, m), **options)


def some_nodes(path, count):
    """`count` nodes spread along the path, the last among them; all of them for None."""
    spread = np.linspace(len(path) - 1, 0, count or len(path))
    return np.unique(spread.round().astype(int))


def assert_near(case, found, expected, tolerance=OPTIMAL):
    error = abs(found - expected)
    assert error <= tolerance * abs(expected) + case.floor, f"{found!r} is not {expected!r}"


def assert_well_formed(path):
    """R rises from 0 while λ and the loss fall, and the loss falls at the rate λ."""
    assert path.radii[0] == 0
    assert (np.diff(path.radii) > 0).all()
    assert (np.diff(path.lambdas) <= 0).all()
    assert (path.lambdas[:-1] > 0).all()
    assert path.complete == (path.stop_reason is None) == (path.lambdas[-1] == 0)
    np.testing.assert_allclose(
        -np.diff(path.losses),
        path.lambdas[:-1] * np.diff(path.radii),
        rtol=0,
        atol=OPTIMAL * path.losses[0],
    )


def assert_optimal(case, path, count=None, tolerance=OPTIMAL):
    """Both ends of each segment reach the LP's optimum at the segment's λ.

    The optimum is concave in λ, so with every node checked this covers every λ and every R.
    """
    assert_well_formed(path)
    above = 2 * path.lambdas[0] + 1e-3 * abs(case.X).max()
    if count is None:
        assert_near(case, case.objective(path[0], above), case.optimum(above), tolerance)
    for k in some_nodes(path, count):
        lam = path.lambdas[k]
        best = case.optimum(lam)
        for end in range(k, min(k + 2, len(path))):
            assert_near(case, case.objective(path[end], lam), best, tolerance)
            assert_near(case, path.losses[end] + lam * path.radii[end], best, tolerance)


def assert_slopes_allowed(case, w):
    """w (n, p, Q) lies between the loss's slopes, but for the multipliers of non-crossing."""
    omega, tau = case.omega[:, None, None], np.atleast_1d(case.quantile)
    least, most, slack = w - 2 * tau * omega, w + 2 * (1 - tau) * omega, OPTIMAL * omega.max()
    if not case.noncrossing:
        assert least.max() <= slack and most.min() >= -slack
        return
    # What w has beyond the slopes must add up, over rising τ, to at most 0, and in all to 0.
    low = high = 0.0
    for level in range(len(tau)):
        low, high = low + least[..., level], np.minimum(high + most[..., level], 0)
        assert (low <= high + slack).all()
    assert high.min() >= -slack


def assert_within_budget(case, u, slack):
    """The groups can share out |u|, with group k taking at most c_k. Both are by column."""
    groups, m = case.members, len(u)
    if sum(map(len, groups)) == m:
        for group, c in zip(groups, case.c, strict=True):
            assert u[group].sum() <= c + slack[group].sum()
        return
    # Hall's condition: any set of groups can pay for the columns that no other group has.
    for size in range(len(groups)):
        for others in combinations(range(len(groups)), size):
            own = np.ones(m, bool)
            own[[j for k in others for j in groups[k]]] = False
            assert u[own].sum() <= case.c.sum() - case.c[list(others)].sum() + slack[own].sum()


def assert_proved(case, solution, tolerance=OPTIMAL):
    """`w` is feasible for the dual problem, and its bound yᵀw meets the objective."""
    (n, m), lam = case.X.shape, solution.lam
    assert solution.w.shape == solution.residuals.shape == (n, *case.shape)
    assert solution.u.shape == solution.coef.shape == (*case.shape, m)
    w, u = solution.w.reshape(n, -1), solution.u.reshape(-1, m)
    assert_slopes_allowed(case, w.reshape(case.Y.shape))
    terms = abs(case.X).T @ case.omega + case.fit_intercept * abs(case.X).max() * ROUND_OFF
    assert (abs((case.X.T @ w).T - lam * u) <= tolerance * terms).all(), "Xᵀw is not λu"
    if case.fit_intercept:
        assert (abs(w.sum(axis=0)) <= tolerance * case.omega.sum()).all()
    if lam:
        assert_within_budget(case, abs(u).sum(axis=0), tolerance * terms / lam)
    bound = float((case.Y.reshape(n, -1).astype(np.longdouble) * w).sum())
    assert_near(case, bound, case.objective(solution, lam), tolerance)
    if case.noncrossing:
        rises = np.diff(case.fitted(solution)[case.omega > 0], axis=-1)
        assert rises.min() >= -OPTIMAL * abs(case.Y).max()


def assert_certified(case, path, count=None, tolerance=OPTIMAL):
    """Each node's own proof holds, and so does its account of its loss and its R."""
    assert_well_formed(path)
    for k in some_nodes(path, count):
        node = path[k]
        assert_proved(case, node, tolerance)
        expected = case.objective(node, node.lam)
        assert_near(case, node.loss + node.lam * node.radius, expected, tolerance)


def optima(path, lambdas):
    """The least objective at each λ, according to the path."""
    return np.array([(path.losses + lam * path.radii).min() for lam in lambdas])


def assert_same_curve(case, path, other, lam_unit=1.0, loss_unit=1.0):
    """The same optimum at every λ, which holds even where ties leave β a choice."""
    lambdas = np.concatenate([path.lambdas, other.lambdas / lam_unit])
    lambdas = lambdas[:: 1 + len(lambdas) // 500]
    found = optima(other, lambdas * lam_unit) / loss_unit
    np.testing.assert_allclose(found, optima(path, lambdas), rtol=OPTIMAL, atol=case.floor)


def assert_same_nodes(path, other, tolerance=OPTIMAL):
    """`path` has the first nodes of `other`, to `tolerance` of each quantity's largest value."""
    for name in "lambdas", "radii", "losses", "coefs", "intercepts":
        found, expected = getattr(path, name), getattr(other, name)
        scale = abs(expected).max()
        np.testing.assert_allclose(
            found, expected[: len(path)], rtol=0, atol=tolerance * scale, err_msg=name
        )


def assert_identical(path, other):
    assert len(path) == len(other)
    assert_same_nodes(path, other, tolerance=0)


def assert_events_agree(case, path):
    """The events are in order, and what each says can be seen in the coefficients."""
    events, nodes = list(path.events), list(path)
    steps = [event.node - (event.code[0] == "2") for event in events]
    assert steps == sorted(steps)
    maxima = np.array([case.maxima(node.coef) for node in nodes])
    for step, event in zip(steps, events, strict=True):
        assert (event.lam, event.radius) == (path.lambdas[step], path.radii[event.node])
        assert f"({event.code})" in str(event)
        assert (event.quantile is None) == (
            event.code in ("4a", "2b") or not np.ndim(case.quantile)
        )
        if event.code not in ("4a", "2b"):
            assert_event_is_seen(case, path, nodes[event.node], event)
    on = (maxima > 0) & (case.c > 0)
    for code, changes in ("4a", on[1:] & ~on[:-1]), ("2b", on[:-1] & ~on[1:]):
        told = [[k, e.group] for k, e in zip(steps, events, strict=True) if e.code == code]
        assert sorted(told) == np.argwhere(changes).tolist()
    for node, row in zip(nodes, maxima, strict=True):
        assert sorted(node.active_groups) == np.flatnonzero(row).tolist()


def assert_event_is_seen(case, path, node, event):
    """At the event's node, its row is fitted exactly, or its coefficient is at the maximum."""
    taus = np.atleast_1d(case.quantile).tolist()
    level = taus.index(event.quantile or taus[0])
    response = int(event.response[1:]) - 1 if event.response else 0
    if event.code in ("4c", "2c"):
        j = path.feature_names.index(event.feature)
        assert j in case.members[event.group]
        size = abs(node.coef.reshape(*case.Y.shape[1:], -1)[response, level, j])
        np.testing.assert_allclose(size, case.maxima(node.coef)[event.group], rtol=OPTIMAL)
        return
    assert 0 <= event.row < len(case.y) and case.omega[event.row] > 0
    fit = case.fitted(node)[event.row, response]
    met = case.Y[event.row, response, level]
    if event.lower_quantile is not None:
        assert case.noncrossing and event.lower_quantile == taus[level - 1]
        met = fit[level - 1]
    assert abs(fit[level] - met) <= OPTIMAL * abs(case.Y).max()


COPIES = "exact", "negated", "reordered", "partial", "scaled", "regrouped", "threefold"


def repeated_groups(seed, copies, n=60, m=120, size=3):
    """Groups that come again as `copies` says, and a response that is 0 in four rows of five."""
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(n, m))
    y = A[:, 0] + A[:, 1] + rng.normal(size=n)
    y = np.maximum(y - np.quantile(y, 0.8), 0)
    again = {
        "exact": A,
        "negated": A * rng.choice([-1, 1], m),
        "reordered": A[:, ::-1],
        "partial": np.where(rng.random(m) < 0.8, A, rng.normal(size=(n, m))),
        "scaled": 0.3 * A,
        "regrouped": np.roll(A, 1, axis=1),
        "threefold": np.column_stack([A, -A]),
    }[copies]
    X = np.column_stack([A, again])
    groups = blocks_of(size, X.shape[1])
    c = np.ones(len(groups))
    if copies == "scaled":  # so that a copy costs as much as its original
        c[m // size :] = 0.3
    return Case(X, y, groups, 0.25, group_weight=c)


REPEATED_MODELS = {
    "plain": lambda case: case,
    "sparse": lambda case: case.but(X=sparse.csr_array(case.X)),
    "weights": lambda case: case.but(sample_weight=np.arange(len(case.y)) % 7 / 3),
    "overlap": lambda case: case.but(
        groups=[*case.groups, [10, 20, 30]], group_weight=[*case.c, 1]
    ),
}
