"""Every public estimator, and small problems to try them on."""

import numpy as np
from sklearn.base import BaseEstimator, is_classifier

import blockopt_sklearn as blockopt

NAMES = [
    name
    for name in blockopt.__all__
    if isinstance(kind := getattr(blockopt, name), type)
    and issubclass(kind, BaseEstimator)
]
NETWORKS = [name for name in NAMES if "MLP" in name]
SEARCHES = [name for name in NAMES if name.endswith("CV")]
WRAPPERS = ["Relaxed", "Reweighted"]
#: These take another estimator.
OUTER = ["PathCV", *WRAPPERS]
LINEAR = [name for name in NAMES if name not in NETWORKS + SEARCHES + WRAPPERS]
RIDGES = [name for name in NAMES if name.startswith(("Ridge", "LinearRegression"))]
MACHINES = ["LinearSVC", "LinearSVR"]
#: The others have an elastic net, groups and warm starts.
ELASTIC = [name for name in LINEAR if name not in RIDGES + MACHINES]
ELASTIC_SEARCHES = [name for name in SEARCHES if name not in RIDGES]
MULTI_TASK = [name for name in NAMES if name.startswith("MultiTask")]
LOG_LINKS = [
    "PoissonRegressor",
    "GammaRegressor",
    "TweedieRegressor",
    "NegativeBinomialRegressor",
]
SOLVERS = ["auto", "ccd", "adaptive", "vrccd", "avrbcd", "inertial", "arbc"]


def default(name):
    kind = getattr(blockopt, name)
    if name in WRAPPERS:  # scikit-learn's checks cannot reach the inner alpha
        return kind(blockopt.Lasso(0.05))
    return kind(blockopt.Lasso()) if name in OUTER else kind()


def build(name, **settings):
    """Return an estimator that is quick, tight, seeded, and has some L1 if it can."""
    model = default(name)
    wanted = {
        "random_state": 0,
        "tol": 1e-12,
        "alpha": 0.05,
        "l1_ratio": 0.5,
        "alphas": 4,
        "eps": 0.05,
        "Cs": [0.1, 1.0],
        "cv": 3,
        "power": 1.5,
    }
    if name in NETWORKS:
        wanted = {"random_state": 0, "hidden_layer_sizes": (4,), "max_iter": 5}
    if name in RIDGES:
        wanted["alphas"] = [0.5, 5.0]
    wanted |= settings
    if name.startswith("LogisticRegression"):  # C stands for these
        del wanted["alpha"], wanted["alphas"]
    for part in (model, getattr(model, "estimator", model)):
        part.set_params(
            **{key: wanted[key] for key in wanted.keys() & part.get_params(deep=False)}
        )
    return model


def make_data(model, n_rows=60, n_features=6, n_classes=2, seed=0, density=0.7):
    """Return uncentred data with zeros in it, and a target that suits the model."""
    rng = np.random.default_rng(seed)
    X = rng.normal(0.5, 1, (n_rows, n_features)) * (
        rng.random((n_rows, n_features)) < density
    )
    signal = X[:, :3] @ np.array([1.0, -1.0, 0.5])[:n_features] + rng.normal(
        size=n_rows
    )
    if is_classifier(model):
        return X, signal.argsort().argsort() * n_classes // n_rows
    if isinstance(model, blockopt.PoissonRegressor):
        return X, rng.poisson(np.exp(signal / 3)).astype(float)
    if isinstance(model, blockopt.NegativeBinomialRegressor):
        return X, rng.poisson(rng.gamma(4, np.exp(signal / 2) / 2)).astype(float)
    name = type(model).__name__
    if name in LOG_LINKS:
        zeros = (rng.random(n_rows) < 0.15) & (1 <= getattr(model, "power", 2) < 2)
        return X, rng.gamma(4, np.exp(signal / 2) / 2) * ~zeros
    if name == "CoxRegression":
        times = np.ceil(20 * rng.exponential(np.exp(-signal / 2)))
        return X, np.column_stack([np.minimum(times, 60), rng.random(n_rows) < 0.8])
    if name in MULTI_TASK:
        return X, np.outer(signal, [1, -0.5, 0.3]) + rng.normal(2, 0.3, (n_rows, 3))
    return X, signal + 2


def outputs(model, X):
    """Return the model's real-valued predictions."""
    return model.decision_function(X) if is_classifier(model) else model.predict(X)
