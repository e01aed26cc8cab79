"""The pictures show the path's numbers under the user's names, for every kind of path."""

import io
from functools import cache, partial
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.text import Text
from scipy import sparse

import gqr_nb
from gqr_nb import quantile_path
from gqr_nb.plots.lines import active_runs
from gqr_nb.records import record

NAMES = ["price $1 to $5", "<b>x</b>", "_x", "größe", r"$\nope$"]
RNG = np.random.default_rng(0)
X = RNG.integers(-2, 3, (24, 5)) * np.array([1.0, 1, 3, 1, 0.5])
Y = X[:, :2] + X[:, 2:4] + RNG.integers(-2, 3, (24, 2))
GROUPS = ["a", "a", "b", "c", "c"]
KINDS = {
    "plain": {},
    "one node": {"y": np.ones(24)},
    "stopped": {"max_nodes": 3},
    "stopped at once": {"max_nodes": 1},
    "responses": {"y": Y},
    "ordered quantiles": {"y": Y, "quantile": [0.2, 0.5, 0.8], "noncrossing": True},
    "overlap": {"groups": {"a": [0, 1, 2], "b": [2, 3], "c": [2]}},
    "unpenalised": {"group_weight": {"a": 0, "b": 2}, "standardize": True},
    "nothing penalised": {"group_weight": [0, 0, 0]},
    "sparse": {"X": sparse.csr_array(X), "sample_weight": np.arange(24) % 3},
    "no column moves": {"X": np.zeros((24, 5))},
}
PICTURES = [
    gqr_nb.plot_path,
    partial(gqr_nb.plot_path, against="lambda"),
    gqr_nb.plot_tradeoff,
    gqr_nb.plot_groups,
    partial(gqr_nb.plot_groups, show="presence"),
    partial(gqr_nb.plot_groups, show="presence", against="lambda"),
    gqr_nb.plot_criterion,
    lambda path, ax: gqr_nb.plot_solution(path[-1], ax),
    lambda path, ax: gqr_nb.plot_quantiles(path[-1], ax),
]


@cache
def fit(kind):
    return quantile_path(**{"X": X, "y": Y[:, 0], "groups": GROUPS} | KINDS[kind])


def axes():
    return FigureCanvasAgg(Figure((6.4, 4))).figure.subplots()


def lines(ax):
    """The lines that were given a label. Matplotlib calls the others _child0, _child1, …"""
    by_label = {line.get_label(): line for line in ax.lines}
    return {label: line for label, line in by_label.items() if not label.startswith("_child")}


def assert_apart(texts):
    boxes = [Text.get_window_extent(text) for text in texts]
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))


@pytest.mark.filterwarnings("ignore:BIC is least")
@pytest.mark.parametrize("kind", KINDS)
def test_every_picture_of_every_kind_of_saved_path(kind, tmp_path):
    fit(kind).save(tmp_path / "path.npz")
    path = gqr_nb.load_path(tmp_path / "path.npz")
    for picture in PICTURES:
        ax = axes()
        assert picture(path, ax=ax) is ax
        assert ax.get_xlabel() and ax.get_ylabel()
        ax.figure.draw_without_rendering()
    assert "coefs" not in vars(path)


def test_lines_are_the_coefficients_in_the_users_units():
    path = fit("unpenalised")
    drawn = lines(gqr_nb.plot_path(path, axes(), feature_names=NAMES))
    for j, name in enumerate(NAMES):
        np.testing.assert_array_equal(drawn[name].get_xdata(), path.radii)
        np.testing.assert_allclose(drawn[name].get_ydata(), [s.coef[j] for s in path])


def test_steps_in_lambda_are_the_solutions_there():
    path = fit("plain")
    x, y = lines(gqr_nb.plot_path(path, axes(), against="lambda"))["x3 (b)"].get_data()
    for high, low, value in zip(x[::2], x[1::2], y[::2], strict=True):
        if high > low * (1 + 1e-9):
            assert value == pytest.approx(path.at(lam=(high + low) / 2).coef[2])


def test_norms_add_up_to_the_radius():
    path = fit("overlap")
    total = sum(line.get_ydata() for line in lines(gqr_nb.plot_groups(path, axes())).values())
    np.testing.assert_allclose(total, path.radii)


@pytest.mark.parametrize("batch", [1, 60, record.BATCH_ENTRIES])
def test_runs_are_the_active_groups(batch, monkeypatch):
    monkeypatch.setattr(record, "BATCH_ENTRIES", batch)
    cars = gqr_nb.datasets.load_cars93()
    path = quantile_path(cars.X[:20], cars.y[:20, 0])
    runs = active_runs(path)
    assert max(map(len, runs.values())) > 1
    for node, solution in enumerate(path):
        present = [k for k in sorted(runs) if any(a <= node < b for a, b in runs[k])]
        assert [path.group_names[k] for k in present] == solution.active_groups


def test_quantile_lines_pair_each_response_with_its_coefficients():
    solution = fit("ordered quantiles")[-1]
    drawn = lines(gqr_nb.plot_quantiles(solution, axes(), features=["x4", "x2"]))
    assert len(drawn) == 4
    np.testing.assert_array_equal(
        drawn["x4 (c), y2"].get_data(), [[0.2, 0.5, 0.8], solution.coef[1, :, 3]]
    )


def test_a_group_keeps_its_colour():
    path = fit("plain")
    by_group = {k: v.get_color() for k, v in lines(gqr_nb.plot_groups(path, axes())).items()}
    expected = [to_hex(by_group[group]) for group in GROUPS]
    assert len(set(expected)) == 3
    drawn = lines(gqr_nb.plot_path(path, axes())).values()
    assert [to_hex(line.get_color()) for line in drawn] == expected
    lollipops = gqr_nb.plot_solution(path[-1], axes()).collections[0]
    assert [to_hex(colour) for colour in lollipops.get_colors()] == expected


@pytest.mark.parametrize("picture", [0, 1, 3, 4, 7, 8])
def test_names_are_shown_as_typed(picture):
    path = quantile_path(pd.DataFrame(X, columns=NAMES), Y[:, 0])
    ax = PICTURES[picture](path, ax=axes())
    ax.figure.savefig(io.BytesIO(), format="png")
    shown = [text for text in ax.figure.findobj(Text) if text.get_text() in NAMES]
    assert {text.get_text() for text in shown} == set(NAMES)
    assert not any(text.get_parse_math() for text in shown)


def test_a_legend_shows_responses_as_typed():
    path = quantile_path(X, pd.DataFrame(Y, columns=["_x", NAMES[-1]]))
    ax = gqr_nb.plot_solution(path[-1], axes())
    ax.figure.draw_without_rendering()
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["_x", NAMES[-1]]


def test_a_group_of_one_column_takes_its_new_name():
    ax = gqr_nb.plot_groups(quantile_path(X, Y[:, 0]), axes(), feature_names=NAMES)
    assert list(lines(ax)) == NAMES


@pytest.mark.parametrize("against", ["radius", "lambda"])
@pytest.mark.parametrize("units", [(1, 50), (50, 1)])
def test_shared_axes_hold_every_line_and_name(units, against):
    figure = FigureCanvasAgg(Figure((6.4, 6))).figure
    for ax, unit in zip(figure.subplots(2, sharex=True), units, strict=True):
        path = quantile_path(X * unit, Y[:, 0])
        gqr_nb.plot_path(path, ax, against=against, feature_names=NAMES)
    figure.draw_without_rendering()
    for ax in figure.axes:
        boxes = [Text.get_window_extent(text) for text in ax.texts]
        boxes += [line.get_window_extent() for line in lines(ax).values()]
        assert all(ax.bbox.x0 <= box.x0 and box.x1 <= ax.bbox.x1 for box in boxes)


def test_every_departure_has_a_tick_however_short():
    cars = gqr_nb.datasets.load_cars93()
    path = quantile_path(cars.X, cars.y, cars.groups, fit_intercept=False)
    ax = gqr_nb.plot_groups(path, axes(), show="presence")
    names = [label.get_text() for label in ax.get_yticklabels()]
    ticks = [s for drawn in ax.collections[1::2] for s in drawn.get_segments()]
    found = sorted((names[round(tick[:, 1].mean())], tick[0, 0]) for tick in ticks)
    assert found == sorted((e.group, e.radius) for e in path.events if e.code == "2b")
    assert any(name.startswith("x13") and abs(radius - 0.89) < 0.02 for name, radius in found)


def test_a_hundred_groups_stay_legible():
    rng = np.random.default_rng(1)
    wide = rng.normal(size=(130, 200))
    path = quantile_path(wide, wide[:, 0] + rng.normal(size=130), np.arange(200) // 2)
    for picture in PICTURES:
        ax = picture(path, ax=axes())
        for size in (6.4, 4), (9, 3.8):
            ax.figure.set_size_inches(size)
            ax.figure.draw_without_rendering()
            assert_apart(ax.texts)
            assert_apart(ax.get_yticklabels())
    assert len(gqr_nb.plot_path(path, axes()).texts) >= 10


def test_a_long_path_is_thinned_within_a_pixel(monkeypatch):
    monkeypatch.setattr("gqr_nb.plots.lines.MOST_NODES", 400)
    rng = np.random.default_rng(2)
    tall = rng.normal(size=(3000, 2))
    path = quantile_path(tall, tall @ [3, -1] + rng.normal(size=3000))
    x, y = lines(gqr_nb.plot_path(path, axes()))["x2"].get_data()
    assert len(x) <= 400 < len(path)
    np.testing.assert_allclose(np.interp(path.radii, x, y), path.coefs[:, 1], atol=x[-1] / 199)


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda p: gqr_nb.plot_path(p[0]), TypeError, "needs a Path, not a Solution"),
        (lambda p: gqr_nb.plot_solution(p), TypeError, r"path\.select\(\)"),
        (lambda p: gqr_nb.plot_path(p, [axes()]), TypeError, "one matplotlib Axes"),
        (lambda p: gqr_nb.plot_path(p, against="R"), ValueError, '"radius" or "lambda"'),
        (lambda p: gqr_nb.plot_groups(p, show="bars"), ValueError, '"norms" or "presence"'),
        (lambda p: gqr_nb.plot_path(p, feature_names=["a"]), ValueError, "1 names.*5 coeff"),
        (lambda p: gqr_nb.plot_path(p, feature_names="abcde"), TypeError, "list of names"),
        (lambda p: gqr_nb.plot_quantiles(p[1], features=["X1"]), ValueError, "mean 'x1'"),
        (lambda p: gqr_nb.plot_criterion(p, "cp"), ValueError, "bic"),
    ],
)
def test_bad_arguments(call, error, words):
    with pytest.raises(error, match=words):
        call(fit("plain"))
