"""Arrays, sparse matrices, groups and options, on their way to `Inputs`."""

import datetime
import pickle
import subprocess
import sys
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

from gqr_nb import quantile_path
from gqr_nb.inputs.data import check_inputs
from gqr_nb.inputs.options import read_options

X = np.array([[1.0, 0, 1], [0, 1, 1], [1, 1, 0], [0, 0, 1]])
Y = np.array([1.0, 0, 1, 1])


def members(groups):
    pieces = np.split(groups.members, groups.starts[1:-1])
    return [(name, piece.tolist()) for name, piece in zip(groups.names, pieces, strict=True)]


def with_cell(array, where, value, dtype=float):
    array = array.astype(dtype)
    array[where] = value
    return array


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


def unaligned(array):
    return np.frombuffer(b"\0" + array.tobytes(), offset=1).reshape(array.shape)


FORMS = {
    "list": lambda a: a.tolist(),
    "integers": lambda a: a.astype(np.uint8),
    "booleans": lambda a: a.astype(bool),
    "float32": lambda a: a.astype(np.float32),
    "long double": lambda a: a.astype(np.longdouble),
    "big-endian": lambda a: a.astype(">f8"),
    "objects": lambda a: a.astype(object),
    "decimals": np.frompyfunc(Decimal, 1, 1),
    "fractions": np.frompyfunc(Fraction, 1, 1),
    "read-only": read_only,
    "Fortran": np.asfortranarray,
    "strided": lambda a: np.repeat(a[::-1], 2, axis=0)[::-2],
    "unaligned": unaligned,
    "nothing masked": lambda a: np.ma.array(a, mask=False),
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_every_form_of_numbers_gives_float64(form):
    inputs = check_inputs(form(X), form(Y), sample_weight=form(Y), group_weight=form(X[0]))
    got = inputs.X, inputs.y, inputs.weights, inputs.groups.weights
    for array, expected in zip(got, (X, Y[:, None], Y, X[0]), strict=True):
        assert type(array) is np.ndarray and array.flags.aligned
        assert_array_equal(array, expected, strict=True)


@pytest.mark.parametrize("form", ["read-only", "Fortran", "strided"])
def test_float64_is_not_copied(form):
    given = FORMS[form](X)
    assert check_inputs(given, Y).X is given


def test_finite_numbers_whose_sum_overflows_are_accepted():
    assert_array_equal(check_inputs(X * 1e308, Y * 1e308).X, X * 1e308)


@pytest.mark.parametrize("kind", ["array", "matrix"])
@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "lil", "dok", "dia", "bsr"])
@pytest.mark.parametrize("dtype", [bool, np.int8, np.float64])
def test_sparse_formats(kind, layout, dtype):
    got = check_inputs(getattr(sparse, f"{layout}_{kind}")(X.astype(dtype)), Y).X
    assert type(got) is sparse.csr_array and got.has_canonical_format and got.data.all()
    assert_array_equal(got.toarray(), X, strict=True)


def test_sparse_is_made_canonical_in_a_copy():
    parts = [2.0, 0, 1, 5, -5], [1, 0, 1, 0, 0], [0, 3, 5]
    given = sparse.csr_array(parts, shape=(2, 2))
    got = check_inputs(given, [1, 2]).X
    assert (got.data.tolist(), got.indices.tolist(), got.indptr.tolist()) == ([3], [1], [0, 1, 1])
    assert (given.data.tolist(), given.indices.tolist(), given.indptr.tolist()) == parts


def test_sparse_is_never_made_dense():
    assert check_inputs(sparse.eye_array(200_000), np.ones(200_000)).X.nnz == 200_000


def test_sparse_with_an_index_out_of_range():
    damaged = sparse.csc_array(X)
    damaged.indices[0] = 99
    with pytest.raises(ValueError, match="damaged sparse matrix"):
        check_inputs(damaged, Y)


@pytest.mark.parametrize(
    ("y", "quantile", "shape", "names"),
    [
        (Y, 0.5, (), ["y"]),
        (Y, np.array(0.5), (), ["y"]),
        (Y, [0.5], (1,), ["y"]),
        (Y[:, None], 0.5, (1,), ["y1"]),
        (X[:, :2], (0.1, 0.5, 0.9), (2, 3), ["y1", "y2"]),
        (sparse.csr_array(X), 0.5, (3,), ["y1", "y2", "y3"]),
    ],
)
def test_shapes(y, quantile, shape, names):
    inputs = check_inputs(X, y, quantile=quantile)
    assert (inputs.shape, inputs.response_names) == (shape, names)
    assert inputs.y.shape == (4, len(names))
    assert_array_equal(inputs.quantiles, np.ravel(quantile), strict=True)


@pytest.mark.parametrize(
    ("groups", "expected"),
    [
        (None, [("x1", [0]), ("x2", [1]), ("x3", [2])]),
        (np.array([7, 2, 7]), [(7, [0, 2]), (2, [1])]),
        ([np.int64(1), "1", np.str_("a")], [(1, [0]), ("1", [1]), ("a", [2])]),
        (range(3), [(0, [0]), (1, [1]), (2, [2])]),
        ({"b": [2, 1, 2]}, [("b", [1, 2]), ("x1", [0])]),
        ({"a": "x3", 5: np.array([0])}, [("a", [2]), (5, [0]), ("x2", [1])]),
        ({"a": slice(2), "b": {1, "x3"}}, [("a", [0, 1]), ("b", [1, 2])]),
        ({"x1": [0, 1], "x2": 2}, [("x1", [0, 1]), ("x2", [2])]),
    ],
)
def test_groups(groups, expected):
    got = check_inputs(X, Y, groups).groups
    assert members(got) == expected
    assert [type(name) for name in got.names] == [type(name) for name, _ in expected]
    assert got.starts.dtype == got.members.dtype == np.int64


@pytest.mark.parametrize(
    ("weight", "expected"),
    [(None, [1, 1]), ("size", [2, 1]), ([0, 3], [0, 3]), ({"a": 0.5}, [1, 0.5])],
)
def test_group_weights(weight, expected):
    got = check_inputs(X, Y, ["b", "a", "b"], group_weight=weight).groups.weights
    assert_array_equal(got, np.array(expected, float), strict=True)


TALL = with_cell(with_cell(np.ones((50_000, 3)), (40_001, 0), np.nan), (40_000, 2), -np.inf)

BAD_VALUES = [
    (dict(X=with_cell(X, (2, 1), np.nan)), r"X has a missing value.*row 2, column 1 .*in x2"),
    (dict(X=with_cell(X, (2, 1), None, object)), r"missing value.*row 2, column 1"),
    (dict(X=np.asfortranarray(TALL)), r"infinite value.*row 40000, column 2"),
    (dict(X=sparse.csc_array(TALL)), r"infinite value.*row 40000, column 2 .*in x3"),
    (dict(X=np.ma.masked_equal(X, 0)), r"X has a missing.*masked.*row 0, column 1"),
    (dict(X=list(np.ma.masked_equal(X, 0))), r"X has a missing.*masked.*row 0, column 1"),
    (dict(X=X + 1j), "X has complex numbers"),
    (dict(X=sparse.csr_array(X * 1j)), "X has complex numbers"),
    (dict(y=np.arange(len(X)).astype("M8[ns]")), "y has a date or time"),
    (dict(y=np.arange(len(X)).astype("m8[ns]")), "y has a date or time"),
    (dict(X=with_cell(X, (1, 2), datetime.date(2020, 1, 1), object)), "date.*row 1, column 2"),
    (dict(X=[[1, 2], [3, "n/a"]]), "text 'n/a' at row 1, column 1"),
    (dict(X=[["1", "2"]]), "text '1' at row 0, column 0"),
    (dict(X=[[1, 2], [3]]), "rows of X differ in length"),
    (dict(X=[[10**400]]), "too large"),
    (dict(X=Y), r"two dimensions.*\(4,\).*reshape"),
    (dict(X=sparse.coo_array(Y)), "two dimensions"),
    (dict(X=X[:, :, None]), "two dimensions"),
    (dict(X=X[:0], y=Y[:0]), "X has no rows"),
    (dict(X=X[:, :0]), "X has no columns"),
    (dict(y=Y[:3]), "X has 4 rows, but y has 3"),
    (dict(y=X[:, :0]), "y has no columns"),
    (dict(y=1.0), "y must have shape"),
    (dict(y=[1, 2, None, 4]), r"y has a missing value.*row 2 \(counting from 0\)"),
    (dict(y=np.ma.masked_equal(Y, 0)), "y has a missing.*row 1"),
    (dict(y=with_cell(X, (3, 1), np.inf)), "y has an infinite.*row 3, column 1.*in y2"),
    (dict(y=["1", "2", "2,5", "4"]), "y has the text '2,5' at row 2.*decimal"),
    (dict(quantile=0), "strictly between 0 and 1, not 0"),
    (dict(quantile=1), r"not 1\.$"),
    (dict(quantile=np.nan), "not nan"),
    (dict(quantile=[10, 90]), "percentage, use 0.1"),
    (dict(quantile=[]), "flat list"),
    (dict(quantile=[[0.5]]), "flat list"),
    (dict(quantile=[0.9, 0.1]), r"not sorted.*\[0.1, 0.9\]"),
    (dict(quantile=[0.5, 0.5]), "repeated"),
    (dict(noncrossing=True), "at least two quantiles"),
    (dict(noncrossing=True, quantile=[0.5]), "at least two quantiles"),
    (dict(sample_weight=[1, 1, -2, -1]), "negative, -2, at row 2"),
    (dict(sample_weight=np.zeros(4)), "all zero"),
    (dict(sample_weight=[1, np.inf, 1, 1]), "sample_weight has an infinite.*row 1"),
    (dict(sample_weight=[1, 1]), "X has 4 rows, but sample_weight has 2"),
    (dict(sample_weight=X), "one number for each row"),
    (dict(groups=[0, 1]), "2 labels, but X has 3 columns"),
    (dict(groups=[0, None, 1]), "missing label for column 'x2'"),
    (dict(groups=np.array([0, 1, np.nan])), "missing label for column 'x3'"),
    (dict(groups={"a": []}), "Group 'a' is empty"),
    (dict(groups={"a": [3]}), "unknown column 3.*from 0 to 2"),
    (dict(groups={"a": [-1]}), "unknown column -1"),
    (dict(groups={"a": ["X1"]}), "unknown column 'X1'. Did you mean 'x1'"),
    (dict(groups={"x1": [1]}), "'x1' has the name of a column that is in no group"),
    (dict(group_weight=[1, -1, 1]), "-1.0 for group 'x2'"),
    (dict(group_weight={"x3": np.inf}), "inf for group 'x3'"),
    (dict(group_weight={"x3": None}), "nan for group 'x3'"),
    (dict(group_weight={"z": 1}), "unknown group 'z'.*'x1', 'x2', 'x3'"),
    (dict(group_weight=[1, 1]), "there are 3 groups"),
    (dict(group_weight="sqrt"), '"size"'),
]

BAD_TYPES = [
    (dict(X=None), "X must be an array"),
    (dict(X="births.csv"), "X must be an array.*not a str"),
    (dict(X={"a": Y}), "not a dict"),
    (dict(X=np.zeros(4, [("a", float)])), "structured array"),
    (dict(X=with_cell(X, (1, 0), {}, object)), "dict at row 1, column 0"),
    (dict(y="bwt"), "y must be an array"),
    (dict(y=None), "y must be an array"),
    (dict(quantile="0.5"), "quantile must be a number"),
    (dict(quantile=True), "quantile must be a number"),
    (dict(noncrossing="no"), "True or False"),
    (dict(groups="abc"), "flat sequence"),
    (dict(groups=3), "flat sequence"),
    (dict(groups={0, 1, 2}), "flat sequence"),
    (dict(groups=[[0, 1], [2]]), "use a mapping"),
    (dict(groups={"a": [True, False, True]}), "names or whole-number positions"),
    (dict(groups={"a": [0.5]}), "names or whole-number positions"),
]


@pytest.mark.parametrize(
    ("error", "change", "message"),
    [(ValueError, *case) for case in BAD_VALUES] + [(TypeError, *case) for case in BAD_TYPES],
)
def test_bad_input(error, change, message):
    with pytest.raises(error, match=message):
        quantile_path(**{"X": X, "y": Y, **change})


STOPS = "min_lambda", "max_radius", "max_groups", "max_nodes"


@pytest.mark.parametrize(
    ("limits", "error", "message"),
    [
        ((-1, None, None, None), ValueError, "min_lambda must be 0 or more"),
        ((np.nan, None, None, None), ValueError, "min_lambda"),
        ((np.inf, None, None, None), ValueError, "min_lambda must be finite"),
        ((None, None, None, None), TypeError, "min_lambda must be a number"),
        ((0, -0.5, None, None), ValueError, "max_radius must be 0 or more"),
        ((0, "1", None, None), TypeError, "max_radius"),
        ((0, None, -1, None), ValueError, "max_groups must be 0 or more"),
        ((0, None, 2.5, None), TypeError, "max_groups must be a whole number"),
        ((0, None, None, 0), ValueError, "max_nodes must be 1 or more"),
        ((0, None, None, True), TypeError, "max_nodes"),
    ],
)
def test_bad_stops(limits, error, message):
    with pytest.raises(error, match=message):
        quantile_path(X, Y, **dict(zip(STOPS, limits, strict=True)))


def test_stops_come_back_as_plain_numbers():
    given = dict(zip(STOPS, (1, np.float32(2), np.int8(0), np.uint64(4)), strict=True))
    got = [getattr(read_options(check_inputs(X, Y), **given), name) for name in STOPS]
    assert got == [1, 2, 0, 4] and {type(limit) for limit in got} == {float}


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("rows", [[3, 0, 3], Y > 0, slice(1, 3)])
def test_take(form, rows):
    part = pickle.loads(pickle.dumps(check_inputs(form(X), Y, sample_weight=Y * 2))).take(rows)
    assert_array_equal(sparse.csr_array(part.X).toarray(), X[rows])
    assert_array_equal(part.y, Y[rows, None])
    assert_array_equal(part.weights, 2 * Y[rows])


def test_take_needs_a_row_with_weight():
    with pytest.raises(ValueError, match="positive sample_weight"):
        check_inputs(X, Y, sample_weight=Y).take([1])


def test_new_rows_as_a_matrix():
    coding = check_inputs(X, Y).coding
    assert coding.transform([[1, 2, 3]]).tolist() == [[1, 2, 3]]
    assert coding.transform(X[:0]).shape == (0, 3)
    assert_array_equal(coding.transform(sparse.coo_array(X)).toarray(), X)
    with pytest.raises(ValueError, match="X has 2 columns, but the fit has 3"):
        coding.transform(X[:, :2])
    with pytest.raises(ValueError, match="missing value"):
        coding.transform([[1, np.nan, 3]])


def test_arrays_need_no_library_of_tables():
    code = (
        "import sys; from gqr_nb.inputs.data import check_inputs; check_inputs([[1]], [1], ['a']);"
        "print(sys.modules.keys() & {'pandas', 'polars', 'narwhals', 'formulaic'})"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
