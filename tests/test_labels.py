"""Whatever carries labels is read by label, and a label that matches nothing is an error."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_array_equal

from gqr_nb import from_formula, plot_quantiles, quantile_path, refit
from gqr_nb.inputs.data import check_inputs

X = np.random.default_rng(0).normal(size=(12, 3))
Y = X @ [3, 2, 1]
YEARS = pd.DataFrame(X, columns=[2021, 2022, 2023])
NAMES = {
    "years": [2021, 2022, 2023],
    "from 0": [0, 1, 2],
    "from 1": [1, 2, 3],
    "floats": [0.5, 1.0, 2.5],
    "mixed": ["a", 7, True],
    "dates": pd.date_range("2020", periods=3),
    "intervals": pd.interval_range(0, 3),
    "two levels": pd.MultiIndex.from_tuples([("a", 1), ("a", 2), ("b", 1)]),
}


@pytest.fixture(params=NAMES.values(), ids=NAMES)
def table(request):
    """X as a frame, with one kind of column names."""
    return pd.DataFrame(X, columns=request.param)


def drawn(solution, **options):
    """The labels of the lines that `plot_quantiles` draws."""
    ax = plot_quantiles(solution, Figure().subplots(), **options)
    return [line.get_label() for line in ax.lines if not line.get_label().startswith("_")]


def test_group_weights_by_name(table):
    series = pd.Series([5, 1, 0], table.columns)[::-1]
    for weights in series, series.to_dict(), series.iloc[[0, 2]]:
        assert check_inputs(table, Y, group_weight=weights).groups.weights.tolist() == [5, 1, 0]


def test_groups_by_name(table):
    first, second, third = table.columns
    series = pd.Series(["u", "v", "u"], table.columns).iloc[[1, 2, 0]]
    for groups in series, {"u": [third, first], "v": second}, {"u": table.columns[::2]}:
        assert check_inputs(table, Y, groups).groups.members.tolist() == [0, 2, 1]


def test_plots_and_new_rows_by_name(table):
    fit = quantile_path(table, Y, quantile=[0.3, 0.7])[-1]
    last = table.columns[-1]
    assert drawn(fit, features=last) == drawn(fit, features=table.columns[2:])
    assert drawn(fit, features=[last]) == [str(list(table)[-1])]
    names = pd.Series(["u", "v", "w"], table.columns)[::-1]
    for feature_names in names, names.to_dict(), pa.array(["u", "v", "w"]):
        assert drawn(fit, feature_names=feature_names) == ["u", "v", "w"]
    backwards = table.iloc[:, ::-1]
    for rows in backwards, [row for _, row in backwards.iterrows()]:
        np.testing.assert_allclose(fit.predict(rows), fit.predict(X))


@pytest.mark.parametrize("library", [pl.DataFrame, pa.table, pa.record_batch])
def test_numbers_find_the_text_names_of_polars_and_arrow(library):
    table = library({str(year): column.to_numpy() for year, column in YEARS.items()})
    groups = check_inputs(table, Y, {"u": [2023, 2021]}, group_weight={2022: 0}).groups
    assert (groups.members.tolist(), groups.weights.tolist()) == ([0, 2, 1], [1, 0])


def test_a_series_without_labels_is_a_list():
    inputs = check_inputs(YEARS, Y, pd.Series(["u", "v", "u"]), group_weight=pd.Series([2, 3]))
    assert (inputs.groups.names, inputs.groups.weights.tolist()) == (["u", "v"], [2, 3])


def test_an_equal_name_comes_before_one_that_prints_alike():
    groups = check_inputs(X, Y, ["1", 1, 2], group_weight={1: 5, "1": 7}).groups
    assert groups.weights.tolist() == [7, 5, 1]


def test_labels_in_arrow():
    assert check_inputs(X, Y, pa.chunked_array([["u"], ["v", "u"]])).groups.names == ["u", "v"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (dict(group_weight=pd.Series({2021: 1, 2022: 1, 2024: 0})), "unknown group 2024"),
        (dict(group_weight=pd.Series([1, 2, 3])[::-1]), "unknown group 2.*to_numpy"),
        (dict(group_weight=pd.Series([1, 2], [2021, 2021])), "'2021' more than once"),
        (dict(group_weight={2021: 1, "2021": 2}), "'2021' more than once"),
        (dict(groups=[1, 2, 3], group_weight=pd.Series([1, 2, 3])), "unknown group 0"),
        (dict(groups=pd.Series({2021: "u", 2022: "v", 2024: "u"})), "unknown column 2024"),
        (dict(groups=pd.Series({2021: "u", 2022: "v"})), "no label for '2023'"),
        (dict(groups=pd.Series(list("uvu"), [2021, 2021, 2023])), "more than once"),
        (dict(groups=pa.chunked_array([["u", None, "u"]])), "missing label"),
    ],
)
def test_labels_that_match_nothing(options, message):
    with pytest.raises(ValueError, match=message):
        check_inputs(YEARS, Y, **options)


def test_a_slice_of_names_is_refused():
    with pytest.raises(TypeError, match="slice of names"):
        check_inputs(X, Y, {"u": slice("x1", "x2")})


def test_new_names_for_some_coefficients():
    fit = quantile_path(YEARS, Y, quantile=[0.3, 0.7])[-1]
    assert drawn(fit, feature_names={2022: "mid"}) == ["2021", "mid", "2023"]
    with pytest.raises(ValueError, match="unknown coefficient 2020"):
        drawn(fit, feature_names={2020: "early"})
    with pytest.raises(TypeError, match="list of names"):
        drawn(fit, feature_names={"u", "v", "w"})


def test_responses_by_name():
    y = pd.DataFrame({"low": Y, "high": 2 * Y})
    fit = quantile_path(X, y)[-1]
    expected = refit(fit, X, y).coef
    for same in y.iloc[:, ::-1], y.to_numpy(), pd.DataFrame(y.to_numpy()):
        assert_array_equal(refit(fit, X, same).coef, expected)
    with pytest.raises(ValueError, match="'High', 'low', but the fit's responses are"):
        refit(fit, X, y.iloc[:, ::-1].rename(columns={"high": "High"}))


def test_a_dask_frame_is_to_be_collected():
    lazy = dd.from_pandas(pd.DataFrame({"a": X[:, 0], "y": Y}), npartitions=2)
    fit = from_formula("y ~ a", lazy.compute())[-1]
    calls = [
        lambda: quantile_path(lazy, Y),
        lambda: quantile_path(X, lazy),
        lambda: from_formula("y ~ a", lazy),
        lambda: fit.predict(lazy),
    ]
    for call in calls:
        with pytest.raises(TypeError, match=r"Dask frame.*\.compute\(\)"):
            call()


@pytest.mark.parametrize(
    "form", [lambda table: table, lambda table: table.to_pandas(types_mapper=pd.ArrowDtype)]
)
@pytest.mark.parametrize("levels", [["low", "mid", "unused", "high"], [30, 10, 40, 20]])
def test_an_arrow_dictionary_keeps_its_order(form, levels):
    chunks = [
        pa.DictionaryArray.from_arrays([1, 0] * 3, levels[:3]),
        pa.DictionaryArray.from_arrays([1, 0] * 3, [levels[3], levels[0]]),
    ]
    inputs = check_inputs(form(pa.table({"f": pa.chunked_array(chunks)})), Y)
    assert inputs.coding.levels == {"f": levels}
    assert inputs.X.argmax(axis=1).tolist() == [1, 0] * 3 + [0, 3] * 3
