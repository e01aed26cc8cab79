"""The stepper in a real browser: click, drag, and read the page back."""

import os
import re

import pytest
from browsing import BROWSER, chromium, serve
from playwright.sync_api import expect

from gqr_nb.stepper.stills import HEIGHT, WIDTH

# The paper's example, with awkward names, and a label that listens to the trait.
CELL = """
import ipywidgets
from gqr_nb import PathStepper, datasets, quantile_path

data = datasets.load_example()
path = quantile_path(data.X, data.y, ["price $1 to $5", "_x", "_x"], fit_intercept=False)
stepper = PathStepper(path, feature_names=["x1", "größe", "<b>x</b>"])
heard, button = ipywidgets.Label(), ipywidgets.Button(description="Set from code")
stepper.observe(lambda change: setattr(heard, "value", f"heard {change.new}"), "node")
button.on_click(lambda _: setattr(stepper, "node", 5))
display(ipywidgets.HBox([button, heard]), stepper)
"""
PATIENCE = 120_000  # ms for a kernel to start, and perhaps to compile


@pytest.fixture(scope="module", params=["voila", "lab"])
def opened(request, tmp_path_factory):
    if BROWSER is None:
        required = os.environ.get("GQR_NB_REQUIRE_BROWSER") == "1"
        (pytest.fail if required else pytest.skip)("No browser. On Debian: apt install chromium")
    expect.set_options(timeout=30_000)
    folder = tmp_path_factory.mktemp(request.param)
    with serve(request.param, CELL, folder) as address, chromium() as page:
        page.goto(address)
        if request.param == "lab":
            expect(page.get_by_text(re.compile(r"\| Idle"))).to_be_visible(timeout=PATIENCE)
            page.locator(".jp-Cell .cm-content").first.click()
            page.keyboard.press("Control+Enter")
        expect(page.locator(".gqr-headline")).to_contain_text("The start", timeout=PATIENCE)
        yield page


@pytest.fixture
def page(opened):
    if button(opened, "First").is_enabled():
        click(opened, "First", 0)
    return opened


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def arrive(page, node):
    expect(page.locator(".gqr-standing")).to_contain_text(f"Node {node} of 6")
    expect(page.locator(".widget-readout")).to_have_text(str(node))


def click(page, name, node):
    button(page, name).click()
    arrive(page, node)


def test_buttons_words_table_and_picture(page):
    picture = page.locator("img.widget-image")
    start = picture.screenshot()
    click(page, "Next", 1)
    click(page, "Next", 2)
    expect(page.locator(".gqr-headline")).to_have_text(
        "λ fell to 7.4, and <b>x</b> left its group's maximum (4c); "
        "β then moved until row 2 was fitted exactly (2a)."
    )
    expect(page.locator(".gqr-half").first).to_contain_text("group price $1 to $5 would enter")
    expect(page.locator(".gqr-table")).to_contain_text("(0, 27/22, 19/22)")
    assert picture.screenshot() != start
    box = picture.bounding_box()
    assert box["width"] / box["height"] == pytest.approx(WIDTH / HEIGHT, rel=0.01)
    click(page, "Last", 6)
    expect(button(page, "Next")).to_be_disabled()
    click(page, "Back", 5)


def test_dragging_the_slider(page):
    page.locator(".noUi-handle").hover()
    track = page.locator(".noUi-base").bounding_box()
    page.mouse.down()
    page.mouse.move(track["x"] + track["width"] / 2, track["y"], steps=6)
    arrive(page, 3)  # while the handle is still held
    page.mouse.up()
    expect(page.locator(".gqr-headline")).to_contain_text("group price $1 to $5 entered (4a)")


def test_jumping_to_an_event(page):
    page.locator(".widget-dropdown select").select_option(label="2b: a group leaves (1)")
    click(page, "Next event", 4)
    expect(page.locator(".gqr-headline")).to_contain_text("group _x left the model (2b)")
    expect(button(page, "Next event")).to_be_disabled()


def test_the_trait_from_code_and_then_play(page):
    click(page, "Set from code", 5)
    page.locator(".widget-play button").first.click()
    arrive(page, 6)
    expect(page.get_by_text("heard 6")).to_be_visible()
