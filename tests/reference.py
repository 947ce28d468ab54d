"""The objective and its optimum by cvxpy: independent of everything in the package."""

import cvxpy as cp
import numpy as np
from scipy.special import xlogy
from sklearn.base import is_classifier


def loss_name(model):
    special = {
        "PoissonRegressor": "poisson",
        "HuberElasticNet": "huber",
        "QuantileRegressor": "quantile",
        "GammaRegressor": "tweedie",
        "TweedieRegressor": "tweedie",
        "CoxRegression": "cox",
        "NegativeBinomialRegressor": "negative_binomial",
    }
    usual = "log_loss" if is_classifier(model) else "squared_error"
    return getattr(model, "loss", special.get(type(model).__name__, usual))


def _half_deviances(m, y, power):
    if power == 0:
        return cp.square(y - m) / 2
    if power == 1:
        return cp.exp(m) - cp.multiply(y, m) + xlogy(y, y) - y
    if power == 2:
        return cp.multiply(y, cp.exp(-m)) + m - np.log(y) - 1
    a, b = power - 1, 2 - power
    return cp.multiply(y / a, cp.exp(-a * m)) + cp.exp(b * m) / b - y**b / (a * b)


def partial_likelihood(m, y, weights, strata, efron, log_sum_exp=cp.log_sum_exp):
    """Return minus the partial log-likelihood, one risk set at a time."""
    times, dying, total = y[:, 0], (y[:, 1] > 0) & (weights > 0), 0
    for stratum, time in set(zip(strata[dying], times[dying], strict=True)):
        at_risk = ((strata == stratum) & (times >= time) & (weights > 0)).nonzero()[0]
        tied, own = (dying & (times == time))[at_risk], weights[at_risk]
        count = tied.sum() if efron else 1
        for gone in np.arange(count) / count:
            logs = m[at_risk] + np.log(own * (1 - gone * tied))
            total += own @ tied / count * log_sum_exp(logs)
        total -= (own * tied) @ m[at_risk]
    return total


def _row_losses(model, margins, y):
    name = loss_name(model)
    if y.ndim == 2:
        return cp.sum(cp.square(y - margins), axis=1) / 2
    if margins.shape[1] > 1:
        own = cp.sum(cp.multiply(np.eye(margins.shape[1])[y], margins), axis=1)
        return cp.log_sum_exp(margins, axis=1) - own
    m = margins[:, 0]
    if is_classifier(model):
        signed = cp.multiply(2.0 * y - 1, m)
        if name == "log_loss":
            return cp.logistic(-signed)
        return cp.pos(1 - signed) if name == "hinge" else cp.square(cp.pos(1 - signed))
    if name == "tweedie":
        return _half_deviances(m, y, getattr(model, "power", 2))
    if name == "poisson":
        return cp.exp(m) - cp.multiply(y, m)
    if name == "negative_binomial":
        theta = model.theta_
        own = xlogy(y, y / theta) - (y + theta) * np.log1p(y / theta)
        odds = m - np.log(theta)
        return cp.multiply(y + theta, cp.logistic(odds)) - cp.multiply(y, odds) + own
    if name == "quantile":
        return cp.maximum(model.quantile * (y - m), (model.quantile - 1) * (y - m))
    return (
        cp.huber(y - m, model.epsilon) / 2 if name == "huber" else cp.square(y - m) / 2
    )


def box_of(model, n_features):
    sides = (model.lower_bounds, -np.inf), (model.upper_bounds, np.inf)
    return [
        np.broadcast_to(none if side is None else side, n_features)
        for side, none in sides
    ]


def solve(model, X, y, weights=None, offset=None, strata=None):
    """Return the optimum of a fitted model's problem, and the objective at its fit."""
    n_rows, n_features = X.shape
    weights = np.ones(n_rows) if weights is None else weights
    coef = np.atleast_2d(model.coef_)
    w, b = cp.Variable(coef.shape[::-1]), cp.Variable((1, len(coef)))
    margins = X @ w + np.ones((n_rows, 1)) @ b
    margins = margins if offset is None else margins + offset[:, None]
    if loss_name(model) == "cox":
        strata, efron = (
            np.zeros(n_rows) if strata is None else strata,
            model.ties == "efron",
        )
        total = partial_likelihood((X @ w)[:, 0], y, weights, strata, efron)
    else:
        total = weights @ _row_losses(model, margins, y)
    objective = total / weights.sum()
    alpha = 1 / (model.C * weights.sum()) if hasattr(model, "C") else model.alpha
    deviations = np.sqrt(
        np.cov(X.T, aweights=weights, bias=True).reshape(n_features, -1).diagonal()
    )
    scaled = np.diag(deviations) @ w if model.standardize else w
    groups, share = (
        [[j] for j in range(n_features)],
        float(y.ndim == 1 or len(coef) == 1),
    )
    if getattr(model, "groups", None) is not None:
        groups, share = model.groups, model.sparse_ratio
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
    lower, upper = box_of(model, n_features)
    for sign, side in ((1, lower), (-1, upper)):
        constraints += [
            sign * (w[j] - side[j]) >= 0 for j in np.isfinite(side).nonzero()[0]
        ]
    cp.Problem(cp.Minimize(objective), constraints).solve(
        cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10
    )
    optimum = objective.value
    w.value, b.value = coef.T, np.reshape(model.intercept_, (1, -1))
    return optimum, objective.value


def assert_optimal(model, X, y, weights=None, offset=None, tolerance=1e-7, strata=None):
    optimum, reached = solve(model, X, y, weights, offset, strata)
    assert model.converged_
    assert abs(reached - optimum) <= tolerance
    assert abs(model.objective_ - reached) <= 1e-10
    assert not model.positive or model.coef_.min() >= 0
    assert (np.clip(model.coef_, *box_of(model, X.shape[1])) == model.coef_).all()
