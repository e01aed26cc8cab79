"""Write README.md from nbs/index.ipynb as it was last run. Its figures go to nbs/_readme/."""

import posixpath
import re
import shutil
from pathlib import Path

import nbformat
from nbconvert import MarkdownExporter
from reading import for_readers, relink
from traitlets.config import Config

FIGURES = "nbs/_readme"
HEADER = "<!-- Generated from nbs/index.ipynb by `make readme`. Edit the notebook. -->\n\n"
# GitHub strips style sheets, so an output's plain text reads better than its HTML.
OUTPUT_FORMATS = ["image/png", "image/svg+xml", "image/jpeg", "text/markdown", "text/plain"]


def from_root(target):
    """Return a link written for nbs/ as it must read at the top of the repository."""
    return target if target.startswith("#") else posixpath.normpath(f"nbs/{target}")


def write_readme(root):
    notebook = for_readers(nbformat.read(root / "nbs/index.ipynb", as_version=4))
    relink(notebook, from_root)
    notebook.metadata["language_info"] = {"name": "python"}  # tags the code fences
    config = {
        "NbConvertBase": {"display_data_priority": OUTPUT_FORMATS},
        "TagRemovePreprocessor": {"remove_input_tags": {"remove-input"}},
    }
    text, resources = MarkdownExporter(config=Config(config)).from_notebook_node(
        notebook, {"output_files_dir": FIGURES}
    )
    text = re.sub(r"\n{3,}", "\n\n", re.sub(r"[ \t]+\n", "\n", text))
    (root / "README.md").write_text(HEADER + text.strip() + "\n", encoding="utf-8")
    shutil.rmtree(root / FIGURES, ignore_errors=True)
    for name, content in resources["outputs"].items():
        (root / FIGURES).mkdir(exist_ok=True)
        (root / name).write_bytes(content)


if __name__ == "__main__":
    write_readme(Path(__file__).parents[1])
