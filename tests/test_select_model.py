"""Which groups `select_model` chooses, what it says of them, and what it refuses."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from cases import Case, assert_near, examples, random_case
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from gqr_nb import (
    GroupQuantileRegressor,
    GroupQuantileRegressorCV,
    GroupQuantileRegressorIC,
    datasets,
    from_formula,
    quantile_path,
    quantile_process,
    select_model,
    stability_selection,
)
from gqr_nb.inputs.data import check_inputs
from gqr_nb.inputs.options import Options
from gqr_nb.path.fitting import formulate_inputs
from gqr_nb.path.solution import Solution, point_of
from gqr_nb.selection.subsets import fit_subset, residuals_of, single_quantiles

BOTH = pytest.mark.parametrize("by", ["criterion", "cv"])
PAIRS = np.arange(12) // 2


def signal(n=400, seed=0):
    """Of the six `PAIRS`, 0 and 2 matter."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 12))
    return X, X[:, 0] - X[:, 1] + X[:, 5] + rng.standard_t(3, n)


def table(n=400, seed=1):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 3)), columns=["a", "b", "c"])
    data["kind"] = rng.choice(["p", "q", "r"], n)
    data["site"] = pd.Categorical(rng.integers(30, size=n))
    return data.assign(y=data.a + 2 * (data.kind == "q") + rng.normal(size=n))


def pivotal_weights(fit):
    return point_of(fit).layout.groups.weights


@examples(40)
@given(st.integers(0, 10**6))
def test_a_walk_through_subsets_of_tied_and_dependent_columns_stays_optimal(seed):
    rng = np.random.default_rng(seed)
    n = rng.choice([4, 12, 60])
    tau = rng.choice([0.1, 0.5])
    intercept = seed % 3 > 0
    X = np.hstack([np.eye(3)[rng.integers(3, size=n)], rng.integers(3, size=(n, 4))])
    X = np.column_stack([X, X[:, 3] + X[:, 4], np.ones(n), 1e6 * rng.normal(size=n)])
    y = rng.poisson(1 + X[:, 3])
    weights = rng.integers(1, 4, n)
    inputs = check_inputs(sparse.csr_array(X) if seed % 2 else X, y, None, tau, weights)
    options = Options(fit_intercept=intercept, standardize="all")
    (problem,) = single_quantiles(formulate_inputs(inputs, options))
    fit = None
    for kept in rng.random((6, 10)) < rng.random((6, 1)):
        fit = fit_subset(problem, kept, fit)
        r = residuals_of(problem, fit)
        best = Case(X * kept, y, None, tau, intercept, weights).optimum(0.0)
        assert kept[fit.estimated].all()
        assert 2 * weights @ (r * (tau - (r < 0))) == pytest.approx(best, abs=1e-7)
        assert 2 * weights @ (r * fit.scores) == pytest.approx(best, abs=1e-7)


@pytest.mark.parametrize("tau", [0.1, 0.5, 0.9, [0.1, 0.5, 0.9]])
def test_it_finds_the_true_groups_and_not_a_large_random_factor(tau):
    models = [select_model("y ~ .", table(seed=seed), quantile=tau) for seed in range(10)]
    assert sum(model.active_groups == ["a", "kind"] for model in models) >= 9


@pytest.mark.parametrize("tau", [0.05, 0.5, 0.95])
def test_shuffled_birth_weights_seldom_give_a_selection(tau):
    data = datasets.load_birthwt()
    rng = np.random.default_rng(0)
    models = [select_model(data.X, rng.permutation(data.y), data.groups, tau) for _ in range(100)]
    assert sum(bool(model.active_groups) for model in models) <= 10


@pytest.mark.parametrize("kind", ["counts", "coin", "weights", "responses"])
def test_other_kinds_of_noise_seldom_give_a_selection(kind):
    rng = np.random.default_rng(0)
    found = 0
    X = table(150).drop(columns="y")
    for _ in range(60):
        discrete = {"counts": rng.poisson(1.7, 150), "coin": rng.integers(2, size=150)}
        continuous = rng.standard_cauchy((150, 3) if kind == "responses" else 150)
        y = discrete.get(kind, continuous)
        weights = rng.lognormal(0, 1.5, 150) if kind == "weights" else None
        found += bool(select_model(X, y, sample_weight=weights).active_groups)
    assert found <= 6


@BOTH
def test_units_and_origins_change_nothing(by):
    data = datasets.load_birthwt()
    rng = np.random.default_rng(0)
    X = data.X * 10.0 ** rng.integers(-8, 9, 11) * rng.choice([-1, 1], 11)
    first = select_model(data.X, data.y, data.groups, 0.75, by=by)
    other = select_model(X + 3 * X.std(axis=0), data.y / 1024, data.groups, 0.75, by=by)
    assert other.active_groups == first.active_groups != []
    assert other.path.lambdas[0] == pytest.approx(first.path.lambdas[0])


@BOTH
@pytest.mark.parametrize(("tau", "sign"), [(0.1, -1), (0.5, 1), (0.9, 1)])
def test_how_far_out_an_outlier_lies_changes_nothing(by, tau, sign):
    data = table()
    found = []
    for distance in 1e2, 1e6, 1e12, 1e100:
        data.loc[7, "y"] = sign * distance
        found.append(select_model("y ~ .", data, quantile=tau, by=by).active_groups)
    assert found == [found[0]] * 4 and {"a", "kind"} <= set(found[0])


@pytest.mark.parametrize("distance", [1e2, 1e6, 1e12, 1e100])
def test_an_outlier_does_not_buy_its_own_flag_a_place(distance):
    X, y = signal()
    X[:, 11] = np.arange(400) == 3
    y[3] = distance
    assert select_model(X, y, PAIRS, 0.9).active_groups == [0, 2]


@BOTH
def test_only_the_ratios_of_weights_matter_and_zero_removes_a_row(by):
    X, y = signal()
    weights = np.random.default_rng(1).integers(4, size=400)
    used = weights > 0
    first = select_model(X[used], y[used], PAIRS, sample_weight=weights[used], by=by)
    for scale in 2.0**-30, 2.0**30:
        other = select_model(X, np.where(used, y, 99), PAIRS, sample_weight=scale * weights, by=by)
        assert repr(other) == repr(first) and {0, 2} <= set(first.active_groups)


@BOTH
def test_sparse_and_dense_agree(by):
    X, y = signal()
    X[abs(X) < 1] = 0
    dense, other = (select_model(M, y, PAIRS, by=by) for M in (X, sparse.csr_array(X)))
    assert repr(dense) == repr(other) and {0, 2} <= set(dense.active_groups)


def test_a_group_is_chosen_if_any_response_needs_it_whatever_their_units():
    X, y = signal()
    other = 1e-6 * (X[:, 8] + np.random.default_rng(1).normal(size=400))
    assert select_model(X, np.column_stack([y, other]), PAIRS).active_groups == [0, 2, 4]


def printed_p_value(model, group):
    (row,) = [line.split() for line in repr(model).splitlines() if line.split()[0] == group]
    return float(row[-1])


@pytest.mark.parametrize("several", ["quantiles", "responses"])
def test_the_p_value_and_the_choice_are_corrected_for_several_quantiles_or_responses(several):
    # The one group has p = 0.025 in the best of three tests: below 0.05, but above 0.05 / 3.
    rng = np.random.default_rng(42)
    X = rng.normal(size=(301, 1))
    Y = 0.1 * X + rng.normal(size=(301, 3))
    if several == "quantiles":
        quantiles = [0.25, 0.5, 0.75]
        separate = [select_model(X, Y[:, 0], quantile=tau) for tau in quantiles]
        together = select_model(X, Y[:, 0], quantile=quantiles)
    else:
        separate = [select_model(X, y) for y in Y.T]
        together = select_model(X, Y)

    assert any(model.active_groups == ["x1"] for model in separate)
    assert together.active_groups == []
    least = min(printed_p_value(model, "x1") for model in separate)
    assert printed_p_value(together, "x1") == pytest.approx(3 * least, rel=0.05)


def test_a_hierarchy_brings_the_main_effects_of_an_interaction():
    data = table().eval("y = 2 * a * b + y - a - 2 * (kind == 'q')")
    assert select_model("y ~ a * b + a * c", data).active_groups == ["a:b"]
    model = select_model("y ~ a * b + a * c", data, hierarchy=True)
    assert model.active_groups == ["a", "b", "a:b"]
    kept = select_model("y ~ a * b * c", table(), hierarchy=True, keep=["b:c"])
    assert kept.active_groups == ["a", "b", "c", "b:c"]


def test_a_shared_column_brings_both_of_its_groups():
    groups = {"p": [0, 1], "q": [2, 3, 5], "r": [4, 5, 6], "s": [6, 7, 8, 9, 10, 11]}
    assert select_model(*signal(), groups).active_groups == ["p", "q", "r"]


@BOTH
def test_more_columns_than_rows(by):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(100, 600))
    model = select_model(X, X[:, [5, 300]] @ [2, -2] + rng.normal(size=100), by=by)
    assert {"x6", "x301"} <= set(model.active_groups)
    assert len(model.active_groups) <= (2 if by == "criterion" else 33)


def test_many_rows():
    assert select_model(*signal(30_000), PAIRS, 0.95).active_groups == [0, 2]


def test_counts():
    X, _ = signal(1000)
    y = np.random.default_rng(1).poisson(np.exp(0.5 + 0.5 * X[:, 0] + 0.4 * X[:, 5]))
    model = select_model(X, y, PAIRS)
    assert model.active_groups == [0, 2] and "moves in steps" in repr(model)


def test_a_group_that_leaves_a_tied_quantile_where_it_is_stays_out():
    rng = np.random.default_rng(0)
    X = rng.integers(2, size=(2000, 2))
    y = rng.poisson(0.05 + 0.5 * X[:, 0])
    assert [select_model(X, y, quantile=t).active_groups for t in (0.5, 0.8)] == [[], ["x1"]]


def test_of_two_copies_one_is_chosen_and_the_other_is_named():
    model = select_model("y ~ .", table().eval("twin = 3 * a").assign(flat=1.0))
    assert model.active_groups in (["a", "kind"], ["kind", "twin"])
    (note,) = [line for line in repr(model).splitlines() if line.startswith("Not judged")]
    assert "'flat'" in note and ("'twin'" in note or "'a'" in note)


def test_kept_groups_stay_and_the_others_are_judged_beside_them():
    data = table().eval("twin = 3 * a")
    model = select_model("y ~ .", data, keep=["twin", "c"])
    assert model.active_groups == ["c", "kind", "twin"]
    assert select_model("y ~ a + c", data, keep="c").active_groups == ["a", "c"]


def test_keeping_all_is_plain_quantile_regression():
    X, y = signal()
    model = select_model(X, y, PAIRS, 0.3, keep="all")
    np.testing.assert_allclose(model.predict(X), quantile_path(X, y, PAIRS, 0.3)[-1].predict(X))


def test_cross_validation_shuffles_and_keeps_faint_groups():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(400, 30))
    y = 0.15 * X[:, :20].sum(axis=1) + rng.normal(size=400)
    X, y = X[y.argsort()], np.sort(y)
    strict, loose = (select_model(X, y, by=by).active_groups for by in ("criterion", "cv"))
    assert 2 * len(strict) < len(loose)


def test_held_out_rows_are_not_seen_by_the_selection_and_alone_make_the_refit():
    X, y = signal()
    model = select_model(X, y, PAIRS, holdout=0.4)
    held = model._used
    assert held.sum() == 160 and "240 rows to select, and 160 held out" in repr(model)
    assert repr(select_model(X, np.where(held, y[::-1], y), PAIRS, holdout=0.4)) == repr(model)
    columns = X[:, np.isin(PAIRS, model.active_groups)]
    refit = quantile_path(columns[held], y[held])[-1]
    np.testing.assert_allclose(model.predict(X), refit.predict(columns))
    assert (select_model(X, y, PAIRS, holdout=0.4, random_state=1)._used != held).any()


def test_a_level_with_no_held_out_row_is_named():
    data = table()
    data.loc[np.argmin(select_model("y ~ .", data, holdout=0.5)._used), "kind"] = "rare"
    assert "no held-out row has 'kind[rare]'" in repr(select_model("y ~ .", data, holdout=0.5))


@pytest.mark.parametrize("formula", [True, False])
def test_incomplete_rows_are_refused_or_dropped_and_counted(formula):
    def fit(data, **options):
        given = ("y ~ .", data) if formula else (data.drop(columns="y"), data.y)
        return select_model(*given, **options)

    data = table()
    data.loc[3, "a"] = data.loc[9, "kind"] = data.loc[20, "y"] = None
    with pytest.raises(ValueError, match='missing="drop"'):
        fit(data)
    model = fit(data, missing="drop")
    assert "397 rows; 3 rows with missing values dropped" in repr(model)
    np.testing.assert_array_equal(model.predict(table()), fit(data.dropna()).predict(table()))


def test_an_unseen_level_is_refused_or_taken_as_an_average_one():
    data = table()
    new = data.iloc[[0] * 4].assign(kind=["p", "q", "r", "new"])
    with pytest.raises(ValueError, match="handle_unknown"):
        select_model("y ~ .", data).predict(new)
    *seen, unseen = select_model("y ~ .", data, handle_unknown="ignore").predict(new)
    assert unseen == pytest.approx(data.kind.value_counts(normalize=True).sort_index() @ seen)


def fitted(formula, data, **options):
    if formula:
        return select_model("y ~ a + bs(b, df=4) + c + kind + site", data, **options)
    return select_model(data.drop(columns="y"), data.y, **options)


@pytest.mark.parametrize("formula", [True, False])
def test_new_rows_need_only_the_variables_in_the_model(formula):
    data = table()
    model = pickle.loads(pickle.dumps(fitted(formula, data)))
    coef = model.summary().coefficients.set_index("feature").coef
    expected = coef["intercept"] + coef["a"] * data.a
    expected += data.kind.map({"p": 0, "q": coef["kind[q]"], "r": coef["kind[r]"]})
    some = data[["kind", "a"]]
    for new in some, pl.DataFrame(some.to_dict("list")), data.assign(b=99, c=np.nan, site="new"):
        assert np.allclose(model.predict(new), expected)
    assert model.predict(some[:0]).shape == (0,)
    with pytest.raises(ValueError, match="no column 'a'"):
        model.predict(data.drop(columns="a"))


@pytest.mark.parametrize("formula", [True, False])
def test_an_empty_model_needs_no_variable(formula):
    model = fitted(formula, table().assign(y=np.random.default_rng(5).normal(size=400)))
    assert model.active_groups == []
    assert model.predict(pd.DataFrame({"other": [1, 2]})).tolist() == [model.intercept] * 2


@pytest.mark.parametrize("formula", [True, False])
@pytest.mark.parametrize("level", ["p", "r"])
def test_a_level_whose_rows_were_dropped_is_not_predicted_as_the_reference(formula, level):
    data = table().astype({"kind": "category"})
    incomplete = data.assign(y=data.y.mask(data.kind == level))
    new = data[data.kind == level]
    with pytest.raises(ValueError, match=f"'kind' has the level '{level}' at row 0.*unknown="):
        fitted(formula, incomplete, missing="drop").predict(new)
    model = fitted(formula, incomplete, missing="drop", handle_unknown="ignore")
    shares = data.kind[data.kind != level].astype(str).value_counts(normalize=True)
    average = sum(share * model.predict(new.assign(kind=kind)) for kind, share in shares.items())
    assert np.allclose(model.predict(new), average)


def test_a_combination_of_levels_that_never_occurred_is_predicted_with_a_warning():
    data = table().assign(side=lambda data: np.where(data.b > 0, "u", "v"))
    cell = (data.kind == "r") & (data.side == "v")
    model = select_model("y ~ kind * side", data[~cell], keep="all")
    with pytest.warns(UserWarning, match=r"fitted has 'kind\[r\]:side\[v\]'"):
        model.predict(data)


def test_an_interaction_that_stands_in_for_main_effects_is_pointed_out():
    data = table().assign(side=lambda data: np.where(data.b > 0, "u", "v"))
    data["y"] += data.side == "u"
    assert "is inside 'kind:side'" in repr(select_model("y ~ a + kind + kind:side", data))
    model = select_model("y ~ a + kind * side", data, hierarchy=True)
    assert model.active_groups == ["a", "kind", "side"] and "inside" not in repr(model)


def test_with_nothing_left_out_nothing_is_said_of_it():
    for keep in "all", ():
        text = repr(select_model("y ~ a + kind", table(200), quantile=0.1, keep=keep))
        assert "2 of 2" in text and "left out" not in text and ("rank-score" in text) != bool(keep)


def test_the_caution_about_the_tail_comes_only_when_rows_are_few():
    X, y = signal()
    assert "Caution" not in repr(select_model(X, y, PAIRS))
    assert "about 20 rows above τ = 0.95" in repr(select_model(X, y, PAIRS, [0.5, 0.95]))


def test_names_stay_text():
    X = table().rename(columns={"a": "<b>$a$</b>"})
    assert "&lt;b&gt;$a$" in select_model(X.drop(columns="y"), X.y)._repr_html_()


@examples(60)
@given(st.integers(0, 10**6), st.sampled_from(["criterion", "cv"]))
def test_any_small_problem_gets_the_best_fit_of_the_groups_chosen(seed, by):
    kinds = dict(responses=seed % 3, quantiles=seed % 4, overlap=seed % 5 < 2)
    case = random_case(seed, seed % 2, rows=120, **kinds).but(fit_intercept=True)
    by = by if np.count_nonzero(case.omega) >= 5 else "criterion"
    groups = dict(enumerate(case.members))
    keep = [0] if seed % 7 == 0 else []
    model = select_model(
        case.X, case.y, groups, case.quantile, sample_weight=case.omega, by=by, keep=keep
    )
    X = case.X.copy()
    for k in set(groups) - set(model.active_groups):
        X[:, groups[k]] = 0
    assert set(keep) <= set(model.active_groups)
    assert_near(case, case.loss(Solution(point_of(model))), case.but(X=X).optimum(0.0))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"keep": ["knid"]}, "keep.*knid.*kind"),
        ({"by": "bic"}, "by must be.*criterion"),
        ({"missing": "omit"}, "missing must be.*drop"),
        ({"handle_unknown": "zero"}, "handle_unknown must be"),
        ({"holdout": 1}, "holdout"),
        ({"holdout": -0.1}, "holdout"),
        ({"holdout": 1e-5}, "leaves none to refit"),
        ({"holdout": "half"}, "holdout"),
        ({"groups": 0.1}, "quantile="),
        ({"random_state": -1}, "random_state"),
        ({"reference": {"kind": "z"}}, "reference"),
    ],
)
def test_bad_options_are_refused_by_name(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        select_model("y ~ .", table(), **options)


def test_pivotal_weights_are_the_same_at_every_door():
    data = table().drop(columns="site")
    X, y = data.drop(columns="y"), data.y
    options = dict(group_weight="pivotal", standardize=True)
    weights = pivotal_weights(quantile_path(X, y, **options)[0])
    fits = [
        from_formula("y ~ .", data, **options)[0],
        quantile_process(X, y, lam=1, between=(0.4, 0.6), **options).at(0.5),
        *(
            kind(**options).fit(X, y)
            for kind in (GroupQuantileRegressor, GroupQuantileRegressorCV, GroupQuantileRegressorIC)
        ),
    ]
    for fit in fits:
        np.testing.assert_allclose(pivotal_weights(fit), weights)
    options.update(n_resamples=4, random_state=0)
    named = stability_selection(X, y, **options)
    given = stability_selection(X, y, **options | {"group_weight": weights})
    np.testing.assert_array_equal(named.lambdas, given.lambdas)


@pytest.mark.parametrize(
    "options",
    [{}, {"standardize": True}, {"fit_intercept": False}, {"quantile": [0.1, 0.5]}],
    ids=str,
)
def test_with_pivotal_weights_noise_passes_lambda_one_about_one_time_in_ten(options):
    rng = np.random.default_rng(0)
    X = table(200).drop(columns="y").eval("a = 1000 * a + 5")
    weights = rng.integers(4, size=200)
    options = options | dict(group_weight="pivotal", sample_weight=weights, max_nodes=1)
    tops = [quantile_path(X, y, **options).lambdas[0] for y in rng.standard_t(2, (200, 200))]
    assert 0.04 < np.mean(np.array(tops) > 1) < 0.17
