"""Several responses, several quantiles, non-crossing and overlap, alone and combined."""

import numpy as np
import pytest
from cases import (
    OPTIMAL,
    Case,
    assert_certified,
    assert_events_agree,
    assert_optimal,
    assert_proved,
    assert_same_curve,
    assert_same_nodes,
    examples,
    random_case,
    regression,
)
from hypothesis import given
from hypothesis import strategies as st

pytestmark = pytest.mark.filterwarnings("error")
seeds = st.integers(0, 2**32 - 1)
MODELS = {
    "responses": {"responses": 3},
    "overlap": {"overlap": True},
    "quantiles": {"quantiles": 3},
    "noncrossing": {"quantiles": 3, "noncrossing": True},
    "overlap-responses": {"overlap": True, "responses": 2},
    "overlap-noncrossing": {"overlap": True, "quantiles": 2, "noncrossing": True},
    "responses-quantiles": {"responses": 2, "quantiles": 2},
    "everything": {"overlap": True, "responses": 2, "quantiles": 3, "noncrossing": True},
}
every_model = pytest.mark.parametrize("model", MODELS)
both_kinds = pytest.mark.parametrize("tied", [True, False], ids=["tied", "continuous"])


def small_case(model, seed, tied):
    return random_case(seed, tied, rows=12, columns=5, **MODELS[model])


@every_model
@both_kinds
@examples(8)
@given(seeds)
def test_the_path_agrees_with_the_lp(model, tied, seed):
    case = small_case(model, seed, tied)
    path = case.fit()
    assert path.complete
    assert_optimal(case, path, 6)


@every_model
@both_kinds
@examples(10)
@given(seeds)
def test_every_node_has_a_proof_in_the_users_columns(model, tied, seed):
    case = small_case(model, seed, tied)
    path = case.fit()
    assert_certified(case, path)
    assert_proved(case, path.at(radius=0.4 * path.radii[-1]))
    assert_proved(case, path.at(lam=0.4 * path.lambdas[0]))


@every_model
@both_kinds
@examples(10)
@given(seeds)
def test_events_speak_of_the_users_columns_groups_and_rows(model, tied, seed):
    case = small_case(model, seed, tied)
    path = case.fit()
    assert len(path.feature_names) == case.X.shape[1]
    assert path.group_names == list(range(len(case.groups)))
    assert_events_agree(case, path)


@every_model
def test_shapes_and_predictions(model):
    case = small_case(model, 1, False).but(fit_intercept=True)
    path, (n, m) = case.fit(), case.X.shape
    assert path.coefs.shape == (len(path), *case.shape, m)
    assert path.intercepts.shape == (len(path), *case.shape)
    for node, coef, intercept in zip(path, path.coefs, path.intercepts, strict=True):
        fitted = np.einsum("ij,...j->i...", case.X, coef) + intercept
        np.testing.assert_allclose(node.predict(case.X), fitted, atol=OPTIMAL)
        residuals = case.Y.reshape(n, *case.shape) - fitted
        np.testing.assert_allclose(node.residuals, residuals, atol=OPTIMAL)


@every_model
def test_an_early_stop_is_the_start_of_the_whole_path(model):
    case = small_case(model, 4, False).but(group_weight=None)
    whole = case.fit()
    path = case.fit(min_lambda=whole.lambdas[0] / 3)
    assert path.stop_reason == "min_lambda"
    assert_same_nodes(path, whole)


def test_an_axis_of_length_one_is_kept():
    case = regression(30, 6)
    plain, boxed = case.fit(), case.but(y=case.y[:, None], quantile=[0.5]).fit()
    np.testing.assert_array_equal(boxed.coefs, plain.coefs[:, None, None])


@both_kinds
@examples(15)
@given(seeds)
def test_several_responses_are_the_papers_kronecker_product(tied, seed):
    case = small_case("responses", seed, tied).but(fit_intercept=False)
    m = case.X.shape[1]
    stacked = case.but(
        X=np.kron(np.eye(3), case.X),
        y=case.y.T.ravel(),
        groups=[[j + m * block for j in group for block in range(3)] for group in case.groups],
        sample_weight=np.tile(case.omega, 3),
    )
    assert_same_curve(case, case.fit(), stacked.fit())


@both_kinds
@examples(15)
@given(seeds)
def test_a_group_given_twice_is_a_group_of_twice_the_weight(tied, seed):
    case = random_case(seed, tied)
    twice = case.but(groups=case.groups * 2, group_weight=np.tile(case.c / 2, 2))
    assert_same_curve(case, case.fit(), twice.fit())


def test_an_interaction_enters_only_with_or_after_its_main_effects():
    rng = np.random.default_rng(0)
    a, b = rng.normal(size=(2, 80))
    X, y = np.column_stack([a, b, a * b]), 3 * a * b + rng.normal(size=80)
    alone, nested = Case(X, y).fit(), Case(X, y, [[0, 2], [1, 2], [2]]).fit()
    assert alone[1].active_groups == [2]
    assert nested.coefs[nested.coefs[:, 2] != 0].all()


def test_noncrossing_orders_the_fits_that_would_cross():
    case = regression(40, 6, quantile=[0.3, 0.4, 0.5, 0.6])
    free, ordered = case.fit(), case.but(noncrossing=True).fit()
    assert np.diff(free[-1].predict(case.X)).min() < -0.1
    assert min(np.diff(node.predict(case.X)).min() for node in ordered) >= -1e-12
    assert ordered.losses[-1] > free.losses[-1]
    assert any(event.lower_quantile for event in ordered.events)


def test_new_rows_can_cross_unless_they_are_sorted():
    case = regression(40, 6, quantile=[0.3, 0.5, 0.7], noncrossing=True)
    fit, far = case.fit()[-1], 50 * case.X
    assert np.diff(fit.predict(far)).min() < 0
    np.testing.assert_array_equal(fit.predict(far, sort=True), np.sort(fit.predict(far)))
