"""The stepper's numbers, words and controls, without a browser."""

import html
import io
import re

import ipywidgets
import numpy as np
import pandas as pd
import pytest
from test_plots import KINDS, NAMES, X, Y, fit

from gqr_nb import PathStepper, datasets, load_path, quantile_path
from gqr_nb.path.path import record_of
from gqr_nb.stepper.candidates import Steps
from gqr_nb.stepper.explanations import halves, headline, paper_table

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


def steps_of(path):
    return Steps(path, record_of(path).layout)


def parts(widget, kind):
    found = [widget] if isinstance(widget, kind) else []
    return found + [p for child in getattr(widget, "children", ()) for p in parts(child, kind)]


def text(stepper):
    markup = " ".join(part.value for part in parts(stepper, ipywidgets.HTML))
    return html.unescape(re.sub(r"<style>.*?</style>|<[^>]*>", " ", markup, flags=re.S))


def press(stepper, label):
    next(b for b in parts(stepper, ipywidgets.Button) if b.description == label).click()
    return stepper.node


def test_the_papers_table(example):
    rows = [line.split(" | ") for line in TABLE.replace("-", "−").strip().splitlines()]
    for node in range(7):
        shown = [row[1:] for row in paper_table(example, node)[1:]]
        assert shown == rows[max(2 * node - 2, 0) : 2 * node + 1]


def gaps(code, beta, r, w, u, top):
    """The gaps that an event of each kind closes, for groups of three at τ = 0.3."""
    return {
        "4a": lambda: 1 - abs(u).reshape(-1, 3).sum(axis=1),
        "4b": lambda: np.minimum(0.6 - w, w + 1.4),
        "4c": lambda: np.sign(beta) * u,
        "2a": lambda: r,
        "2b": lambda: top,
        "2c": lambda: np.repeat(top, 3) - abs(beta),
    }[code]()


@pytest.mark.parametrize("seed", range(3))
def test_a_runner_up_would_come_where_it_is_said_to(seed):
    """Extend the public solutions in straight lines, and see the runner-up's gap close."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(15, 12)) + rng.normal(size=(15, 1))
    path = quantile_path(x, rng.normal(size=15), np.arange(12) // 3, 0.3)
    steps, seen = steps_of(path), set()
    for node in range(2, len(path)):
        old, new, above = path[node - 1], path[node], path[node - 2]
        tops = [abs(s.coef).reshape(-1, 3).max(axis=1) for s in (old, new)]
        for code, race in steps[node].races.items():
            for event, group, item, share in race.runners_up:
                if code[0] == "4":
                    t = (event.lam - above.lam) / (old.lam - above.lam)
                    w = above.w + t * (old.w - above.w)
                    g = x.T @ w
                    gap = gaps(code, old.coef, None, w, g / event.lam, None)
                else:
                    t = (event.radius - old.radius) / (new.radius - old.radius)
                    beta = old.coef + t * (new.coef - old.coef)
                    r = old.residuals + t * (new.residuals - old.residuals)
                    gap = gaps(code, beta, r, None, None, tops[0] + t * (tops[1] - tops[0]))
                assert gap[group if item < 0 else item] == pytest.approx(0, abs=1e-7)
                assert t > 1 and share == pytest.approx(1 / t)
                seen.add(code)
    assert len(seen) == 6


def test_the_nearest_row_is_the_runner_up():
    births = datasets.load_birthwt()
    path = quantile_path(births.X, births.y, births.groups, sample_weight=np.arange(189) % 4)
    steps = steps_of(path)
    for node in range(1, len(path), 3):
        old, new = path[node - 1].residuals, path[node].residuals
        covered = 1 - new / np.where(abs(old) > 1e-6, old, np.nan)
        covered[::4] = np.nan  # rows of weight 0 play no part
        race = steps[node].races["2a"]
        covered[[winner.event.row for winner in race.winners]] = np.nan
        assert race.runners_up[0].share == pytest.approx(np.nanmax(covered), abs=1e-7)
        assert covered[race.runners_up[0].event.row] == pytest.approx(np.nanmax(covered), abs=1e-7)


@pytest.mark.parametrize("kind", KINDS)
def test_every_step_of_tied_data_is_told_in_the_users_terms(kind):
    path = fit(kind)
    steps, told = steps_of(path), []
    for node in range(len(path)):
        step = steps[node]
        words = headline(path, step) + str(halves(steps, step))
        assert not re.search(r"\bnan\b|\binf\b|group None|row None", words)
        for race in step.races.values():
            told += [winner.event for winner in race.winners]
            for event, _, _, share in race.runners_up:
                assert 0 <= share <= 1
                assert 0 <= event.lam <= path.lambdas[node - 1]
                assert event.radius >= path.radii[event.node] * (1 - 1e-9)
                assert event.row is None or 0 <= event.row < len(X)
                assert event.group in [None, *path.group_names]
                assert event.feature in [None, *path.feature_names]
    assert told == list(path.events)


@pytest.mark.parametrize("kind", sorted(KINDS.keys() - {"plain", "stopped", "responses"}))
def test_the_widget_shows_every_kind_of_path(kind):
    path = fit(kind)
    stepper = PathStepper(path)
    for node in np.unique(np.linspace(0, len(path) - 1, 3).astype(int)):
        stepper.node = node
        assert f"Node {node} of {len(path) - 1}" in text(stepper)
    assert ("The path ends here" if path.complete else "stopped (max_nodes)") in text(stepper)


def test_twin_columns_tie():
    path = quantile_path(X[:, [0, 0, 1]], 5 * X[:, 0] + Y[:, 1] / 7)
    lines = halves(steps_of(path), steps_of(path)[1])[0].lines
    assert [(line.what[:8], line.verdict) for line in lines[:2]] == [
        ("group x1", "first"),
        ("group x2", "tied"),
    ]


def test_a_saved_path_says_what_it_lacks(example, tmp_path):
    example.save(tmp_path / "path.npz")
    stepper = PathStepper(load_path(tmp_path / "path.npz"), 2)
    assert headline(example, steps_of(example)[2]) in text(stepper)
    assert "the runners-up need the training data" in text(stepper)
    remarks = [t.get_text() for ax in stepper.still().axes for t in ax.texts]
    assert sum("needs the training data" in remark for remark in remarks) == 3


def test_names_stay_as_typed():
    path = quantile_path(pd.DataFrame(X, columns=NAMES), Y[:, 0])
    stepper = PathStepper(path)
    for name in NAMES:
        stepper.node = next(e.node for e in path.events if e.group == name) + 1
        assert f"group {name}" in text(stepper)
    figure = stepper.still()
    figure.savefig(io.BytesIO(), format="svg")
    assert any(NAMES[-1] in line.get_text() for line in figure.texts)


def test_buttons_slider_and_play_share_the_node(stepper):
    (slider,), (play,) = parts(stepper, ipywidgets.IntSlider), parts(stepper, ipywidgets.Play)
    labels = ["Back", "Next", "Last", "Next", "Back", "First"]
    assert [press(stepper, label) for label in labels] == [0, 1, 6, 6, 5, 0]
    slider.value = 3
    assert stepper.node == play.value == 3
    stepper.node = np.int64(-2)
    assert stepper.node == slider.value == 5


def test_jumps(stepper):
    parts(stepper, ipywidgets.Dropdown)[0].value = "4a"
    assert [press(stepper, "Next event") for _ in range(4)] == [1, 3, 5, 5]
    parts(stepper, ipywidgets.Dropdown)[0].value = "2a"
    assert [press(stepper, "Previous event") for _ in range(3)] == [2, 1, 1]


def test_the_axes_hold_still(stepper):
    def limits():
        return [(ax.axis(), ax.bbox.bounds) for ax in stepper._frames.panels.axes]

    start, images = limits(), set()
    for node in range(7):
        stepper.node = node
        images.add(bytes(parts(stepper, ipywidgets.Image)[0].value))
        assert limits() == start
    assert len(images) == 7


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
        steps = steps_of(path)
        lines = [line for k in range(7) for half in halves(steps, steps[k]) for line in half.lines]
        return [(line.what, line.verdict) for line in lines]

    data = datasets.load_example()
    scaled = quantile_path(data.X * x_unit, data.y * y_unit, data.groups, fit_intercept=False)
    assert results(scaled) == results(example)
