"""A Model of given groups, with no selection behind it."""

import numpy as np

from gqr_nb import Model
from gqr_nb.display.summaries import Summary
from gqr_nb.inputs.data import check_inputs
from gqr_nb.inputs.formulas import formula_inputs


def fixed_model(X, y, groups, quantile, names, *, intercept=True, here=False, rows=None, data=None):
    """Fit the groups with these `names`, on some `rows`. X and y may be a formula and a table."""
    if isinstance(X, str):
        (inputs, intercept), data = formula_inputs(X, y, quantile), y
    else:
        inputs = check_inputs(X, y, groups, quantile)
    rows = np.ones(len(inputs.y), bool) if rows is None else rows
    chosen = [names == "all" or name in names for name in inputs.groups.names]
    report = Summary(["Model"], [], 0, [])
    return Model(inputs.take(rows), chosen, intercept, None, None, report, here, rows, data)
