"""Calibrated intervals: their margin, their coverage, and what is refused."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from test_saving import FILES, load, saved

from gqr_nb import GroupQuantileRegressor, calibrate, from_formula, quantile_path, select_model

pytestmark = pytest.mark.filterwarnings("error")
TAUS = [0.05, 0.95]


def draw(seed, rows):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(rows, 6))
    return X, X[:, 0] + np.exp(X[:, 1] / 2) * rng.standard_t(2, rows)


def covered(ends, y):
    return (ends[..., 0] <= y) & (y <= ends[..., 1])


@pytest.fixture(scope="module")
def path():
    return quantile_path(*draw(0, 60), quantile=TAUS)


@pytest.mark.parametrize(
    ("rows", "level", "rank"), [(9, 0.9, 9), (19, 0.95, 19), (99, 0.55, 55), (200, 0.9, 181)]
)
def test_the_margin_is_an_order_statistic(path, rows, level, rank):
    X, y = draw(1, rows)
    low, high = path[-1].predict(X, sort=True).T
    result = calibrate(path[-1], X, y, level)
    assert result.margin == np.sort(np.maximum(low - y, y - high))[rank - 1]
    assert result.uncalibrated_coverage == np.mean((low <= y) & (y <= high))
    assert covered(result.predict(X), y).sum() == rank


def test_each_row_left_out_is_covered_as_promised_even_with_ties():
    for seed in range(10):
        rng = np.random.default_rng(seed)
        X = rng.integers(3, size=(70, 2)) / 7
        y = 0.1 * rng.poisson(1 + 9 * X[:, 0]) + 0.7
        fit = quantile_path(X[40:], y[40:], quantile=[0.4, 0.6])[-1]
        X, y = X[:40], y[:40]
        is_covered = []
        for i in range(40):
            without_row = calibrate(fit, np.delete(X, i, axis=0), np.delete(y, i), level=0.8)
            is_covered.append(covered(without_row.predict(X), y)[i])
        assert sum(is_covered) >= 32


def test_a_negative_margin_never_crosses_the_ends(path):
    result = calibrate(path[-1], *draw(1, 200), level=0.1)
    widths = np.diff(result.predict(draw(2, 500)[0]))
    assert result.margin < 0 and widths.min() == 0 < widths.max()


def test_every_kind_of_fit_gives_the_same(path):
    X, y = draw(1, 60)
    expected = calibrate(path.at(lam=1.2), X, y).predict(X)
    estimator = GroupQuantileRegressor(TAUS, alpha=0.01).fit(*draw(0, 60))
    for fit in estimator, load(saved(path)).at(lam=1.2):
        assert_allclose(calibrate(fit, X, y).predict(X), expected)
        with pytest.warns(UserWarning, match="seem to hold the rows that were fitted"):
            calibrate(fit, *draw(0, 60))


def houses(seed, rows):
    X, y = draw(seed, rows)
    is_flat = X[:, 2] > 0
    y[is_flat] += 4
    kinds = np.where(is_flat, "flat", "house")
    return pd.DataFrame({"x": X[:, 0], "idle": X[:, 3], "kind": kinds, "y": y})


@pytest.mark.parametrize("holdout", [0, 0.5])
def test_a_model_is_calibrated_from_its_own_variables(holdout):
    model = select_model("y ~ .", houses(0, 1000), quantile=[0.2, 0.8], holdout=holdout)
    rows = houses(seed=1, rows=1999).drop(columns="idle")
    new = houses(seed=2, rows=20_000).drop(columns="idle")
    result = pickle.loads(pickle.dumps(calibrate(model, rows, rows.y)))
    low, high = model.predict(rows, sort=True).T
    assert model.active_groups == ["x", "kind"]
    assert result.margin == pytest.approx(np.sort(np.maximum(low - rows.y, rows.y - high))[1799])
    assert covered(result.predict(new), new.y).mean() == pytest.approx(0.9, abs=0.02)


@pytest.mark.parametrize("holdout", [0, 0.5])
@pytest.mark.parametrize("fitted", [300, 600])
def test_a_model_s_rows_are_noticed_among_others(holdout, fitted):
    rows = houses(0, 600)
    model = select_model("y ~ .", rows[:fitted], quantile=TAUS, holdout=holdout, keep=["x"])
    with pytest.warns(UserWarning, match="seem to hold the rows that were fitted"):
        calibrate(model, rows[::-1], rows.y[::-1])


def test_new_counts_are_not_taken_for_the_fitted_ones():
    old = houses(seed=0, rows=100).round({"y": 0})
    new = houses(seed=1, rows=50_000).round({"y": 0})
    model = select_model("y ~ kind", old, quantile=TAUS, keep="all")
    assert covered(calibrate(model, new, new.y).predict(new), new.y).mean() >= 0.9


def test_several_responses_and_quantiles_from_a_formula():
    X, y = draw(0, 139)
    table = pd.DataFrame({"x": X[:, 0], "<b>": y, "z": 100 * X[:, 2], "f": X[:, 3] > 0})
    fit = from_formula("`<b>` + z ~ poly(x, 2) + C(f)", table[:40], [0.1, 0.5, 0.9])[-1]
    new = table[40:]
    result = pickle.loads(pickle.dumps(calibrate(fit, new, new[["z", "<b>"]])))
    assert covered(result.predict(new), new[["<b>", "z"]].to_numpy()).sum(0).tolist() == [90, 90]
    assert result.predict(new[:0]).shape == (0, 2, 2)
    assert "from τ = 0.1 to 0.9, calibrated on 99 rows" in repr(result)
    assert "&lt;b&gt;" in result._repr_html_()


def test_a_pickle_holds_no_rows_and_keeps_opening(path):
    X, y = draw(1, 5000)
    result = calibrate(path[-1], X, y)
    pickled = pickle.dumps(result)
    assert len(pickled) < 3000
    assert_array_equal(pickle.loads(pickled).predict(X), result.predict(X))
    old = pickle.loads((FILES / "calibrated_3.pickle").read_bytes())
    assert_allclose(old.predict(X), result.predict(X))


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda f, X, y: calibrate(f, X[:8], y[:8]), ValueError, "has 8, and at least 9"),
        (lambda f, X, y: calibrate(f, X, y, 0.99), ValueError, "has 30, and at least 99"),
        (lambda f, X, y: calibrate(f, X, y, 90), ValueError, "use 0.9"),
        (lambda f, X, y: calibrate(f, X, y[1:]), ValueError, "30 rows, but y has 29"),
        (lambda f, X, y: calibrate(f, X, y * np.nan), ValueError, "missing value"),
        (lambda f, X, y: calibrate(quantile_path(X, y)[0], X, y), ValueError, r"\[0.05, 0.95\]"),
        (lambda f, X, y: calibrate(quantile_path(X, y), X, y), TypeError, "path.select"),
        (lambda f, X, y: calibrate(GroupQuantileRegressor(), X, y), TypeError, "been fitted"),
    ],
)
def test_slips(path, call, error, words):
    with pytest.raises(error, match=words):
        call(path[-1], *draw(1, 30))
