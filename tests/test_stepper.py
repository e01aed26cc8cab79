"""The stepper's numbers, words, pictures and controls, without a browser."""

import html
import io
import re
from dataclasses import replace
from itertools import chain
from xml.etree import ElementTree

import ipywidgets
import numpy as np
import pandas as pd
import pytest
from cases import random_case
from scipy import sparse
from test_plots import KINDS, NAMES, X, Y, fit

from gqr_nb import Path, PathStepper, datasets, load_path, method, quantile_path
from gqr_nb.path.path import record_of
from gqr_nb.plots.lines import layout_of
from gqr_nb.stepper import words
from gqr_nb.stepper.frames import RACE_BOX, TAB_BOX, Frames
from gqr_nb.stepper.marks import RED, Dots, Line, svg
from gqr_nb.stepper.pictures import Views, draw_race, last_edge
from gqr_nb.stepper.races import NEAREST, TIE, Races, race_at

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

# The paper's Table 1: β, r, R, λ, u and w for each node, and for each segment between two.
TABLE = """
(0, 0, 0) | (8, 7, -11) | 0 | [17, ∞) | λ⁻¹(-12, 11, 6) | (1, 1, -1)
⋮ | ⋮ | [0, 1] | 17 | (-12/17, 11/17, 6/17) | (1, 1, -1)
(0, 1, 1) | (0, 1, -8) | 1 | [37/5, 17] | ⋮ | ⋮
⋮ | ⋮ | [1, 27/22] | 37/5 | (-36/37, 1, 0) | (-1/5, 1, -1)
(0, 27/22, 19/22) | (0, 0, -161/22) | 27/22 | [20/3, 37/5] | ⋮ | ⋮
⋮ | ⋮ | [27/22, 3/2] | 20/3 | (-1, 1, 0) | (-1/6, 5/6, -1)
(-1, 1/2, 1/2) | (0, 0, -11/2) | 3/2 | [3, 20/3] | ⋮ | ⋮
⋮ | ⋮ | [3/2, 2] | 3 | (-1, 1/12, 11/12) | (3/4, -1, -1)
(-2, 0, 0) | (0, -1, -3) | 2 | [2, 3] | ⋮ | ⋮
⋮ | ⋮ | [2, 25/12] | 2 | (-1, -1/4, 3/4) | (1/2, -1, -1)
(-23/12, -1/6, 1/6) | (0, 0, -23/6) | 25/12 | [20/19, 2] | ⋮ | ⋮
⋮ | ⋮ | [25/12, 229/40] | 20/19 | (-1, -1, 0) | (7/38, -35/38, -1)
(-161/40, -17/10, -3/5) | (0, 0, 0) | 229/40 | [0, 20/19] | (-1, -1, 0) | λ(7/40, -7/8, -19/20)
"""


@pytest.fixture(scope="module")
def example():
    data = datasets.load_example()
    return quantile_path(data.X, data.y, data.groups, fit_intercept=False)


@pytest.fixture(scope="module")
def shared(example):
    return PathStepper(example)


@pytest.fixture
def stepper(shared):
    shared.node = 0
    return shared


def races_of(path):
    return Races(path, layout_of(path))


def every_race(path):
    races = races_of(path)
    return [race_at(races, position) for position in range(2 * len(path) - 1)]


def race_svg(race):
    return svg(RACE_BOX, draw_race(race, RACE_BOX))


def parts(widget, kind):
    """The widgets of this kind, at any depth."""
    found = [widget] if isinstance(widget, kind) else []
    for child in getattr(widget, "children", ()):
        found += parts(child, kind)
    return found


def text(stepper):
    markup = " ".join(part.value for part in parts(stepper, ipywidgets.HTML))
    return html.unescape(re.sub(r"<style>.*?</style>|<[^>]*>", " ", markup, flags=re.S))


def press(stepper, label):
    next(b for b in parts(stepper, ipywidgets.Button) if b.description == label).click()
    return stepper.node


def test_the_papers_table(example):
    rows = [line.split(" | ") for line in TABLE.replace("-", "−").strip().splitlines()]
    for node in range(7):
        shown = [row[1:] for row in words.paper_table(example, node)[1:]]
        assert shown == rows[max(2 * node - 2, 0) : 2 * node + 1]


def exact_problem(seed):
    """The paper's example, or a problem without ties."""
    if seed is None:
        data = datasets.load_example()
        return data.X, data.y, data.groups, 0.5, False
    rng = np.random.default_rng(seed)
    x = rng.integers(-999, 999, (13, 9)) + rng.integers(-999, 999, (13, 1))
    return x, rng.integers(-9999, 9999, 13), [f"G{j // 3}" for j in range(9)], 0.3, seed % 2 == 1


def exact_race(node, code):
    """Part I's candidates by name, the nearest first. A coefficient runs for its nearer wall."""
    found = {}
    for event in sorted(getattr(method, f"event_{code}")(node), key=lambda e: abs(e.at)):
        k = event.which
        if code in ("4a", "2b"):
            name = k
        elif code in ("4c", "2c"):
            name = f"x{k + 1}"
        else:
            name = f"row {k + 1}"
        found.setdefault(name, event)
    candidates = list(found.items())
    return candidates[::-1] if code.startswith("4") else candidates  # λ falls, and R rises


def exact_slack(node, lam, event):
    """A candidate's slack where its race starts, which for a fall is at `lam`."""
    k = event.which
    groups = node.problem.groups
    if event.code == "2a":
        return abs(node.r[k])
    if event.code == "2b":
        return max(abs(node.beta[groups[k]]))
    if event.code == "2c":
        group = next(G for G in groups.values() if k in G)
        return max(abs(node.beta[group])) - event.to * node.beta[k]
    w0, w1, g0, g1 = method.lowering.dual_lines(node)
    w, g = w0 + lam * w1, g0 + lam * g1
    if event.code == "4b":
        return node.problem.hi - w[k] if event.to == 1 else w[k] - node.problem.lo
    return lam - sum(abs(g[groups[k]])) if event.code == "4a" else abs(g[k])


@pytest.mark.parametrize("seed", [None, 0, 1, 2])
def test_every_line_and_sentence_agrees_with_part_one(seed):
    x, y, groups, tau, intercept = exact_problem(seed)
    path = quantile_path(x, y, groups, tau, fit_intercept=intercept)
    nodes = list(method.trace(x, y, groups, tau, intercept))
    seen = set()
    assert len(nodes) == len(path)
    for position, race in enumerate(every_race(path)):
        node = nodes[position // 2]
        picture = html.unescape(race_svg(race))
        exact = {code: exact_race(node, code) for code in race.shortlists}
        for code, shortlist in race.shortlists.items():
            assert shortlist.total == len(exact[code])
            assert (words.WORDING[code].no_candidate in picture) == (not exact[code])
            nearest = exact[code][:NEAREST]
            for runner, (name, event) in zip(shortlist.runners, nearest, strict=True):
                seen.add(code)
                assert words.label(runner.event) == name and f">{name}<" in picture
                assert race.at(runner.finish) == pytest.approx(float(event.at), rel=1e-7)
                slack = float(exact_slack(node, race.start, event))
                assert runner.slacks[[0, -1]] == pytest.approx([slack, 0], rel=1e-7, abs=1e-6)
                said = words.closing_clause(runner, "reaches")
                assert name in said and f"({code})" in said
                assert ("lower" in said or "minus" in said) == (code in "4b 2c" and event.to == -1)
                assert (words.verdict(race, runner) == "Right.") == (
                    event == (node.departure if race.falling else nodes[position // 2 + 1].arrival)
                )
        told = words.forecast(path, race)
        ranked = sorted(chain(*exact.values()), key=lambda c: c[1].at, reverse=race.falling)
        numbers = [float(value) for value in re.findall(r"[λR] = ([\d.]*\d)", told)]
        assert numbers == pytest.approx([float(e.at) for _, e in ranked[:2]] or [0], rel=1e-5)
        assert re.findall(r"\((\w\w)\)", told) == [event.code for _, event in ranked[:2]]
        assert all(name in told for name, _ in ranked[:2])
    assert len(seen) == 6


def test_a_groups_slack_bends_where_its_pull_does(example):
    """Chapter 5's last picture: g₂ = −2 + 3λ/4 and g₃ = −1 + 5λ/4, from λ = 3 down to 2."""
    race = every_race(example)[8]
    (runner,) = race.shortlists["4a"].runners
    assert race.at(runner.times) == pytest.approx([3, 8 / 3, 2])
    assert runner.slacks == pytest.approx([0, 1 / 3, 0])


def read_off(race, quiz):
    """Whose line lands first, from the SVG alone. In a quiz, extend what the curtain leaves."""
    marks = list(ElementTree.fromstring(race_svg(race)))
    landings = {}

    def points(mark):
        return np.array([pair.split(",") for pair in mark.get("points").split()], float)

    for i, mark in enumerate(marks):
        if mark.tag == "polyline" and mark.get("stroke-width") == "2":
            x, y = points(mark).T
            curtain = points(next(m for m in marks[i:] if m.get("class") == "gqr-curtain"))
            zero = points(next(m for m in marks[i:] if m.get("stroke-width") == "1"))[0, 1]
            end = min(x[-1], curtain[0, 0]) if quiz else x[-1]
            xs = np.array([x[x < end][-1], end])
            x0, x1 = xs.round()  # whole pixels
            y0, y1 = (np.interp(xs, x, y) - zero).round()
            landing = x1 - y1 * (x1 - x0) / (y1 - y0) if y1 > y0 else np.inf
            title = [m.text for m in marks[:i] if m.get("font-weight")][-1]
            landings[title[:2], marks[i - 3].text] = landing
    first = min(landings.values())
    return {key for key, landing in landings.items() if landing == first}


def foreseen(path, quiz):
    """For each race: does the picture point to the winner, and to no one else?"""
    return [
        read_off(race, quiz)
        <= {(r.event.code, words.label(r.event)) for r in race.runners if r.won}
        for race in every_race(path)[:-1]
    ]


@pytest.mark.parametrize(("quiz", "least"), [(False, 0.95), (True, 0.9)])
def test_the_next_event_can_be_read_off_the_picture(quiz, least):
    births = datasets.load_birthwt()
    path = quantile_path(births.named_X, births.named_y, births.groups, 0.1)
    assert np.mean(foreseen(path, quiz)) >= least


def test_event_4c_is_ringed_where_the_members_own_pull_is_zero(example):
    marks = list(draw_race(every_race(example)[2], RACE_BOX))
    (ring,) = [m for m in marks if isinstance(m, Dots) and m.colour == RED]
    (line,) = [m for m in marks if isinstance(m, Line) and m.width == 2 and m.y[-1] == ring.y]
    assert line.x[-1] == ring.x and marks[[m is line for m in marks].index(True) - 3].words == "x3"


def row_slack(kind, runner, solution, start):
    """A row's slack, from a public solution. Its residual's sign is read at `start`."""
    event = runner.event
    taus = KINDS[kind].get("quantile", [None])
    response = 1 if event.response == "y2" else 0
    where = event.row, response * len(taus) + taus.index(event.quantile)
    w, r, r0 = (
        v.reshape(len(X), -1)[where] for v in (solution.w, solution.residuals, start.residuals)
    )
    weight = KINDS[kind].get("sample_weight", np.ones(len(X)))[event.row]
    return np.sign(r0) * r if event.code == "2a" else weight - runner.side * w


@pytest.mark.parametrize("kind", KINDS)
def test_every_race_of_tied_data_is_true_of_the_path(kind):
    path = fit(kind)
    races = races_of(path)
    ordered = "noncrossing" in KINDS[kind]
    told = []
    for position, race in enumerate(every_race(path)):
        said = words.headline(races, position) + words.forecast(path, race)
        said += race_svg(race)
        assert not re.search(r"\bnan\b|\binf\b|None", said)
        for runner in race.runners:
            event = runner.event
            node = position // 2
            if runner.won:
                told.append(event)
            assert runner.slacks.min() >= 0 and event.lam > 0 and runner.finish >= 1
            if event.code in ("2a", "4b") and not (
                event.lower_quantile or (race.falling and ordered)
            ):
                ends = (
                    [path.at(lam=race.start), path[node]]
                    if race.falling
                    else [path[node], path[node + 1]]
                )
                old, new = (row_slack(kind, runner, solution, path[node]) for solution in ends)
                assert runner.slacks[0] == pytest.approx(old, abs=1e-9)
                assert old + runner.finish * (new - old) == pytest.approx(0, abs=1e-6)
    assert set(told) <= set(path.events)
    assert {(e.node, e.code) for e in told} == {(e.node, e.code) for e in path.events}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("saved", [False, True])
def test_every_kind_of_path_has_a_widget_a_still_and_a_page(kind, saved, tmp_path):
    path = fit(kind)
    if saved:
        path.save(tmp_path / "path.npz")
        path = load_path(tmp_path / "path.npz")
    stepper = PathStepper(path)
    for node in np.unique(np.linspace(0, len(path) - 1, 4).astype(int)):
        stepper.node = node
        press(stepper, "Lower λ")
        assert f"Node {node} of {len(path) - 1}" in text(stepper)
        assert not re.search(r"\bnan\b|\binf\b", parts(stepper, ipywidgets.HTML)[-1].value)
    assert ("The path ends here" if path.complete else "stopped (max_nodes)") in text(stepper)
    assert (words.NO_DATA in text(stepper)) == saved
    assert stepper.still().png().startswith(b"\x89PNG")
    stepper.to_html(tmp_path / "page.html", nodes=range(min(len(path), 4)))
    assert ">Next</button>" in (tmp_path / "page.html").read_text()


@pytest.mark.parametrize("seed", range(8))
def test_every_winner_is_drawn_with_overlap_and_order_together(seed):
    options = dict(rows=12, responses=2, quantiles=2, overlap=True, noncrossing=True)
    path = random_case(seed, seed % 2, **options).fit()
    runners = [runner for race in every_race(path) for runner in race.runners]
    assert all(r.slacks.min() >= 0 and r.slacks[-1] == 0 for r in runners)
    won = {(r.event.node, r.event.code) for r in runners if r.won}
    assert won == {(event.node, event.code) for event in path.events}


def with_positions(path, positions):
    """The same path, as if its rows had stood at these positions of a larger table."""
    record = record_of(path)
    return Path(replace(record, layout=record.layout._replace(positions=positions), answers={}))


@pytest.mark.parametrize("kind", ["plain", "ordered quantiles", "overlap", "sparse"])
@pytest.mark.parametrize("saved", [False, True])
def test_rows_have_their_numbers_in_the_users_table(kind, saved, tmp_path):
    """Only the rows' numbers change. None of the positions is a valid index of the residuals."""
    positions = 500 - 7 * np.arange(len(X))
    paths = [fit(kind), with_positions(fit(kind), positions)]
    if saved:
        for k, path in enumerate(paths):
            path.save(tmp_path / f"{k}.npz")
        paths = [load_path(tmp_path / f"{k}.npz") for k in range(2)]
    plain, placed = (Frames(races_of(path)) for path in paths)

    def renumber(match):
        return f"row {positions[int(match[1]) - 1] + 1}"

    def in_any_order(frame):
        """A frame's elements, less the numbers of the quiz's options, which are sorted by name."""
        return sorted(re.sub(r'(value|data-guess)="\d"', "", frame).split("<"))

    rows_named = 0
    for position in range(min(2 * len(paths[0]) - 1, 30)):
        expected, count = re.subn(r"row (\d+)", renumber, "".join(plain.pieces(position)))
        assert in_any_order("".join(placed.pieces(position))) == in_any_order(expected)
        rows_named += count
    assert rows_named > 0


def test_twin_columns_tie():
    path = quantile_path(X[:, [0, 0, 1]], 5 * X[:, 0] + Y[:, 1] / 7)
    race = race_at(races_of(path), 0)
    first, second, *_ = race.runners
    assert {first.event.group, second.event.group} == {"x1", "x2"} and second.finish <= TIE
    assert "It is a tie" in words.forecast(path, race)
    assert words.verdict(race, second).startswith("As good as right")


def test_a_saved_path_keeps_its_winners_and_its_coefficients_races(example, tmp_path):
    example.save(tmp_path / "path.npz")
    for ours, whole in zip(
        every_race(load_path(tmp_path / "path.npz")), every_race(example), strict=True
    ):
        kept = [r.event for r in whole.runners if r.won or r.event.code in ("2b", "2c")]
        assert [r.event for r in ours.runners] == kept


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("columns", [1, 3])
def test_the_data_are_drawn_with_the_elbow_on_the_line(form, columns):
    rng = np.random.default_rng(0)
    x, y = rng.normal(5, 2, (20, columns)), rng.normal(size=20)
    weights = np.arange(20) % 4
    path = quantile_path(form(x), y, sample_weight=weights, standardize=True)
    points, line, elbow = Views(races_of(path)).data(len(path) - 1, TAB_BOX)[-3:]
    kept = weights > 0
    fit = path[-1].predict(x)
    across = x[:, 0] if columns == 1 else fit
    assert np.corrcoef(points.x, across[kept])[0, 1] == pytest.approx(1)
    up = np.polynomial.Polynomial.fit(points.y, y[kept], 1)
    assert up(np.interp(points.x, line.x, line.y)) == pytest.approx(fit[kept])
    assert up(elbow.y) == pytest.approx(y[kept & np.isclose(y, fit)])
    assert len(elbow.y) == columns + 1


def test_the_close_up_shows_steps_that_the_whole_path_cannot():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(1000, 50))
    path = quantile_path(x, x[:, :10].sum(axis=1) + rng.normal(size=1000), np.arange(50) // 5)
    views = Views(races_of(path))
    nodes = range(10, len(path), 40)
    near = [views.close_up(node, TAB_BOX)[-4].box for node in nodes]
    assert np.median([box.width for box in near]) > 10  # pixels
    whole = views.whole_path(TAB_BOX).plot
    assert np.median([np.ptp(whole.x(last_edge(path, node))) for node in nodes]) < 1
    with pytest.raises(ValueError, match=r"too many.*nodes=range\(200\)"):
        PathStepper(path).to_html(io.StringIO())


def test_names_stay_as_typed():
    path = quantile_path(pd.DataFrame(X, columns=NAMES), Y[:, 0])
    stepper = PathStepper(path)
    for name in NAMES:
        stepper.node = next(e.node for e in path.events if e.group == name) + 1
        assert f"group {name}" in text(stepper)
    figure = stepper.still()
    figure.savefig(io.BytesIO(), format="svg")
    assert set(NAMES) <= {line.get_text() for line in figure.axes[0].texts}


def test_the_data_sets_bring_their_names_and_their_plain_arrays_stay_plain():
    for data in datasets.load_birthwt(), datasets.load_cars93():
        named = quantile_path(data.named_X, data.named_y, data.groups, max_nodes=9)
        plain = quantile_path(data.X, data.y, data.groups, max_nodes=9)
        assert named.feature_names == data.feature_names and plain.feature_names[0] == "x1"
        assert layout_of(named).response_names == data.response_names
        assert type(data.X) is type(data.y) is type(named[-1].predict(data.named_X)) is np.ndarray
        assert np.array_equal(named[-1].predict(data.X), plain[-1].predict(data.named_X))
    assert quantile_path(data.named_X[:, ::-1], data.y, max_nodes=2).feature_names[0] == "x1"


def test_half_steps(stepper):
    heard = []
    stepper.observe(lambda change: heard.append(change.new), "node")
    labels = ["Move β", "Lower λ", "Lower λ", "Move β", "Lower λ", "Next", "Lower λ", "Back"]
    assert [press(stepper, label) for label in labels] == [0, 0, 0, 1, 1, 2, 2, 2]
    assert heard == [1, 2] and "Next, λ falls" in text(stepper)
    press(stepper, "Lower λ")
    assert "group G1 entered (4a)." in text(stepper) and "Next, β moves" in text(stepper)
    assert any("Next, β moves" in line.get_text() for line in stepper.still().axes[0].texts)


def test_a_page_goes_to_a_name_or_to_any_open_file(stepper, tmp_path):
    stepper.to_html(str(tmp_path / "page.html"))
    characters, raw = io.StringIO(), io.BytesIO()
    stepper.to_html(characters)
    stepper.to_html(raw)
    assert (tmp_path / "page.html").read_bytes() == raw.getvalue() == characters.getvalue().encode()
    with pytest.raises(TypeError, match="file must be"):
        stepper.to_html(None)


@pytest.mark.parametrize("nodes", [range(8), range(3, 3), range(0, 6, 2), range(-2, 3), (0, 3), 4])
def test_bad_nodes_write_no_page(stepper, nodes, tmp_path):
    with pytest.raises((TypeError, ValueError), match=r"such as nodes=range\(7\)"):
        stepper.to_html(tmp_path / "page.html", nodes=nodes)
    assert not list(tmp_path.iterdir())


def test_buttons_slider_and_play_share_the_node(stepper):
    (slider,) = parts(stepper, ipywidgets.IntSlider)
    (play,) = parts(stepper, ipywidgets.Play)
    labels = ["Back", "Next", "Last", "Next", "Back", "First"]
    assert [press(stepper, label) for label in labels] == [0, 1, 6, 6, 5, 0]
    slider.value = 3
    assert stepper.node == play.value == 3
    stepper.node = np.int64(-2)
    assert stepper.node == slider.value == 5


def test_jumps(stepper):
    parts(stepper, ipywidgets.Dropdown)[0].index = 0
    assert [press(stepper, "Next event") for _ in range(4)] == [1, 3, 5, 5]
    parts(stepper, ipywidgets.Dropdown)[0].index = 3
    assert [press(stepper, "Previous event") for _ in range(3)] == [2, 1, 1]


@pytest.mark.parametrize(
    ("node", "error"), [(7, ValueError), (-8, ValueError), (1.5, TypeError), ("2", TypeError)]
)
def test_a_bad_node_changes_nothing(stepper, node, error):
    with pytest.raises(error, match="node"):
        stepper.node = node
    assert stepper.node == 0
    with pytest.raises(error, match="node"):
        PathStepper(stepper.path, node)


def test_it_needs_a_path(example):
    with pytest.raises(TypeError, match="needs a Path, not a Solution"):
        PathStepper(example[0])


@pytest.mark.parametrize(("x_unit", "y_unit"), [(1e9, 1e-9), (1e-9, 1e9)])
def test_the_races_do_not_depend_on_the_units(example, x_unit, y_unit):
    def results(path):
        runners = [runner for race in every_race(path) for runner in race.runners]
        return [(words.label(r.event), r.event.code, round(r.finish, 6)) for r in runners]

    data = datasets.load_example()
    scaled = quantile_path(data.X * x_unit, data.y * y_unit, data.groups, fit_intercept=False)
    assert results(scaled) == results(example)
