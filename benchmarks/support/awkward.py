"""Every elastic net, wrapper and search, on data that is hard in ordinary ways."""

import numpy as np
from sklearn.base import is_classifier

import blockopt_sklearn as blockopt

#: Those with an elastic net.
_NAMES = [
    name
    for name in blockopt.__all__
    if hasattr(getattr(blockopt, name), "fit")
    and not name.startswith(("Ridge", "Linear"))
]
MULTI_TASK = [name for name in _NAMES if name.startswith("MultiTask")]
SEARCHES = [name for name in _NAMES if name.endswith("CV")]
LINEAR = [name for name in _NAMES if hasattr(getattr(blockopt, name), "_stages")]

KINDS = ["ties", "zeros", "rare", "wide"]
WRAP = {
    "plain": lambda model: model,
    "mcp": blockopt.Reweighted,
    "scad": lambda model: blockopt.Reweighted(model, shape="scad"),
    "adaptive": lambda model: blockopt.Reweighted(model, shape="adaptive"),
    "squared adaptive": lambda model: blockopt.Reweighted(
        model, shape="adaptive", gamma=2
    ),
    "relaxed": lambda model: blockopt.Relaxed(model, blend=0.5),
}
#: One for each loss of the default solver.
WRAPPED = [
    "Lasso", "GroupLasso", "MultiTaskLasso", "LogisticRegression", "PoissonRegressor",
    "GammaRegressor", "TweedieRegressor", "HuberElasticNet", "QuantileRegressor",
    "CoxRegression",
]  # fmt: skip
CASES = [(name, "plain") for name in LINEAR] + [
    (name, wrap) for name in WRAPPED for wrap in list(WRAP)[1:]
]
OWN_SEARCHES = [name for name in SEARCHES if name != "PathCV"]


def selecting(name, **settings):
    """Return an estimator on its defaults, but for a pure L1 penalty and a seed."""
    model = getattr(blockopt, name)()
    wanted = {"l1_ratio": 1.0, "l1_ratios": [1.0], "random_state": 0, "power": 1.5}
    wanted |= {"standardize": True} | settings
    own = wanted.keys() & model.get_params().keys()
    return model.set_params(**{key: wanted[key] for key in own})


def at_alpha(model, alpha, total_weight):
    if "C" in model.get_params():
        return model.set_params(C=1 / (alpha * total_weight))
    return model.set_params(alpha=alpha)


def awkward_data(model, kind, seed):
    """Return heavy ties, mostly zero targets, rare events or many features."""
    rng, name = np.random.default_rng(seed), type(model).__name__
    n_rows, n_features = (40, 60) if kind == "wide" else (150, 6)
    X = rng.normal(0.5, 1, (n_rows, n_features))
    X = 1.0 * (X > 0.7) if kind == "ties" else X
    signal = (X[:, :3] - X[:, :3].mean(axis=0)) @ [2.0, -1.0, 0.5] / X[:, 0].std() / 2
    noisy = signal + rng.normal(size=n_rows)
    cut = np.quantile(noisy, {"zeros": 0.7, "rare": 0.92}.get(kind, 0.5))
    excess = np.maximum(noisy - cut, 0)
    if is_classifier(model):
        return X, 1 * (excess > 0)
    if name == "CoxRegression":
        times = rng.exponential(np.exp(-signal / 2))
        times = np.ceil(2 * times) if kind in ("ties", "zeros") else times
        end = np.quantile(times, 0.1 if kind == "rare" else 0.8)
        return X, np.column_stack([np.minimum(times, end), times <= end])
    y = np.exp(noisy / 2) if kind == "wide" else excess
    y = (np.ceil(2 * y) if kind == "ties" else y) + (name == "GammaRegressor") / 4
    if name in MULTI_TASK:
        return X, np.column_stack([y, np.roll(y, 1) - y / 2])
    return X, y
