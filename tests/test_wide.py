"""Leaving distant groups out of a stretch does not change the path."""

import pickle
import signal
from collections import Counter

import numpy as np
import pytest
from cases import (
    assert_certified,
    assert_events_agree,
    assert_optimal,
    assert_same_curve,
    assert_same_nodes,
    blocks_of,
    random_case,
    regression,
)
from scipy import sparse

from gqr_nb import PathInterrupted, quantile_path
from gqr_nb.engine import tracing, wide
from gqr_nb.path.path import record_of

pytestmark = pytest.mark.filterwarnings("error")
CASE = regression(30, 600, quantile=0.3137)


@pytest.fixture(autouse=True)
def calls(monkeypatch):
    """Screen even small problems, with so few spare groups that many stretches fail."""
    monkeypatch.setattr(tracing, "STRETCH", 200_000)
    small = {"FEWEST_ENTRIES": 0, "SPARE_GROUPS": 4, "STRETCH_PIVOTS": 12, "ANCHOR_SPACING": 3}
    for name, value in small.items():
        monkeypatch.setattr(wide, name, value)
    counts = Counter()

    def count(name, function):
        def counted(*arguments):
            counts[name] += 1
            return function(*arguments)

        monkeypatch.setattr(wide, name, counted)

    for name in "accept_stretch", "check_outside", "resume":
        count(name, getattr(wide, name))
    return counts


def unscreened(case, **stop):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(wide, "is_worth_narrowing", lambda tracer: False)
        return case.fit(**stop)


def compare(case, **stop):
    """Check the screened path against the plain one, and prove some nodes. Returns both."""
    screened, plain = case.fit(**stop), unscreened(case, **stop)
    assert screened.stop_reason == plain.stop_reason
    assert_same_curve(case, screened, plain)
    assert_certified(case, screened, 5)
    return screened, plain


def assert_same_path(case, **stop):
    screened, plain = compare(case, **stop)
    assert len(screened) == len(plain)
    assert_same_nodes(screened, plain)
    return screened, plain


def test_every_pivot_is_the_same_though_many_stretches_fail(calls):
    screened, plain = assert_same_path(CASE)
    found, expected = (record_of(p).training.changes[["item", "state"]] for p in (screened, plain))
    assert np.array_equal(found, expected)
    assert_events_agree(CASE, screened)
    assert_optimal(CASE, screened, 3)
    assert calls["check_outside"] > calls["accept_stretch"] > 5 and not calls["resume"]


def awkward_cases():
    rng = np.random.default_rng(1)
    X = CASE.X
    return {
        "no intercept": CASE.but(fit_intercept=False),
        "single columns": CASE.but(groups=None),
        "scattered groups": CASE.but(groups=rng.permutation(600).reshape(-1, 4).tolist()),
        "weights": CASE.but(sample_weight=rng.lognormal(size=30) * (np.arange(30) % 7 > 0)),
        "group weights": CASE.but(group_weight=rng.lognormal(0, 0.3, 200)),
        "unpenalised": CASE.but(group_weight=np.arange(200) % 90 != 5),
        "constant columns": CASE.but(X=np.where(np.arange(600) % 5 == 1, 2.0, X)),
        "mixed units": CASE.but(X=X * 10 ** rng.uniform(-2, 2, 600)),
        "tiny units": CASE.but(X=X * 1e-100),
        "huge units": CASE.but(X=X * 1e100),
        "quantiles": CASE.but(quantile=[0.2137, 0.7137]),
        "repeated rows": CASE.but(X=X[np.arange(30) % 23]),
        "repeated groups": CASE.but(X=np.hstack([X[:, :300], X[:, :300]])),
    }


@pytest.mark.parametrize("name", awkward_cases())
def test_awkward_designs_give_the_same_nodes(name, calls):
    assert_same_path(awkward_cases()[name])
    assert calls["accept_stretch"] > 2


@pytest.mark.parametrize("tau", [0.5, 0.9])
@pytest.mark.parametrize("seed", range(3))
def test_heavily_tied_data_give_the_same_nodes(seed, tau, calls):
    assert_same_path(regression(40, 600, seed, tied=True, quantile=tau))
    assert calls["accept_stretch"] > 2


def test_responses_give_the_same_nodes_until_one_is_fitted_exactly(calls):
    """From there on its coefficients are not unique, and only the curve must be the same."""
    case = CASE.but(y=np.column_stack([CASE.y, 10 * CASE.y[::-1]]))
    _, plain = compare(case)
    exact = next(k for k, node in enumerate(plain) if abs(node.residuals[:, 0]).max() < 1e-9)
    calls.clear()
    assert_same_path(case, max_nodes=exact)
    assert calls["accept_stretch"] > 5


def test_small_random_problems_give_the_same_curve(monkeypatch, calls):
    monkeypatch.setattr(tracing, "STRETCH", 1000)
    monkeypatch.setattr(wide, "WORKING_SHARE", 10)
    monkeypatch.setattr(wide, "SPARE_GROUPS", 1)
    for seed in range(40):
        compare(random_case(seed, tied=seed % 2, columns=40, quantiles=seed % 3))
    assert calls["check_outside"] > calls["accept_stretch"] > 40


def test_standardised_columns(calls):
    case = awkward_cases()["mixed units"]
    assert_same_nodes(case.fit(standardize=True), unscreened(case, standardize=True))
    assert calls["accept_stretch"] > 2


@pytest.mark.parametrize("name", ["min_lambda", "max_radius", "max_groups", "max_nodes"])
def test_early_stops(name, calls):
    whole = unscreened(CASE)
    k = len(whole) // 2
    limits = {
        "min_lambda": whole.lambdas[k],
        "max_radius": whole.radii[k : k + 2].mean(),
        "max_groups": 9,
        "max_nodes": k,
    }
    screened, _ = assert_same_path(CASE, **{name: limits[name]})
    assert screened.stop_reason == name and calls["accept_stretch"]


@pytest.mark.parametrize(
    "change",
    [
        {"X": sparse.csr_array(CASE.X)},
        {"groups": [*blocks_of(3, 600), [0, 4]]},
        {"quantile": [0.4, 0.6], "noncrossing": True},
    ],
    ids=["sparse", "overlap", "noncrossing"],
)
def test_other_models_stay_with_the_plain_loop(change, calls):
    assert len(CASE.but(**change).fit(max_nodes=60)) == 60
    assert not calls


def test_a_working_set_that_grows_too_large_hands_over(monkeypatch, calls):
    monkeypatch.setattr(wide, "WORKING_SHARE", 0.05)
    assert_same_path(CASE)
    assert calls["accept_stretch"] and calls["resume"] == 1


def test_a_spoilt_stretch_hands_over(monkeypatch, calls):
    def spoil(tracer):
        if calls["accept_stretch"] == 3:
            tracer.simplex.vertex.h[:] += 1
        return tracing.run_stretch(tracer)

    monkeypatch.setattr(wide, "run_stretch", spoil)
    assert_same_path(CASE)
    assert calls["accept_stretch"] == 3 and calls["resume"] == 1


@pytest.mark.parametrize("presses", [1, 2])
def test_ctrl_c_keeps_only_what_was_checked(presses, monkeypatch, calls):
    check = wide.check_outside

    def interrupt(*arguments):
        if calls["accept_stretch"] == 3:
            for _ in range(presses):
                signal.raise_signal(signal.SIGINT)
        return check(*arguments)

    monkeypatch.setattr(wide, "check_outside", interrupt)
    with pytest.raises(PathInterrupted) as stop:
        CASE.fit()
    assert calls["accept_stretch"] >= 3 and stop.value.path.stop_reason == "interrupted"
    assert_same_nodes(stop.value.path, unscreened(CASE))
    assert_certified(CASE, stop.value.path, 3)


def test_the_bar_reaches_the_end(capsys, calls):
    path = quantile_path(CASE.X, CASE.y, progress=True)
    last = capsys.readouterr().err.split("\r")[-1]
    assert calls["accept_stretch"] and "100%" in last and f"{len(path):,} nodes" in last


def test_a_pickled_path_finds_its_proofs_again(calls):
    path = pickle.loads(pickle.dumps(CASE.fit()))
    calls.clear()
    assert_certified(CASE, path, 5)
    assert calls["accept_stretch"]
