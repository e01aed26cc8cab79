"""Data frames: factors, names, new rows, and files as people save them."""

import datetime
import io
import json
import pickle
from decimal import Decimal
from importlib.resources import files

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

from gqr_nb import load_path, quantile_path
from gqr_nb.inputs.data import check_inputs
from gqr_nb.storage.archive import read_archive, write_archive
from gqr_nb.storage.pickling import pack_coding, unpack_coding

DATA = {
    "age": [19, 33, 20, 21],
    "race": ["white", "black", "white", "other"],
    "ht": [True, False] * 2,
}
CODED = np.array([[19.0, 0, 0, 1, 1], [33, 1, 0, 0, 0], [20, 0, 0, 1, 1], [21, 0, 1, 0, 0]])
Y = [1.0, 2, 3, 4]

FRAMES = {
    "pandas": pd.DataFrame,
    "objects": lambda data: pd.DataFrame(data, dtype=object),
    "nullable": lambda data: pd.DataFrame(data).convert_dtypes(),
    "pandas on Arrow": lambda data: pa.table(data).to_pandas(types_mapper=pd.ArrowDtype),
    "Polars": pl.DataFrame,
    "Arrow": pa.table,
}


@pytest.fixture(params=FRAMES.values(), ids=FRAMES)
def frame(request):
    """A function that makes a table of one library from a dictionary of columns."""
    return request.param


def through_json(coding):
    """The coding as it comes back from a saved file."""
    return unpack_coding(json.loads(json.dumps(pack_coding(coding), allow_nan=False)))


def test_a_text_column_is_one_group_of_indicators(frame):
    inputs = check_inputs(frame(DATA), Y, group_weight={"race": 2})
    assert_array_equal(inputs.X, CODED, strict=True)
    assert inputs.coding.feature_names == ["age", "race[black]", "race[other]", "race[white]", "ht"]
    assert inputs.groups.names == ["age", "race", "ht"]
    assert inputs.groups.starts.tolist() == [0, 1, 4, 5]
    assert inputs.groups.weights.tolist() == [1, 2, 1]


@pytest.mark.parametrize(
    "groups",
    [
        ["a", "race", "a"],
        {"a": ["ht", 0]},
        pl.Series(["a", "race", "a"]),
        pd.Series({"race": "race", "ht": "a", "age": "a"}),
    ],
)
def test_groups_speak_of_the_columns_as_given(groups):
    weights = pd.Series({"race": 5, "a": 0})
    got = check_inputs(pd.DataFrame(DATA), Y, groups, group_weight=weights).groups
    assert (got.names, got.members.tolist()) == (["a", "race"], [0, 4, 1, 2, 3])
    assert got.weights.tolist() == [0, 5]


def test_names_stay_as_typed(frame):
    names = ["price $1 to $5", "<b>x</b>", "_x", "größe", "^a.*$", "*"]
    table = frame({name: [j, 1, 2, 3] for j, name in enumerate(names)} | {"t": ["<i>", "é"] * 2})
    inputs = check_inputs(table, Y)
    assert inputs.coding.feature_names == [*names, "t[<i>]", "t[é]"]
    assert inputs.X[0].tolist() == [0, 1, 2, 3, 4, 5, 1, 0]


def test_columns_named_by_numbers():
    table = pd.DataFrame(CODED[:, :2], columns=[1, 2020])
    assert check_inputs(table, Y, {"a": [2020, "1"]}).groups.members.tolist() == [0, 1]
    with pytest.raises(ValueError, match="position of one column of X and the name of another"):
        check_inputs(table, Y, {"a": [1]})


def test_responses_keep_their_names(frame):
    inputs = check_inputs(CODED, frame({"low": Y, "ht": DATA["ht"]}))
    assert (inputs.response_names, inputs.shape) == (["low", "ht"], (2,))
    assert inputs.y.T.tolist() == [Y, [1, 0, 1, 0]]
    for series in pd.Series(Y, name="bwt", dtype="Int64"), pl.Series("bwt", Y):
        assert check_inputs(CODED, series).response_names == ["bwt"]


@pytest.mark.parametrize(
    "table",
    [
        pd.DataFrame(
            {"a": pd.arrays.SparseArray([3, 1, 1, 1], fill_value=1), "b": np.float16(0.5)}
        ),
        pd.DataFrame({"a": map(Decimal, "3111"), "b": pd.array([0.5] * 4, "Float32")}),
        pl.DataFrame({"a": pl.Series([3, 1, 1, 1], dtype=pl.Int128), "b": [Decimal("0.5")] * 4}),
        pl.DataFrame({"a": np.uint64([3, 1, 1, 1]), "b": np.float32([0.5] * 4)}),
    ],
)
def test_rarer_types_of_numbers(table):
    assert check_inputs(table, Y).X.T.tolist() == [[3, 1, 1, 1], [0.5] * 4]


@pytest.mark.parametrize("library", [pd, pl])
def test_mixed_types_lose_no_digits(library):
    table = library.DataFrame({"a": np.int32([2**24 + 1] * 4), "b": np.float32(Y)})
    assert check_inputs(table, Y).X[0, 0] == 2**24 + 1


@pytest.mark.parametrize(
    ("column", "levels"),
    [
        (pd.Categorical(["b", "a", "b", "b"], ["c", "b", "a"]), ["c", "b", "a"]),
        (pd.Categorical(["b", "a", "b", "b"], ["b", "a"], ordered=True), ["b", "a"]),
        (pd.Categorical([10, 9, 10, 10]), [9, 10]),
        (pd.Categorical([0.1, np.inf, 0.1, 0.1]), [0.1, "inf"]),
        (pd.Categorical([True, False, True, True]), [False, True]),
        (pd.Categorical(["1", "2 ", "A", "a"]), ["1", "2 ", "A", "a"]),
        (pd.cut(Y, [0, 2, 4]), ["(0, 2]", "(2, 4]"]),
        (pd.Categorical([datetime.date(2020, 1, 1)] * 4), ["2020-01-01"]),
        (
            pd.Categorical(pd.period_range("2020", periods=2, freq="Q").repeat(2)),
            ["2020Q1", "2020Q2"],
        ),
        (pl.Series(["b", "a", "b", "b"], dtype=pl.Enum(["c", "b", "a"])), ["c", "b", "a"]),
        (pl.Series(["z", "b", "a", "b", "b"], dtype=pl.Categorical)[1:], ["a", "b"]),
        (pl.Series(["<18", "18-64", ">64", "<18"]), ["18-64", "<18", ">64"]),
        (pl.Series(["5 mg", "10 mg"] * 2), ["10 mg", "5 mg"]),
        (pl.Series(["None", "Driver", "None", "4WD"]), ["4WD", "Driver", "None"]),
    ],
)
def test_levels_of_every_type_survive_saving(column, levels):
    library = pl if isinstance(column, pl.Series) else pd
    table = library.DataFrame({"f": column})
    inputs = check_inputs(table, Y)
    assert [str(levels[k]) for k in inputs.X.argmax(axis=1)] == [str(cell) for cell in column]
    for coding in through_json(inputs.coding), pickle.loads(pickle.dumps(inputs.coding)):
        assert repr(coding.levels) == repr({"f": levels})
        assert_array_equal(coding.transform(table[1:2]), inputs.X[1:2])


@pytest.mark.parametrize(
    "damage",
    [
        {"columns": []},
        {"columns": ["age", "race", "race"]},
        {"levels": {"race": []}},
        {"levels": {"race": [["white"]]}},
        {"levels": {"nothing": ["a"]}},
        {"named": "yes"},
        {"formula": 1},
        {"more": 1},
    ],
)
def test_a_damaged_coding_is_refused(damage, tmp_path):
    file = tmp_path / "path.npz"
    quantile_path(pd.DataFrame(DATA), Y).save(file)
    arrays = read_archive(file, "The file")
    header = json.dumps(json.loads(arrays["header"].item()) | damage)
    write_archive(file, arrays | {"header": np.array(header)})
    with pytest.raises(ValueError, match="damaged"):
        load_path(file)


def test_many_indicators_stay_sparse():
    codes = np.arange(20_000) % 5_000
    table = pd.DataFrame({"x": codes % 3, "shop": pd.Categorical(codes)})
    inputs = check_inputs(table, codes)
    assert type(inputs.X) is sparse.csr_array and inputs.X.has_canonical_format
    assert inputs.X.data.all()
    assert_array_equal(inputs.X @ np.r_[0.25, :5_000], codes + codes % 3 / 4)
    assert_array_equal(inputs.coding.transform(table[:5]), inputs.X[:5].toarray())


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ([1.5, 2.5, None, None], "has a missing value.*row 2"),
        ([1, 2, None, 4], "has a missing value.*row 2"),
        ([True, False, None, True], "has a missing value.*row 2"),
        (["a", "b", None, "a"], "has a missing value.*row 2"),
        (["a", "b", " ", "a"], "has a missing value.*row 2"),
        ([None] * 4, "has a missing value.*row 0"),
        ([1.5, 2.5, -np.inf, 0.5], "has an infinite value.*row 2"),
        ([datetime.time(9)] * 4, "has a date or time"),
        (["2020-01-31", "1/2/2020"] * 2, "has dates as text"),
        (["1", "2", "1,5", "2"], "looks like numbers: see '1,5' at row 2.*decimal.*categorical"),
        (["1", "2", "12 ", "2"], "looks like numbers: see '12 ' at row 2"),
        (["1", "2", "n/a", "2"], "looks like numbers: see 'n/a' at row 2"),
        (["?", "?", "?", "2"], r"looks like numbers: see '\?' at row 0"),
        (["0", "0", "none yet", "0"], "looks like numbers: see 'none yet' at row 2"),
        (["$1,200", "$30", "$4", "$4"], "looks like numbers"),
        (["5 %", "10%", "1e-3", "−2"], "looks like numbers"),
        (["a", "b", "A", "a"], "'a' and 'A', which differ only.*row 2"),
        (["a", "b", "a.", "a"], "'a' and 'a.', which differ only"),
        (["a", "b", "a\xa0", "a"], "differ only in capitals, spaces"),
        (["é", "b", "e\u0301", "b"], "differ only in capitals, spaces, punctuation or encoding"),
    ],
)
def test_bad_columns(frame, cells, message):
    with pytest.raises(ValueError, match=f"Column 'bad' of X .*{message}"):
        check_inputs(frame(DATA | {"bad": cells}), Y)


def test_measurements_with_a_unit():
    table = pd.DataFrame({"lwt": [f"{50 + i % 20 / 2} kg" for i in range(100)]})
    with pytest.raises(ValueError, match="looks like numbers with the unit 'kg'"):
        check_inputs(table, np.ones(100))


@pytest.mark.parametrize(("levels", "rows"), [(50, 50), (45, 50), (1_500, 30_000)])
def test_too_many_levels_must_be_declared(levels, rows):
    table = pd.DataFrame({"id": [f"case {i % levels}" for i in range(rows)]})
    with pytest.raises(ValueError, match=f"{levels} levels in {rows} rows.*mark it categorical"):
        check_inputs(table, np.ones(rows))
    assert check_inputs(table.astype("category"), np.ones(rows)).X.shape == (rows, levels)


@pytest.mark.parametrize(
    ("table", "error", "message"),
    [
        (pd.DataFrame({"a": [1, 2, "n/a", 4]}), ValueError, "'n/a' at row 2"),
        (pd.DataFrame({"a": [1j] * 4}), ValueError, "'a' of X has complex numbers"),
        (pd.DataFrame({"a": pd.period_range("2020", periods=4, freq="Y")}), ValueError, "a date"),
        (pd.DataFrame({"a": pd.Categorical(["a", None] * 2)}), ValueError, "missing.*row 1"),
        (pd.DataFrame({"a": [1, np.nan]}, index=[7, 0]), ValueError, "row 1 .*index label 0"),
        (pd.DataFrame(CODED[:, :2], columns=["a", "a"]), ValueError, "2 columns named 'a'"),
        (pd.DataFrame({"a": ["b"] * 4, "a[b]": Y}), ValueError, r"would be called 'a\[b\]'"),
        (pd.DataFrame({"a": pd.Categorical([1, "1"] * 2)}), ValueError, "Rename a column or"),
        (pd.DataFrame(DATA)[:0], ValueError, "no rows"),
        (pd.DataFrame(index=range(4)), ValueError, "no columns"),
        (pd.DataFrame({"a": ["b", "c", ["d"], "b"]}), TypeError, "list at row 2"),
        (pl.DataFrame({"a": [[1, 2]] * 4}), TypeError, "'a' of X has a list at row 0"),
        (pl.DataFrame(DATA).lazy(), TypeError, "LazyFrame.*collect"),
    ],
)
def test_bad_tables(table, error, message):
    with pytest.raises(error, match=message):
        check_inputs(table, Y)


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (pd.Series([1, None, 3, 4], dtype="Int64"), "y has a missing value.*row 1"),
        (pl.Series([True, None, True, True]), "y has a missing value.*row 1"),
        (pd.Series(["1", "2", "n/a", "4"]), "y has the text 'n/a' at row 2"),
        (pl.DataFrame({"a": Y, "d": [datetime.date(2020, 1, 1)] * 4}), "'d' of y has a date"),
        (pd.DataFrame(DATA), "'race' of y has the text 'white'"),
    ],
)
def test_bad_responses(y, message):
    with pytest.raises(ValueError, match=message):
        check_inputs(CODED, y)


def test_indexes_must_agree():
    table = pd.DataFrame(DATA)
    y = pd.Series(Y)
    shuffled = y.iloc[[0, 2, 1, 3]]
    with pytest.raises(ValueError, match=r"X and y disagree: row 1 .* labelled 1 in X and 2 in y"):
        check_inputs(table, shuffled)
    with pytest.raises(ValueError, match="X and sample_weight disagree"):
        check_inputs(table, Y, sample_weight=shuffled)
    with pytest.raises(ValueError, match="y and sample_weight disagree"):
        check_inputs(CODED, y, sample_weight=shuffled)
    same = y.set_axis(pd.Index(range(4), dtype="Int64"))
    assert check_inputs(table, same).y.ravel().tolist() == Y
    assert check_inputs(table.loc[shuffled.index], shuffled).y.ravel().tolist() == [1, 3, 2, 4]


def test_new_rows_are_matched_by_name(frame):
    coding = through_json(check_inputs(pd.DataFrame(DATA), Y).coding)
    new = {"note": [None, "x"], "ht": [0, 1], "race": ["other", "white"], "age": [21.0, 19.0]}
    assert_array_equal(coding.transform(frame(new)), CODED[[3, 0]])
    assert_array_equal(coding.transform(CODED), CODED)
    assert coding.transform(frame(new)[:0]).shape == (0, 5)


def test_numbers_alone_are_matched_by_name(frame):
    coding = check_inputs(frame({"a": [1], "b": [2]}), [0]).coding
    assert coding.transform(frame({"b": [4], "c": [np.nan], "a": [3]})).tolist() == [[3, 4]]


def test_new_rows_may_declare_other_levels():
    coding = check_inputs(pd.DataFrame({"f": pd.Categorical([1, 2, 3, 1])}), Y).coding
    for column in pd.Categorical([3, 1], [9, 3, 1]), [3.0, 1.0]:
        assert coding.transform(pd.DataFrame({"f": column})).tolist() == [[0, 0, 1], [1, 0, 0]]


def test_a_table_after_a_fit_to_an_array():
    coding = check_inputs([[1, 2]], [0]).coding
    assert coding.transform(pd.DataFrame({"b": [3], "a": [4]})).tolist() == [[3, 4]]
    assert coding.transform(pd.DataFrame({"x2": [3], "x1": [4]})).tolist() == [[4, 3]]
    with pytest.raises(ValueError, match="X has 3 columns, but the fit has 2"):
        coding.transform(pd.DataFrame(DATA))


@pytest.mark.parametrize(
    ("new", "message"),
    [
        ({"Age ": [1], "race": ["white"], "ht": [0]}, "no column 'age'. Did you mean 'Age '"),
        ({"age;race;ht": ["1;white;0"]}, "wrong separator"),
        (DATA | {"race": ["white", "White"] * 2}, "level 'White' at row 1.*Did you mean 'white'"),
        (DATA | {"race": Y}, "level 1(.0)? at row 0.*not seen"),
        (DATA | {"race": ["white", None] * 2}, "'race' of X has a missing value.*row 1"),
        (DATA | {"age": ["1", "old"] * 2}, "'age' of X has the text 'old' at row 1"),
    ],
)
def test_bad_new_rows(frame, new, message):
    with pytest.raises(ValueError, match=message):
        check_inputs(pd.DataFrame(DATA), Y).coding.transform(frame(new))


def births():
    """The birth-weight table, with a level that is not ASCII and a column of fractions."""
    table = pd.read_csv(files("gqr_nb") / "data" / "birthwt.csv").drop(columns="low")
    return table.assign(race=table.race.map({1: "weiß", 2: "black", 3: "other"}), lwt=table.lwt / 4)


def fitted(text, encoding="utf-8", **options):
    """The path for a CSV file with this text, which pandas reads with these options."""
    table = pd.read_csv(io.BytesIO(text.encode(encoding)), encoding=encoding, **options)
    return quantile_path(table.drop(columns="bwt"), table["bwt"])


CSV = births().to_csv(index=False, lineterminator="\n")
EUROPEAN = births().to_csv(index=False, sep=";", decimal=",")


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("\ufeff" + CSV.replace("\n", "\r\n"), {}),
        (CSV, {"encoding": "utf-16"}),
        (CSV, {"encoding": "cp1252"}),
        (CSV.replace("\n", "\n\n"), {}),
        (EUROPEAN, {"sep": ";", "decimal": ","}),
    ],
    ids=["Excel", "UTF-16", "code page", "blank lines", "European"],
)
def test_files_that_give_the_clean_result(text, options):
    got = fitted(text, **options)
    clean = quantile_path(births().drop(columns="bwt"), births().bwt)
    assert got.feature_names == clean.feature_names
    assert_array_equal(got.coefs, clean.coefs)
    assert_array_equal(got.intercepts, clean.intercepts)


def test_the_order_of_the_levels_does_not_affect_the_fit():
    X, y = births().drop(columns="bwt"), births().bwt
    other = X.assign(race=pd.Categorical(X.race, ["weiß", "black", "other"]))
    ours = quantile_path(X, y)
    theirs = quantile_path(other, y)
    assert ours.radii[-1] > 0
    for radius in np.linspace(0, min(ours.radii[-1], theirs.radii[-1]), 9):
        assert ours.at(radius=radius).loss == pytest.approx(theirs.at(radius=radius).loss, rel=1e-9)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (EUROPEAN, {"sep": ";"}, "'lwt'.*'45,5' at row 0.*decimal"),
        (CSV.replace("other", " other", 1), {}, "'race'.*' other' and 'other'"),
        (CSV.replace("other", "Other", 1), {}, "'race'.*'Other' and 'other'"),
        (
            CSV.replace("weiß", "weiÃŸ", 1),
            {},
            "'race'.*differ only in capitals, spaces, punctuation or encoding",
        ),
        (CSV + "," * 8, {}, "missing value.*row 189"),
        (CSV + CSV, {}, "'age'.*looks like numbers: see 'age' at row 189"),
        (CSV.replace("\n", ",\n"), {}, "'Unnamed: 9' of X has a missing value"),
    ],
    ids=["commas", "space", "capital", "two encodings", "empty row", "two headers", "empty column"],
)
def test_files_that_get_a_message(text, options, message):
    with pytest.raises(ValueError, match=message):
        fitted(text, **options)
