"""A table's statistics and tests beyond R's cases, and the names of coefficients."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures

import blockopt_sklearn as blockopt
from benchmarks.solver import intervals
from blockopt_sklearn.inference import coefficients, proportional_hazards_test, summary
from tests.catalogue import LINEAR, SEARCHES, WRAPPERS, build, make_data

POISSON, COX = blockopt.PoissonRegressor(0), blockopt.CoxRegression(0)
NEGATIVE_BINOMIAL = blockopt.NegativeBinomialRegressor(0)
LOGISTIC = blockopt.LogisticRegression(C=np.inf)
X, Y = make_data(NEGATIVE_BINOMIAL, 200)
STATISTICS = "deviance", "null_deviance", "aic", "df_residual", "pearson_dispersion"


@pytest.mark.parametrize(
    "model",
    [
        blockopt.Lasso(0), blockopt.Lasso(0, fit_intercept=False), LOGISTIC, POISSON,
        NEGATIVE_BINOMIAL, blockopt.GammaRegressor(0),
        blockopt.CoxRegression(0, ties="breslow"),
    ],
)  # fmt: skip
def test_a_frequency_weight_repeats_its_row(model):
    (X, y), counts = make_data(model, 200), np.arange(200) % 3
    table = summary(model, X, y, sample_weight=counts, weighting="frequency")
    expected = summary(model, X.repeat(counts, 0), y.repeat(counts, 0))
    for name in STATISTICS:
        assert_allclose(getattr(table, name), getattr(expected, name), err_msg=name)
    assert_allclose(table.compare(), expected.compare(), 1e-6)
    assert table.residuals().shape == (200,)
    assert str(pickle.loads(pickle.dumps(table))) == str(table)


def test_several_classes():
    X, y = make_data(LOGISTIC, 200, n_classes=3)
    table, theirs = (
        summary(LOGISTIC, X, y),
        sm.MNLogit(y, sm.add_constant(X)).fit(disp=0),
    )
    found = table.log_likelihood, table.aic, -table.null_deviance / 2
    assert_allclose(found, [theirs.llf, theirs.aic, theirs.llnull], 1e-6)
    assert_allclose(table.compare(), [theirs.llr, 12, theirs.llr_pvalue], 1e-4)
    assert_allclose(
        table.residuals("response"), np.eye(3)[y] - theirs.predict(), 0, 1e-6
    )
    assert_allclose(np.square(table.residuals()).sum(), table.deviance)


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.DomainWarning")
@pytest.mark.parametrize("link", ["log", "identity"])
def test_a_tweedie_model_has_deviances_but_no_likelihood(link):
    y, offset = Y + 5, np.sin(np.arange(200)) / 3
    table = summary(
        blockopt.TweedieRegressor(0, power=1.5, link=link), X, y, offset=offset
    )
    family = sm.families.Tweedie(getattr(sm.families.links, link.title())(), 1.5)
    theirs = sm.GLM(y, sm.add_constant(X), family, offset=offset).fit(tol=1e-12)
    found = table.deviance, table.null_deviance, table.pearson_dispersion
    assert_allclose(found, [theirs.deviance, theirs.null_deviance, theirs.scale], 1e-6)
    assert np.isnan(table.aic) and "AIC" not in str(table)


def test_overdispersion_is_tested_at_the_edge_of_its_range():
    table, plain = summary(NEGATIVE_BINOMIAL, X, Y), summary(POISSON, X, Y)
    gain = 2 * (table.log_likelihood - plain.log_likelihood)
    assert_allclose(table.compare(plain), [gain, 1, stats.chi2.sf(gain, 1) / 2], 1e-6)
    even = 3 + np.arange(200) % 2
    test = summary(NEGATIVE_BINOMIAL, X, even).compare(summary(POISSON, X, even))
    assert test.p_value == pytest.approx(1, abs=1e-3)


def test_the_printed_form():
    table = summary(NEGATIVE_BINOMIAL, X, Y)
    for name in (*STATISTICS, "log_likelihood", "theta"):
        assert f" {getattr(table, name):.7g}" in str(table)
    assert f"chi-squared {table.compare().statistic:.5g} on 6 df" in str(table)


def test_what_cannot_be_compared():
    table = summary(POISSON, X[:, :4], Y)
    assert (
        table.compare(summary(POISSON, X[:, :2] @ [[1], [2]], Y, offset=X[:, 3])).df
        == 3
    )
    for other, message in (
        (summary(POISSON, X, Y), "takes the smaller"),
        (summary(POISSON, X[:, 4:], Y), "not nested"),
        (summary(POISSON, X[:, :2], Y, offset=X[:, 5]), "not nested"),
        (summary(POISSON, X[1:, :2], Y[1:]), "same rows"),
        (summary(blockopt.Lasso(0), X[:, :2], Y), "same family"),
        (summary(blockopt.Lasso(0.3), X[:10], Y[:10]), "no likelihood"),
        (POISSON, "takes a Summary"),
    ):
        with pytest.raises(ValueError, match=message):
            table.compare(other)
    with pytest.warns(UserWarning, match="trusts the model's variance"):
        summary(POISSON, X, Y, cov="robust").compare(table)
    with pytest.raises(ValueError, match="kind"):
        table.residuals("martingale")


def test_the_hazards_test_tells_the_direction_and_refuses_other_models():
    rng = np.random.default_rng(0)
    group = np.arange(600) % 2
    y = np.column_stack([rng.weibull(1 + group / 2), np.ones(600)])
    test = proportional_hazards_test(COX, 10 * group[:, None], y, transform="log")
    assert test.trend[0] == pytest.approx(
        0.05, abs=0.015
    )  # the shapes differ by a half
    assert "Overall" in str(test) and test.to_frame().p_value["x0"] < 1e-4
    for model, target, message in (
        (POISSON, y[:, 0], "for a CoxRegression"),
        (blockopt.CoxRegression(), y, "alpha=0"),
        (COX, np.column_stack([np.ones(600), np.arange(600) % 3 > 0]), "two times"),
    ):
        with pytest.raises(ValueError, match=message):
            proportional_hazards_test(model, group[:, None], target)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", LINEAR + SEARCHES + WRAPPERS)
def test_named_coefficients_give_the_predictions(name):
    X, y = make_data(model := build(name, tol=1e-3), n_classes=3)
    frame = pd.DataFrame(X[:, :2], columns=["a", "b"]).assign(
        g=np.resize(["u", "v"], 60)
    )
    with pytest.raises(NotFittedError):
        coefficients(model)
    table = coefficients(model.fit(frame, y))
    columns = frame.assign(intercept=1, **{f"g[{k}]": frame.g == k for k in "uv"})
    found = columns[table.index].astype(float) @ table
    inner = model._fitted() if hasattr(model, "_fitted") else model
    assert_allclose(found, inner._raw_prediction(frame).reshape(60, -1), atol=1e-12)
    assert list(table) == (["coef"] if table.shape[1] == 1 else [0, 1, 2])


def test_named_coefficients_through_a_pipeline_and_a_grid():
    frame, labels = (
        pd.DataFrame(X[:, :2], columns=["a", "b"]),
        np.resize(list("xyz"), 200),
    )
    steps = PolynomialFeatures(include_bias=False), blockopt.LogisticRegression()
    grid = GridSearchCV(make_pipeline(*steps), {"logisticregression__C": [1]}, cv=2)
    table = coefficients(grid.fit(frame, labels))
    assert table.index.tolist() == ["intercept", "a", "b", "a^2", "a b", "b^2"]
    assert_allclose(table["y"][1:], grid.best_estimator_[-1].coef_[1])
    with pytest.raises(ValueError, match="not PolynomialFeatures"):
        coefficients(steps[0].fit(X))


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    [
        "the same beside rows of NaN", "absorbed least squares, 20 rows a level",
        "absorbed Poisson, 3 rows a level", "likelihood ratio of a factor",
        "proportional hazards",
    ],
)  # fmt: skip
def test_intervals_and_tests_keep_their_level(case):
    assert 0.905 <= intervals.coverage(case, 200) <= 0.995  # three standard errors
