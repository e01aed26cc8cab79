"""Part I's exact algorithm: against its own proofs, the LP, and the engine."""

import re
import subprocess
import sys
from fractions import Fraction
from itertools import pairwise
from pathlib import Path
from unittest.mock import Mock

import nbformat
import numpy as np
import oracle
import pandas as pd
import pytest
from exact import exact_objective, exact_optima, nudged

from gqr_nb import method, quantile_path
from gqr_nb.method import lambda_max, trace
from gqr_nb.method.loop import pivots
from gqr_nb.method.problem import duality_gap, make_problem
from gqr_nb.method.start import first_node

BOOK = Path(__file__).parents[1] / "nbs" / "method"
EXAMPLE = [[-4, 3, 5], [-4, 5, 1], [4, -3, 0]], [8, 7, -11], ["G1", "G2", "G2"]
CYCLE = (
    [[1, 0, -1, 0], [0, 2, -1, -2], [-2, 1, -2, 0], [1, 2, 0, 1], [5, 0, 9, 6]],
    [0, 0, 0, 0, 1],
    [1, 2, 3, 4],
)


def assert_proved(X, y, groups, quantile, fit_intercept, path):
    """Each node is optimal, exactly, from its own λ up to that of the node before."""
    problem = make_problem(X, y, groups, quantile)
    for node, proof in [*zip(path, path, strict=True), *zip(path[1:], path, strict=False)]:
        shifted = problem._replace(y=problem.y - node.intercept)
        assert duality_gap(shifted, node.beta, proof.w, proof.lam) == 0
        assert sum(proof.w) == 0 if fit_intercept else node.intercept == 0
    for node in path:
        assert all(problem.X.T @ node.w == node.lam * node.u)
        assert all(node.r == problem.y - node.intercept - problem.X @ node.beta)
        assert node.radius == node.u @ node.beta
        numbers = [*node.beta, *node.w, *node.u, node.lam, node.radius, node.intercept]
        assert {type(number) for number in numbers} == {Fraction}
    assert not any(path[0].beta) and path[-1].lam == 0
    assert all(a.radius < b.radius and a.lam >= b.lam for a, b in pairwise(path))


def untied_case(seed):
    rng = np.random.default_rng(seed)
    n, m = [(13, 4), (7, 12), (17, 6)][seed % 3]  # τn is never whole
    X = rng.normal(size=(n, m)) + rng.normal(size=(n, 1))
    y = X[:, 0] - X[:, 1] + rng.normal(size=n)
    groups = [f"G{k}" for k in rng.integers(m // 2, size=m)]
    return X, y, groups, [0.5, 0.1, 0.25, 0.9][seed % 4], seed // 12 % 2 == 1


@pytest.mark.parametrize("seed", range(24))
def test_without_ties_the_engine_agrees_node_for_node(seed):
    *_, fit_intercept = case = untied_case(seed)
    nodes, path = list(trace(*case)), quantile_path(*case[:4], fit_intercept=fit_intercept)
    assert_proved(*case, nodes)
    assert len(nodes) == len(path)
    for node, solution in zip(nodes, path, strict=True):
        ours = np.hstack([node.beta, node.intercept, node.lam, node.radius, node.w, node.u])
        theirs = [solution.coef, solution.intercept, solution.lam, solution.radius]
        theirs = np.hstack([*theirs, solution.w, solution.u])
        np.testing.assert_allclose(ours.astype(float), theirs, rtol=1e-9, atol=1e-10)

    def subject(event):
        if event.feature is not None:
            return list(path.feature_names).index(event.feature)
        return event.group if event.row is None else event.row

    events = [(e.code, k, e.which) for k, node in enumerate(nodes) for e in node.events]
    assert events == [(e.code, e.node, subject(e)) for e in path.events]


def test_the_untied_cases_have_every_event():
    codes = {
        e.code for seed in (1, 2, 4) for node in trace(*untied_case(seed)) for e in node.events
    }
    assert codes == {"2a", "2b", "2c", "4a", "4b", "4c"}


TIES = {
    "small integers": lambda X, y: (X, y),
    "duplicate rows": lambda X, y: (np.vstack([X, X]), np.append(y, y)),  # and τn whole
    "duplicate columns": lambda X, y: (np.hstack([X, X[:, :2], -X[:, :1]]), y),
    "zeros in y": lambda X, y: (X, y * (np.arange(len(y)) % 3 == 0)),
    "constant y": lambda X, y: (X, 0 * y + y[0]),
    "constant columns": lambda X, y: (np.column_stack([X, 0 * y, 0 * y + 1]), y),
    "indicators": lambda X, y: (np.eye(3, dtype=int)[X[:, 0] % 3], y),
    "wide": lambda X, y: (np.hstack([X[:3], X[-3:], X[:3] ** 2]), y[:3]),
    "a perfect fit": lambda X, y: (X, X[:, 0] - X[:, 1]),
    "one row": lambda X, y: (X[:1], y[:1]),
}


@pytest.mark.parametrize("fit_intercept", [False, True])
@pytest.mark.parametrize("kind", TIES)
def test_with_ties_the_objective_is_right_at_every_lambda(kind, fit_intercept):
    for seed in range(8):
        rng = np.random.default_rng([seed, list(TIES).index(kind), fit_intercept])
        n, m, quantile = rng.choice([4, 7, 8]), rng.integers(2, 5), [0.5, 0.25, 0.9][seed % 3]
        X, y = TIES[kind](rng.integers(-2, 3, (n, m)), rng.integers(-2, 3, n))
        groups = rng.integers(3, size=X.shape[1])
        case = X, y, groups, quantile, fit_intercept
        nodes, path = list(trace(*case)), quantile_path(*case[:4], fit_intercept=fit_intercept)
        assert_proved(*case, nodes)
        assert lambda_max(*case) == nodes[0].lam == pytest.approx(path.lambdas[0], abs=1e-12)
        # Both objectives are piecewise linear in λ, so it is enough to compare them at the breaks.
        members = [np.flatnonzero(groups == k) for k in set(groups)]
        for lam in {*path.lambdas, *(float(node.lam) for node in nodes)}:
            ours = float(min(node.w @ node.r + lam * node.radius for node in nodes))
            fit = path.at(lam=lam)
            theirs = oracle.objective(X, y, members, quantile, lam, fit.coef, fit.intercept)
            best = oracle.optimum(X, y, members, quantile, lam, fit_intercept=fit_intercept)
            assert [theirs, best] == pytest.approx([ours, ours], abs=1e-9)


def test_a_cycle_is_an_error_that_names_the_tie_and_its_remedies_work():
    with pytest.raises(RuntimeError, match="A tie at R = 0 and λ = 5 makes the pivots cycle"):
        list(trace(*CYCLE))
    X, y, groups = CYCLE
    steps = list(pivots(first_node(make_problem(X, nudged(y), groups))))
    assert all(a.radius < b.radius for a, b in pairwise(steps))
    path = quantile_path(*CYCLE, fit_intercept=False)
    optima = exact_optima(*CYCLE, 0.5, path.lambdas, fit_intercept=False)
    np.testing.assert_allclose(path.losses + path.lambdas * path.radii, optima, atol=1e-12)


def powers(rng):
    x = rng.uniform(1, 2, 24)
    return np.vander(x, 7)[:, :-1], np.sin(5 * x) + rng.normal(size=24) / 10


def rounded_sums(rng):
    parts = rng.uniform(0, 30, (24, 3)).round(1)
    X = np.column_stack([parts, parts.sum(axis=1), parts[:, :2].mean(axis=1)])
    return X.astype(np.float32).astype(float), rng.integers(3, size=24)


@pytest.mark.parametrize("table", [powers, rounded_sums])
def test_the_engine_reaches_the_exact_optimum_on_ill_conditioned_tables(table):
    X, y = table(np.random.default_rng(0))
    assert np.linalg.cond(np.column_stack([X, np.ones(len(X))])) > 1e7
    path = quantile_path(X, y, None, 0.25)
    found = [exact_objective(X, y, None, 0.25, s.lam, s.coef, s.intercept) for s in path]
    np.testing.assert_allclose(found, exact_optima(X, y, None, 0.25, path.lambdas), rtol=1e-7)


@pytest.mark.parametrize("fit_intercept", [False, True])
def test_the_events_of_a_node_are_the_winners_of_its_races(fit_intercept):
    path = list(trace(*untied_case(2)[:4], fit_intercept))
    for node, arrival in zip(path, [*(node.arrival for node in path[1:]), None], strict=True):
        falls = method.event_4a(node) + method.event_4b(node) + method.event_4c(node)
        rises = method.event_2a(node) + method.event_2b(node) + method.event_2c(node)
        assert max(falls, key=lambda event: event.at, default=None) == node.departure
        assert min(rises, key=lambda event: event.at, default=None) == arrival


@pytest.mark.parametrize(
    "convert",
    [
        np.array,
        np.float32,
        np.longdouble,
        np.int8,
        np.vectorize(lambda v: Fraction(np.int64(v), np.int64(1)), otypes=[object]),
        lambda values: [list(v) if v.ndim else v for v in np.array(values)],  # NumPy's scalars
        lambda values: pd.DataFrame(values).squeeze(),
    ],
)
def test_every_kind_of_number_gives_the_same_fractions(convert):
    X, y, groups = EXAMPLE
    *_, last = trace(convert(X), convert(y), np.array(groups), np.float32(0.5))
    assert list(map(str, last.beta)) == ["-161/40", "-17/10", "-3/5"]
    assert {type(b.numerator) for b in last.beta} == {int}


@pytest.mark.parametrize("fit_intercept", [False, True])
def test_large_integers_stay_exact(fit_intercept):
    X, y, groups = EXAMPLE
    X, y = np.array(X) * (2**60 + 1), [np.int64(v) * (2**59 + 1) for v in y]
    case = X, y, groups, Fraction(np.int64(2), np.int64(5)), fit_intercept
    assert_proved(*case, list(trace(*case)))
    assert lambda_max([[2**70 + 1, 0.5], [True, np.False_]], [1, 1], ["a", "b"]) == 2**70 + 2


def test_the_quantile_is_read_from_its_digits():
    assert lambda_max([[1]], [1], [0], 0.1) == Fraction(1, 5)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (dict(X=[1, 2, 3]), "X must be 2-D"),
        (dict(X=[[1, 2, 3], [1], [2]]), "X must be 2-D"),
        (dict(X=np.empty((3, 0))), "not empty"),
        (dict(X=[[1, 2, 3], [1, 2, "3"], [1, 2, 3]]), r"X\[1, 2\] is '3'"),
        (dict(y=[[8], [7], [-11]]), "y must be 1-D"),
        (dict(y=[8, 7]), "X has 3 rows and y has 2"),
        *[(dict(y=[8, bad, 1]), r"y\[1\] is") for bad in (np.nan, np.inf, None, 1j, pd.NA)],
        (dict(y=np.ma.array([8, 7, 1], mask=[0, 1, 0])), r"y\[1\] is nan"),
        *[
            (dict(groups=bad), "groups must list 3 labels")
            for bad in (None, "abc", [0, 1], [[0], [1, 2], []], {0: 0, 1: 0, 2: 1})
        ],
        *[(dict(groups=[0, 1, bad]), "none missing") for bad in (None, np.nan, pd.NA)],
        *[(dict(quantile=bad), "quantile must") for bad in (0, 1, np.nan, "0.5", [0.1, 0.9])],
        (dict(fit_intercept="no"), "True or False"),
    ],
)
@pytest.mark.parametrize("function", [trace, lambda_max])
def test_bad_input_is_refused_at_once(function, change, words):
    with pytest.raises(ValueError, match=words):
        function(**dict(zip(["X", "y", "groups"], EXAMPLE, strict=True)) | change)


def test_it_needs_nothing_but_numpy():
    code = f"""
import sys, gqr_nb
assert gqr_nb.method.lambda_max(*{EXAMPLE}) == 17
from gqr_nb.method import *
assert len(list(trace(*{EXAMPLE}, fit_intercept=True))) > 1 and Node and event_2a and event_4c
assert not {{"numba", "scipy", "gqr_nb.engine"}} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("chapter", sorted(BOOK.glob("*.ipynb")), ids=lambda file: file.stem)
def test_the_code_in_the_folded_answers_holds_where_it_stands(chapter, monkeypatch):
    monkeypatch.syspath_prepend(BOOK)
    import pictures

    for name in filter(lambda name: name.startswith("draw_"), dir(pictures)):
        monkeypatch.setattr(pictures, name, Mock())
    names, answers = {"__name__": __name__}, 0
    for cell in nbformat.read(chapter, as_version=4).cells:
        if cell.cell_type == "code":
            exec(cell.source, names)
        else:
            for code in re.findall(r"```python\n(.*?)```", cell.source, flags=re.DOTALL):
                assert "assert" in code and max(map(len, code.splitlines())) <= 85
                exec(code, names.copy())
                answers += 1
    assert answers
