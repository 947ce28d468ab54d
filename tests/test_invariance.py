"""What must not matter, for every estimator, wrapper and search on its defaults."""

import contextlib
import os
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone, is_classifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import make_scorer, mean_absolute_error
from sklearn.model_selection import GridSearchCV, KFold, StratifiedKFold

import blockopt_sklearn as blockopt
from benchmarks.support.awkward import (
    CASES,
    KINDS,
    OWN_SEARCHES,
    WRAP,
    WRAPPED,
    at_alpha,
    awkward_data,
    selecting,
)
from tests.catalogue import LINEAR, LOG_LINKS

#: Each case meets one kind of data in each test. Other seeds deal them differently.
SEED = int(os.environ.get("INVARIANCE_SEED", "0"))
pytestmark = pytest.mark.filterwarnings("ignore:Accuracy cannot tell")


class Case:
    """A model at a moderate penalty, with data for it."""

    def __init__(self, name, wrap, turn):
        self.name, self.wrap, self.inner = name, wrap, selecting(name)
        seed = SEED + turn + sum(map(ord, name + wrap))
        self.kind = KINDS[seed % len(KINDS)]
        self.X, self.y = awkward_data(self.inner, self.kind, seed)
        self.weights = np.random.default_rng(seed).uniform(0.5, 2, len(self.y))
        if name in LINEAR:
            path = blockopt.regularization_path(self.inner, self.X, self.y, alphas=1)
            self.alphas = path.alphas[0] * np.array([0.71, 0.43, 0.29])
        exact = getattr(self.inner, "solver", "") == "auto"
        self.accuracy = 3e-3 if exact else 3e-2

    def model(self, factor=1.0, total=None, index=1, **settings):
        inner = clone(self.inner).set_params(**settings)
        alpha = factor * self.alphas[index]
        return WRAP[self.wrap](at_alpha(inner, alpha, total or len(self.y)))

    def in_units(self, factor):
        """Return y in other units, alpha's factor, the coefficients', and settings."""
        if self.name == "CoxRegression":
            return self.y * [factor, 1], 1.0, 1.0, {}
        if self.name in LOG_LINKS:
            return (
                self.y * factor,
                factor
                ** (
                    2
                    - getattr(
                        self.inner,
                        "power",
                        2 - isinstance(self.inner, blockopt.PoissonRegressor),
                    )
                ),
                1.0,
                {},
            )
        own = {"epsilon": 1.35 * factor} if self.name == "HuberElasticNet" else {}
        strength = 1.0 if self.name == "QuantileRegressor" else factor
        return self.y * factor, strength, factor, own

    def assert_same(self, coef, expected):
        """Compare effects on the rows: with ties, coefficients may not be unique."""
        centred = self.X - self.X.mean(axis=0)
        found, wanted = (centred @ np.atleast_2d(part).T for part in (coef, expected))
        assert np.linalg.norm(found - wanted) <= self.accuracy * np.linalg.norm(wanted)


@contextlib.contextmanager
def unless_separated():
    """Leave a comparison out if a wrapper has freed a separating column."""
    try:
        yield
    except ConvergenceWarning as warning:
        if "no finite optimum" not in str(warning):
            raise
        pytest.skip("there is no optimum to compare")


#: The negative binomial's variance ties y to being a count.
REGRESSIONS = [
    case
    for case in CASES
    if not (is_classifier(selecting(case[0])) or case[0].startswith("Negative"))
]


@pytest.mark.parametrize(("name", "wrap"), REGRESSIONS)
@unless_separated()
def test_the_units_of_y_and_of_time(name, wrap):
    case = Case(name, wrap, 0)
    expected = case.model().fit(case.X, case.y).coef_
    for factor in (1e-4, 1e5):
        y, strength, size, settings = case.in_units(factor)
        model = case.model(strength, **settings).fit(case.X, y)
        case.assert_same(model.coef_ / size, expected)


@pytest.mark.parametrize(("name", "wrap"), CASES)
@unless_separated()
def test_the_units_of_standardised_columns_and_of_weights(name, wrap):
    case = Case(name, wrap, 1)
    units, total = np.geomspace(1e-4, 1e5, case.X.shape[1]), case.weights.sum()
    expected = case.model(total=total).fit(case.X, case.y, case.weights).coef_
    for factor in (1e-5, 1e4):
        model = case.model(total=factor * total)
        model.fit(case.X * units, case.y, factor * case.weights)
        case.assert_same(model.coef_ * units, expected)
        units = units[::-1]


@pytest.mark.parametrize(("name", "wrap"), CASES)
@unless_separated()
def test_the_order_of_named_columns(name, wrap):
    case = Case(name, wrap, 2)
    frame = pd.DataFrame(case.X).add_prefix("x")
    settings = {
        "penalty_weights": pd.Series({"x2": 0.5, "x0": 1.5}),
        "upper_bounds": {"x3": 0.0},
    }
    if "groups" in case.inner.get_params() and name != "QuantileRegressor":
        settings["groups"] = pd.Series({"x4": "b", "x1": "a", "x5": "b", "x2": "a"})
    model = case.model(**settings)
    expected = clone(model).fit(frame, case.y).coef_
    case.assert_same(model.fit(frame.iloc[:, ::-1], case.y).coef_[..., ::-1], expected)


# MCP and SCAD have local minima, and a path may reach another one than a cold fit.
CONVEX = [case for case in CASES if case[1] not in ("mcp", "scad")]


@pytest.mark.parametrize(("name", "wrap"), CONVEX)
@unless_separated()
def test_a_path_against_cold_fits(name, wrap):
    case = Case(name, wrap, 3)
    path = blockopt.regularization_path(
        case.model(), case.X, case.y, alphas=case.alphas
    )
    for index, coef in enumerate(path.coefs):
        case.assert_same(coef, case.model(index=index).fit(case.X, case.y).coef_)


def survival_error(model, X, y):
    """Minus the squared error of the survival curves, at the median time."""
    time = y["time"].median()
    chances = model.predict_survival_function(X[model.feature_names_in_], [time])[:, 0]
    return -np.mean((chances - (y["time"] > time)) ** 2)


def mean_margin(model, X, y):
    return np.mean(np.tanh(model.decision_function(X)) * (2 * y - 1))


@pytest.mark.parametrize(("name", "wrap"), CONVEX)
@unless_separated()
def test_a_search_against_a_grid_search(name, wrap):
    case = Case(name, wrap, 4)
    X, y, folds = pd.DataFrame(case.X).add_prefix("x"), case.y, KFold(2)
    scoring = make_scorer(mean_absolute_error, greater_is_better=False)
    if name == "CoxRegression":
        y, scoring = pd.DataFrame(y, columns=["time", "event"]), survival_error
    if is_classifier(case.inner):
        folds, scoring = StratifiedKFold(2), mean_margin
    models = [case.model(total=len(y) / 2, index=index) for index in range(2)]
    key = next(
        key for key in models[0].get_params() if key.split("__")[-1] in ("C", "alpha")
    )
    grid = {key: [model.get_params()[key] for model in models]}
    theirs = GridSearchCV(
        models[0], grid, cv=folds, scoring=scoring, error_score="raise"
    )
    ours = blockopt.PathCV(models[0], alphas=case.alphas[:2], cv=folds, scoring=scoring)
    assert_allclose(
        ours.fit(X, y).cv_scores_[0].mean(axis=1),
        theirs.fit(X, y).cv_results_["mean_test_score"],
        rtol=case.accuracy,
        atol=case.accuracy / 10,
    )


SEARCHED = [(name, "plain") for name in OWN_SEARCHES] + [
    (name, wrap) for name in WRAPPED for wrap in ("plain", "mcp", "adaptive", "relaxed")
]


@pytest.mark.parametrize(("name", "wrap"), SEARCHED)
def test_searches_in_other_units(name, wrap):
    case, fits = Case(name, wrap, 5), []
    for factor in (1.0, 1e-3):
        y, size, settings = case.y, 1.0, {}
        if not is_classifier(case.inner):
            y, _, size, settings = case.in_units(factor)
        search = clone(case.inner).set_params(**settings)
        if name in LINEAR:
            search = blockopt.PathCV(WRAP[wrap](search))
        own = {"alphas": 4, "eps": 0.3, "cv": 3, "one_standard_error": True}
        if name == "LogisticRegressionCV":  # C goes with the weights, by its definition
            own = {"Cs": np.array([0.03, 0.1, 0.3]) / factor, "cv": 3}
        if is_classifier(case.inner):
            own["scoring"] = "neg_log_loss"
        units = np.geomspace(1, factor**2, case.X.shape[1])
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*no finite optimum")
            search.set_params(**own).fit(case.X * units, y, factor * case.weights)
        fits.append(
            (search.best_index_, search.coef_ * units / size, search.converged_)
        )
    assert fits[0][0] == fits[1][0]
    if fits[0][2]:
        case.assert_same(fits[1][1], fits[0][1])
