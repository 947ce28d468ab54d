"""Tables with rows of NaN, against those of the data that is left."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

import blockopt_sklearn as blockopt
from blockopt_sklearn.inference import proportional_hazards_test, summary
from blockopt_sklearn.plotting import CoefficientIntervalDisplay
from tests.catalogue import make_data

MODELS = {
    "logistic": blockopt.LogisticRegression(C=np.inf),
    "poisson": blockopt.PoissonRegressor(0),
    "negative binomial": blockopt.NegativeBinomialRegressor(0),
    "tweedie": blockopt.TweedieRegressor(0, power=1.5),
    "cox": blockopt.CoxRegression(0),
    "least squares": blockopt.Lasso(0),
    "classes": blockopt.LogisticRegression(C=np.inf),
}
LEVELS = np.array(list("pqrs"))[np.arange(200) % 4]


def warned_once(match, *given, function=summary, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        table = function(*given, **options)
    assert len(caught) == 1 and match in str(caught[0].message)
    return table


def assert_same_rows(table, expected, names, rtol=1e-6):
    assert_allclose(
        table.to_frame().loc[names], expected.to_frame().loc[names], rtol, 1e-9
    )


@given(st.sampled_from(list(MODELS)), st.integers(0, 10**6), st.booleans())
def test_aliased_columns_in_any_units(name, seed, is_sparse):
    model, rng = MODELS[name], np.random.default_rng(seed)
    X, y = make_data(model, 200, 4, 2 + (name == "classes"), seed)
    both = X[:, 0] - 2 * X[:, 2] + rng.choice([0, 7])
    extra = np.column_stack([X[:, :3], both, np.full(200, rng.choice([0, 3])), X[:, 3]])
    extra *= (units := 10 ** rng.uniform(-4, 4, 6))
    options = {"clusters": np.arange(200) // 4} if seed % 2 else {}
    rows = sparse.csr_array(extra) if is_sparse else extra
    table = warned_once("x3, ", model, rows, y, **options)
    expected = summary(model, X * units[[0, 1, 2, 5]], y, **options)
    kept = np.array([own[-2:] not in ("x3", "x4") for own in table.names])
    assert table.to_frame()[~kept].isna().all(axis=None)
    assert_allclose(table.statistic[kept], expected.statistic, 1e-5, 1e-7)
    assert_allclose(table.coef[kept], expected.coef, 1e-4)
    assert_allclose(
        [table.aic, table.df_residual], [expected.aic, expected.df_residual]
    )
    assert_allclose(table.predict(rows), expected.predict(extra[:, [0, 1, 2, 5]]), 1e-4)


@pytest.mark.parametrize("cov", ["model", "robust"])
@pytest.mark.parametrize("level", ["p", "r"])
@pytest.mark.parametrize("name", ["logistic", "poisson", "negative binomial", "cox"])
def test_a_level_without_events(name, level, cov):
    (X, y), is_idle = make_data(model := MODELS[name], 200, 3), level == LEVELS
    frame = pd.DataFrame(X, columns=list("abc")).assign(g=LEVELS)
    (y[:, 1] if name == "cox" else y)[is_idle] = 0
    table = warned_once(f"g[{level}]", model, frame, y, cov=cov)
    expected = summary(model, frame[~is_idle], y[~is_idle], cov=cov)
    known = list("abc") if level == "p" else expected.names
    assert table.to_frame().dropna().index.tolist() == known
    assert_same_rows(table, expected, known)
    assert_allclose(table.deviance, expected.deviance)
    assert np.isnan(table.covariance).all(axis=0).sum() == len(table.names) - len(known)
    if level == "r":
        assert_allclose(table.test("g"), expected.test("g"), 1e-6)
    if level == "r" or name != "cox":
        means = np.array(table.predict(frame))
        assert np.isnan(means[:, is_idle]).all()
        assert_allclose(means[:, ~is_idle], expected.predict(frame[~is_idle]), 1e-5)
    if cov == "model":
        assert table.compare(summary(model, frame[list("abc")], y)).df == 3
    CoefficientIntervalDisplay.from_summary(table, ax=Figure().subplots())


def test_a_level_that_lacks_one_of_three_classes():
    X, y = make_data(model := MODELS["classes"], 200, 3, 3)
    y[(LEVELS == "r") & (y == 2)] = 1
    frame = pd.DataFrame(X).rename(columns=str).assign(g=LEVELS)
    table = warned_once("events: 2: g[r].", model, frame, y)
    weak = blockopt.LogisticRegression(C=1e8, tol=1e-12)
    weak.fit(pd.get_dummies(frame, drop_first=True), y)
    expected = np.column_stack([weak.intercept_, weak.coef_])
    is_known = ~np.isnan(table.coef)
    assert is_known.sum() == 13 and table.std_err[is_known].max() < 2
    assert_allclose(
        table.coef[is_known], (expected[1:] - expected[0]).ravel()[is_known], 1e-3
    )


def test_coxs_columns_that_the_strata_or_the_order_of_events_explain():
    X, y = make_data(model := MODELS["cox"], 200, 3)
    group = np.arange(200) % 2
    expected, rows = summary(model, X, y, strata=group), np.column_stack([X, group])
    table = warned_once("left out: x3.", model, rows, y, strata=group)
    assert_same_rows(table, expected, expected.names)
    late = y + np.outer(group, [100, 0])
    with pytest.warns(ConvergenceWarning, match="columns: x3"):
        clone(model).fit(rows, late)
    assert_same_rows(
        warned_once("events: x3.", model, rows, late), expected, expected.names
    )
    test = warned_once(
        "x3", model, rows, y, strata=group, function=proportional_hazards_test
    )
    plain = proportional_hazards_test(model, X, y, strata=group)
    assert_allclose(test.p_value, [*plain.p_value, np.nan], 1e-6)
    assert_allclose(test.overall, plain.overall, 1e-6)


@pytest.mark.parametrize("shape", [(50, 60), (200, 6)])
def test_a_debiased_lasso_with_twins_and_a_constant(shape):
    X, y = make_data(model := blockopt.Lasso(0.3), *shape)
    rows = np.column_stack([X, -2 * X[:, 0], np.ones(len(y))])
    table, expected = warned_once("left out", model, rows, y), summary(model, X, y)
    assert np.isnan(table.coef[-2:]).all()
    assert_same_rows(table, expected, expected.names, 1e-3)


def test_nothing_but_the_intercept_is_left():
    table = warned_once("x0", MODELS["poisson"], np.ones((4, 1)), [1, 2, 3, 6])
    assert_allclose([table.coef[0], table.std_err[0]], [np.log(3), 12**-0.5])
    assert "deviance" in str(table)
    with pytest.raises(ValueError, match="no estimate for 'x0'"):
        table.test("x0")


@given(st.sampled_from(["classes", "cox", "poisson"]), st.integers(0, 10**6))
def test_many_rare_levels_leave_no_runaway_estimate(name, seed):
    rng, model = np.random.default_rng(seed), MODELS[name]
    levels = rng.choice(20, 200, p=rng.dirichlet(np.ones(20)))
    frame = pd.DataFrame({"x": rng.normal(size=200), "g": [f"l{k}" for k in levels]})
    y = rng.choice(3, 200, p=[0.05, 0.2, 0.75])
    y = {"cox": np.column_stack([rng.random(200), y < 2]), "poisson": 2 - y}.get(
        name, y
    )
    with warnings.catch_warnings(action="ignore"):
        table = summary(model, frame, y)
    assert np.nanmax(table.std_err) < 100 and "deviance" in str(table)
    assert not np.isnan(table.coef[[own.endswith("x") for own in table.names]]).any()
