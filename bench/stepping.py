"""How long the stepper takes to show a step: in Python, and from a click to the new picture."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

import numpy as np
import workloads
from measure import Figures

sys.path.append(str(Path(__file__).parents[1] / "tools"))
from browsing import BROWSER, chromium, serve

if TYPE_CHECKING:
    import gqr_nb

START_MILLISECONDS = 120_000  # for a kernel to start, and perhaps to compile
CELL = """
from gqr_nb import PathStepper, datasets, quantile_path

births = datasets.load_birthwt()
stepper = PathStepper(quantile_path(births.named_X, births.named_y, births.groups), 50)
stepper.to_html("page.html")
stepper
"""
# The browser's own clock. A task that is queued from an animation frame runs after its painting.
CLICK = """button => new Promise(done => {
    const shown = () => document.querySelector(".gqr-standing").textContent;
    const before = shown(), began = performance.now();
    const look = () => shown() === before
        ? requestAnimationFrame(look)
        : setTimeout(() => done((performance.now() - began) / 1000));
    button.click();
    requestAnimationFrame(look);
})"""


def _summary(name: str, times: list[float]) -> Figures:
    """The median and the worst of some times."""
    return {f"{name}_seconds": float(np.median(times)), f"worst_{name}_seconds": max(times)}


def _visit_times(widget: gqr_nb.PathStepper, nodes: Iterable[int]) -> list[float]:
    """The seconds that the widget takes to show each of these nodes in turn."""
    times = []
    for node in nodes:
        began = time.perf_counter()
        widget.node = node
        times.append(time.perf_counter() - began)
    return times


def _steps(path: gqr_nb.Path, steps: int) -> Figures:
    """The times of opening, of single steps from the middle of the path, and of jumps along it."""
    from gqr_nb import PathStepper

    began = time.perf_counter()
    widget = PathStepper(path, len(path) // 2)
    figures: Figures = {"nodes": len(path), "groups": len(path.group_names)}
    figures["open_seconds"] = time.perf_counter() - began
    following = range(widget.node + 1, len(path))[:steps]
    far_apart = np.linspace(0, len(path) - 1, steps).astype(int)
    figures |= _summary("step", _visit_times(widget, following))
    figures |= _summary("jump", _visit_times(widget, far_apart))
    return figures


def _clicks(steps: int) -> Figures | None:
    """From a click on Next to the painted picture, under Voilà and on the exported page."""
    if BROWSER is None:
        return None
    figures: Figures = {}
    with (
        TemporaryDirectory() as folder,
        serve("voila", CELL, Path(folder)) as live,
        chromium() as page,
    ):
        exported = Path(folder, "page.html")
        for name, address in {"live": live, "page": exported.as_uri()}.items():
            page.goto(address)
            page.locator(".gqr-standing").wait_for(timeout=START_MILLISECONDS)
            button = page.get_by_role("button", name="Next", exact=True)
            figures |= _summary(name, [button.evaluate(CLICK) for _ in range(steps)])
        return figures | {"page_mb": exported.stat().st_size / 1e6}


def stepper(n: int, m: int, steps: int) -> Figures:
    """Median and worst times, on the birth weights and on a long path with many groups."""
    from gqr_nb import datasets, quantile_path

    births = datasets.load_birthwt()
    return {
        "birth_weight": _steps(quantile_path(births.X, births.y, births.groups), steps),
        "long": _steps(workloads.gaussian(n, m).trace(), steps),
        "click": _clicks(steps),
    }
