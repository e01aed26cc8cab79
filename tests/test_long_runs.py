"""The progress bar, Ctrl-C, memory, threads, and what happens when round-off strikes."""

import inspect
import os
import pickle
import re
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from textwrap import dedent

import numpy as np
import pytest
from cases import (
    OPTIMAL,
    Case,
    assert_certified,
    assert_identical,
    assert_same_curve,
    assert_same_nodes,
    blocks_of,
    regression,
    sparse_regression,
)

import gqr_nb
from gqr_nb.engine import loop, lowering, tracing
from gqr_nb.inputs.memory import container_room
from gqr_nb.path import fitting, progress
from gqr_nb.path.path import record_of

pytestmark = pytest.mark.filterwarnings("error")
on_posix = pytest.mark.skipif(os.name != "posix", reason="needs terminals and signals")
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's cap on memory")
CASE = regression(301, 9, quantile=0.3)


@pytest.fixture
def short_stretches(monkeypatch):
    """About a hundred stretches for CASE, as a large problem would have."""
    monkeypatch.setattr(tracing, "STRETCH", 20_000)


@pytest.fixture
def between_stretches(monkeypatch, short_stretches):
    """Call it with a function of the tracer, to have that run between stretches."""

    def install(action):
        class Meddler(progress.Watcher):
            def __call__(self, tracer):
                action(tracer)
                return super().__call__(tracer)

        monkeypatch.setattr(fitting, "Watcher", Meddler)

    return install


def python(script, *arguments):
    """A new interpreter that runs `script`, and can import what the tests import."""
    folders = Path(__file__).parent, Path(gqr_nb.__file__).parents[1]
    return subprocess.Popen(
        [sys.executable, "-c", dedent(script), *map(str, arguments)],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, folders))},
        stdout=subprocess.PIPE,
        text=True,
    )


def output_of(script):
    with python(script) as child:
        try:
            return child.communicate(timeout=300)[0]
        finally:
            child.kill()


def assert_cut_short(case, path, reason, whole):
    assert (path.complete, path.stop_reason) == (False, reason)
    assert 0 < len(path) < len(whole)
    assert_same_nodes(path, whole)
    assert_certified(case, path, 3)


def shown_on_a_terminal(monkeypatch, **options):
    """The path of CASE, and what its fit writes when stderr is a terminal."""
    import termios

    CASE.fit()  # any word about compiling goes elsewhere
    screen, terminal = os.openpty()
    termios.tcsetwinsize(terminal, (24, 100))
    with open(terminal, "w", encoding="utf-8") as stream, monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", stream)
        with ThreadPoolExecutor(1) as pool:
            shown = pool.submit(read_until_closed, screen)
            with stream:
                path = CASE.fit(**options)
    return path, shown.result()


def read_until_closed(descriptor):
    text = b""
    with open(descriptor, "rb", buffering=0) as stream, suppress(OSError):
        while chunk := stream.read(4096):
            text += chunk
    return text.decode()


@on_posix
def test_the_bar_appears_on_a_terminal_once_patience_has_passed(monkeypatch, short_stretches):
    monkeypatch.setattr(progress, "PATIENCE", 1e-9)
    path, text = shown_on_a_terminal(monkeypatch)
    states = re.findall(r"λ = ([\d.e+-]+), ([\d,]+) nodes, (\d+) active groups", text)
    lam, nodes, groups = np.array(states, float).T
    assert (np.diff(lam) <= 0).all() and (np.diff(nodes) >= 0).all() and len(set(nodes)) > 10
    assert (lam[-1], nodes[-1], groups[-1]) == (0, len(path), 3)


@on_posix
@pytest.mark.parametrize(("choice", "patience"), [("auto", 1e6), (False, 1e-9)])
def test_a_quick_run_is_silent_and_so_is_progress_false(choice, patience, monkeypatch):
    monkeypatch.setattr(progress, "PATIENCE", patience)
    assert shown_on_a_terminal(monkeypatch, progress=choice)[1] == ""


def test_off_a_terminal_only_progress_true_shows_a_bar(monkeypatch, capsys, short_stretches):
    plain = CASE.fit(progress=False)
    capsys.readouterr()
    monkeypatch.setattr(progress, "PATIENCE", 1e-9)
    CASE.fit()
    assert capsys.readouterr() == ("", "")
    assert_identical(CASE.fit(progress=True), plain)
    out, err = capsys.readouterr()
    assert not out and "100%" in err and f"{len(plain)} nodes" in err


@on_posix
def test_ctrl_c_keeps_the_certified_part(tmp_path):
    script = """
        import pickle, signal, sys
        from cases import assert_certified, regression
        from gqr_nb import PathInterrupted
        from gqr_nb.path import progress

        def announce(self, tracer):
            if len(tracer.result(None).nodes) and not hasattr(self, "told"):
                self.told = print("under way", flush=True)

        signal.signal(signal.SIGINT, signal.default_int_handler)
        progress.Watcher.show, case = announce, regression(20_000, 200)
        try:
            case.fit()
        except PathInterrupted as stop:
            assert_certified(case, stop.path, 2)
            with open(sys.argv[1], "wb") as file:
                pickle.dump((stop.path.stop_reason, stop.path.lambdas, stop.path[-1].coef), file)
    """
    with python(script, tmp_path / "kept") as child:
        try:
            assert child.stdout.readline() == "under way\n"
            child.send_signal(signal.SIGINT)
            assert child.wait(120) == 0
        finally:
            child.kill()
    reason, lambdas, coef = pickle.loads((tmp_path / "kept").read_bytes())
    start = regression(20_000, 200).fit(max_nodes=len(lambdas))
    assert reason == "interrupted" and lambdas[-1] > 0
    np.testing.assert_allclose(lambdas, start.lambdas, rtol=1e-9)
    np.testing.assert_allclose(coef, start[-1].coef, atol=1e-9)


@on_posix
def test_ctrl_c_at_any_moment_of_a_stretch_keeps_the_path():
    script = """
        import itertools, signal, sys
        import pytest
        from cases import regression
        from gqr_nb import PathInterrupted
        from gqr_nb.path import progress
        from gqr_nb.engine import tracing

        def count_down(frame, event, argument):
            if event == "call" and next(calls) == moment:
                signal.raise_signal(signal.SIGINT)

        def arm(self, tracer):
            if len(tracer.result(None).nodes):
                sys.setprofile(count_down)

        signal.signal(signal.SIGINT, signal.default_int_handler)
        tracing.STRETCH, progress.Watcher.show, case = 20_000, arm, regression(301, 9)
        for moment in range(120):
            calls = itertools.count()
            with pytest.raises(PathInterrupted) as stop:
                case.fit()
            sys.setprofile(None)
            assert stop.value.path[-1].duality_gap <= 1e-9
        print("done")
    """
    assert output_of(script) == "done\n"


def test_ctrl_c_before_any_node_is_certified_is_still_a_keyboard_interrupt(between_stretches):
    between_stretches(lambda tracer: signal.default_int_handler(signal.SIGINT, None))
    with pytest.raises(KeyboardInterrupt) as stop:
        CASE.fit()
    assert stop.value.path is None


@on_linux
def test_under_a_memory_cap_what_cannot_fit_is_refused_and_the_remedy_works():
    script = """
        import resource
        import numpy as np, psutil, pytest
        from cases import regression, sparse_regression

        long, wide = regression(40_000, 100), sparse_regression(1000, 200_000, 3)
        wide = wide.but(X=wide.X.tolil(), y=long.y[:1000])
        wide.X[:, :2] = long.X[:1000, :2]
        wide_path = wide.but(X=wide.X.tocsr()).fit(max_nodes=300)
        long.fit(max_nodes=3)
        cap = psutil.Process().memory_info().vms + 300_000_000
        resource.setrlimit(resource.RLIMIT_AS, (cap, resource.getrlimit(resource.RLIMIT_AS)[1]))

        with pytest.raises(ValueError, match=r"This problem.*GB.*fewer rows.*quantiles"):
            long.but(quantile=np.linspace(0.01, 0.99, 99)).fit()
        several = long.but(quantile=[0.1, 0.3, 0.5, 0.7, 0.9])
        with pytest.raises(ValueError, match=r"The path.*GB.*max_groups, max_nodes"):
            several.fit()
        assert len(several.fit(max_nodes=20)) == 20
        with pytest.raises(MemoryError, match=r"path.coefs.*GB.*sparse_coefs"):
            wide_path.coefs
        assert wide_path.sparse_coefs.shape == (300, 200_000) and wide_path[-1].coef.any()
        print("done")
    """
    assert output_of(script) == "done\n"


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limits")
def test_a_limit_on_the_data_segment_is_seen():
    script = """
        import psutil, resource
        from gqr_nb.inputs.memory import free_memory
        cap = psutil.Process().memory_info().data + 100_000_000
        resource.setrlimit(resource.RLIMIT_DATA, (cap, cap))
        print(round(free_memory(), -8))
    """
    assert float(output_of(script)) == 1e8


V1 = "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"
V2 = "memory.max", "memory.current", "inactive_file"


@pytest.mark.parametrize(
    ("own", "names", "limits", "room"),
    [
        ("0::/slurm/job/step", V2, {"slurm": 900, "slurm/job": 500, "slurm/job/step": "max"}, 300),
        ("0::/a/b", V2, {"a": 400, "a/b": 700, "other": 250}, 200),
        ("5:cpu:/\n4:memory,pids:/job:7\n0::/", V1, {"memory": 2**63, "memory/job:7": 600}, 400),
        ("4:memory:/docker/not-shown", V1, {"memory": 800}, 600),
        ("unreadable", V2, {"": 800}, 600),
        ("0::/a", V2, {"a": "max"}, np.inf),
    ],
)
def test_the_tightest_control_group_above_the_process_counts(own, names, limits, room, tmp_path):
    (tmp_path / "proc/self").mkdir(parents=True)
    (tmp_path / "proc/self/cgroup").write_text(own + "\n")
    for group, limit in limits.items():
        (folder := tmp_path / "sys/fs/cgroup" / group).mkdir(parents=True, exist_ok=True)
        (folder / names[0]).write_text(f"{limit}\n")
        (folder / names[1]).write_text("300\n")
        (folder / "memory.stat").write_text(f"anon 200\n{names[2]} 100\n")
    assert container_room(tmp_path) == room


@pytest.mark.parametrize("how", ["foreseen", "sudden"])
def test_when_memory_runs_out_the_certified_part_is_returned(how, monkeypatch, between_stretches):
    def run_out(tracer):
        if len(tracer.result(None).nodes) > 50:
            if how == "sudden":
                raise MemoryError
            monkeypatch.setattr(progress, "UNCHECKED_BYTES", 0)
            monkeypatch.setattr(progress, "free_memory", lambda: 0)

    whole = CASE.fit()
    between_stretches(run_out)
    with pytest.warns(RuntimeWarning, match="memory ran out.*max_nodes") as caught:
        path = CASE.fit()
    assert_cut_short(CASE, path, "memory", whole)
    assert Path(caught[0].filename).name == "cases.py", "the warning points at the caller"


def test_fits_in_several_threads_give_the_same_answers(short_stretches):
    cases = [
        CASE,
        regression(2000, 9, tied=True),
        regression(40, 90),
        sparse_regression(300, 40, 3),
        regression(100, 6, quantile=[0.4, 0.6], noncrossing=True),
    ]
    alone = [case.fit() for case in cases]
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(lambda case: case.fit(), cases * 3))
        proofs = list(pool.map(lambda k: together[0][k].w, range(40)))
    for path, expected in zip(together, alone * 3, strict=True):
        assert_identical(path, expected)
    np.testing.assert_array_equal(proofs, [alone[0][k].w for k in range(40)])
    assert loop.iterate.run.targetoptions["nogil"]


def test_the_length_of_a_stretch_does_not_change_the_path(monkeypatch):
    whole = CASE.fit()
    monkeypatch.setattr(tracing, "STRETCH", 1)
    assert_same_nodes(CASE.fit(), whole)


def flip_a_row(vertex):
    vertex.side[np.flatnonzero(vertex.side)[0]] *= -1


FAULTS = {
    "drift in D": lambda vertex: np.multiply(vertex.edges, 1 + 1e-6, out=vertex.edges),
    "nonsense in D": lambda vertex: vertex.edges.fill(0.37),
    "NaN in D": lambda vertex: vertex.edges.fill(np.nan),
    "drift in β": lambda vertex: np.multiply(vertex.beta, 1 + 1e-4, out=vertex.beta),
    "drift in h": lambda vertex: np.add(vertex.h, 0.01, out=vertex.h),
    "a row on the wrong side": flip_a_row,
}


@pytest.mark.parametrize("after", [20, 200])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_corrupted_walker_is_repaired(fault, after, between_stretches):
    whole, struck = CASE.fit(), []

    def strike(tracer):
        if tracer.nodes >= after and not struck:
            struck.append(FAULTS[fault](tracer.simplex.vertex))

    between_stretches(strike)
    path = CASE.fit()
    assert struck and path.complete
    assert_same_curve(CASE, path, whole)
    assert_certified(CASE, path, 60)


def test_if_certification_fails_for_good_the_path_ends_where_it_last_passed(
    monkeypatch, short_stretches
):
    whole, true_gap = CASE.fit(), tracing.duality_gap
    limit = whole.lambdas[len(whole) // 2]
    monkeypatch.setattr(
        tracing, "duality_gap", lambda *point: true_gap(*point) if point[-1] > limit else 1.0
    )
    with pytest.warns(RuntimeWarning, match=r"ends early, at λ = .* round-off"):
        path = CASE.fit()
    assert_cut_short(CASE, path, "round-off", whole)
    assert path.lambdas[-1] > limit
    with pytest.raises(ValueError, match=r"past the end.*round-off"):
        path.at(lam=0.99 * limit)


@pytest.mark.parametrize("gap", [1.0, np.nan])
def test_if_nothing_can_be_certified_there_is_an_error(gap, monkeypatch):
    monkeypatch.setattr(tracing, "duality_gap", lambda *point: gap)
    with pytest.raises(ValueError, match=r"Not even the first node.*round-off"):
        CASE.fit()


ONCE = regression(12, 4, size=2, quantile=0.3)
TWICE = ONCE.but(X=np.tile(ONCE.X, 2), groups=blocks_of(2, 8))


def plant_false_gains(monkeypatch, below):
    """From λ = `below` down, a copy always seems to gain. Returns a list of the pivots' λ.

    The loop runs as plain Python, so that the fault can reach it.
    """
    pivots = []
    group_line, pivot = lowering.group_line, loop.pivot

    def false_line(problem, duals, k, lam):
        a, b = group_line(problem, duals, k, lam)
        is_copy_of_active = abs(a) < 1e-9
        if is_copy_of_active and pivots and pivots[-1] <= below:
            return 1e-3, b
        return a, b

    def counted_pivot(problem, simplex, entering, *rest):
        pivots.append(entering.lam)
        return pivot(problem, simplex, entering, *rest)

    monkeypatch.setattr(tracing, "iterate", inspect.unwrap(loop.iterate))
    monkeypatch.setattr(lowering, "group_line", false_line)
    monkeypatch.setattr(loop, "pivot", counted_pivot)
    return pivots


@pytest.mark.parametrize("repeats", [True, False], ids=["a cycle", "no vertex twice"])
def test_a_stall_ends_soon_with_the_path_so_far(repeats, monkeypatch):
    whole = TWICE.fit()
    lam = whole.lambdas[len(whole) // 2]
    pivots = plant_false_gains(monkeypatch, below=lam * (1 + OPTIMAL))
    if repeats:
        monkeypatch.setattr(loop, "STALL", 10**9)
        most_pivots = 10 * (loop.FIRST_LANDMARK + len(whole))  # there are at most ten tries
    else:
        monkeypatch.setattr(loop, "is_cycling", lambda vertex, log: False)
        most_pivots = 2 * loop.STALL * sum(TWICE.X.shape)

    with pytest.warns(RuntimeWarning, match=r"ends early, at λ = .* round-off"):
        path = TWICE.fit()
    assert len(pivots) < most_pivots
    assert path.lambdas[-1] == pytest.approx(lam)
    assert_cut_short(TWICE, path, "round-off", whole)


LONG_TIES = {
    "every group enters at one λ": Case(np.eye(400), np.arange(1.0, 401), fit_intercept=False),
    "an unpenalised fit of counts": regression(3000, 12, tied=True, group_weight=[0, 0, 0, 1]),
}


@pytest.mark.parametrize("name", LONG_TIES)
def test_a_long_run_of_ties_is_not_taken_for_a_stall(name, no_retries):
    path = LONG_TIES[name].fit()
    _, at_one_lambda = np.unique(record_of(path).training.changes["lam"], return_counts=True)
    assert path.complete and at_one_lambda.max() > 8 * loop.FIRST_LANDMARK
