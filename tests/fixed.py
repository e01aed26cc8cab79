"""A Model of given groups, with no selection behind it."""

from dataclasses import replace

import numpy as np

from gqr_nb import Model
from gqr_nb.display.summaries import Summary
from gqr_nb.inputs.reading import read_problem
from gqr_nb.model.refit import fit_contrasts


def fixed_model(X, y, groups, quantile, names, *, intercept=True, here=False, rows=None, data=None):
    """Fit the groups with these `names`, on some `rows`. X and y may be a formula and a table."""
    inputs = read_problem(X, y, groups, quantile)
    if not intercept:
        inputs = inputs._replace(has_intercept=False)
    if data is not None:
        inputs = inputs._replace(origin=replace(inputs.origin, table=data))
    if rows is not None:
        inputs = inputs.take(rows)
    chosen = np.array([names == "all" or name in names for name in inputs.groups.names])
    fit = fit_contrasts(inputs, chosen, reference=None)
    report = Summary(["Model"], [], 0, [])
    return Model(fit, inputs, path=None, report=report, selected_here=here)
