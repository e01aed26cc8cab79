"""Using the package leaves the rest of the process as it was."""

import json

import pytest
from test_compiling import run

# Other packages are imported first, for what their imports do is not our doing.
SCRIPT = """
import json, logging, multiprocessing, os, random, signal, sys, threading, warnings
import formulaic, ipywidgets, joblib, matplotlib.pyplot as plt, numba, numpy as np, pandas as pd
import scipy.linalg, scipy.sparse, scipy.stats, sklearn.model_selection, threadpoolctl, tqdm.auto

plt.close(plt.figure())
numba.njit(lambda a: a.sum())(np.ones(2))


def state():
    return {
        "environment": dict(os.environ),
        "warnings": (warnings.filters[:], warnings.showwarning),
        "numpy": (np.geterr(), np.get_printoptions()),
        "random numbers": (random.getstate(), np.random.get_state()[1].tolist()),
        "matplotlib": dict(plt.rcParams),
        "scikit-learn": sklearn.get_config(),
        "logging": (logging.root.level, logging.root.handlers[:]),
        "signals": signal.getsignal(signal.SIGINT),
        "interpreter": (sys.path[:], sys.stdout, sys.stderr, sys.getrecursionlimit()),
        "threads": threading.enumerate(),
        "BLAS": [pool["num_threads"] for pool in threadpoolctl.threadpool_info()],
        "multiprocessing": multiprocessing.get_start_method(allow_none=True),
        "numba": {k: v for k, v in vars(numba.config).items() if k.isupper()},
    }


before, changed = state(), {}
for step in json.loads(os.environ["STEPS"]):
    exec(step)
    after = state()
    changed[step], before = [name for name in after if after[name] != before[name]], after
print(json.dumps({step: names for step, names in changed.items() if names}))
"""
JOBLIB = "joblib.Parallel()([])"  # in joblib 1.4, any use settles how processes are started
STEPS = [
    "from gqr_nb import *; d = datasets.load_birthwt()",
    "path = quantile_path(d.X, d.y, d.groups); path[3].duality_gap",
    "quantile_path(d.X, d.y, progress=True)",
    "from_formula('y ~ a', pd.DataFrame({'a': d.X[:, 0], 'y': d.y}))",
    JOBLIB,
    "GroupQuantileRegressorCV(cv=2).fit(d.X, d.y)",
    "plot_path(path); plot_solution(path[3]); PathStepper(path)",
]


def test_no_setting_of_the_process_is_changed(tmp_path):
    changed = run(SCRIPT, tmp_path, STEPS=json.dumps(STEPS), MPLBACKEND="agg").stdout
    assert json.loads(changed) in ({}, {JOBLIB: ["multiprocessing"]})


@pytest.mark.parametrize("way", ["internals", "public"])
def test_other_peoples_numba_code_is_left_alone(way, tmp_path):
    script = """if True:
        import collections, numba, numpy as np, gqr_nb.engine.tracing
        names = {}
        exec("def nameless(x): return 1 / x", names)  # it has no module, as from sympy.lambdify
        nameless = numba.njit(names["nameless"])
        assert nameless(2) == 0.5
        try:
            nameless(0)
        except ZeroDivisionError:
            print("raised")
        Rows = collections.namedtuple("Rows", "values")  # we have a class of this name
        print(numba.njit(lambda rows: Rows(rows[0] + 1))(Rows(np.zeros(1))).values)
    """
    done = run(script, tmp_path, GQR_NB_COMPILE=way)
    assert (done.stdout, done.stderr) == ("raised\n[1.]\n", "")
