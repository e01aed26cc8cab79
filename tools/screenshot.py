"""Remake nbs/images/stepper.png, from the stepper as Voilà shows it in Chromium."""

import io
from pathlib import Path
from tempfile import TemporaryDirectory

from browsing import ROOT, chromium, serve
from PIL import Image
from playwright.sync_api import expect

PICTURE = ROOT / "nbs/images/stepper.png"
CELL = """
from gqr_nb import PathStepper, datasets, quantile_path

births = datasets.load_birthwt()
path = quantile_path(births.X, births.y, births.groups, quantile=0.1)
entry = next(event for event in path.events if event.group == "race")
PathStepper(path, entry.node + 1, feature_names=births.feature_names)
"""


def screenshot():
    with (
        TemporaryDirectory() as folder,
        serve("voila", CELL, Path(folder)) as address,
        chromium(device_scale_factor=1.5) as page,
    ):
        page.goto(address)
        expect(page.locator(".gqr-half").first).to_be_visible(timeout=120_000)
        page.wait_for_load_state("networkidle")
        return page.locator(".widget-vbox").screenshot()


if __name__ == "__main__":
    image = Image.open(io.BytesIO(screenshot())).convert("RGB")
    PICTURE.parent.mkdir(exist_ok=True)
    image.quantize(256, Image.Quantize.MEDIANCUT).save(PICTURE, optimize=True)
    print(f"Wrote {PICTURE.relative_to(ROOT)}")
