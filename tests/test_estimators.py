"""The three estimators, as scikit-learn and its users see them."""

import inspect
import pickle
import subprocess
import sys

import numpy as np
import oracle
import pandas as pd
import polars as pl
import pytest
from scipy import sparse
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.feature_selection import SelectFromModel
from sklearn.linear_model import QuantileRegressor
from sklearn.metrics import mean_pinball_loss
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks

from gqr_nb import (
    GroupQuantileRegressor,
    GroupQuantileRegressorCV,
    GroupQuantileRegressorIC,
    quantile_path,
)
from gqr_nb.path.progress import Watcher

ESTIMATORS = [
    GroupQuantileRegressor(alpha=0.05),
    GroupQuantileRegressorIC(),
    GroupQuantileRegressorCV(),
]
each_estimator = pytest.mark.parametrize("model", ESTIMATORS, ids=lambda m: type(m).__name__)


def numbers(n=80, m=6, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, m))
    return X, 1 + 2 * X[:, 0] - 2 * X[:, 1] + rng.standard_t(3, n)


def table(library=pd):
    X, y = numbers(150, 3)
    site = np.array(["north", "south", "west"] * 50)
    columns = {"dose": X[:, 0], "site": site.tolist(), "flat": np.ones(150), "age": X[:, 1]}
    return library.DataFrame(columns), y + 6 * (site == "west")


@pytest.mark.filterwarnings("ignore:.*is least at the last node")
@pytest.mark.parametrize("kind", [type(model) for model in ESTIMATORS])
def test_scikit_learns_checks(kind, monkeypatch):
    monkeypatch.setenv("SCIPY_ARRAY_API", "1")  # or one check is skipped
    results = estimator_checks.check_estimator(kind(), on_fail=None)
    assert len(results) > 50
    assert [(r["check_name"], r["exception"]) for r in results if r["status"] != "passed"] == []
    estimator_checks.check_dataframe_column_names_consistency(kind.__name__, kind())


@pytest.mark.parametrize("seed", range(8))
def test_singletons_give_quantile_regressor(seed):
    (X, y), rng = numbers(seed=seed), np.random.default_rng(seed)
    weights = rng.uniform(0, 3, len(y)) if seed % 2 else None
    options = dict(quantile=rng.uniform(0.1, 0.9), alpha=0.03 * (seed % 4), fit_intercept=seed < 6)
    ours = GroupQuantileRegressor(**options).fit(X, y, weights)
    theirs = QuantileRegressor(**options).fit(X, y, weights)
    np.testing.assert_allclose(ours.coef_, theirs.coef_, atol=1e-9)
    assert isinstance(ours.intercept_, float)
    assert ours.intercept_ == pytest.approx(theirs.intercept_, abs=1e-9)


@each_estimator
@pytest.mark.parametrize("form", [np.asarray, sparse.csc_matrix])
def test_every_option_at_once_is_optimal(model, form):
    rng = np.random.default_rng(1)
    X, weights = rng.integers(0, 3, (40, 5)), rng.integers(0, 4, 40)
    y = X[:, :2] * 2 + rng.integers(0, 3, (40, 2))
    groups, taus, c = [[0, 1], [1, 2, 3], [4]], [0.3, 0.6], [1, 2, 0]
    model = clone(model).set_params(
        quantile=taus, groups=dict(enumerate(groups)), group_weight=c, noncrossing=True
    )
    model.fit(form(X), y, weights)
    lam = 2 * weights.sum() * getattr(model, "alpha_", 0.05)
    problem, options = (X, y, groups, taus, lam), dict(sample_weight=weights, group_weight=c)
    assert oracle.objective(*problem, model.coef_, model.intercept_, **options) == pytest.approx(
        oracle.optimum(*problem, noncrossing=True, **options), rel=1e-9
    )
    assert model.predict(form(X)).shape == (40, 2, 2)
    assert model.feature_importances_.shape == (5,)


@each_estimator
def test_standardize_ignores_the_units(model):
    (X, y), units = numbers(), np.array([1e6, 1e-6, 1, 10, 0.1, 3])
    model = clone(model).set_params(standardize=True)
    np.testing.assert_allclose(model.fit(X, y).coef_, model.fit(X * units, y).coef_ * units)


@pytest.mark.parametrize("name", ["bic", "aic", "hbic", "gacv"])
def test_the_criterion_is_the_paths(name):
    X, y = numbers()
    model = GroupQuantileRegressorIC(0.3, name, list("aabbcc")).fit(X, y)
    best = quantile_path(X, y, list("aabbcc"), 0.3).select(name)
    np.testing.assert_array_equal(model.coef_, best.coef)
    assert model.alpha_ == pytest.approx(best.lam / 160)
    assert model.path_[-1].duality_gap < 1e-9
    again = GroupQuantileRegressor(0.3, model.alpha_, list("aabbcc")).fit(X, y)
    np.testing.assert_allclose(again.coef_, model.coef_)


@each_estimator
@pytest.mark.parametrize("library", [pd, pl])
def test_text_columns_count_once(model, library):
    X, y = table(library)
    model = clone(model).fit(X, y)
    assert model.n_features_in_ == 4
    assert list(model.feature_names_in_) == ["dose", "site", "flat", "age"]
    assert list(model.coef_names_[1:4]) == ["site[north]", "site[south]", "site[west]"]
    assert model.active_groups_ == ["dose", "site", "age"]
    assert model.feature_importances_[1] == abs(model.coef_[1:4]).max()
    np.testing.assert_allclose(model.predict(X[2:3]), model.predict(X)[2:3])
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(model)).predict(X), model.predict(X))
    with pytest.raises(ValueError, match="same order"):
        model.predict(X[["age", "site", "flat", "dose"]])


@each_estimator
def test_selection_in_a_pipeline(model):
    X, y = table()
    selector = SelectFromModel(model, importance_getter="feature_importances_")
    pipeline = make_pipeline(selector.set_output(transform="pandas"), clone(model)).fit(X, y)
    assert list(pipeline[-1].feature_names_in_) == ["dose", "site", "age"]
    assert pipeline.score(X, y) > 0.5


def test_a_score_pairs_rows_and_responses_as_a_fit_does():
    X, y = table()
    Y = pd.DataFrame({"up": y, "down": -2 * y}, X.index)
    model = GroupQuantileRegressor([0.2, 0.7], alpha=0.01).fit(X, Y)
    assert model.score(X, Y[["down", "up"]]) == model.score(X, Y.to_numpy()) > 0.5
    by_position = model.score(X, Y[::-1].to_numpy(), abs(y[::-1]))
    assert model.score(X, Y[::-1], abs(Y.up[::-1])) == by_position < 0
    with pytest.raises(ValueError, match="150 rows, but y has 149"):
        model.score(X, Y[1:])


def test_selection_keeps_whatever_is_not_zero():
    X, y = numbers()
    selector = SelectFromModel(GroupQuantileRegressor(alpha=0.02, groups=list("aabbcc"))).fit(X, y)
    sizes = abs(selector.estimator_.coef_)
    assert ((sizes > 0) & (sizes < sizes.mean())).any()
    np.testing.assert_array_equal(selector.get_support(), sizes > 0)


def test_grid_search_in_a_pipeline():
    pipeline = make_pipeline(StandardScaler(), GroupQuantileRegressor([0.1, 0.9]))
    search = GridSearchCV(pipeline, {"groupquantileregressor__alpha": [10, 0.01, 1]}, cv=3)
    assert search.fit(*numbers(200)).best_params_ == {"groupquantileregressor__alpha": 0.01}


def test_the_score_is_the_share_of_pinball_loss_removed():
    X, y = numbers(81)
    model = GroupQuantileRegressor([0.2, 0.9], alpha=0.01).fit(X, y)
    null = GroupQuantileRegressor([0.2, 0.9], alpha=100).fit(X, y)
    ours, constant = (
        np.array([mean_pinball_loss(y, m.predict(X)[:, q], alpha=m.quantile[q]) for q in (0, 1)])
        for m in (model, null)
    )
    assert model.score(X, y) == pytest.approx(np.mean(1 - ours / constant))


def test_predictions_can_be_sorted():
    X, y = numbers(30)
    model = GroupQuantileRegressor([0.4, 0.5, 0.6], alpha=0).fit(X, y)
    plain = model.predict(10 * X)
    assert (np.diff(plain) < 0).any()
    np.testing.assert_array_equal(model.predict(10 * X, sort=True), np.sort(plain))


def test_a_single_fit_keeps_no_rows():
    small, large = (GroupQuantileRegressor(alpha=0.01).fit(*numbers(n)) for n in (50, 5000))
    assert len(pickle.dumps(large)) < len(pickle.dumps(small)) + 100


@pytest.fixture
def short_of_memory(monkeypatch):
    """Every path of more than 20 nodes runs out of memory."""
    monkeypatch.setattr("gqr_nb.engine.tracing.STRETCH", 1)
    monkeypatch.setattr(
        Watcher,
        "__call__",
        lambda _, tracer: "memory" if tracer.nodes >= 20 else None,
    )


def test_a_single_fit_that_ends_early_is_an_error(short_of_memory):
    model = GroupQuantileRegressor(alpha=0.001)
    with pytest.warns(RuntimeWarning), pytest.raises(MemoryError, match="larger alpha"):
        model.fit(*numbers())
    with pytest.raises(NotFittedError):
        model.predict(numbers()[0])


@pytest.mark.filterwarnings("ignore:.*is least at the last node")
@pytest.mark.parametrize("kind", [GroupQuantileRegressorIC, GroupQuantileRegressorCV])
def test_a_choice_from_a_path_that_ends_early_warns(kind, short_of_memory):
    with pytest.warns(RuntimeWarning, match="ends early|ended early"):
        model = kind().fit(*numbers())
    assert model.path_.stop_reason == "memory"
    assert model.path_.at(lam=160 * model.alpha_).duality_gap < 1e-9


@pytest.mark.parametrize(
    ("model", "error", "message"),
    [
        (GroupQuantileRegressor(alpha=-1), ValueError, "alpha must be 0 or more"),
        (GroupQuantileRegressor(alpha=np.nan), ValueError, "alpha must be 0 or more"),
        (GroupQuantileRegressor(alpha=np.inf), ValueError, "alpha=inf is too large"),
        (GroupQuantileRegressor(alpha="1"), TypeError, "alpha must be a number"),
        (GroupQuantileRegressor(quantile=90), ValueError, "percentage"),
        (GroupQuantileRegressor(groups=[0, 1]), ValueError, "2 labels"),
        (GroupQuantileRegressor(noncrossing=True), ValueError, "two quantiles"),
        (GroupQuantileRegressorIC(criterion="cp"), ValueError, "bic"),
        (GroupQuantileRegressorIC(min_alpha=-1), ValueError, "min_alpha"),
        (GroupQuantileRegressorCV(rule="2se"), ValueError, "rule must be"),
        (GroupQuantileRegressorCV(cv=[([0], [1])], rule="1se"), ValueError, "two splits"),
        (GroupQuantileRegressorCV(cv=[([0], [80])]), ValueError, "Split 0 .* 80 rows"),
        (GroupQuantileRegressorCV(cv=[0, 1] * 40), ValueError, "pair"),
        (GroupQuantileRegressorCV(cv=[]), ValueError, "no split"),
    ],
)
def test_bad_parameters_leave_it_unfitted(model, error, message):
    with pytest.raises(error, match=message):
        model.fit(*numbers())
    assert not [name for name in vars(model) if name.endswith("_")]


@each_estimator
def test_text_is_not_taken_for_a_formula(model):
    X, y = table()
    with pytest.raises(TypeError, match="X must be an array or a list of numbers, not a str"):
        clone(model).fit("y ~ dose", X.assign(y=y))


@each_estimator
def test_the_fitted_attributes_do_not_exist_before_a_fit(model):
    fitted = clone(model).fit(*table())
    names = [name for name in vars(fitted) if name.endswith("_")]
    declared = {name for kind in type(model).__mro__ for name in inspect.get_annotations(kind)}
    assert "coef_" in names and set(names) <= declared
    assert not any(hasattr(clone(fitted), name) for name in names)


@each_estimator
def test_a_failed_fit_keeps_the_one_before(model):
    X, y = numbers()
    model = clone(model).fit(X, y)
    before = model.predict(X)
    with pytest.raises(ValueError, match=r"missing value.*row 0, column 1"):
        model.fit(np.ma.masked_equal(X[:, :2], X[0, 1]), y)
    np.testing.assert_array_equal(model.predict(X), before)


def test_without_scikit_learn_the_error_gives_the_command():
    code = "import sys; sys.modules['sklearn'] = None; from gqr_nb import GroupQuantileRegressorCV"
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "pip install scikit-learn" in result.stderr.splitlines()[-1]
