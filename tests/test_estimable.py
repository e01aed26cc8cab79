"""What the rows cannot determine is never given as a number without a word."""

import itertools
import pickle
import tracemalloc

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import sparse

from gqr_nb import bootstrap_intervals, calibrate, plot_solution, quantile_path, refit, select_model
from gqr_nb.inputs.options import Options
from gqr_nb.inputs.reading import read_problem
from gqr_nb.model.model import refit_of
from gqr_nb.model.refit import refit_groups
from gqr_nb.path.solution import Solution, point_of
from gqr_nb.records.dependence import not_estimable, with_dependence

matplotlib.use("Agg")
pytestmark = pytest.mark.filterwarnings("error::UserWarning")
UNDETERMINED = "data do not determine"


def table(seed=0, n=201):
    rng = np.random.default_rng(seed)
    d = pd.DataFrame({"x": rng.normal(size=n), "z": rng.normal(size=n), "id": np.arange(n) % 8})
    d["g"] = rng.choice(list("abc"), n)
    d["h"] = rng.choice(list("uvw"), n)
    d["t"] = 1 * (d.id < 4)
    d["w"] = 2 * d.x
    d["y"] = d.x + 10 * (d.g == "c") + rng.normal(size=n)
    return d


def fit(formula, d, **options):
    return select_model(formula, d, keep="all", **options)


def undetermined(result):
    layout = point_of(result).layout
    return np.array(["intercept", *layout.coding.feature_names])[not_estimable(layout)].tolist()


def intervals(model, d):
    return bootstrap_intervals(model, d, n_resamples=40, random_state=0, progress=False)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def test_a_treatment_of_whole_subjects_has_no_estimate():
    d = table()
    model = fit("y ~ x + t + C(id)", d)
    summary = model.summary()
    rows = summary.coefficients.set_index("feature")
    assert rows.loc["t", ["coef", "se", "lower", "upper", "p_value"]].isna().all()
    assert rows.loc[["x", "C(id)[1]"]].notna().all(axis=None)
    assert summary.groups.df.tolist() == [1, 0, 6]
    assert np.isnan(summary.groups.p_value[1])
    assert any("'t', 'C(id)' are linearly dependent" in note for note in summary.notes)
    assert_allclose(model.predict(d), fit("y ~ x + C(id)", d).predict(d), atol=0.5)

    result = intervals(model, d)
    frame = result.to_frame().set_index("feature")
    assert frame.index.tolist() == rows.index.tolist()
    assert frame.coef.isna().equals(rows.coef.isna())
    assert frame.lower.isna().equals(rows.coef.isna())
    assert UNDETERMINED in repr(result) and UNDETERMINED in repr(refit(model, d))


@pytest.mark.parametrize("formula", ["y ~ x + w", "y ~ w + x"])
def test_everything_warns_outside_the_span(formula):
    d = table()
    model = fit(formula, d, quantile=[0.1, 0.9])
    other = table(1)
    off = other.assign(w=np.where(other.index == 3, 0, other.w))
    for result in model, refit(model, d), calibrate(model, other):
        for one in result, pickle.loads(pickle.dumps(result)):
            one.predict(other.assign(x=1e6 * other.x, w=1e6 * other.w))
            with pytest.warns(UserWarning, match=f"{UNDETERMINED} 1 of .* row 3") as caught:
                one.predict(off)
            assert len(caught) == 1
    with pytest.warns(UserWarning, match=UNDETERMINED) as caught:
        calibrate(model, off)
        axes = model.plot_effects()
        plot_solution(model)
    assert [warning.filename for warning in caught] == [__file__] * 3
    curve = axes[0].get_lines()[1].get_ydata()
    assert np.count_nonzero(~np.isnan(curve)) == 1  # the baseline


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ g + h",
        "y ~ g * h",
        "y ~ g * x",
        "y ~ cr(x, df=4) + cr(z, df=4) + g",
        "y ~ t * cr(x, df=4)",
        "y ~ g * cr(x, df=4)",
        "y ~ g + g:cr(x, df=4)",
        "y ~ g:cr(x, df=4)",
        "y ~ cr(x, df=3) * cr(z, df=3)",
        "y ~ 0 + g + h",
    ],
)
def test_a_parametrisation_is_harmless(formula):
    d = table()
    model = fit(formula, d)
    for result in model, refit(quantile_path(formula, d)[-1], d):
        assert undetermined(result) == []
        result.predict(table(1))
    model.plot_effects(se="kernel")


def test_a_spline_and_its_own_line():
    model = fit("y ~ z + x + cr(x, df=4)", table())
    assert "x" in undetermined(model) and "z" not in undetermined(model)
    assert model.summary().groups.df.tolist() == [1, 0, 2]
    model.predict(table(1))
    model.plot_effects()


def test_a_level_with_one_value_has_no_slope():
    d = table()
    d.loc[d.g == "b", "x"] = 2.0
    assert undetermined(fit("y ~ g * x", d)) == ["g[b]", "g[b]:x"]


@pytest.mark.parametrize("cell", ["au", "av", "bu", "cw"])
@pytest.mark.parametrize("by_weight", [False, True])
def test_an_empty_cell(cell, by_weight):
    d = table()
    is_empty = d.g + d.h == cell
    if by_weight:
        model = fit("y ~ g * h", d, sample_weight=1.0 * ~is_empty)
    else:
        model = fit("y ~ g * h", d[~is_empty])
    model.predict(d[~is_empty])
    with pytest.warns(UserWarning, match="No row that was fitted") as caught:
        model.predict(d)
    assert len(caught) == 1
    assert model.summary("kernel").groups.df.iloc[-1] == 3
    assert ("intercept" in undetermined(model)) == (cell == "au")
    assert ("h[v]" in undetermined(model)) == (cell in ("au", "av"))


def test_rows_of_weight_zero_determine_nothing():
    d = table()
    d.loc[0, "w"] = 50.0
    model = fit("y ~ x + w", d, sample_weight=1.0 * (d.index > 0))
    assert undetermined(model) == ["x", "w"]
    with pytest.warns(UserWarning, match=f"{UNDETERMINED} 1 of"):
        model.predict(d)


def test_a_constant_column_predicts_only_at_its_value():
    d = table().assign(k=5.0)
    model = fit("y ~ x + k", d)
    model.predict(d)
    with pytest.warns(UserWarning, match=UNDETERMINED):
        model.predict(d.assign(k=6.0))


def test_contrasts_with_a_reference_that_has_no_rows():
    d = table()
    result = intervals(fit("y ~ x + g", d), d[d.g != "a"])
    assert np.isnan(result.lower).tolist() == [False, True, True, True]
    assert np.isnan(result.intercept_lower)


@pytest.mark.parametrize("formula", ["y ~ x + g", "y ~ x * g", "y ~ x:g", None])
def test_a_refit_averages_over_its_own_levels(formula):
    d = table()
    d["g"] = pd.Categorical(d.g, list("abc"))
    first = d[d.g != "c"]
    second = d[d.g != "a"].astype({"g": str})
    second.loc[second.index[:5], "g"] = "new"
    if formula is None:
        model = select_model(first[["x", "g"]], first.y, keep="all", handle_unknown="ignore")
    else:
        model = fit(formula, first, handle_unknown="ignore")
    new = pd.DataFrame({"x": 1.0, "g": ["a", "other", "b", "c"]})
    a, other, b, c = refit(model, second, second.y).predict(new)
    average = np.average([b, c], weights=[(second.g == level).sum() for level in "bc"])
    assert_allclose([a, other], average)
    assert b != c


@pytest.mark.parametrize("digits", [4, 6, 8])
def test_columns_that_are_dependent_up_to_rounding(digits):
    d = table()
    d["w"] = (3 * d.x).round(digits)
    model = fit("y ~ x + z + w", d)
    assert any("Nearly linearly dependent: 'x', 'w'." in note for note in model.summary().notes)
    assert not any("Few rows" in note for note in model.summary().notes)
    assert "Nearly linearly dependent" in repr(intervals(model, d))


@pytest.mark.parametrize("seed", range(30))
def test_fitted_rows_never_warn_whatever_the_units(seed):
    rng = np.random.default_rng(seed)
    A = rng.integers(-50, 50, size=(60, 4)).astype(float)
    X = np.column_stack([A, A[:, 0] - 3 * A[:, 1]])
    X = (X + rng.choice([0, 1e3, 1e9], 5)) * 2.0 ** rng.integers(-40, 40, 5)
    y = rng.normal(size=60)
    given = sparse.csr_array(X) if seed % 2 else X
    model = select_model(given, y, keep="all")
    standardised = Options(standardize=True)
    scaled = Solution(
        refit_groups(read_problem(given, y), np.ones(5, bool), standardised, {}).point
    )
    off = X.copy()
    off[:, 4] += X[:, 4].std()
    for result in model, scaled:
        result.predict(given)
        assert [name for name in undetermined(result) if name != "intercept"] == ["x1", "x2", "x5"]
        with pytest.warns(UserWarning, match=f"{UNDETERMINED} 60 of"):
            result.predict(off)


def test_more_columns_than_rows():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(12, 30))
    model = select_model(X[:10], rng.normal(size=10), keep="all")
    model.predict(X[:10])
    with pytest.warns(UserWarning, match=f"{UNDETERMINED} 2 of"):
        model.predict(X)


@pytest.mark.parametrize("seed", range(3))
def test_order_and_labels_change_nothing(seed):
    d = table(seed)
    rng = np.random.default_rng(seed)
    weights = rng.uniform(1, 2, len(d))  # so that the fit is unique
    new = table(seed + 10, n=12)
    new.loc[:3, "w"] = 0.0
    new.loc[2:5, "t"] = 1 - new.t[2:6]
    orders = list(itertools.permutations(["x", "w", "z", "t", "C(id)", "g"]))
    expected = None
    for k in rng.choice(len(orders), 5):
        labels = {"id": dict(enumerate(rng.permutation(8)))}
        labels["g"] = dict(zip("abc", rng.permutation(list("abc")), strict=True))

        def relabelled(rows, labels=labels):
            return rows.assign(id=rows.id.map(labels["id"]), g=rows.g.map(labels["g"]))

        model = fit("y ~ " + " + ".join(orders[k]), relabelled(d), sample_weight=weights)
        summary = model.summary("kernel")
        slopes = summary.coefficients.set_index("feature").p_value[["z", "x", "w", "t"]]
        tests = summary.groups.set_index("group").sort_index()
        for row in range(6):
            with pytest.warns(UserWarning, match=UNDETERMINED):
                model.predict(relabelled(new[row : row + 1]))
        found = np.concatenate(
            [slopes, tests.df, tests.p_value, model.predict(relabelled(new[6:]))]
        )
        assert slopes.isna().tolist() == [False, True, True, True]
        if expected is None:
            expected = found
        assert_allclose(found, expected, rtol=1e-6)


def test_a_sparse_design_is_never_dense_as_a_whole(monkeypatch):
    monkeypatch.setattr("gqr_nb.records.dependence.CHUNK_ENTRIES", 10_000)
    n, m = 8000, 80
    X = sparse.csr_array((np.ones(n), (np.arange(n), np.arange(n) % m)))
    y = np.random.default_rng(0).normal(size=n)
    fitted = refit_of(select_model(X, y, np.zeros(m, int), keep="all"))
    tracemalloc.start()
    point = with_dependence(fitted.point, fitted.seen, fitted.shown)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 8 * n * m / 4
    assert point.layout.dependence.harmless.all()


def test_a_model_from_an_older_pickle():
    d = table()
    model = fit("y ~ x + w + g", d)
    state = model.__getstate__()
    state["pickle_version"] = 3
    for key in "seen", "empty", "dependence":
        del state["_point"][key]
    old = object.__new__(type(model))
    old.__setstate__(state)
    assert repr(old.summary()) == repr(model.summary())
    with pytest.warns(UserWarning, match=UNDETERMINED):
        old.predict(d.assign(w=0.0))
