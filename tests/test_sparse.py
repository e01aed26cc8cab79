"""A sparse X gives the path of its dense form, and nothing large is ever made dense."""

import tracemalloc
from contextlib import contextmanager

import numpy as np
import pytest
from cases import (
    OPTIMAL,
    assert_certified,
    assert_identical,
    assert_optimal,
    assert_same_curve,
    assert_same_nodes,
    examples,
    random_case,
    regression,
    sparse_regression,
)
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

pytestmark = pytest.mark.filterwarnings("error")
FORMATS = ["csr", "csc", "coo", "lil", "dok", "bsr", "dia"]


@contextmanager
def allocating_at_most(size):
    regression(10, 3).fit()  # so that loading the engine is not counted
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < size
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("kind", ["array", "matrix"])
@pytest.mark.parametrize("form", FORMATS)
def test_every_format_gives_the_dense_path(form, kind):
    case = regression(41, 9, quantile=0.3)
    case.X[abs(case.X) < 0.7] = 0
    X = getattr(sparse, f"{form}_{kind}")(case.X)
    dense, path = case.fit(), case.but(X=X).fit()
    assert len(path) == len(dense)
    assert_same_nodes(path, dense)
    assert type(path[-1].predict(X)) is np.ndarray
    np.testing.assert_allclose(path[-1].predict(X), dense[-1].predict(case.X), atol=OPTIMAL)
    np.testing.assert_array_equal(X.toarray(), case.X)


@pytest.mark.parametrize("tied", [True, False])
@examples(40)
@given(st.integers(0, 2**32 - 1), st.booleans(), st.booleans())
def test_every_option_works_on_a_sparse_matrix(tied, seed, standardize, combined):
    model = {"responses": 2, "quantiles": 2, "overlap": True, "noncrossing": True}
    dense = random_case(seed, tied, rows=16, **(model if combined else {}))
    dense.X[np.random.default_rng(seed).random(dense.X.shape) < 0.5] = 0
    case = dense.but(X=sparse.csc_array(dense.X))
    path = case.fit(standardize=standardize)
    assert_same_curve(case, path, dense.fit(standardize=standardize))
    if not standardize:
        assert_certified(dense, path, 4)


def test_repeated_unsorted_and_explicitly_zero_entries():
    tidy = sparse_regression(50, 12, 3)
    X = tidy.X
    rows = [slice(*ends) for ends in zip(X.indptr, X.indptr[1:], strict=False)]
    data = np.concatenate([[*X.data[row][::-1] / 2, 0, *X.data[row] / 2] for row in rows])
    columns = np.concatenate([[*X.indices[row][::-1], 5, *X.indices[row]] for row in rows])
    messy = sparse.csr_array((data.copy(), columns.copy(), 2 * X.indptr + np.arange(51)), X.shape)
    assert_identical(tidy.but(X=messy).fit(), tidy.fit())
    np.testing.assert_array_equal(messy.data, data)
    np.testing.assert_array_equal(messy.indices, columns)


def test_a_matrix_with_no_entries():
    case = regression(11, 4).but(X=sparse.csr_array((11, 4)))
    path = case.fit()
    assert (len(path), path[0].intercept) == (1, np.median(case.y))


def test_a_full_column_far_from_zero_among_sparse_ones():
    case = sparse_regression(120, 24, 2)
    X = sparse.hstack([case.X, 2000.0 + np.arange(120)[:, None]], format="csr")
    case = case.but(X=X, groups=[*case.groups, [24]])
    assert_optimal(case, case.fit(), 5)


@pytest.mark.parametrize(("n", "standardize"), [(100_000, False), (20_000, True)])
def test_a_matrix_far_too_large_to_be_made_dense(n, standardize):
    case = sparse_regression(n, n // 2, 3)  # 40 GB and 1.6 GB if dense
    with allocating_at_most(200e6):
        path = case.fit(max_groups=3, standardize=standardize)
        last = path[-1]
        np.testing.assert_allclose(last.predict(case.X), case.y - last.residuals, atol=OPTIMAL)
        assert last.duality_gap <= OPTIMAL
    assert path.stop_reason == "max_groups"
    if not standardize:
        assert_certified(case, path, 1)


def test_a_wide_path_does_not_build_coefs_until_asked():
    case = regression(60, 20_000, size=4)
    path = case.fit()
    with allocating_at_most(8 * len(path) * 20_000 / 10):
        middle = path.at(lam=path.lambdas[len(path) // 2])
        assert path.at(radius=path.radii[-1] / 2).active_groups
        assert path.sparse_coefs.shape == (len(path), 20_000)
        assert path.intercepts.shape == (len(path),)
    assert "coefs" not in vars(path)
    np.testing.assert_array_equal(path.coefs[len(path) // 2], middle.coef)
    assert_certified(case, path, 2)
