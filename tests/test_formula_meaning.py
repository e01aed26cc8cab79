"""A formula means what it says: formulaic's design, the mathematical one, or a message."""

import pickle
import warnings

import formulaic
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from gqr_nb import from_formula
from gqr_nb.inputs.formulas import formula_inputs
from gqr_nb.inputs.tables import Table
from gqr_nb.storage.pickling import pack_coding, unpack_coding

RNG = np.random.default_rng(0)
X = RNG.normal(size=(200, 5))
D = pd.DataFrame(X, columns=list("abcde")).assign(
    y=3 * X[:, 0] + RNG.normal(size=200),
    zip=[10001, 10002] * 100,
    t=RNG.integers(9_000, 12_000, 200),
    serial=2**60 + np.arange(200) % 3,
    p=X[:, 0] > 0,
    q=X[:, 1] > 0,
    s=RNG.choice(["u", "a`b`c", "(0, 2]", "it's"], 200),
    dose=np.float32([0.1, 0.2] * 100),
    grade=pd.Categorical(["low", "high", "mid", "low"] * 50, ["low", "mid", "high"], ordered=True),
)
T = D.t.astype(float)


def code(formula, data=D, **options):
    """The inputs that a formula makes of the data."""
    inputs = formula_inputs(formula, data, **options)
    return inputs


NUMBERS = [
    *["{0}", "{0}", "log({0})", "log2({0})", "np.sqrt({0})", "exp(-{0})", "I({0}**2)"],
    *["I({0} * {1} - 1)", "{{{0} / {1}}}", "I({0} // 2 + {1} % 3)", "I({0} > 4)", "abs({0} - 5)"],
    *["center({0})", "scale({0})", "standardize({0})", "scale(log({0}), center=False)"],
    *["poly({0}, 2)", "poly({0}, 3, raw=True)", "bs({0}, df=4)", "bs({0}, knots=[5], degree=1)"],
    *["cr({0}, df=3)", "cs({0}, df=3, constraints='center')", "cc({0}, df=3)"],
    *["np.where(p, {0}, 0)", "np.maximum({0}, {1})", "I(({0} > 3) & ({1} < 7))", "I(p * {0})"],
]
INTEGERS = ["C({0})", "C({0} % 3)", "I({0} & 1)", "I({0} | 2)", "hashed({0}, levels=5)"]
INTEGERS += ["I({0}.astype(str) == '4')", "I({0}.isin([1, 2]))", "C({0}.astype(str))"]
FACTORS = ["{0}", "C({0})", "hashed({0}, levels=4)", "I({0} == 'a`b`')", "I({0} != 'u')"]
FACTORS += ["C({0}, levels=['w', 'u', 'none', 'a`b`'])", "{0}.str.len()"]
FLAGS = ["p", "C(p)", "I(~p)", "I(p & q)", "I(p | q)", "I(p ^ q)", "I(p * q)", "Q('x 1')"]
SHAPES = ["{} + {}", "{} + {}", "{}:{}", "{} * {}", "({}) / ({})", "({}) %in% ({})"]
SHAPES += ["({} + {})**2", "({} + {})^2", "({0}) * ({1}) - ({0})", "({}):({})"]


def random_part(rng):
    """An expression in columns of a kind that suits it."""
    kinds = [
        (NUMBERS, ["x", "`x 1`", "k", "größe"]),
        (INTEGERS, ["k", "größe"]),
        (FACTORS, ["s", "f"]),
        (FLAGS, ["p"]),
    ]
    templates, columns = kinds[rng.choice(len(kinds), p=[0.45, 0.2, 0.2, 0.15])]
    return rng.choice(templates).format(*rng.choice(columns, 2))


def random_terms(rng, depth):
    """Parts joined by a formula's operators, nested to at most this depth."""
    if not depth or rng.random() < 0.2:
        return random_part(rng)
    return rng.choice(SHAPES).format(random_terms(rng, depth - 1), random_terms(rng, depth - 1))


def random_table(rng, n=40):
    """A table in NumPy's widest types, for formulaic, and the same in others, for us."""
    plain = pd.DataFrame({name: rng.integers(8, 80, n) / 8 for name in ("y", "x", "x 1")})
    plain = plain.assign(k=rng.integers(1, 9, n), größe=rng.integers(1, 9, n))
    plain = plain.assign(p=rng.random(n) < 0.5, q=rng.random(n) < 0.5)
    s, f = rng.choice(["u", "w", "a`b`"], (2, n)).tolist()
    plain = plain.assign(s=pd.Series(s, dtype=object), f=pd.Categorical(f, ["w", "a`b`", "u"]))
    types = {
        "x": ["float32", "float64", "Float64", object],
        "k": ["int8", "uint8", "int32", "uint64", "Int16", "int64[pyarrow]", object],
        "größe": ["int16", "int64", "UInt32"],
        "p": [bool, "boolean", "bool[pyarrow]", object],
        "s": [object, "string", "string[pyarrow]"],
    }
    ours = plain.astype({name: kinds[rng.integers(len(kinds))] for name, kinds in types.items()})
    arrow = pa.Table.from_pandas(ours)
    forms = [
        ours.set_axis(rng.permutation(n)),
        ours.set_axis([7] * n),
        arrow,
        arrow.to_pandas(types_mapper=pd.ArrowDtype),
        pl.from_arrow(arrow).cast({"f": pl.Enum(["w", "a`b`", "u"])}),
    ]
    return plain, forms[rng.integers(len(forms))]


@pytest.mark.filterwarnings("ignore:In the formula")
@pytest.mark.parametrize("seed", range(150))
def test_the_design_is_formulaics(seed):
    rng = np.random.default_rng(seed)
    plain, data = random_table(rng)
    start = rng.choice(["y ~ ", "log(y) ~ ", "y ~ . - q + "])
    end = rng.choice(["", " - 1", " + 0"])
    formula = f"{start}({random_terms(rng, 2)}) + x{end}"
    with warnings.catch_warnings(action="ignore"):
        left, right = formulaic.model_matrix(
            formula, plain, ensure_full_rank=False, na_action="raise", context={}
        )
    inputs = formula_inputs(formula, data)
    names = inputs.coding.feature_names
    terms = right.model_spec.term_indices
    found = zip(inputs.groups.names, np.split(names, inputs.groups.starts[1:-1]), strict=True)
    assert [(name, set(columns)) for name, columns in found] == [
        (":".join(f.expr for f in term.factors), set(right.columns[where]))
        for term, where in terms.items()
        if term != "1"
    ]
    assert inputs.has_intercept == ("Intercept" in right)
    assert_allclose(inputs.y, left, rtol=1e-14)
    assert_allclose(inputs.X, right[names].to_numpy(float), rtol=1e-10, atol=1e-10)
    coding = unpack_coding(pickle.loads(pickle.dumps(pack_coding(inputs.coding))))
    assert_allclose(coding.transform(plain[5:7]), inputs.X[5:7], rtol=1e-10, atol=1e-10)


@pytest.mark.parametrize(
    ("part", "expected"),
    [
        ('I(zip.astype(str) == "10001")', D.zip == 10001),
        ("I(zip.map(str) == '10001')", D.zip == 10001),
        ("I((zip + 1).astype(str) == '10002')", D.zip == 10001),
        ("I(t**5 * (zip.astype(str) == '10001'))", T**5 * (D.zip == 10001)),
        ("is_first(zip)", D.zip == 10001),
        ("I(zip & 1)", D.zip == 10001),
        ("I(serial % 2)", np.arange(200) % 3 == 1),
        ("I(serial - 2**60)", np.arange(200) % 3),
        ("C(serial)", np.eye(3)[np.arange(200) % 3]),
        ("I(t * t * t * t * t)", T**5),
        ("log(t**5)", 5 * np.log(T)),
        ("log(np.power(t, 5))", 5 * np.log(T)),
        ("I(log(t.astype(float)) * (zip.astype(str) == '10001'))", np.log(T) * (D.zip == 10001)),
        ("I(center(t) * center(t))", (T - T.mean()) ** 2),
        ("I(t**-1)", 1 / T),
        ("np.reciprocal(t)", 1 / T),
        ("t.pow(5)", T**5),
        ("fifth(t)", T**5),
        ("poly(t, 5, raw=True)", np.c_[T, T**2, T**3, T**4, T**5]),
        ("I(np.where(p, 12000, 1)**5)", np.where(D.p, 12000.0**5, 1)),
        ("I(p + q)", 1 * D.p + D.q),
        ("I(p - q)", 1 * D.p - D.q),
        ("I(-p)", -1 * D.p),
        ("I((a > 0) + (b > 0))", 1 * D.p + D.q),
        ("I(p / (q + q + 1))", D.p / (2 * D.q + 1)),
        ("I(~(p * q))", ~(D.p & D.q)),
        ("I(dose == 0.1)", D.zip == 10001),
        ("I(dose > 0.1)", D.zip == 10002),
        ("I(grade >= 'mid')", D.grade != "low"),
        ("I(grade.cat.codes)", [0, 2, 1, 0] * 50),
        ("I(s == 'a`b`c')", D.s == "a`b`c"),
        ("I(s == '(0, 2]')", D.s == "(0, 2]"),
        ('I(s == "it\'s")', D.s == "it's"),
        (r"s.str.contains(r'\(')", D.s == "(0, 2]"),
    ],
)
def test_values(part, expected):
    context = {"is_first": lambda x: x.astype(str) == "10001", "fifth": lambda x: x**5 / 1}
    inputs = code(f"y ~ {part}", context=context)
    expected = np.asarray(expected, float).reshape(200, -1)
    assert_allclose(inputs.X, expected, rtol=1e-14)
    other_types = D[1:3].astype({"zip": float, "p": int, "q": float, "s": "category", "grade": str})
    assert_allclose(inputs.coding.transform(other_types), expected[1:3], rtol=1e-14)


def test_a_difference_as_the_response():
    with pytest.raises(ValueError, match=r"write I\(y - b\) ~"):
        from_formula("y - b ~ a", D)
    assert from_formula("I(y - b) ~ a", D)[-1].coef == pytest.approx([3.068], abs=5e-4)


def test_hashed_is_one_group_of_indicators():
    inputs = code("y ~ hashed(s, levels=16)")
    assert inputs.groups.starts.tolist() == [0, 16] and (inputs.X.sum(axis=1) == 1).all()
    assert inputs.coding.transform(pd.DataFrame({"s": ["never seen"]})).sum() == 1


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y^2 ~ a", r"write I\(y\*\*2\)"),
        ("y * y ~ a", r"write I\(y \* y\)"),
        ("y / b ~ a", r"write I\(y / b\)"),
        ("y + (c - b) ~ a", "may only list responses"),
        ("y + 1 ~ a", "holds a constant"),
        ("C(zip) ~ a", "is a factor"),
        ("cbind(y, b) ~ a", r"write a \+ b"),
        ("y ~ . - B", "no column 'B'. Did you mean 'b'"),
        ("y ~ a * b - a:B", "no column 'B'"),
        ("y ~ a - log(B)", "no column 'B'"),
        ("y ~ a - Q('B')", "no column 'B'"),
        ("y ~ a - 2021", "holds a constant.*backticks"),
        ("y ~ a - 'b'", "holds a constant, 'b'"),
        ("y ~ a + (1 | zip)", "Cannot read|response ~ terms"),
        ("y ~ (a + b)^0", "Cannot read"),
        ("y ~ I(a^2)", r"I\(x\*\*2\)"),
        ("y ~ I(zip^2)", r"I\(x\*\*2\)"),
        ("y ~ I(~zip)", "write x == 0"),
        ("y ~ I(zip > 0 & p)", "each in brackets"),
        ("y ~ I(a > 0 & b > 0)", "each in brackets"),
        ("y ~ I(p and q)", "each in brackets"),
        ("y ~ I(0 < a < 1)", "each in brackets"),
        ("y ~ sqrt(a)", "no function 'sqrt'.*write np.sqrt"),
        ("y ~ I(pi * a)", "write np.pi"),
        ("y ~ factor(zip)", r"write C\(x\)"),
        ("y ~ as.factor(zip)", r"write C\(x\)"),
        ("y ~ ns(a, 3)", r"write cr\("),
        ("y ~ s(a)", r"write cr\("),
        ("y ~ a + offset(b)", r"write I\(y - x\)"),
        ("y ~ ifelse(p, a, b)", "write np.where"),
        ("y ~ poly(a, 2, raw=TRUE)", "write True"),
        ("y ~ bs(a, knots=c(0, 1))", "write a list"),
        ("y ~ I(zip %in% c(1, 2))", "write x.isin"),
        ("y ~ I(zip %% 2)", "write %"),
        ("y ~ I(!p)", "write ~"),
        ("y ~ I(p && q)", "write &"),
        ("y ~ d$a", "name alone"),
        ("y ~ log(t, 10)", "no base"),
        ("y ~ log(t, zip)", "no base"),
        ("y ~ I(log(t) * (zip.astype(str) == '10001'))", r"Write x.astype\(float\)"),
        ("y ~ I(zip == '10001')", "only one of them is text. Leave out the quotes"),
        ("y ~ I(1 != s)", "only one of them is text. Put the value in quotes"),
        ("y ~ exp10(a)", r"I\(10\*\*x\)"),
        ("y ~ poly(zip, 2)", "distinct values, 2"),
        ("y ~ hashed(s, 4, contr.sum)", "no contrasts"),
        ("y ~ hashed(s, 4, hash_func=len)", "no hash_func"),
    ],
)
def test_refusals_show_the_spelling(formula, message):
    with pytest.raises(ValueError, match=message):
        code(formula)


@pytest.mark.parametrize(
    ("terms", "message", "groups"),
    [
        ("a - b", "- b removes no term", ["a"]),
        ("a + zip - C(zip)", r"- C\(zip\) removes no term", ["a", "zip"]),
        ("(a - 1)", "- 1 removes no term", ["a"]),
        ("a + a^2", r"write I\(a\*\*2\)", ["a"]),
        ("a**2", r"write I\(a\*\*2\)", ["a"]),
        ("a * a", r"write I\(a\*\*2\)", ["a"]),
    ],
)
def test_a_piece_without_effect_warns(terms, message, groups):
    with pytest.warns(UserWarning, match=message) as caught:
        assert from_formula(f"y ~ {terms}", D).group_names == groups
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("terms", [". - y - t - b", "0 + a - 1", "-1 + a", "(a + b)^2 - b:a - b"])
def test_ordinary_removals_are_quiet(terms):
    assert code(f"y ~ {terms}", D[["y", "a", "b", "t"]], sample_weight="t").groups.names == ["a"]


def test_columns_named_by_numbers():
    data = pd.DataFrame(np.c_[X[:, :3], T]).assign(y=D.y)
    inputs = formula_inputs("y ~ .", data, sample_weight=3, group_weight={1: 0})
    assert inputs.has_intercept and inputs.groups.weights.tolist() == [1, 0, 1]
    assert_array_equal(np.c_[inputs.X, inputs.weights], data.iloc[:, :4])
    inputs = formula_inputs("y ~ . - `1` - `3`", data)
    assert inputs.has_intercept and inputs.groups.names == ["0", "2"]
    assert code("y ~ `1` - 1", data).groups.names == ["1"]


@pytest.mark.parametrize("name", ["class", "a b c", "µg", "it's", "a\\b", ".", "f(", "{", "0"])
def test_any_name_can_go_in_backticks(name):
    data = pd.DataFrame({"y": D.y, name: D.a, "a b": D.b})
    inputs = code(f"y ~ `{name}` + I(`{name}` - `a b`)", data)
    assert inputs.groups.names == [name, f"I(`{name}` - `a b`)"]
    assert_array_equal(inputs.X, np.c_[D.a, D.a - D.b])


def test_a_column_without_a_name_takes_no_part_in_comparisons():
    """R writes its row numbers under an empty header, and Polars keeps that as the name."""
    data = pl.DataFrame({"": [1, 2, 3], "s": ["u", "v", "u"], "y": [1.0, 2, 4]})
    assert code("y ~ I(s == 'u')", data).X.ravel().tolist() == [1, 0, 1]


def test_a_column_named_like_an_expression():
    with pytest.raises(ValueError, match="both a column and an expression"):
        code("y ~ . + exp(a)", D[["y", "a"]].assign(**{"exp(a)": D.b}))


@pytest.mark.parametrize(
    ("part", "new", "message"),
    [
        ("I(zip == 10001)", {"zip": ["10001"]}, "has the text '10001'"),
        ("I(s == 'u')", {"s": [1]}, "in the fit it was text"),
        ("I(zip & 1)", {"zip": [1.5]}, "uses it as an integer"),
        ("I(grade > 'low')", {"grade": ["top"]}, "not seen in the fit"),
    ],
)
def test_new_rows_of_another_type(part, new, message):
    with pytest.raises(ValueError, match=message):
        code(f"y ~ {part}").coding.transform(pd.DataFrame(new))


def test_a_series_in_the_context_keeps_its_rows():
    data = D[::-1]
    assert_array_equal(code("y ~ I(a + z)", data, context={"z": data.b}).X.T, [data.a + data.b])
    with pytest.raises(ValueError, match="indexes of data and z disagree"):
        code("y ~ I(a + z)", data, context={"z": D.b})
    looked_up = code("y ~ row.map(z)", D.assign(row=D.index), context={"z": data.b})
    assert_array_equal(looked_up.X.T, [D.b])


def test_one_term_on_a_grid():
    coding = code("y ~ poly(t, 2, raw=True) + grade").coding
    grid = Table(pd.DataFrame({"t": [0.5, 3]}))
    assert coding.code_terms(coding.terms[:1], grid).tolist() == [[0.5, 0.25], [3, 9]]


def test_a_formula_of_pickle_version_1_predicts_as_it_did():
    """Its integers were floats, its + of two flags was "or", and its hashed gave the codes."""
    codes = ["I(_v0.astype(str) == '10001')", "I(_v0 + _v0)", "hashed(_v0, levels=16)"]
    parts = [(name, text, [name], {}) for name, text in zip(["zip", "p", "s"], codes, strict=True)]
    plain = {"columns": ["zip", "p", "s"], "levels": {}, "named": True, "formula": "y ~ ..."}
    codings = {name: plain | {"columns": [name], "formula": None} for name in plain["columns"]}
    terms = [[name] for name in codings]
    old = unpack_coding(plain | {"fitted_formula": (terms, parts, codings, {}, [])})
    hashed = code("y ~ hashed(s, levels=16)").X.argmax(axis=1)
    assert_array_equal(old.transform(D), np.c_[np.zeros(200), D.p, hashed])


@pytest.mark.filterwarnings("error")
def test_levels_may_leave_out_a_category_that_is_not_used():
    data = pd.DataFrame({"f": pd.Categorical(list("aba"), list("abc")), "y": [1, 2, 3]})
    inputs = formula_inputs("y ~ C(f, levels=['b', 'a'])", data)
    assert inputs.X.tolist() == [[0, 1], [1, 0], [0, 1]]
