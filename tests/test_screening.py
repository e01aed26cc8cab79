"""Leaving distant rows out of a pivot does not change the path."""

import numpy as np
import pytest
from cases import (
    assert_certified,
    assert_same_curve,
    assert_same_nodes,
    regression,
    sparse_regression,
)
from scipy import sparse

from gqr_nb.engine import formulation as formulating
from gqr_nb.engine.interface import Limits, trace_path
from gqr_nb.engine.screening import no_metric
from gqr_nb.inputs.options import Options
from gqr_nb.inputs.reading import read_problem
from gqr_nb.path import fitting

pytestmark = pytest.mark.filterwarnings("error")


def compare(case, monkeypatch, **stop):
    """Check the screened path against the plain one. Returns both."""
    set_counts = []

    def unscreened(data):
        formulation = formulating.formulate(data)
        set_counts.append(len(formulation.metric.sizes))
        return formulation._replace(metric=no_metric())

    screened = case.fit(**stop)
    monkeypatch.setattr(fitting, "formulate", unscreened)
    plain = case.fit(**stop)
    assert set_counts[0] > 0
    assert screened.stop_reason == plain.stop_reason
    assert_same_curve(case, screened, plain)
    assert_certified(case, screened, 4)
    return screened, plain


@pytest.fixture(params=[None, [40], [20, 200], [8, 60, 500]], ids=str)
def nested_sets(request, monkeypatch):
    """The sizes that the library would choose, or else one, two or three sets."""
    if request.param:
        sizes = np.array(request.param, np.int64)
        monkeypatch.setattr(formulating, "set_sizes", lambda rows, columns: sizes)


@pytest.mark.parametrize("m", [3, 12])
def test_continuous_data_give_the_same_nodes(m, nested_sets, monkeypatch):
    screened, plain = compare(regression(3000, m, size=2, quantile=0.3137), monkeypatch)
    assert len(screened) == len(plain)
    assert_same_nodes(screened, plain)
    assert [e.row for e in screened.events[-200:]] == [e.row for e in plain.events[-200:]]


@pytest.mark.parametrize("tau", [0.5, 0.9])
def test_heavily_tied_data_give_the_same_curve(tau, nested_sets, monkeypatch):
    screened, _ = compare(regression(4000, 9, tied=True, quantile=tau), monkeypatch)
    assert len(screened) > 1


def awkward_cases():
    """Problems that could mislead the screen, by name."""
    case = regression(1500, 6)
    rng = np.random.default_rng(1)
    X = case.X
    rows = np.arange(1500)
    return {
        "rounded": case.but(X=X.round(), y=case.y.round()),
        "sorted by y": case.but(X=X[case.y.argsort()], y=np.sort(case.y)),
        "high leverage": case.but(X=X * abs(rng.standard_cauchy((1500, 1)))),
        "dependent columns": case.but(X=X[:, :3] @ rng.integers(-2, 3, (3, 6))),
        "mixed units": case.but(X=X * np.logspace(-3, 3, 6)),
        "rows of zeros": case.but(X=np.where(rows[:, None] % 3 == 0, 0, X), fit_intercept=False),
        "uneven weights": case.but(
            sample_weight=np.where(rows % 5 == 0, 0, rng.lognormal(0, 2, 1500))
        ),
        "half on a plane": case.but(y=np.where(rows % 2 == 1, case.y, X[:, 0] - X[:, 4])),
        "unpenalised": case.but(group_weight=[0, 1]),
        "responses": case.but(y=np.column_stack([case.y, 100 * case.y[::-1]])),
        "overlap": case.but(groups=[[0, 1, 2], [2, 3, 4], [4, 5, 0]]),
        "noncrossing": regression(500, 6, quantile=[0.45, 0.5, 0.55], noncrossing=True),
        "tied noncrossing": regression(500, 6, tied=True, quantile=[0.4, 0.6], noncrossing=True),
        "sparse": sparse_regression(1500, 40, 3),
    }


@pytest.mark.parametrize("name", awkward_cases())
def test_awkward_designs(name, monkeypatch):
    compare(awkward_cases()[name], monkeypatch)


def test_a_column_that_the_metrics_sample_of_rows_misses(monkeypatch):
    case = regression(4500, 4)
    case.X[:, 3] = 0
    case.X[[1, 3, 5], 3] = 1000
    screened, _ = compare(case, monkeypatch)
    assert screened[-1].coef[3] != 0


def test_so_many_columns_that_the_metric_is_diagonal(monkeypatch):
    screened, plain = compare(regression(1500, 420), monkeypatch, max_nodes=400)
    assert_same_nodes(screened, plain)


@pytest.mark.parametrize("m", [1, 3, 4, 6, 7])
@pytest.mark.parametrize("formulation", ["two quantiles", "four quantiles", "overlap"])
def test_sparse_designs_whose_coefficients_happen_to_fill_whole_vectors(
    m, formulation, monkeypatch
):
    case = regression(600, 7)
    case = case.but(X=case.X[:, :m], groups=None)
    if formulation == "overlap":  # with their copies and the intercept, there are 8 coefficients
        case = case.but(groups=[[j % m] for j in range(7)])
    elif formulation == "two quantiles":
        case = case.but(quantile=[0.2, 0.6])
    else:
        case = case.but(quantile=[0.2, 0.4, 0.6, 0.8])
    compare(case.but(X=sparse.csr_array(case.X)), monkeypatch)


@pytest.mark.parametrize("seed", range(4))
def test_a_response_that_is_mostly_zero_keeps_its_pivots(seed):
    """As β leaves 0, its ε part runs off to infinity, and tied rows are screened by direction."""
    rng = np.random.default_rng(seed)
    n = 12_000
    X = np.column_stack([rng.normal(size=n), np.eye(4)[rng.integers(4, size=n)]])
    y = X[:, 0] + X[:, 2] + rng.normal(size=n)
    y = np.maximum(y - np.quantile(y, 0.67), 0)
    formulation = fitting.formulate_inputs(read_problem(X, y, [0, 1, 1, 1, 1]), Options())
    plain = formulation._replace(metric=no_metric())

    screened, expected = (trace_path(one, Limits(max_nodes=50.0)) for one in (formulation, plain))
    assert len(expected.changes) > n / 4
    np.testing.assert_array_equal(screened.changes["item"], expected.changes["item"])
    np.testing.assert_allclose(screened.values, expected.values, rtol=1e-9, atol=1e-12)
