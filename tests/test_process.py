"""Every quantile at once: against the LP, as a distribution, and when a run is cut short."""

import pickle
import pickletools
import signal
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cases import (
    COPIES,
    REPEATED_MODELS,
    Case,
    assert_near,
    assert_proved,
    regression,
    repeated_groups,
    sparse_regression,
)
from matplotlib.figure import Figure

from gqr_nb import PathInterrupted, quantile_process
from gqr_nb.engine import tracing
from gqr_nb.inputs import memory
from gqr_nb.path import process_fitting, progress

PLAIN, TIED = regression(60, 6), regression(80, 6, tied=True)
CASES = {
    "plain": PLAIN,
    "tied": TIED,
    "wide": regression(15, 42),
    "wide and tied": regression(15, 42, tied=True),
    "weights with zeros": TIED.but(sample_weight=np.arange(80) % 4 / 2),
    "sparse": sparse_regression(70, 30, 3),
    "overlap": PLAIN.but(groups=[[0, 1, 2], [2, 3], [1, 3, 4, 5]]),
    "overlap and ties": TIED.but(groups=[[0, 1, 2], [2, 3], [1, 3, 4, 5]]),
    "an unpenalised group": PLAIN.but(group_weight=[0, 2]),
    "no intercept": PLAIN.but(fit_intercept=False),
    "no intercept, and ties": TIED.but(fit_intercept=False),
    "repeated columns": PLAIN.but(X=PLAIN.X[:, [0, 1, 2, 0, 1, 3]]),
    "a constant response": PLAIN.but(y=np.full(60, 3.0)),
    "one row": PLAIN.but(X=PLAIN.X[:1], y=PLAIN.y[:1]),
    "a warm start": regression(1200, 6),
    "a warm start with ties": regression(1200, 6, tied=True),
}


def process_of(case, **options):
    return quantile_process(
        *(case.X, case.y, dict(enumerate(case.members))),
        fit_intercept=case.fit_intercept,
        sample_weight=case.sample_weight,
        group_weight=dict(enumerate(case.c)),
        **options,
    )


def edges_of(process):
    return np.concatenate([process.between[:1], process.quantiles, process.between[1:]])


def assert_optimal(case, process, count=6):
    """Some solutions are optimal in the middle of their range of τ, and at both its ends."""
    edges, lam = edges_of(process), process.lam
    assert (np.diff(edges) > 0).all()
    for k in np.unique(np.linspace(0, len(edges) - 2, count).astype(int)):
        middle = (edges[k] + edges[k + 1]) / 2
        solution, there = process.at(middle), case.but(quantile=middle)
        assert_near(case, solution.loss, there.loss(solution))
        assert_near(case, solution.radius, case.c @ case.maxima(solution.coef))
        assert_proved(there, solution)
        for at in (case.but(quantile=tau) for tau in (edges[k], middle, edges[k + 1])):
            assert_near(case, at.objective(solution, lam), at.optimum(lam))
        at_break = process.at(edges[k + 1])
        np.testing.assert_array_equal(at_break.coef, solution.coef)
        assert_proved(case.but(quantile=edges[k + 1]), at_break)


@pytest.mark.parametrize("lam", [0, 2])
@pytest.mark.parametrize("name", CASES)
def test_it_is_optimal_between_and_at_its_breaks(name, lam):
    process = process_of(CASES[name], lam=lam)
    assert process.between == (0.01, 0.99) and process.stop_reason is None
    assert_optimal(CASES[name], process, 3 if "warm" in name else 6)
    assert np.diff(process.to_frame().to_numpy()[:, 2:], axis=0).any(axis=1).all()


@pytest.mark.parametrize("seed", range(20))
def test_small_tables_of_whole_numbers_at_every_break(seed):
    rng = np.random.default_rng(seed)
    n = rng.choice([4, 8, 10])
    X, y = 1.0 * rng.integers(-1, 2, (n, 4)), 1.0 * rng.integers(0, 3, n)
    case = Case(X, y, [[0, 1], [2], [3]], fit_intercept=bool(seed % 3))
    process = process_of(case, lam=seed % 4 / 2, between=(0.25, 0.75))
    assert_optimal(case, process, len(process.quantiles) + 1)


def test_breaks_on_the_ends_of_between_are_not_listed():
    process = quantile_process(np.zeros((10, 1)), np.arange(10.0), between=(0.1, 0.7))
    np.testing.assert_allclose(process.quantiles, [0.2, 0.3, 0.4, 0.5, 0.6])
    assert [process.at(tau).intercept for tau in (0.1, 0.2, 0.3, 0.31, 0.7)] == [1, 1, 2, 3, 6]


@pytest.mark.parametrize("lam", [0, 2])
def test_a_range_from_one_break_to_another_is_a_part_of_the_whole(lam):
    breaks = process_of(PLAIN, lam=lam).quantiles
    for first in range(0, len(breaks) - 9, 7):
        part = process_of(PLAIN, lam=lam, between=breaks[[first, first + 9]])
        np.testing.assert_allclose(part.quantiles, breaks[first + 1 : first + 9])


@pytest.mark.parametrize("between", [(1e-9, 1 - 1e-9), (0.5, 0.5 + 1e-15)])
def test_extreme_ranges(between):
    process = process_of(PLAIN, between=between)
    assert process.between == between
    for tau in between:
        at = PLAIN.but(quantile=min(max(tau, 1e-3), 1 - 1e-3))  # no break is nearer to 0 or 1
        assert_near(at, at.loss(process.at(tau)), at.optimum(0))


def test_standardize_penalises_the_scaled_columns():
    X = PLAIN.X * 10.0 ** np.arange(-3, 3)
    process = process_of(PLAIN.but(X=X), lam=3, standardize=True)
    scaled = process_of(unit := PLAIN.but(X=X / X.std(axis=0)), lam=3)
    assert_optimal(unit, scaled)
    np.testing.assert_allclose(process.quantiles, scaled.quantiles)
    np.testing.assert_allclose(process.at(0.3).coef * X.std(axis=0), scaled.at(0.3).coef)
    np.testing.assert_allclose(process.predict(X, 0.3), scaled.predict(unit.X, 0.3))


@pytest.mark.parametrize("lam", [0, 2])
def test_a_frame_with_a_factor(lam):
    frame = pd.DataFrame({"quantile": PLAIN.X[:, 0], "$f": np.resize(["a", "b", "c"], 60)})
    process = quantile_process(frame, PLAIN.y, lam=lam)
    assert_optimal(Case(pd.get_dummies(frame).to_numpy(float), PLAIN.y, [[0], [1, 2, 3]]), process)
    np.testing.assert_array_equal(process.predict(frame.iloc[:, ::-1]), process.predict(frame))
    row = process.to_frame("polars").row(5, named=True)
    assert row["quantile (coef)"] == pytest.approx(process.at(row["quantile"]).coef[0])
    ax = process.plot(Figure().subplots(), features="quantile")
    np.testing.assert_allclose(ax.lines[0].get_ydata()[::2], process.to_frame()["quantile (coef)"])
    np.testing.assert_array_equal(np.unique(ax.lines[0].get_xdata()), edges_of(process))


@pytest.mark.parametrize("name", ["plain", "sparse", "no intercept", "wide"])
def test_predict_and_cdf_are_the_rearrangement(name):
    case = CASES[name]
    process, X = process_of(case, lam=1), 3 * case.X[:9]
    edges, taus = edges_of(process), np.linspace(0.01, 0.99, 38)
    fits = np.array([process.at(tau).predict(X) for tau in edges[1:]]).T
    assert (np.diff(fits) < -1e-6).any(), "some fits cross"

    def cdf(y):
        return 0.01 + (fits[:, None] <= y[..., None]) @ np.diff(edges)

    found = process.predict(X, taus)
    assert (np.diff(found) >= 0).all()
    assert (cdf(found + 1e-9) >= taus - 1e-12).all() and (cdf(found - 1e-9) < taus + 1e-12).all()
    np.testing.assert_allclose(process.cdf(X, found), cdf(found + 1e-9))
    np.testing.assert_allclose(process.cdf(X, found - 1e-7), cdf(found - 1e-7))
    assert process.cdf(X, [[-1e9, 1e9]]).tolist() == [[0.01, 0.99]] * 9


def test_the_cdf_of_a_factor_is_each_levels_own():
    levels = pd.DataFrame({"level": np.resize(["a", "b", "c"], 80)})
    y = 1e6 + 0.1 * TIED.y
    ranks = pd.Series(y).groupby(levels.level).rank(method="max", pct=True)
    process = quantile_process(levels, y)
    np.testing.assert_allclose(process.cdf(levels, y), ranks.clip(0.01, 0.99))
    assert process.cdf(levels, 0).shape == (80,) and process.cdf(levels[:1], y[:5]).shape == (5,)


@pytest.mark.parametrize("outlier", [-1e13, 1e13])
@pytest.mark.parametrize("lam", [0, 2])
@pytest.mark.parametrize(("n", "m"), [(60, 1), (300, 6), (1500, 6)])
def test_outliers_within_the_range_do_not_blur_the_middle(n, m, lam, outlier):
    case = regression(n, 6)
    far, near = (np.where(np.arange(n) < n / 20, y, case.y) for y in (outlier, outlier / 1e9))
    found, expected = (quantile_process(case.X[:, :m], y, lam=lam) for y in (far, near))
    assert found.between == (0.01, 0.99)
    for tau in 0.21, 0.51, 0.81:
        np.testing.assert_allclose(found.at(tau).coef, expected.at(tau).coef)
    values, centre = np.linspace(-1, 1, 9), np.zeros((1, m))
    np.testing.assert_allclose(found.cdf(centre, values), expected.cdf(centre, values))


def test_predictions_do_not_hold_every_fit_at_every_row():
    case = regression(3000, 3)
    process = process_of(case)
    tracemalloc.start()
    process.predict(case.X), process.cdf(case.X, case.y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 3000 * len(process.quantiles) / 4


@pytest.mark.parametrize("lam", [0, 2])
@pytest.mark.parametrize("name", ["weights with zeros", "sparse", "overlap", "a warm start"])
def test_a_pickle_is_plain_and_keeps_its_proofs(name, lam):
    case = CASES[name]
    process = process_of(case, lam=lam)
    data = pickle.dumps(process)
    words = {word for _, word, _ in pickletools.genops(data) if isinstance(word, str)}
    assert {w for w in words if w.startswith(("gqr_nb", "scipy"))} == {"gqr_nb.path.process"}
    copy = pickle.loads(data)
    np.testing.assert_array_equal(copy.predict(case.X[:5]), process.predict(case.X[:5]))
    for solution in copy.at(0.7), pickle.loads(pickle.dumps(process.at(0.7))):
        assert_proved(case.but(quantile=0.7), solution)


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda p: process_of(PLAIN, between=0.5), TypeError, "two quantiles"),
        (lambda p: process_of(PLAIN, between=(0.1, 0.5, 0.9)), TypeError, "two quantiles"),
        (lambda p: process_of(PLAIN, between=(0, 1)), ValueError, "between must be above 0"),
        (lambda p: process_of(PLAIN, between=(0.1, np.nan)), ValueError, "between"),
        (lambda p: process_of(PLAIN, between=(0.9, 0.1)), ValueError, "must rise"),
        (lambda p: process_of(PLAIN, lam=-1), ValueError, "lam must be 0 or more"),
        (lambda p: process_of(PLAIN, lam=np.inf), ValueError, "lam must be finite"),
        (lambda p: process_of(PLAIN, standardize="yes"), TypeError, "standardize"),
        (lambda p: process_of(PLAIN.but(y=PLAIN.X)), ValueError, "one response"),
        (lambda p: p.at(0.995), ValueError, "outside this process"),
        (lambda p: p.at([0.5]), TypeError, "must be a number"),
        (lambda p: p.predict(PLAIN.X, [0.001, 0.5]), ValueError, "outside this process"),
        (lambda p: p.cdf(PLAIN.X, PLAIN.y[:7]), ValueError, "60 rows, but y has 7"),
        (lambda p: p.cdf(PLAIN.X, np.nan), ValueError, "y "),
        (lambda p: p.cdf(PLAIN.X, np.zeros((60, 1, 1))), ValueError, "shape"),
    ],
)
def test_bad_input(call, error, words):
    with pytest.raises(error, match=words):
        call(process_of(PLAIN))


LONG = regression(301, 9)


@pytest.fixture
def midway(monkeypatch):
    """Call it with a function, to have that run between stretches once τ has passed 0.5."""
    monkeypatch.setattr(tracing, "STRETCH", 20_000)

    def install(action):
        class Meddler(process_fitting.QuantileWatcher):
            def __call__(self, tracer):
                if self.position(tracer)[0] > 0.5:
                    action()
                return super().__call__(tracer)

        monkeypatch.setattr(process_fitting, "QuantileWatcher", Meddler)

    return install


def assert_cut_short(process, reason):
    assert process.stop_reason == reason and 0.3 < process.between[1] < 0.7
    assert f"stopped early ({reason})" in repr(process)
    assert_optimal(LONG, process, 3)


def test_ctrl_c_keeps_the_certified_part(midway):
    midway(lambda: signal.raise_signal(signal.SIGINT))
    with pytest.raises(PathInterrupted) as stop:
        process_of(LONG, lam=2)
    assert_cut_short(stop.value.process, "interrupted")
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_when_memory_runs_out_the_certified_part_is_returned(midway, monkeypatch):
    monkeypatch.setattr(progress, "free_memory", lambda: 0)
    midway(lambda: monkeypatch.setattr(progress, "UNCHECKED_BYTES", 0))
    with pytest.warns(RuntimeWarning, match="memory ran out.*narrower") as caught:
        process = process_of(LONG)
    assert_cut_short(process, "memory")
    assert Path(caught[0].filename).name == "test_process.py", "the warning points at the caller"


def test_a_process_that_cannot_fit_is_refused_and_the_remedy_works(monkeypatch):
    monkeypatch.setattr(memory, "UNCHECKED_BYTES", 0)
    monkeypatch.setattr(memory, "free_memory", lambda: 190_000)
    with pytest.raises(MemoryError, match=r"The process.*narrower"):
        process_of(LONG)
    assert process_of(LONG, between=(0.4, 0.6)).stop_reason is None


def test_the_bar_follows_the_quantile(capsys):
    process_of(LONG)
    assert not capsys.readouterr().err
    process_of(LONG, progress=True)
    last = capsys.readouterr().err.split("\r")[-1]
    assert "100%" in last and "τ = 0.99" in last


@pytest.mark.usefixtures("no_retries")
@pytest.mark.parametrize("model", REPEATED_MODELS)
@pytest.mark.parametrize("copies", COPIES)
def test_repeated_groups_with_a_response_that_is_mostly_zero(copies, model):
    case = REPEATED_MODELS[model](repeated_groups(0, copies))
    process = process_of(case, lam=4)
    assert process.stop_reason is None
    for tau in 0.3, 0.8:
        there = case.but(quantile=tau)
        assert_near(case, there.objective(process.at(tau), 4), there.optimum(4))
