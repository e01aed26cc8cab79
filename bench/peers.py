"""The other solvers, each timed on a workload and reporting the objective that it reached."""

import functools
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import dual_lp
import numpy as np
import timing
from workloads import Workload


class Run(NamedTuple):
    """A peer's time, and its objective at each λ that it finished."""

    seconds: float
    objectives: list[float]


def objective(work: Workload, intercept: float | np.ndarray, coef: np.ndarray, lam: float) -> float:
    """The penalised loss of a fit, computed from the data and by no solver."""
    taus, coef = np.atleast_1d(work.quantile), np.atleast_2d(coef)
    residuals = work.y[:, None] - work.X @ coef.T - intercept
    loss = 2 * np.maximum(taus * residuals, (taus - 1) * residuals).sum()
    sizes = np.abs(coef).max(axis=0)
    return float(loss + lam * sum(sizes[columns].max() for columns in work.groups.values()))


def grid(work: Workload, lambda_max: float) -> list[float]:
    """The baseline's 100 values of λ."""
    n, m = work.X.shape
    return np.geomspace(lambda_max, lambda_max / (100 if m > n else 1000), 100).tolist()


def alpha(work: Workload, lam: float) -> float:
    """λ on the scale of the estimators, ours and scikit-learn's."""
    return lam / (2 * len(work.y))


def highs(work: Workload, lambdas: Sequence[float], limit: float) -> Run:
    """The dual LP at each λ in turn, the first from cold."""
    lp = dual_lp.build(work)
    solve = functools.partial(dual_lp.solve, lp, len(work.groups), lambdas, limit)
    return Run(*timing.best_reported(solve, timing.TURN_SECONDS))


def _quantile_regressor(work: Workload, lam: float, solver: str) -> Run:
    from sklearn.linear_model import QuantileRegressor

    model = QuantileRegressor(quantile=work.quantile, alpha=alpha(work, lam), solver=solver)
    seconds, _ = timing.turn(lambda: model.fit(work.X, work.y))
    return Run(seconds, [objective(work, model.intercept_, model.coef_, lam)])


def scikit_learn(work: Workload, lam: float) -> Run:
    """One lasso fit by `QuantileRegressor`, with the faster of its two methods.

    The default method wins on small problems, and falls far behind on tall ones.
    """
    solvers = ["highs-ipm", "highs"] if len(work.y) <= 5_000 else ["highs-ipm"]
    return min(_quantile_regressor(work, lam, solver) for solver in solvers)


def _rscript(*arguments: object) -> str:
    command = ["Rscript", *map(str, arguments)]
    done = subprocess.run(command, env=timing.one_thread(), capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"R failed: {done.stderr.strip()}")
    return done.stdout


@functools.cache
def r_versions() -> dict[str, str]:
    """The versions of R, quantreg and R's BLAS. Empty when R or quantreg is absent."""
    if shutil.which("Rscript") is None:
        return {}
    lines = _rscript(
        "-e",
        'if (nzchar(system.file(package = "quantreg"))) writeLines(c(format(getRversion()),'
        ' format(packageVersion("quantreg")), extSoftVersion()[["BLAS"]]))',
    ).splitlines()
    if not lines:
        return {}
    blas = "OpenBLAS" if "openblas" in lines[2].lower() else Path(lines[2]).name
    return {"R": lines[0], "quantreg": lines[1], "R's BLAS": blas}


def in_r(
    work: Workload,
    method: str,
    lam: float = 0.0,
    resamples: int = 0,
    quantiles: np.ndarray | None = None,
) -> tuple[float, np.ndarray]:
    """The time of a method of quantreg.R, taken inside R, and a row for each fit that it made."""
    script, (n, m) = Path(__file__).with_name("quantreg.R"), work.X.shape
    taus = np.atleast_1d(work.quantile if quantiles is None else quantiles)
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "data")
        np.vstack([work.y, work.X.T]).copy(order="C").tofile(file)
        rule = timing.repeats(), timing.TURN_SECONDS
        printed = _rscript(script, file, method, n, m, *rule, lam, resamples, *taus)
    seconds, *fits = map(float, printed.split())
    return seconds, np.reshape(fits, (-1, m + 1))


def quantreg(work: Workload, lam: float) -> Run:
    """One lasso fit by `rq.fit.lasso`."""
    seconds, (fit,) = in_r(work, "lasso", lam)
    return Run(seconds, [objective(work, fit[0], fit[1:], lam)])
