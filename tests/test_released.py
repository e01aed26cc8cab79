"""What was released keeps working: its programs, its saved paths and its pickles.

Everything in released/ was written by the release that it is named after. Add to it for a new
release, and change nothing that is there.
"""

import json
import pickle
import subprocess
import sys

import pytest
from released import program_c640ea8 as program

from gqr_nb import load_path

pytestmark = pytest.mark.filterwarnings("ignore:Trying to unpickle estimator")


def recorded(name):
    return json.loads((program.FOLDER / f"{name}.json").read_text())


def assert_holds(found, expected, where):
    """`found` has all of `expected`: the same text and counts, and numbers to nine digits."""
    if isinstance(expected, dict):
        for key, item in expected.items():
            assert_holds(found[key], item, f"{where}.{key}")
    elif isinstance(expected, list):
        assert len(found) == len(expected), where
        for k, item in enumerate(expected):
            assert_holds(found[k], item, f"{where}[{k}]")
    elif isinstance(expected, float):
        assert found == pytest.approx(expected, rel=1e-9, abs=1e-10, nan_ok=True), where
    else:
        assert found == expected, where


# A call that gives these binds as it did. After a formula, they may now be left out as well.
MADE_OPTIONAL = {("refit", "y"), ("bootstrap_intervals", "y"), ("calibrate", "y")}


def expected_signatures(released):
    """The released signatures, with the default None for the arguments in `MADE_OPTIONAL`."""
    return {
        function: [
            [name, kind, "None" if (function, name) in MADE_OPTIONAL else default]
            for name, kind, default in arguments
        ]
        for function, arguments in released.items()
    }


def test_the_program_gives_the_same_numbers():
    assert_holds(program.plain(program.results()), recorded("results"), "results")


def test_every_call_still_binds_as_it_did():
    now = program.signatures()
    for name, arguments in expected_signatures(recorded("signatures")).items():
        by_position = [one for one in arguments if one[1] == "POSITIONAL_OR_KEYWORD"]
        assert now[name][: len(by_position)] == by_position, name
        assert all(one in now[name] for one in arguments), name
        assert all(one in arguments or one[2] != "required" for one in now[name]), name


@pytest.mark.parametrize("name", program.PATHS)
def test_a_saved_path_opens(name):
    found = program.of_saved(name, load_path(program.FOLDER / f"{name}.npz"))
    assert_holds(program.plain(found), recorded("saved")[name], name)


@pytest.mark.parametrize("name", program.PICKLES)
def test_a_pickle_opens_whole_and_can_be_pickled_again(name):
    describe, expected = program.PICKLES[name][1], recorded("pickles")[name]
    opened = pickle.loads((program.FOLDER / f"{name}.pickle").read_bytes())
    for thing in pickle.loads(pickle.dumps(opened)), opened:
        assert_holds(program.plain(describe(thing)), expected, name)


@pytest.mark.parametrize("name", ["path_formula", "solution", "regressor_cv", "stability"])
def test_a_pickle_opens_in_a_process_that_has_imported_nothing(name):
    script = "import pickle, sys; repr(pickle.load(open(sys.argv[1], 'rb')))"
    subprocess.run([sys.executable, "-c", script, program.FOLDER / f"{name}.pickle"], check=True)
