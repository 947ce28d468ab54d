"""Tables on real data against R's glm, glm.nb, anova, sandwich, coxph and cox.zph."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import blockopt_sklearn as blockopt
from blockopt_sklearn.inference import proportional_hazards_test, summary

pytestmark = pytest.mark.filterwarnings("ignore:The weights are neither")
FOLDER = Path(__file__).parent / "from_r"
VALUES = json.loads((FOLDER / "values.json").read_text())
QUINE, INSURANCE, EPIL, VETERAN, HEART = (
    pd.read_csv(FOLDER / f"{name}.csv")
    for name in ("quine", "insurance", "epil", "veteran", "heart")
)
PUPILS, DAYS = QUINE[["Eth", "Sex", "Age", "Lrn"]], QUINE.Days
AS_IN_R = {"sample_weight": QUINE.w, "offset": QUINE.o, "weighting": "precision"}
FAMILIES = {
    "gaussian": (blockopt.LinearRegression(), DAYS),
    "binomial": (blockopt.LogisticRegression(C=np.inf), DAYS > 10),
    "poisson": (blockopt.PoissonRegressor(0), DAYS),
    "quasipoisson": (blockopt.TweedieRegressor(0, power=1), DAYS),
    "gamma": (blockopt.GammaRegressor(0), DAYS + 1),
    "inverse_gaussian": (blockopt.TweedieRegressor(0, power=3), DAYS + 20),
    "negative_binomial": (blockopt.NegativeBinomialRegressor(0), DAYS),
}


def assert_as_in_r(table, name, without=()):
    for key, expected in VALUES[name].items():
        if key == "residuals":
            for kind in expected.keys() - set(without):
                found = table.residuals(kind)[:8]
                assert_allclose(found, expected[kind], 2e-6, 1e-7, err_msg=kind)
        elif key not in ("test", *without) and hasattr(table, key):
            expected = np.array(expected, float)
            assert_allclose(getattr(table, key), expected, 2e-6, err_msg=key)


@pytest.mark.parametrize("name", FAMILIES)
def test_a_family_with_weights_and_an_offset(name):
    model, y = FAMILIES[name]
    table = summary(model, PUPILS, y, **AS_IN_R)
    assert_as_in_r(table, name)
    smaller = summary(model, PUPILS.drop(columns="Age"), y, **AS_IN_R)
    statistic, df, p_value = table.compare(smaller)
    assert df == 3
    assert_allclose([statistic, p_value], VALUES[name]["test"], 1e-5)


def test_the_negative_binomials_sandwiches_and_its_own_fit():
    model, expected = blockopt.NegativeBinomialRegressor(0), VALUES["negative_binomial"]
    table = summary(model, PUPILS, DAYS, cov="robust", **AS_IN_R)
    assert_allclose(table.std_err, expected["robust"], 1e-6)
    table = summary(model, PUPILS, DAYS, clusters=np.arange(1, 147) // 4, **AS_IN_R)
    assert_allclose(table.std_err, expected["clustered"], 1e-6)
    table = summary(model, PUPILS, DAYS, **AS_IN_R)
    assert_allclose(table.compare().statistic, expected["against_null"], 1e-6)
    model.fit(PUPILS, DAYS, QUINE.w, QUINE.o)
    assert_allclose(model.theta_, expected["theta"], 1e-4)
    assert_allclose([model.intercept_, *model.coef_], expected["coef"], atol=1e-4)


def test_claims_as_counts_or_as_rates():
    X, holders = INSURANCE[["District", "Group", "Age"]], INSURANCE.Holders
    model, claims = blockopt.PoissonRegressor(0), INSURANCE.Claims
    assert_as_in_r(summary(model, X, claims, offset=np.log(holders)), "insurance")
    table = summary(model, X, claims / holders, sample_weight=holders)
    assert_as_in_r(table, "insurance", without=["response"])


def test_aliased_columns():
    X = QUINE.assign(empty=0, both=1 * (QUINE.Eth == "N") + (QUINE.Sex == "M"))
    X = X[["Eth", "empty", "Sex", "both", "Age"]]
    with pytest.warns(UserWarning, match=r"left out: empty, both\.") as caught:
        assert_as_in_r(summary(blockopt.PoissonRegressor(0), X, DAYS), "aliased")
    assert len(caught) == 1


def test_a_level_without_events():
    X, y = QUINE[["Eth", "Age", "Lrn"]], DAYS * (QUINE.Age != "F2")
    with pytest.warns(UserWarning, match=r"events: Age\[F2\]\.$") as caught:
        table = summary(blockopt.PoissonRegressor(0), X, y)
    assert len(caught) == 1
    assert_as_in_r(table, "without_events", without=["coef", "std_err"])
    for key in ("coef", "std_err"):
        expected = np.array(VALUES["without_events"][key])
        expected[3] = np.nan
        assert_allclose(getattr(table, key), expected, 1e-6)


@pytest.mark.parametrize("name", ["poisson", "gaussian"])
def test_two_absorbed_factors(name):
    slope = EPIL.period * (EPIL.trt == "progabide")
    given = FAMILIES[name][0], EPIL[["subject", "period"]].assign(slope=slope), EPIL.y
    options = {"sample_weight": EPIL.w, "offset": EPIL.o, "weighting": "precision"}
    options["absorb"] = ["subject", "period"]
    assert_as_in_r(summary(*given, **options), name := f"absorbed_{name}")
    table = summary(*given, clusters=EPIL.subject, **options)
    assert_allclose(table.std_err, VALUES[name]["clustered"], 1e-6)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("name", ["veteran", "heart"])
def test_cox_with_strata_weights_and_ties(name, ties):
    X, y = HEART[["transplant", "age"]], HEART[["start", "stop", "event"]]
    options = {"sample_weight": HEART.w, "strata": HEART.surgery}
    if name == "veteran":
        X, y = VETERAN[["celltype", "karno", "age"]], VETERAN[["time", "status"]]
        options = {
            "sample_weight": VETERAN.v,
            "strata": VETERAN.trt,
            "offset": VETERAN.o,
        }
    model, expected = blockopt.CoxRegression(0, ties=ties), VALUES[f"{name}_{ties}"]
    table, smaller = (
        summary(model, own, y, weighting="frequency", **options)
        for own in (X, X.iloc[:, 1:])
    )
    assert_as_in_r(table, f"{name}_{ties}")
    assert_allclose(table.compare(smaller)[::2], expected["test"], 1e-6)
    for transform, squares in expected["zph"].items():
        test = proportional_hazards_test(model, X, y, transform=transform, **options)
        assert_allclose([*test.statistic, test.overall.statistic], squares, 1e-5)
    test = proportional_hazards_test(model, X, y, **options)
    assert_allclose([*test.p_value, test.overall.p_value], expected["zph_p"], 1e-5)
    terms = [test.test(column).statistic for column in X]
    assert_allclose(terms, expected["zph_terms"][:-1], 1e-5)
