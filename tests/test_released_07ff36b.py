"""What the release 07ff36b added keeps working: its program, its modules and its stored files.

Everything in released/07ff36b/ was written by that release. Change nothing that is there.
"""

import json
import pickle
import subprocess
import sys
from importlib import import_module
from operator import attrgetter

import pytest
from released import program_07ff36b as program
from test_released import assert_holds, expected_signatures

import gqr_nb

pytestmark = pytest.mark.filterwarnings("ignore:Trying to unpickle estimator")


def recorded(name):
    return json.loads((program.FOLDER / f"{name}.json").read_text())


def output_of(script, *arguments):
    """The JSON that `script` prints in a new process."""
    command = [sys.executable, "-c", script, *arguments]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def test_the_program_gives_the_same_numbers():
    assert_holds(program.plain(program.results()), recorded("results"), "results")


@pytest.mark.parametrize("name", program.PICKLES)
def test_a_new_fit_gives_what_the_stored_one_gave(name):
    make, describe = program.PICKLES[name]
    assert_holds(program.plain(describe(make())), recorded("pickles")[name], name)


@pytest.mark.parametrize("home", program.HOMES)
def test_a_name_imports_from_the_module_in_which_it_lived(home):
    module = import_module(f"gqr_nb.{home}")
    assert attrgetter(home)(gqr_nb) is module
    for name, imported in program.HOMES[home].items():
        assert imported is getattr(module, name) is getattr(gqr_nb, name), name
        assert name in gqr_nb.__all__


@pytest.mark.parametrize("name", program.MODULES)
def test_a_public_module_keeps_its_names(name):
    module = getattr(gqr_nb, name)
    assert module is import_module(f"gqr_nb.{name}")
    for member in program.MODULES[name]:
        assert member is getattr(module, member.__name__)
        assert member.__name__ in module.__all__


def test_every_call_still_binds_as_it_did():
    current = program.signatures()
    for name, arguments in expected_signatures(recorded("signatures")).items():
        by_position = [one for one in arguments if one[1] == "POSITIONAL_OR_KEYWORD"]
        assert current[name][: len(by_position)] == by_position, name
        assert all(one in current[name] for one in arguments), name
        assert all(one in arguments or one[2] != "required" for one in current[name]), name


def test_every_class_keeps_its_attributes():
    instances = program.instances()
    for owner, names in program.ATTRIBUTES.items():
        assert isinstance(instances[owner], attrgetter(owner)(gqr_nb))
        for name in names.split():
            assert hasattr(instances[owner], name), f"{owner}.{name}"


@pytest.mark.parametrize("name", program.SAVED)
def test_a_saved_path_opens_and_can_be_saved_again(name, tmp_path):
    describe, expected = program.SAVED[name][1], recorded("saved")[name]
    opened = gqr_nb.load_path(program.FOLDER / f"{name}.npz")
    opened.save(tmp_path / "again.npz")
    for path in opened, gqr_nb.load_path(tmp_path / "again.npz"):
        assert_holds(program.plain(describe(path)), expected, name)


@pytest.mark.parametrize("name", program.PICKLES)
def test_a_pickle_opens_whole_and_can_be_pickled_again(name):
    describe, expected = program.PICKLES[name][1], recorded("pickles")[name]
    opened = pickle.loads((program.FOLDER / f"{name}.pickle").read_bytes())
    for thing in pickle.loads(pickle.dumps(opened)), opened:
        assert_holds(program.plain(describe(thing)), expected, name)


OPEN_ALL = """
import json, pathlib, pickle, sys, warnings

warnings.filterwarnings("ignore", "Trying to unpickle estimator")
folder = pathlib.Path(sys.argv[1])
opened = {file.stem: pickle.loads(file.read_bytes()) for file in sorted(folder.glob("*.pickle"))}
sys.path.insert(0, str(folder.parents[1]))
from released.program_07ff36b import PICKLES, plain

print(json.dumps(plain({name: PICKLES[name][1](thing) for name, thing in opened.items()})))
"""


def test_the_pickles_give_the_same_numbers_in_a_process_that_had_imported_nothing():
    assert_holds(output_of(OPEN_ALL, program.FOLDER), recorded("pickles"), "pickles")


OPEN_ONE = """
import json, pathlib, pickle, sys

opened = pickle.loads(pathlib.Path(sys.argv[1]).read_bytes())
repr(opened)
print(json.dumps({expression}))
"""


@pytest.mark.parametrize(
    ("name", "attribute", "expression"),
    [
        ("model_formula", "coef", "opened.coef.tolist()"),
        ("summary", "groups", "opened.groups.to_dict('list')"),
        ("process", "quantiles", "opened.quantiles.tolist()"),
        ("calibrated_model", "margin", "float(opened.margin)"),
    ],
)
def test_a_pickle_needs_no_import_but_its_own(name, attribute, expression):
    found = output_of(OPEN_ONE.format(expression=expression), program.FOLDER / f"{name}.pickle")
    assert_holds(found, recorded("pickles")[name][attribute], name)
