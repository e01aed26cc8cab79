"""A pickle is versioned plain data, and each version keeps opening.

released/pickles_1/ holds the objects of the first release's program, as version 1 wrote them.
"""

import io
import pickle

import numpy as np
import pytest
from released import program_c640ea8 as program
from test_released import assert_holds, recorded

import gqr_nb

pytestmark = pytest.mark.filterwarnings("ignore:Trying to unpickle estimator")


@pytest.mark.parametrize("name", program.PICKLES)
def test_version_1_opens_whole(name):
    opened = pickle.loads((program.FOLDER.with_name("pickles_1") / f"{name}.pickle").read_bytes())
    assert_holds(program.plain(program.PICKLES[name][1](opened)), recorded("pickles")[name], name)


@pytest.mark.parametrize("name", program.PICKLES)
def test_a_pickle_names_only_public_classes_and_numpy(name):
    class Strict(pickle.Unpickler):
        def find_class(self, module, name):
            public = module.startswith("gqr_nb") and name in [*gqr_nb.__all__, "Dataset"]
            # Once Dask is imported, every exception is pickled through tblib.
            assert public or module.split(".")[0] in ("numpy", "builtins", "tblib"), (
                f"{module}.{name}"
            )
            return super().find_class(module, name)

    Strict(io.BytesIO(pickle.dumps(program.PICKLES[name][0]()))).load()


def test_a_newer_version_is_refused(monkeypatch):
    with monkeypatch.context() as later:
        later.setattr("gqr_nb.path.pickling.PICKLE_VERSION", 99)
        pickled = pickle.dumps(gqr_nb.quantile_path(program.X, program.y))
    with pytest.raises(ValueError, match=r"version 99.*Upgrade gqr_nb"):
        pickle.loads(pickled)


def test_changing_the_data_after_a_fit_changes_no_pickle():
    X, y, weights = program.X.copy(), program.y.copy(), program.WEIGHTS + 1
    path = gqr_nb.quantile_path(X, y, sample_weight=weights)
    X[:], y[:], weights[:] = 1, 2, 3
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(path))[5].w, path[5].w)
