"""Unpenalised coefficients without a finite optimum, and large ones that have one."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import linprog
from sklearn.exceptions import ConvergenceWarning

import blockopt_sklearn as blockopt
from blockopt_sklearn import LogisticRegression, PoissonRegressor

RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.normal(size=(300, 3)), columns=list("abc"))
COUNTS = RNG.poisson(np.exp(X.a / 2))
X["rare"] = 1.0 * ((COUNTS == 0) & (RNG.random(300) < 0.1))
SURVIVAL = np.c_[RNG.exponential(size=300), COUNTS > 0]
FREE = {"penalty_weights": {"rare": 0}}


@pytest.mark.parametrize(
    ("model", "y"),
    [
        (PoissonRegressor(0), COUNTS),
        (PoissonRegressor(0, solver="adaptive"), COUNTS),
        (PoissonRegressor(0.1, groups=[["b", "c"]], **FREE), COUNTS),
        (blockopt.TweedieRegressor(0, power=1.5), COUNTS),
        (LogisticRegression(None), COUNTS > 0),
        (LogisticRegression(None), np.minimum(COUNTS, 2)),
        (LogisticRegression(None), X.rare > 0),
        (blockopt.CoxRegression(0), SURVIVAL),
        (blockopt.Relaxed(PoissonRegressor(1e-3, l1_ratio=1)), COUNTS),
        (blockopt.Reweighted(LogisticRegression("l1", C=10)), COUNTS > 0),
        (blockopt.PathCV(PoissonRegressor(**FREE), alphas=3), COUNTS),
    ],
)
def test_the_column_is_named(model, y):
    with pytest.warns(ConvergenceWarning, match=r"optimum in these columns: rare\."):
        assert not model.fit(X, y).converged_


@pytest.mark.parametrize("layout", [sparse.csr_array, lambda X: da.from_array(X, 100)])
def test_a_separating_combination(layout):
    mixed = X.assign(rare=X.rare + X.b).to_numpy()
    with pytest.warns(ConvergenceWarning, match=r"columns: x1, x3\."):
        PoissonRegressor(0).fit(layout(mixed), COUNTS)


def test_at_several_sites():
    with pytest.warns(ConvergenceWarning, match=r"columns: rare\."):
        blockopt.AccFedDRClassifier(0, max_iter=200).fit(X, COUNTS > 0)


def test_what_has_an_optimum_is_quiet():
    assert PoissonRegressor(0, lower_bounds=-30).fit(X, COUNTS).converged_
    assert PoissonRegressor(1e-9).fit(X, COUNTS).converged_
    steep = 30 * X.a + RNG.logistic(size=300) > 0
    assert LogisticRegression(None).fit(X[["a", "b"]], steep).converged_


@given(st.sampled_from(range(1000)))
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_it_agrees_with_a_linear_program(seed):
    rng = np.random.default_rng(seed)
    X = np.c_[rng.random((80, 4)) < 0.07, rng.normal(size=80)]
    y = X[:, 4] + rng.logistic(size=80) > 0
    signed = np.c_[X, np.ones(80)] * (2 * y - 1)[:, None]
    gain = -linprog(-signed.sum(axis=0), -signed, np.zeros(80), bounds=(-1, 1)).fun
    assert LogisticRegression(None).fit(X, y).converged_ == (gain < 1e-7)
