"""Regenerate all that comes from the notebooks: gqr_nb/, the reference and the README."""

import argparse
import os
import subprocess
import sys
import sysconfig
from pathlib import Path
from tempfile import TemporaryDirectory

import nbformat
from nbclient import NotebookClient
from readme import write_readme

ROOT = Path(__file__).parents[1]
REFERENCE = "nbs/guide/90_reference.ipynb"
CONCERNED = ["pyproject.toml", "README.md", "nbs/**/*", "gqr_nb/**/*"]
IGNORED = {"__pycache__", ".ipynb_checkpoints"}


def nbdev(command, root):
    subprocess.run([Path(sysconfig.get_path("scripts"), f"nbdev-{command}")], cwd=root, check=True)


def export_modules(root):
    # Exporting alone would leave the module of a deleted notebook behind.
    # The top __init__.py is kept, for it holds the version.
    for module in set(root.glob("gqr_nb/**/*.py")) - {root / "gqr_nb/__init__.py"}:
        module.unlink()
    nbdev("export", root)


def run_reference(root):
    notebook = nbformat.read(root / REFERENCE, as_version=4)
    client = NotebookClient(notebook, record_timing=False, extra_arguments=["--log-level=ERROR"])
    client.execute(cwd=root, env=os.environ | {"PYTHONPATH": str(root)})
    nbformat.write(notebook, root / REFERENCE)


def sync(root):
    export_modules(root)
    run_reference(root)
    nbdev("clean", root)
    write_readme(root)


def contents(root):
    names = (path.relative_to(root) for pattern in CONCERNED for path in root.glob(pattern))
    return {
        name: (root / name).read_bytes()
        for name in names
        if (root / name).is_file() and IGNORED.isdisjoint(name.parts)
    }


def write_files(root, files):
    for name, content in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_bytes(content)


def stale_files(root):
    """Return the files that `sync` would add, change or remove. It works on a copy."""
    before = contents(root)
    with TemporaryDirectory() as folder:
        copy = Path(folder)
        write_files(copy, before)
        sync(copy)
        after = contents(copy)
    return sorted(name for name in before | after if before.get(name) != after.get(name))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true", help="change nothing; fail if out of date")
    if not parser.parse_args().check:
        sync(ROOT)
    elif stale := stale_files(ROOT):
        listing = "".join(f"\n  {name}" for name in stale)
        sys.exit(f"These files do not agree with the notebooks. Run `make sync`.{listing}")
    else:
        print("The modules, the reference and the README agree with the notebooks.")
