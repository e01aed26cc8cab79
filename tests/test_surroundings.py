"""The package among other things: signals, consoles, missing extras, make and nbdev."""

import io
import os
import pickle
import shutil
import signal
import subprocess
import sys
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler
from sync import ROOT, contents, write_files

import gqr_nb
from gqr_nb.engine import caching, loop
from gqr_nb.inputs import memory

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame({"größe": RNG.normal(size=80), "都市": RNG.choice(["a", "b"], 80)})
TABLE["y"] = TABLE["größe"] + RNG.normal(size=80)
FORMULA = "y ~ größe + 都市"


class TimeLimit:
    def __call__(self, *arguments):
        raise TimeoutError("time is up")


def raising(error, number, frame):
    raise error


@pytest.fixture(params=[TimeLimit(), partial(raising, RuntimeError("time is up"))])
def ring(request):
    """A function that sends a signal, once, whose handler raises an exception."""
    previous = signal.signal(signal.SIGTERM, request.param)
    signals = [signal.SIGTERM]

    def send():
        if signals:
            signal.raise_signal(signals.pop())

    yield send
    signal.signal(signal.SIGTERM, previous)


def ringing(function, ring):
    def wrapped(*arguments, **options):
        ring()
        return function(*arguments, **options)

    return wrapped


def time_is_up():
    return pytest.raises((TimeoutError, RuntimeError), match=r"^time is up$")


def test_a_handler_s_exception_stops_a_fit(ring, monkeypatch):
    monkeypatch.setattr(loop.iterate, "run", ringing(loop.iterate.run, ring))
    with time_is_up():
        gqr_nb.quantile_path(FORMULA, TABLE)


def test_a_handler_s_exception_stops_the_compiler(ring):
    jit = ringing(lambda **options: None, ring)
    with time_is_up():
        caching.without_disk(jit, (), fallback=print)


def test_a_handler_s_exception_stops_the_opening_of_the_cache(ring):
    with time_is_up():
        caching.with_disk(ringing(lambda **options: None, ring))


def test_a_handler_s_exception_stops_a_formula(ring):
    context = {"slow": ringing(np.sin, ring)}
    with time_is_up():
        gqr_nb.quantile_path("y ~ slow(größe)", TABLE, context=context)


def test_a_handler_s_exception_stops_a_look_at_the_memory(ring, monkeypatch):
    monkeypatch.setattr(Path, "read_text", ringing(Path.read_text, ring))
    with time_is_up():
        memory.free_memory()


def test_a_handler_s_exception_stops_saving_and_loading(ring, tmp_path, monkeypatch):
    gqr_nb.quantile_path(FORMULA, TABLE).save(tmp_path / "path.npz")
    monkeypatch.setattr(np.lib.format, "read_array", ringing(np.lib.format.read_array, ring))
    with time_is_up():
        gqr_nb.load_path(tmp_path / "path.npz")


@pytest.mark.parametrize("encoding", ["cp1252", "ascii", "utf-8"])
def test_every_result_prints_in_the_encoding_of_the_output(encoding):
    model = gqr_nb.select_model(FORMULA, TABLE, quantile=[0.25, 0.75])
    path = gqr_nb.quantile_path(FORMULA, TABLE)
    results = [
        model,
        model.summary(),
        path,
        path[3],
        path.events,
        path.events[0],
        gqr_nb.quantile_process(FORMULA, TABLE),
        gqr_nb.stability_selection(FORMULA, TABLE, n_resamples=4),
        gqr_nb.bootstrap_intervals(model, TABLE, n_resamples=40),
        gqr_nb.calibrate(model, TABLE.assign(y=TABLE.y + 1)),
    ]
    for result in results:
        output = io.TextIOWrapper(io.BytesIO(), encoding=encoding, write_through=True)
        with redirect_stdout(output):
            print(result)
        text = output.buffer.getvalue().decode(encoding)
        symbols = ["τ", "λ"] if encoding == "utf-8" else ["tau", "lambda"]
        assert any(f"{symbol} " in text for symbol in symbols)


WITHOUT_SKLEARN = {
    "missing": "sys.modules['sklearn'] = None",
    "too old": "import importlib.metadata as m, sklearn.utils.validation as v\n"
    "version = m.version\n"
    "m.version = lambda name: '1.5.2' if name == 'scikit-learn' else version(name)\n"
    "del v.validate_data",
}


@pytest.mark.parametrize("how", WITHOUT_SKLEARN)
def test_help_does_without_scikit_learn(how):
    code = f"import sys\n{WITHOUT_SKLEARN[how]}\nimport gqr_nb\nhelp(gqr_nb)"
    text = subprocess.check_output([sys.executable, "-c", code], encoding="utf-8")
    assert "quantile_path(" in text and "class GroupQuantileRegressor" not in text


# It stands for an interpreter. It checks its version as Python would, and installs nothing.
FAKE_PYTHON = """#!{real}
import pathlib, shutil, sys
if sys.argv[1] == "-c":
    sys.version_info, sys.version = {version}, str({version})
    exec(sys.argv[2])
elif sys.argv[2] == "venv":
    folder = pathlib.Path(sys.argv[-1])
    if "--clear" in sys.argv:
        shutil.rmtree(folder, ignore_errors=True)
    if not (folder / "bin/python").exists():
        (folder / "bin").mkdir(parents=True)
        shutil.copy(sys.argv[0], folder / "bin/python")
elif sys.argv[2] == "gqr_nb":
    print("the demo on", {version})
"""


def test_make_uses_the_interpreter_that_is_named(tmp_path):
    for name in "Makefile", "settings.ini", "setup.py", "pyproject.toml":
        shutil.copy(ROOT / name, tmp_path)
    for minor in 10, 11, 12:
        script = tmp_path / f"python3.{minor}"
        script.write_text(FAKE_PYTHON.format(real=sys.executable, version=(3, minor)))
        script.chmod(0o755)
    environment = {"PATH": os.environ["PATH"]}

    def demo(*arguments):
        command = ["make", "demo", *arguments]
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        return done.stdout + done.stderr

    assert "needs Python 3.11 or later" in demo("PYTHON=./python3.10")
    (tmp_path / ".venvs/plain/bin").mkdir(parents=True)  # as an unfinished install leaves it
    shutil.copy(tmp_path / "python3.10", tmp_path / ".venvs/plain/bin/python")
    assert "the demo on (3, 11)" in demo("PYTHON=./python3.11")
    assert demo("PYTHON=./python3.11") == demo() == "the demo on (3, 11)\n"
    assert "the demo on (3, 12)" in demo("PYTHON=./python3.12")


def test_nbdev_prepare_changes_nothing_that_git_sees(tmp_path):
    write_files(tmp_path, contents(ROOT))
    shutil.copy(ROOT / ".gitignore", tmp_path)
    (tmp_path / "nbs/index.ipynb").touch()  # newer than the README, which nbdev would then render
    subprocess.run(["git", "init", "-q"], cwd=tmp_path, check=True)
    subprocess.run(["git", "add", "."], cwd=tmp_path, check=True)
    # All of nbdev-prepare but the running of the notebooks, which `make test` does anyway.
    code = """
import nbdev.quarto, nbdev.test
nbdev.test.nbdev_test.__wrapped__ = lambda: None
nbdev.quarto.prepare.__wrapped__()
"""
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
    unstaged = ["git", "ls-files", "--modified", "--others", "--exclude-standard"]
    assert subprocess.check_output(unstaged, cwd=tmp_path, text=True) == ""


@pytest.mark.parametrize("wrapper", ["pipeline", "search", "search of a pipeline", "one step"])
def test_calibrate_takes_an_estimator_inside_scikit_learn_s_wrappers(wrapper):
    X = RNG.normal(5, 3, size=(150, 2))
    y = X[:, 0] + RNG.normal(size=150)
    estimator = gqr_nb.GroupQuantileRegressor([0.05, 0.95], alpha=0.01)
    pipeline = Pipeline([("scale", StandardScaler()), ("fit", estimator)])
    fit = {
        "pipeline": pipeline,
        "search": GridSearchCV(estimator, {"alpha": [0.01, 1]}, cv=2),
        "search of a pipeline": GridSearchCV(pipeline, {"fit__alpha": [0.01, 1]}, cv=2),
        "one step": Pipeline([("fit", estimator)]),
    }[wrapper].fit(X[:51], y[:51])

    low, high = fit.predict(X[51:]).T
    margin = np.sort(np.maximum(low - y[51:], y[51:] - high))[89]  # the 90th of 99 scores
    expected = np.column_stack([low - margin, high + margin])
    intervals = gqr_nb.calibrate(fit, X[51:], y[51:])
    fit.fit(2 * X[:51], y[:51])
    for one in intervals, pickle.loads(pickle.dumps(intervals)):
        np.testing.assert_allclose(one.predict(X[51:]), expected)


def test_printed_results_give_the_unit_of_a_date():
    table = TABLE.assign(day=pd.date_range("2024-03-01", periods=80), y=TABLE.y + np.arange(80))
    model = gqr_nb.select_model("y ~ day", table)
    path = gqr_nb.quantile_path("y ~ day", table)
    intervals = gqr_nb.bootstrap_intervals(model, table, n_resamples=40)
    for result in model, model.summary(), path, path[-1], intervals:
        assert "days since 1970" in repr(result)


def test_the_intercept_alone_can_be_saved_and_summarised(tmp_path):
    gqr_nb.quantile_path("y ~ 1", TABLE, quantile=0.31).save(tmp_path / "path.npz")
    expected = np.sort(TABLE.y)[24]
    assert gqr_nb.load_path(tmp_path / "path.npz")[-1].intercept == pytest.approx(expected)
    summary = gqr_nb.select_model("y ~ 1", TABLE, quantile=0.31).summary()
    assert summary.coefficients.coef.tolist() == pytest.approx([expected])
