"""How well is a model chosen? Seeded simulations, whose figures do not depend on the machine."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import designs
import numpy as np
import pandas as pd
import timing
from designs import Design, Sample
from measure import Figures
from workloads import gaussian

import gqr_nb
from gqr_nb import quantile_path, select_model

QUANTILES = [0.1, 0.5, 0.9]
NULL_QUANTILES = [0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95]
NEW_ROWS = 5_000


def _means(run: Callable[[np.random.Generator], Any], runs: int, tau: float) -> Any:
    """The mean of what `run` gives, over generators that are seeded by the run and by τ."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # The criteria warn of heavy tails.
        seeds = ([k, round(100 * tau)] for k in range(runs))
        return sum(run(np.random.default_rng(seed)) for seed in seeds) / runs


def _choices(sample: Sample, tau: float) -> Iterator[tuple[str, Any, list[int]]]:
    """Each way of choosing: its name, its fit and its groups."""
    X, y, groups, _ = sample
    path = partial(quantile_path, X, y, groups, tau, standardize=True, progress=False)
    fits = {
        "select_model": select_model(X, y, groups, tau, progress=False),
        'by="cv"': select_model(X, y, groups, tau, by="cv", progress=False),
        "BIC": (bic := path().select("bic")),
        "adaptive": path(group_weight=gqr_nb.adaptive_weights(bic)).select("bic"),
    }
    for kind in "scad", "mcp":
        weights = gqr_nb.adaptive_weights(bic, kind, threshold=1.0)
        fits[kind.upper()] = path(group_weight=weights).select("bic")
    yield from ((name, fit, fit.active_groups) for name, fit in fits.items())
    options = dict(groups=groups, quantile=tau, standardize=True, progress=False)
    tuned = gqr_nb.GroupQuantileRegressorCV(**options).fit(X, y)
    yield "cross-validation", tuned, tuned.active_groups_


def _scores(design: Design, n: int, tau: float, rng: np.random.Generator) -> pd.DataFrame:
    sample, new = design(rng, n, tau), design(rng, NEW_ROWS, tau)

    def loss(fitted: np.ndarray) -> float:
        return float((new.y - fitted) @ (tau - (new.y < fitted)))

    true, truth = np.isin(sample.groups, list(sample.truth)), sample.truth
    oracle = select_model(sample.X[:, true], sample.y, quantile=tau, keep="all")
    least = loss(oracle.predict(new.X[:, true]))
    rows = {
        name: {
            "false": len(set(found) - truth),
            "missed": len(truth - set(found)),
            "exact": set(found) == truth,
            "loss": loss(fit.predict(new.X)) / least,
        }
        for name, fit, found in _choices(sample, tau)
    }
    return pd.DataFrame(rows, dtype=float)


def recovery(design: Design, n: int, runs: int) -> Figures:
    """False and missed groups, exact recovery, and the loss on new rows over the true model's."""
    X, _, groups, _ = design(np.random.default_rng(0), n, 0.5)
    found = {
        f"{tau:g}": _means(partial(_scores, design, n, tau), runs, tau).to_dict()
        for tau in QUANTILES
    }
    sizes = {"rows": n, "columns": X.shape[1], "groups": len(set(groups))}
    return sizes | {"runs": runs, "quantiles": found}


def _selects(design: Design, n: int, tau: float, bic: bool, rng: np.random.Generator) -> pd.Series:
    X, y, groups, _ = design(rng, n, tau)
    fits: dict[str, Any] = {"select_model": select_model(X, y, groups, tau, progress=False)}
    if bic:
        fits["BIC"] = quantile_path(X, y, groups, tau, standardize=True).select("bic")
    return pd.Series({name: float(bool(fit.active_groups)) for name, fit in fits.items()})


def no_signal(design: Design, n: int, runs: int, bic: bool = True) -> Figures:
    """The share of runs in which something is chosen, though nothing matters."""
    found = {
        f"{tau:g}": _means(partial(_selects, design, n, tau, bic), runs, tau).to_dict()
        for tau in NULL_QUANTILES
    }
    worst = max(shares["select_model"] for shares in found.values())
    return {"rows": n, "runs": runs, "quantiles": found, "worst": worst}


def _tests(n: int, tau: float, rng: np.random.Generator) -> pd.DataFrame:
    table = pd.DataFrame(rng.standard_normal((n, 12))).add_prefix("x")
    table["kind"] = rng.choice(list("abcde"), n)
    y = table.x0 - table.x1 + rng.standard_t(3, n)
    model = select_model(table, y, None, tau, keep=["x2", "kind"], holdout=0.5, random_state=rng)
    rows = {}
    for se in "nid", "kernel", "bootstrap":
        summary = model.summary(se, n_resamples=100, random_state=rng, progress=False)
        rejected = summary.groups.set_index("group").p_value <= 0.05
        slopes = summary.coefficients.query("feature in ['x0', 'x1']")
        true = slopes.feature.map({"x0": 1, "x1": -1}).astype(float)
        covered = true.between(slopes.lower, slopes.upper).sum() / 2  # A miss if it was not chosen.
        rows[se] = {"number": rejected["x2"], "factor": rejected["kind"], "coverage": covered}
    return pd.DataFrame(rows, dtype=float)


def holdout(n: int, runs: int) -> Figures:
    """The size of 5% tests of two useless groups, and the coverage of 95% intervals."""
    found = {f"{tau:g}": _means(partial(_tests, n, tau), runs, tau).to_dict() for tau in (0.1, 0.5)}
    return {"rows": n, "runs": runs, "quantiles": found}


def one_call(n: int, m: int) -> Figures:
    """The time of `select_model`, in turn with that of the path."""
    work = gaussian(n, m)
    call = partial(select_model, work.X, work.y, work.groups, progress=False)
    runs = timing.in_turn(
        {"model": partial(timing.turn, call), "path": partial(timing.turn, work.trace)}
    )
    seconds = runs["model"][0]
    return {"rows": n, "columns": m, "seconds": seconds, "paths": seconds / runs["path"][0]}


def cases(tiny: bool) -> dict[str, Callable[[], Figures]]:
    """The study's cases, by name."""
    sizes = [("mixed", 1_000), ("mixed", 200), ("wide", 200), ("counts", 500), ("faint", 500)]
    if tiny:
        return {
            "choosing": partial(one_call, 100, 20),
            "study-counts": partial(recovery, designs.counts, 100, 1),
            "null-10": partial(no_signal, designs.noise, 50, 1),
            "holdout": partial(holdout, 200, 1),
        }
    return {
        "choosing": partial(one_call, 1_000, 50),
        **{f"study-{name}-{n}": partial(recovery, vars(designs)[name], n, 25) for name, n in sizes},
        "null-10": partial(no_signal, designs.noise, 200, 300),
        "null-1000": partial(no_signal, partial(designs.noise, count=1_000), 200, 100, bic=False),
        "null-births": partial(no_signal, designs.shuffled_births, 189, 300),
        "null-spread": partial(no_signal, designs.spread, 200, 300),
        **{f"holdout-{n}": partial(holdout, n, 200) for n in (1_000, 4_000)},
    }
