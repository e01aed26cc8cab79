"""The package's own rules: each class has its own name, and the public names load lazily."""

import ast
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

import gqr_nb

PACKAGE = Path(gqr_nb.__file__).parent


def test_no_two_classes_outside_part_one_share_a_name():
    homes = defaultdict(list)
    for file in PACKAGE.rglob("*.py"):
        if file.parent.name != "method":
            for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
                if isinstance(node, ast.ClassDef):
                    homes[node.name].append(file.name)
    assert homes["Path"] == ["path.py"]
    assert {name: files for name, files in homes.items() if len(files) > 1} == {}


def test_a_name_loads_only_what_it_needs():
    code = """
import sys
import gqr_nb
assert not {"scipy", "numba"} & set(sys.modules)
from gqr_nb import quantile_path, select_model
optional = {"matplotlib", "sklearn", "formulaic", "pandas", "ipywidgets"}
assert not optional & set(sys.modules), optional & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", code], check=True)
