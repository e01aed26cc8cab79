"""What must hold for every path with one response, one quantile and disjoint groups."""

import numpy as np
import pytest
from cases import (
    COPIES,
    OPTIMAL,
    REPEATED_MODELS,
    Case,
    assert_certified,
    assert_events_agree,
    assert_near,
    assert_optimal,
    assert_proved,
    assert_same_curve,
    assert_same_nodes,
    assert_well_formed,
    blocks_of,
    examples,
    optima,
    random_case,
    regression,
    repeated_groups,
)
from hypothesis import given
from hypothesis import strategies as st

from gqr_nb import quantile_path
from gqr_nb.path.path import record_of, solution_at

pytestmark = pytest.mark.filterwarnings("error")
seeds = st.integers(0, 2**32 - 1)
shares = st.floats(0.01, 0.99)
both_kinds = pytest.mark.parametrize("tied", [True, False], ids=["tied", "continuous"])


@both_kinds
@examples(50)
@given(seeds)
def test_every_segment_is_optimal(tied, seed):
    case = random_case(seed, tied)
    path = case.fit()
    assert path.complete
    assert_optimal(case, path)


@both_kinds
@examples(60)
@given(seeds)
def test_every_node_has_a_proof(tied, seed):
    case = random_case(seed, tied)
    path = case.fit()
    assert_certified(case, path)
    assert max(node.duality_gap for node in path) <= OPTIMAL


@both_kinds
@examples(60)
@given(seeds)
def test_events_agree_with_the_coefficients(tied, seed):
    case = random_case(seed, tied)
    assert_events_agree(case, case.fit())


def test_without_ties_each_step_has_one_opening_and_one_block():
    path = regression(61, 9, quantile=0.37).fit()
    assert "".join(event.code[0] for event in path.events) == "42" * (len(path) - 1)


@both_kinds
@examples(30)
@given(seeds)
def test_the_order_of_rows_and_columns_does_not_matter(tied, seed):
    case, rng = random_case(seed, tied), np.random.default_rng(seed)
    rows, columns = map(rng.permutation, case.X.shape)
    shuffled = case.but(
        X=case.X[rows][:, columns],
        y=case.y[rows],
        sample_weight=case.omega[rows],
        groups=[columns.argsort()[group].tolist() for group in case.groups[::-1]],
        group_weight=case.c[::-1],
    )
    assert_same_curve(case, case.fit(), shuffled.fit())


@both_kinds
@examples(40)
@given(seeds, st.tuples(*[st.sampled_from([1e-6, 0.3, 1.0, 7.0, 1e6])] * 4))
def test_units_only_rescale_the_path(tied, seed, units):
    case, (x, y, omega, c) = random_case(seed, tied), units
    scaled = case.but(
        X=case.X * x, y=case.y * y, sample_weight=case.omega * omega, group_weight=case.c * c
    )
    assert_same_curve(case, case.fit(), scaled.fit(), x * omega / c, y * omega)


@both_kinds
@examples(30)
@given(seeds)
def test_the_intercept_absorbs_shifts(tied, seed):
    case = random_case(seed, tied).but(fit_intercept=True)
    shifted = case.but(X=case.X + 10 * np.arange(case.X.shape[1]), y=case.y - 100)
    path = shifted.fit()
    assert_same_curve(shifted, case.fit(), path)
    assert_certified(shifted, path, 3)


@both_kinds
@examples(30)
@given(seeds)
def test_the_upper_quantile_of_y_mirrors_the_lower_of_minus_y(tied, seed):
    case = random_case(seed, tied)
    assert_same_curve(case, case.fit(), case.but(y=-case.y, quantile=1 - case.quantile).fit())


def test_where_the_optimum_is_unique_the_coefficients_transform_too():
    case = regression(41, 6, quantile=0.3)
    path, mirror = case.fit(), case.but(X=case.X[::-1] / 4, y=5 - case.y[::-1], quantile=0.7).fit()
    np.testing.assert_allclose(mirror.coefs, -4 * path.coefs, atol=OPTIMAL)
    np.testing.assert_allclose(mirror.intercepts, 5 - path.intercepts, atol=OPTIMAL)


def stopped(case, whole, **stop):
    """The path stopped early, once it is seen to be the start of the whole path."""
    path = case.fit(**stop)
    assert_well_formed(path)
    assert_same_nodes(path, whole)
    assert path.stop_reason == (None if len(path) == len(whole) else next(iter(stop)))
    assert_proved(case, path[-1])
    assert [e.code for e in path.events] == [e.code for e in whole.events[: len(path.events)]]
    return path


@both_kinds
@examples(30)
@given(seeds, shares, st.booleans())
def test_min_lambda_and_max_radius_cover_what_was_asked(tied, seed, share, at_a_node):
    case = random_case(seed, tied)
    whole = case.fit()
    lam, radius = 1.1 * share * whole.lambdas[0], 1.1 * share * whole.radii[-1]
    if at_a_node:
        lam, radius = (values[int(share * len(whole))] for values in (whole.lambdas, whole.radii))
    path = stopped(case, whole, min_lambda=lam)
    assert (path.lambdas[:-1] > lam).all()
    np.testing.assert_allclose(path.at(lam=lam).coef, whole.at(lam=lam).coef, atol=OPTIMAL)
    path = stopped(case, whole, max_radius=radius)
    assert (path.radii[:-1] < radius).all()
    found, expected = path.at(radius=radius), whole.at(radius=radius)
    np.testing.assert_allclose(found.coef, expected.coef, atol=OPTIMAL)


@both_kinds
@examples(30)
@given(seeds, st.integers(1, 5))
def test_max_nodes_and_max_groups_stop_at_the_right_node(tied, seed, limit):
    case = random_case(seed, tied)
    whole = case.fit()
    assert len(stopped(case, whole, max_nodes=limit)) == min(limit, len(whole))
    counts = [np.count_nonzero(case.maxima(coef) * case.c) for coef in whole.coefs]
    too_many = np.append(np.greater(counts, limit), True)
    assert len(stopped(case, whole, max_groups=limit)) == too_many.argmax()


def test_a_stopped_path_refuses_points_past_its_end():
    path = regression(40, 6).fit(max_nodes=5)
    for point in {"lam": 0.99 * path.lambdas[-1]}, {"radius": 1.01 * path.radii[-1]}:
        with pytest.raises(ValueError, match=r"past the end.*max_nodes"):
            path.at(**point)


@both_kinds
@examples(30)
@given(seeds, shares)
def test_at_solves_the_penalised_and_the_constrained_problem(tied, seed, share):
    case = random_case(seed, tied)
    path = case.fit()
    lam, radius = 1.2 * share * path.lambdas[0], 1.2 * share * path.radii[-1]
    penalised, constrained = path.at(lam=lam), path.at(radius=radius)
    assert penalised.lam == lam
    assert_near(case, case.objective(penalised, lam), case.optimum(lam))
    # A penalised optimum whose penalty is R is a constrained optimum for R.
    reached = min(radius, path.radii[-1])
    assert constrained.radius == pytest.approx(reached, rel=OPTIMAL)
    assert case.c @ case.maxima(constrained.coef) == pytest.approx(reached, rel=OPTIMAL)
    for solution in penalised, constrained:
        assert_proved(case, solution)
        assert_near(case, solution.loss, case.loss(solution))


@both_kinds
@examples(20)
@given(seeds)
def test_predictions_residuals_and_arrays_agree(tied, seed):
    case = random_case(seed, tied)
    path, new = case.fit(), np.random.default_rng(seed).normal(size=(5, case.X.shape[1]))
    for node, coef, b in zip(path, path.coefs, path.intercepts, strict=True):
        np.testing.assert_allclose(node.predict(new), new @ coef + b, atol=OPTIMAL)
        np.testing.assert_allclose(node.residuals, case.y - case.X @ coef - b, atol=OPTIMAL)
    assert case.fit_intercept or not path.intercepts.any()


@both_kinds
@examples(30)
@given(seeds)
def test_standardize_is_a_fit_to_scaled_columns_in_the_users_units(tied, seed):
    case = random_case(seed, tied)
    used = case.X[case.omega > 0]
    variance = np.cov(case.X.T, aweights=case.omega, ddof=0).diagonal()
    left_alone = np.isin(used, [0, 1]).all(axis=0) | (np.ptp(used, axis=0) == 0)
    scales = np.where(left_alone, 1, np.sqrt(variance))
    scaled, path = case.but(X=case.X / scales), case.fit(standardize=True)
    assert_same_curve(case, path, scaled.fit())
    for node in path:
        assert_near(case, node.loss, case.loss(node))
        assert node.radius == pytest.approx(case.c @ case.maxima(node.coef * scales), rel=OPTIMAL)
        error = abs(case.X.T @ node.w - node.lam * node.u)
        assert (error <= OPTIMAL * (1 + case.omega @ abs(case.X))).all()
    assert case.fit_intercept or not path.intercepts.any()


@both_kinds
@examples(30)
@given(seeds)
def test_whole_weights_repeat_rows_and_zero_removes_them(tied, seed):
    case = random_case(seed, tied)
    counts = np.append(2, np.random.default_rng(seed).integers(0, 4, len(case.y) - 1))
    repeated = case.but(X=case.X.repeat(counts, 0), y=case.y.repeat(counts), sample_weight=None)
    assert_same_curve(repeated, repeated.fit(), case.but(sample_weight=counts).fit())


@both_kinds
@examples(30)
@given(seeds)
def test_an_unpenalised_column_of_ones_is_an_intercept(tied, seed):
    case = random_case(seed, tied).but(fit_intercept=True)
    n, m = case.X.shape
    by_hand = case.but(
        X=np.column_stack([case.X, np.ones(n)]),
        groups=[*case.groups, [m]],
        group_weight=[*case.c, 0],
        fit_intercept=False,
    )
    assert_same_curve(case, case.fit(), by_hand.fit())


def test_with_no_penalised_group_the_path_is_one_plain_quantile_regression():
    case = regression(50, 6, quantile=0.8, group_weight=[0, 0])
    path = case.fit()
    assert (len(path), path.complete, path[0].active_groups) == (1, True, [0, 1])
    assert_near(case, path.losses[0], optima(case.but(group_weight=None).fit(), [0.0])[0])
    assert_optimal(case, path)


def test_group_weight_by_size_name_and_position():
    case, labels = regression(30, 6), list("bbbacc")
    by_size, by_name, in_order = (
        quantile_path(case.X, case.y, labels, group_weight=weights)
        for weights in ("size", {"c": 2, "b": 3}, [3, 1, 2])
    )
    assert by_size.group_names == ["b", "a", "c"]
    assert_same_nodes(by_name, by_size, tolerance=0)
    assert_same_nodes(in_order, by_size, tolerance=0)
    assert_certified(case.but(groups=[[0, 1, 2], [3], [4, 5]], group_weight=[3, 1, 2]), by_size)


@pytest.mark.parametrize("fault", ["coefficient", "intercept", "lambda"])
def test_a_wrong_solution_has_a_large_gap(fault):
    case = regression(40, 6)
    path = case.fit()
    k = len(path) // 2
    row, lam = record_of(path).row(k).copy(), path.lambdas[k]
    if fault == "lambda":
        lam = path.lambdas[k // 4]
    else:
        row.ravel()[0 if fault == "coefficient" else -1] += 0.5
    wrong = solution_at(record_of(path), row, lam, path.radii[k], path.losses[k])
    excess = 1 - case.optimum(lam) / case.objective(wrong, lam)
    assert excess > 1e-3
    with pytest.warns(RuntimeWarning, match="has no proof") as heard:
        assert wrong.duality_gap > excess / 2
    assert heard[0].filename == __file__
    with pytest.raises(AssertionError):
        assert_proved(case, wrong)


@pytest.mark.usefixtures("no_retries")
@pytest.mark.parametrize("model", REPEATED_MODELS)
@pytest.mark.parametrize("copies", COPIES)
@pytest.mark.parametrize("seed", [3, 5])
def test_repeated_groups_with_a_response_that_is_mostly_zero(copies, model, seed):
    case = REPEATED_MODELS[model](repeated_groups(seed, copies))
    path = case.fit()
    assert path.complete
    assert_well_formed(path)
    for node in path[0], path[len(path) // 2]:
        assert_near(case, case.objective(node, node.lam), case.optimum(node.lam))
    assert path.losses[-1] <= OPTIMAL * path.losses[0]  # there are more columns than rows


@pytest.mark.usefixtures("no_retries")
@pytest.mark.parametrize("noncrossing", [False, True])
@pytest.mark.parametrize("copies", ["exact", "negated", "reordered", "partial"])
def test_repeated_groups_at_several_quantiles(copies, noncrossing):
    case = repeated_groups(0, copies, n=40, m=60).but(quantile=[0.25, 0.5], noncrossing=noncrossing)
    path = case.fit()
    node = path[len(path) // 2]
    assert path.complete
    assert_well_formed(path)
    assert_near(case, case.objective(node, node.lam), case.optimum(node.lam))


@pytest.mark.usefixtures("no_retries")
def test_an_exact_copy_of_every_group_adds_no_node():
    twice = repeated_groups(0, "exact", n=100, m=300)
    path = twice.fit()
    once = Case(twice.X[:, :300], twice.y, blocks_of(3, 300), twice.quantile).fit()
    assert len(path) == len(once) == 610
    assert_same_curve(twice, path, once)
    np.testing.assert_allclose(path.coefs[:, :300] + path.coefs[:, 300:], once.coefs, atol=OPTIMAL)
