"""Sphinx's settings for `make docs`. It shows the notebooks as last run, with working steppers."""

import sys
from pathlib import Path
from urllib.parse import unquote

import nbformat
from myst_parser.mdit_to_docutils.base import default_slugify

sys.path.insert(0, str(Path(__file__).parent))
from reading import for_readers, relink
from steppers import embed_steppers

import gqr_nb

FOLDERS = [
    "inputs",
    "records",
    "display",
    "storage",
    "path",
    "resampling",
    "model",
    "selection",
    "estimators",
    "plots",
    "stepper",
]
PARTS = {
    "Guide": ["guide/*"],
    "Part I: the method": ["method/*"],
    "Part II: the engine": ["engine/*"],
    "The library": [
        "contributing",
        "package",
        "aliases",
        "console",
        "signals",
        "datasets",
        "demo",
        "compat",
    ],
    **{f"The library: {folder}": [f"{folder}/*"] for folder in FOLDERS},
}

project = html_title = "gqr_nb"
release = gqr_nb.__version__
author = ""
# MathJax is copied into the site, so that equations show without a network.
extensions = ["myst_nb", "sphinx.ext.mathjax", "sphinx-mathjax-offline"]
include_patterns = ["index.ipynb", *(f"{page}.ipynb" for part in PARTS.values() for page in part)]

nb_execution_mode = "off"
nb_merge_streams = True
nb_render_markdown_format = "myst"
myst_enable_extensions = ["amsmath", "dollarmath", "html_image"]
myst_dmath_double_inline = True
myst_heading_anchors = 4

html_theme = "sphinx_book_theme"
html_theme_options = {
    "home_page_in_toc": True,
    "use_download_button": False,
    "navbar_persistent": [],
}
html_static_path, html_css_files = ["site.css"], ["site.css"]
html_copy_source = html_show_copyright = False


def table_of_contents():
    """Return the sidebar: each folder's notebooks, in the order of their file names."""
    return "\n".join(
        "\n".join([f"```{{toctree}}\n:caption: {caption}\n:glob:\n:hidden:\n", *pages, "```"])
        for caption, pages in PARTS.items()
    )


def with_site_anchor(target):
    """Jupyter calls a heading `#The-start`, and the site calls it `#the-start`."""
    file, mark, heading = target.partition("#")
    return file + mark + default_slugify(unquote(heading))


def as_prose(cell):
    """Turn a cell that shows only Markdown into prose, so that its headings become sections."""
    if "remove-input" in cell.metadata.get("tags", []):
        texts = [output.get("data", {}).get("text/markdown") for output in cell.outputs]
        if all(texts):
            return nbformat.v4.new_markdown_cell("\n\n".join(texts))
    return cell


def prepare(app, name, source):
    notebook = nbformat.reads(source[0], as_version=4)
    embed_steppers(notebook, Path(app.env.doc2path(name)), Path(app.outdir, f"{name}.html"))
    for_readers(notebook)
    notebook.cells = [as_prose(cell) for cell in notebook.cells]
    relink(notebook, with_site_anchor)
    notebook.metadata["language_info"] = {"name": "python", "pygments_lexer": "ipython3"}
    if name == "index":
        notebook.cells.append(nbformat.v4.new_markdown_cell(table_of_contents()))
    source[0] = nbformat.writes(notebook)


def setup(app):
    app.connect("source-read", prepare)
