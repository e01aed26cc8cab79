"""How Part I prints its results, and draws them. Nothing here computes a path."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes

from gqr_nb.plots.style import GREY, INK, group_colour, label_ends

RED = "#C1121F"
DASHES = ("-", "--", ":")
SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


def text(values: Any) -> str:
    "A number, vector or matrix as one would write it, such as '(0, 27/22)'."
    return f"({', '.join(map(text, values))})" if np.ndim(values) else str(values)


def show(name: str, values: Any) -> str:
    "Print a result, and return its text."
    print(name, "=", text(values))
    return text(values)


def panels(count: int = 1, height: float = 2.7, width: float = 0, **shared: bool) -> Any:
    "A row of axes in a new figure."
    size = (width or min(1.8 + 3 * count, 9), height)
    figure = pyplot.figure(figsize=size, dpi=90, layout="constrained")
    axes = figure.subplots(1, count, squeeze=False, **shared)[0]
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    return axes


def note(ax: Axes, words: str, x: Any, y: Any, colour: str = INK, dy: float = 0) -> None:
    "Write just to the right of a point, and `dy` points higher."
    style: dict[str, Any] = {"color": colour, "fontsize": 9, "va": "center"}
    place = float(x), float(y)
    ax.annotate(
        words,
        place,
        (5, dy),
        textcoords="offset points",
        annotation_clip=False,
        **style,
    )


def line(ax: Axes, x: Any, y: Any, name: str, colour: str = INK, dashes: str = "-") -> None:
    "A line, named at its end."
    ax.plot(x, y, color=colour, ls=dashes, lw=1.5)
    note(ax, name, x[-1], y[-1], colour)


def ring(ax: Axes, x: Any, y: Any, colour: str = RED) -> None:
    "Mark an event, or a point on which a line rests."
    ax.plot(x, y, "o", ms=10, mfc="none", mec=colour, mew=1.8, clip_on=False, zorder=5)


def symbol(letter: str, index: int) -> str:
    "The text's name for an entry, such as β₃ for beta[2]."
    return letter + str(index + 1).translate(SUBSCRIPTS)


def column_style(problem: Any, j: int) -> tuple[str, str]:
    "A column has its group's colour, and dashes for its place in the group."
    k, G = next((k, G) for k, G in enumerate(problem.groups.values()) if j in G)
    return group_colour(k), DASHES[G.index(j) % 3]


def resting_line(ax: Axes, x: Any, y: Any, fit: Any, name: str, colour: str) -> None:
    "The line with this intercept and slope, and a ring round each point on it."
    (intercept, slope), ends = map(float, fit), np.array([x.min(), x.max()])
    line(ax, ends, intercept + slope * ends, name, colour)
    on = np.isclose(y, intercept + slope * x)
    ring(ax, x[on], y[on])


def draw_quantile_lines(x: Any, y: Any, lines: dict[float, Any]) -> None:
    "The birth weights, with a line for each quantile."
    (ax,) = panels(1, 3.8, 7)
    ax.plot(x, y, ".", color=GREY, ms=5)
    for tau, fit in lines.items():
        resting_line(ax, x, y, fit, f"τ = {tau}", INK)
    ax.set(xlabel="mother's weight, standardised", ylabel="birth weight, g")
    ax.set_title("each line rests on the ringed points")


def draw_turning(x: Any, y: Any, lines: dict[str, Any]) -> None:
    "A panel for each line, with the one before it in grey."
    axes, before = panels(len(lines), 2.6, sharey=True), None
    for ax, (title, fit) in zip(axes, lines.items(), strict=True):
        if before is not None:
            ax.plot(x, before[0] + before[1] * x, color=GREY, ls="--", lw=1)
        ax.plot(x, y, "o", color=INK, ms=4)
        resting_line(ax, x, y, fit, "", group_colour(0))
        ax.set(title=title, xlabel="x", xticks=x[::2], yticks=[5, 10, 15, 20])
        before = fit
    axes[0].set_ylabel("y")


def draw_slopes(lambdas: Any, slopes: Any) -> None:
    "The best slope at each λ of a grid."
    (ax,) = panels(1, 2.4, 6)
    ax.plot(lambdas, slopes, ".", color=group_colour(0), ms=3)
    jumps = (lambdas[1:] + lambdas[:-1])[np.diff(slopes) > 1e-9] / 2
    ax.set(
        xlabel="λ, falling →",
        ylabel="best slope",
        xlim=(20, 0),
        xticks=[20, *jumps, 0],
    )


def draw_loss() -> None:
    "The loss of one residual at two quantiles, and its slopes."
    left, right = panels(2, 2.4)
    for tau, colour in (0.5, INK), (0.9, group_colour(2)):
        hi, lo = 2 * tau, -2 * (1 - tau)
        line(left, [-1, 0, 1], [-lo, 0, hi], f"τ = {tau}", colour)
        line(right, [-1, 0, 0, 1], [lo, lo, hi, hi], f"hi = {hi:g}", colour)
        note(right, f"lo = {lo:g}", -1, lo, colour, 8)
    left.set(xlabel="residual r", title="the loss of a row")
    right.set(xlabel="residual r", title="its slope w")


def draw_penalty() -> None:
    "The set R ≤ 1, across two groups and within one."
    across, within = panels(2, 2.6)
    across.fill([1, 0, -1, 0], [0, 1, 0, -1], fc="#DDDDDD", ec=INK)
    across.set(xlabel="β₁", ylabel="β₂", title="two groups: |β₁| + |β₂| ≤ 1")
    within.fill([1, -1, -1, 1], [1, 1, -1, -1], fc="#DDDDDD", ec=INK)
    within.set(xlabel="β₂", ylabel="β₃", title="one group: max(|β₂|, |β₃|) ≤ 1")
    for ax, corner, words in (
        (across, (0, 1), " β₁ = 0"),
        (within, (1, 1), " β₂ = β₃"),
    ):
        ax.set(
            aspect=1,
            xlim=(-1.4, 1.4),
            ylim=(-1.4, 1.4),
            xticks=[-1, 0, 1],
            yticks=[-1, 0, 1],
        )
        ring(ax, *corner)
        note(ax, words, *corner, RED, 5)


def draw_first_fall(problem: Any, w: Any) -> None:
    "The fixed pull on each group at β = 0, under its falling bound."
    (ax,), g = panels(), problem.X.T @ w
    pulls = {name: sum(abs(g[G])) for name, G in problem.groups.items()}
    top = max(pulls.values())
    lam = np.array([1.5, 0.5]) * float(top)
    line(ax, lam, lam, "λ", GREY, "--")
    for k, (name, pull) in enumerate(pulls.items()):
        line(ax, lam, [pull, pull], name, group_colour(k))
    ring(ax, top, top)
    ax.set(xlabel="λ, falling →", xlim=lam, title="the pull on each group, ‖g‖₁")
    ticks = [float(pull) for pull in pulls.values()]
    ax.set(xticks=ticks, yticks=ticks)


def draw_objective(objective: Callable[[Fraction, int], Any]) -> None:
    "The objective along the example's first edge, at λmax and to either side of it."
    (ax,), radii = panels(1, 2.7, 5.5), [Fraction(k, 24) for k in range(33)]
    for lam in 19, 17, 15:
        heights = [objective(R, lam) for R in radii]
        line(ax, radii, heights, f"λ = {lam}", RED if lam == 17 else GREY)
    ax.set(xlabel="R, with β = (0, R, R)", ylabel="objective", xticks=[0, 1])


def mark_race(ax: Axes, start: Any, winner: Any, events: Sequence[Any]) -> None:
    "A tick where the race starts and at each candidate, and a line at the winner."
    ticks = sorted({start, *(event.at for event in events)})
    ax.set_xticks([float(tick) for tick in ticks], map(str, ticks))
    if winner:
        ax.axvline(float(winner.at), color=RED, lw=0.6, zorder=0)


def draw_move(node: Any, lines: Any, events: Sequence[Any]) -> None:
    "The race on the edge out of `node`, with a panel for each kind of event."
    beta0, beta1, r0, r1 = lines
    winner, codes = min(events, key=lambda e: e.at), sorted({e.code for e in events})
    R = node.radius + (max(e.at for e in events) - node.radius) * np.array([0, 1.1])
    for ax, code in zip(panels(len(codes), 2.9, 8), codes, strict=True):
        mine = [event for event in events if event.code == code]
        if code == "2a":
            draw_lines(ax, R, r0 + np.outer(R, r1), "r", lambda i: (INK, DASHES[i % 3]))
        else:
            beta = beta0 + np.outer(R, beta1)
            draw_lines(ax, R, beta, "β", lambda j: column_style(node.problem, j))
        for event in mine:
            height = 0
            if code == "2c":
                height = beta0[event.which] + event.at * beta1[event.which]
            ring(ax, event.at, height, RED if event == winner else GREY)
        if code == "2c":
            draw_walls(ax, node.problem, mine[0].which, R, beta)
        ax.axhline(0, color=GREY, lw=0.6, zorder=0)
        mark_race(ax, node.radius, winner, mine)
        ax.set(
            xlabel="R",
            title=f"{code}: {'residuals' if code == '2a' else 'coefficients'}",
        )


def draw_walls(ax: Axes, problem: Any, j: int, R: Any, beta: Any) -> None:
    "The room for a free coefficient, between plus and minus its maximum."
    G = next(G for G in problem.groups.values() if j in G)
    k, colour = max(G, key=lambda k: abs(beta[0, k])), column_style(problem, j)[0]
    fine = np.linspace(float(R[0]), float(R[1]), 200)
    wall = np.interp(fine, R.astype(float), beta[:, k].astype(float))
    line(ax, fine, -wall, "−" + symbol("β", k), GREY)
    ax.fill_between(fine, -wall, wall, wall * wall[0] > 0, color=colour, alpha=0.12, lw=0)


def draw_lines(ax: Axes, x: Any, heights: Any, letter: str, style: Callable[[int], Any]) -> None:
    "A line for each column of `heights`. Those that coincide share a label."
    for j, column in enumerate(heights.T):
        same = [i for i, other in enumerate(heights.T) if all(other == column)]
        name = ", ".join(symbol(letter, i) for i in same) if j == same[0] else ""
        line(ax, x, column, name, *style(j))


def draw_fall(node: Any, lines: Any, events: Sequence[Any], *codes: str) -> None:
    "The race as λ falls at `node`. The panels are `codes`, or those of `events`."
    w0, w1, g0, g1 = (np.array(part, float) for part in lines)
    lam, problem = np.linspace(float(node.lam), 0, 241), node.problem
    w, g = w0 + np.outer(lam, w1), g0 + np.outer(lam, g1)
    winner = max(events, key=lambda e: e.at, default=None)
    codes = codes or tuple(sorted({e.code for e in events}))
    for ax, code in zip(panels(len(codes)), codes, strict=True):
        if code == "4a":
            line(ax, lam, lam, "λ", GREY, "--")
            for k, (name, G) in enumerate(problem.groups.items()):
                if node.role[G[0]] == 0:
                    line(ax, lam, abs(g[:, G]).sum(axis=1), name, group_colour(k))
            ax.set_title("4a: ‖g‖₁ of inactive groups")
        elif code == "4b":
            for i in np.flatnonzero(node.side == 0):
                line(ax, lam, w[:, i], symbol("w", i), INK, DASHES[i % 3])
            ax.axhspan(float(problem.lo), float(problem.hi), color="#EEEEEE", zorder=0)
            ax.set_yticks([float(problem.lo), 0, float(problem.hi)], ["lo", "0", "hi"])
            ax.set_title("4b: w in the elbow")
        else:
            for j in np.flatnonzero(abs(node.role) == 1):
                line(ax, lam, g[:, j], symbol("g", j), *column_style(problem, j))
            ax.axhline(0, color=GREY, lw=0.6, zorder=0)
            ax.set_title("4c: g at the maximum")
        mine = [event for event in events if event.code == code]
        for event in mine:
            bound = problem.hi if event.to == 1 else problem.lo
            height = {"4a": event.at, "4b": bound, "4c": 0}[code]
            ring(ax, event.at, height, RED if event == winner else GREY)
        mark_race(ax, node.lam, winner, mine)
        ax.set_xticks(
            [*ax.get_xticks(), 0],
            [*(t.get_text() for t in ax.get_xticklabels()), "0"],
        )
        ax.set(xlabel="λ, falling →", xlim=(lam[0], 0))


def draw_staircase(path: Sequence[Any]) -> None:
    "λ against R along a path, with its events."
    (ax,), top = panels(1, 3.8, 7), path[0].lam * Fraction(6, 5)
    lambdas = [top, *np.repeat([node.lam for node in path], 2)[:-1]]
    ax.plot(np.repeat([node.radius for node in path], 2), lambdas, color=INK, lw=1.5)
    for node, before in zip(path, lambdas[::2], strict=True):
        corners = (
            (node.arrival, before, RED, 1),
            (node.departure, node.lam, group_colour(2), -1),
        )
        for event, lam, colour, side in corners:
            if event:
                place, offset = (
                    (float(node.radius), float(lam)),
                    (10 * side, 5 * side),
                )
                style: dict[str, Any] = {
                    "color": colour,
                    "ha": "center",
                    "va": "center",
                }
                ax.plot(*place, "o", color=colour, ms=4)
                ax.annotate(
                    event.code,
                    place,
                    offset,
                    textcoords="offset points",
                    size=9,
                    **style,
                )
    ax.set(xlabel="R", ylabel="λ", yticks=[0, 5, 10, 15, 20])
    ax.margins(x=0.07)


def draw_path(path: Sequence[Any], names: Sequence[str], losses: Any = None) -> None:
    "The coefficients against R, and the loss too if it is given."
    axes = panels(2, 3) if losses else panels(1, 4.4, 8)
    R, beta = (
        [float(node.radius) for node in path],
        np.array([n.beta for n in path], float),
    )
    styles = [column_style(path[0].problem, j) for j in range(len(names))]
    for column, (colour, dashes) in zip(beta.T, styles, strict=True):
        axes[0].plot(R, column, color=colour, ls=dashes, lw=1.5, marker=".", ms=4)
    axes[0].axhline(0, color=GREY, lw=0.6, zorder=0)
    axes[0].set(xlabel="R", ylabel="coefficient", xlim=(0, R[-1]))
    label_ends(
        axes[0],
        [(R[-1], end) for end in beta[-1]],
        names,
        [colour for colour, _ in styles],
    )
    if losses:
        axes[1].plot(R, losses, ".-", color=INK, lw=1.5)
        axes[1].set(xlabel="R", ylabel="loss")
