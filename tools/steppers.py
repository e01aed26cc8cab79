"""Give the site a working page for each stepper that a notebook shows."""

import copy
import os
from pathlib import Path

from nbclient import NotebookClient
from nbformat.v4 import new_code_cell, new_output

ROOT = Path(__file__).parents[1]
# Run before the notebook's own cells. A stepper that is displayed then writes its page.
PRELUDE = """
def _embed(stepper, written=[]):
    written.append(f"{stem}-stepper-{len(written) + 1}.html")
    stepper.to_html(f"{folder}/{written[-1]}")
    return f'<iframe class="stepper" title="The stepper" src="{written[-1]}"></iframe>'

_formatter = get_ipython().display_formatter.formatters["text/html"]
for _module in "gqr_nb.stepper.widget", "__main__":  # the second is the notebook that defines it
    _formatter.for_type_by_name(_module, "PathStepper", _embed)
"""


def steppers_in(cell):
    """The places, among a cell's outputs, of those that show a stepper."""
    texts = [output.get("data", {}).get("text/plain", "") for output in cell.get("outputs", [])]
    return [i for i, text in enumerate(texts) if text.startswith("PathStepper(")]


def run_writing_pages(notebook, count, source, target):
    """Run a copy of the notebook's first `count` cells after the prelude, and return them."""
    names = {"stem": target.stem, "folder": str(target.parent)}
    prelude = new_code_cell(f"exec({PRELUDE!r}, {names!r})")
    run = copy.deepcopy(notebook)
    run.cells = [prelude, *run.cells[:count]]
    client = NotebookClient(run, extra_arguments=["--log-level=ERROR"])
    client.execute(cwd=source.parent, env=os.environ | {"PYTHONPATH": str(ROOT)})
    return run.cells[1:]


def embed_steppers(notebook, source, target):
    """Run the notebook at `source` as far as its last stepper, and put a frame in place of each.

    The frames' pages are written beside `target`, which is the notebook's page on the site.
    """
    showing = [k for k, cell in enumerate(notebook.cells) if steppers_in(cell)]
    if not showing:
        return
    target.parent.mkdir(parents=True, exist_ok=True)
    fresh_cells = run_writing_pages(notebook, showing[-1] + 1, source, target)
    for k in showing:
        saved, fresh = notebook.cells[k], fresh_cells[k]
        for i, j in zip(steppers_in(saved), steppers_in(fresh), strict=True):
            frame = fresh.outputs[j].data["text/html"]
            saved.outputs[i] = new_output("display_data", {"text/html": frame})
