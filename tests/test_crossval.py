"""Exact cross-validation, against refits by a linear programme and against plain residuals."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import sklearn
from matplotlib.figure import Figure
from scipy import sparse
from scipy.optimize import linprog
from sklearn.metrics import mean_pinball_loss
from sklearn.model_selection import (
    GroupKFold,
    KFold,
    LeaveOneOut,
    PredefinedSplit,
    ShuffleSplit,
    StratifiedKFold,
    TimeSeriesSplit,
    cross_validate,
)

from gqr_nb import GroupQuantileRegressor, GroupQuantileRegressorCV
from gqr_nb.inputs.options import Options
from gqr_nb.inputs.reading import read_problem
from gqr_nb.path.fitting import report_trouble, trace_inputs
from gqr_nb.path.path import record_of
from gqr_nb.resampling import cross_validation
from gqr_nb.resampling.cross_validation import Fold, best_interval, merge_folds


def numbers(n=40, m=6, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, m))
    return X, 1 + X[:, 0] - X[:, 1] + rng.standard_t(3, n)


def middles(model):
    return np.append(2 * model.cv_alphas_[0], (model.cv_alphas_[1:] + model.cv_alphas_[:-1]) / 2)


def by_lp(X, y, weights, labels, tau, alpha):
    """The intercept and coefficients, from the variables (b, β, r⁺, r⁻, the groups' maxima)."""
    (n, m), member = X.shape, np.eye(max(labels) + 1)[labels]
    share, k = weights / weights.sum(), member.shape[1]
    cost = np.concatenate([np.zeros(m + 1), tau * share, (1 - tau) * share, np.full(k, alpha)])
    fits = np.hstack([np.ones((n, 1)), X, np.eye(n), -np.eye(n), np.zeros((n, k))])
    pick = np.eye(m, m + 1 + 2 * n, 1)
    below = np.block([[pick, -member], [-pick, -member]])
    bounds = [(None, None)] * (m + 1) + [(0, None)] * (2 * n + k)
    tight = {"dual_feasibility_tolerance": 1e-10, "primal_feasibility_tolerance": 1e-10}
    return linprog(cost, below, np.zeros(2 * m), fits, y, bounds, options=tight).x[: m + 1]


@pytest.mark.parametrize("seed", range(3))
def test_every_interval_agrees_with_refits_by_the_lp(seed):
    (X, y), rng = numbers(26, seed=seed), np.random.default_rng(seed)
    weights, tau, labels = rng.uniform(0.2, 3, 26), rng.uniform(0.2, 0.8), [0, 0, 1, 1, 1, 2]
    model = GroupQuantileRegressorCV(tau, 3, groups=labels).fit(X, y, weights)
    splits = list(KFold(3).split(X))
    shares = np.array([weights[held].sum() for _, held in splits]) / weights.sum()
    for alpha, loss, error in zip(middles(model), model.cv_losses_, model.cv_errors_, strict=True):
        losses = []
        for train, held in splits:
            b = by_lp(X[train], y[train], weights[train], labels, tau, alpha)
            fitted = b[0] + X[held] @ b[1:]
            losses.append(
                mean_pinball_loss(y[held], fitted, sample_weight=weights[held], alpha=tau)
            )
        assert loss == pytest.approx(shares @ losses, rel=1e-9)
        assert error == pytest.approx(np.sqrt(shares @ (losses - loss) ** 2 / 2), rel=1e-8)
    assert model.alpha_ == pytest.approx(middles(model)[model.cv_losses_.argmin()])
    b = by_lp(X, y, weights, labels, tau, model.alpha_)
    np.testing.assert_allclose([model.intercept_, *model.coef_], b, atol=1e-9)


@pytest.mark.parametrize("seed", range(24))
def test_held_out_losses_are_those_of_the_predictions(seed, monkeypatch):
    monkeypatch.setattr(cross_validation, "RUN", 7)
    monkeypatch.setattr(cross_validation, "TILE", 5)
    rng = np.random.default_rng(seed)
    X = rng.integers(0, 3, (70, 5)) * [1, 10, 0.1, 1, 0] if seed % 2 else rng.normal(3, 1, (70, 5))
    y = (X[:, :2] + rng.integers(0, 4, (70, 2)))[:, : rng.integers(1, 3)]
    taus = np.array([0.2, 0.7][: rng.integers(1, 3)])
    given = sparse.csr_array(X) if seed % 3 == 0 else X
    inputs = read_problem(given, y, {"a": [0, 1], "b": [1, 2]}, taus, rng.integers(0, 3, 70))
    flags = dict(zip(["fit_intercept", "standardize"], rng.random(2) < 0.6, strict=True))
    path, held = (
        trace_inputs(inputs.take(slice(40)), Options(**flags)),
        inputs.take(slice(40, None)),
    )
    r = np.array([held.y[..., None] - solution.predict(held.X) for solution in path])
    plain = np.maximum(taus * r, (taus - 1) * r).mean(axis=(2, 3)) @ held.weights
    found = cross_validation.score_fold(path, held).losses
    np.testing.assert_allclose(found, plain / held.weights.sum(), rtol=1e-12)


def test_memory_does_not_grow_as_nodes_times_rows():
    inputs = read_problem(*numbers(30_000, 3))
    path = trace_inputs(inputs.take(slice(10_000)), Options())
    tracemalloc.start()
    cross_validation.held_out_changes(record_of(path), inputs.take(slice(10_000, None)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * len(path) * 20_000 / 50


@pytest.mark.parametrize(
    "cv",
    [
        LeaveOneOut(),
        TimeSeriesSplit(3),
        ShuffleSplit(3, random_state=0),
        StratifiedKFold(2),
        PredefinedSplit([-1] * 20 + [0] * 10),
    ],
    ids=lambda cv: type(cv).__name__,
)
@pytest.mark.filterwarnings("ignore:The least populated class")
def test_any_splitter_on_tied_data_agrees_with_single_fits(cv):
    rng = np.random.default_rng(3)
    X = rng.integers(0, 3, (30, 4))
    y = X[:, 0] + rng.integers(0, 2, 30)
    model = GroupQuantileRegressorCV(cv=cv, standardize=isinstance(cv, ShuffleSplit)).fit(X, y)
    assert (np.diff(model.cv_alphas_) < -1e-9).all() and model.cv_alphas_[-1] == 0
    for alpha, loss in zip(middles(model), model.cv_losses_, strict=True):
        single = GroupQuantileRegressor(alpha=alpha, standardize=model.standardize)
        r = [y[held] - single.fit(X[fit], y[fit]).predict(X[held]) for fit, held in cv.split(X, y)]
        assert loss == pytest.approx(abs(np.concatenate(r)).mean() / 2, rel=1e-12)


def test_breaks_that_differ_by_round_off_leave_no_sliver():
    falls = Fold(np.array([0.1 + 0.2, 0.0]), 2.0, np.array([0.0, -2.0]), 1.0)
    rises = Fold(np.array([0.3, 0.3, 0.0]), 0.0, np.array([0.0, -9.0, 3.0]), 1.0)
    assert merge_folds([falls, rises]).losses.tolist() == [1.0, 1.5]


def test_the_rules():
    mean = np.array([5, 2.6, 2.4, 3, 2 + 1e-15, 2, 4])
    apart = np.array([0.5, 1.5, 0.5, 0.5, 0.5, 0.1, 0.5])
    both = mean + apart, mean - apart
    folds = [Fold(np.arange(7.0)[::-1], one[0], one - one[0], 1.0) for one in both]
    curve, paired = merge_folds(folds), merge_folds(folds, paired=True)
    assert (best_interval(curve, "min"), best_interval(curve, "1se")) == (4, 2)
    assert best_interval(paired, "paired") == 1


def test_rows_in_one_group_stay_together():
    (X, y), patients = numbers(), np.arange(40) % 7
    wanted = GroupQuantileRegressorCV(cv=list(GroupKFold(3).split(X, y, patients))).fit(X, y)
    for cv in (3, GroupKFold(3)):
        model = GroupQuantileRegressorCV(cv=cv).fit(X, y, groups=patients)
        np.testing.assert_array_equal(model.cv_losses_, wanted.cv_losses_)
    with pytest.raises(ValueError, match="groups of columns go to the constructor"):
        model.fit(X, y, groups=list("aabbcc"))
    with sklearn.config_context(enable_metadata_routing=True):
        model.set_fit_request(groups=True)
        outer = cross_validate(model, X, y, cv=GroupKFold(2), params={"groups": patients})
    assert np.isfinite(outer["test_score"]).all()


def test_weights_of_zero_remove_rows_and_whole_folds():
    (X, y), fold = numbers(), np.arange(40) // 10
    model = GroupQuantileRegressorCV(cv=4).fit(X, y, 7.0 * (fold > 0))
    masks = [(fold[10:] != k, fold[10:] == k) for k in (1, 2, 3)]
    wanted = GroupQuantileRegressorCV(cv=masks).fit(X[10:], y[10:])
    np.testing.assert_allclose(model.cv_errors_, wanted.cv_errors_)
    assert model.alpha_ == pytest.approx(wanted.alpha_)


def test_a_level_that_a_training_fold_lacks():
    X, y = numbers()
    frame = pd.DataFrame({"x": X[:, 0], "site": ["rare"] * 2 + ["a", "b"] * 19})
    model = GroupQuantileRegressorCV().fit(frame, y)
    assert np.isfinite(model.cv_losses_).all() and "x" in model.active_groups_


@pytest.mark.parametrize(
    "stop",
    [{"min_alpha": 0.05}, {"min_alpha": 9}, {"max_groups": 2}, {"max_nodes": 1}, {"max_radius": 1}],
    ids=str,
)
def test_an_early_stop_gives_the_start_of_the_whole_curve(stop):
    X, y = numbers()
    whole, part = GroupQuantileRegressorCV().fit(X, y), GroupQuantileRegressorCV(**stop).fit(X, y)
    count = len(part.cv_losses_)
    assert count < len(whole.cv_losses_)
    np.testing.assert_allclose(part.cv_losses_, whole.cv_losses_[:count])
    assert part.cv_alphas_[-1] == pytest.approx(stop.get("min_alpha", part.path_.lambdas[-1] / 80))
    assert len(part.active_groups_) <= stop.get("max_groups", 6)


def test_a_fold_in_trouble_cuts_the_curve_and_warns(monkeypatch):
    def troubled(inputs, options):
        path = trace_inputs(inputs, options._replace(max_nodes=5))
        record_of(path).stop_reason = "round-off"
        return path

    whole = GroupQuantileRegressorCV().fit(*numbers())
    monkeypatch.setattr(cross_validation, "trace_inputs", troubled)
    with pytest.warns(RuntimeWarning, match=r"5 of 5 folds ended early \(round-off\)"):
        part = GroupQuantileRegressorCV().fit(*numbers())
    np.testing.assert_allclose(part.cv_losses_, whole.cv_losses_[: len(part.cv_losses_)])
    assert part.alpha_ > part.cv_alphas_[-1] > whole.alpha_


def test_warnings_point_at_the_call_of_fit(monkeypatch):
    def troubled(inputs, options):
        path = trace_inputs(inputs, options)
        record_of(path).stop_reason = "round-off"
        report_trouble(path, "round-off")
        return path

    X, y = numbers()
    y[3] = 1e6
    monkeypatch.setattr(cross_validation, "trace_inputs", troubled)
    with pytest.warns((RuntimeWarning, UserWarning)) as caught:
        GroupQuantileRegressorCV(rule="1se").fit(pd.DataFrame(X, index=range(100, 140)), y)
    messages = " ".join(str(warning.message) for warning in caught)
    assert "folds: The path ends early" in messages and "folds ended early" in messages
    assert "row 3 (counting from 0; index label 103)" in messages
    assert {warning.filename for warning in caught} == {__file__}


def test_choosing_the_first_interval_leaves_everything_out():
    X, y = numbers()
    X[:10] *= 1e-3  # so that this fold's first break is far below that of all the rows
    y[10:20] = np.median(y[:10])
    model = GroupQuantileRegressorCV(cv=[(np.arange(9), np.arange(10, 20))]).fit(X, y)
    assert model.cv_losses_.argmin() == 0 and model.active_groups_ == []


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_the_units_of_y_do_not_matter(scale):
    X, y = numbers()
    plain, scaled = (GroupQuantileRegressorCV(rule="1se").fit(X, y * s) for s in (1, scale))
    assert scaled.alpha_ == pytest.approx(plain.alpha_)


def test_any_number_of_jobs_gives_the_same():
    one, two = (GroupQuantileRegressorCV(n_jobs=jobs).fit(*numbers()) for jobs in (1, 2))
    np.testing.assert_array_equal(one.cv_losses_, two.cv_losses_)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("n", "slope", "options"),
    [
        (40, 1, {}),
        (3000, 1, {}),
        (40, 0, {}),
        (40, 1, {"max_nodes": 1}),
        (40, 1, {"cv": ShuffleSplit(1, random_state=0)}),
    ],
)
def test_the_picture_shows_the_least_loss_and_the_choice(n, slope, options):
    X, y = numbers(n)
    model = GroupQuantileRegressorCV(**options).fit(X, slope * y)
    ax = model.plot(Figure().subplots())
    ax.figure.draw_without_rendering()
    values = ax.patches[0].get_data().values
    assert values.min() == pytest.approx(model.cv_losses_.min()) and len(values) <= 3001
    assert len(ax.collections) == ("cv" not in options)
    assert not slope or ax.get_xlim()[1] < model.alpha_ < ax.get_xlim()[0]
