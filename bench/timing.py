"""One rule for timing, applied to our code and to the peers alike."""

import os
import time
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")

REPEATS_VARIABLE = "GQR_NB_BENCH_REPEATS"  # In the environment, so that new processes follow it.
REPEAT_SECONDS = 2.0
ROUNDS = 3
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


def best_reported(run: Callable[[], tuple[float, T]]) -> tuple[float, T]:
    """The least time that `run` reports, and its last result. A quick run is repeated."""
    times = []
    began = time.perf_counter()
    while True:
        seconds, result = run()
        times.append(seconds)
        if len(times) >= repeats() or time.perf_counter() - began >= REPEAT_SECONDS:
            return min(times), result
        del result  # Two results at once would raise the peak of memory.


def best(call: Callable[[], T]) -> tuple[float, T]:
    """The least time that `call` takes, and its last result."""

    def run() -> tuple[float, T]:
        start = time.perf_counter()
        result = call()
        return time.perf_counter() - start, result

    return best_reported(run)
