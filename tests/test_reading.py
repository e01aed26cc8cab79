"""Reading a problem, its options, and new rows for a fit."""

import pickle
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from test_saving import FILES, load, saved

import gqr_nb
from gqr_nb.inputs.data import Inputs
from gqr_nb.inputs.options import Options, check_progress, read_options
from gqr_nb.inputs.reading import read_new_rows, read_problem
from gqr_nb.path.path import record_of

pytestmark = pytest.mark.filterwarnings("error")

FULL = pd.DataFrame(
    {
        "a": [1.0, 2, 3, 5, 8, 13],
        "b": [4.0, 1, 7, 2, 9, 3],
        "f": list("uvuvuv"),
        "w": [1.0, 2, 1, 3, 1, 2],
        "y": [2.0, 7, 1, 8, 3, 9],
    }
)
KEPT = [0, 2, 3, 4, 5]


def changed(table, row, **values):
    """A copy of the table with other values in one row."""
    table = table.copy()
    for name, value in values.items():
        table.loc[row, name] = value
    return table


TABLE = changed(FULL, 1, a=np.nan)
LIBRARIES = {
    "pandas": lambda table: table,
    "text labels": lambda table: table.set_axis(list("pqrstu")),
    "shifted labels": lambda table: table.set_axis(range(-1, 5)),  # as the rows after a drop
    "nested labels": lambda table: table.set_axis([[1, 1, 1, 2, 2, 2], list("xyzxyz")]),
    "polars": pl.from_pandas,
    "arrow": pa.Table.from_pandas,
}
MATRICES = {"array": np.asarray, "lists": np.ndarray.tolist, "sparse": sparse.csr_array}


@pytest.fixture(params=LIBRARIES)
def library(request):
    return LIBRARIES[request.param]


@pytest.fixture(params=MATRICES)
def matrix(request):
    return lambda table: MATRICES[request.param](table[["a", "b"]].to_numpy())


def dense(X):
    return X.toarray() if sparse.issparse(X) else X


def message(call, *arguments, **options):
    with pytest.raises((ValueError, TypeError)) as caught:
        call(*arguments, **options)
    return str(caught.value)


def new_rows(inputs, *arguments, **options):
    return read_new_rows(inputs.coding, inputs.response_names, *arguments, **options)


def test_a_design_and_a_formula_drop_the_same_rows(library):
    X, data = library(TABLE[["a", "f"]]), library(TABLE)
    design = read_problem(X, TABLE.y.to_numpy(), None, 0.5, TABLE.w.tolist(), missing="drop")
    formula = read_problem("y ~ a + f", data, sample_weight="w", missing="drop")
    assert design.origin.table is X and formula.origin.table is data
    for inputs in design, formula:
        assert inputs.origin.positions.tolist() == KEPT
        assert (inputs.origin.total, inputs.origin.dropped) == (6, 1)
        assert_array_equal(inputs.X, pd.get_dummies(FULL[["a", "f"]]).to_numpy(float)[KEPT])
        assert_array_equal(inputs.y[:, 0], FULL.y[KEPT])
        assert_array_equal(inputs.weights, FULL.w[KEPT])


def test_a_matrix_drops_rows(matrix):
    inputs = read_problem(matrix(TABLE), changed(TABLE, 5, y=np.nan).y, missing="drop")
    assert inputs.origin.positions.tolist() == [0, 2, 3, 4] and inputs.origin.table is None
    assert_array_equal(dense(inputs.X), FULL.loc[[0, 2, 3, 4], ["a", "b"]])
    assert "missing value" in message(read_problem, matrix(TABLE), TABLE.y)


def test_rows_are_dropped_before_the_terms_are_computed():
    inputs = read_problem("y ~ center(b) + a", TABLE, missing="drop")
    assert_allclose(inputs.X[:, 0], FULL.b[KEPT] - FULL.b[KEPT].mean())


def test_take_keeps_the_positions():
    inputs = read_problem("y ~ a", LIBRARIES["text labels"](TABLE), missing="drop")
    part = inputs.take([4, 1, 1, 0]).take(slice(1, None)).take(np.array([True, False, True]))
    assert part.origin.positions.tolist() == part.origin.moved_positions.tolist() == [2, 0]
    assert (part.origin.total, part.origin.dropped) == (6, 1)
    assert part.origin.place(0) == "row 2 (counting from 0; index label r)"
    assert read_problem("y ~ a", FULL).origin.moved_positions is None


def test_inputs_that_are_built_by_hand_can_be_cut():
    part = Inputs(*read_problem("y ~ a", FULL)[:8]).take([3, 1])
    assert part.has_intercept and part.origin.moved_positions is None
    assert part.origin.place(1) == "row 1 (counting from 0)"


def test_workers_are_not_sent_the_table():
    inputs = read_problem("y ~ a", TABLE.assign(notes="a private remark"), missing="drop")
    pickled = pickle.dumps(inputs)
    assert b"a private remark" not in pickled
    assert pickle.loads(pickled).origin.positions.tolist() == KEPT


@pytest.mark.parametrize(
    ("formula", "fault"),
    [
        ("y ~ a + log(b)", {"b": 0}),
        ("log(y) ~ a", {"y": -1}),
        ("y ~ a + b:w", {"b": 1e200, "w": 1e200}),
        ("y ~ a + f", {"f": "U "}),
        ("y ~ a + b", {"b": np.inf}),
    ],
)
def test_an_error_names_the_same_row_whether_or_not_others_were_dropped(library, formula, fault):
    plain = message(read_problem, formula, library(changed(FULL, 4, **fault)))
    after = message(read_problem, formula, library(changed(TABLE, 4, **fault)), missing="drop")
    assert after == plain and "row 4 (" in after


def test_a_negative_weight_is_named_by_the_user_s_row(library):
    table = changed(TABLE, 4, w=-1)
    for weights in "w", table.w.tolist():
        said = message(read_problem, "y ~ a", library(table), sample_weight=weights, missing="drop")
        assert "negative, -1, at row 4 (" in said


def test_text_in_a_table_of_responses_is_named_by_the_user_s_row(matrix):
    y = pd.DataFrame({"y": [1, 2, 3, 4, "five", 6]}, index=list("pqrstu"))
    said = message(read_problem, matrix(TABLE), y, missing="drop")
    assert "row 4 (counting from 0; index label t)" in said


@pytest.mark.parametrize(
    ("arguments", "options", "words"),
    [
        (("y ~ a", FULL, [0.1, 0.9]), {}, "leave groups out"),
        ((FULL[["a"]], FULL.y), {"hierarchy": True}, "need a formula"),
        ((FULL[["a"]], FULL.y), {"context": {}}, "need a formula"),
        ((FULL[["a"]], FULL.y), {"missing": "omit"}, 'missing must be "error" or "drop"'),
        (("y ~ a", FULL.to_numpy()), {"missing": "drop"}, "data must be a pandas or Polars"),
    ],
)
def test_arguments_that_do_not_go_together(arguments, options, words):
    assert words in message(read_problem, *arguments, **options)


def test_rows_can_be_paired_by_position():
    X, y = TABLE[["a"]], TABLE.y[::-1]
    assert "disagree" in message(read_problem, X, y, missing="drop")
    inputs = read_problem(X, y, missing="drop", by_position=True)
    assert_array_equal(inputs.y[:, 0], y.to_numpy()[KEPT])


def test_a_doubt_about_a_formula_points_at_the_caller():
    with pytest.warns(UserWarning, match="crossed with itself") as caught:
        read_problem("y ~ a**2", TABLE, missing="drop")
    assert [warning.filename for warning in caught] == [__file__]


def test_a_formula_without_an_intercept_overrides_the_option():
    with_one, without = read_problem("y ~ a", FULL), read_problem("y ~ a - 1", FULL)
    assert read_options(with_one) == Options()
    assert not read_options(without).fit_intercept
    assert not read_options(with_one, fit_intercept=False).fit_intercept
    assert "True or False" in message(read_options, without, fit_intercept=1)


def test_progress():
    assert [check_progress(value) for value in ("auto", np.True_, False)] == ["auto", True, False]
    for value in None, 1, "yes", np.array(["auto"]):
        assert "progress must be" in message(check_progress, value)


def test_a_design_needs_no_formulaic():
    code = (
        "import sys; from gqr_nb.inputs.reading import read_new_rows, read_problem;"
        "inputs = read_problem([[1], [None]], [1, 2], missing='drop');"
        "read_new_rows(inputs.coding, ['y'], [[1], [None]], [1, 2], missing='drop');"
        "print(sys.modules.keys() & {'pandas', 'narwhals', 'formulaic'})"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_new_rows_as_a_matrix(matrix):
    inputs = read_problem(FULL[["a", "b"]], FULL.y)
    rows = new_rows(inputs, matrix(TABLE), TABLE.y, changed(TABLE, 5, w=np.nan).w, missing="drop")
    assert rows.origin.positions.tolist() == [0, 2, 3, 4] and rows.origin.dropped == 2
    assert_array_equal(dense(rows.X), inputs.X[[0, 2, 3, 4]])
    assert_array_equal(rows.y, inputs.y[[0, 2, 3, 4]])
    assert_array_equal(rows.weights, FULL.w[[0, 2, 3, 4]])
    assert "missing value" in message(new_rows, inputs, matrix(TABLE), TABLE.y)
    for missing in "error", "drop":
        said = message(new_rows, inputs, matrix(FULL), FULL.y[:4], missing=missing)
        assert "X has 6 rows, but y has 4" in said


@pytest.mark.parametrize("left", ["y", "scale(y)", "log(y) + b", "I(half(y) + k)", "poly(y, 2)"])
def test_the_left_side_is_computed_as_in_the_fit(library, left):
    context = {"half": np.sqrt, "k": 3}
    inputs = read_problem(f"{left} ~ a + f", FULL, context=context)
    path = gqr_nb.from_formula(f"{left} ~ a + f", FULL, context=context, max_nodes=1)
    layout = record_of(pickle.loads(pickle.dumps(path))).layout
    for fit in inputs, layout:
        rows = new_rows(fit, library(FULL)[2:5], sample_weight="w")
        assert_allclose(rows.X, inputs.X[2:5])
        assert_allclose(rows.y, inputs.y[2:5], atol=1e-12)
        assert_array_equal(rows.weights, FULL.w[2:5])


def test_new_rows_as_a_list_of_labelled_rows():
    inputs = read_problem("y ~ a + f", FULL)
    rows = new_rows(inputs, [TABLE.iloc[i] for i in range(6)], missing="drop")
    assert_array_equal(rows.y, inputs.y[KEPT])


@pytest.mark.parametrize("formula", [True, False])
def test_only_what_is_read_drops_a_new_row(library, formula):
    inputs = read_problem(*(("y ~ a + b", FULL) if formula else (FULL[["a", "b"]], FULL.y)))
    table = changed(changed(changed(TABLE, 2, f=None), 3, y=np.nan), 4, w=np.nan)
    y, weights = (None, "w") if formula else (table.y.to_numpy(), table.w.to_numpy())

    def kept(inputs):
        return new_rows(inputs, library(table), y, weights, missing="drop").origin.positions

    assert kept(inputs).tolist() == [0, 2, 5]
    without_a = inputs._replace(coding=replace(inputs.coding, unread=frozenset({"a"})))
    assert kept(without_a).tolist() == [0, 1, 2, 5]


def test_a_given_y_takes_the_place_of_the_left_side():
    inputs = read_problem("y ~ a", FULL)
    rows = new_rows(inputs, FULL.assign(y=np.nan), FULL.b, missing="drop")
    assert_array_equal(rows.y[:, 0], FULL.b)


@pytest.mark.parametrize("fault", [{"f": "z"}, {"b": 0}, {"y": 0}])
def test_an_error_names_the_user_s_new_row(library, fault):
    inputs = read_problem("log(y) ~ a + log(b) + f", FULL)
    plain = message(new_rows, inputs, library(changed(FULL, 4, **fault)))
    after = message(new_rows, inputs, library(changed(TABLE, 4, **fault)), missing="drop")
    assert after == plain and "row 4 (" in after


@pytest.mark.parametrize("missing", ["error", "drop"])
def test_when_y_cannot_be_computed(missing):
    fitted = read_problem("y ~ a", FULL)
    loaded = record_of(load(saved(gqr_nb.from_formula("y ~ a", FULL)))).layout
    old = (FILES.parent / "released" / "pickles_2" / "path_formula.pickle").read_bytes()
    cases = [
        (read_problem(FULL[["a"]], FULL.y), FULL, "not made from a formula"),
        (loaded, FULL, "loaded from a file"),
        (record_of(pickle.loads(old)).layout, FULL, "pickled by an older gqr_nb"),
        (fitted, FULL[["a"]], "X has no column 'y'"),
        (fitted, fitted.X, "X is not a table"),
        (read_problem("I(y - y.mean()) ~ a", FULL), FULL, "depends on the other rows"),
    ]
    for fit, X, cause in cases:
        said = message(new_rows, fit, X, missing=missing)
        assert cause in said and "give y" in said.lower()
    assert "X has no rows" in message(new_rows, fitted, FULL[:0], missing=missing)


def test_every_coding_has_the_attributes_of_a_formula():
    loaded = record_of(load(saved(gqr_nb.from_formula("y ~ a", FULL)))).layout
    for fit in read_problem(FULL[["a", "f"]], FULL.y), loaded:
        coding = fit.coding
        assert not coding.evaluates_formula
        assert coding.terms == coding.parts == coding.responses == coding.not_rowwise == []
        assert coding.codings == coding.context == {}
    assert read_problem("y ~ a", FULL).coding.evaluates_formula
