"""A user's program, written against the release 07ff36b. It must never be edited.

It uses every name and argument that this release added to c640ea8. Run under this release, from
tests/, as `python -m released.program_07ff36b`, it wrote the folder 07ff36b/: what it computed, the
public signatures, some saved paths and some pickles. `test_released_07ff36b.py` holds every later
version to them.

The data are continuous and the quantiles are not round, so that no result depends on a tie. Numbers
and names are recorded, but not the wording of notes, warnings, labels or printed output.
"""

import inspect
import io
import json
import pickle
from fractions import Fraction
from pathlib import Path as File

import numpy as np
import pandas as pd
from matplotlib import pyplot
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from scipy import sparse

import gqr_nb
import gqr_nb.selection.calibration
from gqr_nb import datasets, method
from gqr_nb.datasets import Dataset, load_birthwt, load_cars93, load_example
from gqr_nb.estimators.fixed import GroupQuantileRegressor
from gqr_nb.estimators.tuned import GroupQuantileRegressorCV, GroupQuantileRegressorIC
from gqr_nb.method import (
    Node,
    event_2a,
    event_2b,
    event_2c,
    event_4a,
    event_4b,
    event_4c,
    lambda_max,
    trace,
)
from gqr_nb.model.inference import ModelSummary
from gqr_nb.model.model import Model
from gqr_nb.model.selecting import select_model
from gqr_nb.path.events import Event
from gqr_nb.path.fitting import PathInterrupted, from_formula, quantile_path
from gqr_nb.path.path import Path, load_path
from gqr_nb.path.process import Process
from gqr_nb.path.process_fitting import quantile_process
from gqr_nb.path.solution import Solution
from gqr_nb.plots.paths import plot_criterion, plot_groups, plot_path, plot_tradeoff
from gqr_nb.plots.solutions import plot_quantiles, plot_solution
from gqr_nb.selection.adaptive import adaptive_weights
from gqr_nb.selection.bootstrap import Intervals, bootstrap_intervals
from gqr_nb.selection.calibration import Calibrated, calibrate
from gqr_nb.selection.refitting import refit
from gqr_nb.selection.stability import Stability, stability_selection
from gqr_nb.stepper.widget import PathStepper

from .program_c640ea8 import attributes, axes, of_events, plain

FOLDER = File(__file__).with_name("07ff36b")

# The public names, as they were imported above, by the module in which each lived.
MODULES = {
    "datasets": [Dataset, load_birthwt, load_cars93, load_example],
    "method": [Node, lambda_max, trace, event_2a, event_2b, event_2c, event_4a, event_4b, event_4c],
}
HOMES = {
    "estimators.fixed": {"GroupQuantileRegressor": GroupQuantileRegressor},
    "estimators.tuned": {
        "GroupQuantileRegressorCV": GroupQuantileRegressorCV,
        "GroupQuantileRegressorIC": GroupQuantileRegressorIC,
    },
    "model.inference": {"ModelSummary": ModelSummary},
    "model.model": {"Model": Model},
    "model.selecting": {"select_model": select_model},
    "path.events": {"Event": Event},
    "path.fitting": {
        "PathInterrupted": PathInterrupted,
        "from_formula": from_formula,
        "quantile_path": quantile_path,
    },
    "path.path": {"Path": Path, "load_path": load_path},
    "path.process": {"Process": Process},
    "path.process_fitting": {"quantile_process": quantile_process},
    "path.solution": {"Solution": Solution},
    "plots.paths": {
        "plot_criterion": plot_criterion,
        "plot_groups": plot_groups,
        "plot_path": plot_path,
        "plot_tradeoff": plot_tradeoff,
    },
    "plots.solutions": {"plot_quantiles": plot_quantiles, "plot_solution": plot_solution},
    "selection.adaptive": {"adaptive_weights": adaptive_weights},
    "selection.bootstrap": {"Intervals": Intervals, "bootstrap_intervals": bootstrap_intervals},
    "selection.calibration": {"Calibrated": Calibrated, "calibrate": calibrate},
    "selection.refitting": {"refit": refit},
    "selection.stability": {"Stability": Stability, "stability_selection": stability_selection},
    "stepper.widget": {"PathStepper": PathStepper},
}

# The public methods and attributes of each public class.
METHODS = {
    "Path": "at criterion select to_frame save plot",
    "Solution": "predict to_frame",
    "Process": "at predict cdf to_frame plot",
    "Stability": "at to_frame plot",
    "Intervals": "to_frame",
    "Model": "summary plot_effects predict",
    "Calibrated": "predict",
    "GroupQuantileRegressor": "fit predict score get_params set_params get_metadata_routing",
    "GroupQuantileRegressorIC": "fit predict score get_params set_params get_metadata_routing",
    "GroupQuantileRegressorCV": "fit predict score get_params set_params get_metadata_routing plot",
    "PathStepper": "still to_html",
}
FITTED = "coef_ intercept_ coef_names_ active_groups_ feature_importances_ n_features_in_"
ATTRIBUTES = {
    "Path": "lambdas radii losses complete stop_reason events feature_names group_names "
    "sparse_coefs coefs intercepts df candidates",
    "Solution": "coef intercept lam radius loss residuals w u duality_gap active_groups",
    "Process": "stop_reason lam between quantiles",
    "PathInterrupted": "path process",
    "Event": "code node lam radius group feature row response quantile lower_quantile",
    "Stability": "group_names frequencies selected_groups false_groups_bound lambdas threshold "
    "max_groups n_resamples curves",
    "Intervals": "solution lower upper intercept_lower intercept_upper level n_resamples coefs "
    "intercepts",
    "Model": "active_groups coef intercept path",
    "ModelSummary": "notes coefficients groups",
    "Calibrated": "level margin uncalibrated_coverage n_rows",
    "GroupQuantileRegressor": f"{FITTED} feature_names_in_",
    "GroupQuantileRegressorIC": f"{FITTED} feature_names_in_ alpha_ path_",
    "GroupQuantileRegressorCV": f"{FITTED} feature_names_in_ alpha_ path_ cv_alphas_ cv_losses_ "
    "cv_errors_",
    "PathStepper": "node path",
    "method.Node": "beta intercept r radius lam w u arrival departure side role events",
    "datasets.Dataset": "X y groups feature_names response_names description named_X named_y",
}
# These are obtained from a function, so their constructors are not public.
NOT_CALLED = [Path, Solution, Process, PathInterrupted, Stability, Intervals]
NOT_CALLED += [Model, ModelSummary, Calibrated, Node]


# ---- The data

RNG = np.random.RandomState(1)  # NumPy promises never to change this stream
N, TAU, TAUS = 83, 0.4137, [0.2713, 0.7319]
GROUPS = ["a", "a", "b", "c"]


def draw(n):
    """A table in which x0, x1 and the site matter, and x2 and x3 do not."""
    table = pd.DataFrame(RNG.normal(size=(n, 4)), columns=["x0", "x1", "x2", "x3"])
    table["site"] = RNG.choice(["north", "south", "west"], n)
    table["y"] = 2 * table.x0 - 1.5 * table.x1 + 3 * (table.site == "west") + RNG.normal(size=n)
    table["y2"] = table.x0 + RNG.normal(size=n)
    table["weight"] = RNG.uniform(0.5, 2, n)
    table["family"] = np.arange(n) // 3
    return table


TABLE, NEW_TABLE = draw(N), draw(41)
NUMBERS, VARIABLES = ["x0", "x1", "x2", "x3"], ["x0", "x1", "x2", "site"]
X, NEW_X = TABLE[NUMBERS].to_numpy(), NEW_TABLE[NUMBERS].to_numpy()
y, NEW_y = TABLE.y.to_numpy(), NEW_TABLE.y.to_numpy()
Y, NEW_Y = TABLE[["y", "y2"]].to_numpy(), NEW_TABLE[["y", "y2"]].to_numpy()
FRAME, NEW_FRAME = TABLE[VARIABLES], NEW_TABLE[VARIABLES]
SPARSE, NEW_SPARSE = (sparse.csr_array(rows * (abs(rows) > 0.4)) for rows in (X, NEW_X))
WEIGHTS, FAMILIES = TABLE.weight.to_numpy(), TABLE.family.to_numpy()
INCOMPLETE = TABLE.assign(x1=TABLE.x1.mask(TABLE.index % 20 == 7))
UNSEEN = NEW_FRAME[:3].assign(site=["north", "east", "west"])
LEVELS = pd.CategoricalDtype(["north", "empty", "south", "west"])
DECLARED, NEW_DECLARED = (table.astype({"site": LEVELS}) for table in (TABLE, NEW_TABLE))


# ---- What each kind of object gives


def of_lines(ax):
    """Five points of each line that is drawn through data."""
    lines = [line.get_xydata() for line in ax.lines if line.get_transform() == ax.transData]
    return [line[np.linspace(0, len(line) - 1, min(5, len(line))).astype(int)] for line in lines]


def of_panel(ax):
    """The curves or points of one effect, and the lowest and highest value of each band."""
    bands = []
    for marks in ax.collections:
        is_band = isinstance(marks, PolyCollection | LineCollection)
        if is_band and marks.get_transform() == ax.transData:
            heights = [outline.vertices[:, 1] for outline in marks.get_paths()]
            bands += [[height.min(), height.max()] for height in heights]
    return {"lines": of_lines(ax), "bands": bands}


def of_effects(model, panels, **options):
    drawn = model.plot_effects(Figure().subplots(1, panels), **options)
    return [of_panel(ax) for ax in drawn]


def of_solution(solution, rows, has_data=True):
    assert type(solution) is Solution
    found = attributes(solution, "coef intercept lam radius loss active_groups")
    found |= {"predict": solution.predict(rows[:3]), "to_frame": solution.to_frame()}
    if has_data:
        assert solution.duality_gap < 1e-9
        found["residuals"] = solution.residuals[:3]
    return found


def of_path(path, rows, has_data=True):
    """A path at given values of λ and R, which do not depend on the order of tied events."""
    assert type(path) is Path
    return attributes(path, "complete stop_reason feature_names group_names") | {
        "lambda_max": path.lambdas[0],
        "at lam": of_solution(path.at(lam=0.3137 * path.lambdas[0]), rows, has_data),
        "at radius": of_solution(path.at(radius=0.8713 * path.radii[-1]), rows, has_data),
    }


def of_nodes(path, rows, has_data=True):
    """A path node by node, for continuous columns."""
    middle = len(path) // 2
    return (
        of_path(path, rows, has_data)
        | attributes(path, "lambdas radii losses df candidates")
        | {"coefs": path.coefs[middle], "intercepts": path.intercepts[middle]}
        | {"events": of_events(path.events), "criterion": path.criterion()[middle]}
        | {"select": of_solution(path.select(), rows, has_data)}
    )


def of_summary(summary):
    assert type(summary) is ModelSummary and str(summary)
    assert all(isinstance(note, str) for note in summary.notes)
    return attributes(summary, "coefficients groups")


def of_model(model, rows, panels):
    assert type(model) is Model and str(model)
    found = attributes(model, "active_groups coef intercept")
    found["predict"] = model.predict(rows[:3])
    found["sorted"] = model.predict(rows[:3], sort=True)
    found["nid"] = of_summary(model.summary())
    found["kernel"] = of_summary(model.summary("kernel", 0.8))
    found["bootstrap"] = of_summary(model.summary("bootstrap", n_resamples=40, random_state=3))
    found["cluster"] = of_summary(model.summary(cluster=FAMILIES, n_resamples=40))
    found["effects"] = of_effects(model, panels)
    found["adaptive_weights"] = adaptive_weights(model)
    found["path"] = None
    if model.path is not None:
        found["path"] = attributes(model.path, "group_names feature_names")
        found["path"]["lambda_max"] = model.path.lambdas[0]
        found["path"]["loss"] = model.path.at(radius=0.8713 * model.path.radii[-1]).loss
    return found


def of_model_with_empty_level(model):
    """Only what concerns the levels that have rows. The other cannot be predicted."""
    assert type(model) is Model and str(model)
    found = attributes(model, "active_groups intercept")
    found["predict"] = model.predict(NEW_DECLARED[:6])
    for se in ["nid", "kernel", "bootstrap"]:
        summary = model.summary(se, n_resamples=40)
        has_rows = ~summary.coefficients.feature.str.contains("empty")
        found[se] = {"coefficients": summary.coefficients[has_rows], "groups": summary.groups}
    found["effects"] = of_effects(model, 1, groups=["x0"])
    try:
        model.predict(NEW_DECLARED[:1].assign(site="empty"))
    except ValueError:
        return found
    raise AssertionError("A level with no rows was predicted.")


def of_process(process, rows):
    assert type(process) is Process and str(process)
    return attributes(process, "lam between quantiles stop_reason") | {
        "at": of_solution(process.at(quantile=TAU), rows),
        "predict": process.predict(rows[:3]),
        "predict several": process.predict(rows[:3], quantile=TAUS),
        "cdf": process.cdf(rows[:3], NEW_y[:3]),
        "cdf on a grid": process.cdf(rows[:3], y=[[-1.0, 0.5, 2.0]]),
        "to_frame": process.to_frame(library="pandas")[:4],
        "plot": of_lines(process.plot(axes())),
    }


def of_calibrated(calibrated, rows):
    assert type(calibrated) is Calibrated and str(calibrated)
    found = attributes(calibrated, "level margin uncalibrated_coverage n_rows")
    return found | {"predict": calibrated.predict(rows[:3])}


def of_stability(result):
    assert type(result) is Stability
    names = "group_names frequencies selected_groups false_groups_bound threshold max_groups"
    return attributes(result, f"{names} n_resamples") | {
        "lambdas": result.lambdas[:5],
        "curves": result.curves[:5],
        "at": result.at(lam=5.0),
        "to_frame": result.to_frame(),
        "refit": refit(result, TABLE, y, sample_weight=WEIGHTS).predict(NEW_TABLE[:3]),
    }


def of_intervals(result, rows):
    assert type(result) is Intervals
    return attributes(result, "lower upper intercept_lower intercept_upper level n_resamples") | {
        "coefs": result.coefs[:3],
        "intercepts": result.intercepts[:3],
        "to_frame": result.to_frame(),
        "solution": of_solution(result.solution, rows),
    }


def of_estimator(estimator):
    """An estimator that was fitted to FRAME, and that ignores an unknown level."""
    found = attributes(estimator, f"{FITTED} feature_names_in_ handle_unknown")
    found["predict"] = estimator.predict(UNSEEN)
    found["score"] = estimator.score(NEW_FRAME, NEW_y)
    found["adaptive_weights"] = adaptive_weights(estimator)
    if not isinstance(estimator, GroupQuantileRegressor):
        found["alpha_"] = estimator.alpha_
        found["path_"] = of_path(estimator.path_, UNSEEN)
    if isinstance(estimator, GroupQuantileRegressorCV):
        best = np.argmin(estimator.cv_losses_)
        found["least loss"] = estimator.cv_losses_[best]
        found["errors"] = estimator.cv_errors_[[0, -1]]
        found["first break"] = estimator.cv_alphas_[0]
    return found


def as_text(value):
    """Exact fractions as text, such as "27/22"."""
    if isinstance(value, np.ndarray | list | tuple):
        return [as_text(item) for item in value]
    return str(value)


def of_exact_event(event):
    if event is None:
        return None
    return as_text([event.code, event.at, event.which, event.to])


def of_exact_node(node):
    assert type(node) is Node and isinstance(node.lam, Fraction)
    values = attributes(node, "beta intercept r radius lam w u side role")
    found = {name: as_text(value) for name, value in values.items()}
    found["arrival"] = of_exact_event(node.arrival)
    found["departure"] = of_exact_event(node.departure)
    found["events"] = [of_exact_event(event) for event in node.events]
    return found


# ---- The objects that are stored

FORMULA = "y ~ bs(x0, df=4) + x1 * site + fabs(x2)"


def formula_model():
    return select_model(
        FORMULA,
        INCOMPLETE,
        quantile=TAU,
        keep=["x1:site"],
        reference={"site": "south"},
        missing="drop",
        sample_weight="weight",
        hierarchy=True,
        context={"fabs": np.fabs},
    )


def holdout_model():
    formula = "y ~ x0 + x1 + x2"
    return select_model(formula, TABLE, quantile=TAU, holdout=0.45, random_state=4, progress=False)


def quantiles_model():
    return select_model("y ~ poly(x0, 2) + x1 + x2 + site", TABLE, quantile=TAUS)


def frame_model():
    return select_model(FRAME, y, quantile=TAU, by="criterion", handle_unknown="ignore")


def sparse_model():
    return select_model(SPARSE, y, GROUPS, TAU, sample_weight=WEIGHTS)


def frame_process():
    return quantile_process(FRAME, y, lam=3.17, between=(0.2113, 0.7719))


def weighted_process():
    return quantile_process(
        X,
        y,
        GROUPS,
        lam=4.13,
        between=(0.2113, 0.7719),
        fit_intercept=False,
        sample_weight=WEIGHTS,
        group_weight={"a": 0.7, "c": 0},
        standardize=True,
        progress=False,
    )


def interrupted():
    stop = PathInterrupted("stopped")
    stop.process = frame_process()
    return stop


def short_path():
    return quantile_path(X[:31], y[:31], GROUPS, TAU)


def quantiles_solution():
    return quantile_path(X, y, GROUPS, TAUS).at(lam=6.13)


def regressor(quantile=TAU):
    return GroupQuantileRegressor(quantile, 0.0213, handle_unknown="ignore").fit(FRAME, y)


def regressor_ic():
    return GroupQuantileRegressorIC(TAU, handle_unknown="ignore").fit(FRAME, y)


def regressor_cv():
    return GroupQuantileRegressorCV(TAU, 3, "paired", handle_unknown="ignore").fit(FRAME, y)


def weighted_path():
    estimator = GroupQuantileRegressorIC(TAUS, handle_unknown="ignore")
    return estimator.fit(FRAME, y, sample_weight=WEIGHTS).path_


def stability():
    return stability_selection(
        "y ~ x0 * x1 + fabs(x2) + x3",
        TABLE,
        quantile=TAU,
        hierarchy=True,
        context={"fabs": np.fabs},
        sample_weight="weight",
        n_resamples=10,
        random_state=0,
    )


SAVED = {  # how each path is made, and how it is described after loading
    "format_1": (short_path, lambda path: of_nodes(path, NEW_X, has_data=False)),
    "format_1_model": (
        lambda: frame_model().path,
        lambda path: of_path(path, NEW_FRAME, has_data=False),
    ),
    "format_2_estimator": (
        lambda: regressor_ic().path_,
        lambda path: of_path(path, UNSEEN, has_data=False),
    ),
    "format_2_weighted": (weighted_path, lambda path: of_path(path, UNSEEN, has_data=False)),
}
PICKLES = {  # how each is made, and how it is described
    "model_formula": (formula_model, lambda model: of_model(model, NEW_TABLE, panels=2)),
    "model_holdout": (holdout_model, lambda model: of_model(model, NEW_TABLE, panels=2)),
    "model_quantiles": (quantiles_model, lambda model: of_model(model, NEW_TABLE, panels=3)),
    "model_frame": (frame_model, lambda model: of_model(model, UNSEEN, panels=3)),
    "model_sparse": (sparse_model, lambda model: of_model(model, NEW_SPARSE, panels=1)),
    "model_cv": (
        lambda: select_model(X, y, GROUPS, TAU, by="cv", random_state=2),
        lambda model: of_model(model, NEW_X, panels=2),
    ),
    "model_responses": (
        lambda: select_model("y + y2 ~ x0", TABLE, quantile=TAU, keep="all"),
        lambda model: of_model(model, NEW_TABLE, panels=2),
    ),
    "model_empty_level": (
        lambda: select_model("y ~ x0 + x1 + site", DECLARED, quantile=TAU, keep="all"),
        of_model_with_empty_level,
    ),
    "summary": (lambda: formula_model().summary(), of_summary),
    "summary_quantiles": (lambda: quantiles_model().summary(se="kernel", level=0.9), of_summary),
    "summary_cluster": (
        lambda: holdout_model().summary(cluster="family", n_resamples=40, n_jobs=1, progress=False),
        of_summary,
    ),
    "process": (frame_process, lambda process: of_process(process, NEW_FRAME)),
    "process_weighted": (weighted_process, lambda process: of_process(process, NEW_X)),
    "interrupted": (interrupted, lambda stop: [stop.path, stop.process.predict(NEW_FRAME[:3])]),
    "calibrated_model": (
        lambda: calibrate(quantiles_model(), NEW_TABLE, NEW_y),
        lambda calibrated: of_calibrated(calibrated, TABLE),
    ),
    "calibrated_solution": (
        lambda: calibrate(quantile_path(X, Y, GROUPS, TAUS).at(lam=6.13), NEW_X, NEW_Y, level=0.8),
        lambda calibrated: of_calibrated(calibrated, X),
    ),
    "calibrated_estimator": (
        lambda: calibrate(regressor(TAUS), NEW_FRAME, NEW_y, 0.7),
        lambda calibrated: of_calibrated(calibrated, UNSEEN),
    ),
    "path": (short_path, lambda path: of_nodes(path, NEW_X)),
    "path_formula": (
        lambda: from_formula("y ~ bs(x0, df=4) + center(x1) + site", TABLE, TAU),
        lambda path: of_path(path, NEW_TABLE),
    ),
    "solution": (
        quantiles_solution,
        lambda solution: of_solution(solution, NEW_X) | {"w": solution.w[:5], "u": solution.u},
    ),
    "refit": (
        lambda: refit(quantiles_model(), NEW_TABLE, NEW_y),
        lambda solution: of_solution(solution, TABLE),
    ),
    "intervals": (
        lambda: bootstrap_intervals(frame_model(), FRAME, y, n_resamples=40, random_state=0),
        lambda result: of_intervals(result, NEW_FRAME),
    ),
    "stability": (stability, of_stability),
    "regressor": (regressor, of_estimator),
    "regressor_ic": (regressor_ic, of_estimator),
    "regressor_cv": (regressor_cv, of_estimator),
}


# ---- What was added, and is not shown by a stored object


def exact_results():
    example = datasets.load_example()
    nodes = list(method.trace(example.X, example.y, example.groups))
    candidates = {}
    for find in [event_2a, event_2b, event_2c, event_4a, event_4b, event_4c]:
        candidates[find.__name__] = [
            sorted((of_exact_event(event) for event in find(node)), key=str) for node in nodes[:-1]
        ]
    rows, responses = np.round(1000 * X[:7]).astype(int), np.round(1000 * y[:7]).astype(int)
    problem = (rows.tolist(), responses.tolist(), GROUPS)
    with_intercept = trace(*problem, quantile=0.37, fit_intercept=True)
    return {
        "example": [of_exact_node(node) for node in nodes],
        "candidates": candidates,
        "with an intercept": [of_exact_node(node) for node in with_intercept],
        "lambda_max": as_text(lambda_max(example.X, example.y, example.groups)),
        "lambda_max with an intercept": as_text(lambda_max(*problem, 0.37, fit_intercept=True)),
    }


def plot_results():
    model, process = quantiles_model(), frame_process()
    solution = quantile_path(FRAME, y, quantile=TAUS).at(lam=6.13)
    in_new_figure = holdout_model().plot_effects()
    pyplot.close(in_new_figure[0].figure)
    reference = {"site": "west"}
    return {
        "effects": [of_panel(ax) for ax in in_new_figure],
        "effects, kernel": of_effects(model, 1, groups=["site"], se="kernel", level=0.8),
        "effects, cluster": of_effects(holdout_model(), 1, groups=["x0"], cluster="family"),
        "solution of a model": plot_solution(model, axes()).collections[1].get_offsets().data,
        "quantiles of a model": of_lines(plot_quantiles(model, axes())),
        "quantiles, contrasts": of_lines(plot_quantiles(solution, axes(), contrasts=True)),
        "quantiles, reference": of_lines(plot_quantiles(solution, axes(), reference=reference)),
        "process, contrasts": of_lines(process.plot(axes(), contrasts=True)),
        "process, reference": of_lines(process.plot(axes(), reference=reference)),
        "process, features": of_lines(process.plot(axes(), features=["x0"])),
        "process, names": of_lines(process.plot(axes(), feature_names={"x0": "dose"})),
    }


def results():
    """What the other new names and arguments give."""
    assert gqr_nb.selection.calibration.calibrate is gqr_nb.calibrate
    solution = quantile_path(X, y, GROUPS, TAU).at(lam=3.17)
    pivotal = from_formula("y ~ poly(x0, 2) + x1 + x2", TABLE, TAU, group_weight="pivotal")
    page = io.StringIO()
    PathStepper(short_path()).to_html(page, nodes=range(2))
    cars = load_cars93()
    named = quantile_path(cars.named_X, cars.named_y, cars.groups, TAU, max_nodes=2)
    return {
        "select_model": attributes(select_model(X, y), "active_groups coef intercept"),
        "quantile_process": of_process(quantile_process(X[:31], y[:31]), NEW_X),
        "pivotal": of_path(quantile_path(X, y, GROUPS, TAU, group_weight="pivotal"), NEW_X),
        "pivotal, formula": of_path(pivotal, NEW_TABLE),
        "adaptive": adaptive_weights(solution, "adaptive", power=2),
        "scad": adaptive_weights(solution, kind="scad"),
        "mcp": adaptive_weights(solution, "mcp", threshold=6.0),
        "scad of a model": adaptive_weights(frame_model(), "scad", threshold=4.0),
        "to_html": "<html" in page.getvalue(),
        "named_X": [np.array_equal(cars.named_X, cars.X), named.feature_names],
        "named_y": [np.array_equal(cars.named_y, cars.y), named[0].to_frame().response.tolist()],
        "method": exact_results(),
        "plots": plot_results(),
    }


def instances():
    """An object of each class in ATTRIBUTES."""
    path, example = short_path(), load_example()
    return {
        "Path": path,
        "Solution": path[1],
        "Process": frame_process(),
        "PathInterrupted": PathInterrupted("stopped"),
        "Event": path.events[0],
        "Stability": stability(),
        "Intervals": PICKLES["intervals"][0](),
        "Model": frame_model(),
        "ModelSummary": frame_model().summary(),
        "Calibrated": calibrate(quantiles_solution(), NEW_X, NEW_y),
        "GroupQuantileRegressor": regressor(),
        "GroupQuantileRegressorIC": regressor_ic(),
        "GroupQuantileRegressorCV": regressor_cv(),
        "PathStepper": PathStepper(path),
        "method.Node": next(trace(example.X, example.y, example.groups)),
        "datasets.Dataset": example,
    }


def signatures():
    """The name, the kind and the default of each argument of all that a program can call."""
    found = {}
    for names in HOMES.values():
        found |= names
    for module, members in MODULES.items():
        found |= {f"{module}.{member.__name__}": member for member in members}
    for owner, names in METHODS.items():
        found |= {f"{owner}.{name}": getattr(found[owner], name) for name in names.split()}
    return {
        name: [
            [p.name, p.kind.name, "required" if p.default is p.empty else repr(p.default)]
            for p in inspect.signature(function).parameters.values()
        ]
        for name, function in found.items()
        if function not in NOT_CALLED
    }


def write(name, facts):
    lines = (f"{json.dumps(key)}: {json.dumps(item)}" for key, item in plain(facts).items())
    (FOLDER / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


def record():
    FOLDER.mkdir()
    write("results", results())
    write("signatures", signatures())
    saved, pickled = {}, {}
    for name, (make, describe) in SAVED.items():
        make().save(FOLDER / f"{name}.npz")
        saved[name] = describe(load_path(FOLDER / f"{name}.npz"))
    for name, (make, describe) in PICKLES.items():
        (FOLDER / f"{name}.pickle").write_bytes(pickle.dumps(make()))
        pickled[name] = describe(make())
    write("saved", saved)
    write("pickles", pickled)


if __name__ == "__main__":
    record()
