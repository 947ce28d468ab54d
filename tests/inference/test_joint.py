"""Tables with factors: clusters, joint tests and predictions, against statsmodels."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from sklearn.exceptions import ConvergenceWarning

import blockopt_sklearn as blockopt
from blockopt_sklearn.inference import summary
from tests.tables import NAMES, make_table

KEPT = [0, 2, 3, 4, 5, 7, 8]
RNG = np.random.default_rng(0)
CLUSTERS, OFFSET = RNG.integers(30, size=400), RNG.normal(size=400) / 3
MODELS = {
    "least squares": (blockopt.Lasso(0.0), None),
    "logistic": (blockopt.LogisticRegression(C=np.inf), sm.families.Binomial()),
    "poisson": (blockopt.PoissonRegressor(0.0), sm.families.Poisson()),
    "gamma": (blockopt.GammaRegressor(0.0), sm.families.Gamma(sm.families.links.Log())),
}
#: statsmodels would apply the correction of least squares; R's is G / (G - 1) alone.
WITHOUT_DF = {
    "cov_type": "cluster",
    "cov_kwds": {"groups": CLUSTERS, "use_correction": False},
}


@pytest.mark.parametrize("clustered", [False, True])
@pytest.mark.parametrize("name", MODELS)
def test_a_table_with_factors(name, clustered):
    model, family = MODELS[name]
    frame, one_hot, y = make_table(model, 400)
    A, options = sm.add_constant(one_hot[:, KEPT]), {}
    if clustered:
        options = {"cov_type": "cluster", "cov_kwds": {"groups": CLUSTERS}}
    if family is None:
        theirs = sm.OLS(y - OFFSET, A).fit(**options)
        means = theirs.get_prediction(A)
        expected = (
            np.column_stack((means.predicted_mean, means.conf_int(alpha=0.1))).T
            + OFFSET
        )
    else:
        options = WITHOUT_DF if clustered else {}
        theirs = sm.GLM(y, A, family, offset=OFFSET).fit(tol=1e-13, **options)
        theirs._results.cov_params_default = (
            theirs.cov_params() * (30 / 29) ** clustered
        )
        means = theirs.get_prediction(A, offset=OFFSET)
        expected = np.column_stack((means.predicted_mean, means.conf_int(alpha=0.1))).T
    clusters = CLUSTERS.astype(str) if clustered else None
    table = summary(model, frame, y, clusters=clusters, offset=OFFSET, level=0.9)
    assert table.names == ["intercept", *np.array(NAMES)[KEPT]]
    assert_allclose(table.coef, theirs.params, rtol=1e-6)
    assert_allclose(table.covariance, theirs.cov_params(), rtol=1e-5, atol=1e-12)
    assert_allclose(table.p_value, theirs.pvalues, rtol=1e-4)
    assert_allclose(table.predict(frame, OFFSET), expected, rtol=1e-5)
    for names, rows in ("region", [2, 3, 4]), (["income", "size[large]"], [5, 7]):
        test = theirs.wald_test(np.eye(8)[rows], scalar=True)
        assert_allclose(
            table.test(names), [test.statistic, len(rows), test.pvalue], rtol=1e-4
        )


def test_several_classes():
    frame, one_hot, y = make_table(blockopt.Lasso(), 400)
    y, A = (
        np.digitize(y + 2 * RNG.normal(size=400), [1, 3]),
        sm.add_constant(one_hot[:, KEPT]),
    )
    theirs = sm.MNLogit(y, A).fit(disp=False, **WITHOUT_DF)
    theirs._results.cov_params_default = theirs.cov_params() * 30 / 29
    table = summary(blockopt.LogisticRegression(C=np.inf), frame, y, clusters=CLUSTERS)
    assert_allclose(table.std_err, theirs.bse.T.ravel(), rtol=1e-5)
    assert (table.test("size").df, table.test("2: age").df) == (4, 1)
    mean, lower, upper = table.predict(frame[:5])
    assert_allclose(mean, theirs.predict(A[:5]), rtol=1e-6)
    draws = RNG.multivariate_normal(table.coef, table.covariance, 4000).reshape(
        -1, 2, 8
    )
    odds = np.exp(np.pad(draws @ A[0], ((0, 0), (1, 0))))
    simulated = np.quantile(
        odds / odds.sum(axis=1, keepdims=True), [0.025, 0.975], axis=0
    )
    assert_allclose([lower[0], upper[0]], simulated, atol=0.02)


def test_units_and_origins_change_no_test_or_prediction():
    frame, _, y = make_table(model := blockopt.PoissonRegressor(0.0), 400)
    moved = frame.assign(age=1e4 * frame["age"] + 1e9)[list(frame)[::-1]]
    first, second = (
        summary(model, rows, y, clusters=CLUSTERS) for rows in (frame, moved)
    )
    assert_allclose(
        second.test(["age", "region"]), first.test(["age", "region"]), rtol=1e-6
    )
    assert_allclose(second.predict(moved), first.predict(frame), rtol=1e-6)


def test_the_debiased_lasso():
    X = RNG.normal(size=(60, 80))
    y = X[:, 0] + RNG.normal(size=60)
    robust = summary(blockopt.Lasso(0.3), X, y, cov="robust")
    table = summary(blockopt.Lasso(0.3), X, y, clusters=np.arange(60))
    assert_allclose(table.std_err, robust.std_err * (60 / 59) ** 0.5, rtol=0.05)
    assert_allclose(table.covariance.diagonal(), table.std_err**2)
    assert table.test("x0").p_value == pytest.approx(table.p_value[1])
    with pytest.raises(ValueError, match="no valid interval"):
        table.predict(X)


def test_what_is_refused():
    frame, _, y = make_table(model := blockopt.Lasso(0.0), 400)
    for clusters, message in (
        (np.ones(400), "at least two"),
        ([1, 2], "clusters has shape"),
    ):
        with pytest.raises(ValueError, match=message):
            summary(model, frame, y, clusters=clusters)
    table = summary(model, frame, y, clusters=CLUSTERS % 3)
    with pytest.raises(ValueError, match="too few clusters"):
        table.test("region")
    with pytest.raises(ValueError, match="no coefficient or column 'town'"):
        table.test("town")
    with pytest.raises(ValueError, match=r"did not see: region\[west\]"):
        table.predict(frame.assign(region="west"))


def test_fixed_effects_within_clusters_do_not_inflate_a_poisson_error():
    rng, pairs = np.random.default_rng(0), np.arange(120) // 2
    frame = pd.DataFrame({"x": rng.normal(size=120), "pair": pd.Categorical(pairs)})
    y = 1 + rng.poisson(3 * np.exp(frame.x / 2))
    model = blockopt.PoissonRegressor(0.0, categorical_features="from_dtype")
    # From sandwich::vcovCL(glm(y ~ x + pair, poisson), cluster = ~pair) in R.
    assert summary(model, frame, y, clusters=pairs).std_err[1] == pytest.approx(
        0.056520022, 1e-5
    )


def test_a_table_names_its_class():
    y = pd.Categorical(
        np.where(OFFSET + CLUSTERS / 30 > 0.5, "low", "normal"), ["normal", "low"]
    )
    table = summary(blockopt.LogisticRegression(C=np.inf), OFFSET[:, None], y)
    assert "log odds of 'normal' against 'low'" in str(table).splitlines()[0]
    assert table.coef[1] < 0


@pytest.mark.parametrize("idle", [[0], [5], [0, 5]])
@pytest.mark.parametrize(
    "name", ["PoissonRegressor", "LogisticRegression", "CoxRegression"]
)
def test_a_level_without_events_is_named(name, idle):
    levels = np.arange(400) % 12
    frame = pd.DataFrame({"x": OFFSET, "g": np.array(list("abcdefghijkl"))[levels]})
    y = (CLUSTERS % 2) * ~np.isin(levels, idle)
    y = np.column_stack([1.0 + CLUSTERS // 2, y]) if name == "CoxRegression" else y
    names = ", ".join(f"g[{'abcdef'[k]}]" for k in idle)
    model = getattr(blockopt, name)(alpha=0.0)
    with pytest.warns(UserWarning, match=re.escape(f" {names}.")):
        summary(model, frame, y)
    with pytest.warns(ConvergenceWarning, match=re.escape(f"columns: {names}. ")):
        model.fit(frame, y)


def test_a_column_that_fixed_effects_absorb_is_named():
    firms = np.arange(400) // 4
    frame = pd.DataFrame({"firm": [f"f{k}" for k in firms], "size": np.sqrt(firms)})
    with pytest.warns(UserWarning, match=r"left out: size\."):
        summary(blockopt.Lasso(0.0), frame, OFFSET)
