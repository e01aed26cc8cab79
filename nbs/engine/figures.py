"""Small problems, a way to stop the engine anywhere, and the pictures of these chapters."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from fractions import Fraction
from itertools import islice
from typing import Any
from unittest.mock import patch

import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes

from gqr_nb import Path, plot_path, plot_tradeoff, quantile_path
from gqr_nb.engine import loop, lowering, moving, start, ties
from gqr_nb.engine import vertex as vertex_module
from gqr_nb.engine.compiling import Floats
from gqr_nb.engine.loop import LOST, Limits, Walker, make_log, make_walker, take_edge
from gqr_nb.engine.lowering import leave_elbow, next_edge, solve_duals
from gqr_nb.engine.models import Data, make_model
from gqr_nb.engine.moving import finish_edge, watch_rows
from gqr_nb.engine.problem import Problem
from gqr_nb.engine.rows import dense_rows
from gqr_nb.engine.screening import no_metric
from gqr_nb.engine.start import first_vertex
from gqr_nb.engine.vertex import END, EVENT_4B, Vertex
from gqr_nb.plots.style import GREY, INK, group_colour


def make_problem(
    X: Any, y: Any, groups: list[list[int]], quantile: float = 0.5, intercept: bool = False
) -> Problem:
    "A small dense problem. `groups` lists each group's columns; an intercept is a last column."
    X, y = np.array(X, float), np.array(y, float)[:, None]
    starts, members = np.cumsum([0, *map(len, groups)]), np.concatenate(groups)
    weights, c = np.ones(len(y)), np.ones(len(groups))
    padded = make_model(Data(X, y, weights, np.array([quantile]), starts, members, c, intercept))
    problem, m = padded.problem, X.shape[1] + intercept
    rows = dense_rows(design(problem)[:, :m].copy())
    return problem._replace(
        X=rows, group=problem.group[:m], size=problem.size[:m], mass=problem.mass[:m]
    )


def design(problem: Problem) -> Floats:
    "The X of a dense problem, as a matrix."
    return problem.X.values.reshape(len(problem.y), -1)


def example() -> Problem:
    "The paper's 3 × 3 problem."
    return make_problem([[-4, 3, 5], [-4, 5, 1], [4, -3, 0]], [8, 7, -11], [[0], [1, 2]])


def example_path() -> Path:
    "Its path, with the groups named G1 and G2."
    problem = example()
    return quantile_path(design(problem), problem.y, ["G1", "G2", "G2"], fit_intercept=False)


def exact(values: Any) -> str:
    "A number, vector or matrix in fractions, such as '(0, 27/22)'. Others stay as decimals."
    if np.ndim(values):
        return f"({', '.join(map(exact, values))})"
    number = float(values)
    fraction = Fraction(number).limit_denominator(10_000) if np.isfinite(number) else np.nan
    return str(fraction if abs(fraction - number) <= 1e-12 * max(1, abs(number)) else number)


def vertices(problem: Problem) -> Iterator[Walker]:
    "One walker, at each vertex in turn, with its duals solved and every row watched."
    walker = make_walker(problem, no_metric(), first_vertex(problem))
    vertex, duals, edge, watched = walker[:4]
    while solve_duals(problem, vertex, duals):
        watch_rows(problem, vertex, watched, np.arange(len(problem.y)))
        yield walker
        opening, log = next_edge(problem, vertex, duals, edge), make_log(problem, problem.group)
        if opening.code == END or take_edge(problem, walker, opening, log, Limits()) == LOST:
            return


def at_node(k: int, problem: Problem | None = None) -> Walker:
    "A new walker that has just made k pivots, in the paper's example unless told otherwise."
    return next(islice(vertices(problem or example()), k, None))


def on_edge(k: int, problem: Problem | None = None) -> Walker:
    "The same, once λ has fallen and the next edge is open. β has yet to move."
    problem = problem or example()
    vertex, duals, edge, watched, *_ = walker = at_node(k, problem)
    opening = next_edge(problem, vertex, duals, edge)
    vertex.now.lam = opening.lam
    if opening.code == EVENT_4B:
        leave_elbow(problem, vertex, watched, opening)
    finish_edge(vertex, edge)
    return walker


def matrix_p(vertex: Vertex) -> Floats:
    "P, with β = Pθ."
    unknowns = vertex.unknowns
    return unknowns.factor[:, None] * (unknowns.slot[:, None] == np.arange(vertex.now.unknowns))


def matrix_d(vertex: Vertex) -> Floats:
    "D, with a row for each unknown and a column for each row of the elbow."
    return vertex.edges[: vertex.now.q, : vertex.now.unknowns].T.copy()


def elbow_rows(problem: Problem, vertex: Vertex) -> Floats:
    "X_E, in the elbow's order."
    return design(problem)[vertex.elbow[: vertex.now.q]]


RED = "#C1121F"
DASHES = ("-", "--", ":")


def panels(count: int = 1, height: float = 2.7, width: float = 0) -> Any:
    "A row of axes in a new figure."
    size = (width or min(1.6 + 3 * count, 9), height)
    figure = pyplot.figure(figsize=size, dpi=90, layout="constrained")
    axes = figure.subplots(1, count, squeeze=False)[0]
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    return axes


def note(ax: Axes, text: str, x: float, y: float, colour: str = INK, dy: float = 0) -> None:
    "Write just to the right of a point, and `dy` points higher."
    style: dict[str, Any] = {"color": colour, "fontsize": 9, "va": "center"}
    ax.annotate(text, (x, y), (5, dy), textcoords="offset points", annotation_clip=False, **style)


def trace(ax: Axes, x: Any, y: Any, name: str, colour: str = INK, dashes: str = "-") -> None:
    "A line, named at its end."
    ax.plot(x, y, color=colour, ls=dashes, lw=1.5)
    note(ax, name, x[-1], y[-1], colour)


def ring(ax: Axes, x: float, y: float) -> None:
    "Mark an event."
    ax.plot(x, y, "o", ms=10, mfc="none", mec=RED, mew=1.8, clip_on=False, zorder=5)


def draw_overview() -> None:
    "The example's coefficients and its loss, against R."
    path, (left, right) = example_path(), panels(2, 3)
    plot_path(path, left)
    plot_tradeoff(path, right)


def draw_loss() -> None:
    "The loss of one residual at two quantiles, and its slopes."
    left, right = panels(2, 2.4)
    for tau, colour in (0.5, INK), (0.9, group_colour(2)):
        hi, lo = 2 * tau, -2 * (1 - tau)
        trace(left, [-1, 0, 1], [-lo, 0, hi], f"τ = {tau}", colour)
        trace(right, [-1, 0, 0, 1], [lo, lo, hi, hi], f"hi = {hi:g}", colour)
        note(right, f"lo = {lo:g}", -1, lo, colour, 8)
    left.set(xlabel="residual r", title="the loss of a row")
    right.set(xlabel="residual r", title="its slope w")


def draw_penalty() -> None:
    "The example's unit ball, across two groups and within one."
    across, within = panels(2, 2.6)
    across.fill([1, 0, -1, 0], [0, 1, 0, -1], fc="#DDDDDD", ec=INK)
    across.set(xlabel="β₁", ylabel="β₂", title="two groups: |β₁| + |β₂| ≤ 1")
    within.fill([1, -1, -1, 1], [1, 1, -1, -1], fc="#DDDDDD", ec=INK)
    within.set(xlabel="β₂", ylabel="β₃", title="one group: max(|β₂|, |β₃|) ≤ 1")
    for ax, corner, words in (across, (0, 1), " β₁ = 0"), (within, (1, 1), " β₂ = β₃"):
        ax.set(aspect=1, xlim=(-1.4, 1.4), ylim=(-1.4, 1.4), xticks=[-1, 0, 1], yticks=[-1, 0, 1])
        ring(ax, *corner)
        note(ax, words, *corner, RED, 5)


def draw_staircase() -> None:
    "λ against R along the example's path."
    path, (ax,) = example_path(), panels(1, 3.6, 7)
    R, lam = np.repeat(path.radii, 2), np.append(20, np.repeat(path.lambdas, 2)[:-1])
    ax.plot(R, lam, color=INK, lw=1.5)
    for event in path.events:
        falls = event.code[0] == "4"
        colour, side = (group_colour(2), -1) if falls else (RED, 1)
        ax.plot(event.radius, event.lam, "o", color=colour, ms=4)
        style: dict[str, Any] = {"color": colour, "fontsize": 9, "ha": "center", "va": "center"}
        place, offset = (event.radius, event.lam), (10 * side, 5 * side)
        ax.annotate(event.code, place, offset, textcoords="offset points", **style)
    ax.set(xlabel="R", ylabel="λ", xlim=(-0.4, 6.1), yticks=[0, 5, 10, 15, 20])


def draw_creases() -> None:
    "The lines along which the objective bends, and the path from one crossing to the next."
    problem, (ax,), nodes = example(), panels(1, 3.6), example_path().coefs[:3, 1:]
    for i, ends in enumerate(np.array([[0.2, 1.9], [1.4, 1.1]])):
        _, second, third = design(problem)[i]
        trace(ax, ends, (problem.y[i] - second * ends) / third, f"r{'₁₂'[i]} = 0", GREY)
    trace(ax, [0, 1.5], [0, 1.5], "β₂ = β₃", group_colour(1), "--")
    ax.plot(*nodes.T, "o-", color=INK, lw=2.5)
    for k, (right, up) in enumerate([(0.04, 0), (-0.44, -0.02), (0.03, 0.04)]):
        note(ax, f"node {k}", nodes[k, 0] + right, nodes[k, 1] + up)
    ax.set(xlabel="β₂", ylabel="β₃", aspect=1, title="the plane β₁ = 0")


def draw_move(k: int, *events: str) -> None:
    "The example's edge out of node k, with a panel for each of `events`."
    problem, path = example(), example_path()
    share = np.array([0, 1, 1.6])
    R = path.radii[k] + share * (path.radii[k + 1] - path.radii[k])
    beta = path.coefs[k] + np.outer(share, path.coefs[k + 1] - path.coefs[k])
    r, winner = problem.y - beta @ design(problem).T, path.events[2 * k + 1]
    for ax, code in zip(panels(len(events)), events, strict=True):
        lines, letter = (r, "r") if code == "2a" else (beta, "β")
        for j in range(3):
            same = [i for i in range(3) if np.allclose(lines[:, i], lines[:, j])]
            name = ", ".join(letter + "₁₂₃"[i] for i in same) if j == same[0] else ""
            colour = INK if code == "2a" else group_colour(problem.group[j])
            trace(ax, R, lines[:, j], name, colour, DASHES[j if code == "2a" else j // 2])
        if code == winner.code:
            ring(ax, R[1], beta[1, 2] if code == "2c" else 0)
        ax.axhline(0, color=GREY, lw=0.6, zorder=0)
        ax.axvline(R[1], color=RED, lw=0.6, zorder=0)
        ax.set_xticks(R[:2], [f"{exact(R[i])}\nnode {k + i}" for i in range(2)])
        ax.set(xlabel="R", title="residuals" if code == "2a" else "coefficients")


def draw_fall(k: int, *events: str, end: float | None = None) -> None:
    "The fall of λ at the example's node k, with a panel for each of `events`."
    problem, path, (vertex, duals, *_) = example(), example_path(), at_node(k)
    last = path.lambdas[k]
    first = path.lambdas[k - 1] if k else 25.0
    end = last - (first - last) * (0.4 if k else 1) if end is None else end
    lam = np.linspace(first, max(end, 0), 100)
    for ax, code in zip(panels(len(events)), events, strict=True):
        height = {"4a": draw_pulls, "4b": draw_slopes, "4c": draw_shares}[code](
            ax, problem, vertex, duals, lam
        )
        if code == path.events[2 * k].code:
            ring(ax, last, last if code == "4a" else height)
        ax.axvline(last, color=RED, lw=0.6, zorder=0)
        ax.set_xticks([first, last], [exact(first), exact(last)])
        ax.set(xlabel="λ, falling →", xlim=(lam[0], lam[-1]))


def draw_pulls(ax: Axes, problem: Problem, vertex: Vertex, duals: Any, lam: Floats) -> float:
    "The pull on each inactive group, under its bound."
    g = duals.g0 + np.outer(lam, duals.g1)
    trace(ax, lam, lam, "λ", GREY, "--")
    for k in np.flatnonzero(vertex.unknowns.top < 0).tolist():
        trace(ax, lam, abs(g[:, problem.group == k]).sum(axis=1), f"G{k + 1}", group_colour(k))
    ax.set_title("4a: ‖g‖₁ of inactive groups")
    return lam[-1]


def draw_slopes(ax: Axes, problem: Problem, vertex: Vertex, duals: Any, lam: Floats) -> float:
    "The w of each elbow row, between its bounds."
    q = vertex.now.q
    w = duals.w0[:q] + np.outer(lam, duals.w1[:q])
    for e, i in enumerate(vertex.elbow[:q]):
        trace(ax, lam, w[:, e], "w" + "₁₂₃"[i], INK, DASHES[i])
    ax.axhspan(-1, 1, color="#EEEEEE", zorder=0)
    ax.set_yticks([-1, 0, 1], ["lo", "0", "hi"])
    ax.set_title("4b: w in the elbow")
    return np.sign(w[-1, abs(w[-1]).argmax()])


def draw_shares(ax: Axes, problem: Problem, vertex: Vertex, duals: Any, lam: Floats) -> float:
    "The pull on each tied coefficient."
    for j in np.flatnonzero(abs(vertex.role) == 1):
        g, colour = duals.g0[j] + lam * duals.g1[j], group_colour(problem.group[j])
        trace(ax, lam, g, "g" + "₁₂₃"[j], colour, DASHES[j // 2])
    ax.axhline(0, color=GREY, lw=0.6, zorder=0)
    ax.set_title("4c: g of tied members")
    return 0.0


def draw_tie(problem: Problem, delta: Floats) -> None:
    "Residuals that reach zero together at β = 1, and one by one once y is y + εδ."
    (left, right), x = panels(2, 2.9), design(problem)[:, 0]
    tied, ends = np.flatnonzero(problem.y == x), np.array([0, 1.4])
    zeros = delta[tied] / x[tied]
    reach = np.array([zeros.min() - 0.2, zeros.max() + 0.2])
    for i, zero in zip(tied.tolist(), zeros, strict=True):
        name, colour = f"row {i + 1}", group_colour(2 + i)
        left.plot(ends, problem.y[i] - x[i] * ends, color=colour)
        note(left, name, 0, problem.y[i], colour, 5)
        right.plot(reach, delta[i] - x[i] * reach, color=colour)
        right.plot(zero, 0, "o", color=colour)
        note(right, name, zero, 0, colour, 8)
    ring(left, 1, 0)
    for ax in left, right:
        ax.axhline(0, color=GREY, lw=0.6, zorder=0)
    left.set(xlabel="β", ylabel="residual", title="three rows at once")
    right.set(xlabel="(β − 1) / ε", ylabel="residual / ε", title="inside the ring, with y + εδ")


def draw_spectra(X: Floats) -> None:
    "Some rows of X, and two neighbouring columns against each other."
    left, right = panels(2, 2.5)
    left.plot(np.arange(1, X.shape[1] + 1), X[::15].T, color=group_colour(0), lw=0.8)
    left.set(xlabel="column", ylabel="absorbance", title="some of the rows")
    right.plot(X[:, 0], X[:, 1], ".", color=group_colour(0), ms=3)
    correlation = np.corrcoef(X[:, 0], X[:, 1])[0, 1]
    right.set(xlabel="column 1", ylabel="column 2", title=f"correlation {correlation:.6f}")


def draw_drift(never: Floats, rebuilt: Floats, refined: Floats) -> None:
    "The error in D without and with rebuilding, and the miss that is left after refining."
    (ax,) = panels(1, 3, 7)
    names = "D, never rebuilt", "D, rebuilt when worn", "the miss, once w is refined"
    for errors, name, colour in zip(
        (never, rebuilt, refined), names, (RED, INK, GREY), strict=True
    ):
        ax.semilogy(np.maximum(errors, 1e-16), color=colour, lw=0.7)
        note(ax, name, len(errors), float(np.median(errors[-50:])), colour)
    ax.set(xlabel="pivot", ylabel="error")


@contextmanager
def tolerances(**values: float) -> Iterator[None]:
    """Within the block, `vertices` runs with these tolerances.

    Fit nothing there: if the engine were compiled inside it, it would keep the changed values.
    """
    with ExitStack() as stack:
        for module in loop, lowering, moving, start, ties, vertex_module:
            for name in values.keys() & vars(module).keys():
                stack.enter_context(patch.object(module, name, values[name]))
        yield
