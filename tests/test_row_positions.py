"""A layout's positions in the user's table, through pickles and saved files."""

import io
import json
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from test_saving import FILES, entries, load, saved, zipped

import gqr_nb
from gqr_nb.inputs.reading import read_new_rows
from gqr_nb.path.path import Path, record_of
from gqr_nb.storage.pickling import pack_record, unpack_record

TABLE = pd.DataFrame({"x": [1.0, 2, 4, 7, 8], "f": list("ababa"), "y": [2.0, 1, 5, 6, 11]})
POSITIONS = np.array([0, 2, 3, 6, 7])


def path_with(**fields):
    """A path of `TABLE` whose layout has these fields."""
    plain = pack_record(record_of(gqr_nb.from_formula("scale(y) ~ x + f", TABLE)))
    return Path(unpack_record(plain | fields))


def layout_of(path):
    return record_of(path).layout


def through_file(path):
    return load(saved(path))


def through_pickle(path):
    return pickle.loads(pickle.dumps(path))


@pytest.mark.parametrize("copy", [through_file, through_pickle])
@pytest.mark.parametrize(("positions", "dropped"), [(POSITIONS, 3), (POSITIONS, 0), (None, 2)])
def test_positions_survive(copy, positions, dropped):
    layout = layout_of(copy(path_with(positions=positions, dropped=dropped)))
    assert layout.dropped == dropped
    assert (layout.positions is None) == (positions is None)
    expected = range(5) if positions is None else positions
    assert [layout.user_row(i) for i in range(5)] == list(expected)


@pytest.mark.parametrize(
    ("fields", "version"),
    [
        ({}, 1),
        ({"seen": np.ones(3, bool)}, 1),
        ({"positions": POSITIONS.astype(np.int32)}, 3),
        ({"dropped": np.int64(1)}, 3),
    ],
)
def test_only_a_path_that_left_rows_out_needs_version_3(fields, version):
    assert entries(saved(path_with(**fields)))["version"] == version


def test_a_refit_s_columns_are_in_a_pickle_only():
    seen = np.array([True, True, False])
    path = path_with(seen=seen, empty=~seen)
    assert_array_equal(layout_of(through_pickle(path)).seen, seen)
    assert_array_equal(layout_of(through_pickle(path)).empty, ~seen)
    assert layout_of(through_file(path)).seen is layout_of(through_file(path)).empty is None


def test_version_3_is_read_as_it_was_written():
    layout = layout_of(gqr_nb.load_path(FILES / "version_3.npz"))
    assert layout.positions.tolist() == POSITIONS.tolist() and layout.dropped == 3


def test_a_pickle_of_version_4_opens():
    layout = layout_of(pickle.loads((FILES / "dropped_4.pickle").read_bytes()))
    assert layout.positions.tolist() == POSITIONS.tolist() and layout.dropped == 3
    assert layout.seen.tolist() == [True] * 3 and layout.empty.tolist() == [False] * 3
    rows = read_new_rows(layout.coding, layout.response_names, TABLE[:2])
    assert_allclose(rows.y[:, 0], (TABLE.y[:2] - TABLE.y.mean()) / TABLE.y.std())


def test_older_files_and_pickles_have_the_defaults():
    pickled = (FILES.parent / "released" / "pickles_2" / "path_frame.pickle").read_bytes()
    for path in gqr_nb.load_path(FILES / "version_2.npz"), pickle.loads(pickled):
        layout = layout_of(path)
        assert layout.positions is layout.seen is layout.empty is None
        assert layout.dropped == 0 and layout.user_row(3) == 3


def assert_refused(arrays):
    with pytest.raises(ValueError, match="damaged"):
        gqr_nb.load_path(io.BytesIO(zipped(arrays, seal=True)))


@pytest.mark.parametrize(
    "positions", [POSITIONS[1:], POSITIONS - 1, POSITIONS * 1.0, POSITIONS[:, None], np.array(3)]
)
def test_a_file_with_wrong_positions_is_refused(positions):
    assert_refused(entries((FILES / "version_3.npz").read_bytes()) | {"positions": positions})


@pytest.mark.parametrize("dropped", [-1, 1.5, True, None, "3", [3]])
def test_a_file_with_a_wrong_number_of_dropped_rows_is_refused(dropped):
    arrays = entries((FILES / "version_3.npz").read_bytes())
    header = json.loads(arrays["header"].item()) | {"dropped": dropped}
    assert_refused(arrays | {"header": np.array(json.dumps(header))})
