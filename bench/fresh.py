"""Measurements that need a new process: peak memory, the wait at first use, and the ways."""

import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import measure
import timing
import workloads

from gqr_nb.engine.compiling import WAY, WAYS

SMALL_FIT = """
import numpy as np
from gqr_nb import quantile_path
data = np.random.default_rng(0).standard_normal((200, 21))
assert quantile_path(data[:, 1:], data[:, 0], np.arange(20) // 5).complete
"""


def _python(*arguments: str, **variables: str) -> tuple[float, str]:
    """Run a new interpreter. Returns the time that it took and what it printed."""
    environment = timing.one_thread() | variables
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, *arguments], env=environment, capture_output=True, text=True
    )
    if done.returncode:
        raise RuntimeError(f"the new process ended with {done.returncode}:\n{done.stderr}")
    return time.perf_counter() - start, done.stdout


def first_use(empty_cache: bool) -> dict[str, Any]:
    """The time for a process to start, import and fit 200 × 20: the first one, and later ones."""
    with tempfile.TemporaryDirectory() as folder:
        cache = {"NUMBA_CACHE_DIR": folder} if empty_cache else {}
        first, _ = _python("-c", SMALL_FIT, **cache)
        if empty_cache and not any(Path(folder).iterdir()):
            raise RuntimeError("nothing was compiled into the empty cache")
        later, _ = timing.best_reported(lambda: _python("-c", SMALL_FIT, **cache))
    compiling = first - later if empty_cache else None
    return {"first_seconds": first, "later_seconds": later, "compile_seconds": compiling}


def ways(shapes: list[tuple[int, int]], empty_cache: bool) -> dict[str, Any]:
    """For each way of running the engine, the wait for its first fit, and the time of each path."""
    figures = {}
    for way in WAYS if empty_cache else (WAY, "python"):
        with tempfile.TemporaryDirectory() as folder:
            variables = {"GQR_NB_COMPILE": way} | (
                {"NUMBA_CACHE_DIR": folder} if empty_cache else {}
            )
            first, _ = _python("-c", SMALL_FIT, **variables)
            paths = [with_memory("gaussian", *shape, **variables) for shape in shapes]
        figures[way] = {"first_seconds": first, "paths": paths}
    return figures


def _peak_megabytes() -> float:
    """The most memory that this process has held, in millions of bytes."""
    if sys.platform == "linux":  # Here getrusage would count the peak of the parent too.
        after = Path("/proc/self/status").read_text().split("VmHWM:")[1]
        return int(after.split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def with_memory(workload: str, *arguments: int, **variables: str) -> dict[str, Any]:
    """Time and peak memory of the path of `workloads.<workload>(*arguments)`, in a new process."""
    _, printed = _python(__file__, workload, *map(str, arguments), **variables)
    return json.loads(printed.splitlines()[-1])


def _report(workload: str, *arguments: str) -> None:
    if WAY != "python":
        measure.warm_up()
    work = getattr(workloads, workload)(*map(int, arguments))
    before = _peak_megabytes()
    figures = measure.alone(work)
    print(json.dumps(figures | {"before_mb": before, "peak_mb": _peak_megabytes()}))


if __name__ == "__main__":
    _report(*sys.argv[1:])
