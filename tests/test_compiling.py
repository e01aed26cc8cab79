"""The three ways to run the engine, a cache that is never stale or needed, and a light import."""

import os
import re
import subprocess
import sys
from configparser import ConfigParser
from pathlib import Path

import numpy as np
import pytest

import gqr_nb
from gqr_nb.engine.compiling import TESTED, WAY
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
CALL = "from outer import outer; print(outer(1))"
both_compilers = pytest.mark.parametrize("way", ["internals", "public"])


def run(script, folder, **variables):
    """A new interpreter's finished run. It must not fail."""
    places = [str(Path(gqr_nb.__file__).parents[1]), os.environ.get("PYTHONPATH")]
    variables["PYTHONPATH"] = os.pathsep.join(filter(None, places))
    done = subprocess.run(
        [sys.executable, "-B", "-c", script],
        cwd=folder,
        env=os.environ | variables,
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert done.returncode == 0, done.stderr
    return done


def call(engine, script=CALL, **variables):
    """What the script prints, and whether it had to compile."""
    done = run(script, engine, **{"NUMBA_CACHE_DIR": str(engine / "cache")} | variables)
    return f"{done.stdout.strip()} {'compiled' if 'compiling' in done.stderr else 'loaded'}"


@pytest.fixture
def engine(tmp_path):
    """A folder with a compiled function, which calls a kernel in another module."""
    (tmp_path / "inner.py").write_text(KERNEL.format(1))
    (tmp_path / "outer.py").write_text(ENTRY)
    return tmp_path


def test_the_cache_is_used_until_a_kernel_the_way_or_the_bounds_checks_change(engine):
    settings = {"GQR_NB_COMPILE": "internals", "NUMBA_BOUNDSCHECK": "0"}
    assert call(engine, **settings) == "4 compiled"
    assert call(engine, **settings) == "4 loaded"
    (engine / "inner.py").write_text(KERNEL.format(2))
    assert call(engine, **settings) == "6 compiled"
    assert call(engine, **settings | {"NUMBA_BOUNDSCHECK": "1"}) == "6 compiled"
    assert call(engine, **settings | {"GQR_NB_COMPILE": "public"}) == "6 compiled"
    assert call(engine, **settings | {"GQR_NB_COMPILE": "public"}) == "6 loaded"


@both_compilers
def test_bounds_checks_reach_inside_kernels_and_a_failed_call_is_not_repeated(engine, way):
    (engine / "inner.py").write_text(KERNEL.replace("return x + {}", "x[0] += 1; return x[3]"))
    script = """if True:
        import numpy, outer
        try: outer.outer(x := numpy.ones(9)[:3])
        except IndexError: print(x[0])
    """
    assert call(engine, script, NUMBA_BOUNDSCHECK="1", GQR_NB_COMPILE=way) == "2.0 compiled"


@pytest.mark.parametrize(("suffix", "left"), [("nbi", 0), ("nbi", 40), ("nbc", 0), ("nbc", 900)])
def test_a_cache_file_that_was_cut_short_is_replaced(engine, suffix, left):
    call(engine)
    (file,) = engine.rglob(f"*.{suffix}")
    file.write_bytes(file.read_bytes()[:left])
    assert [call(engine) for _ in range(3)] == ["4 compiled", "4 compiled", "4 loaded"]


@pytest.mark.skipif(os.name != "posix", reason="needs a limit on the size of files")
@pytest.mark.parametrize("room", [0, 3000])
def test_the_cache_cannot_be_written_to_the_end(engine, room):
    limit = f"import resource as r; r.setrlimit(r.RLIMIT_FSIZE, ({room}, {room})); "
    assert call(engine, limit + CALL) == "4 compiled"
    assert not list(engine.rglob("*.nbc"))
    assert call(engine) == "4 compiled"


def test_no_cache_folder_can_be_written(engine):
    # A file in the folder's place stops even the superuser, whom permissions do not.
    blocked = engine / "__pycache__"
    blocked.touch()
    places = dict.fromkeys(["NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "HOME"], str(blocked / "inside"))
    assert call(engine, **places) == "4 compiled"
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
    assert run(script, tmp_path).stdout == "set()\n"


def test_the_internals_do_not_misread_a_strided_vector():
    data = gqr_nb.datasets.load_example()
    path = gqr_nb.quantile_path(data.X, data.y, fit_intercept=False)
    problem = record_of(path).training.formulation.problem
    beta = np.repeat([[0.0], [1], [1], [0], [0], [0], [0], [0]], 2, axis=1)[:, 0]
    assert residuals(problem, beta).tolist() == [0, 1, -8]
    with pytest.raises(TypeError, match="side by side"):
        multiply(problem.X, beta, np.empty(3))


def test_the_internals_mark_no_read_as_invariant_where_the_tuple_is_filled(tmp_path):
    script = """if True:
        import numpy as np
        from gqr_nb.engine.rows import dense_rows, multiply
        multiply(dense_rows(np.eye(2)), np.ones(2), np.ones(2))
        print(multiply.run.inspect_llvm(multiply.run.signatures[0]))
    """
    code = run(script, tmp_path, NUMBA_CACHE_DIR=str(tmp_path), GQR_NB_COMPILE="internals").stdout
    functions = dict(re.findall(r"^define [^@]*@(\S+?)\((.*?)^}", code, re.M | re.S))
    (wrapper,) = (body for name, body in functions.items() if name.startswith("_ZN7cpython"))
    (inner,) = (name for name in functions if re.match(r"_ZN6gqr_nb6engine4rows\d+multiply", name))
    assert "!invariant.load" in functions[inner] and "!invariant.load" not in wrapper
    # LLVM is forbidden to join the two, so that the size of the function makes no difference.
    (group,) = re.findall(rf"call .*@{re.escape(inner)}\(.*\) (#\d+)", wrapper)
    assert re.search(rf"^attributes {group} = .*\bnoinline\b", code, re.M)


@pytest.mark.parametrize("way", ["internals", "public", "python"])
def test_the_error_of_a_product_is_exact(engine, way):
    # Beside a loop that may reorder and fuse, and on the same numbers.
    (engine / "outer.py").write_text("""if True:
        from gqr_nb.engine.compiling import compiled
        from gqr_nb.engine.simd import dot, product_error

        @compiled
        def outer(a, b, products, errors):
            for i in range(len(a)):
                products[i], errors[i] = dot(a, i, b, i, 1), product_error(a[i], b[i])
    """)
    script = """if True:
        from fractions import Fraction as F
        import numpy as np, outer
        rng = np.random.default_rng(0)
        a, b, products, errors = rng.normal(size=(4, 999)) * 10.0 ** rng.integers(-99, 99, (4, 999))
        outer.outer(a, b, products, errors)
        print(sum(F(p) + F(e) == F(x) * F(y) for x, y, p, e in zip(a, b, products, errors)))
    """
    assert call(engine, script, GQR_NB_COMPILE=way).split()[0] == "999"


@pytest.mark.parametrize(
    ("version", "way"), [("0.60.0", "internals"), ("0.6.0", "public"), ("1.60.0rc1", "public")]
)
def test_only_a_tested_numba_is_reached_into(engine, version, way):
    script = f"""if True:
        import numba, sys
        numba.__version__ = "{version}"
        import gqr_nb.engine.tracing, outer
        inside = {{"gqr_nb.engine.internals", "gqr_nb.engine.instructions"}} & set(sys.modules)
        print(outer.outer(1), gqr_nb.engine.compiling.WAY, len(inside))
    """
    assert call(engine, script, GQR_NB_COMPILE="") == f"4 {way} {2 * (way != 'public')} compiled"


def test_the_tested_versions_run_from_the_oldest_declared_to_the_one_that_developers_get():
    settings = ConfigParser()
    settings.read(Path(__file__).parents[1] / "settings.ini", encoding="utf-8")
    assert f"numba>={TESTED[0]}" in settings["project"]["requirements"].split()
    assert f"numba<0.{int(TESTED[-1][2:]) + 1}" in settings["extras"]["lab"].split()
    assert WAY == "internals"


HINDRANCES = {
    "cannot be imported (import of numba": "sys.modules['numba'] = None",
    "cannot be imported (no libllvmlite)": (
        "with open('numba.py', 'w') as file: file.write('raise OSError(\"no libllvmlite\")')"
    ),
    "NUMBA_DISABLE_JIT": "os.environ['NUMBA_DISABLE_JIT'] = '1'",
    "fails to compile": (
        "import numba; numba.__version__ = '9.0'\n"
        "from gqr_nb.engine.compiling import OPTIONS; OPTIONS['withdrawn'] = True"
    ),
}


@pytest.mark.parametrize("notice", HINDRANCES)
def test_without_a_working_numba_all_runs_as_python_with_one_notice(notice, tmp_path):
    data = gqr_nb.datasets.load_example()
    gqr_nb.quantile_path(data.X, data.y).save(tmp_path / "compiled.npz")
    script = f"""
import os, sys, warnings, numpy as np
{HINDRANCES[notice]}
from gqr_nb import datasets, load_path, quantile_path
warnings.simplefilter("error")
saved, data = load_path("compiled.npz"), datasets.load_example()
for _ in range(2):
    path = quantile_path(data.X, data.y)
    np.testing.assert_allclose(path.coefs, saved.coefs, atol=1e-12)
    assert max(node.duality_gap for node in path) < 1e-9
"""
    done = run(script, tmp_path, GQR_NB_COMPILE="", NUMBA_CACHE_DIR=str(tmp_path))
    (said,) = done.stderr.splitlines()
    assert notice in said and "plain Python" in said


def test_a_way_that_was_asked_for_is_never_swapped_for_another(engine):
    (engine / "inner.py").write_text(KERNEL.format("object()"))
    with pytest.raises(AssertionError, match="TypingError"):
        call(engine, GQR_NB_COMPILE="public")
    with pytest.raises(AssertionError, match=r"GQR_NB_COMPILE is 'fast'.*'public'"):
        call(engine, GQR_NB_COMPILE="fast")
