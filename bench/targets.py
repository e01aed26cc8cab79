"""What we aim for, set beside what was measured."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from checks import GAP_TOLERANCE
from workloads import SHAPES


class Target(NamedTuple):
    """A bound on a figure. `figure` and `per` are a case's name and its keys, joined by dots."""

    measure: str
    figure: str
    relation: str
    bound: float
    per: str | None = None


def _shape_targets() -> Iterator[Target]:
    for n, m in SHAPES:
        shape, key, tall = f"{n:,} × {m:,}", f"{n}x{m}", n >= 1_000
        speedups = [
            ("path against the baseline", f"path-{key}.baseline.speedup", 30 if tall else 15),
            ("path against one quantreg fit", f"quantreg-{key}.quantreg.speedup_groups", 1),
            ("lasso path against one quantreg fit", f"quantreg-{key}.quantreg.speedup", 1),
            ("one λ against quantreg", f"single-{key}.singletons.quantreg.speedup", 1),
        ]
        if tall:
            figure = f"single-{key}.singletons.scikit_learn.speedup"
            speedups.append(("one λ against scikit-learn", figure, 10))
        for what, figure, bound in speedups:
            yield Target(f"{shape}: {what}, times faster", figure, "≥", bound)


def _job_targets() -> Iterator[Target]:
    for n in (100_000, 1_000_000):
        for case, rows in (f"tall-{n}", f"{n:,} rows"), (f"sorted-{n}", f"{n:,} sorted rows"):
            for what, keys in ("no penalty", "quantreg.pfn"), ("λmax/30", "penalised"):
                measure = f"{rows}: {what} against pfn, times faster"
                yield Target(measure, f"{case}.{keys}.speedup", "≥", 2)
    yield Target("bootstrap against pxy, times faster", "bootstrap.quantreg.pxy.speedup", "≥", 2)
    for n in (5_000, 20_000):
        measure = f"{n:,} rows: every τ against pfnb on 99, times faster"
        yield Target(measure, f"process-{n}.quantreg.pfnb.speedup", "≥", 5)


TARGETS = [
    *_shape_targets(),
    *_job_targets(),
    Target("time of 50,000 columns over that of 1,000", "widening.time_ratio", "≤", 12),
    Target(
        "non-crossing against the baseline, times faster", "noncrossing.baseline.speedup", "≥", 10
    ),
    Target("overlap against the baseline, times faster", "overlap.baseline.speedup", "≥", 10),
    Target(
        "time of 100,000 rows over that of 10,000",
        "growth-100000.seconds",
        "≤",
        20,
        per="growth-10000.seconds",
    ),
    Target("time of tied data over that of continuous", "ties.time_ratio", "≤", 3),
    Target("1,000,000 × 20: peak memory, MB", "growth-1000000.peak_mb", "≤", 1_500),
    Target(
        "1,000,000 × 20, to λ = 0: duality gap", "growth-1000000.duality_gap", "≤", GAP_TOLERANCE
    ),
    Target("flights, to λ = 0: duality gap", "flights.duality_gap", "≤", GAP_TOLERANCE),
    Target("Ames, to λ = 0: duality gap", "ames.duality_gap", "≤", GAP_TOLERANCE),
    Target("select_model on 1,000 × 50, in paths", "choosing.paths", "≤", 10),
    Target(
        "no signal in 10 groups: runs that choose any, at the worst τ", "null-10.worst", "≤", 0.1
    ),
    Target("the same in 1,000 groups", "null-1000.worst", "≤", 0.1),
    Target("the stepper, from click to picture, seconds", "stepper.click.live_seconds", "≤", 0.15),
    Target("compiling, seconds", "first-use.compile_seconds", "≤", 15),
    Target("a new process and a small fit, seconds", "first-use.later_seconds", "≤", 1.5),
]


def _look_up(figures: Any, keys: str) -> float | None:
    for key in keys.split("."):
        figures = (figures or {}).get(key)
    return figures


def table(cases: dict[str, Any]) -> list[dict[str, Any]]:
    """A row for each target. `value` and `met` are None where nothing was measured."""
    rows = []
    for measure, figure, relation, bound, per in TARGETS:
        top, bottom = _look_up(cases, figure), _look_up(cases, per) if per else 1.0
        value = met = None
        if top is not None and bottom is not None:
            value = top / bottom
            met = value >= bound if relation == "≥" else value <= bound
        rows.append(
            {"measure": measure, "value": value, "target": f"{relation} {bound:,g}", "met": met}
        )
    return rows
