"""Terms that read other rows, awkward spellings, and the scale of the response."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

from gqr_nb import bootstrap_intervals, calibrate, refit, select_model, stability_selection
from gqr_nb.inputs.reading import read_new_rows, read_problem

rng = np.random.default_rng(0)
ROW = np.arange(80)
DATA = pd.DataFrame(
    {
        "x": rng.normal(size=80),
        "y": rng.lognormal(size=80),
        "g": rng.choice(["it's", 'a "b"', "c\\d", "e`\n"], 80),
        "pair": ROW // 2,
        "flag": rng.random(80) < 0.5,
        "day": pd.Timestamp("2024") + pd.to_timedelta(ROW**2, unit="D"),
    }
).set_axis(ROW[::-1] + 100)
GAPS = DATA.assign(y=DATA.y.mask(ROW % 2 == 0), x=DATA.x.mask(np.isin(ROW, [10, 21])))
X = GAPS.x


@pytest.mark.parametrize(
    "library", [lambda table: table, pd.DataFrame.convert_dtypes, pl.from_pandas]
)
@pytest.mark.parametrize(
    ("term", "column", "equivalent"),
    [
        ("lag(x)", X.shift(1), "v"),
        ("x.shift(1, fill_value=0)", X.shift(1, fill_value=0), "v"),
        ("x.diff().fillna(0)", X.diff().fillna(0), "v"),
        ("np.where(x.diff().isna(), 0, x.diff())", X.diff().fillna(0), "v"),
        ("x.rolling(3).mean()", X.rolling(3).mean(), "v"),
        ("x.cumsum()", X.cumsum(), "v"),
        ("flag.cumsum()", GAPS.flag.cumsum(), "v"),
        ("x.groupby(pair).shift(1)", X.groupby(GAPS.pair).shift(1), "v"),
        ("bs(lag(x), df=4)", X.shift(1), "bs(v, df=4)"),
        ("scale(x.diff()):flag", X.diff(), "scale(v):flag"),
        ("I(lag(x) > 0)", X.shift(1), "I(v > 0)"),
        ("I(x * lag(x, 2))", X.shift(2), "I(x * v)"),
        ("I(x.diff() - x.diff().mean())", X.diff(), "center(v)"),
        ("I(x - x.mean())", X, "center(v)"),
        ("C(lag(g))", GAPS.g.shift(1), "C(v)"),
        ("day.diff()", GAPS.day.diff(), "v"),
        ("day.diff().dt.days", GAPS.day.diff(), "v"),
        ("poly(lag(day), 2)", GAPS.day.shift(1), "poly(v, 2)"),
        ("lag(z)", DATA.x.shift(1), "v"),
        ("both(x)", X.shift(1), "x + v"),
    ],
)
def test_a_term_sees_the_whole_table(library, term, column, equivalent):
    context = {"z": DATA.x.to_numpy(), "both": lambda x: pd.DataFrame({"a": x, "b": x.shift(1)})}
    inputs = read_problem(f"y ~ {term}", library(GAPS), context=context, missing="drop")
    expected = read_problem(f"y ~ {equivalent}", GAPS.assign(v=column), missing="drop")
    assert np.array_equal(inputs.origin.positions, expected.origin.positions)
    assert_allclose(inputs.X, expected.X, atol=1e-12)


def test_a_response_that_reads_other_rows():
    inputs = read_problem("y.diff() ~ x", DATA.assign(x=X), missing="drop")
    assert_allclose(inputs.y[:, 0], DATA.y.diff()[X.notna()][1:])
    assert inputs.origin.dropped == 3


def test_a_fit_with_a_lag():
    data = DATA.assign(y=3 * DATA.x.shift(1), x=X).convert_dtypes()
    model = select_model("y ~ lag(x)", data, keep="all", missing="drop")
    assert_allclose(pickle.loads(pickle.dumps(model)).coef, [3])
    with pytest.raises(ValueError, match="depends on the other rows"):
        model.predict(DATA)


def test_an_undefined_value_is_still_an_error():
    for term in "log(x)", "log(lag(x))", "pair.map({0: 1.0})":
        with pytest.raises(ValueError, match="missing value"):
            read_problem(f"y ~ {term}", GAPS, missing="drop")


@pytest.mark.parametrize(
    "spline", ["bs(x, knots={})", "bs(x, None, {}, 1)", "cr(x, knots={})", "cc(x, knots={})"]
)
def test_the_order_of_knots_is_immaterial(spline):
    one, other = (read_problem(f"y ~ {spline.format(k)}", DATA).X for k in ([1, 0], [0, 1]))
    assert np.array_equal(one, other)


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("x.abs().round()", DATA.x.abs().round()),
        ("(x - 1).abs()", (DATA.x - 1).abs()),
        ("(log(y).abs().round(1)):x", np.log(DATA.y).abs().round(1) * DATA.x),
        ("`x`.abs()", DATA.x.abs()),
        ("`day`.dt.month", DATA.day.dt.month),
        ("(day - day.min()).dt.days", ROW**2),
        ("g.str[0].eq('c')", DATA.g == "c\\d"),
        ("g.str.len().map({4: 1}).fillna(0)", DATA.g == "it's"),
    ],
)
def test_chains(term, expected):
    assert_allclose(read_problem(f"y ~ {term}", DATA).X[:, 0], expected)


@pytest.mark.parametrize("level", sorted(set(DATA.g)))
@pytest.mark.parametrize("term", ["center(g == {!r})", "center(g.map(lambda s: s == {!r}))"])
def test_any_text_in_a_transform(term, level):
    inputs = read_problem(f"y ~ {term.format(level)}", DATA)
    assert_allclose(inputs.X[:, 0], (DATA.g == level) - (DATA.g == level).mean())
    assert_allclose(inputs.coding.transform(DATA[:2]), inputs.X[:2])


@pytest.mark.parametrize("function", [calibrate, refit, bootstrap_intervals])
def test_the_raw_column_is_not_the_response(function):
    model = select_model("log(y) ~ x", DATA[:40], quantile=[0.25, 0.75], keep="all")
    with pytest.raises(ValueError, match=r"column 'y', but the fit's response is 'log\(y\)'"):
        function(model, DATA[40:], DATA.y[40:])


def test_the_left_side_is_the_response():
    for left, y in ("log(y)", np.log(DATA.y)), ("abs(y)", DATA.y), ("y", DATA.y):
        inputs = read_problem(f"{left} ~ x", DATA)
        assert_allclose(read_new_rows(inputs.coding, inputs.response_names, DATA, y).y, inputs.y)


def test_the_intercept_alone_is_the_sample_quantile():
    data = DATA[:79]
    expected = np.quantile(data.y, [0.1, 0.9], method="inverted_cdf")
    model = pickle.loads(pickle.dumps(select_model("y ~ 1", data, quantile=[0.1, 0.9])))
    assert_allclose(model.predict(data[:1])[0], expected)
    assert_allclose(refit(model, data).intercept, expected)
    assert "intercept" in str(model.summary())
    with pytest.raises(ValueError, match="no term to select"):
        stability_selection("y ~ 1", data)
