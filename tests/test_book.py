"""The chapters are numbered as the prose cites them, and Part I stands on its own."""

import re
from pathlib import Path

import nbformat

NBS = Path(__file__).parents[1] / "nbs"
CHAPTERS = [*sorted(NBS.glob("method/*.ipynb")), *sorted(NBS.glob("engine/*.ipynb"))]


def text(file, kind):
    return "\n".join(c.source for c in nbformat.read(file, 4).cells if c.cell_type == kind)


def test_titles_and_files_count_from_1():
    for number, file in enumerate(CHAPTERS, 1):
        assert int(file.name[:2]) == number and text(file, "markdown").startswith(f"# {number}. ")


def test_a_link_that_gives_a_number_leads_to_that_chapter():
    link = re.compile(r"\[(?:[Cc]hapter )?(\d+)\b[^\]]*\]\((?:[\w./]*/)?(\d\d)_")
    found = [(m, f) for f in NBS.glob("**/*.ipynb") for m in link.finditer(text(f, "markdown"))]
    assert found
    assert [(file.name, m[0]) for m, file in found if int(m[1]) != int(m[2])] == []


def test_part_one_uses_nothing_of_the_engine():
    sources = [text(file, "code") for file in NBS.glob("method/*.ipynb")]
    sources += [file.read_text() for file in NBS.glob("method/*.py")]
    assert sources and not re.search(r"gqr_nb\.(engine|path)|quantile_path\(", "\n".join(sources))
