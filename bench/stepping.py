"""How long the stepper takes to show a step. Sending it to the browser is not timed."""

import time
from typing import Any

import numpy as np
import workloads
from measure import Figures


def _steps(path: Any, steps: int) -> Figures:
    """The times of opening, of single steps from the middle of the path, and of jumps along it."""
    from gqr_nb import PathStepper

    began = time.perf_counter()
    stepper = PathStepper(path, len(path) // 2)
    figures: Figures = {"nodes": len(path), "groups": len(path.group_names)}
    figures["open_seconds"] = time.perf_counter() - began
    visits = {
        "step": range(stepper.node + 1, min(stepper.node + 1 + steps, len(path))),
        "jump": np.linspace(0, len(path) - 1, steps).astype(int),
    }
    for name, nodes in visits.items():
        times = []
        for node in nodes:
            began = time.perf_counter()
            stepper.node = node
            times.append(time.perf_counter() - began)
        figures |= {f"{name}_seconds": float(np.median(times)), f"worst_{name}_seconds": max(times)}
    return figures


def stepper(n: int, m: int, steps: int) -> Figures:
    """Median and worst times, on the birth weights and on a long path with many groups."""
    from gqr_nb import datasets, quantile_path

    births = datasets.load_birthwt()
    return {
        "birth_weight": _steps(quantile_path(births.X, births.y, births.groups), steps),
        "long": _steps(workloads.gaussian(n, m).trace(), steps),
    }
