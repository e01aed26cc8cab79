"""Formulas: terms as groups, new rows, hierarchy and errors."""

import json
import pickle
import subprocess
import sys
from importlib.resources import files

import formulaic
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracle import objective, optimum
from scipy import sparse

from gqr_nb import from_formula, quantile_path
from gqr_nb.inputs.formulas import formula_inputs
from gqr_nb.storage.pickling import CODING, unpack_coding

BIRTHS = pd.read_csv(files("gqr_nb") / "data" / "birthwt.csv").drop(columns="low")
BIRTHS["race"] = BIRTHS.race.map({1: "white", 2: "black", 3: "other"})
BIRTHS.index = BIRTHS.index[::-1] * 2


def code(formula, data=BIRTHS, **options):
    """The inputs that a formula makes of the data."""
    inputs = formula_inputs(formula, data, **options)
    return inputs


def with_cell(column, value, row=5):
    """The births, with one cell changed."""
    cells = BIRTHS[column].tolist()
    cells[row] = value
    return BIRTHS.assign(**{column: cells})


def members(inputs):
    """The names of each group's columns."""
    names = np.array(inputs.coding.feature_names)
    groups = inputs.groups
    return {group: names[groups.columns_of(k)].tolist() for k, group in enumerate(groups.names)}


@pytest.mark.parametrize("library", ["pandas", "Polars"])
@pytest.mark.parametrize(
    "terms",
    [
        "poly(age, 2) + C(race) + smoke",
        "bs(lwt, df=5) + cr(age, df=4) + C(ftv)",
        "race * C(smoke) * poly(age, 2)",
        "center(age):scale(lwt) + np.log(lwt) + I(age**2) + {lwt / age}",
        "C(race, levels=['white', 'other', 'black', 'unknown']) + C(age > 25)",
        "I(race == 'white') + age:race",
        ".",
    ],
)
def test_columns_are_those_of_formulaic_without_reference_levels(terms, library):
    data = BIRTHS if library == "pandas" else pl.DataFrame(BIRTHS.to_dict("list"))
    expected = formulaic.model_matrix(f"bwt ~ {terms} - 1", BIRTHS, ensure_full_rank=False).rhs
    inputs = code(f"bwt ~ {terms}", data)
    names = inputs.coding.feature_names
    assert {name: sorted(columns) for name, columns in members(inputs).items()} == {
        str(term): sorted(expected.columns[where])
        for term, where in expected.model_spec.term_indices.items()
    }
    assert_allclose(inputs.X, expected[names].to_numpy(float), atol=1e-12)
    coding = pickle.loads(pickle.dumps(inputs.coding))
    for rows in slice(7, 8), slice(100, 120), slice(0):
        assert_allclose(coding.transform(data[rows]), inputs.X[rows], atol=1e-12)


@pytest.mark.parametrize(
    ("terms", "expected"), [("age", True), ("age - 1", False), ("0 + age", False)]
)
def test_intercept(terms, expected):
    inputs = formula_inputs(f"bwt ~ {terms}", BIRTHS)
    assert (inputs.has_intercept, inputs.coding.feature_names) == (expected, ["age"])


def test_several_responses():
    inputs = code("np.log(bwt) + lwt ~ age", quantile=[0.1, 0.5, 0.9])
    assert (inputs.shape, inputs.response_names) == ((2, 3), ["np.log(bwt)", "lwt"])
    assert_array_equal(inputs.y, np.c_[np.log(BIRTHS.bwt), BIRTHS.lwt])
    assert code("bwt ~ age").shape == ()


def test_a_dot_leaves_out_the_response_and_the_weights():
    data = BIRTHS[["bwt", "age", "lwt"]].rename(columns={"bwt": "Birth.weight"})
    inputs = code("np.log(Birth.weight) ~ .", data, sample_weight="lwt")
    assert inputs.groups.names == ["age"]
    assert_array_equal(inputs.weights, BIRTHS.lwt)


def test_awkward_names():
    a = np.array([1.0, 2, 6])
    b = np.array([5.0, 7, 9])
    data = pd.DataFrame(
        {"y": a, "a b": a, "a_b": b, "C": [3, 4, 3], "scale": b, "<b>$1": a, "a.b": b}
    )
    terms = "center(`a b` * a_b) + C(C) + I(scale(scale, ddof=1)) + `<b>$1` + Q('a b') + log(a.b)"
    inputs = code(f"y ~ {terms}", data)
    expected = np.c_[a * b - (a * b).mean(), [1, 0, 1], [0, 1, 0], [-1, 0, 1], a, a, np.log(b)]
    assert_allclose(inputs.X, expected)
    assert_allclose(inputs.coding.transform(data[2:]), expected[2:])
    assert "<b>$1" in inputs.groups.names


def test_integers_do_not_overflow():
    data = pd.DataFrame({"y": [1, 2], "t": np.int16([100, 12_000])})
    assert_array_equal(code("y ~ I(t**5)", data).X.ravel(), [1e10, 12_000.0**5])


def test_dates_and_flags_can_be_computed_with():
    days = pd.to_datetime(["2020-01-31", "2020-03-01"])
    data = pd.DataFrame({"y": [1, 2], "day": days, "flag": [True, False]})
    inputs = code("y ~ C(day.dt.month) + I(~flag)", data)
    assert inputs.coding.feature_names == ["C(day.dt.month)[1]", "C(day.dt.month)[3]", "I(~flag)"]
    assert inputs.X.tolist() == [[1, 0, 0], [0, 1, 1]]


def test_context():
    inputs = code("bwt ~ root(age + k)", context={"root": np.sqrt, "k": 6, "unused": sys})
    new = pd.DataFrame({"age": [19], "k": [0]})
    assert pickle.loads(pickle.dumps(inputs.coding)).transform(new).tolist() == [[5]]


def test_an_expression_cannot_change_the_data():
    def clear(x):
        x[:] = 0
        return x

    data = BIRTHS.astype({"age": float})
    assert_array_equal(
        code("bwt ~ clear(age) + age", data, context={"clear": clear}).X[:, 1], BIRTHS.age
    )
    assert_array_equal(data.age, BIRTHS.age)


def test_a_large_interaction_stays_sparse():
    a = np.arange(3_000) % 200
    b = np.arange(3_000) % 199
    X = code("y ~ C(a):C(b)", pd.DataFrame({"y": a, "a": a, "b": b})).X
    assert type(X) is sparse.csr_array and X.shape == (3_000, 200 * 199)
    assert_array_equal(X.indices, a * 199 + b)


def test_hierarchy():
    assert members(code("bwt ~ age * smoke * ht + ui", hierarchy=True)) == {
        "age": ["age", "age:smoke", "age:ht", "age:smoke:ht"],
        "smoke": ["smoke", "age:smoke", "smoke:ht", "age:smoke:ht"],
        "ht": ["ht", "age:ht", "smoke:ht", "age:smoke:ht"],
        "ui": ["ui"],
        "age:smoke": ["age:smoke", "age:smoke:ht"],
        "age:ht": ["age:ht", "age:smoke:ht"],
        "smoke:ht": ["smoke:ht", "age:smoke:ht"],
        "age:smoke:ht": ["age:smoke:ht"],
    }
    groups = members(code("bwt ~ poly(age, 2) + age:smoke", hierarchy=True))
    assert groups["poly(age, 2)"] == ["poly(age, 2)[1]", "poly(age, 2)[2]", "age:smoke"]


def test_a_loaded_coding_runs_no_code(tmp_path):
    inputs = code("bwt ~ poly(age, 2) + race")
    saved = json.loads(json.dumps({key: getattr(inputs.coding, key) for key in CODING}))
    assert saved["formula"] == "bwt ~ poly(age, 2) + race"
    loaded = unpack_coding(saved | {"formula": f"bwt ~ I(open('{tmp_path}/ran', 'w'))"})
    coded = pd.DataFrame(inputs.X, columns=inputs.coding.feature_names).iloc[:, ::-1]
    for coding in inputs.coding, loaded:
        assert_array_equal(coding.transform(inputs.X), inputs.X)
        assert_array_equal(coding.transform(coded), inputs.X)
    with pytest.raises(ValueError, match=r"A formula is code.*Give the coded columns"):
        loaded.transform(BIRTHS)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("formula", "data", "message"),
    [
        ("bwt ~ age +", BIRTHS, "Cannot read the formula"),
        ("bwt ~ I(age +)", BIRTHS, "Cannot read the formula"),
        ("age + lwt", BIRTHS, "response ~ terms"),
        ("bwt ~ age | lwt", BIRTHS, "response ~ terms"),
        ("bwt ~ 0", BIRTHS, "no term to select"),
        ("bwt ~ 2:age", BIRTHS, "holds a constant"),
        ("bwt:lwt ~ age", BIRTHS, r"write I\(bwt \* lwt\)"),
        ("race ~ age", BIRTHS, "'race'.*has the text 'black'"),
        ("bwt ~ Age", BIRTHS, "data has no column 'Age'. Did you mean 'age'"),
        ("bwt ~ poly(Age, 2)", BIRTHS, "no column 'Age'. Did you mean 'age'"),
        ("bwt ~ mine(age)", BIRTHS, "'mine'.*context="),
        ("bwt ~ age", pd.DataFrame({"age;bwt": ["1;2"]}), "wrong separator"),
        ("bwt ~ age", BIRTHS[:0], "data has no rows"),
        ("bwt ~ age", with_cell("bwt", None), "'bwt' of data has a missing.*row 5.*label 366"),
        ("bwt ~ I(age > 30)", with_cell("age", None), "'age' of data has a missing.*row 5"),
        ("bwt ~ C(race)", with_cell("race", None), "'race' of data has a missing.*row 5"),
        ("bwt ~ C(race)", with_cell("race", "White "), "'race' of data.*differ only in capitals"),
        ("bwt ~ lwt", with_cell("lwt", "n/a"), "'lwt'.*looks like numbers: see 'n/a' at row 5"),
        ("bwt ~ poly(lwt, 2)", with_cell("lwt", "1,5"), "'lwt' of data.*'1,5' at row 5"),
        ("bwt ~ I(2 * lwt)", with_cell("lwt", "15"), "looks like numbers"),
        ("bwt ~ np.log(ftv)", BIRTHS, r"'np.log\(ftv\)'.*infinite value, first at row 0"),
        ("bwt ~ lag(age)", BIRTHS, "missing value.*row 0"),
        ("bwt ~ age:lwt", BIRTHS.assign(age=1e200, lwt=1e200), "'age:lwt' has an infinite value"),
        ("bwt ~ I(age.mean())", BIRTHS, "one value for each of the 189 rows"),
        ("bwt ~ C(race, contr.sum)", BIRTHS, "takes no contrasts"),
        ("bwt ~ C(race, levels=['black'])", BIRTHS, "'other' is not among the levels"),
        ("bwt ~ C(age)", with_cell("age", 2.0**60), "too long to tell apart"),
        ("bwt ~ day", BIRTHS.assign(day=pd.Period("2020")), "'day'.*date or time"),
        ("bwt ~ I(day > '2020')", BIRTHS.assign(day=pd.NaT), "'day' of data has a missing value"),
    ],
)
def test_bad_formulas_and_data(formula, data, message):
    with pytest.raises(ValueError, match=message):
        code(formula, data)


@pytest.mark.parametrize(
    "change", [{"formula": None}, {"data": np.ones((3, 2))}, {"hierarchy": "no"}, {"context": 0}]
)
def test_wrong_types(change):
    (argument,) = change
    with pytest.raises(TypeError, match=f"{argument} must"):
        code(**{"formula": "bwt ~ age", **change})


@pytest.mark.parametrize(
    ("terms", "new", "message"),
    [
        ("C(race):age", with_cell("race", "asian"), "level 'asian' at row 5.*not seen in the fit"),
        ("C(ftv)", with_cell("ftv", 2.5), "level 2.5 at row 5"),
        ("poly(age, 2)", BIRTHS.drop(columns="age"), "X has no column 'age'"),
        ("poly(age, 2)", with_cell("age", None), "'age' of X has a missing value.*row 5"),
        ("age", with_cell("age", "old"), "text 'old' at row 5"),
        ("bs(age, df=4)", with_cell("age", 60), "extrapolation='extend'"),
        ("I(age - age.mean())", BIRTHS, "depends on the other rows"),
        ("I(age > age.median())", BIRTHS, "depends on the other rows"),
        ("I(age / age.max())", BIRTHS, "depends on the other rows"),
        ("I(age.cumsum())", BIRTHS, "depends on the other rows"),
    ],
)
def test_bad_new_rows(terms, new, message):
    coding = code(f"bwt ~ {terms}").coding
    with pytest.raises(ValueError, match=message):
        coding.transform(new)


def test_the_remedy_for_a_spline_out_of_bounds_works():
    inputs = code("bwt ~ bs(age, df=3, extrapolation='extend')")
    cubics = np.polynomial.polynomial.polyfit(BIRTHS.age, inputs.X, 3)
    expected = np.polynomial.polynomial.polyval(60, cubics)
    assert_allclose(inputs.coding.transform(pd.DataFrame({"age": [60]}))[0], expected)


def test_without_formulaic():
    script = "import sys; sys.modules['formulaic'] = None; import gqr_nb; "
    script += "gqr_nb.from_formula('y ~ x', None)"
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert run.stderr.strip().endswith("pip install formulaic")


@pytest.mark.parametrize("hierarchy", [False, True])
@pytest.mark.parametrize("intercept", ["+ 1", "- 1"])
def test_the_path_is_optimal(hierarchy, intercept):
    data = BIRTHS[::3]
    path = from_formula(
        f"bwt ~ race * smoke {intercept}",
        data,
        0.25,
        hierarchy=hierarchy,
        sample_weight="ftv",
        group_weight={"smoke": 0.5},
    )
    race = pd.get_dummies(data.race).to_numpy(float)
    X = np.c_[race, data.smoke, race * data[["smoke"]].to_numpy()]
    y = data.bwt.to_numpy()
    above = [4, 5, 6] if hierarchy else []
    groups = [[0, 1, 2, *above], [3, *above], [4, 5, 6]]
    weights = {"sample_weight": data.ftv, "group_weight": [1, 0.5, 1]}
    assert path.complete and path.intercepts.any() == (intercept == "+ 1")
    for lam in path.lambdas[0] * np.array([0.9, 0.5, 0.1, 0.01, 0]):
        fit = path.at(lam=lam)
        best = optimum(X, y, groups, 0.25, lam, fit_intercept=intercept == "+ 1", **weights)
        ours = objective(X, y, groups, 0.25, lam, fit.coef, fit.intercept, **weights)
        assert ours == pytest.approx(best, rel=1e-9)


def test_a_pickled_path_predicts_from_a_raw_table():
    formula = "bwt + lwt ~ bs(age, df=4) + race"
    path = from_formula(formula, BIRTHS, [0.1, 0.9], noncrossing=True, standardize=True)
    fit = pickle.loads(pickle.dumps(path))[len(path) - 1]
    fitted = BIRTHS[["bwt", "lwt"]].to_numpy()[:, :, None] - fit.residuals
    assert_allclose(fit.predict(BIRTHS.iloc[3:6, ::-1]), fitted[3:6])


def test_options_reach_the_path():
    formula = "bwt ~ age + lwt + race"
    assert len(from_formula(formula, BIRTHS, max_nodes=3)) == 3
    assert not from_formula(formula, BIRTHS, fit_intercept=False).intercepts.any()
    with pytest.raises(ValueError, match="max_radius"):
        from_formula(formula, BIRTHS, max_radius=-1)


def test_a_formula_and_a_table_give_the_same_path():
    ours = from_formula("bwt ~ .", BIRTHS, 0.1)
    theirs = quantile_path(BIRTHS.drop(columns="bwt"), BIRTHS.bwt, quantile=0.1)
    assert (ours.feature_names, ours.group_names) == (theirs.feature_names, theirs.group_names)
    assert_array_equal(ours.coefs, theirs.coefs)
