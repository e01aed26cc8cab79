"""Adaptive weights, the unpenalised refit, and its bootstrap intervals."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from oracle import objective, optimum
from scipy import sparse

from gqr_nb import (
    GroupQuantileRegressorIC,
    adaptive_weights,
    bootstrap_intervals,
    from_formula,
    load_path,
    quantile_path,
    refit,
    stability_selection,
)
from gqr_nb.path.solution import point_of
from gqr_nb.records.dependence import not_estimable
from gqr_nb.resampling.sampling import draw_seeds


def random_problem(seed):
    """Every option at random: ties, weights, overlap, responses, quantiles, order, sparse X."""
    rng = np.random.default_rng(seed)
    n, m = rng.integers(6, 30), rng.integers(2, 8)
    X = rng.integers(-2, 3, (n, m)) * 1.0 if rng.random() < 0.5 else rng.normal(size=(n, m))
    y = (X[:, 0] + rng.standard_t(2, (2, n))).T.round(rng.choice([0, 8]))
    y = y if rng.random() < 0.3 else y[:, 0]
    quantile = [0.2, 0.5, 0.7] if rng.random() < 0.4 else 0.3
    labels = rng.integers(0, 4, m)
    groups = [np.flatnonzero(labels == k).tolist() for k in np.unique(labels)]
    groups += [rng.choice(m, 2, replace=False).tolist() for _ in range(rng.choice([0, 2]))]
    options = dict(
        fit_intercept=rng.random() < 0.7,
        noncrossing=np.ndim(quantile) == 1 and rng.random() < 0.6,
        sample_weight=np.append([1, 2], rng.integers(0, 4, n - 2)) if rng.random() < 0.5 else None,
    )
    c = rng.choice([0, 0.5, 1, 1, 2], len(groups))
    given = sparse.csr_array(X) if rng.random() < 0.3 else X
    return given, y, groups, quantile, c, options


@pytest.mark.parametrize("seed", range(60))
def test_refit_is_the_unpenalised_optimum_on_the_selected_columns(seed):
    X, y, groups, quantile, c, options = random_problem(seed)
    path = quantile_path(
        X, y, dict(enumerate(groups)), quantile, group_weight=c, standardize=seed % 2 > 0, **options
    )
    first, weights = path[len(path) // 3], options["sample_weight"]
    out = [
        j for g, w in zip(groups, c, strict=True) if w and not first.coef[..., g].any() for j in g
    ]
    dense = X.toarray() if sparse.issparse(X) else X.copy()
    dense[:, out] = 0
    free = refit(first, X, y, sample_weight=weights)
    best = pytest.approx(optimum(dense, y, [], quantile, 0, **options), rel=1e-9, abs=1e-9)
    assert not free.coef[..., out].any()
    assert (
        objective(X, y, [], quantile, 0, free.coef, free.intercept, sample_weight=weights) == best
    )
    assert free.loss == best
    if options["noncrossing"]:
        assert (
            np.diff(free.predict(X)[slice(None) if weights is None else weights > 0]).min() > -1e-9
        )


@pytest.mark.parametrize("seed", range(60, 100))
def test_the_adaptive_path_is_optimal(seed):
    X, y, groups, quantile, c, options = random_problem(seed)
    problem = X, y, dict(enumerate(groups)), quantile
    path = quantile_path(*problem, group_weight=c, **options)
    weights = adaptive_weights(path[len(path) // 2], power=1 + seed % 2)
    second, new = quantile_path(*problem, group_weight=weights, **options), list(weights.values())
    assert second.complete and np.array_equal(np.equal(new, 0), c == 0)
    for fit in second[len(second) // 2], second.at(lam=second.lambdas[0] / 2):
        scored = dict(sample_weight=options["sample_weight"], group_weight=new)
        ours = objective(X, y, groups, quantile, fit.lam, fit.coef, fit.intercept, **scored)
        best = optimum(X, y, groups, quantile, fit.lam, group_weight=new, **options)
        assert ours == pytest.approx(best, rel=1e-9, abs=1e-9)


@pytest.mark.filterwarnings("ignore:The refit has")
@pytest.mark.parametrize("seed", range(100, 112))
def test_each_resample_is_optimal_for_its_weights(seed):
    X, y, groups, quantile, _, options = random_problem(seed)
    first = quantile_path(X, y, dict(enumerate(groups)), quantile, **options).at(lam=1)
    given = options.pop("sample_weight")
    result = bootstrap_intervals(
        first, X, y, sample_weight=given, level=0.5, n_resamples=3, random_state=seed
    )
    assert result.lower.shape == first.coef.shape
    assert np.shape(result.intercept_upper) == np.shape(first.intercept)
    point = point_of(result.solution)
    undetermined = not_estimable(point.layout)
    has_intercept = options["fit_intercept"] and not undetermined[0]
    assert np.isnan(result.intercept_lower).all() != has_intercept
    used = ~np.isnan(result.lower.reshape(-1, X.shape[1])[0])
    assert np.allclose(result.upper[..., used], result.coefs.max(axis=0)[..., used])
    columns = (X.toarray() if sparse.issparse(X) else X) * (used | undetermined[1:])
    for child, coef, b in zip(draw_seeds(seed, 3), result.coefs, result.intercepts, strict=True):
        weights = np.ones(len(y)) if given is None else given * 1.0
        weights[weights > 0] *= np.random.default_rng(child).standard_gamma(1, (weights > 0).sum())
        best = optimum(columns, y, [], quantile, 0, sample_weight=weights, **options)
        ours = objective(X, y, [], quantile, 0, coef, b, sample_weight=weights)
        assert ours == pytest.approx(best, rel=1e-9, abs=1e-9)


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    site = np.array(["a", "b", "c"])[np.arange(90) % 3].astype(object)
    site[:2] = "a rare one"
    frame = pd.DataFrame({"<b>x</b>": rng.normal(size=90), "z": rng.normal(size=90), "site": site})
    return frame, 3 * frame["<b>x</b>"] + 4 * (frame.site == "a") + rng.normal(size=90)


@pytest.fixture(scope="module")
def chosen(table):
    solution = quantile_path(*table).at(lam=15)
    assert solution.active_groups == ["<b>x</b>", "site"]
    return solution


def test_a_zero_group_is_dearer_than_any_other(chosen):
    sizes = abs(chosen.coef[0]), abs(chosen.coef[2:]).max()
    expected = max(sizes) / np.array([sizes[0], 0.01 * min(sizes), sizes[1]])
    assert np.allclose(list(adaptive_weights(chosen).values()), expected)
    assert np.allclose(list(adaptive_weights(chosen, power=2).values()), expected**2)
    assert adaptive_weights(chosen, zero_size=1)["z"] == pytest.approx(max(sizes) / min(sizes))


def test_an_empty_first_fit_changes_no_weight(table):
    empty = quantile_path(*table, group_weight="size")[0]
    assert adaptive_weights(empty) == {"<b>x</b>": 1, "z": 1, "site": 4}


def test_standardised_weights_ignore_units(table):
    X, y = table
    one = adaptive_weights(quantile_path(X, y, standardize=True)[-1])
    other = adaptive_weights(quantile_path(X.assign(z=1e6 * X.z), y / 1e9, standardize=True)[-1])
    assert other == pytest.approx(one)


def test_a_refit_is_a_first_fit_too(table, chosen):
    free = refit(chosen, *table)
    assert free.radius == pytest.approx(abs(free.coef[0]) + abs(free.coef[2:]).max())
    assert min(adaptive_weights(free).values()) == 1
    assert np.array_equal(refit(free, *table).coef, free.coef)
    assert np.allclose(free.residuals, table[1] - free.predict(table[0]))
    assert free.duality_gap < 1e-12


def test_refit_on_other_rows_in_another_library(table, chosen):
    X, y = table[0][30:], table[1][30:]
    other = pl.DataFrame({name: X[name].tolist() for name in X.columns[::-1]})
    expected = quantile_path(X.drop(columns="z"), y)[-1]
    assert refit(chosen, other, y.to_numpy()).loss == pytest.approx(expected.loss)


def test_refit_matches_responses_by_name(table):
    X, Y = table[0], pd.DataFrame({"up": table[1], "down": -2 * table[1]})
    first = quantile_path(X, Y).at(lam=30)
    assert np.array_equal(refit(first, X, Y[["down", "up"]]).coef, refit(first, X, Y).coef)


def test_refit_keeps_a_hierarchy(table):
    data = table[0].assign(y=table[1], x=table[0]["<b>x</b>"])
    path = from_formula("y ~ x * z", data, hierarchy=True)
    first = next(node for node in path if node.active_groups == ["x"])
    assert np.flatnonzero(refit(first, data, data.y).coef).tolist() == [0]


def test_refit_takes_stability_selection(table):
    stable = stability_selection(*table, max_groups=2, n_resamples=20, random_state=0)
    assert refit(stable, *table).active_groups == stable.selected_groups == ["<b>x</b>", "site"]


def test_an_estimator_or_a_saved_path_is_a_first_fit(table, tmp_path):
    path, model = quantile_path(*table), GroupQuantileRegressorIC()
    with pytest.raises(TypeError, match="has been fitted"):
        refit(model, *table)
    path.save(tmp_path / "path.npz")
    for fit in model.fit(*table), load_path(tmp_path / "path.npz").select():
        assert adaptive_weights(fit) == adaptive_weights(path.select())
        assert np.array_equal(refit(fit, *table).coef, refit(path.select(), *table).coef)


def test_a_wide_sparse_matrix_stays_sparse():
    rng = np.random.default_rng(0)
    X = sparse.random_array((20_000, 100_000), density=1e-5, rng=rng)
    X = sparse.hstack([rng.normal(size=(20_000, 1)), X], format="csr")
    y = X[:, [0]].toarray().ravel() + rng.normal(size=20_000)
    free = refit(quantile_path(X, y, max_nodes=3)[-1], X, y)
    assert free.active_groups == ["x1"] and free.coef[0] == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("weights", [np.full(90, 2.0), np.tile([0.5, 1.5], 45), np.arange(90) > 0])
def test_forgotten_weights_are_noticed(table, weights):
    stable = stability_selection(*table, sample_weight=weights, n_resamples=2, random_state=0)
    for fit in quantile_path(*table, sample_weight=weights)[3], stable:
        with pytest.raises(ValueError, match="made with sample_weight"):
            refit(fit, *table)


def test_a_factor_has_one_reference_in_every_resample(table, chosen):
    result = bootstrap_intervals(chosen, *table, n_resamples=99, random_state=0)
    assert np.isnan(result.lower).tolist() == [False, True, False, False, False, True]
    assert not result.coefs[:, [1, 5]].any() and result.coefs[:, 3].all()
    assert result.lower[0] < 3 < result.upper[0] and result.lower[2] < 4 < result.upper[2]
    for library in "pandas", "polars":
        frame = result.to_frame(library)
        assert list(frame["feature"])[:3] == ["intercept", "<b>x</b>", "site[a]"]
        assert list(frame["lower"]) == [result.intercept_lower, *result.lower[[0, 2, 3, 4]]]
    assert "other columns: 'site[c]'" in repr(result) and "do not account" in repr(result)
    assert "&lt;b&gt;x" in result._repr_html_()
    assert repr(pickle.loads(pickle.dumps(result))) == repr(result)


def test_a_seed_gives_the_same_intervals_for_any_n_jobs(table, chosen):
    one, two, other = (
        bootstrap_intervals(chosen, *table, n_resamples=39, random_state=seed, n_jobs=jobs).coefs
        for seed, jobs in [(0, 1), (0, 2), (1, 1)]
    )
    assert np.array_equal(one, two) and not np.array_equal(one, other)


def test_counts_narrow_the_intervals_and_other_weights_do_not(table, chosen):
    def spread(**options):
        result = bootstrap_intervals(chosen, *table, n_resamples=99, random_state=0, **options)
        return result.coefs[:, 0].std()

    plain, many = spread(), np.full(90, 64)
    assert spread(sample_weight=many) == pytest.approx(plain)
    assert spread(sample_weight=many, frequency_weights=True) < plain / 2


@pytest.mark.parametrize("fit_intercept", [True, False])
def test_intervals_when_nothing_is_selected(table, fit_intercept):
    empty = quantile_path(*table, fit_intercept=fit_intercept)[0]
    result = bootstrap_intervals(empty, *table, n_resamples=39, random_state=0)
    assert np.isnan(result.lower).all() and len(result.to_frame()) == fit_intercept
    assert (result.intercept_lower < table[1].median() < result.intercept_upper) == fit_intercept


def test_an_interpolating_refit_warns():
    X, y = np.random.default_rng(0).normal(size=(5, 9)), np.arange(5.0)
    with pytest.warns(UserWarning, match="5 coefficients for 5 rows"):
        bootstrap_intervals(quantile_path(X, y)[-1], X, y, n_resamples=39)


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda s, X, y: adaptive_weights(quantile_path(X, y)), TypeError, "path.select"),
        (lambda s, X, y: refit(X, y, s), TypeError, "not this DataFrame"),
        (lambda s, X, y: adaptive_weights(s, power=0), ValueError, "power must be above 0"),
        (lambda s, X, y: adaptive_weights(s, power="1"), TypeError, "power must be a number"),
        (lambda s, X, y: adaptive_weights(s, power=999), ValueError, "overflow"),
        (lambda s, X, y: adaptive_weights(s, zero_size=np.nan), ValueError, "zero_size"),
        (lambda s, X, y: refit(s, X.drop(columns="z"), y), ValueError, "'z'"),
        (lambda s, X, y: refit(s, X, y[1:]), ValueError, "90 rows"),
        (lambda s, X, y: refit(s, X[:0], y[:0]), ValueError, "no rows"),
        (lambda s, X, y: refit(s, X, np.c_[y, y]), ValueError, "y has 2 columns"),
        (lambda s, X, y: bootstrap_intervals(s, X, y, level=95), ValueError, "use 0.95"),
        (lambda s, X, y: bootstrap_intervals(s, X, y, n_resamples=38), ValueError, "least 39"),
        (lambda s, X, y: bootstrap_intervals(s, X, y, random_state=0.5), TypeError, "random_state"),
    ],
)
def test_bad_input(table, chosen, call, error, words):
    with pytest.raises(error, match=words):
        call(chosen, *table)
