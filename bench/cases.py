"""The list of cases, by name, at full size and at the toy size that CI runs."""

from collections.abc import Callable
from functools import partial

import fresh
import jobs
import measure
import stepping
import study
import workloads
from measure import Figures
from workloads import Workload

Case = Callable[[], Figures]

PEER_LIMIT = 30.0  # Seconds for HiGHS on one workload.


def _on(function: Callable[..., Figures], make: Callable[..., Workload], *size: int) -> Case:
    """A case that makes its data only when it is run."""
    return lambda: function(make(*size))


def cases(tiny: bool) -> dict[str, Case]:
    """Every case, in the order in which they run."""

    def size(full: list[int], toy: list[int]) -> list[int]:
        return toy if tiny else full

    baseline = partial(measure.against_baseline, limit=PEER_LIMIT)
    comparisons: dict[str, Callable[[Workload], Figures]] = {
        "path": baseline,
        "quantreg": measure.against_quantreg,
        "single": partial(measure.single_fit, limit=PEER_LIMIT),
    }
    found = {
        f"{name}-{n}x{m}": _on(compare, workloads.gaussian, n, m)
        for name, compare in comparisons.items()
        for n, m in ([(100, 20)] if tiny else workloads.SHAPES)
    }
    plain = partial(jobs.one_fit, methods=["br", "fn", "pfn"])
    for n, m in [(300, 20)] if tiny else workloads.SHAPES:
        if n > m:  # Otherwise a fit with no penalty is not determined.
            found[f"unpenalised-{n}x{m}"] = _on(plain, workloads.gaussian, n, m)
    tall = partial(jobs.one_fit, methods=["pfn"], penalised=True)
    for n in size([100_000, 1_000_000], [3_000]):
        found[f"tall-{n}"] = _on(tall, workloads.gaussian, n, 20)
        found[f"sorted-{n}"] = _on(tall, workloads.sorted_rows, n, 20)
    refits = partial(jobs.bootstrap, resamples=200)
    found["bootstrap"] = _on(refits, workloads.gaussian, *size([5_000, 20], [1_000, 10]))
    for n in size([5_000, 20_000], [3_000]):
        found[f"process-{n}"] = _on(jobs.process, workloads.gaussian, n, 20)
    found["widening"] = partial(measure.widening, *size([200, 1_000, 50_000], [20, 50, 200]))
    found["noncrossing"] = _on(baseline, workloads.noncrossing, *size([2_000, 50], [40, 10]))
    found["overlap"] = _on(baseline, workloads.overlapping, *size([1_000, 50], [20, 30]))
    found["ames"] = _on(baseline, workloads.ames, *size([], [40]))
    found["flights"] = _on(baseline, workloads.flights, *size([], [300]))
    found["ties"] = partial(measure.ties, *size([30_000, 20], [300, 20]))
    *smaller, largest = size(
        [1_000, 3_000, 10_000, 30_000, 100_000, 300_000, 1_000_000], [100, 300]
    )
    for n in smaller:
        found[f"growth-{n}"] = _on(measure.alone, workloads.gaussian, n, 20)
    found[f"growth-{largest}"] = partial(fresh.with_memory, "gaussian", largest, 20)
    sparse = size([100_000, 2_000, 50], [500, 100, 5])
    found["sparse"] = partial(fresh.with_memory, "sparse_rows", *sparse)
    found["wide"] = partial(fresh.with_memory, "gaussian", *size([200, 50_000], [20, 200]))
    found["second-core"] = partial(measure.second_core, *size([5_000, 100, 8], [100, 20, 2]))
    found["stepper"] = partial(stepping.stepper, *size([1_500, 500, 20], [60, 20, 2]))
    # Compiling has no toy size, so the tiny version keeps the cache.
    found["first-use"] = partial(fresh.first_use, empty_cache=not tiny)
    shapes = [(20, 10)] if tiny else [(200, 20), (1_000, 50)]
    found["ways"] = partial(fresh.ways, shapes, empty_cache=not tiny)
    return found | study.cases(tiny)
