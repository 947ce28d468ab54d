"""Calls of least squares, ridges and support vector machines, and their objectives."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from sklearn import linear_model, svm

from .draws import Draw, draw

#: scikit-learn's leave-one-out holds several dense matrices of the shorter side.
LARGEST_SIDE = 4000
_FOR_CLASSES = [
    ("LinearSVC", {}), ("LinearSVC", {}), ("LinearSVC", {}),
    ("LinearSVC", {"loss": "hinge"}), ("LinearSVC", {"penalty": "l1"}),
    ("RidgeClassifier", {}), ("RidgeClassifier", {}), ("RidgeClassifierCV", {}),
]  # fmt: skip
_FOR_REGRESSION = [
    ("LinearRegression", {}), ("LinearRegression", {}), ("Ridge", {}), ("Ridge", {}),
    ("RidgeCV", {}), ("RidgeCV", {"cv": 5}), ("LinearSVR", {}),
    ("LinearSVR", {"loss": "squared_epsilon_insensitive"}),
]  # fmt: skip


def signed_targets(y: np.ndarray) -> np.ndarray:
    """Return -1 and 1, in a column for each label or class against the rest."""
    if y.ndim == 2:
        return 2.0 * y - 1
    classes = np.unique(y)
    return 2.0 * (y[:, None] == classes[int(classes.size == 2) :]) - 1


def machine_objective(
    X: Any, targets: np.ndarray, coef: Any, intercept: Any, settings: dict[str, Any]
) -> float:
    """Return liblinear's, summed over the columns of ``targets``."""
    loss, coef = settings["loss"], np.atleast_2d(coef).astype(float)
    raw = X @ coef.T + intercept
    sizes = np.maximum(1 - targets * raw, 0) if "hinge" in loss else abs(targets - raw)
    model = np.append(coef, intercept)
    penalty = abs(model).sum() if settings.get("penalty") == "l1" else model @ model / 2
    return float(settings["C"] * (sizes ** (1 + ("squared" in loss))).sum() + penalty)


@dataclass(frozen=True)
class FamilyCall:
    estimator: str
    settings: dict[str, Any]
    data: str

    def model(self, library: Any, y: np.ndarray) -> Any:
        is_elsewhere = library is linear_model and self.estimator.startswith("LinearSV")
        return getattr(svm if is_elsewhere else library, self.estimator)(
            **self.settings
        )

    def objective(self, model: Any, X: Any, y: np.ndarray) -> float:
        """Return it plus a millionth of the null model's, as a perfect fit has none."""
        targets = signed_targets(y) if hasattr(model, "classes_") else y[:, None]
        if self.estimator.startswith("LinearSV"):
            fit = model.coef_, model.intercept_, model.get_params()
            return machine_objective(X, targets.astype(float), *fit)
        coef = np.atleast_2d(model.coef_).astype(float)
        alpha = getattr(model, "alpha_", getattr(model, "alpha", 0.0))
        errors = X @ coef.T + model.intercept_ - targets
        floor = 1e-6 * targets.var(axis=0).sum() * len(y)
        return float((errors**2).sum() + alpha * (coef**2).sum() + floor)


def family_draw(folder: Path, sets: str, seed: int) -> Draw:
    """Return the atlas's data for a seed, with a call of this family."""
    problem, rng = draw(folder, sets, seed), np.random.default_rng([seed, 1])
    # Least squares is also called on features that were made for classes.
    is_regression = problem.kind == "regression" or rng.random() < 0.25
    calls = _FOR_REGRESSION if is_regression else _FOR_CLASSES
    name, settings = calls[rng.integers(len(calls))]
    if name.endswith("CV") and min(problem.X.shape) > LARGEST_SIDE:
        name, settings = name.removesuffix("CV"), {}
    if "SV" in name:
        settings = settings | {"C": float(rng.choice([0.1, 1.0, 1.0, 1.0, 10.0]))}
    y = problem.y.astype(problem.X.dtype) if is_regression else problem.y
    call: Any = FamilyCall(name, settings, problem.call.data)
    return replace(problem, call=call, y=y)
