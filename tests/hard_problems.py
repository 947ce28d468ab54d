"""Problems on which a small gap says little about the model."""

import numpy as np
from scipy import sparse
from sklearn.base import is_classifier

import blockopt_sklearn as blockopt
from benchmarks.support.exact import POWERS, Objective

KINDS = {
    "dominant": ("squared", "huber"),
    "outliers": ("huber", "squared"),
    "groups": ("squared", "huber", "poisson"),
    "separable": ("logistic", "multinomial"),
    "scales": ("squared", "huber", "logistic", "multinomial", "poisson"),
    "correlated": ("squared", "huber", "logistic", "multinomial", "poisson"),
}
#: These losses get the same kinds as Poisson's.
AMOUNTS = ("tweedie", "gamma")
SHAPES = [(200, 3), (150, 20), (1000, 60), (500, 200), (60, 400), (150, 2000)]


def _features(kind, shape, rng):
    X = rng.normal(size=shape)
    if kind == "correlated":
        X += rng.normal(size=(shape[0], 1)) * 10 ** rng.uniform(0, 1.5)
    elif rng.random() < 0.3:
        X *= rng.random(shape) < 0.3
    if kind == "groups":
        X[:, 0] = np.arange(shape[0]) % 2
    return X


def _target(kind, loss, X, rng):
    n_rows, used = len(X), min(X.shape[1], 6)
    coef = rng.choice([-1, 1], (used, 3)) * rng.uniform(0.5, 3, (used, 3))
    signal = X[:, :used] @ coef
    if loss in ("logistic", "multinomial"):
        signal /= signal.std()
        signal += rng.gumbel(size=signal.shape) * (0.01 if kind == "separable" else 0.5)
        ranks = signal[:, 0].argsort().argsort()
        if loss == "logistic":
            return np.where(ranks > n_rows * rng.uniform(0.3, 0.9), 1.0, -1.0)
        return ranks * 3 // n_rows
    signal = signal[:, 0]
    if loss in ("poisson", *AMOUNTS):
        rates = np.exp(signal / signal.std() / 2) * (
            1 + 1e5 * X[:, 0] * (kind == "groups")
        )
        if loss in AMOUNTS:
            zeros = (rng.random(n_rows) < 0.6) * (loss == "tweedie")
            return rng.gamma(2, rates) * 10 ** rng.uniform(-3, 6) * ~zeros.astype(bool)
        return rng.poisson(rates).astype(float)
    y = signal + rng.normal(size=n_rows)
    if kind in ("dominant", "groups"):
        y += X[:, 0] * (1e5 if kind == "groups" else 10 ** rng.uniform(2, 7))
    if kind == "outliers":
        y[:2] = 10 ** rng.uniform(3, 12 if loss == "huber" else 4)
    return y + rng.choice([0, 1e9], p=[0.8, 0.2])


def hard_problem(kind, loss, shape, seed):
    """Return an estimator with only its penalty set, its data, and its objective."""
    rng = np.random.default_rng(seed)
    X = _features(kind, shape, rng)
    y = _target(kind, loss, X, rng)
    if kind == "scales":
        count = min(shape[1], shape[0] // 10)
        far = (rng.random(count) < 0.3) * 10 ** rng.uniform(0, 8, count)
        X[:, :count] = (X[:, :count] + far) * 10 ** rng.uniform(-6, 15, count)
    weights = rng.uniform(0.2, 3, len(y)) if rng.random() < 0.3 else np.ones(len(y))
    alpha, l1_ratio = 10 ** rng.uniform(-3, -0.5), rng.choice([0, 0.5, 1, 1])
    if loss in ("logistic", "multinomial"):
        alpha /= 100 if kind == "separable" else 3
        model = blockopt.LogisticRegression(C=1 / (alpha * weights.sum()))
    elif loss in AMOUNTS:
        model = blockopt.TweedieRegressor(alpha, power=POWERS[loss])
    else:
        kinds = {"squared": blockopt.ElasticNet, "huber": blockopt.HuberElasticNet}
        model = kinds.get(loss, blockopt.PoissonRegressor)(alpha)
    epsilon = getattr(model, "epsilon", None)
    objective = Objective(loss, X, y, alpha, l1_ratio, weights, epsilon)
    X = sparse.csr_array(X) if rng.random() < 0.25 else X
    model.set_params(l1_ratio=l1_ratio, random_state=0)
    return model, (X, y, weights), objective


def federated(model, total_weight=None):
    """Return the AccFedDR estimator of the same problem."""
    shared = {"l1_ratio": model.l1_ratio, "tol": model.tol, "n_clients": 3}
    if is_classifier(model):
        return blockopt.AccFedDRClassifier(1 / (model.C * total_weight), **shared)
    loss = "huber" if hasattr(model, "epsilon") else "squared_error"
    return blockopt.AccFedDRRegressor(model.alpha, loss=loss, **shared)
