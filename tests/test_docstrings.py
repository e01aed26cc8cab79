"""The examples in the docstrings run, and print what they say."""

import doctest
from importlib import import_module
from pathlib import Path

import pytest
import typed_program

import gqr_nb

PACKAGE = Path(gqr_nb.__file__).parent
WITH_EXAMPLES = [
    ".".join(file.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")
    for file in sorted(PACKAGE.rglob("*.py"))
    if ">>> " in file.read_text(encoding="utf-8")
]


def test_the_examples_are_found():
    assert gqr_nb.select_model.__module__ in WITH_EXAMPLES


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_the_examples_of_a_module(name):
    # An example must import what it uses, so it is not given the module's own names.
    result = doctest.testmod(import_module(name), globs={})
    assert result.attempted > 0 and result.failed == 0


def test_the_program_that_type_checkers_accept_also_runs(capsys):
    typed_program.right()
    assert capsys.readouterr().out.startswith("age")
