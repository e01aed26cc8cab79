"""A pickle is versioned plain data, and each version keeps opening.

released/pickles_k/ holds the objects of the first release's program, as version k wrote them.
released/models_k/ holds the models of `MODELS`.
"""

import io
import pickle

import numpy as np
import pytest
from matplotlib import pyplot
from released import program_c640ea8 as program
from test_released import assert_holds, recorded

import gqr_nb

pytestmark = pytest.mark.filterwarnings("ignore:Trying to unpickle estimator")


def stored(version, name, kind="pickles"):
    folder = program.FOLDER.with_name(f"{kind}_{version}")
    return pickle.loads((folder / f"{name}.pickle").read_bytes())


def test_a_process_opens_whole():
    opened = stored(2, "process")
    fresh = gqr_nb.quantile_process(program.FRAME, program.y, lam=2.0)
    np.testing.assert_allclose(opened.quantiles, fresh.quantiles, rtol=1e-9)
    np.testing.assert_allclose(*(p.predict(program.FRAME, program.TAU) for p in (opened, fresh)))
    assert opened.at(program.TAU).duality_gap < 1e-9


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("name", program.PICKLES)
def test_each_version_opens_whole(version, name):
    opened = stored(version, name)
    assert_holds(program.plain(program.PICKLES[name][1](opened)), recorded("pickles")[name], name)


MODELS = {
    "formula": lambda: gqr_nb.select_model(
        "y ~ poly(größe, 2) + site",
        program.TABLE,
        quantile=[program.TAU, 0.6131],
        keep="all",
        reference={"site": "s"},
        sample_weight=program.WEIGHTS,
    ),
    "sparse": lambda: gqr_nb.select_model(
        program.SPARSE, program.Y, program.GROUPS, program.TAU, keep="all"
    ),
}
OBJECTS = {name: make for name, (make, *_) in program.PICKLES.items()}
OBJECTS |= {f"model_{name}": make for name, make in MODELS.items()}
OBJECTS["summary"] = lambda: MODELS["formula"]().summary()


def curves(model):
    axes = model.plot_effects()
    pyplot.close(axes[0].figure)
    return np.concatenate([line.get_ydata() for ax in axes for line in ax.lines])


@pytest.mark.parametrize(("name", "rows"), [("formula", program.TABLE), ("sparse", program.X)])
def test_a_model_opens_whole(name, rows):
    opened, fresh = stored(2, name, "models"), MODELS[name]()
    assert opened.active_groups == fresh.active_groups and repr(opened)
    np.testing.assert_allclose(opened.predict(rows), fresh.predict(rows))
    np.testing.assert_allclose(curves(opened), curves(fresh), atol=1e-9)
    for options in {}, dict(cluster=np.arange(31) // 2, n_resamples=20):
        assert repr(opened.summary(**options)) == repr(fresh.summary(**options))
    with pytest.raises(ValueError, match="Give a label for each row"):
        opened.summary(cluster="site")


def test_a_model_s_summary_opens_whole():
    opened, fresh = stored(2, "summary", "models"), OBJECTS["summary"]()
    np.testing.assert_allclose(opened.coefficients.se, fresh.coefficients.se)
    np.testing.assert_allclose(opened.groups.statistic, fresh.groups.statistic)
    assert "Contrasts with site = s" in repr(opened)


@pytest.mark.parametrize("name", OBJECTS)
def test_a_pickle_names_only_public_classes_and_numpy(name):
    class Strict(pickle.Unpickler):
        def find_class(self, module, name):
            public = module.startswith("gqr_nb") and name in [*gqr_nb.__all__, "Dataset"]
            # Once Dask is imported, every exception is pickled through tblib.
            assert public or module.split(".")[0] in ("numpy", "builtins", "tblib"), (
                f"{module}.{name}"
            )
            return super().find_class(module, name)

    Strict(io.BytesIO(pickle.dumps(OBJECTS[name]()))).load()


def test_a_newer_version_is_refused(monkeypatch):
    with monkeypatch.context() as later:
        later.setattr("gqr_nb.storage.pickling.PICKLE_VERSION", 99)
        pickled = pickle.dumps(gqr_nb.quantile_path(program.X, program.y))
    with pytest.raises(ValueError, match=r"version 99.*Upgrade gqr_nb"):
        pickle.loads(pickled)


def test_changing_the_data_after_a_fit_changes_no_pickle():
    X, y, weights = program.X.copy(), program.y.copy(), program.WEIGHTS + 1
    path = gqr_nb.quantile_path(X, y, sample_weight=weights)
    X[:], y[:], weights[:] = 1, 2, 3
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(path))[5].w, path[5].w)
