"""A warm start gives the LP's optimum, and the path's own solution, whatever the subsample."""

from types import SimpleNamespace

import numpy as np
import pytest
from cases import (
    COPIES,
    assert_near,
    assert_proved,
    examples,
    random_case,
    regression,
    repeated_groups,
)
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from gqr_nb import GroupQuantileRegressor, bootstrap_intervals, quantile_path, refit
from gqr_nb.engine import starts, tracing
from gqr_nb.engine.vertex import WARM_START
from gqr_nb.estimators.fixed import solve_at
from gqr_nb.inputs.data import check_inputs
from gqr_nb.inputs.options import Options
from gqr_nb.resampling.sampling import draw_seeds


@pytest.fixture(scope="module")
def on_few_rows():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(starts, "FEWEST_ROWS", 12)
        patch.setattr(starts, "ROWS_PER_COLUMN", 0)
        yield


def solve(case, lam, form=np.asarray):
    groups = dict(enumerate(case.members))
    inputs = check_inputs(form(case.X), case.y, groups, case.quantile, case.sample_weight, case.c)
    return solve_at(inputs, lam, Options(case.fit_intercept, noncrossing=case.noncrossing))


MODELS = {
    "plain": {},
    "overlap": dict(overlap=True),
    "responses": dict(responses=2),
    "quantiles": dict(quantiles=2, overlap=True),
    "noncrossing": dict(quantiles=3, noncrossing=True),
}


@pytest.mark.parametrize("tied", [False, True])
@pytest.mark.parametrize("model", MODELS)
@examples(12)
@given(st.integers(0, 10**6), st.sampled_from([0, 0.01, 0.3, 2]))
def test_one_lambda_reaches_the_optimum_with_a_proof(on_few_rows, model, tied, seed, share):
    case = random_case(seed, tied, rows=150, **MODELS[model])
    if case.X.shape[1] >= 20:
        case = random_case(seed, tied, **MODELS[model])
    lam = share * case.fit(max_nodes=1).lambdas[0]
    solution = solve(case, lam, sparse.csr_array if seed % 3 == 0 else np.asarray)
    assert_near(case, case.objective(solution, lam), case.optimum(lam))
    assert_proved(case, solution)


@pytest.mark.parametrize("tied", [False, True])
def test_at_a_break_and_at_zero_the_solution_is_that_of_the_path(no_retries, tied):
    case = regression(3000, 6, tied=tied)
    case = case.but(X=np.column_stack([case.X, case.X[:, :2].sum(axis=1)]), groups=None)
    path = case.fit()
    for lam in path.lambdas[[0, len(path) // 2, -2, -1]]:
        assert solve(case, lam).radius == pytest.approx(path.at(lam=lam).radius, rel=1e-9)


@pytest.mark.parametrize("weight", [0, 1])
def test_sorted_rows_with_levels_that_the_subsample_lacks(no_retries, weight):
    case = regression(2500, 3)
    order = np.argsort(case.y)
    rare = np.eye(2500)[:, ::400]
    case = case.but(X=np.column_stack([case.X[order], rare]), y=case.y[order], groups=None)
    case = case.but(group_weight=[1] * 3 + [weight] * rare.shape[1])
    solution = solve(case, 0.5)
    assert_near(case, case.objective(solution, 0.5), case.optimum(0.5))
    assert_proved(case, solution)


def test_a_warm_start_that_fails_falls_back_on_the_path(monkeypatch):
    case = regression(2000, 4)
    run_stretch = tracing.run_stretch

    def failing(tracer):
        return tracing.FAILED if tracer.point.mode == WARM_START else run_stretch(tracer)

    monkeypatch.setattr(tracing, "run_stretch", failing)
    np.testing.assert_array_equal(solve(case, 30.0).coef, case.fit().at(lam=30).coef)


def test_the_estimator_and_the_refit_make_few_pivots_and_the_same_on_every_run(monkeypatch):
    case = regression(20_000, 4)
    run = tracing.Tracer.run
    pivots = []

    def counting(tracer, *watch):
        trace = run(tracer, *watch)
        pivots.append(tracer.simplex.vertex.current.pivots)
        return trace

    path = quantile_path(case.X, case.y)
    monkeypatch.setattr(tracing.Tracer, "run", counting)
    model, again = (GroupQuantileRegressor(alpha=0.001).fit(case.X, case.y) for _ in range(2))
    free = refit(path[-1], case.X, case.y)
    assert sum(pivots) < len(path) / 2
    np.testing.assert_array_equal(model.coef_, again.coef_)
    np.testing.assert_allclose(model.coef_, path.at(lam=40).coef, rtol=1e-9)
    np.testing.assert_allclose(free.coef, path[-1].coef, rtol=1e-9)
    assert free.duality_gap < 1e-9


@pytest.mark.parametrize("tied", [False, True])
@pytest.mark.parametrize("quantile", [0.3, [0.4, 0.5]])
def test_each_resample_reaches_the_optimum_for_its_weights(no_retries, tied, quantile):
    case = regression(1200, 3, tied=tied, quantile=quantile, noncrossing=np.size(quantile) > 1)
    options = dict(n_resamples=3, level=0.5, random_state=0)
    result = bootstrap_intervals(case.fit()[-1], case.X, case.y, **options)
    for seed, coef, intercept in zip(
        draw_seeds(0, 3), result.coefs, result.intercepts, strict=True
    ):
        drawn = case.but(sample_weight=np.random.default_rng(seed).standard_gamma(np.ones(1200)))
        result.solution.coef, result.solution.intercept = coef, intercept
        assert_near(drawn, drawn.loss(result.solution), drawn.optimum(0.0))


@pytest.mark.parametrize("seed", range(3))
def test_a_subsample_whose_fit_passes_through_huge_outliers_blurs_nothing(seed):
    case = regression(2000, 3, seed, quantile=0.06)
    far, near = (case.but(y=np.where(np.arange(2000) < 100, low, case.y)) for low in (-1e13, -1e3))
    np.testing.assert_allclose(solve(far, 4.0).coef, near.fit().at(lam=4).coef, rtol=1e-9)


@pytest.mark.parametrize("warm", [False, True], ids=["from λmax", "from a subsample"])
@pytest.mark.parametrize("copies", COPIES)
def test_single_fits_of_repeated_groups(no_retries, monkeypatch, copies, warm):
    monkeypatch.setattr(starts, "FEWEST_ROWS", 40 if warm else 1000)
    monkeypatch.setattr(starts, "ROWS_PER_COLUMN", 0)
    for seed in 0, 3:
        case = repeated_groups(seed, copies)
        solution = solve(case, 2.0)
        assert_near(case, case.objective(solution, 2.0), case.optimum(2.0))
        assert_proved(case, solution)


@pytest.mark.parametrize("copies", ["exact", "negated", "reordered", "partial"])
def test_the_estimator_and_the_refit_with_repeated_groups(no_retries, monkeypatch, copies):
    monkeypatch.setattr(starts, "FEWEST_ROWS", 1000)  # `on_few_rows` may still be in force
    case = repeated_groups(3, copies)
    n, m = case.X.shape
    lam = 4.0
    model = GroupQuantileRegressor(groups=np.arange(m) // 3, quantile=0.25, alpha=lam / (2 * n))
    model.fit(case.X, case.y)
    fitted = SimpleNamespace(coef=model.coef_, intercept=model.intercept_)
    assert_near(case, case.objective(fitted, lam), case.optimum(lam))

    columns = np.flatnonzero(case.maxima(model.coef_).repeat(3))
    chosen = case.but(X=case.X[:, columns], groups=None, group_weight=None)
    assert_near(case, refit(model, case.X, case.y).loss, chosen.optimum(0))


def test_a_warm_start_that_may_cycle_still_reaches_the_optimum(on_few_rows):
    """β comes back to 0 but for an error as large as the tolerance, which hides some ties."""
    case = repeated_groups(3, "exact")
    solution = solve(case, 4.0)
    assert_near(case, case.objective(solution, 4.0), case.optimum(4.0))
