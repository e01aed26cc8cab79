"""Resamples on threads, on processes, and on a Dask cluster on loopback."""

import os
import threading
import warnings
from collections import Counter

import joblib
import numpy as np
import pytest
from distributed import Client, LocalCluster, WorkerPlugin

from gqr_nb import GroupQuantileRegressorCV, bootstrap_intervals, stability_selection
from gqr_nb.inputs.options import Options
from gqr_nb.inputs.reading import read_problem
from gqr_nb.path.fitting import COLLECTED_WARNINGS, trace_inputs
from gqr_nb.path.progress import Watcher
from gqr_nb.resampling.workers import map_subsets

RNG = np.random.default_rng(0)
X = RNG.normal(size=(400, 6))
Y = 2 * X[:, 0] + RNG.standard_t(2, 400)
INPUTS = read_problem(X, Y)


def fussy(inputs, row):
    if row % 2:
        COLLECTED_WARNINGS.get().append("An odd row.")
    if row < 0:
        raise ValueError("A negative row.")
    return inputs.y[row, 0]


@pytest.mark.parametrize(
    ("backend", "n_jobs"), [("threading", 1), ("threading", 3), ("loky", 2), ("multiprocessing", 2)]
)
def test_results_warnings_and_errors_reach_the_caller(backend, n_jobs):
    with joblib.parallel_config(backend), pytest.warns(RuntimeWarning) as caught:
        before = warnings.filters[:], warnings.showwarning
        assert map_subsets(fussy, INPUTS, range(40), n_jobs=n_jobs) == Y[:40].tolist()
        assert (warnings.filters, warnings.showwarning) == before
    assert [str(warning.message) for warning in caught] == ["In 20 of 40 resamples: An odd row."]
    with joblib.parallel_config(backend), pytest.raises(ValueError, match="A negative row"):
        map_subsets(fussy, INPUTS, [0, -2], n_jobs=n_jobs)


def test_many_different_warnings_are_counted():
    with pytest.warns(RuntimeWarning) as caught:
        map_subsets(lambda _, k: COLLECTED_WARNINGS.get().append(f"No. {k}."), INPUTS, range(9))
    assert len(caught) == 5 and "4 more warnings" in str(caught[-1].message)


def test_a_path_that_ends_early_is_reported_once_for_all(monkeypatch):
    monkeypatch.setattr("gqr_nb.engine.tracing.STRETCH", 1)
    monkeypatch.setattr(Watcher, "__call__", lambda _, run: "memory" if run.nodes > 5 else None)
    with pytest.warns(RuntimeWarning, match="In 3 of 3 resamples: The path ends early") as caught:
        map_subsets(lambda inputs, _: trace_inputs(inputs, Options()), INPUTS, range(3), n_jobs=2)
    assert len(caught) == 1 and COLLECTED_WARNINGS.get() is None


def test_another_threads_warning_filters_are_left_alone():
    started, finished = threading.Event(), threading.Event()

    def task(*_):
        started.set()
        finished.wait(30)

    folds = threading.Thread(target=map_subsets, args=(task, INPUTS, [0]))
    warnings.filterwarnings("error", "Set before")
    folds.start()
    try:
        assert started.wait(30)
        warnings.filterwarnings("error", "Set meanwhile")
        with pytest.raises(UserWarning):
            warnings.warn("Set before", stacklevel=1)
    finally:
        finished.set()
        folds.join()
    with pytest.raises(UserWarning):
        warnings.warn("Set meanwhile", stacklevel=1)


@pytest.mark.parametrize("backend", ["sequential", "threading", "loky", "multiprocessing"])
def test_every_backend_gives_the_same(backend):
    def results():
        stable = stability_selection(X, Y, n_resamples=4, random_state=0)
        intervals = bootstrap_intervals(stable, X, Y, n_resamples=39, random_state=0)
        return stable.curves, intervals.coefs, GroupQuantileRegressorCV().fit(X, Y).cv_losses_

    here = results()
    with joblib.parallel_config(backend, n_jobs=2):
        assert all(map(np.array_equal, results(), here))


def test_n_jobs_can_come_from_joblibs_configuration():
    both = threading.Barrier(2, timeout=30)
    with joblib.parallel_config(n_jobs=2):
        assert sorted(map_subsets(lambda *_: both.wait(), INPUTS, range(2))) == [0, 1]


@pytest.mark.parametrize("progress", [True, False, "auto"])
def test_the_bar_shows_off_screen_only_when_told(progress, capsys):
    map_subsets(fussy, INPUTS, [0, 2, 4], progress=progress, what="folds")
    shown = capsys.readouterr().err
    assert ("folds" in shown and "3/3" in shown) if progress is True else not shown


class Tag:
    """A group's name, which travels with the data and writes down each process that it reaches."""

    def __init__(self, log):
        self.log = log

    def __setstate__(self, state):
        vars(self).update(state)
        with self.log.open("a") as file:
            print(os.getpid(), file=file)


class Crash(WorkerPlugin):
    """Ends each of the given workers as it starts its second task."""

    def __init__(self, victims):
        self.victims, self.started = victims, 0

    def transition(self, key, start, finish, **details):
        self.started += finish == "executing"
        if self.started == 2 and os.getpid() in self.victims:
            os._exit(1)


@pytest.fixture(scope="module")
def client():
    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    size = {"n_workers": 2, "threads_per_worker": 2, "memory_limit": None}
    with (
        LocalCluster(host="127.0.0.1", dashboard_address=None, scheduler_kwargs=quiet, **size) as c,
        Client(c) as client,
    ):
        yield client


def worker_ids(client):
    client.wait_for_workers(2, timeout=120)
    return set(client.run(os.getpid).values())


def held_data(client):
    names = client.run(lambda dask_worker: list(dask_worker.plugins)).values()
    return [name for held in names for name in held if name.startswith("gqr_nb")]


def test_dask_gives_the_same_intervals_and_passes_warnings_and_errors_on(client):
    stable = stability_selection(X, Y, n_resamples=4, random_state=0)
    here = bootstrap_intervals(stable, X, Y, n_resamples=39, random_state=0)
    with joblib.parallel_config(backend="dask"):
        there = bootstrap_intervals(stable, X, Y, n_resamples=39, random_state=0)
        assert set(map_subsets(lambda *_: os.getpid(), INPUTS, range(8))) <= worker_ids(client)
        with pytest.warns(RuntimeWarning, match="In 10 of 20 resamples: An odd row"):
            map_subsets(fussy, INPUTS, range(20))
        with pytest.raises(ValueError, match="A negative row"):
            map_subsets(fussy, INPUTS, [0, -2])
    assert np.array_equal(here.coefs, there.coefs) and not held_data(client)


def test_dask_runs_the_folds_of_cross_validation(client, tmp_path):
    model = GroupQuantileRegressorCV(groups=[Tag(tmp_path / "arrivals"), *"abcde"], cv=10)
    here = model.fit(X, Y).cv_losses_
    with joblib.parallel_config(backend="dask"):
        assert np.array_equal(model.fit(X, Y).cv_losses_, here)
    assert sorted(map(int, (tmp_path / "arrivals").read_text().split())) == sorted(
        worker_ids(client)
    )


@pytest.mark.parametrize("lost", [0, 1, 2])
def test_dask_sends_the_data_once_to_each_worker_and_survives_their_loss(client, tmp_path, lost):
    log, first = tmp_path / "arrivals", worker_ids(client)
    groups, victims = [Tag(log), *"abcde"], set(sorted(first)[:lost])
    here = stability_selection(X, Y, groups, n_resamples=60, random_state=0)
    client.register_plugin(Crash(victims), name="crash")
    with joblib.parallel_config(backend="dask"):
        there = stability_selection(X, Y, groups, n_resamples=60, random_state=0)
    assert np.array_equal(here.lambdas, there.lambdas) and np.array_equal(here.curves, there.curves)
    last, arrivals = worker_ids(client), Counter(map(int, log.read_text().split()))
    assert first - last == victims
    assert set(arrivals.values()) == {1} and first <= set(arrivals) <= first | last
    assert not held_data(client)
