"""Time our solver on a workload, alone or beside its peers. Each function returns its figures."""

import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import checks
import numpy as np
import peers
import timing
import workloads
from workloads import Workload

Figures = dict[str, Any]

SINGLE_FIT = 1 / 30  # Where a single fit is made, as a share of λmax.


def warm_up() -> None:
    """Compile the kernels, or load them, so that no timing includes it."""
    workloads.gaussian(1_000, 10).trace()


def _traced(work: Workload) -> tuple[Figures, Any]:
    work.head().trace()  # Compiles whatever only this kind of problem needs.
    seconds, path = timing.best(work.trace)
    n, m = work.X.shape
    return {"rows": n, "columns": m, "seconds": seconds} | checks.certify(work, path), path


def _in_turn(
    ours: Callable[[], Any], seconds: float, peer: Callable[[], peers.Run]
) -> tuple[float, peers.Run]:
    """The best time of each side. A shared machine's speed wanders, so quick sides take turns."""
    began, run = time.perf_counter(), peer()
    quick = time.perf_counter() - began < 3 * timing.REPEAT_SECONDS
    for _ in range(min(timing.ROUNDS, timing.repeats()) - 1 if quick else 0):
        seconds = min(seconds, timing.best(ours)[0])
        run = min(run, peer())
    return seconds, run


def _beside(run: peers.Run, peer: str, ours: Sequence[float], seconds: float) -> Figures:
    """A peer's figures. `speedup` is its time over ours."""
    return {
        "seconds": run.seconds,
        "finished": len(run.objectives),
        "objective_difference": checks.agreement(ours, run.objectives, peer),
        "speedup": run.seconds / seconds,
    }


def alone(work: Workload) -> Figures:
    """The whole path."""
    return _traced(work)[0]


def against_baseline(work: Workload, limit: float) -> Figures:
    """The whole path, and the baseline's 100 values of λ, or those it reaches in `limit` s."""
    figures, path = _traced(work)
    lambdas = peers.grid(work, path.lambdas[0])
    baseline_run = partial(peers.highs, work, lambdas, limit)
    figures["seconds"], run = _in_turn(work.trace, figures["seconds"], baseline_run)
    ours = checks.objectives(work, path, lambdas[: len(run.objectives)])
    baseline = _beside(run, "the baseline", ours, figures["seconds"])
    return figures | {"baseline": baseline | {"values": len(lambdas), "limit_seconds": limit}}


def against_quantreg(work: Workload) -> Figures:
    """Our whole path, with the workload's groups and with singletons, and one fit by quantreg."""
    lasso = work.singletons()
    grouped = alone(work)
    singletons, path = _traced(lasso)
    lam = SINGLE_FIT * float(path.lambdas[0])
    figures: Figures = {"groups": grouped, "singletons": singletons, "quantreg": None}
    if peers.r_versions():
        fit: Any = partial(peers.quantreg, lasso, lam)
        singletons["seconds"], run = _in_turn(lasso.trace, singletons["seconds"], fit)
        grouped["seconds"], again = _in_turn(work.trace, grouped["seconds"], fit)
        run = min(run, again)
        ours = checks.objectives(lasso, path, [lam])
        figures["quantreg"] = _beside(run, "quantreg", ours, singletons["seconds"])
        figures["quantreg"]["speedup_groups"] = run.seconds / grouped["seconds"]
    return figures


def _estimated(work: Workload) -> tuple[float, float, list[float]]:
    """The λ of a single fit, with the time and the objective of our estimator there."""
    from gqr_nb import GroupQuantileRegressor, quantile_path

    start = quantile_path(work.X, work.y, work.groups, work.quantile, max_nodes=1, progress=False)
    lam = SINGLE_FIT * float(start.lambdas[0])
    model = GroupQuantileRegressor(work.quantile, alpha=peers.alpha(work, lam), groups=work.groups)
    model.fit(work.head().X, work.head().y)  # Compiles whatever only the estimator needs.
    seconds, _ = timing.best(lambda: model.fit(work.X, work.y))
    return lam, seconds, [peers.objective(work, model.intercept_, model.coef_, lam)]


def single_fit(work: Workload, limit: float) -> Figures:
    """One λ: with groups against the cold LP, and with singletons against the lasso solvers."""
    lam, seconds, ours = _estimated(work)
    run = peers.highs(work, [lam], limit)
    cold = _beside(run, "the cold LP", ours[: len(run.objectives)], seconds)
    grouped = {"seconds": seconds, "cold_lp": cold}

    lasso = work.singletons()
    lam, seconds, ours = _estimated(lasso)
    singletons: Figures = {"seconds": seconds}
    for name, peer in {"scikit_learn": peers.scikit_learn, "quantreg": peers.quantreg}.items():
        fit = peer(lasso, lam)
        singletons[name] = _beside(fit, name, ours, seconds) if fit else None
    n, m = work.X.shape
    return {"rows": n, "columns": m, "groups": grouped, "singletons": singletons}


def ties(n: int, m: int) -> Figures:
    """The path of heavily tied data, and that of continuous data of the same size."""
    work = workloads.counts(n, m)
    tied, continuous = alone(work), alone(workloads.gaussian(n, m))
    return {
        "tied": tied | {"share_of_zeros": float(np.mean(work.y == 0))},
        "continuous": continuous,
        "time_ratio": tied["seconds"] / continuous["seconds"],
    }


def second_core(n: int, m: int, fits: int) -> Figures:
    """Independent paths, traced in one thread and then in two."""
    works = [workloads.gaussian(n, m, seed) for seed in range(fits)]

    def trace_all(threads: int) -> list[Any]:
        with ThreadPoolExecutor(threads) as pool:
            return list(pool.map(Workload.trace, works))

    one, in_turn = timing.best(lambda: trace_all(1))
    two, together = timing.best(lambda: trace_all(2))
    for work, first, second in zip(works, in_turn, together, strict=True):
        checks.certify(work, second)
        if not np.array_equal(first.lambdas, second.lambdas):
            raise RuntimeError("two threads gave another path than one did")
    times = {"one_thread_seconds": one, "two_threads_seconds": two, "speedup": one / two}
    return {"rows": n, "columns": m, "fits": fits} | times
