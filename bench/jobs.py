"""The jobs for which quantreg has a fast method of its own: one fit, a bootstrap, and every τ.

Each case times its sides in turn. Its `quantreg` maps each method to its figures, and `best` names
the quickest. Without R they are empty and None.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import checks
import measure
import numpy as np
import peers
import timing
from measure import Figures
from workloads import Workload

PERCENTILES = np.arange(1, 100) / 100


def _contest(
    work: Workload, ours: dict[str, Callable[[], Any]], methods: Sequence[str], **settings: Any
) -> tuple[dict[str, tuple[float, Any]], dict[str, tuple[float, Any]]]:
    """The time and the result of each of our calls, and of each of quantreg's methods."""
    sides = {name: partial(timing.turn, call) for name, call in ours.items()}
    theirs = {m: partial(peers.in_r, work, m, **settings) for m in methods if peers.r_versions()}
    runs = timing.in_turn(sides | theirs)
    return {name: runs[name] for name in sides}, {name: runs[name] for name in theirs}


def _figures(work: Workload, seconds: float, methods: dict[str, Figures]) -> Figures:
    n, m = work.X.shape
    best = min(methods, key=lambda name: methods[name]["seconds"], default=None)
    return {"rows": n, "columns": m, "seconds": seconds, "quantreg": methods, "best": best}


def _losses(work: Workload, fits: Any, quantiles: Any) -> list[float]:
    """The loss of each fit, intercept first, at its τ."""
    return [
        peers.objective(replace(work, quantile=tau), fit[0], fit[1:], 0.0)
        for fit, tau in zip(fits, np.atleast_1d(quantiles), strict=True)
    ]


def _beside(
    work: Workload, seconds: float, fits: Any, theirs: dict[str, Any], quantiles: Any
) -> dict[str, Figures]:
    """Each method's figures, once its first fits are seen to have the losses of our `fits`."""
    ours, figures = _losses(work, fits, quantiles), {}
    for name, (time, found) in theirs.items():
        run = peers.Run(time, _losses(work, found[: len(fits)], quantiles))
        figures[name] = measure.beside(run, name, ours, seconds)
    return figures


def one_fit(work: Workload, methods: Sequence[str], penalised: bool = False) -> Figures:
    """The estimator with no penalty. If `penalised`, also at λmax/30, beside the same times."""
    lambdas = {"plain": 0.0} | ({"penalised": measure.single_lambda(work)} if penalised else {})
    calls = {name: measure.estimator(work, lam) for name, lam in lambdas.items()}
    ours, theirs = _contest(work, calls, methods)
    seconds, model = ours["plain"]
    fits = [np.append(model.intercept_, model.coef_)]
    figures = _figures(work, seconds, _beside(work, seconds, fits, theirs, work.quantile))
    if penalised:
        seconds, model = ours["penalised"]
        checks.on_path(work, model, lambdas["penalised"])
        speedup = min(time for time, _ in theirs.values()) / seconds if theirs else None
        figures["penalised"] = {"seconds": seconds, "speedup": speedup}
    return figures


def bootstrap(work: Workload, resamples: int) -> Figures:
    """Refits of all the columns. The resamples differ, so their spreads are compared."""
    from gqr_nb import bootstrap_intervals

    every_group = work.trace()[-1]
    options: dict[str, Any] = {"n_resamples": resamples, "random_state": 0, "progress": False}
    call = partial(bootstrap_intervals, every_group, work.X, work.y, n_jobs=1, **options)
    ours, theirs = _contest(work, {"ours": call}, ["pxy", "pwxy"], resamples=resamples)
    seconds, found = ours["ours"]
    fits = [np.append(found.solution.intercept, found.solution.coef)]
    methods = _beside(work, seconds, fits, theirs, work.quantile)
    for name, (_, draws) in theirs.items():
        methods[name]["spread_ratio"] = checks.same_spread(found.coefs, draws[1:, 1:], name)
    return _figures(work, seconds, methods) | {"resamples": resamples}


def process(work: Workload) -> Figures:
    """Every τ from 0.01 to 0.99, against 99 of them."""
    from gqr_nb import quantile_process

    quantile_process(work.head(100).X, work.head(100).y, progress=False)
    call = partial(quantile_process, work.X, work.y, progress=False)
    ours, theirs = _contest(work, {"ours": call}, ["pfnb"], quantiles=PERCENTILES)
    seconds, found = ours["ours"]
    fits = [np.append(fit.intercept, fit.coef) for fit in map(found.at, PERCENTILES)]
    methods = _beside(work, seconds, fits, theirs, PERCENTILES)
    return _figures(work, seconds, methods) | {"breaks": len(found.quantiles)}
