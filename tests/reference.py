"""The objective and its optimum by cvxpy: independent of everything in the package."""

import cvxpy as cp
import numpy as np
from sklearn.base import is_classifier


def loss_name(model):
    special = {"PoissonRegressor": "poisson", "HuberElasticNet": "huber"}
    usual = "log_loss" if is_classifier(model) else "squared_error"
    return getattr(model, "loss", special.get(type(model).__name__, usual))


def _row_losses(model, margins, y):
    name = loss_name(model)
    if margins.shape[1] > 1:
        own = cp.sum(cp.multiply(np.eye(margins.shape[1])[y], margins), axis=1)
        return cp.log_sum_exp(margins, axis=1) - own
    m = margins[:, 0]
    if is_classifier(model):
        signed = cp.multiply(2.0 * y - 1, m)
        if name == "log_loss":
            return cp.logistic(-signed)
        return cp.pos(1 - signed) if name == "hinge" else cp.square(cp.pos(1 - signed))
    if name == "poisson":
        return cp.exp(m) - cp.multiply(y, m)
    if name == "quantile":
        return cp.maximum(model.quantile * (y - m), (model.quantile - 1) * (y - m))
    return (
        cp.huber(y - m, model.epsilon) / 2 if name == "huber" else cp.square(y - m) / 2
    )


def solve(model, X, y, weights=None, offset=None):
    """Return the optimum of a fitted model's problem, and the objective at its fit."""
    n_rows, n_features = X.shape
    weights = np.ones(n_rows) if weights is None else weights
    coef = np.atleast_2d(model.coef_)
    w, b = cp.Variable(coef.shape[::-1]), cp.Variable((1, len(coef)))
    margins = X @ w + np.ones((n_rows, 1)) @ b
    margins = margins if offset is None else margins + offset[:, None]
    objective = weights @ _row_losses(model, margins, y) / weights.sum()
    alpha = 1 / (model.C * weights.sum()) if hasattr(model, "C") else model.alpha
    deviations = np.sqrt(
        np.cov(X.T, aweights=weights, bias=True).reshape(n_features, -1).diagonal()
    )
    scaled = np.diag(deviations) @ w if model.standardize else w
    groups = getattr(model, "groups", [[j] for j in range(n_features)])
    share = getattr(model, "sparse_ratio", 1.0)
    for number, group in enumerate(groups):
        part = cp.vec(scaled[group], order="C")
        norm = share * cp.norm1(part)
        if share < 1:
            norm += (1 - share) * np.sqrt(len(group)) * cp.norm2(part)
        factor = 1.0 if model.penalty_weights is None else model.penalty_weights[number]
        objective += (
            alpha
            * factor
            * (model.l1_ratio * norm + (1 - model.l1_ratio) / 2 * cp.sum_squares(part))
        )
    constraints = [w >= 0] * model.positive + [b == 0] * (not model.fit_intercept)
    cp.Problem(cp.Minimize(objective), constraints).solve(
        cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10
    )
    optimum = objective.value
    w.value, b.value = coef.T, np.reshape(model.intercept_, (1, -1))
    return optimum, objective.value


def assert_optimal(model, X, y, weights=None, offset=None, tolerance=1e-7):
    optimum, reached = solve(model, X, y, weights, offset)
    assert model.converged_
    assert abs(reached - optimum) <= tolerance
    assert abs(model.objective_ - reached) <= 1e-10
    assert not model.positive or model.coef_.min() >= 0
