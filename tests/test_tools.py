"""The README is a faithful copy of its notebook, and the check of generated files can fail."""

import base64
import subprocess
import sys
from pathlib import Path

import nbformat
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output
from reading import WIDGET, WIDGET_NOTE
from readme import write_readme
from sync import REFERENCE, ROOT, contents, export_modules, nbdev, stale_files, write_files


def showing(source, data):
    return new_code_cell(source, outputs=[new_output("display_data", data)])


def test_readme(tmp_path):
    cells = [
        new_markdown_cell("[a](guide/a.ipynb#B) [b](../LICENSE) [c](#c) [d](https://d) `f[0](x)`"),
        new_code_cell("#| hide\nsecret = 1"),
        showing("#| eval: false\ntable", {"text/html": "<table/>", "text/plain": "plain"}),
        showing("#| echo: false\ndraw()", {"image/png": base64.b64encode(b"picture").decode()}),
        showing("stepper", {WIDGET: {"model_id": "0"}, "text/plain": "VBox()"}),
    ]
    (tmp_path / "nbs").mkdir()
    nbformat.write(new_notebook(cells=cells), tmp_path / "nbs/index.ipynb")
    write_readme(tmp_path)
    text = (tmp_path / "README.md").read_text(encoding="utf-8")
    assert "[a](nbs/guide/a.ipynb#B) [b](LICENSE) [c](#c) [d](https://d) `f[0](x)`" in text
    assert "```python\ntable\n```\n\n    plain" in text
    assert WIDGET_NOTE in text
    for hidden in ("#|", "secret", "draw()", "<table", "VBox"):
        assert hidden not in text
    (figure,) = tmp_path.glob("nbs/_readme/*")
    assert figure.read_bytes() == b"picture"
    assert f"({figure.relative_to(tmp_path).as_posix()})" in text


def test_stale_files_are_found_and_left_alone(tmp_path):
    write_files(tmp_path, contents(ROOT))
    edited = ["README.md", "gqr_nb/datasets.py", "gqr_nb/orphan.py"]
    for name in edited:
        with open(tmp_path / name, "a") as file:
            file.write("# edited by hand\n")
    (tmp_path / "gqr_nb/compat.py").unlink()
    reference = tmp_path / REFERENCE
    reference.write_bytes(reference.read_bytes().replace(b"189 babies", b"190 babies"))

    before = contents(tmp_path)
    expected = {Path(name) for name in [*edited, "gqr_nb/compat.py", REFERENCE]}
    assert expected <= set(stale_files(tmp_path))
    assert contents(tmp_path) == before


def test_a_bumped_version_survives_the_export(tmp_path):
    write_files(tmp_path, contents(ROOT))
    nbdev("bump-version", tmp_path)
    export_modules(tmp_path)
    show = [sys.executable, "-c", "import gqr_nb; print(gqr_nb.__version__)"]
    old, new = (subprocess.check_output(show, cwd=at, text=True) for at in (ROOT, tmp_path))
    series, _, patch = old.rpartition(".")
    assert new == f"{series}.{int(patch) + 1}\n"
