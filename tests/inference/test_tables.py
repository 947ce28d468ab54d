"""Classical tables against statsmodels, and the debiased lasso against the truth."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import approx_fprime
from sklearn.base import clone, is_classifier

import blockopt_sklearn as blockopt
from benchmarks.solver import coverage
from blockopt_sklearn import Lasso, LogisticRegression
from blockopt_sklearn.inference import summary
from blockopt_sklearn.plotting import CoefficientIntervalDisplay
from tests.catalogue import LOG_LINKS, make_data

pytestmark = pytest.mark.filterwarnings("ignore:.*(taken the weights|nor exposures)")
COV = pytest.mark.parametrize("cov", ["model", "robust"])
THEIR_COV = {"model": "nonrobust", "robust": "HC0"}
COUNTS, PRECISIONS = 1 + np.arange(200) % 3, np.linspace(0.5, 2, 200)
LOG = sm.families.links.Log()
X, Y = make_data(Lasso(), n_rows=200)
FRAME = pd.DataFrame(X, columns=list("abcdef"))


def assert_same_table(table, theirs):
    expected = theirs.params, theirs.bse, theirs.tvalues, theirs.pvalues
    found = table.coef, table.std_err, table.statistic, table.p_value
    for ours, values in zip(found, expected, strict=True):
        assert_allclose(ours, np.ravel(values, "F"), rtol=1e-5, atol=1e-12)
    ends = np.reshape(theirs.conf_int(1 - table.level), (-1, 2))
    assert_allclose(np.column_stack([table.lower, table.upper]), ends, rtol=1e-5)


@COV
@pytest.mark.parametrize("layout", [np.asarray, sparse.csc_array])
@pytest.mark.parametrize("intercept", [True, False])
def test_least_squares(cov, layout, intercept):
    rows = X * [1, 1e4, 1e-3, 1, 1, 1] + [0, 0, 0, 100, 0, 0]
    A, model = (
        sm.add_constant(rows) if intercept else rows,
        Lasso(0, fit_intercept=intercept),
    )
    fits = {
        None: sm.OLS(Y, A),
        "counts": sm.OLS(Y.repeat(COUNTS), A.repeat(COUNTS, axis=0)),
        "precisions": sm.WLS(Y, A, PRECISIONS),
    }
    for theirs, weights in zip(fits.values(), (None, COUNTS, PRECISIONS), strict=True):
        table = summary(
            model, layout(rows), Y, cov=cov, level=0.9, sample_weight=weights
        )
        assert_same_table(table, theirs.fit(cov_type=THEIR_COV[cov]))


@COV
@pytest.mark.parametrize(
    ("model", "family"),
    [
        (LogisticRegression(None), sm.families.Binomial()),
        (blockopt.VRCCDClassifier(0), sm.families.Binomial()),
        (blockopt.PoissonRegressor(0), sm.families.Poisson()),
        (blockopt.GammaRegressor(0), sm.families.Gamma(LOG)),
        (blockopt.TweedieRegressor(0, power=1.5), sm.families.Tweedie(LOG, 1.5)),
        (blockopt.TweedieRegressor(0, power=3), sm.families.InverseGaussian(LOG)),
    ],
)
def test_generalised_linear_models(model, family, cov):
    X, y = make_data(model, n_rows=200)
    extra = (
        {"offset": np.sin(np.arange(200))} if type(model).__name__ in LOG_LINKS else {}
    )
    for weights, rows in (
        (PRECISIONS, np.arange(200)),
        (COUNTS, np.arange(200).repeat(COUNTS)),
    ):
        theirs = sm.GLM(
            y[rows],
            sm.add_constant(X)[rows],
            family,
            var_weights=None if weights is COUNTS else weights,
            **{key: values[rows] for key, values in extra.items()},
        ).fit(tol=1e-12, tol_criterion="params", cov_type=THEIR_COV[cov])
        table = summary(model, X, y, cov=cov, sample_weight=weights, **extra)
        assert_same_table(table, theirs)


@COV
def test_several_classes(cov):
    X, y = make_data(LogisticRegression(), n_rows=200, n_classes=3)
    table = summary(LogisticRegression(C=np.inf), X, y, cov=cov)
    assert table.names[6:9] == ["1: x5", "2: intercept", "2: x0"]
    theirs = sm.MNLogit(y, sm.add_constant(X)).fit(disp=0, cov_type=THEIR_COV[cov])
    assert_same_table(table, theirs)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])
def test_cox(ties, layout):
    model, strata = blockopt.CoxRegression(0, ties=ties), np.arange(200) % 3
    X, y = make_data(model, n_rows=200)
    theirs = sm.PHReg(y[:, 0], X, y[:, 1], strata=strata, ties=ties).fit()
    table = summary(model, layout(X), y, strata=strata)
    assert table.names[0] == "x0"
    assert_same_table(table, theirs)


def test_coxs_sandwich_sums_the_influence_of_each_weight():
    model = blockopt.CoxRegression(0, ties="breslow")
    (X, y), strata = make_data(model, 30, 2), np.arange(30) % 2
    weights = np.linspace(0.5, 2, 30)
    table = summary(model, X, y, cov="robust", sample_weight=weights, strata=strata)
    model.set_params(tol=1e-16)
    influence = approx_fprime(weights, lambda w: model.fit(X, y, w, strata).coef_, 1e-4)
    assert_allclose(
        table.std_err, np.linalg.norm(influence * weights, axis=1), rtol=1e-3
    )


def test_efrons_sandwich_is_breslows_without_ties():
    X, y = make_data(blockopt.CoxRegression())
    y[:, 0] += np.linspace(0, 0.5, 60)
    errors = [
        summary(blockopt.CoxRegression(0, ties=ties), X, y, cov="robust").std_err
        for ties in ("efron", "breslow")
    ]
    assert_allclose(*errors)


@COV
@pytest.mark.parametrize("binary", [False, True])
def test_debiased_intervals_cover_with_more_features_than_rows(cov, binary):
    truth, covered = np.append([0.5, 1, -1], np.zeros(118)), []
    model = LogisticRegression("l1", C=0.2) if binary else Lasso(0.15)
    for seed in range(5):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(100, 120)) + 0.5 * rng.normal(size=(100, 1))
        y = truth[0] + X @ truth[1:]
        y = y + rng.logistic(size=100) > 0 if binary else y + rng.normal(size=100)
        table = summary(model, X, y, cov=cov)
        covered.append((table.lower <= truth) & (truth <= table.upper))
        assert binary or (table.p_value[1:3] < 1e-3).all()
    assert 0.92 <= np.mean(covered) <= 0.99
    assert np.mean(covered, axis=0)[:3].mean() >= 0.8


def test_the_debiased_lasso_ignores_layout_and_units():
    X, y = make_data(Lasso(), 50, 60)
    model, scale = Lasso(0.2, standardize=True), np.logspace(-3, 3, 60)
    expected = summary(model, X, y, sample_weight=COUNTS[:50])
    table = summary(model, sparse.csr_array(X * scale), y, sample_weight=COUNTS[:50])
    assert_allclose(table.statistic, expected.statistic, atol=0.2)
    assert_allclose(table.std_err[1:] * scale, expected.std_err[1:], rtol=0.05)


def test_on_tall_data_debiasing_gives_least_squares():
    expected = summary(Lasso(0), X, Y)
    for model in (Lasso(0.3), blockopt.LassoCV(), blockopt.PathCV(Lasso()).fit(X, Y)):
        table = summary(model, X, Y)
        assert table.method.startswith("Debiased")
        assert_allclose((table.coef, table.std_err), (expected.coef, expected.std_err))


@pytest.mark.parametrize(
    ("model", "X", "y", "message"),
    [
        (blockopt.ElasticNet(), X, Y, "no valid p-values.*alpha=0"),
        (LogisticRegression(), X, Y > 2, "no valid p-values.*C=np.inf"),
        (LogisticRegression("l1"), X, np.arange(200) % 3, "no valid p-values"),
        (blockopt.PoissonRegressor(l1_ratio=1), X, abs(Y), "no valid p-values"),
        (blockopt.GroupLasso(groups=2), X, Y, "no valid p-values"),
        (blockopt.Relaxed(Lasso()), X, Y, "chosen its features"),
        (blockopt.PathCV(blockopt.Reweighted(Lasso())), X, Y, "chosen its features"),
        (blockopt.HuberElasticNet(0), X, Y, "another loss"),
        (blockopt.VRCCDMLPRegressor(), X, Y, "Got VRCCDMLPRegressor"),
        (blockopt.PoissonRegressor(0), X, 0 * Y, "y is zero in every row"),
        (Lasso(0, positive=True), X, Y, "Bounds"),
        (LogisticRegression(None, class_weight="balanced"), X, Y > 2, "class_weight"),
        (Lasso(0), X, np.c_[Y, Y], "one target"),
        (Lasso(0), X[:5], Y[:5], "constant|7 coefficients are not determined"),
        (Lasso(0), X[:7], Y[:7], "nothing to estimate the noise"),
        (Lasso(1e-4), X[:8], Y[:8], "stronger penalty"),
        (LogisticRegression(None), FRAME, X[:, 1] > 0.5, r"separation.*\bb\b"),
    ],
)
def test_what_has_no_valid_table(model, X, y, message):
    with pytest.raises(ValueError, match=message):
        summary(model, X, y)


def test_on_tall_data_debiasing_gives_the_logistic_table():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1000, 5))
    y = 2 * X[:, 0] + rng.logistic(size=1000) > 0
    table = summary(blockopt.LogisticRegressionCV(l1_ratios=[1]), X, y)
    assert_same_table(table, sm.Logit(y, sm.add_constant(X)).fit(disp=0))


def test_debiased_intervals_cover_effects_among_correlated_columns():
    covered = [coverage.trial(False, 100, 120, 0.9, seed) for seed in range(12)]
    covered, nonzero = map(np.array, zip(*covered, strict=True))
    assert covered[nonzero].mean() >= 0.88
    assert 0.93 <= covered.mean() <= 0.98


@pytest.mark.parametrize(
    ("model", "n_rows"),
    [
        (Lasso(0), 200),
        (Lasso(0.2), 10),
        (blockopt.GammaRegressor(0), 200),
        (blockopt.TweedieRegressor(0, power=1.5), 200),
        (blockopt.CoxRegression(0), 200),
        (LogisticRegression("l1"), 60),
        (LogisticRegression("l1"), 200),
    ],
)
def test_the_scale_of_precision_weights(model, n_rows):
    (X, y), tables = make_data(model, n_rows), []
    for factor in (0.005, 300):
        own = clone(model).set_params(
            **{"C": 1 / factor} if is_classifier(model) else {}
        )
        tables.append(summary(own, X, y, sample_weight=factor * PRECISIONS[:n_rows]))
    assert_allclose(tables[0].std_err, tables[1].std_err, rtol=1e-3)


def test_coxs_errors_under_precision_weights_are_the_sandwich():
    model = blockopt.CoxRegression(0)
    X, y = make_data(model, n_rows=200)
    table = summary(model, X, y, sample_weight=np.full(200, 0.005))
    assert "robust" in table.method
    assert_allclose(table.std_err, summary(model, X, y, cov="robust").std_err)


@COV
@pytest.mark.parametrize("outlier", [-9999, -1e6])
@pytest.mark.parametrize(
    "name", ["CoxRegression", "PoissonRegressor", "VRCCDClassifier"]
)
def test_a_row_far_out_that_fits_perfectly(name, outlier, cov):
    model = getattr(blockopt, name)(0)
    X, y = make_data(model, n_rows=200)
    X[0, 0], y[0] = outlier, [100, 0] if y.ndim == 2 else 0
    table, expected = (
        summary(model, X, y, cov=cov),
        summary(model, X[1:], y[1:], cov=cov),
    )
    assert_allclose(table.coef, expected.coef, rtol=1e-5)
    assert_allclose(table.std_err, expected.std_err, rtol=1e-5)


def test_doubtful_weights_warn():
    amounts, gamma, poisson = (
        np.exp(Y / 4),
        blockopt.GammaRegressor(0),
        blockopt.PoissonRegressor(0),
    )
    with pytest.warns(UserWarning, match='weighting="precision"'):
        summary(gamma, X, amounts, sample_weight=COUNTS)
    with pytest.warns(UserWarning, match='cov="robust"'):
        summary(LogisticRegression(None), X, Y > 2, sample_weight=PRECISIONS)
    with warnings.catch_warnings(action="error"):
        summary(gamma, X, amounts, sample_weight=COUNTS, weighting="precision")
        summary(gamma, X, amounts, sample_weight=COUNTS > 1)
        summary(poisson, X, amounts, sample_weight=COUNTS)
        summary(poisson, X, amounts.round() / PRECISIONS, sample_weight=PRECISIONS)


def test_means_at_zero_have_no_table():
    model = blockopt.TweedieRegressor(0, power=1, link="identity")
    with pytest.raises(ValueError, match="means are at zero"):
        summary(model, np.arange(8)[:, None], [9, 6, 5, 2, 1, 0, 0, 0])


def test_the_table_and_its_display():
    table = summary(Lasso(0), FRAME, Y, level=0.9)
    lines = str(table).splitlines()
    assert lines[0] == "Unpenalised fit, model-based errors; 90% intervals"
    assert [line.split()[0] for line in lines[2:9]] == ["intercept", *"abcdef"]
    assert table.to_frame().loc["b", "upper"] == table.upper[2]
    axes = Figure().subplots()
    display = CoefficientIntervalDisplay.from_summary(table, max_features=3, ax=axes)
    assert [label.get_text() for label in axes.get_yticklabels()] == list("abc")
    ends = np.array(display.intervals_.get_segments())[:, :, 0]
    assert_allclose(ends.T, [table.lower[1:4], table.upper[1:4]])
