"""Stability selection, against counting by hand."""

import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import sparse
from test_refitting import random_problem

from gqr_nb import quantile_path, refit, stability_selection
from gqr_nb.inputs.reading import read_problem
from gqr_nb.resampling.sampling import draw_seeds
from gqr_nb.selection.stability import draw_half


def selected_by_hand(path, lam, most, penalised):
    """The groups at `lam`, or those held before more than `most` had been active."""
    breaks = np.unique(np.append(path.lambdas, 0))[::-1]
    ever, held = set(), []
    for top, bottom in zip([np.inf, *breaks], breaks, strict=False):
        if top > lam and bottom < top * (1 - 1e-12):
            active = path.at(lam=min((top + bottom) / 2, 2 * bottom + 1)).active_groups
            ever |= penalised.intersection(active)
            if len(ever) > most:
                break
            held = active
    return held


@pytest.mark.filterwarnings("ignore:Each subsample may pick all")
@pytest.mark.parametrize("seed", range(40))
def test_the_shares_are_those_of_whole_paths_on_the_halves(seed):
    X, y, groups, quantile, c, options = random_problem(seed)
    groups, most = dict(enumerate(groups)), 1 + seed % 3
    options |= dict(group_weight=c, standardize=seed % 2 > 0)
    result = stability_selection(
        X, y, groups, quantile, n_resamples=4, max_groups=most, random_state=seed, **options
    )
    inputs = read_problem(X, y, sample_weight=options.pop("sample_weight"))
    grid = np.append(1e6, np.sqrt(2) * np.geomspace(30, 0.01, 8))
    counts = np.zeros((len(grid), len(groups)))
    for half in (draw_half(inputs, s, side, False) for s in draw_seeds(seed, 2) for side in (0, 1)):
        rows = half.X, half.y.reshape(-1, *y.shape[1:])
        path = quantile_path(*rows, groups, quantile, sample_weight=half.weights, **options)
        share = half.weights.sum() / inputs.weights.sum()
        for row, lam in zip(counts, grid, strict=True):
            row[selected_by_hand(path, lam * share, most, set(np.flatnonzero(c)))] += 1
    assert np.array_equal([result.at(lam=lam) for lam in grid], counts / 4)
    assert np.array_equal([result.at(lam=lam) for lam in result.lambdas], result.curves)
    assert np.array_equal(result.frequencies, result.curves.max(axis=0))


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(80, 6))
    return X, 3 * X[:, 0] + 2 * X[:, 1] + rng.standard_t(2, 80)


def test_a_seed_gives_the_same_result_for_any_n_jobs_and_storage(data):
    X, y = data
    one, two, stored, other = (
        stability_selection(given, y, n_resamples=11, random_state=seed, n_jobs=jobs)
        for given, seed, jobs in [(X, 0, 1), (X, 0, 2), (sparse.csc_matrix(X), 0, -1), (X, 1, 1)]
    )
    assert one.n_resamples == 11 and one.selected_groups == ["x1", "x2"]
    assert np.array_equal(one.lambdas, two.lambdas) and np.array_equal(one.curves, two.curves)
    assert np.array_equal(one.curves, stored.curves)
    assert one.lambdas[0] != other.lambdas[0]


@pytest.mark.parametrize("state", [np.random.default_rng, np.random.RandomState])
def test_generators_are_seeds_too(state):
    generator = state(0)
    assert draw_seeds(generator, 2) == draw_seeds(state(0), 2) != draw_seeds(generator, 2)


def test_counted_observations_are_split_one_by_one():
    inputs = read_problem(np.ones((3, 1)), [0, 1, 2], sample_weight=[600, 0, 400])
    first, second = (draw_half(inputs, 0, side, True) for side in (False, True))
    assert first.weights.sum() == 500 and (first.weights + second.weights).tolist() == [600, 400]
    assert sorted(draw_half(inputs, 0, side, False).weights[0] for side in (0, 1)) == [400, 600]


def test_the_bound_and_min_lambda(data):
    result = stability_selection(*data, n_resamples=10, max_groups=2, random_state=0)
    assert result.false_groups_bound == pytest.approx(2**2 / (0.5 * 6))
    assert stability_selection(*data, n_resamples=2, threshold=0.5).false_groups_bound == np.inf
    short = stability_selection(*data, n_resamples=10, max_groups=2, min_lambda=40, random_state=0)
    assert short.lambdas[-1] == 40 and np.array_equal(short.at(lam=40), result.at(lam=40))
    with pytest.raises(ValueError, match="below min_lambda=40"):
        short.at(lam=39)
    with pytest.warns(UserWarning, match="may pick all 6"):
        stability_selection(*data, n_resamples=2, max_groups=6)


def test_names_stay_as_typed_and_a_level_may_miss_a_half(data):
    names = ["price $1 to $5", "<b>x</b>", "_x", "größe", "$\\bad$", "f"]
    X = pd.DataFrame(data[0], columns=names).assign(f=["rare"] + ["a"] * 39 + ["b"] * 40)
    result = stability_selection(X, data[1], n_resamples=10, random_state=0)
    ax = result.plot(Figure().subplots())
    ax.figure.draw_without_rendering()
    assert {text.get_text() for text in ax.texts} == set(names)
    assert ax.lines[0].get_ydata().max() == 1 and ax.xaxis_inverted()
    assert list(result.to_frame("polars")["group"][:2]) == names[:2]
    assert result.to_frame()["selected"].sum() == 2
    assert "&lt;b&gt;x" in result._repr_html_()
    assert repr(pickle.loads(pickle.dumps(result))) == repr(result)


def test_a_constant_response_selects_nothing(data):
    result = stability_selection(data[0], np.ones(80), n_resamples=2)
    assert result.selected_groups == [] and result.lambdas.tolist() == [0]
    result.plot(Figure().subplots()).figure.draw_without_rendering()


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        (dict(n_resamples=1), ValueError, "n_resamples must be 2 or more"),
        (dict(n_resamples=10.0), TypeError, "n_resamples must be a whole number"),
        (dict(threshold=75), ValueError, "use 0.75"),
        (dict(max_groups=0), ValueError, "max_groups must be 1 or more"),
        (dict(min_lambda=-1), ValueError, "min_lambda"),
        (dict(n_jobs=0), ValueError, "n_jobs must not be 0"),
        (dict(n_jobs="all"), TypeError, "n_jobs"),
        (dict(random_state=-1), ValueError, "random_state"),
        (dict(progress="yes"), ValueError, "progress"),
        (dict(sample_weight=np.arange(80) == 3), ValueError, "cannot be halved"),
        (dict(sample_weight=np.full(80, 1.5), frequency_weights=True), ValueError, "1.5 at row 0"),
        (dict(sample_weight=np.full(80, 1e9), frequency_weights=True), ValueError, "fewer than"),
    ],
)
def test_bad_input(data, options, error, words):
    with pytest.raises(error, match=words):
        stability_selection(*data, **options)


TABLE = pd.DataFrame(np.random.default_rng(0).normal(size=(80, 3)), columns=["a", "b", "y"])
TABLE = TABLE.assign(y=TABLE.y + 3 * TABLE.a * TABLE.b, f=list("uvwx") * 20, w=[1, 2] * 40)


@pytest.mark.parametrize("intercept", [True, False])
def test_a_formula_is_its_coded_columns(intercept):
    options = dict(quantile=0.3, n_resamples=10, random_state=0, max_groups=2)
    formula, context = "y ~ a + f + twice(b)" + " - 1" * (not intercept), {"twice": lambda x: 2 * x}
    ours = stability_selection(formula, TABLE, context=context, sample_weight="w", **options)
    X = TABLE[["a", "f"]].assign(b=2 * TABLE.b)
    theirs = stability_selection(
        X, TABLE.y, fit_intercept=intercept, sample_weight=TABLE.w, **options
    )
    assert ours.group_names == ["a", "f", "twice(b)"]
    assert np.array_equal(ours.curves, theirs.curves)
    assert np.array_equal(ours.lambdas, theirs.lambdas)


def test_a_hierarchy_is_kept_and_can_be_refitted_from_the_table():
    options = dict(hierarchy=True, max_groups=3, n_resamples=10, random_state=0, n_jobs=2)
    result = stability_selection("y ~ a * b + f", TABLE, group_weight="size", **options)
    result = pickle.loads(pickle.dumps(result))
    assert result.selected_groups == ["a", "b", "a:b"]
    assert refit(result, TABLE, TABLE.y).coef[-1] == pytest.approx(3, abs=0.5)


def test_arguments_that_do_not_go_with_the_kind_of_call():
    with pytest.raises(TypeError, match="write quantile="):
        stability_selection("y ~ a + b", TABLE, 0.1)
    with pytest.raises(TypeError, match="need a formula"):
        stability_selection(TABLE[["a", "b"]], TABLE.y, hierarchy=True)


INCOMPLETE = TABLE.assign(
    a=TABLE.a.mask(TABLE.index == 0),
    f=TABLE.f.mask(TABLE.index == 5),
    y=TABLE.y.mask(TABLE.index == 17),
    w=TABLE.w.mask(TABLE.index == 79),
    unused=np.nan,
)


def from_a_formula(table, **options):
    formula = "y ~ poly(a, 2) + b + f"
    return stability_selection(formula, table, sample_weight="w", random_state=0, **options)


def from_x_and_y(table, **options):
    X = table[["a", "b", "f"]]
    return stability_selection(X, table.y, sample_weight=table.w, random_state=0, **options)


each_kind_of_call = pytest.mark.parametrize("select", [from_a_formula, from_x_and_y])


@each_kind_of_call
@pytest.mark.parametrize("frequency_weights", [False, True])
def test_dropping_gives_the_result_of_the_complete_rows(select, frequency_weights):
    options = dict(n_resamples=10, max_groups=2, frequency_weights=frequency_weights)
    ours = select(INCOMPLETE, missing="drop", **options)
    complete = select(INCOMPLETE.drop(index=[0, 5, 17, 79]), **options)
    assert np.array_equal(ours.lambdas, complete.lambdas)
    assert np.array_equal(ours.curves, complete.curves)
    assert ours.false_groups_bound == complete.false_groups_bound
    assert "4 rows with missing values dropped" in repr(ours)
    assert repr(ours).count("missing") == 1 and "missing" not in repr(complete)
    assert repr(pickle.loads(pickle.dumps(ours))) == repr(ours)


@each_kind_of_call
def test_no_row_is_dropped_unless_that_is_asked_for(select):
    with pytest.raises(ValueError, match="missing value"):
        select(INCOMPLETE)
    with pytest.raises(ValueError, match='missing must be "error" or "drop"'):
        select(INCOMPLETE, missing="omit")
    assert repr(select(TABLE, n_resamples=4, missing="drop")) == repr(select(TABLE, n_resamples=4))


@each_kind_of_call
@pytest.mark.parametrize("weight", [1.5, -1])
def test_an_error_after_dropping_names_the_users_row(select, weight):
    table = INCOMPLETE.assign(w=INCOMPLETE.w.mask(INCOMPLETE.index == 30, weight))
    with pytest.raises(ValueError, match=r"at row 30\b"):
        select(table, missing="drop", frequency_weights=True)
