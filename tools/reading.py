"""What a reader sees of a notebook, in the README and on the site alike."""

import re

from nbformat.v4 import new_output

DIRECTIVE = re.compile(r"^#\s*\|\s*(.*?)\s*$\n?", re.MULTILINE)
LINK = re.compile(r"""(\]\(|<(?:img|a)\b[^>]*\b(?:src|href)=")([^\s"()]+)""")
CODE = re.compile(r"(^```.*?^```|`[^`\n]+`)", re.MULTILINE | re.DOTALL)
WIDGET = "application/vnd.jupyter.widget-view+json"
WIDGET_NOTE = "*This widget needs a running notebook: `make lab` opens one.*"


def for_readers(notebook):
    """Obey and remove nbdev's directives, and replace each widget with something still.

    `#| hide` drops a cell. `#| echo: false` keeps only its output, and leaves the tag
    "remove-input". The notebook is changed in place and returned.
    """
    notebook.metadata.pop("widgets", None)
    notebook.cells = [c for c in notebook.cells if "hide" not in DIRECTIVE.findall(c.source)]
    for cell in notebook.cells:
        if cell.cell_type == "code":
            if "echo: false" in DIRECTIVE.findall(cell.source):
                cell.metadata["tags"] = ["remove-input"]
            cell.source = DIRECTIVE.sub("", cell.source).strip("\n")
            cell.outputs = [still(output) for output in cell.outputs]
    notebook.cells = [cell for cell in notebook.cells if cell.source]
    return notebook


def still(output):
    """Return a widget's own picture if it has one, and otherwise a note. Other outputs pass."""
    data = output.get("data", {})
    if WIDGET not in data:
        return output
    pictures = {kind: value for kind, value in data.items() if kind.startswith("image/")}
    return new_output("display_data", pictures or {"text/markdown": WIDGET_NOTE})


def relink(notebook, change):
    """Pass the target of every relative link and picture in the prose through `change`."""

    def replace(match):
        opening, target = match.groups()
        return match[0] if re.match(r"\w+:", target) else opening + change(target)

    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            parts = CODE.split(cell.source)
            parts[::2] = [LINK.sub(replace, prose) for prose in parts[::2]]
            cell.source = "".join(parts)
