"""A date means the same in any unit, time zone or library."""

import datetime
import io
import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from gqr_nb import load_path, quantile_path, select_model
from gqr_nb.inputs.parts import Part, apply_part
from gqr_nb.inputs.reading import read_problem
from gqr_nb.inputs.tables import Table

DAY = pd.Series(pd.date_range("2024-03-01", periods=60, unit="us"))
DAYS = 19783.0 + np.arange(60)
Y = np.arange(60.0)
DATA = pd.DataFrame({"y": Y, "day": DAY})
UTC = DAY.dt.tz_localize("UTC")
START = {"start": pd.Timestamp("2024-03-01"), "knot": pd.Timestamp("2024-03-20")}
NAIVE = {
    "seconds": DATA.assign(day=DAY.dt.as_unit("s")),
    "nanoseconds": DATA.assign(day=DAY.dt.as_unit("ns")),
    "python": DATA.assign(day=DAY.dt.date),
    "pandas arrow": DATA.assign(day=DAY.dt.date.astype("date32[pyarrow]")),
    "numpy objects": DATA.assign(day=pd.Series(list(DAY.to_numpy("M8[s]")), dtype=object)),
    "polars": pl.from_pandas(DATA),
    "polars date": pl.from_pandas(DATA).cast({"day": pl.Date}),
    "arrow": pa.table({"y": Y, "day": pa.array(DAY.dt.date)}),
}
WEST = DATA.assign(day=UTC.dt.tz_convert("America/Denver"))
OFFSET = datetime.timezone(datetime.timedelta(hours=-3))
ZONED = {
    "utc": DATA.assign(day=UTC),
    "west": WEST,
    "offset": DATA.assign(day=UTC.dt.tz_convert(OFFSET)),
    "dateutil": DATA.assign(day=UTC.dt.tz_convert("dateutil/America/Denver")),
    "zoned objects": WEST.astype({"day": object}),
    "zoned pandas arrow": WEST.convert_dtypes(dtype_backend="pyarrow"),
    "zoned polars": pl.from_pandas(WEST),
    "zoned arrow": pa.table(WEST),
}
FORMS = NAIVE | ZONED


def code(term, data=DATA, **options):
    return read_problem(f"y ~ {term}", data, context=START, **options)


@pytest.mark.parametrize("form", FORMS)
def test_dates_are_days(form):
    terms = "day + poly(day, 2) + bs(day, df=4) + scale(day):y + np.sin(day / 7) + I(day > 19800)"
    expected = code(terms, DATA.assign(day=DAYS)).X
    assert np.array_equal(code(terms, FORMS[form]).X, expected)
    assert np.array_equal(code(terms).coding.transform(FORMS[form]), expected)
    design = read_problem(FORMS[form], Y)
    assert np.array_equal(design.X[:, 1], DAYS)
    assert np.array_equal(design.coding.transform(DATA), design.X)


@pytest.mark.parametrize("form", NAIVE)
def test_calendar_expressions(form):
    terms = "day.dt.month + I((day - start).dt.days) + I(day >= '2024-04-01') + center(day - start)"
    expected = np.c_[DAY.dt.month, Y, Y >= 31, Y - Y.mean()]
    assert np.allclose(code(terms, NAIVE[form]).X, expected)
    assert np.allclose(code(terms).coding.transform(NAIVE[form]), expected)
    assert np.array_equal(code("C(day)", NAIVE[form]).coding.transform(DATA), np.eye(60))


@pytest.mark.parametrize("form", ZONED)
def test_the_calendar_is_read_in_the_zone_of_the_fit(form):
    inputs = code("day.dt.hour + C(day.dt.month)", ZONED[form])
    for other in ZONED.values():
        assert np.array_equal(inputs.coding.transform(other), inputs.X)


def test_a_zone_on_one_side_only_warns():
    assert code("day.dt.day", WEST).X[0, 0] == 29
    for fitted, new in (WEST, DATA), (DATA, WEST):
        inputs = code("day.dt.day", fitted)
        with pytest.warns(UserWarning, match="taken to be in UTC"):
            assert np.array_equal(inputs.coding.transform(new), inputs.X)


def test_knots_may_be_dates():
    expected = code("bs(day, knots=[19802])", DATA.assign(day=DAYS)).X
    assert np.array_equal(code("bs(day, knots=[knot])").X, expected)


def test_durations_are_days():
    data = DATA.assign(wait=pd.to_timedelta(Y, unit="h"))
    inputs = code("wait + wait.dt.seconds + I(wait / 7) + I(wait**2)", data)
    assert np.allclose(inputs.X, np.c_[Y / 24, Y % 24 * 3600, Y / 168, (Y / 24) ** 2])
    assert np.allclose(inputs.coding.transform(pl.from_pandas(data)), inputs.X)
    assert inputs.coding.date_note() == "Durations are in days: 'wait'."


def test_arrays_of_dates():
    for X in DAY.to_numpy("M8[D]")[:, None], [[day] for day in DAY.dt.date]:
        inputs = read_problem(X, Y)
        assert np.array_equal(inputs.X[:, 0], DAYS)
        assert np.array_equal(inputs.coding.transform(DAY.to_numpy("M8[ns]")[:, None]), inputs.X)


@pytest.mark.parametrize("term", ["day", "poly(day, 2)", "I(day - start)", "scale(day - start)"])
def test_the_note(term):
    assert code(term).coding.date_note() == "Dates are in days since 1970-01-01 (UTC): 'day'."


@pytest.mark.parametrize("term", ["C(day)", "poly(day.dt.day, 2)", "I(day > start)", "log(y + 1)"])
def test_no_note(term):
    assert code(term).coding.date_note() is None


def test_missing_dates():
    for data in DATA.assign(day=DAY.mask(Y == 3)), WEST.assign(day=WEST.day.mask(Y == 3)):
        for table in data, pl.from_pandas(data), data.astype(object):
            assert np.array_equal(code("day", table, missing="drop").X[:, 0], DAYS[Y != 3])
            assert len(read_problem(table, Y, missing="drop").X) == 59
            with pytest.raises(ValueError, match=r"missing value.*row 3"):
                code("day.dt.month", table)


def test_numbers_and_dates_are_not_exchanged():
    numbers = DATA.assign(day=DAYS)
    for fitted, new in (DATA, numbers), (numbers, DATA):
        for inputs in code("day", fitted), code("poly(day, 2)", fitted), read_problem(fitted, Y):
            with pytest.raises(ValueError, match="but in the fit it had"):
                inputs.coding.transform(new)
    with pytest.raises(ValueError, match=r"dates as text.*pd.to_datetime"):
        code("day", DATA.astype({"day": str}))


def test_pickling_and_saving():
    model = pickle.loads(pickle.dumps(select_model("y ~ poly(day, 2)", DATA, keep="all")))
    assert np.allclose(model.predict(NAIVE["seconds"]), Y)
    file = io.BytesIO()
    quantile_path(DATA[["day"]], Y).save(file)
    loaded = load_path(io.BytesIO(file.getvalue()))
    assert np.allclose(loaded[-1].predict(WEST), Y)
    with pytest.raises(ValueError, match="it had dates"):
        loaded[-1].predict(DATA.assign(day=DAYS))


@pytest.mark.parametrize("types", [(), ("other",)])
def test_parts_of_old_pickles(types):
    raw = Part("raw", "_v0.astype('int64')", ["day"], {}, types)
    with pytest.warns(UserWarning, match="older gqr_nb"):
        assert apply_part(raw, Table(DATA), {}).numbers(0)[0] == 19783 * 86400e6
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        apply_part(raw._replace(code="_v0.dt.month"), Table(DATA), {})
