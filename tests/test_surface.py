"""The public names: slips in calling them, and their options used all at once."""

import io
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse

import gqr_nb
from gqr_nb import quantile_path

RNG = np.random.default_rng(0)
X = pd.DataFrame(
    {
        "price $1 to $5": RNG.normal(size=48),
        "<b>x</b>": RNG.choice(["a$", "<i>", "_c"], 48),
        "größe": RNG.random(48) > 0.5,
    }
)
y = (2 * X.iloc[:, 0] + 2 * (X.iloc[:, 1] == "a$") + RNG.normal(size=48)).round(1)
OVERLAP, WEIGHTS = {"$g^$": [0, 1], "_h": ["<b>x</b>"]}, np.arange(48) % 3
ORDERED = dict(groups=OVERLAP, quantile=[0.2, 0.8], noncrossing=True, standardize=True)
PROBLEMS = {
    "pandas": (X, pd.DataFrame({"a": y, "_b": y.to_numpy()[::-1]}), ORDERED),
    "polars": (pl.from_pandas(X), y.to_numpy(), dict(quantile=[0.5], group_weight={"größe": 0})),
    "sparse": (
        sparse.coo_array(pd.get_dummies(X).to_numpy(float)),
        y.to_numpy()[:, None],
        dict(groups={1: [0, 1], (2, 3): [1, 2]}, quantile=[0.3, 0.6], fit_intercept=False),
    ),
    "one node": (X, np.ones(48), ORDERED),
}


@pytest.mark.parametrize("kind", PROBLEMS)
def test_an_estimator_and_a_saved_path_lead_to_the_same_results(kind):
    X, y, options = PROBLEMS[kind]
    file = io.BytesIO()
    quantile_path(X, y, sample_weight=WEIGHTS, **options).save(file)
    file.seek(0)
    loaded = gqr_nb.load_path(file).select()
    model = gqr_nb.GroupQuantileRegressorIC(**options).fit(X, y, WEIGHTS)
    model = pickle.loads(pickle.dumps(model))
    np.testing.assert_array_equal(model.predict(X), loaded.predict(X))
    assert gqr_nb.adaptive_weights(model) == gqr_nb.adaptive_weights(loaded)
    free = gqr_nb.refit(loaded, X, y, sample_weight=WEIGHTS)
    assert free.loss <= loaded.loss * (1 + 1e-9) and free.duality_gap < 1e-9
    intervals = gqr_nb.bootstrap_intervals(
        model, X, y, sample_weight=WEIGHTS, n_resamples=40, random_state=0
    )
    np.testing.assert_array_equal(intervals.solution.coef, free.coef)


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: quantile_path(X, y, 0.9), ValueError, "quantile="),
        (lambda: quantile_path(X, y, [0.1, 0.5, 0.9]), ValueError, "quantile="),
        (lambda: quantile_path(X, y, np.array([0.1, 0.9])), ValueError, "quantile="),
        (lambda: quantile_path(X["<b>x</b>"], y), ValueError, r"X\.to_frame\(\)"),
        (lambda: quantile_path(pl.Series(y.to_numpy()), y), ValueError, r"X\.to_frame\(\)"),
        (lambda: quantile_path(X, y)[1].predict(X.iloc[0]), ValueError, "For one row"),
        (lambda: quantile_path(X, y)[1].predict(X, sort="no"), TypeError, "sort"),
        (lambda: quantile_path(X, y)[1:3], TypeError, r"list\(path\)"),
    ],
)
def test_slips(call, error, words):
    with pytest.raises(error, match=words):
        call()


def test_fractions_that_do_group_columns_are_labels():
    assert quantile_path(X, y, [0.1, 0.1, 0.9]).group_names == [0.1, 0.9]


def test_a_star_import_brings_the_public_names_and_no_others():
    names = {}
    exec("from gqr_nb import *", names)
    assert {name for name in names if name[0] != "_"} == set(dir(gqr_nb)) - {"__version__"}


def test_a_star_import_does_without_scikit_learn():
    code = "import sys; sys.modules['sklearn'] = None; from gqr_nb import *; quantile_path"
    subprocess.run([sys.executable, "-c", code], check=True)
