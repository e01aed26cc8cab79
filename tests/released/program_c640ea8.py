"""A user's program, written against the release c640ea8. It must never be edited.

Run under that release, it wrote the folder c640ea8/: what it computed, the signatures of the public
names, some saved paths and some pickles. `test_released.py` holds every later version to them.

The data are continuous and the quantiles are not round, so that no result depends on a tie.
"""

import dataclasses
import inspect
import io
import json
import pickle
from pathlib import Path as File

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import sparse

import gqr_nb
import gqr_nb.fitting
from gqr_nb import datasets
from gqr_nb.adaptive import adaptive_weights
from gqr_nb.bootstrap import Intervals, bootstrap_intervals
from gqr_nb.datasets import Dataset, load_birthwt, load_cars93, load_example
from gqr_nb.events import Event
from gqr_nb.fitting import PathInterrupted, quantile_path
from gqr_nb.formulas import from_formula
from gqr_nb.path import Path
from gqr_nb.plots import (
    plot_criterion,
    plot_groups,
    plot_path,
    plot_quantiles,
    plot_solution,
    plot_tradeoff,
)
from gqr_nb.refitting import refit
from gqr_nb.regressor import GroupQuantileRegressor
from gqr_nb.saving import load_path
from gqr_nb.solution import Solution
from gqr_nb.stability import Stability, stability_selection
from gqr_nb.stepper import PathStepper
from gqr_nb.tuned import GroupQuantileRegressorCV, GroupQuantileRegressorIC

FOLDER = File(__file__).with_name("c640ea8")

RNG = np.random.RandomState(0)  # NumPy promises never to change this stream
X = RNG.normal(size=(31, 4))
y = X @ [2.0, -1.0, 0.0, 0.5] + RNG.normal(size=31)
Y = np.column_stack([y, X[:, 2] + RNG.normal(size=31)])
WEIGHTS = RNG.uniform(0.5, 2, 31) * (np.arange(31) % 7 > 0)
SPARSE = sparse.csr_array(X * (abs(X) > [0.1, 0.8, 0.8, 0.8]))
FRAME = pd.DataFrame(
    {"größe": X[:, 0], "year": 2000 + 5 * X[:, 1], "site": np.resize(["n", "s", "<w>"], 31)}
)
TABLE = FRAME.assign(y=y)
GROUPS, TAU = ["a", "a", "b", "c"], 0.3719


def plain(value):
    """`value` as something that JSON holds."""
    if isinstance(value, pd.DataFrame):
        return {name: plain(list(column)) for name, column in value.items()}
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return float(f"{value:.12g}") if isinstance(value, float) else value


def attributes(thing, names):
    return {name: getattr(thing, name) for name in names.split()}


def of_solution(solution, rows, proof=True):
    assert type(solution) is Solution
    found = attributes(solution, "coef intercept lam radius loss active_groups")
    found |= {"predict": solution.predict(rows[:3]), "to_frame": solution.to_frame()}
    if proof:
        assert solution.duality_gap < 1e-9
        found |= attributes(solution, "residuals w u")
    return found


def of_events(events):
    assert all(type(event) is Event for event in events)
    names = "code node lam radius group feature row response quantile lower_quantile"
    return [len(events), *(attributes(event, names) for event in events[:6])]


def of_path(path, rows, proof=True):
    assert type(path) is Path
    assert not proof or max(node.duality_gap for node in path) < 1e-9
    k, names = len(path) // 2, "lambdas radii losses df candidates complete stop_reason"
    points = {
        "node": path[k],
        "lam": path.at(lam=path.lambdas[1] * 0.9),
        "radius": path.at(radius=path.radii[k] * 0.9),
    }
    return (
        attributes(path, f"{names} feature_names group_names")
        | {"coefs": path.coefs[k], "intercepts": path.intercepts[k]}
        | {"sparse_coefs": path.sparse_coefs.toarray()[k], "events": of_events(path.events)}
        | {"criterion": path.criterion()[k], "to_frame": path.to_frame()[k : k + 1]}
        | {name: of_solution(point, rows, proof) for name, point in points.items()}
    )


def of_estimator(model, rows):
    names = "coef_ intercept_ coef_names_ active_groups_ feature_importances_ n_features_in_"
    optional = "feature_names_in_ alpha_ cv_alphas_ cv_losses_ cv_errors_".split()  # noqa: SIM905
    found = attributes(model, " ".join([names, *(n for n in optional if hasattr(model, n))]))
    found |= {"predict": model.predict(rows[:3]), "score": model.score(rows, y)}
    found |= {"adaptive_weights": adaptive_weights(model), "refit": refit(model, rows, y).loss}
    return found | ({"path_": of_path(model.path_, rows)} if hasattr(model, "path_") else {})


def of_stability(result, rows):
    assert type(result) is Stability
    names = "group_names frequencies selected_groups false_groups_bound threshold max_groups"
    return (
        attributes(result, f"{names} n_resamples")
        | {"lambdas": result.lambdas[:5], "curves": result.curves[:5], "at": result.at(lam=5.0)}
        | {"to_frame": result.to_frame(), "refit": refit(result, rows, y).coef}
    )


def of_intervals(result, rows):
    assert type(result) is Intervals
    return (
        attributes(result, "lower upper intercept_lower intercept_upper level n_resamples")
        | {"coefs": result.coefs[:3], "intercepts": result.intercepts[:3]}
        | {"to_frame": result.to_frame(), "solution": of_solution(result.solution, rows)}
    )


def of_dataset(data):
    assert type(data) is Dataset and data.description
    sums = {"X": abs(data.X).sum(axis=0), "y": abs(data.y).sum(axis=0), "shape": data.X.shape}
    return attributes(data, "groups feature_names response_names") | sums


def of_axes(ax):
    """The ends of each line that is drawn, and the number of other marks."""
    return [[line.get_xydata()[[0, -1]] for line in ax.lines], len(ax.collections)]


def axes():
    return Figure().subplots()


def reloaded(path):
    buffer = io.BytesIO()
    path.save(buffer)
    return load_path(io.BytesIO(buffer.getvalue()))


def results():
    """What each public name gives, with its defaults."""
    assert gqr_nb.fitting.quantile_path is gqr_nb.quantile_path
    assert datasets.load_example is load_example
    assert all(globals()[name] is getattr(gqr_nb, name) for name in NAMES)
    path, births, cars = quantile_path(X, y), load_birthwt(), load_cars93()
    chosen, several = path.select(), quantile_path(X, y, GROUPS, [TAU, 0.8123])
    stable = stability_selection(X, y, quantile=TAU, random_state=0)
    tuned = GroupQuantileRegressorCV(TAU).fit(X, y)
    example = load_example()
    stepper, seen = PathStepper(path), []
    stepper.observe(lambda change: seen.append(change.new), "node")
    first, stepper.node = stepper.node, -1
    return {
        "quantile_path": of_path(path, X),
        "select": of_solution(chosen, X),
        "from_formula": of_path(from_formula("y ~ poly(größe, 2) + year", TABLE), FRAME),
        "load_path": of_path(reloaded(several), X, proof=False),
        "adaptive_weights": adaptive_weights(chosen),
        "refit": of_solution(refit(chosen, X, y), X),
        "stability_selection": of_stability(stable, X),
        "bootstrap_intervals": of_intervals(bootstrap_intervals(chosen, X, y, random_state=0), X),
        "GroupQuantileRegressor": of_estimator(GroupQuantileRegressor().fit(X, y), X),
        "GroupQuantileRegressorIC": of_estimator(GroupQuantileRegressorIC().fit(X, y), X),
        "GroupQuantileRegressorCV": of_estimator(tuned, X),
        "PathInterrupted": [issubclass(PathInterrupted, KeyboardInterrupt), PathInterrupted.path],
        "Event": [str(event) for event in path.events[:4]],
        "PathStepper": [first, seen, stepper.path is path, isinstance(stepper.still(), Figure)],
        "plot_path": of_axes(plot_path(path, axes())),
        "plot_tradeoff": of_axes(plot_tradeoff(path, axes())),
        "plot_groups": of_axes(plot_groups(path, axes())),
        "plot_criterion": of_axes(plot_criterion(path, ax=axes())),
        "plot_solution": plot_solution(chosen, axes()).collections[1].get_offsets().data,
        "plot_quantiles": of_axes(plot_quantiles(several[-1], axes())),
        "plot methods": [of_axes(thing.plot(axes())) for thing in (path, stable, tuned)],
        "datasets": [of_dataset(data) for data in (example, births, cars)],
        "Table 1": quantile_path(example.X, example.y, example.groups, fit_intercept=False).coefs,
        "birth weight": quantile_path(births.X, births.y, births.groups, 0.1)
        .select()
        .active_groups,
    }


NAMES = """datasets quantile_path from_formula Path Solution Event load_path adaptive_weights refit
stability_selection Stability bootstrap_intervals Intervals PathInterrupted GroupQuantileRegressor
GroupQuantileRegressorIC GroupQuantileRegressorCV plot_path plot_tradeoff plot_groups plot_criterion
plot_solution plot_quantiles PathStepper""".split()  # noqa: SIM905
METHODS = {
    "Path": "at criterion select to_frame save plot",
    "Solution": "predict to_frame",
    "Stability": "at to_frame plot",
    "Intervals": "to_frame",
    "GroupQuantileRegressor": "fit predict score",
    "GroupQuantileRegressorIC": "fit predict score",
    "GroupQuantileRegressorCV": "fit predict score plot",
    "PathStepper": "still",
    "datasets": "load_example load_birthwt load_cars93 Dataset",
}
NOT_CALLED = {"datasets", "Path", "Solution", "Stability", "Intervals", "PathInterrupted"}


def signatures():
    """The name, the kind and the default of each argument of all that a program can call."""
    found = {name: getattr(gqr_nb, name) for name in NAMES if name not in NOT_CALLED}
    for owner, names in METHODS.items():
        found |= {f"{owner}.{n}": getattr(getattr(gqr_nb, owner), n) for n in names.split()}
    return {
        name: [
            [p.name, p.kind.name, "required" if p.default is p.empty else repr(p.default)]
            for p in inspect.signature(function).parameters.values()
        ]
        for name, function in found.items()
    }


def interrupted():
    stop = PathInterrupted("stopped")
    stop.path = quantile_path(X, y, max_nodes=5)
    return stop


FORMULA = "y ~ poly(größe, 2) + center(year) * site + fabs(größe)"
OVERLAP = {"a": [0, 1], ("b", 2): [1, 2], 3: [3]}
PATHS = {  # how each is made, and rows to predict from
    "frame": (lambda: quantile_path(FRAME, y, quantile=TAU, standardize=True), FRAME),
    "formula": (
        lambda: from_formula(FORMULA, TABLE, TAU, hierarchy=True, context={"fabs": np.fabs}),
        FRAME,
    ),
    "quantiles": (lambda: quantile_path(X, y, GROUPS, [TAU, 0.4537], noncrossing=True), X),
    "overlap": (lambda: quantile_path(X, y, OVERLAP, TAU, group_weight={3: 0}), X),
    "responses": (lambda: quantile_path(X, Y, GROUPS, TAU, fit_intercept=False, max_nodes=25), X),
    "sparse": (lambda: quantile_path(SPARSE, y, OVERLAP, TAU, sample_weight=WEIGHTS), X),
}
PICKLES = {  # how each is made, and how it is described
    **{
        f"path_{name}": (make, lambda path, rows=rows: of_path(path, rows))
        for name, (make, rows) in PATHS.items()
    },
    "path_loaded": (lambda: reloaded(quantile_path(X, y)), lambda path: of_path(path, X, False)),
    "solution": (
        lambda: quantile_path(X, y, GROUPS, TAU, sample_weight=WEIGHTS).at(radius=2.0),
        lambda solution: of_solution(solution, X),
    ),
    "refit": (
        lambda: refit(quantile_path(X, y, GROUPS, TAU).at(lam=9), X, y),
        lambda solution: of_solution(solution, X),
    ),
    "events": (lambda: quantile_path(X, Y, GROUPS, TAU).events, of_events),
    "event": (lambda: quantile_path(X, y).events[3], lambda event: of_events([event])),
    "regressor": (
        lambda: GroupQuantileRegressor(TAU, 0.03).fit(FRAME, y),
        lambda model: of_estimator(model, FRAME),
    ),
    "regressor_ic": (
        lambda: GroupQuantileRegressorIC(TAU, groups=GROUPS).fit(X, y),
        lambda model: of_estimator(model, X),
    ),
    "regressor_cv": (
        lambda: GroupQuantileRegressorCV(TAU, cv=3).fit(X, y),
        lambda model: of_estimator(model, X),
    ),
    "regressor_unfitted": (
        lambda: GroupQuantileRegressorCV(TAU, cv=3, rule="1se"),
        lambda model: [repr(model), of_estimator(model.fit(X, y), X)],
    ),
    "stability": (
        lambda: stability_selection(X, y, GROUPS, TAU, n_resamples=10, random_state=0),
        lambda result: of_stability(result, X),
    ),
    "intervals": (
        lambda: bootstrap_intervals(
            quantile_path(X, y, GROUPS, TAU).at(lam=9), X, y, n_resamples=40, random_state=0
        ),
        lambda result: of_intervals(result, X),
    ),
    "interrupted": (interrupted, lambda stop: [type(stop).__name__, of_path(stop.path, X)]),
    "dataset": (lambda: dataclasses.replace(load_example()), of_dataset),
}


def of_saved(name, path):
    """A saved formula predicts from coded columns only."""
    rows = np.eye(len(path.feature_names)) if name == "formula" else PATHS[name][1]
    return of_path(path, rows, proof=False)


def write(name, facts):
    lines = (f"{json.dumps(key)}: {json.dumps(item)}" for key, item in plain(facts).items())
    (FOLDER / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    FOLDER.mkdir()
    write("results", results())
    write("signatures", signatures())
    for name, (make, _) in PATHS.items():
        make().save(FOLDER / f"{name}.npz")
    write("saved", {name: of_saved(name, load_path(FOLDER / f"{name}.npz")) for name in PATHS})
    for name, (make, _) in PICKLES.items():
        (FOLDER / f"{name}.pickle").write_bytes(pickle.dumps(make()))
    write("pickles", {name: describe(make()) for name, (make, describe) in PICKLES.items()})
