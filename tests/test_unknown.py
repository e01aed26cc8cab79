"""A level that was not seen is an error, or the weighted mean of those that were."""

import io
import json
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone
from test_saving import FILES, entries, load, saved, zipped

import gqr_nb
from gqr_nb.inputs.data import check_inputs
from gqr_nb.inputs.formulas import formula_inputs
from gqr_nb.inputs.options import Options
from gqr_nb.inputs.unknown import with_unknown
from gqr_nb.path.fitting import trace_inputs

pytestmark = pytest.mark.filterwarnings("ignore:Trying to unpickle estimator")
i = np.arange(60)
X = pd.DataFrame({"x": i * 7 % 11, "f": np.array(list("aabac"))[i % 5], "k": i % 3})
y = X.x * (1 + (X.f == "b")) + 4 * (X.f == "c") + X.k * (X.f == "a") + i * i % 7
WEIGHTS = 1.0 + i % 4 + 3 * (X.f == "c")
ESTIMATORS = [
    gqr_nb.GroupQuantileRegressor([0.3, 0.7], alpha=0.001),
    gqr_nb.GroupQuantileRegressorIC(criterion="aic"),
    gqr_nb.GroupQuantileRegressorCV(),
]


def averaged(predict, rows, name):
    shares = WEIGHTS.groupby(X[name]).sum() / WEIGHTS.sum()
    return sum(s * predict(rows.assign(**{name: level})) for level, s in shares.items())


def fit_formula(formula, data=X):
    inputs = formula_inputs(formula, data.assign(y=y), 0.5, WEIGHTS)
    return trace_inputs(with_unknown(inputs, "ignore"), Options())[-1]


@pytest.mark.parametrize("library", [lambda table: table, pl.from_pandas])
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_estimators(estimator, library):
    strict = clone(estimator).fit(library(X), y, WEIGHTS)
    model = clone(estimator).set_params(handle_unknown="ignore").fit(library(X), y, WEIGHTS)
    new = X.assign(f=X.f.where(i % 2 == 0, "new" + X.f))
    with pytest.raises(ValueError, match=r"'newa' at row 1.*handle_unknown=\"ignore\""):
        strict.predict(library(new))
    expected = strict.predict(X)
    expected[1::2] = averaged(strict.predict, X, "f")[1::2]
    assert not np.allclose(expected, strict.predict(X))
    for one in model, pickle.loads(pickle.dumps(model)):
        assert_allclose(one.predict(library(new)), expected)
        assert_array_equal(one.predict(library(X)), strict.predict(X))


@pytest.mark.parametrize("kind", [object, "category", pd.CategoricalDtype(list("cabd"), True)])
@pytest.mark.parametrize(
    "terms",
    [
        "f + C(k)",
        "C(f):x + C(k):x",
        "f * C(k) * poly(x, 2)",
        "C(f, levels=['c', 'b', 'a']) + C(k, levels=[2, 1, 0]):f",
    ],
)
def test_formulas(terms, kind):
    fit = pickle.loads(pickle.dumps(fit_formula(f"y ~ {terms}", X.astype({"f": kind}))))
    for level in "d", "z":
        assert_allclose(fit.predict(X.assign(f=level)), averaged(fit.predict, X, "f"), atol=1e-9)
    both = averaged(lambda rows: averaged(fit.predict, rows, "k"), X, "f")
    assert_allclose(fit.predict(X.assign(f="z", k=7.5)), both, atol=1e-9)


def test_shares_are_those_of_the_rows_that_were_taken():
    for inputs in check_inputs(X[["f"]], y), formula_inputs("x ~ f", X):
        part = with_unknown(with_unknown(inputs, "ignore").take(np.array([0, 1, 2, 3])), "ignore")
        rows = pd.DataFrame({"f": ["b", "c", "z"]})
        assert part.coding.transform(rows).tolist() == [[0, 1, 0], *[[0.75, 0.25, 0]] * 2]
        with pytest.raises(ValueError, match="not seen"):
            with_unknown(part, "error").coding.transform(rows)


def test_a_sparse_design(monkeypatch):
    monkeypatch.setattr("gqr_nb.inputs.coding._DENSE_CELLS", 0)
    inputs = with_unknown(check_inputs(pd.DataFrame({"f": pd.Categorical(i % 10)}), y), "ignore")
    coded = inputs.coding.transform(pd.DataFrame({"f": [3, 99]}))
    assert isinstance(coded, sparse.csr_array) and sparse.issparse(inputs.X)
    assert_allclose(coded.toarray(), [np.eye(10)[3], np.full(10, 0.1)])


@pytest.mark.parametrize(
    ("terms", "new", "words"),
    [
        ("f", {"f": None}, "missing value"),
        ("C(k)", {"k": "1"}, "has the text '1'"),
        ("f", {"f": 1}, "the type that it had in the fit"),
        ("I(f > 'a')", {"f": "z"}, "a place in the order"),
    ],
)
def test_what_is_not_ignored(terms, new, words):
    fit = fit_formula(f"y ~ {terms}", X.astype({"f": pd.CategoricalDtype(ordered=True)}))
    with pytest.raises(ValueError, match=words):
        fit.predict(X.assign(**new))


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_the_option_is_checked_even_without_factors(estimator):
    with pytest.raises(ValueError, match='handle_unknown must be "error" or "ignore"'):
        clone(estimator).set_params(handle_unknown="drop").fit(X[["x"]].to_numpy(), y)


def test_a_saved_path_keeps_the_shares():
    path = gqr_nb.GroupQuantileRegressorIC(handle_unknown="ignore").fit(X, y, WEIGHTS).path_
    assert entries(saved(path))["version"] == 2
    assert entries(saved(gqr_nb.quantile_path(X, y)))["version"] == 1
    for loaded in load(saved(path)), gqr_nb.load_path(FILES / "version_2.npz"):
        fit = loaded[-1]
        assert_allclose(fit.predict(X.assign(f="z")), averaged(fit.predict, X, "f"))


@pytest.mark.parametrize(
    "shares", [[], {"x": [1]}, {"f": [1]}, {"f": [2, 0, -1]}, {"f": [1, 1, 1]}, {"f": list("abc")}]
)
def test_a_file_with_wrong_shares_is_refused(shares):
    arrays = entries((FILES / "version_2.npz").read_bytes())
    header = json.dumps(json.loads(arrays["header"].item()) | {"shares": shares})
    with pytest.raises(ValueError, match="damaged"):
        gqr_nb.load_path(io.BytesIO(zipped(arrays | {"header": np.array(header)}, seal=True)))


def test_a_pickle_of_version_3_opens():
    model = pickle.loads((FILES / "ignoring_3.pickle").read_bytes())
    assert_allclose(model.predict(X.assign(f="z")), averaged(model.predict, X, "f"))


@pytest.mark.parametrize("folder", ["c640ea8", "pickles_1", "pickles_2"])
@pytest.mark.parametrize("name", ["regressor", "regressor_ic", "regressor_cv"])
def test_an_older_estimator_clones_and_refits(folder, name):
    old = pickle.loads((FILES.parent / "released" / folder / f"{name}.pickle").read_bytes())
    assert old.get_params()["handle_unknown"] == clone(old).handle_unknown == "error"
    old.set_params(groups=None, group_weight=None)
    assert_array_equal(old.fit(X, y).predict(X), clone(old).fit(X, y).predict(X))
    assert np.isfinite(old.set_params(handle_unknown="ignore").fit(X, y).score(X.assign(f="z"), y))
