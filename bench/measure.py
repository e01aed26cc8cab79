"""Time our solver on a workload, alone or beside its peers. Each function returns its figures."""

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


def _tracing(work: Workload) -> Callable[[], tuple[float, Any]]:
    """A side that times the whole path."""
    work.head().trace()  # Compiles whatever only this kind of problem needs.
    return partial(timing.turn, work.trace)


def _traced(work: Workload, seconds: float, path: Any) -> Figures:
    n, m = work.X.shape
    return {"rows": n, "columns": m, "seconds": seconds} | checks.certify(work, path)


def _lambda_max(work: Workload) -> float:
    return float(work.trace(max_nodes=1).lambdas[0])


def single_lambda(work: Workload) -> float:
    """The λ of a single fit."""
    return SINGLE_FIT * _lambda_max(work)


def estimator(work: Workload, lam: float) -> Callable[[], Any]:
    """A call that fits our estimator at `lam`, and returns it."""
    from gqr_nb import GroupQuantileRegressor

    model = GroupQuantileRegressor(work.quantile, alpha=peers.alpha(work, lam), groups=work.groups)
    model.fit(work.head().X, work.head().y)  # Compiles whatever only the estimator needs.
    return partial(model.fit, work.X, work.y)


def beside(run: peers.Run, peer: str, ours: Sequence[float], seconds: float) -> Figures:
    """A peer's figures. `speedup` is its time over ours."""
    return {
        "seconds": run.seconds,
        "finished": len(run.objectives),
        "objective_difference": checks.agreement(ours, run.objectives, peer),
        "speedup": run.seconds / seconds,
    }


def alone(work: Workload) -> Figures:
    """The whole path."""
    work.head().trace()
    return _traced(work, *timing.best(work.trace))


def against_baseline(work: Workload, limit: float) -> Figures:
    """The whole path, and the baseline's 100 values of λ, or those it reaches in `limit` s."""
    lambdas = peers.grid(work, _lambda_max(work))
    runs = timing.in_turn(
        {"path": _tracing(work), "peer": partial(peers.highs, work, lambdas, limit)}
    )
    (seconds, path), run = runs["path"], peers.Run(*runs["peer"])
    ours = checks.objectives(work, path, lambdas[: len(run.objectives)])
    baseline = beside(run, "the baseline", ours, seconds)
    baseline |= {"values": len(lambdas), "limit_seconds": limit}
    return _traced(work, seconds, path) | {"baseline": baseline}


def _quantreg(lasso: Workload, lam: float) -> dict[str, Callable[[], peers.Run]]:
    """quantreg's side, if it is installed."""
    return {"quantreg": partial(peers.quantreg, lasso, lam)} if peers.r_versions() else {}


def against_quantreg(work: Workload) -> Figures:
    """Our whole path, with the workload's groups and with singletons, and one fit by quantreg."""
    lasso = work.singletons()
    lam, works = single_lambda(lasso), {"groups": work, "singletons": lasso}
    runs = timing.in_turn({name: _tracing(works[name]) for name in works} | _quantreg(lasso, lam))
    figures: Figures = {name: _traced(works[name], *runs[name]) for name in works}
    if "quantreg" not in runs:
        return figures | {"quantreg": None}
    (seconds, path), run = runs["singletons"], peers.Run(*runs["quantreg"])
    peer = beside(run, "quantreg", checks.objectives(lasso, path, [lam]), seconds)
    return figures | {"quantreg": peer | {"speedup_groups": run.seconds / runs["groups"][0]}}


def _fitted(work: Workload, lam: float, sides: dict[str, Callable[[], peers.Run]]) -> Figures:
    """Our estimator at `lam`, in turn with some peers."""
    runs = timing.in_turn({"ours": partial(timing.turn, estimator(work, lam))} | sides)
    seconds, model = runs.pop("ours")
    ours = [peers.objective(work, model.intercept_, model.coef_, lam)]
    return {"seconds": seconds} | {
        name: beside(peers.Run(time, found), name, ours[: len(found)], seconds)
        for name, (time, found) in runs.items()
    }


def single_fit(work: Workload, limit: float) -> Figures:
    """One λ: with groups against the cold LP, and with singletons against the lasso solvers."""
    lam, lasso = single_lambda(work), work.singletons()
    grouped = _fitted(work, lam, {"cold_lp": partial(peers.highs, work, [lam], limit)})
    lam = single_lambda(lasso)
    sides = {"scikit_learn": partial(peers.scikit_learn, lasso, lam)} | _quantreg(lasso, lam)
    singletons = {"quantreg": None} | _fitted(lasso, lam, sides)
    n, m = work.X.shape
    return {"rows": n, "columns": m, "groups": grouped, "singletons": singletons}


def widening(n: int, narrow: int, wide: int) -> Figures:
    """The paths of two problems that differ in their number of columns."""
    works = {"narrow": workloads.gaussian(n, narrow), "wide": workloads.gaussian(n, wide)}
    runs = timing.in_turn({name: _tracing(work) for name, work in works.items()})
    figures: Figures = {name: _traced(work, *runs[name]) for name, work in works.items()}
    return figures | {"time_ratio": runs["wide"][0] / runs["narrow"][0]}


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
