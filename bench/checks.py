"""A time counts only if the answer is right: these checks come before any figure is kept."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import peers
from workloads import Workload

# The peers stop at their own default tolerances, 1e-7 for HiGHS and 1e-6 for quantreg.
PEER_TOLERANCE = 1e-6
GAP_TOLERANCE = 1e-7
CERTIFIED_NODES = 10
SPREAD_TOLERANCE = 0.15  # With 200 resamples, one standard error is itself uncertain by 5%.


def agreement(ours: Sequence[float], theirs: Sequence[float], peer: str) -> float | None:
    """The largest relative difference of objectives. None if the peer finished no fit."""
    if not theirs:
        return None
    worst = float(np.max(np.abs(np.subtract(ours, theirs)) / np.abs(theirs)))
    if not worst <= PEER_TOLERANCE:
        raise RuntimeError(f"our objective and that of {peer} differ by {worst:.1e}, relative")
    return worst


def objectives(work: Workload, path: Any, lambdas: Sequence[float]) -> list[float]:
    """Our objective at each λ, from the coefficients."""
    fits = ((path.at(lam=lam), lam) for lam in lambdas)
    return [peers.objective(work, fit.intercept, fit.coef, lam) for fit, lam in fits]


def same_spread(ours: np.ndarray, theirs: np.ndarray, peer: str) -> float:
    """The mean ratio of two bootstraps' standard errors. Each has a row for each resample."""
    ratio = float(np.mean(ours.std(axis=0) / theirs.std(axis=0)))
    if ours.shape != theirs.shape or not abs(ratio - 1) <= SPREAD_TOLERANCE:
        shapes = f"{ours.shape} and {theirs.shape}"
        raise RuntimeError(f"our draws have {ratio:.2f} times the spread of {peer}'s: {shapes}")
    return ratio


def on_path(work: Workload, model: Any, lam: float) -> None:
    """See that a fitted estimator is as good as the certified path is at `lam`."""
    path = work.trace(min_lambda=lam)
    if not (gap := abs(path.at(lam=lam).duality_gap)) <= GAP_TOLERANCE:
        raise RuntimeError(f"the path has a duality gap of {gap:.1e}")
    found = peers.objective(work, model.intercept_, model.coef_, lam)
    agreement([found], objectives(work, path, [lam]), "the path")


def certify(work: Workload, path: Any) -> dict[str, Any]:
    """Describe a path, once it is seen to end where it should with small duality gaps."""
    if work.max_groups is None:
        if not path.complete:
            raise RuntimeError(f"the path stopped early: {path.stop_reason}")
    elif (active := len(path[len(path) - 1].active_groups)) < work.max_groups:
        raise RuntimeError(f"the path stopped at {active} groups: {path.stop_reason}")
    nodes = np.unique(np.linspace(0, len(path) - 1, CERTIFIED_NODES, dtype=int))
    gap = float(np.max([abs(path[int(k)].duality_gap) for k in nodes]))
    if not gap <= GAP_TOLERANCE:
        raise RuntimeError(f"a node has a duality gap of {gap:.1e}")
    return {"nodes": len(path), "complete": bool(path.complete), "duality_gap": gap}
