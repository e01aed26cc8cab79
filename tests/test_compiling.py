"""The cache of machine code is never stale and never required, and a fit imports little."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import gqr_nb
from gqr_nb.engine.problem import residuals
from gqr_nb.engine.rows import multiply
from gqr_nb.path.path import record_of

KERNEL = """
from gqr_nb.engine.compiling import kernel

@kernel
def inner(x):
    return x + {}
"""
ENTRY = """
from gqr_nb.engine.compiling import compiled
from inner import inner

@compiled
def outer(x):
    return 2 * inner(x)
"""
CALL = (
    "from outer import outer; print(outer(1), 'loaded' if outer.stats.cache_hits else 'compiled')"
)


def run(script, folder, **variables):
    """What a new interpreter prints. It must not fail."""
    variables["PYTHONPATH"] = str(Path(gqr_nb.__file__).parents[1])
    done = subprocess.run(
        [sys.executable, "-B", "-c", script],
        cwd=folder,
        env=os.environ | variables,
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


@pytest.fixture
def engine(tmp_path):
    """A folder with a compiled function, which calls a kernel in another module."""
    (tmp_path / "inner.py").write_text(KERNEL.format(1))
    (tmp_path / "outer.py").write_text(ENTRY)
    return tmp_path


def test_the_cache_is_used_until_a_kernel_or_the_bounds_checks_change(engine):
    settings = {"NUMBA_CACHE_DIR": str(engine / "cache"), "NUMBA_BOUNDSCHECK": "0"}
    assert run(CALL, engine, **settings) == "4 compiled"
    assert run(CALL, engine, **settings) == "4 loaded"
    (engine / "inner.py").write_text(KERNEL.format(2))
    assert run(CALL, engine, **settings) == "6 compiled"
    assert run(CALL, engine, **settings | {"NUMBA_BOUNDSCHECK": "1"}) == "6 compiled"


def test_bounds_checks_reach_inside_kernels(engine):
    (engine / "inner.py").write_text(KERNEL.replace("x + {}", "x[3]"))
    script = "import numpy, outer\ntry: outer.outer(numpy.ones(9)[:3])\nexcept IndexError: print(1)"
    assert run(script, engine, NUMBA_BOUNDSCHECK="1", NUMBA_CACHE_DIR=str(engine / "cache")) == "1"


def test_no_cache_folder_can_be_written(engine):
    # A file in the folder's place stops even the superuser, whom permissions do not.
    blocked = engine / "__pycache__"
    blocked.touch()
    places = dict.fromkeys(["NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "HOME"], str(blocked / "inside"))
    assert run(CALL, engine, **places) == "4 compiled"
    assert not list(engine.rglob("*.nbi"))


def test_a_fit_loads_no_optional_package_and_a_new_process_does_not_compile(tmp_path):
    gqr_nb.quantile_path([[1.0], [2.0], [4.0]], [1.0, 2.0, 3.0])[1].duality_gap  # noqa: B018
    script = """if True:
        import sys, gqr_nb
        sys.stderr = sys.stdout
        node = gqr_nb.quantile_path([[1, 0], [2, 1], [4, 1]], [1, 2, 3])[-1]
        assert node.duality_gap < 1e-9 and node.predict([[1, 1]]).shape == (1,)
        print({"matplotlib", "ipywidgets", "sklearn", "pandas", "highspy"} & set(sys.modules))
    """
    assert run(script, tmp_path) == "set()"


def test_a_strided_vector_is_not_misread():
    data = gqr_nb.datasets.load_example()
    problem = record_of(
        gqr_nb.quantile_path(data.X, data.y, fit_intercept=False)
    ).training.model.problem
    beta = np.repeat([[0.0], [1], [1], [0], [0], [0], [0], [0]], 2, axis=1)[:, 0]
    assert residuals(problem, beta).tolist() == [0, 1, -8]
    with pytest.raises(TypeError, match="side by side"):
        multiply(problem.X, beta, np.empty(3))
