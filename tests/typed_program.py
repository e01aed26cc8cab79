"""A user's program, for a type checker. It must accept every line but those that are marked.

test_packaging.py gives it to mypy, and test_docstrings.py runs the part that is right.
"""

import numpy as np
import pandas as pd
import polars as pl
from scipy import sparse

import gqr_nb
from gqr_nb import Model, Path, Solution, datasets, quantile_path, select_model


def right() -> None:
    data = datasets.load_birthwt()
    X, y = data.X, data.y
    columns = {"x": X[:, 0], "z": X[:, 1], "y": y}

    path: Path = quantile_path(X, y, data.groups, np.float64(0.1), max_groups=3)
    quantile_path(X.tolist(), y.tolist(), {"a": [0, 1], "b": slice(2, 4)}, [0.1, 0.9], max_nodes=2)
    quantile_path(sparse.csr_array(X), y, sample_weight=np.ones(len(y)), group_weight="size")
    quantile_path("y ~ x + z", pl.DataFrame(columns), missing="drop", group_weight={"x": 2})
    solution: Solution = path.at(lam=path.lambdas[1])
    names: str = ", ".join(solution.active_groups)
    intercept: float = solution.intercept
    print(names, intercept, solution.coef.round(2), path.to_frame().head(), path.events[0].code)

    model: Model = select_model("y ~ x + z", pd.DataFrame(columns), quantile=(0.1, 0.9), keep="all")
    print(model.intercept[0], model.summary(se="kernel").coefficients["se"])
    gqr_nb.refit(model, pd.DataFrame(columns)).predict(pd.DataFrame(columns)).mean()

    estimator = gqr_nb.GroupQuantileRegressor(alpha=0.01, groups=data.groups).fit(X, y)
    weights = gqr_nb.adaptive_weights(estimator)
    stable = gqr_nb.stability_selection(X, y, data.groups, group_weight=weights, n_resamples=4)
    gqr_nb.bootstrap_intervals(stable, X, y, n_resamples=40, random_state=0).lower.min()
    gqr_nb.quantile_process(X, y, between=(0.4, 0.6)).predict(X, [0.45, 0.55]).max()


def wrong(path: Path, model: Model, table: pd.DataFrame) -> None:
    select_model("y ~ x", table, quantiles=0.1)  # rejected: call-arg
    gqr_nb.quantile_path("y ~ x", table, standardise=True)  # rejected: call-arg
    gqr_nb.GroupQuantileRegressorCV(folds=3)  # rejected: call-arg
    select_model("y ~ x", table).summary(levels=0.9)  # rejected: call-arg
    model.summary(level="95%")  # rejected: arg-type
    gqr_nb.refit(path, table)  # rejected: arg-type
    print(path.select().coefs)  # rejected: attr-defined
    print(gqr_nb.select_models)  # rejected: attr-defined
