"""The results file: the figures, and what a reader needs in order to judge them."""

import json
import os
import platform
from importlib.metadata import version
from pathlib import Path
from typing import Any

import checks
import peers
import targets
import timing

import gqr_nb

METHOD = [
    "Every solver runs on one thread, except in the case second-core.",
    f"A time is the best of up to {timing.repeats()} runs, repeated until {timing.REPEAT_SECONDS:g}"
    " s have passed, so a slower case is run once. The rule is the same for every solver.",
    f"Solvers that are compared share that time out over {timing.ROUNDS} turns each. One that takes"
    f" over {timing.SLOW_SECONDS:g} s has one turn, and so has ours if it is then alone.",
    "Our time is the whole call, with the checks of its input. Compiling is left out, and has a"
    " case of its own, first-use.",
    "The baseline is HiGHS on the dual linear program, warm-started down 100 geometric values from"
    " λmax to λmax/1000 (λmax/100 with more columns than rows). It is given λmax, and building its"
    " model is not timed. Where its time limit stops it, 'finished' counts the values that it"
    " reached, and 'speedup' is a lower bound.",
    "Single fits are at λmax/30. The cold LP has the workload's groups. scikit-learn and quantreg"
    " have no groups, so they fit the lasso. quantreg's rq.fit.lasso is timed inside R, and is null"
    " where it is not installed. scikit-learn uses 'highs-ipm' or, up to 5,000 rows, its default"
    " method if that is faster.",
    "With no penalty, quantreg's candidates are br (simplex), fn (interior point) and pfn (fn after"
    " preprocessing); from 100,000 rows, only pfn. Its low-level functions are timed, inside R and"
    " with no formula. Our fit at λmax/30 on those rows is checked against our certified path.",
    "The bootstrap refits every column. Ours and quantreg's pwxy give the rows exponential weights,"
    " and pxy draws rows. quantreg is given the first fit, while our time includes it. The"
    " resamples differ, so the first fits must agree, and the standard errors to"
    f" {checks.SPREAD_TOLERANCE:.0%} on average.",
    "Our quantile process has every τ from 0.01 to 0.99. pfnb fits 99 values, and the losses are"
    " compared at each.",
    f"A comparison is kept only if the objectives agree to {checks.PEER_TOLERANCE:g}, relative, at"
    " every λ that the peer finished. A path is kept only if it reaches its end, with a duality"
    f" gap of at most {checks.GAP_TOLERANCE:g} at {checks.CERTIFIED_NODES} evenly spaced nodes.",
    "'speedup' is the peer's time over ours: below 1, we lose.",
    "'peak_mb' is the peak resident memory of a new process that makes the data, traces the path"
    " and checks it. 'before_mb' is its peak before tracing: the libraries and the data.",
    "In flights and Ames, numbers are standardised and a factor is a group of indicators, one for"
    " every level. Flights with no recorded arrival delay are left out.",
]


def machine() -> dict[str, Any]:
    """The processor and the system, without anything that names this computer."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    models = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    cpu = models[0] if models else platform.processor()
    return {
        "cpu": cpu,
        "cores": os.cpu_count(),
        "system": f"{platform.system()} {platform.machine()}",
    }


def versions() -> dict[str, str]:
    """The versions of everything that is timed."""
    packages = {
        name: version(name) for name in ["numpy", "scipy", "numba", "highspy", "scikit-learn"]
    }
    ours = {"gqr_nb": gqr_nb.__version__, "Python": platform.python_version()}
    return ours | packages | (peers.r_versions() or {"quantreg": "absent"})


def load(file: Path) -> dict[str, Any]:
    """The cases saved in `file`, for new ones to be merged with."""
    if not file.exists():
        return {}
    saved = json.loads(file.read_text(encoding="utf-8"))
    if saved["machine"] != machine():
        raise SystemExit(
            f"{file.name} was measured on another machine, {saved['machine']}. Run every case, or"
            " choose another file with --output."
        )
    return saved["cases"]


def rounded(value: Any) -> Any:
    """`value` with its floats at four digits, which is more than a timing holds."""
    if isinstance(value, dict):
        return {key: rounded(item) for key, item in value.items()}
    if isinstance(value, list):
        return [rounded(item) for item in value]
    return float(f"{value:.4g}") if isinstance(value, float) else value


def save(file: Path, cases: dict[str, Any]) -> None:
    """Replace `file` in one step, so that an interrupted run leaves it whole."""
    about = {"machine": machine(), "versions": versions(), "method": METHOD}
    results = rounded(about | {"targets": targets.table(cases), "cases": cases})
    draft = file.with_suffix(".tmp")
    draft.write_text(json.dumps(results, indent=1, ensure_ascii=False) + "\n", encoding="utf-8")
    draft.replace(file)
