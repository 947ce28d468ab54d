"""One-hot tables: a preconditioner over factors, and paths on a sparse Gram matrix."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.special import expit
from sklearn import linear_model

import blockopt_sklearn as blockopt
from benchmarks.support.exact import Objective
from benchmarks.support.generated import crossed_table, draw_target

N_ROWS = 8000
TABLE, RAW = crossed_table(N_ROWS, 400)


def beside(*columns):
    return sparse.hstack([sparse.csr_matrix(np.column_stack(columns)), TABLE], "csr")


def islands():
    """Return two factors whose levels only meet within groups that no column names."""
    rng = np.random.default_rng(0)
    codes = 20 * rng.integers(20, size=(N_ROWS, 1)) + rng.integers(20, size=(N_ROWS, 2))
    return sparse.hstack([sparse.eye(400, format="csr")[c] for c in codes.T], "csr")


FORMS = {
    "plain": lambda: TABLE,
    "by columns": TABLE.tocsc,
    "float32": lambda: TABLE.astype(np.float32),
    "years": lambda: beside(2000.0 + np.arange(N_ROWS) % 20),
    "a level in almost every row": lambda: beside(np.arange(N_ROWS) > 3),
    "constant and empty": lambda: beside(np.full(N_ROWS, 3.0), np.zeros(N_ROWS)),
    "islands": islands,
}


def newton_optimum(X, y, weights, C, model):
    """Return the coefficients after plain Newton steps from a logistic model."""
    A = sparse.hstack([X.astype(float), np.ones((N_ROWS, 1))], "csr")
    w = np.append(model.coef_, model.intercept_).astype(float)
    ridge = np.append(np.full(X.shape[1], 1 / C), 0.0)
    for _ in range(3):
        chances = expit(A @ w)
        hessian = (A.T.multiply(weights * chances * (1 - chances)) @ A).toarray()
        gradient = A.T @ (weights * (chances - y)) + ridge * w
        w -= np.linalg.solve(hessian + np.diag(ridge), gradient)
    return w[:-1]


@pytest.mark.parametrize("C", [1.0, 300.0])
@pytest.mark.parametrize("form", FORMS)
def test_a_ridge_is_solved_over_the_factors(form, C):
    X, y = FORMS[form](), draw_target("binary", RAW)
    weights = np.arange(N_ROWS) % 4 / 1.5
    model = blockopt.LogisticRegression(C=C).fit(X, y, weights)
    assert "factors" in model.plan_.routes
    best, deviations = newton_optimum(X, y, weights, C, model), X.toarray().std(axis=0)
    error = np.linalg.norm((model.coef_ - best) * deviations)
    assert error <= 1e-3 * np.linalg.norm(best * deviations)


def test_classes_share_the_factors():
    X, raw = crossed_table(N_ROWS, 160)
    y = draw_target("classes", raw - [0, 0, 1, 2, 5])
    model = blockopt.LogisticRegression().fit(X, y)
    assert "factors" in model.plan_.routes
    objective = Objective("multinomial", X, y, 1 / N_ROWS, 0.0)
    assert objective.errors(model.coef_, model.intercept_)[0] <= 1e-3


@pytest.mark.parametrize("alpha", [0.0, 1e-5])
@pytest.mark.parametrize("fit_intercept", [True, False])
def test_least_squares_on_collinear_factors(alpha, fit_intercept):
    y, options = draw_target("real", RAW), {"fit_intercept": fit_intercept}
    model = blockopt.ElasticNet(alpha, l1_ratio=0.0, **options).fit(TABLE, y)
    theirs = linear_model.Ridge(max(alpha * N_ROWS, 1e-8), **options)
    expected = theirs.fit(TABLE.toarray(), y).predict(TABLE)
    assert model.converged_
    assert_allclose(model.predict(TABLE), expected, atol=5e-3)


@pytest.mark.parametrize("l1_ratio", [1.0, 0.3])
@pytest.mark.parametrize("form", FORMS)
def test_a_path_on_covariances(form, l1_ratio, capsys):
    X, y, weights = FORMS[form](), draw_target("real", RAW), np.arange(N_ROWS) % 4.0
    model = blockopt.ElasticNet(l1_ratio=l1_ratio, verbose=1)
    path = blockopt.regularization_path(
        model, X, y, alphas=12, eps=1e-4, sample_weight=weights
    )
    ran = capsys.readouterr().out.partition("] ran ")[2].splitlines()[:-1]
    assert len(ran) == 1
    assert "covariances > compiled" in ran[0]
    coefs, alphas = path.coefs.toarray(), path.alphas[:, None]
    residuals = y - coefs @ X.T - path.intercepts[:, None]
    centred = X.toarray() - np.average(X.toarray().astype(float), 0, weights)
    slopes = residuals * weights @ centred / weights.sum()
    slopes -= alphas * (1 - l1_ratio) * coefs
    # The KKT conditions, on standardised columns.
    limits, deviations = alphas * l1_ratio, centred.std(axis=0)
    nearest = np.where(coefs, limits * np.sign(coefs), slopes.clip(-limits, limits))
    assert (np.abs(slopes - nearest) <= 2e-4 * y.std() * deviations + 1e-12).all()
    assert_allclose(np.average(residuals, 1, weights), 0.0, atol=1e-4)


@pytest.mark.parametrize("options", [{}, {"fit_intercept": False}, {"positive": True}])
def test_the_gaps_on_covariances_are_those_on_the_rows(options):
    y, model = draw_target("real", RAW), blockopt.Lasso(tol=0.03, **options)
    path = blockopt.regularization_path(model, TABLE, y, alphas=10)
    residuals = y - (path.coefs @ TABLE.T).toarray() - path.intercepts[:, None]
    values = (residuals**2).mean(axis=1) / 2 + path.alphas * abs(path.coefs).sum(axis=1)
    for alpha, value, gap in zip(path.alphas, values, path.dual_gaps, strict=True):
        lowest = blockopt.Lasso(alpha, tol=1e-10, **options).fit(TABLE, y).objective_
        assert value - lowest - 1e-10 <= gap <= 0.03 * value


def test_an_exact_fit_goes_back_to_the_rows():
    y = TABLE @ np.r_[1e4, 2.0, np.zeros(TABLE.shape[1] - 2)]
    path = blockopt.regularization_path(blockopt.Lasso(), TABLE, y, alphas=9, eps=1e-12)
    assert_allclose(path.coefs[[8]].toarray()[0, :3], [1e4, 2.0, 0.0], atol=1e-6)


def test_a_search_matches_scikit_learn():
    y, options = draw_target("real", RAW), {"alphas": np.geomspace(0.1, 5e-4, 10)}
    ours = blockopt.LassoCV(cv=2, **options).fit(TABLE, y)
    theirs = linear_model.LassoCV(cv=2, tol=1e-7, max_iter=10**5, **options)
    assert_allclose(ours.mse_path_, theirs.fit(TABLE, y).mse_path_, rtol=2e-4)


@pytest.mark.parametrize("kind", ["binary", "classes"])
def test_threads_change_no_bit(kind):
    X, raw = crossed_table(70_000, 600)
    y = draw_target(kind, raw)
    one, two = (blockopt.LogisticRegression(n_jobs=n).fit(X, y) for n in (1, 2))
    assert_array_equal(one.coef_, two.coef_)
