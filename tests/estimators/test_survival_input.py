"""Times, events and strata as they come."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

from blockopt_sklearn import CoxRegression

RNG = np.random.default_rng(0)
X = RNG.normal(size=(300, 2))
TENTHS = np.ceil(RNG.exponential(5 * np.exp(-X[:, 0])))
EVENTS, ENTRY = RNG.random(300) < 0.8, RNG.integers(1000, size=300)


def fit(y, **fit_params):
    return CoxRegression(0.0).fit(X, y, **fit_params)


def assert_same_fit(model, times, expected, expected_times):
    assert_allclose(model.coef_, expected.coef_, rtol=1e-6)
    assert_allclose(
        model.predict_survival_function(X[:3], times),
        expected.predict_survival_function(X[:3], expected_times),
        rtol=1e-5,
    )


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("subtracted", [False, True])
def test_times_that_differ_by_rounding_are_tied(dtype, subtracted):
    entry = (ENTRY * subtracted).astype(dtype)
    times = (entry + TENTHS.astype(dtype)) / 10 - entry / 10
    model, steps = fit(np.column_stack([times, EVENTS])), np.arange(1, 12)
    expected = fit(np.column_stack([TENTHS, EVENTS]))
    assert_same_fit(model, steps / 10, expected, steps)
    assert model.score(X, np.c_[times, EVENTS]) == expected.score(
        X, np.c_[TENTHS, EVENTS]
    )


def test_spells_that_meet_only_up_to_rounding():
    starts = ENTRY % 7
    y = np.column_stack([starts / 10, starts / 10 + TENTHS / 10, EVENTS])
    expected = fit(np.column_stack([starts, starts + TENTHS, EVENTS]))
    assert_same_fit(fit(y), [0.3, 0.7], expected, [3, 7])


@pytest.mark.parametrize(
    "change",
    [
        lambda t: t**8,
        lambda t: 1e-12 * t,
        lambda t: 1.7e9 + t / 7,
        lambda t: np.float32(t / 7),
    ],
)
def test_distinct_times_stay_so(change):
    ranks = 1.0 + (TENTHS + ENTRY / 1000).argsort().argsort()
    expected = fit(np.column_stack([ranks, EVENTS])).coef_
    assert_allclose(fit(np.column_stack([change(ranks), EVENTS])).coef_, expected)


def test_a_spell_shorter_than_rounding_is_kept():
    y = np.column_stack([np.zeros(300), TENTHS, EVENTS])
    y[0], short = (2.5, 3.0, 1), y.copy()
    short[0] = 3 - 1e-12, 3.0, 1
    assert_allclose(fit(short).coef_, fit(y).coef_)


@pytest.mark.parametrize("library", [pd.DataFrame, pl.DataFrame])
def test_names_decide_the_roles(library):
    starts, events = ENTRY % 2, 1 * EVENTS
    expected = fit(np.column_stack([starts, starts + TENTHS, events])).coef_
    columns = {"churn": events, "start": starts, "stop": starts + TENTHS}
    for order in (["churn", "start", "stop"], ["stop", "churn", "start"]):
        assert_allclose(fit(library({n: columns[n] for n in order})).coef_, expected)
    pairs, cases = np.arange(300) // 2, (X[:, 0] + ENTRY / 300 > 1.5) * 1
    expected = fit(np.column_stack([np.ones(300), cases]), strata=pairs).coef_
    y = library({"case": cases, "time": np.ones(300)})
    assert_allclose(fit(y, strata=pairs).coef_, expected)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"a": 1 * EVENTS, "b": np.ones(300)}, "could each be the event"),
        ({"time": TENTHS, "censored": ~EVENTS}, "'censored' seems to mark"),
        ({"time": np.ones(300), "status": 1 + EVENTS}, "event code 2"),
    ],
)
def test_unclear_roles_are_refused(columns, message):
    with pytest.raises(ValueError, match=message):
        fit(pd.DataFrame(columns))


@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
@pytest.mark.parametrize("origin", ["1935-03-01", "1969-12-28", "2020-01-01"])
def test_dates(origin, zone):
    def dates(days):
        return pd.Timestamp(origin, tz=zone) + pd.to_timedelta(days, "D")

    starts = ENTRY % 7
    y = pd.DataFrame(
        {"start": dates(starts), "stop": dates(starts + TENTHS), "event": EVENTS}
    )
    expected = fit(np.column_stack([starts, starts + TENTHS, EVENTS]))
    for times in (dates([3, 7]), list(dates([3, 7]).to_pydatetime())):
        assert_same_fit(fit(y), times, expected, [3, 7])
    assert_allclose(fit(pl.from_pandas(y)).coef_, expected.coef_)
    assert fit(y).score(X, y) == expected.score(
        X, np.c_[starts, starts + TENTHS, EVENTS]
    )


def test_pythons_own_dates():
    days = [datetime.date(1969, 12, 25) + datetime.timedelta(k) for k in TENTHS]
    found = fit(pd.DataFrame({"day": days, "event": EVENTS})).coef_
    assert_allclose(found, fit(np.column_stack([TENTHS, EVENTS])).coef_)


@pytest.mark.parametrize("library", [pd.DataFrame, pl.DataFrame])
def test_strata_of_several_columns(library):
    y = np.column_stack([TENTHS, EVENTS])
    strata = library({"sex": np.array(["f", "m"])[ENTRY % 2], "site": ENTRY % 3})
    model, expected = fit(y, strata=strata), fit(y, strata=ENTRY % 6)
    assert model.strata_.tolist()[:2] == [("f", 0), ("f", 1)]
    assert_allclose(
        model.predict_survival_function(X[:4], [2, 5], strata[:4]),
        expected.predict_survival_function(X[:4], [2, 5], ENTRY[:4] % 6),
    )
