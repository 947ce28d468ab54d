"""What a search's scorer is told, and what its choice must not depend on."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn import linear_model
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import make_scorer
from sklearn.model_selection import KFold, cross_val_score

import blockopt_sklearn as blockopt

RNG = np.random.default_rng(0)
X = RNG.normal(size=(400, 3))
COMMON = (X[:, 0] + RNG.normal(size=400) > -1.7).astype(int)


@pytest.mark.parametrize("labels", [[0, 1], [1, 2], [-1, 1]])
@pytest.mark.parametrize("scoring", ["average_precision", "f1", "neg_brier_score"])
def test_the_positive_class_is_that_of_cross_val_score(scoring, labels):
    y, model = np.array(labels)[COMMON], blockopt.LogisticRegression(C=1 / 3.2)
    search = blockopt.PathCV(model, alphas=[0.01], scoring=scoring).fit(X, y)
    expected = cross_val_score(model, X, y, scoring=scoring)
    assert_allclose(search.cv_scores_.ravel(), expected, atol=1e-4)


def test_a_rare_first_class_called_one_is_the_positive_one():
    search = blockopt.LogisticRegressionCV(Cs=[1.0], scoring="average_precision")
    expected = cross_val_score(
        linear_model.LogisticRegression(), X, 1 + COMMON, scoring="average_precision"
    )
    assert_allclose(search.fit(X, 1 + COMMON).cv_scores_.ravel(), expected, atol=1e-3)


@pytest.mark.parametrize("labels", [["no", "yes"], [1, 2], [2, 3]])
@pytest.mark.parametrize("scoring", ["f1", "recall", "f1_macro"])
def test_the_folds_of_scikit_learns_class_score_the_second_label(scoring, labels):
    y = np.array(labels)[COMMON]
    search = blockopt.LogisticRegressionCV(Cs=[1.0], scoring=scoring).fit(X, y)
    expected = cross_val_score(
        linear_model.LogisticRegression(), X, COMMON, scoring=scoring
    )
    assert_allclose(search.cv_scores_.ravel(), expected)
    assert 0 < search.score(X, y) < 1


@pytest.mark.parametrize("of_predictions", [False, True])
def test_a_scorer_gets_its_folds_strata(of_predictions):
    y = np.column_stack([np.exp(X[:, 1] - X[:, 0]), COMMON])
    strata, seen = np.array(["north", "south"])[np.arange(400) % 3 // 2], []

    def of_model(model, X, y, strata=None):
        seen.append(strata)
        return model.score(X, y, strata=strata)

    def metric(y, risks, strata=None):
        seen.append(strata)
        return 0.0

    scoring = make_scorer(metric) if of_predictions else of_model
    search = blockopt.PathCV(blockopt.CoxRegression(), alphas=[0.1], scoring=scoring)
    search.fit(X, y, strata=strata)
    assert np.concatenate(seen).tolist() == strata.tolist()


def one_claim_in_a_region(rng, name, region):
    frame = pd.DataFrame(rng.normal(size=(500, 4)), columns=list("abcd"))
    frame["region"] = [region] * 10 + rng.choice(["m", "n"], 490).tolist()
    rates = np.exp(0.5 * frame.a - 0.4 * frame.b).to_numpy()
    counts = np.append([1] + [0] * 9, rng.poisson(rates[10:] / 2))
    order = rng.permutation(500)
    if name == "CoxRegression":
        y = np.column_stack([rng.exponential(1 / rates), rng.random(500) < 0.7])
        y[:10, 1] = counts[:10]
    else:
        y = counts > 0 if name == "LogisticRegression" else counts
    return frame.iloc[order], y[order]


@settings(max_examples=10)
@given(st.integers(0, 10**6))
def test_a_choice_does_not_depend_on_the_grids_length(seed):
    rng = np.random.default_rng(seed)
    names = (
        "PoissonRegressor",
        "TweedieRegressor",
        "CoxRegression",
        "LogisticRegression",
    )
    name = names[seed % 4]
    frame, y = one_claim_in_a_region(rng, name, rng.choice(["a", "z"]))
    model = getattr(blockopt, name)(l1_ratio=1, penalty_weights={"region": 0})
    if name == "TweedieRegressor":
        model.set_params(power=1.5)
    scoring = "neg_log_loss" if name == "LogisticRegression" else None
    gains = []
    for count in (10, 46):
        search = blockopt.PathCV(model, alphas=count, cv=KFold(5), scoring=scoring)
        with pytest.warns(ConvergenceWarning, match=r"columns: region\[[az]\]\. "):
            search.fit(frame, y)
        assert np.count_nonzero(search.coef_[..., :2]) == 2
        means = search.cv_scores_[0].mean(axis=1)[:: count // 9]
        gains.append(means - means[0])
    assert_allclose(*gains, atol=0.02 * gains[0].max())
