"""The stepper in a real browser: live under Voilà and JupyterLab, exported, and on the site."""

import os
import re
import shutil
import subprocess
import sys
from contextlib import ExitStack

import pytest
from browsing import BROWSER, ROOT, chromium, serve
from playwright.sync_api import expect

from gqr_nb import PathStepper, datasets, quantile_path

# The paper's example, with awkward names.
MAKE = """
from gqr_nb import PathStepper, datasets, quantile_path

data = datasets.load_example()
path = quantile_path(data.X, data.y, ["$1 to $5", "</script>", "</script>"], fit_intercept=False)
stepper = PathStepper(path, feature_names=["x1", "größe", "<b>x</b>"])
"""
# Under it stand a button that sets the trait, and a label that listens to it.
SHOW = """
import ipywidgets

heard, button = ipywidgets.Label(), ipywidgets.Button(description="Set from code")
stepper.observe(lambda change: setattr(heard, "value", f"heard {change.new}"), "node")
button.on_click(lambda _: setattr(stepper, "node", 5))
display(stepper, ipywidgets.HBox([button, heard]))
"""
PATIENCE = 120_000  # ms for a kernel to start, and perhaps to compile


@pytest.fixture(scope="module")
def window():
    if BROWSER is None:
        reason = "No browser. On Debian: apt install chromium"
        if os.environ.get("GQR_NB_REQUIRE_BROWSER") == "1":
            pytest.fail(reason)
        pytest.skip(reason)
    expect.set_options(timeout=30_000)
    with chromium() as page:
        yield page


@pytest.fixture(scope="module", params=["voila", "lab", "page"])
def opened(request, window, tmp_path_factory):
    folder = tmp_path_factory.mktemp(request.param)
    page = window
    with ExitStack() as stack:
        if request.param == "page":
            exec(f"{MAKE}stepper.to_html(file)", {"file": folder / "page.html"})
            page.context.set_offline(True)
            stack.callback(page.context.set_offline, False)
            page.goto((folder / "page.html").as_uri())
        else:
            page.goto(stack.enter_context(serve(request.param, MAKE + SHOW, folder)))
        if request.param == "lab":
            expect(page.get_by_text(re.compile(r"\| Idle"))).to_be_visible(timeout=PATIENCE)
            page.locator(".jp-Cell .cm-content").first.click()
            page.keyboard.press("Control+Enter")
        expect(page.locator(".gqr-headline")).to_contain_text("The start", timeout=PATIENCE)
        yield page


@pytest.fixture
def page(opened):
    opened.get_by_label("Quiz").uncheck()
    if "The start" not in opened.locator(".gqr-headline").inner_text():
        click(opened, "First", "0 of 6:")
    return opened


@pytest.fixture
def offline(window):
    """A page of its own, with no network, on which no request and no script may fail."""
    page = window.context.browser.new_page(viewport=window.viewport_size, offline=True)
    faults = []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("requestfailed", lambda request: faults.append(request.url))
    yield page
    assert faults == []
    page.close()


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def arrive(page, where):
    expect(page.locator(".gqr-standing")).to_contain_text(f"Node {where}")


def click(page, name, where):
    button(page, name).click()
    arrive(page, where)


def tab(page, name):
    page.locator(".gqr-switches").get_by_text(name, exact=True).click()
    expect(page.locator("[data-tab]:visible")).to_have_attribute("data-tab", name)


def test_buttons_words_and_pictures(page):
    race = page.locator(".gqr-race")
    start = race.screenshot()
    click(page, "Next", "1 of 6:")
    for name in "$1 to $5", "<b>x</b>":
        expect(race.get_by_text(name, exact=True)).to_be_visible()
    click(page, "Lower λ", "1 of 6, about to leave")
    fall = "λ fell to 7.4, and <b>x</b> left its group's maximum (4c)"
    expect(page.locator(".gqr-headline")).to_have_text(f"{fall}.")
    expect(button(page, "Lower λ")).to_be_disabled()
    click(page, "Move β", "2 of 6:")
    expect(page.locator(".gqr-headline")).to_contain_text(f"{fall}; β then moved until row 2")
    expect(page.locator(".gqr-forecast")).to_contain_text("the pull on group $1 to $5 reaches")
    assert race.screenshot() != start
    click(page, "Last", "6 of 6:")
    expect(button(page, "Next")).to_be_disabled()
    click(page, "Back", "5 of 6:")


def test_a_tab_stays_open_from_step_to_step(page):
    for name in "Path", "Close-up", "Trade-off", "Data", "Table":
        tab(page, name)
    click(page, "Next", "1 of 6:")
    click(page, "Next", "2 of 6:")
    expect(page.get_by_text("(0, 27/22, 19/22)")).to_be_visible()


def test_the_quiz(page):
    page.get_by_label("Quiz").check()
    click(page, "Next", "1 of 6:")
    forecast = page.locator(".gqr-forecast")
    expect(forecast).to_be_hidden()
    ring = page.locator(".gqr-race circle[stroke='#C1121F']").bounding_box()
    curtain = page.locator(".gqr-race .gqr-curtain").last.bounding_box()
    assert curtain["x"] < ring["x"]
    assert ring["y"] + ring["height"] <= curtain["y"] + curtain["height"]
    page.get_by_text("4a: $1 to $5").click()
    verdict = page.locator(".gqr-verdict:visible")
    expect(verdict).to_contain_text("No: the pull on group $1 to $5 would reach its price")
    expect(forecast).to_be_visible()
    expect(page.locator(".gqr-curtain:visible")).to_have_count(0)
    page.get_by_text("4c: <b>x</b>").click()
    expect(verdict).to_have_text("Right.")
    assert page.locator(".gqr").bounding_box()["height"] < 600  # what JupyterLab leaves of 700
    click(page, "Lower λ", "1 of 6, about to leave")
    expect(forecast).to_be_hidden()
    expect(verdict).to_have_count(0)


def test_dragging_the_slider(page):
    page.locator(".noUi-handle, #node").hover()
    track = page.locator(".noUi-base, #node").bounding_box()
    page.mouse.down()
    page.mouse.move(track["x"] + track["width"] / 2, track["y"] + track["height"] / 2, steps=6)
    arrive(page, "3 of 6:")  # while the handle is still held
    page.mouse.up()


def test_jumping_to_an_event_and_playing_on(page):
    page.locator(".gqr select").select_option(label="2b: a group leaves (1)")
    click(page, "Next event", "4 of 6:")
    expect(page.locator(".gqr-headline")).to_contain_text("group </script> left the model (2b)")
    expect(button(page, "Next event")).to_be_disabled()
    page.locator(".widget-play button, #play").first.click()
    arrive(page, "6 of 6:")
    if page.locator(".widget-play").count():  # or it would go on from wherever the next test leads
        expect(page.locator(".widget-play .fa-pause")).to_have_count(0)
        click(page, "Set from code", "5 of 6:")
        expect(page.get_by_text("heard 5")).to_be_visible()
        expect(page.locator(".widget-readout")).to_have_text("5")


def test_a_range_of_nodes_by_keyboard(offline, tmp_path):
    births = datasets.load_birthwt()
    path = quantile_path(births.named_X, births.named_y, births.groups, 0.1)
    PathStepper(path, 19).to_html(tmp_path / "page.html", nodes=range(18, 22))
    offline.goto((tmp_path / "page.html").as_uri())
    arrive(offline, "19 of 45:")
    tab(offline, "Close-up")
    expect(offline.locator(":focus")).to_have_count(0)
    keys = "Right Down Down Right Up Left Left Left Left".split()  # noqa: SIM905
    places = ["20:", "20,", "21:", "21:", "20,", "20:", "19:", "18:", "18:"]
    for key, place in zip(keys, places, strict=True):
        offline.keyboard.press(f"Arrow{key}")
        arrive(offline, f"{place[:2]} of 45{place[2]}")
        assert offline.evaluate("document.documentElement.scrollHeight <= innerHeight")
    expect(button(offline, "First")).to_be_disabled()


def test_the_site_has_a_working_stepper(offline, tmp_path):
    for name in "nbs/index.ipynb", "nbs/guide/01_quick_start.ipynb", "nbs/stepper/08_widget.ipynb":
        (tmp_path / name).parent.mkdir(exist_ok=True)
        shutil.copy(ROOT / name, tmp_path / name)
    shutil.copytree(ROOT / "bench", tmp_path / "bench")
    build = [sys.executable, "-m", "sphinx", "-q", "-c", ROOT / "tools", "nbs", "site"]
    done = subprocess.run(build, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert len(list(tmp_path.glob("site/**/*-stepper-1.html"))) == 3
    offline.goto((tmp_path / "site/index.html").as_uri())
    click(offline.frame_locator("iframe.stepper"), "Next", "20 of 45:")
    offline.get_by_role("link", name="on the site").click()
    expect(offline).to_have_url(re.compile("01_quick_start.html#step-along-the-path"))
    stepper = offline.frame_locator("iframe.stepper")
    button(stepper, "Next").click()
    expect(stepper.locator(".gqr-headline")).to_contain_text("group race entered")
    assert stepper.locator("html").evaluate("page => page.scrollHeight <= innerHeight")
