"""One rule for timing, applied to our code and to the peers alike."""

import os
import time
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

T = TypeVar("T")

REPEATS_VARIABLE = "GQR_NB_BENCH_REPEATS"  # In the environment, so that new processes follow it.
REPEAT_SECONDS = 1.0
ROUNDS = 3
TURN_SECONDS = REPEAT_SECONDS / ROUNDS
SLOW_SECONDS = 4.0  # What takes longer is timed in the first round only.
THREAD_VARIABLES = [
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "NUMBA_NUM_THREADS",
]


def repeats() -> int:
    """The most runs that one timing makes."""
    return int(os.environ.get(REPEATS_VARIABLE, 1000))


def one_thread() -> dict[str, str]:
    """The environment for a new process whose libraries use one thread."""
    return os.environ | dict.fromkeys(THREAD_VARIABLES, "1")


def best_reported(
    run: Callable[[], tuple[float, T]], span: float = REPEAT_SECONDS
) -> tuple[float, T]:
    """The least time that `run` reports, and its last result. A quick run is repeated."""
    times = []
    began = time.perf_counter()
    while True:
        seconds, result = run()
        times.append(seconds)
        if len(times) >= repeats() or time.perf_counter() - began >= span:
            return min(times), result
        del result  # Two results at once would raise the peak of memory.


def best(call: Callable[[], T], span: float = REPEAT_SECONDS) -> tuple[float, T]:
    """The least time that `call` takes, and its last result."""

    def run() -> tuple[float, T]:
        start = time.perf_counter()
        result = call()
        return time.perf_counter() - start, result

    return best_reported(run, span)


def turn(call: Callable[[], T]) -> tuple[float, T]:
    """`best`, for one turn."""
    return best(call, TURN_SECONDS)


def in_turn(sides: Mapping[str, Callable[[], tuple[float, Any]]]) -> dict[str, tuple[float, Any]]:
    """Each side's least time, and its result. They take turns, as a machine's speed wanders."""
    runs = {name: side() for name, side in sides.items()}
    quick = [name for name in sides if runs[name][0] < SLOW_SECONDS]
    # With one quick side, more rounds would give it a chance that the others do not have.
    for name in quick * (min(ROUNDS, repeats()) - 1) if len(quick) > 1 else ():
        runs[name] = min(runs[name], sides[name](), key=lambda run: run[0])
    return runs
