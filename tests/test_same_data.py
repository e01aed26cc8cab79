"""Every function that fits reads the same data in the same way, and every refit agrees."""

import io
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest

from gqr_nb import (
    bootstrap_intervals,
    calibrate,
    from_formula,
    load_path,
    quantile_path,
    quantile_process,
    refit,
    select_model,
    stability_selection,
)

pytestmark = pytest.mark.filterwarnings("error")


def make_table(seed, rows=90):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"x": rng.normal(size=rows), "z": rng.normal(size=rows)})
    table["site"] = np.resize(["a", "b", "c"], rows)
    table["w"] = rng.integers(1, 4, rows).astype(float)
    table["y"] = np.exp(table.x + 2 * (table.site == "c") + rng.normal(size=rows))
    return table


def with_missing_values(table):
    """Rows 0, 7 and 20 become incomplete. A column that no fit reads is missing everywhere."""
    table = table.assign(unused=np.nan).set_axis(range(100, 100 + len(table)))
    table.loc[100, "x"] = np.nan
    table.loc[107, "site"] = None
    table.loc[120, "y"] = np.nan
    return table


TABLE, NEW = make_table(0), make_table(1)
INCOMPLETE = with_missing_values(TABLE)
COMPLETE_ROWS = np.setdiff1d(np.arange(90), [0, 7, 20])
VARIABLES = ["x", "z", "site"]
FORMULA = "log(y) ~ x + z + site"
TAUS = [0.1731, 0.8137]

# Each gives some numbers from a fit of (X, y) or of (formula, table).
FITS = {
    "path": lambda *data, **options: quantile_path(*data, quantile=0.37, **options).lambdas,
    "process": lambda *data, **options: quantile_process(*data, lam=1.3, **options).quantiles,
    "stability": lambda *data, **options: (
        stability_selection(*data, n_resamples=6, random_state=0, **options).lambdas
    ),
    "model": lambda *data, **options: select_model(*data, quantile=0.37, **options).coef,
}


@pytest.mark.parametrize("name", FITS)
def test_a_formula_gives_the_fit_of_its_columns(name):
    expected = FITS[name](TABLE[VARIABLES], np.log(TABLE.y), sample_weight=TABLE.w)
    np.testing.assert_allclose(FITS[name](FORMULA, TABLE, sample_weight="w"), expected)


@pytest.mark.parametrize("name", FITS)
def test_dropping_gives_the_fit_of_the_complete_rows(name):
    fit = FITS[name]
    expected = fit(FORMULA, TABLE.iloc[COMPLETE_ROWS])
    design = (INCOMPLETE[VARIABLES], np.log(INCOMPLETE.y))
    for data in (FORMULA, INCOMPLETE), (FORMULA, pl.from_pandas(INCOMPLETE)), design:
        np.testing.assert_allclose(fit(*data, missing="drop"), expected)
        with pytest.raises(ValueError, match=r'missing value.*missing="drop"'):
            fit(*data)


@pytest.mark.parametrize("name", FITS)
def test_hierarchy_context_and_no_intercept_reach_every_fit(name):
    formula, context = "log(y) ~ double(x) * z - 1", {"double": lambda x: 2 * x}
    design = pd.DataFrame({"a": 2 * TABLE.x, "z": TABLE.z, "az": 2 * TABLE.x * TABLE.z})
    groups = {"first": ["a", "az"], "second": ["z", "az"], "both": ["az"]}
    found = FITS[name](formula, TABLE, hierarchy=True, context=context)
    if name == "model":  # it takes no fit_intercept, so it is compared with another formula
        expected = FITS[name]("y ~ a * z - 1", design.assign(y=np.log(TABLE.y)), hierarchy=True)
    else:
        expected = FITS[name](design, np.log(TABLE.y), groups, fit_intercept=False)
    np.testing.assert_allclose(found, expected)


@pytest.mark.parametrize("name", FITS)
def test_every_fit_refuses_the_same_slips(name):
    with pytest.raises(TypeError, match="leave groups out"):
        FITS[name](FORMULA, TABLE, [0, 1, 2])
    with pytest.raises(TypeError, match="need a formula"):
        FITS[name](TABLE[VARIABLES], TABLE.y, hierarchy=True)
    with pytest.raises(ValueError, match='missing must be "error" or "drop"'):
        FITS[name](FORMULA, TABLE, missing="omit")


def test_a_path_names_the_rows_of_the_user_s_table_also_once_stored():
    path = from_formula(FORMULA, INCOMPLETE, 0.37, missing="drop")
    complete = from_formula(FORMULA, TABLE.iloc[COMPLETE_ROWS], 0.37)
    expected = [COMPLETE_ROWS[event.row] for event in complete.events if event.row is not None]
    file = io.BytesIO()
    path.save(file)
    file.seek(0)
    for one in path, load_path(file), pickle.loads(pickle.dumps(path)):
        assert [event.row for event in one.events if event.row is not None] == expected
        np.testing.assert_array_equal(one[3].rows, COMPLETE_ROWS)
        assert "3 rows with missing values dropped" in repr(one)


def test_the_path_of_a_model_names_the_user_s_rows_after_a_holdout():
    model = select_model(FORMULA, INCOMPLETE, missing="drop", holdout=0.4)
    solution = model.path[-1]
    rows = INCOMPLETE.iloc[solution.rows]
    np.testing.assert_allclose(
        solution.residuals, np.log(rows.y) - solution.predict(rows), atol=1e-12
    )


FIRST_FITS = {
    "solution": lambda: quantile_path(FORMULA, TABLE, quantile=TAUS).at(lam=2),
    "model": lambda: select_model(FORMULA, TABLE, quantile=TAUS, keep="all"),
}
# Each gives predictions, or what stands for them, from a first fit and new rows.
AFTERWARDS = {
    "refit": lambda *data, **options: refit(*data, **options).coef,
    "bootstrap": lambda *data, **options: (
        bootstrap_intervals(*data, n_resamples=40, random_state=0, **options).coefs
    ),
    "calibrate": lambda *data, **options: calibrate(*data, **options).margin,
}


@pytest.mark.parametrize("first", FIRST_FITS)
@pytest.mark.parametrize("name", AFTERWARDS)
def test_after_a_formula_the_table_is_enough(first, name):
    fit, afterwards = FIRST_FITS[first](), AFTERWARDS[name]
    expected = afterwards(fit, NEW, np.log(NEW.y))
    for one in fit, pickle.loads(pickle.dumps(fit)):
        np.testing.assert_allclose(afterwards(one, NEW), expected)
    dropped = afterwards(fit, with_missing_values(NEW), missing="drop")
    np.testing.assert_allclose(dropped, afterwards(fit, NEW.iloc[COMPLETE_ROWS]))
    with pytest.raises(ValueError, match="no column 'y'"):
        afterwards(fit, NEW[VARIABLES])


@pytest.mark.parametrize("name", AFTERWARDS)
def test_without_a_formula_y_is_needed(name):
    fit = quantile_path(TABLE[VARIABLES], TABLE.y, quantile=TAUS).at(lam=2)
    with pytest.raises(TypeError, match="y is needed"):
        AFTERWARDS[name](fit, NEW)


def test_weights_that_are_not_counts_are_named_by_the_user_s_row():
    table = with_missing_values(NEW)
    table.loc[130, "w"] = 1.5
    with pytest.raises(ValueError, match=r"1\.5 at row 30\b"):
        bootstrap_intervals(
            FIRST_FITS["model"](), table, sample_weight="w", frequency_weights=True, missing="drop"
        )


@pytest.mark.parametrize("level", ["a", "b", "c"])
def test_no_refit_predicts_a_level_that_had_no_rows(level):
    declared = TABLE.astype({"site": "category"})
    without = declared[declared.site != level]
    others = NEW[NEW.site != level]
    model = select_model(FORMULA, without, quantile=TAUS, keep="all")
    fits = [model, pickle.loads(pickle.dumps(model))]
    for make in FIRST_FITS.values():
        fits.append(refit(make(), without))
        fits.append(bootstrap_intervals(make(), without, n_resamples=40).solution)
    fits.append(pickle.loads(pickle.dumps(fits[-1])))

    row = int(np.argmax(NEW.site == level))
    complaint = f"has the level '{level}' at row {row} .*not seen in the rows that were fitted"
    for fit in fits:
        np.testing.assert_allclose(fit.predict(others), model.predict(others), atol=1e-9)
        with pytest.raises(ValueError, match=complaint):
            fit.predict(NEW)
        with pytest.raises(ValueError, match=complaint):
            calibrate(fit, NEW)
        with pytest.raises(ValueError, match=complaint):
            calibrate(fit, others).predict(NEW)
