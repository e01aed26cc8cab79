"""Small problems, a way to stop the engine anywhere, and the pictures of these chapters."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from fractions import Fraction
from itertools import islice
from unittest.mock import patch

import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from gqr_nb.aliases import Floats, Mask
from gqr_nb.engine import loop, lowering, moving, roundoff, ties
from gqr_nb.engine import vertex as vertex_module
from gqr_nb.engine.formulation import ProblemArrays, formulate
from gqr_nb.engine.loop import FAILED, Limits, Simplex, make_log, make_simplex, pivot
from gqr_nb.engine.lowering import first_vertex, leave_elbow
from gqr_nb.engine.moving import fill_working_set, finish_edge
from gqr_nb.engine.problem import Problem
from gqr_nb.engine.roundoff import next_edge, solve_duals
from gqr_nb.engine.rows import dense_rows
from gqr_nb.engine.screening import no_metric
from gqr_nb.engine.vertex import END, EVENT_4B, Vertex
from gqr_nb.plots.style import GREY, INK, group_colour

RED = "#C1121F"
LARGEST_DENOMINATOR = 10_000  # of a fraction that `exact` will recognise
FRACTION_TOL = 1e-12  # how close to that fraction the number must be


def make_problem(
    X: ArrayLike,
    y: ArrayLike,
    groups: list[list[int]],
    quantile: float = 0.5,
    intercept: bool = False,
) -> Problem:
    "A small dense problem. `groups` lists each group's columns; an intercept is a last column."
    X = np.array(X, float)
    n, m = X.shape
    arrays = ProblemArrays(
        X=X,
        y=np.array(y, float)[:, None],
        weights=np.ones(n),
        quantiles=np.array([quantile]),
        starts=np.cumsum([0] + [len(group) for group in groups]),
        members=np.concatenate(groups),
        c=np.ones(len(groups)),
        fit_intercept=intercept,
    )
    # The engine pads its rows with columns of zeros, which would clutter the examples.
    padded = formulate(arrays).problem
    width = m + 1 if intercept else m
    return padded._replace(
        X=dense_rows(design(padded)[:, :width].copy()),
        group=padded.group[:width],
        size=padded.size[:width],
        norm=padded.norm[:width],
    )


def design(problem: Problem) -> Floats:
    "The X of a dense problem, as a matrix."
    return problem.X.values.reshape(len(problem.y), -1)


def example() -> Problem:
    "The paper's 3 × 3 problem."
    return make_problem([[-4, 3, 5], [-4, 5, 1], [4, -3, 0]], [8, 7, -11], [[0], [1, 2]])


def exact(values: ArrayLike) -> str:
    "A number, vector or matrix in fractions, such as '(0, 27/22)'. Others stay as decimals."
    if np.ndim(values) > 0:
        return f"({', '.join(map(exact, values))})"
    number = float(values)
    if np.isfinite(number):
        fraction = Fraction(number).limit_denominator(LARGEST_DENOMINATOR)
        if abs(fraction - number) <= FRACTION_TOL * max(1, abs(number)):
            return str(fraction)
    return str(number)


def vertices(problem: Problem) -> Iterator[Simplex]:
    "One state, at each vertex in turn, with its duals solved and every row in the working set."
    vertex = first_vertex(problem)
    simplex = make_simplex(problem, no_metric(), vertex)
    while solve_duals(problem, vertex, simplex.duals):
        fill_working_set(problem, vertex, simplex.working, np.arange(len(problem.y)))
        yield simplex
        entering = next_edge(problem, vertex, simplex.duals, simplex.edge)
        if entering.code == END:
            return
        log = make_log(problem, problem.group)
        if pivot(problem, simplex, entering, log, Limits()) == FAILED:
            return


def at_node(k: int, problem: Problem | None = None) -> Simplex:
    "A new state that has just made k pivots, in the paper's example unless told otherwise."
    return next(islice(vertices(problem or example()), k, None))


def on_edge(k: int, problem: Problem | None = None) -> Simplex:
    "The same, once λ has fallen and the next edge is open. β has yet to move."
    problem = problem or example()
    simplex = at_node(k, problem)
    vertex = simplex.vertex
    entering = next_edge(problem, vertex, simplex.duals, simplex.edge)
    vertex.current.lam = entering.lam
    if entering.code == EVENT_4B:
        leave_elbow(problem, vertex, simplex.working, entering)
    finish_edge(vertex, simplex.edge)
    return simplex


def matrix_p(vertex: Vertex) -> Floats:
    "P, with β = Pθ."
    unknowns = vertex.unknowns
    has_slot = unknowns.slot[:, None] == np.arange(vertex.current.unknowns)
    return np.where(has_slot, unknowns.factor[:, None], 0.0)


def matrix_d(vertex: Vertex) -> Floats:
    "D, with a row for each unknown and a column for each row of the elbow."
    return vertex.edges[: vertex.current.q, : vertex.current.unknowns].T.copy()


def elbow_rows(problem: Problem, vertex: Vertex) -> Floats:
    "X_E, in the elbow's order."
    return design(problem)[vertex.elbow[: vertex.current.q]]


def panels(count: int = 1, height: float = 2.7, width: float | None = None) -> list[Axes]:
    "A row of axes in a new figure. The sizes are in inches."
    if width is None:
        width = min(1.6 + 3 * count, 9)
    figure = pyplot.figure(figsize=(width, height), dpi=90, layout="constrained")
    axes = list(figure.subplots(1, count, squeeze=False)[0])
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    return axes


def note(ax: Axes, text: str, x: float, y: float, colour: str = INK, dy: float = 0) -> None:
    "Write just to the right of a point, and `dy` points higher."
    ax.annotate(
        text,
        xy=(x, y),
        xytext=(5, dy),
        textcoords="offset points",
        annotation_clip=False,
        color=colour,
        fontsize=9,
        va="center",
    )


def line(
    ax: Axes, x: ArrayLike, y: ArrayLike, name: str, colour: str = INK, dashes: str = "-"
) -> None:
    "A line, named at its end."
    ax.plot(x, y, color=colour, ls=dashes, lw=1.5)
    note(ax, name, x[-1], y[-1], colour)


def ring(ax: Axes, x: float, y: float) -> None:
    "Mark an event."
    ax.plot(x, y, "o", ms=10, mfc="none", mec=RED, mew=1.8, clip_on=False, zorder=5)


def draw_growth(x: list[int], y: ArrayLike, names: list[str], xlabel: str, ylabel: str) -> None:
    "The slow way and the fast way, on logarithmic axes."
    (ax,) = panels(width=5.5)
    for values, name, colour in zip(np.transpose(y), names, (RED, INK), strict=True):
        line(ax, x, values, name, colour)
    ax.set(xscale="log", yscale="log", xlabel=xlabel, ylabel=ylabel)
    ax.set_xticks(x, [f"{size:,}" for size in x])
    ax.set_xticks([], minor=True)


def draw_subsample(x: Floats, y: Floats, rough: Floats, fit: Floats, crossed: Mask) -> None:
    "The fits to some rows and to all, and the rows that lie between them."
    (ax,) = panels(height=3, width=6)
    ends = [x.argmin(), x.argmax()]
    ax.plot(x, y, ".", color="#CCCCCC", ms=3)
    ax.plot(x[crossed], y[crossed], ".", color=RED, ms=4)
    ax.plot(x[ends], rough[ends], color=group_colour(0), lw=1, label="an eighth of the rows")
    ax.plot(x[ends], fit[ends], color=INK, lw=1, label="all of them")
    ax.set(xlabel="x", ylabel="y", ylim=(-5, 5))
    ax.legend(frameon=False, fontsize=9)


def draw_tie(problem: Problem, delta: Floats) -> None:
    "Residuals that reach zero together at β = 1, and one by one once y is y + εδ."
    left, right = panels(2, height=2.9)
    x = design(problem)[:, 0]
    tied = np.flatnonzero(problem.y == x)
    zeros = delta[tied] / x[tied]
    ends = np.array([0, 1.4])
    magnified_ends = np.array([zeros.min() - 0.2, zeros.max() + 0.2])
    for i, zero in zip(tied.tolist(), zeros, strict=True):
        name = f"row {i + 1}"
        colour = group_colour(2 + i)
        left.plot(ends, problem.y[i] - x[i] * ends, color=colour)
        note(left, name, 0, problem.y[i], colour, dy=5)
        right.plot(magnified_ends, delta[i] - x[i] * magnified_ends, color=colour)
        right.plot(zero, 0, "o", color=colour)
        note(right, name, zero, 0, colour, dy=8)
    ring(left, 1, 0)
    for ax in left, right:
        ax.axhline(0, color=GREY, lw=0.6, zorder=0)
    left.set(xlabel="β", ylabel="residual", title="three rows at once")
    right.set(xlabel="(β − 1) / ε", ylabel="residual / ε", title="inside the ring, with y + εδ")


def draw_spectra(X: Floats) -> None:
    "Some rows of X, and two neighbouring columns against each other."
    left, right = panels(2, height=2.5)
    left.plot(np.arange(1, X.shape[1] + 1), X[::15].T, color=group_colour(0), lw=0.8)
    left.set(xlabel="column", ylabel="absorbance", title="some of the rows")
    right.plot(X[:, 0], X[:, 1], ".", color=group_colour(0), ms=3)
    correlation = np.corrcoef(X[:, 0], X[:, 1])[0, 1]
    right.set(xlabel="column 1", ylabel="column 2", title=f"correlation {correlation:.6f}")


def draw_drift(never: Floats, rebuilt: Floats, refined: Floats) -> None:
    "The error in D without and with refactorising, and the backward error of w."
    (ax,) = panels(height=3, width=7)
    curves = [
        (never, "D, only updated", RED),
        (rebuilt, "D, refactorised", INK),
        (refined, "w, after refinement", GREY),
    ]
    for errors, name, colour in curves:
        ax.semilogy(np.maximum(errors, 1e-16), color=colour, lw=0.7)
        note(ax, name, len(errors), float(np.median(errors[-50:])), colour)
    ax.set(xlabel="pivot", ylabel="error")


def draw_bands(x: Floats, y: Floats, slope: float) -> None:
    "The rows within two nested bands around a fitted line."
    _, ax = pyplot.subplots(figsize=(6.5, 3.2), layout="constrained")
    margin = abs(y - slope * x) / np.hypot(1, x)
    grid = np.linspace(-3.3, 3.3, 100)
    ax.plot(x, y, ".", color="0.8", markersize=4, label="all rows")
    bands = [(0.45, "#56B4E9", "an outer set"), (0.08, "#D55E00", "the working set")]
    for radius, colour, label in bands:
        inside = margin < radius
        ax.plot(x[inside], y[inside], ".", color=colour, markersize=4, label=label)
        for side in -1, 1:
            boundary = slope * grid + side * radius * np.hypot(1, grid)
            ax.plot(grid, boundary, color=colour, linewidth=0.8)
    ax.set(xlabel="x", ylabel="y")
    ax.set_title("While the fitted line stays in a band, no row outside it can block", size=10)
    ax.legend(fontsize=8)


@contextmanager
def tolerances(**values: float) -> Iterator[None]:
    """Within the block, `vertices` runs with these tolerances.

    Fit nothing there: if the engine were compiled inside it, it would keep the changed values.
    """
    with ExitStack() as stack:
        for module in loop, lowering, moving, roundoff, ties, vertex_module:
            for name in values.keys() & vars(module).keys():
                stack.enter_context(patch.object(module, name, values[name]))
        yield
