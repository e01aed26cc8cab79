"""What a model says of itself is true, and its selection does not depend on the rows' order."""

import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot as plt
from numpy.testing import assert_allclose
from scipy import signal, sparse

from gqr_nb import adaptive_weights, select_model
from gqr_nb.inputs import memory
from gqr_nb.selection import selecting


def fit(*arguments, **options):
    return select_model(*arguments, keep="all", **options)


@pytest.fixture
def table():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.normal(size=200), "z": rng.normal(size=200)})
    table["g"] = rng.choice(list("abc"), 200)
    table["id"] = np.arange(200) // 10
    table["y"] = table.x + 10 * (table.g == "c") + rng.normal(size=200)
    return table


def tied_problem(seed, kind):
    """Faint effects on a tied response, with discrete columns and a copy of one."""
    rng = np.random.default_rng(seed)
    X = rng.integers(-1, 2, size=(150, 5)).astype(float)
    if seed % 2:
        X[:, 1] = rng.normal(size=150)
    X[:, 4] = X[:, 0]
    latent = 0.6 * X[:, 0] + 0.4 * X[:, 1] + rng.normal(size=150)
    counts = rng.poisson(np.exp(latent / 2))
    responses = {"0/1": latent > 0, "counts": counts, "both": np.c_[latent > 0, counts]}
    return X, 1.0 * responses.get(kind, latent), rng


@pytest.mark.parametrize("kind", ["0/1", "counts", "both", "continuous"])
@pytest.mark.parametrize("quantile", [0.25, [0.3, 0.7]])
@pytest.mark.parametrize("weighted", [False, True])
def test_the_selection_is_the_same_in_any_order_of_the_rows(kind, quantile, weighted):
    for seed in range(3):
        X, y, rng = tied_problem(seed, kind)
        weights = rng.integers(4, size=150) if weighted else np.ones(150)
        tables = []
        for matrix in [np.asarray, sparse.csr_array] * 3:
            rows = rng.permutation(150)
            model = select_model(
                matrix(X[rows]), y[rows], quantile=quantile, sample_weight=weights[rows]
            )
            tables.append(model._report.table)
        assert tables[0] == tables[2] == tables[4]
        assert tables[1] == tables[3] == tables[5]


def test_a_formula_selects_the_same_in_any_order_of_its_rows_and_terms(table):
    table["y"] = (table.x + table.z**2 + np.random.default_rng(1).normal(size=200) > 1) * 1.0
    table["z"] = table.z.round(1)
    terms = ["poly(z, 2)", "g", "cr(x, df=4)"]
    first = select_model("y ~ " + " + ".join(terms), table, quantile=0.25)
    for seed in range(4):
        formula = "y ~ " + " + ".join(np.roll(terms, seed))
        other = select_model(formula, table.sample(frac=1, random_state=seed), quantile=0.25)
        assert sorted(other._report.table) == sorted(first._report.table)


def test_the_path_keeps_the_rows_in_the_order_given(table):
    solution = select_model("y ~ x + g", table).path[-1]
    assert_allclose(solution.residuals, table.y - solution.predict(table), atol=1e-9)


@pytest.mark.parametrize("n", [120, 200])
def test_the_jitter_of_ties_does_not_lean_with_a_column(n):
    rng = np.random.default_rng(0)
    p_values = []
    for _ in range(100):
        y = rng.permutation(np.arange(n) % 2)
        model = select_model(rng.normal(size=(n, 1)), y, quantile=0.25)
        p_values.append(float(model._report.table[1][-1]))
    assert 0.35 < np.mean(np.array(p_values) < 0.5) < 0.65


@pytest.mark.parametrize(
    ("part", "place", "effect"),
    [
        ("center(x)", "(as at x = 4)", 8),
        ("scale(x)", "(as at x = 4)", 8),
        ("poly(x, 1)", "(as at x = 4)", 8),
        ("I(x - 2.345)", "(as at x = 2.345)", 4.69),
        ("bs(x, df=4)", "(as at x = 2)", 4),
        ("cr(x, df=4)", "(as at x = 6)", 12),
        ("poly(x, 2, raw=True)", "(as at x = 0, outside the range of the data)", 0),
        ("log(x)", "(as at x = 1, outside the range of the data)", None),
        ("poly(x, 2)", "at no x in the range of the data", None),
        ("exp(x)", "at no x in the range of the data", None),
        ("I(x * z)", "where I(x * z) is 0.", None),
    ],
)
def test_the_note_names_where_a_main_effect_applies(table, part, place, effect):
    table["x"] = np.linspace(2, 6, 200)
    table["t"] = 1 * (table.z > 0)
    table["y"] = 2 * table.t * table.x
    model = fit(f"y ~ t * {part}", table)
    notes = pickle.loads(pickle.dumps(model)).summary().notes
    (note,) = [note for note in notes if "'t'" in note and "apply where" in note]
    assert place in note
    if effect is not None:
        assert model.coef[0] == pytest.approx(effect, abs=1e-6)


@pytest.mark.parametrize(("sign", "tau", "side"), [(1, 0.75, "upper"), (-1, 0.25, "lower")])
@pytest.mark.parametrize("keep", [(), "all"])
def test_a_limit_that_the_fit_passes_is_pointed_out(table, sign, tau, side, keep):
    table["y"] = sign * np.minimum(2 * table.x + table.z, 1.5)
    model = select_model("z + y ~ x", table, quantile=[tau], keep=keep)
    for text in repr(model), " ".join(model.summary().notes):
        assert f"y piles up at its {side} limit, {sign * 1.5}" in text
        assert "z piles up" not in text


def test_ordinary_responses_and_limits_out_of_reach_get_no_caution():
    rng = np.random.default_rng(0)
    for n in [20, 100, 1000] * 3:
        x = rng.normal(size=n)
        latent = x + rng.normal(size=n)
        out_of_reach = np.minimum(0.1 * x + rng.normal(size=n), 1.5)
        counts = rng.poisson(np.exp(1 + x / 2))
        for y in latent, latent.round(), np.exp(latent), latent > 0, counts, out_of_reach:
            assert "piles up" not in repr(fit(x[:, None], 1.0 * y, quantile=[0.1, 0.5]))


@pytest.mark.parametrize("options", [{}, {"by": "cv"}, {"holdout": 0.3}, {"quantile": [0.2, 0.5]}])
def test_serial_rows_get_a_caution_and_shuffled_or_sorted_ones_do_not(options):
    rng = np.random.default_rng(0)
    series = signal.lfilter([1], [1, -0.8], rng.normal(size=(400, 6)), axis=0)
    X, y = series[:, 1:], series[:, 0]
    assert "neighbouring rows" in repr(select_model(X, y, **options))
    within_groups = np.lexsort((y, rng.integers(20, size=400)))
    for rows in rng.permutation(400), y.argsort(), y.argsort()[::-1], within_groups:
        assert "neighbouring rows" not in repr(select_model(X[rows], y[rows], **options))


@pytest.mark.parametrize("kind", ["adaptive", "scad", "mcp"])
@pytest.mark.parametrize("scale", [0.01, 100])
def test_the_adaptive_weights_of_a_model_use_only_the_ratios_of_its_weights(table, kind, scale):
    table["y"] = 0.3 * table.x + np.random.default_rng(1).normal(size=200)
    for weights in np.ones(200), np.random.default_rng(2).uniform(1, 3, 200):
        plain = adaptive_weights(fit("y ~ x + z", table, sample_weight=weights), kind)
        scaled = adaptive_weights(fit("y ~ x + z", table, sample_weight=scale * weights), kind)
        assert scaled == pytest.approx(plain)


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(200),
        pd.Index([f"row {k}" for k in range(200)]),
        pd.date_range("2024-03-01", periods=200, tz="UTC"),
        pd.MultiIndex.from_product([range(20), list("abcdefghij")]),
    ],
)
def test_a_pickled_model_checks_the_index_of_its_clusters(table, index):
    table.index = index
    model = fit("y ~ x", table)
    loaded = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(model))))
    shuffled = table.id.sample(frac=1, random_state=0)
    messages = set()
    for call in model.summary, loaded.summary, loaded.plot_effects:
        with pytest.raises(ValueError, match="indexes of data and cluster disagree") as error:
            call(cluster=shuffled)
        messages.add(str(error.value))
    assert len(messages) == 1
    before, after = (one.summary(cluster=table.id, n_resamples=20) for one in (model, loaded))
    assert repr(before) == repr(after)


def test_many_coefficients_are_not_blamed_on_the_tail():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(200, 30)), rng.normal(size=200)
    for holdout in 0, 0.5:
        text = repr(fit(X, y, holdout=holdout))
        assert "many coefficients for these rows" in text and "in the tail" not in text


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("scale", [1e200, 1e-200])
@pytest.mark.parametrize("se", ["nid", "kernel", "bootstrap"])
def test_a_summary_scales_with_the_response(table, scale, se):
    table["weight"] = np.random.default_rng(1).uniform(1, 2, 200)  # so that the fits are unique
    options = {"quantile": [0.3, 0.6], "sample_weight": "weight"}
    plain = fit("y ~ x + g", table, **options).summary(se, n_resamples=30)
    model = fit("y ~ x + g", table.assign(y=table.y * scale), **options)
    scaled = model.summary(se, n_resamples=30)
    assert_allclose(scaled.coefficients.se / scale, plain.coefficients.se, rtol=1e-6)
    assert_allclose(scaled.groups.statistic, plain.groups.statistic, rtol=1e-6)
    assert scaled.notes == plain.notes
    figure = model.plot_effects(se=se)[0].figure
    figure.canvas.draw()
    plt.close(figure)


@pytest.mark.parametrize("by", ["criterion", "cv"])
@pytest.mark.parametrize("keep", [(), "x", "g"])
def test_a_selection_that_cannot_fit_is_refused_before_any_work(monkeypatch, by, keep):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.normal(size=20_000), "y": rng.normal(size=20_000)})
    table["g"] = pd.Categorical(np.arange(20_000) % 4000)
    monkeypatch.setattr(memory, "free_memory", lambda: 1e9)
    monkeypatch.setattr(selecting, "choose", lambda *_: pytest.fail("The work was started."))
    with pytest.raises(MemoryError, match="GB is free"):
        select_model("y ~ x + g", table, by=by, keep=keep)


def test_many_small_groups_are_not_refused(monkeypatch):
    X = sparse.random_array((5000, 500), density=0.01, random_state=0)
    monkeypatch.setattr(memory, "free_memory", lambda: 4e7)  # half of what all 500 would need
    assert select_model(X, np.random.default_rng(0).normal(size=5000)).active_groups == []
