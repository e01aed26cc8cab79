"""Pictures of contrasts and of effects show differences of predictions, under the user's names."""

import io
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from fixed import fixed_model
from matplotlib import pyplot as plt
from matplotlib.text import Text
from scipy import sparse
from test_plots import assert_apart, axes, lines

import gqr_nb
from gqr_nb import from_formula, plot_quantiles, select_model

RNG = np.random.default_rng(0)
N = 301
DATA = pd.DataFrame(
    {
        "x": RNG.uniform(1, 4, N),
        "z": RNG.normal(size=N),
        "a": RNG.choice(list("pqr"), N),
        "b": pd.Categorical(RNG.choice(list("uv"), N), ["v", "never", "u"]),
        "k": RNG.integers(0, 4, N),
        "flag": RNG.random(N) < 0.4,
    }
)
DATA["y"] = np.sin(2 * DATA.x) + (DATA.a == "q") * DATA.z + RNG.normal(size=N)
BASELINE = dict(x=DATA.x.median(), z=DATA.z.median(), a="p", b="v", k=0, flag=False)
TAUS = [0.2, 0.5, 0.8]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def model_of(formula, data=DATA, **options):
    return select_model(formula, data, keep="all", **options)


def change(fit, baseline=BASELINE, **values):
    """The predictions at some values, less that at the baseline."""
    rows = pd.DataFrame(baseline | values, range(max(map(np.size, values.values()))))
    return fit.predict(rows) - fit.predict(pd.DataFrame([baseline]))


def drawn(ax):
    """The heights of each labelled line, or of the last line if none has a label."""
    if labelled := lines(ax):
        return [line.get_ydata() for line in labelled.values()]
    return [ax.lines[-1].get_ydata()]


def ticks(ax):
    return [label.get_text() for label in ax.get_xticklabels()]


@pytest.mark.parametrize(
    "term",
    ["x", "bs(x, df=5)", "cr(x, df=4)", "log(x)", "x + I(x**2)", "poly(x, 3)", "I(x > 2) + x"],
)
def test_a_curve_is_the_change_from_the_median(term):
    model = model_of(f"y ~ {term} + a")
    curve, _ = sorted(model.plot_effects(), key=lambda ax: ax.get_xlabel() == "a")
    x, y = curve.lines[-1].get_data()
    assert curve.get_xlabel() == "x" and (x[0], x[-1]) == (DATA.x.min(), DATA.x.max())
    np.testing.assert_allclose(y, change(model, x=x), atol=1e-9)


@pytest.mark.parametrize("formula", [False, True])
@pytest.mark.parametrize("options", [{}, dict(se="kernel", level=0.8), dict(cluster=DATA.k)])
def test_a_factor_has_the_contrasts_and_intervals_of_the_table(formula, options):
    given = ("y ~ a + z", DATA) if formula else (DATA[["a", "z"]], DATA.y)
    model = select_model(*given, keep="all", reference={"a": "q"})
    ax = model.plot_effects(**options)[0]
    table = model.summary(**options).coefficients[1:3]
    assert ticks(ax) == ["p", "q", "r"]
    np.testing.assert_allclose(drawn(ax)[0], np.insert(table.coef, 1, 0))
    bars = np.array(ax.collections[0].get_segments())[[0, 2], :, 1]
    np.testing.assert_allclose(bars, table[["lower", "upper"]])


def test_a_line_s_band_is_its_slope_s_interval():
    model = model_of("y ~ x + a")
    band = model.plot_effects()[0].collections[1]
    slope = model.summary().coefficients.iloc[1]
    x, y = band.get_paths()[0].vertices.T
    ends = y[x == x.max()] / (x.max() - BASELINE["x"])
    np.testing.assert_allclose([ends.min(), ends.max()], [slope.lower, slope.upper])


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.from_pandas])
def test_levels_keep_their_order_and_those_without_rows_are_left_out(frame):
    data = frame(DATA.drop(columns="b")) if frame is pl.from_pandas else DATA
    formula = "y ~ C(k) + flag + b" if "b" in data else "y ~ C(k) + flag"
    model = model_of(formula, data, reference={"k": 2})
    counts, flag, *declared = model.plot_effects()
    assert ticks(counts) == list("0123") and ticks(flag) == ["False", "True"]
    assert all(ticks(ax) == ["v", "u"] for ax in declared)
    np.testing.assert_allclose(drawn(counts)[0], change(model, BASELINE | {"k": 2}, k=range(4)))


@pytest.mark.parametrize("terms", ["x * a", "x:a", "a + bs(x, df=4):a", "x * z", "x * a * b"])
def test_an_interaction_has_a_curve_for_each_setting(terms):
    model = model_of(f"y ~ {terms}")
    (ax,) = model.plot_effects()
    assert len(lines(ax)) == (6 if "* b" in terms else 3)
    for label, line in lines(ax).items():
        setting = dict(part.split(" = ") for part in label.split(", "))
        setting = {name: float(v) if name == "z" else v for name, v in setting.items()}
        expected = change(model, x=line.get_xdata(), **setting)
        np.testing.assert_allclose(line.get_ydata(), expected, atol=1e-3)


def test_a_variable_in_two_interactions_has_the_other_partner_at_its_baseline():
    model = model_of("y ~ x * a + a * b")
    points = next(ax for ax in model.plot_effects() if ax.get_xlabel() == "a")
    expected = [change(model, a=list("pqr"), b=level) for level in "vu"]
    np.testing.assert_allclose(drawn(points), expected, atol=1e-9)


def test_a_combination_without_rows_is_not_drawn():
    model = model_of("y ~ a * b", DATA[(DATA.a != "r") | (DATA.b != "u")])
    found = lines(model.plot_effects()[0])
    np.testing.assert_allclose(found["b = v"].get_ydata(), change(model, a=list("pqr")))
    np.testing.assert_allclose(
        found["b = u"].get_ydata(), [*change(model, a=["p", "q"], b="u"), np.nan]
    )


def test_quantiles_share_a_panel_and_responses_do_not():
    model = model_of("y + z ~ x + a", quantile=TAUS)
    panels = model.plot_effects()
    assert [ax.get_xlabel() for ax in panels] == ["x", "a"] * 2
    assert panels[2].get_ylabel() == "change in z"
    np.testing.assert_allclose(drawn(panels[3]), change(model, a=list("pqr"))[:, 1].T)


@pytest.mark.parametrize("matrix", [np.array, sparse.csr_array])
def test_the_groups_of_an_array(matrix):
    X = np.column_stack([DATA.x, DATA.x**2, DATA.a == "q", DATA.a == "r", DATA.z, DATA.k])
    model = select_model(matrix(X), DATA.y, list("ccffmm"), keep="all")
    curve, factor, mixed = model.plot_effects()
    coef = model.coef
    x, y = curve.lines[-1].get_data()
    middle = BASELINE["x"]
    np.testing.assert_allclose(y, coef[0] * (x - middle) + coef[1] * (x**2 - middle**2), atol=1e-9)
    assert ticks(factor) == ["x3", "x4", "none of these"]
    np.testing.assert_allclose(drawn(factor)[0], [*coef[2:4], 0])
    np.testing.assert_allclose(drawn(mixed)[0], coef[4:] * X[:, 4:].std(axis=0))


@pytest.mark.parametrize("term", ["I(x - x.mean())", "x:z:k:flag"])
def test_a_term_without_a_scale_is_drawn_against_its_column(term):
    model = model_of(f"y ~ {term}")
    (ax,) = model.plot_effects()
    assert ax.get_xlabel() == term
    assert np.polyfit(*ax.lines[-1].get_data(), 1)[0] == pytest.approx(model.coef[0])


def test_only_the_rows_and_the_terms_of_the_refit_are_drawn():
    rows = (DATA.x < 3).to_numpy()
    model = fixed_model("y ~ x + z + a", DATA, None, 0.5, ["x", "a"], rows=rows, here=True)
    curve, _ = pickle.loads(pickle.dumps(model)).plot_effects()
    assert curve.lines[-1].get_xdata()[-1] == DATA.x[rows].max()
    assert "not allowing for the selection" in curve.figure.get_supxlabel()
    assert [ax.get_xlabel() for ax in model.plot_effects(axes(), groups="a")] == ["a"]
    with pytest.raises(ValueError, match="'z' is not in the model"):
        model.plot_effects(groups=["z"])
    with pytest.raises(ValueError, match="2 panels, but ax has 1"):
        model.plot_effects(axes())


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.from_pandas])
def test_the_rows_that_were_left_out_may_be_incomplete(frame):
    rows = (DATA.z < 1).to_numpy()
    formula = "y ~ poly(x, 2) + a + C(k) + flag"
    gaps = DATA.drop(columns="b").convert_dtypes().mask(np.tile(~rows[:, None], 6))
    model = fixed_model(formula, DATA, None, 0.5, "all", rows=rows, data=frame(gaps))
    whole = model_of(formula, DATA[rows])
    for ours, theirs in zip(model.plot_effects(), whole.plot_effects(), strict=True):
        assert ticks(ours) == ticks(theirs)
        np.testing.assert_allclose(drawn(ours), drawn(theirs))


def test_nothing_to_draw_and_too_much():
    (ax,) = fixed_model("y ~ x", DATA, None, 0.5, []).plot_effects()
    assert "No effects" in ax.texts[0].get_text()
    with pytest.warns(UserWarning, match="first 30 of 31"):
        assert len(select_model(RNG.normal(size=(N, 31)), DATA.y, keep="all").plot_effects()) == 30
    (ax,) = model_of("k ~ flag", DATA.assign(k=1)).plot_effects()
    assert "cannot be estimated" in ax.figure.get_supxlabel()


def test_names_are_shown_as_typed_and_apart():
    odd = r"$\nope$"
    data = DATA.assign(a=DATA.a.replace("q", odd), **{odd: DATA.x, "_$y^$": DATA.y})
    data["b"] = RNG.choice(["northeast", "northwest", "southeast", "southwest", odd], N)
    model = model_of(f"`_$y^$` ~ `{odd}` * a + b + z", data, quantile=TAUS, reference={"a": odd})
    panels = model.plot_effects()
    for ax in panels[0], plot_quantiles(model):
        ax.figure.savefig(io.BytesIO(), format="png")
        shown = [text for text in ax.figure.findobj(Text) if "$" in text.get_text()]
        assert shown and not any(text.get_parse_math() for text in shown)
    assert_apart([ax.xaxis.label for ax in panels])
    for ax in panels:
        assert_apart([label for label in ax.get_xticklabels() if not label.get_rotation()])


@pytest.mark.parametrize("terms", ["a + x", "a * b", "x * a", "a + x + z:b"])
@pytest.mark.parametrize("reference", [None, {"a": "r"}])
def test_contrasts_against_tau_are_differences_of_predictions(terms, reference):
    formula = f"y ~ {terms}"
    baseline = BASELINE | {"x": 0.0} | (reference or {})
    for fit in from_formula(formula, DATA, TAUS).at(lam=1), model_of(formula, quantile=TAUS):
        ax = plot_quantiles(fit, axes(), contrasts=True, reference=reference)
        assert f"Contrasts with a = {baseline['a']}" in ax.get_xlabel()
        assert not any(f"a[{baseline['a']}]" in name or "never" in name for name in lines(ax))
        expected = change(fit, baseline, a="q")[0]
        np.testing.assert_allclose(lines(ax)["a[q]"].get_ydata(), expected, atol=1e-9)


def test_a_model_is_drawn_with_its_own_contrasts():
    chosen = fixed_model("y ~ a * b + x", DATA, None, TAUS, ["a:b"])
    for model in chosen, model_of("y ~ a + b", quantile=TAUS, reference={"a": "q"}):
        found = lines(plot_quantiles(model, axes()))
        table = model.summary().coefficients
        assert set(found) == set(table.feature) - {"intercept"}
        for name, line in found.items():
            np.testing.assert_allclose(line.get_ydata(), table.coef[table.feature == name])


def test_a_process_s_contrasts():
    process = gqr_nb.quantile_process(DATA[["x", "z", "a"]], DATA.y, lam=1, standardize=True)
    ax = process.plot(axes(), reference={"a": "q"}, feature_names={"a[r]": "r"})
    table = process.to_frame()
    assert list(lines(ax)) == ["x", "z", "a[p]", "r"]
    np.testing.assert_allclose(lines(ax)["r"].get_ydata()[::2], table["a[r]"] - table["a[q]"])
    np.testing.assert_allclose(lines(ax)["x"].get_ydata()[::2], table["x"])
    assert "a[q]" in lines(process.plot(axes()))


def test_contrasts_that_cannot_be_had(tmp_path):
    path = from_formula("y ~ a + x", DATA, TAUS)
    for reference, words in ({"x": 1}, "not a factor"), ({"a": "Q"}, "mean 'q'"):
        with pytest.raises(ValueError, match=words):
            plot_quantiles(path[-1], axes(), reference=reference)
    path.save(tmp_path / "path.npz")
    with pytest.raises(ValueError, match="loaded from a file"):
        plot_quantiles(gqr_nb.load_path(tmp_path / "path.npz")[-1], axes(), contrasts=True)
