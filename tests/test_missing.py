"""Finding and dropping incomplete rows, in every kind of container."""

import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import sparse

import gqr_nb
from gqr_nb.inputs.data import check_inputs
from gqr_nb.inputs.formulas import formula_inputs
from gqr_nb.inputs.missing import complete_formula_rows, complete_rows, take_context
from gqr_nb.inputs.origin import take_rows

pytestmark = pytest.mark.filterwarnings("error")
FULL = np.arange(10.0).reshape(5, 2)
X, y = np.where(FULL == 3, np.nan, FULL), np.array([1.0, 4, 2, 8, 5])
ONE, TWO = [True, False, True, True, True], [True, False, True, False, True]
REMEDY = 'select_model(..., missing="drop")'
TABLE = pd.DataFrame(
    {"y": y, "a": X[:, 1], "f": ["u", "v", "u", None, "v"], "w": [1, 1, 2, 1, None]},
    index=list("pqrst"),
)

MATRICES = {
    "array": X,
    "lists": [[0, 1], [2, None], [4, 5], [6, 7], [8, 9]],
    "tuples": ((0, 1), (2, pd.NA), (4, 5), (6, 7), (8, 9)),
    "masked": np.ma.masked_equal(FULL, 3),
    "masked rows": list(np.ma.masked_equal(FULL, 3)),
    **{kind: sparse.coo_array(X).asformat(kind) for kind in ("csr", "csc", "coo", "lil", "dok")},
    "sparse matrix": sparse.csr_matrix(X),
    "pandas": pd.DataFrame(X, list("pqrst")),
    "nullable": pd.DataFrame(X).astype("Int64"),
    "polars NaN": pl.DataFrame(X),
    "polars null": pl.DataFrame(X).fill_nan(None).cast(pl.Int32),
    "arrow": pa.table({"a": FULL[:, 0], "b": [1, None, 5, 7, 9]}),
}


@pytest.mark.parametrize("kind", MATRICES)
def test_any_matrix(kind):
    mask = complete_rows(given := MATRICES[kind], y)
    cut = take_rows(given, mask)
    assert mask.tolist() == ONE and type(cut) is type(given)
    coded = check_inputs(cut, y[mask]).X
    assert (coded.toarray() if sparse.issparse(coded) else coded).tolist() == FULL[ONE].tolist()
    assert complete_rows(given, y).tolist() == ONE  # and what was given is unchanged


@pytest.mark.parametrize(
    "make", [list, tuple, np.array, pd.Series, pl.Series, pa.array, lambda v: pd.array(v, "Int64")]
)
def test_any_response_or_weights(make):
    values = make([1, 2, 3, None, 5])
    for mask in complete_rows(X, values), complete_rows(X, y, values):
        assert mask.tolist() == TWO and type(cut := take_rows(values, mask)) is type(values)
        assert check_inputs(X[mask], cut, sample_weight=cut).weights.tolist() == [1, 3, 5]


@pytest.mark.parametrize(
    "table",
    [
        *(
            pd.DataFrame({"f": pd.Series(["a", None, "b", "a", "b"], dtype=dtype)})
            for dtype in (object, "string", "category")
        ),
        *(
            pl.DataFrame({"f": pl.Series(["a", None, "b", "a", "b"], dtype=dtype)})
            for dtype in (pl.String, pl.Categorical, pl.Enum(["a", "b"]))
        ),
        pd.DataFrame({"f": ["a", " ", "b", "a", "b"]}),
        pd.DataFrame({"f": [True, None, False, True, False]}),
        pl.DataFrame({"f": [True, None, False, True, False]}),
    ],
)
def test_any_factor(table):
    assert (mask := complete_rows(table, y)).tolist() == ONE
    assert check_inputs(take_rows(table, mask), y[mask]).X[:, 0].tolist() == [1, 0, 1, 0]


def test_names_survive():
    births = gqr_nb.datasets.load_birthwt()
    cut = (take_rows(one, np.arange(189) > 3) for one in (births.named_X, births.named_y))
    inputs = check_inputs(*cut)
    assert inputs.coding.columns == births.feature_names
    assert inputs.response_names == ["birth weight"]
    mask = complete_rows(TABLE[["a"]], TABLE[["y", "w"]])
    assert take_rows(TABLE, mask).index.tolist() == list("prs")
    assert [take_rows(one, mask) for one in (None, "w", 3, ("w", 1))] == [None, "w", 3, ("w", 1)]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((X, y[:4]), "X has 5 rows, but y has 4"),
        ((X, y, y[:4]), "X has 5 rows, but sample_weight has 4"),
        ((TABLE[["a"]], TABLE.y[::-1]), "indexes of X and y disagree"),
        ((TABLE[["a"]], y, TABLE.w[::-1]), "indexes of X and sample_weight disagree"),
        ((X, TABLE.y, TABLE.w[::-1]), "indexes of y and sample_weight disagree"),
        ((np.where(X == 8, np.inf, X), y), "infinite value, first at row 4, column 0"),
        ((sparse.csr_array(np.where(X == 8, -np.inf, X)), y), "infinite value, first at row 4"),
        ((TABLE.replace(9, np.inf), y), "'a' of X has an infinite value, first at row 4"),
        ((X, [1, np.inf, 1, 1, 1]), "y has an infinite value, first at row 1"),
        ((X, y, [1, None, 1, -1, 1]), "negative, -1, at row 3"),
        ((X, y, np.ones((5, 2))), "one number for each row"),
        ((X, 3.0), "y must have shape"),
        ((y, y), "X must have two dimensions"),
        ((X[:0], y[:0]), "X has no rows"),
        ((TABLE.assign(b=None), y), "Column 'b' of X has the most, in 5 of 5 rows"),
    ],
)
def test_other_faults_are_still_errors(arguments, words):
    with pytest.raises(ValueError, match=words):
        complete_rows(*arguments)


@pytest.mark.parametrize("library", [lambda table: table, pl.from_pandas])
@pytest.mark.parametrize(
    ("formula", "weights", "dropped"),
    [
        ("y ~ .", None, [1, 3, 4]),
        ("y ~ . - w - f", None, [1]),
        ("y ~ I(a > 2):C(f)", None, [1, 3]),
        ("log(a) ~ y", "w", [1, 4]),
        ("y ~ f", [None, 1, 1, 1, 1], [0, 3]),
    ],
)
def test_a_formula_counts_only_what_it_uses(library, formula, weights, dropped):
    mask = complete_formula_rows(formula, data := library(TABLE), weights).complete
    assert np.flatnonzero(~mask).tolist() == dropped
    inputs = formula_inputs(formula, take_rows(data, mask), 0.5, take_rows(weights, mask))
    assert len(inputs.y) == 5 - len(dropped)


def test_the_context_is_cut_with_the_table():
    formula = "y ~ I(a.where(z > 3, 0)) + I(y.map(prices))"
    context = {"z": TABLE.y, "prices": pd.Series(10 * y, y)}
    mask = complete_formula_rows(formula, TABLE, None, context).complete
    cut = take_context(context, formula, mask)
    inputs = formula_inputs(formula, take_rows(TABLE, mask), context=cut)
    assert inputs.X.tolist() == [[0, 10], [0, 20], [7, 80], [9, 50]]
    with pytest.raises(ValueError, match="indexes of data and z disagree"):
        complete_formula_rows(formula, TABLE, None, context | {"z": TABLE.y[::-1]})


def test_a_doubtful_formula_is_warned_of_only_by_the_fit():
    assert complete_formula_rows("y ~ a**2", TABLE).complete.tolist() == ONE


@pytest.mark.parametrize(
    ("call", "missing"),
    [
        (lambda: gqr_nb.quantile_path(X, y), True),
        (lambda: gqr_nb.quantile_path(FULL, TABLE.w), True),
        (lambda: gqr_nb.quantile_path(FULL, y, sample_weight=TABLE.w), True),
        (lambda: gqr_nb.quantile_process(TABLE[["f"]], y), True),
        (lambda: gqr_nb.GroupQuantileRegressor().fit(sparse.csr_array(X), y), True),
        (lambda: gqr_nb.from_formula("y ~ C(f)", TABLE), True),
        (lambda: gqr_nb.from_formula("a ~ y", TABLE), True),
        (lambda: gqr_nb.from_formula("y ~ I(y)", TABLE, sample_weight="w"), True),
        (lambda: gqr_nb.quantile_path(FULL, y)[0].predict(X), True),
        (lambda: gqr_nb.quantile_path(np.nan_to_num(X, nan=np.inf), y), False),
    ],
)
def test_the_remedy_is_named_for_a_gap_and_not_for_an_infinity(call, missing):
    with pytest.raises(ValueError, match="No row is dropped") as caught:
        call()
    assert str(caught.value).count(REMEDY) == missing


def test_formulaic_is_not_needed():
    code = "import sys, gqr_nb.inputs.missing as m; m.complete_rows([[1]], [1])"
    subprocess.run(
        [sys.executable, "-c", code + "; assert 'formulaic' not in sys.modules"], check=True
    )
