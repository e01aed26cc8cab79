"""Outliers, repeated folds and survey weights do not silently decide λ."""

import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import sparse
from sklearn.model_selection import KFold, LeaveOneOut, RepeatedKFold, ShuffleSplit

from gqr_nb import GroupQuantileRegressor, Path, datasets, load_path, plot_criterion, quantile_path
from gqr_nb import GroupQuantileRegressorCV as CV
from gqr_nb import GroupQuantileRegressorIC as IC
from gqr_nb.path.path import record_of

pytestmark = pytest.mark.filterwarnings("error")
CRITERIA = ["bic", "aic", "hbic", "gacv"]
RULES = ["min", "1se", "paired"]
RNG = np.random.default_rng(0)
X = RNG.normal(size=(200, 5))
Y = 3 * X[:, 0] + RNG.normal(size=200)


def spoilt(values, where, value):
    """A copy of `values`, with `value` at `where`."""
    values = values.copy()
    values[where] = value
    return values


@pytest.mark.parametrize("value", [20, 999, 1e12, 1e100])
def test_the_size_of_an_outlier_does_not_move_the_least_loss(value):
    assert CV().fit(X, spoilt(Y, 0, value)).coef_[0] == pytest.approx(3.004976)


@pytest.mark.parametrize("rule", ["min", "paired"])
@pytest.mark.parametrize(
    ("form", "options"),
    [
        (np.asarray, {}),
        (sparse.csr_array, {"quantile": [0.2, 0.7], "fit_intercept": False}),
        (np.asarray, {"cv": LeaveOneOut()}),
        (lambda X: np.c_[X, np.random.default_rng(1).normal(size=(50, 60))], {}),
    ],
)
def test_nor_does_it_with_other_options(rule, form, options):
    small, huge = (
        CV(rule=rule, **options).fit(form(X[:50]), spoilt(Y[:50], [0, 30], [size, -size]))
        for size in (1e3, 1e20)
    )
    assert huge.alpha_ == pytest.approx(small.alpha_) and "x1" in huge.active_groups_


def test_the_paired_rule_follows_its_formula():
    model = CV(cv=3, rule="paired").fit(X[:30], Y[:30])
    splits = list(KFold(3).split(X[:30]))
    alphas = np.append(9, (model.cv_alphas_[1:] + model.cv_alphas_[:-1]) / 2)
    losses = np.zeros((len(alphas), 3))
    for k, f in np.ndindex(losses.shape):
        train, held = splits[f]
        single = GroupQuantileRegressor(alpha=alphas[k]).fit(X[train], Y[train])
        losses[k, f] = abs(Y[held] - single.predict(X[held])).mean() / 2
    best = losses.mean(axis=1).argmin()
    differences = losses - losses[best]
    errors = differences.std(axis=1, ddof=1) / np.sqrt(3)
    np.testing.assert_allclose(model.cv_errors_, errors, atol=1e-12)
    chosen = np.argmax(differences.mean(axis=1) <= errors)
    assert chosen < best and model.alpha_ == pytest.approx(alphas[chosen])


@pytest.mark.parametrize("value", [999, -1e20])
def test_one_standard_error_names_the_row(value):
    table = pd.DataFrame(X, np.arange(200) + 1000)
    with pytest.warns(UserWarning, match=r'row 7 \(.*label 1007\).*rule="paired"') as heard:
        assert CV(rule="1se").fit(table, spoilt(Y, 7, value)).active_groups_ == []
    assert len(heard) == 1 and heard[0].filename == __file__
    assert CV(rule="1se").fit(X, spoilt(Y, 7, value), np.arange(200) != 7).active_groups_ == ["x1"]


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("value", [100, 1e15])
def test_a_wild_value_in_x_is_named_under_every_rule(rule, value):
    with pytest.warns(UserWarning, match=r"row 0 \(.*Check y and X"):
        assert "x2" not in CV(rule=rule).fit(spoilt(X, (0, 0), value), Y + X[:, 1]).active_groups_


@pytest.mark.parametrize("name", CRITERIA)
@pytest.mark.parametrize("value", [99999, -1e20])
def test_a_criterion_names_the_row(name, value):
    y = spoilt(Y, 7, value)
    weights = np.arange(200) > 2
    with pytest.warns(UserWarning, match=r"row 7 \(.*not 0.*sample_weight of 0") as heard:
        assert IC(criterion=name).fit(X, y, weights).active_groups_ == []
    assert len(heard) == 1
    assert "x1" in IC(criterion=name).fit(X, y, np.arange(200) != 7).active_groups_


def test_a_criterion_names_rows_as_they_stood_before_any_were_dropped():
    y = spoilt(Y, [7, 30], [1e7, 1e6])
    record = record_of(quantile_path(X, y, sample_weight=np.arange(200) > 2))
    layout = record.layout._replace(positions=2 * np.arange(200) + 1, dropped=200)
    with pytest.warns(UserWarning, match=r"row 15 \(counting from 0\), with row 61\.") as heard:
        Path(replace(record, layout=layout)).select()
    assert heard[0].filename == __file__


def test_a_criterion_is_quiet_while_its_choice_stands():
    assert IC().fit(X, spoilt(Y, 0, 999)).active_groups_ == ["x1"]


def test_many_outliers_in_one_of_two_responses_are_counted_once():
    y = np.c_[Y, spoilt(Y, slice(0, 200, 10), 1e6 * np.arange(20, 0, -1))]
    path = quantile_path(X, y, quantile=[0.3, 0.6])
    with pytest.warns(UserWarning, match=r"row 0 .*rows 10, 20, 30, 40 and 15 more") as heard:
        plot_criterion(path, ax=Figure().subplots())
    assert len(heard) == 1


def test_an_outlier_that_the_choice_bends_to_fit_is_named():
    with pytest.warns(UserWarning, match=r"row 0 \(.*would be 1, not 6"):
        IC().fit(np.c_[X, np.arange(200) == 0], spoilt(Y, 0, 1e6))


def test_a_loaded_path_still_selects():
    file = io.BytesIO()
    quantile_path(X, Y, sample_weight=np.full(200, 2.5)).save(file)
    file.seek(0)
    assert "x1" in load_path(file).select().active_groups


def ordinary():
    """X, y and groups of problems that have no outlier to warn of."""
    for data in datasets.load_birthwt(), datasets.load_cars93():
        yield data.X, data.y, data.groups
    for seed in range(8):
        yield X, 3 * X[:, 0] + np.random.default_rng(seed).standard_t(3, 200), None
    yield X.round(), np.maximum(Y - 2, 0).round(), None  # mostly zeros
    yield X.round(), X.round() @ [0.1, 0.7, 0, 0, 0], None  # no noise
    yield np.c_[X, np.arange(200) % 10 == 0], Y + 1e4 * (np.arange(200) % 10 == 0), None


@pytest.mark.filterwarnings("ignore:.*is least at the last node")
@pytest.mark.parametrize("quantile", [0.5, 0.9])
def test_ordinary_data_get_no_warning(quantile):
    for X, y, groups in ordinary():
        for rule in RULES:
            path = CV(quantile, rule=rule, groups=groups).fit(X, y).path_
        assert all(path.select(name).loss <= path.losses[0] for name in CRITERIA)


def test_repeating_the_folds_adds_no_data():
    once, again = (CV(cv=list(KFold(5).split(X)) * times).fit(X, Y) for times in (1, 25))
    np.testing.assert_allclose(again.cv_errors_, once.cv_errors_)
    assert again.cv_errors_[again.cv_losses_.argmin()] == pytest.approx(0.028, abs=5e-4)
    for cv in RepeatedKFold(random_state=0), ShuffleSplit(50, test_size=0.2, random_state=0):
        model = CV(cv=cv).fit(X, Y)
        assert 0.018 < model.cv_errors_[model.cv_losses_.argmin()] < 0.035
    with pytest.raises(ValueError, match="hold out different rows"):
        CV(cv=[next(KFold(5).split(X))] * 2, rule="paired").fit(X, Y)


@pytest.mark.parametrize("weight", [20000.5, 20000, 2.5, 0.05])
def test_weights_that_do_not_look_like_counts(weight):
    with pytest.warns(UserWarning, match="take the weights for counts.*by their mean") as heard:
        IC().fit(X, Y, np.full(200, weight))
    assert len(heard) == 1
    assert CV().fit(X, Y, np.full(200, weight)).coef_ == pytest.approx(CV().fit(X, Y).coef_)
