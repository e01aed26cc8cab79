"""Paths and solutions as text, HTML, tables and pickles."""

import copy
import io
import pickle
import sys
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib.figure import Figure

from gqr_nb import Path, from_formula, load_path, quantile_path, quantile_process
from gqr_nb.path.path import record_of

NAMES = ["price $1 to $5", "<b>x</b>", "_x", "größe", "a & b {0}"]
RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.normal(size=(40, 5)), columns=NAMES)
Y = pd.DataFrame({"<i>y</i>": X.sum(axis=1) + RNG.normal(size=40), "z": RNG.normal(size=40)})
y = Y["<i>y</i>"]
POSITIONS = np.delete(np.arange(43), [0, 5, 6])  # of the 40 rows, in a table of 43


def cells(thing):
    """The text of each cell of the table in the HTML summary, row by row."""
    root = ElementTree.fromstring(thing._repr_html_().replace("<br>", "<br/>"))
    assert "mathjax_ignore" in root.get("class")
    return [[cell.text or "" for cell in row] for row in root.iter("tr")]


def test_names_appear_as_typed():
    path = quantile_path(X, Y, quantile=[0.25, 0.5])
    for thing in path, path[-1]:
        assert all(name in repr(thing) for name in NAMES)
        assert set(NAMES) <= {row[0] for row in cells(thing)}
    assert cells(path[-1])[0][2:4] == ["<i>y</i>, τ = 0.25", "<i>y</i>, τ = 0.5"]
    assert float(cells(path[-1])[2][4]) == pytest.approx(path.coefs[-1, 1, 0, 0], rel=1e-5)


def test_the_order_of_entry_is_that_of_the_events(monkeypatch):
    monkeypatch.setattr("gqr_nb.records.record.BATCH_ENTRIES", 100)
    path = quantile_path(X, y, group_weight={"_x": 0})
    first = {"_x": ["unpenalised", "0"]}
    for event in path.events:
        if event.code == "4a":
            first.setdefault(event.group, [f"{event.lam:.6g}", str(event.node + 1)])
    assert cells(path)[1:] == [[name, *rest] for name, rest in first.items()]


def test_summaries_stay_short_and_say_what_they_leave_out():
    rng = np.random.default_rng(1)
    wide = rng.normal(size=(30, 300))
    path = quantile_path(wide, rng.normal(size=30), quantile=np.arange(1, 8) / 8, max_groups=26)
    assert "stopped early (max_groups)" in repr(path) and "More groups" in repr(path)
    assert "2 more non-zero features" in repr(path[-1]) and "1 more column:" in repr(path[-1])
    assert max(repr(path).count("\n"), repr(path[-1]).count("\n")) < 32
    assert "coefs" not in vars(path)


def test_a_path_of_one_node():
    path = quantile_path([[1.0]], [0.0], fit_intercept=False)
    assert "1 node, complete" in repr(path) and "No group enters" in repr(path)
    assert "0 of 1 group active" in repr(path[0])
    assert cells(path) == cells(path[0]) == []
    assert len(path.to_frame()) == len(path[0].to_frame()) == 1


@pytest.mark.parametrize(("library", "kind"), [(None, pd.DataFrame), ("polars", pl.DataFrame)])
def test_the_table_of_nodes(library, kind):
    path = quantile_path(X, y, standardize=True)
    frame = path.to_frame(library)
    assert isinstance(frame, kind)
    np.testing.assert_array_equal(frame[NAMES].to_numpy(), path.coefs)
    ours = np.c_[path.lambdas, path.radii, path.losses, path.df, path.intercepts]
    np.testing.assert_array_equal(frame[["lam", "radius", "loss", "df", "intercept"]], ours)
    before = set()
    for k, solution in enumerate(path):
        current = set(solution.active_groups)
        assert frame["n_groups"][k] == len(current)
        assert frame["entered"][k] == "".join(current - before)
        assert frame["left"][k] == "".join(before - current)
        before = current
    assert list(path.to_frame(library, coefficients=False).columns) == list(frame.columns)[:8]


def test_a_frame_is_the_users_to_change():
    path = quantile_path(X, y)
    frame = path.to_frame()
    frame.loc[0, ["lam", "intercept"]] = -1.0
    assert path.lambdas[0] > 0 and path.intercepts[0] != -1


def test_features_named_like_our_columns():
    path = quantile_path(X.set_axis(["loss", "loss (coef)", "intercept", "a", "b"], axis=1), y)
    frame = path.to_frame()
    np.testing.assert_array_equal(frame["loss"], path.losses)
    np.testing.assert_array_equal(frame["loss (coef)"], path.coefs[:, 0])
    np.testing.assert_array_equal(frame.iloc[:, -5:], path.coefs)


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_tables_of_several_responses_quantiles_and_overlap(library):
    path = quantile_path(X, Y, {1: NAMES[:3], ("a", 2): NAMES[2:]}, [0.25, 0.5, 0.75])
    np.testing.assert_array_equal(
        path.to_frame(library)["_x (z, τ = 0.25)"], path.coefs[:, 1, 0, 2]
    )
    solution = path[len(path) // 2]
    frame = solution.to_frame(library)
    assert list(frame.columns) == ["group", "feature", "response", "quantile", "coef"]
    rows = {tuple(row[:-1]): row[-1] for row in frame.to_numpy()}
    assert len(rows) == 36
    assert rows["1, ('a', 2)", "_x", "z", 0.25] == solution.coef[1, 0, 2]
    assert rows["", "intercept", "<i>y</i>", 0.75] == solution.intercept[0, 2]


def test_the_choice_of_library(monkeypatch):
    path = quantile_path(X.to_numpy(), y.to_numpy())
    with pytest.raises(ValueError, match="library must be"):
        path.to_frame("arrow")
    monkeypatch.setitem(sys.modules, "pandas", None)
    assert isinstance(path.to_frame(), pl.DataFrame)
    monkeypatch.setitem(sys.modules, "polars", None)
    with pytest.raises(ImportError, match="pip install pandas"):
        path[0].to_frame()


def test_plot_draws_where_it_is_told():
    ax = Figure().subplots()
    assert quantile_path(X, y).plot(ax, against="lambda") is ax
    assert ax.get_xlabel() == "λ"


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda thing: pickle.loads(pickle.dumps(thing))])
@pytest.mark.parametrize("formula", [False, True])
def test_pickles_keep_the_proof(clone, formula):
    table = X.assign(y=y)
    if formula:
        path = from_formula("y ~ poly(_x, 2) + größe", table)
    else:
        path = quantile_path(X, Y, quantile=[0.3, 0.6], noncrossing=True)
    size = len(pickle.dumps(path))
    solution = path[5]
    assert solution.duality_gap < 1e-9 and len(path.coefs) and len(path.events)
    assert len(pickle.dumps(path)) < size + 500
    again = clone(path)
    assert again.events == path.events and repr(again.select()) == repr(path.select())
    assert not again.lambdas.flags.writeable
    for other in again[5], clone(solution):
        np.testing.assert_array_equal(other.w, solution.w)
        np.testing.assert_array_equal(other.predict(table), solution.predict(table))


def with_dropped_rows(path):
    """The same path, as if its rows had stood at `POSITIONS` and the others had been dropped."""
    record = record_of(path)
    layout = record.layout._replace(positions=POSITIONS, dropped=3)
    return Path(replace(record, layout=layout, answers={}))


def saved_and_loaded(path):
    file = io.BytesIO()
    path.save(file)
    file.seek(0)
    return load_path(file)


@pytest.mark.parametrize("weights", [None, np.arange(40) % 4])
def test_events_name_the_users_rows(weights):
    path = quantile_path(X, Y, quantile=[0.45, 0.5], noncrossing=True, sample_weight=weights)
    assert any(event.lower_quantile is not None for event in path.events)
    moved = with_dropped_rows(path)
    for plain, event in zip(path.events, moved.events, strict=True):
        if plain.row is None:
            assert event == plain
        else:
            assert event == replace(plain, row=POSITIONS[plain.row])
            assert type(event.row) is int
            assert f"row {event.row + 1} of" in str(event)
    assert saved_and_loaded(moved).events == moved.events


def test_summaries_count_the_dropped_rows():
    path = quantile_path(X, y)
    process = quantile_process(X, y, between=(0.4, 0.6))
    for thing in path, path[3], process:
        assert "dropped" not in repr(thing)
    moved = with_dropped_rows(path)
    layout = process._point.layout._replace(positions=POSITIONS, dropped=3)
    process._point = process._point._replace(layout=layout)
    for thing in moved, moved[3], saved_and_loaded(moved), process, process.at(0.5):
        for text in repr(thing), thing._repr_html_():
            assert "40 rows; 3 rows with missing values dropped; 5 columns" in text
    assert repr(process).endswith("τ = 0.4 to 0.6")


def test_a_solution_knows_where_its_rows_stood():
    path = quantile_path(X, y, sample_weight=np.arange(40) % 4)
    for solution in path[3], saved_and_loaded(path)[3]:
        np.testing.assert_array_equal(solution.rows, np.arange(40))
    moved = with_dropped_rows(path)
    assert len(moved[3].rows) == len(moved[3].residuals) == len(moved[3].w)
    for solution in moved[3], saved_and_loaded(moved)[3], pickle.loads(pickle.dumps(moved[3])):
        np.testing.assert_array_equal(solution.rows, POSITIONS)
    assert not np.shares_memory(moved[3].rows, POSITIONS)


@pytest.mark.parametrize("attribute", ["w", "u", "duality_gap"])
def test_the_warning_of_a_failed_proof_points_at_the_caller(attribute, monkeypatch):
    solution = quantile_path(X, y)[3]
    monkeypatch.setattr("gqr_nb.path.solution.MAX_GAP", -1.0)
    with pytest.warns(RuntimeWarning, match="has no proof") as heard:
        getattr(solution, attribute)
    assert heard[0].filename == __file__
