"""The everyday calls: estimators on their defaults, as after changing one import."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import logsumexp

from . import cells
from .common import load

DENSE_CLASSES = (
    "iris", "wine", "breast_cancer", "digits", "leukemia", "colon", "credit_default",
    "sarcoma_nakayama", "fashion_mnist_10k", "cifar10_3k",
    "letter", "satellite", "shuttle", "dna", "spam", "musk",
)  # fmt: skip
SPARSE_CLASSES = (
    "a9a", "mushrooms", "ijcnn1", "w8a", "rcv1_sub1500", "sector", "news20_bigram",
    "adult", "fars_injury", "caravan", "income", "lending_club",
)  # fmt: skip
REGRESSION = (
    "diabetes", "riboflavin", "california", "kegg_undirected", "bikeshare", "randhie",
    "nir_soil", "movielens", "fremtpl2", "ames", "concrete", "meats", "diamonds",
)  # fmt: skip
SPARSE = (*SPARSE_CLASSES, "movielens", "fremtpl2", "ames", "diamonds")
UNSEEN = {cell.data for cell in cells.UNSEEN.values()}
TOO_LARGE_FOR_CV = ("sector", "news20_bigram", "fashion_mnist_10k", "cifar10_3k")
CLASSIFIERS = {
    "logistic": ("LogisticRegression", {}),
    "weak": ("LogisticRegression", {"C": 100.0}),
    "l1": ("LogisticRegression", {"l1_ratio": 1.0}),
    "logisticcv": ("LogisticRegressionCV", {"scoring": "neg_log_loss"}),
}
FAMILIES = {
    "adaptive": ("AdaptiveBCDLogisticRegression", "AdaptiveBCDLasso"),
    "vrccd": ("VRCCDClassifier", "VRCCDRegressor"),
    "avrbcd": ("AVRBCDLogisticRegression", "AVRBCDLasso"),
    "inertial": ("InertialBCDLogisticRegression", "InertialBCDLasso"),
    "arbc": ("ARBCLogisticRegression", "ARBCLasso"),
}
REGRESSORS = {
    "lasso": ("Lasso", {"alpha": 0.01}),
    "enet": ("ElasticNet", {"alpha": 0.01}),
    "lassocv": ("LassoCV", {}),
    "enetcv": ("ElasticNetCV", {}),
}


@dataclass(frozen=True)
class Call:
    estimator: str
    settings: dict[str, Any]
    data: str
    steps: tuple[str, ...]

    def load(self, folder: Path) -> tuple[Any, np.ndarray]:
        return load(folder, self.data, self.steps)

    def model(self, library: Any, y: np.ndarray) -> Any:
        settings = self.settings
        if self.estimator == "VRCCDClassifier":  # it takes alpha
            alpha = 1 / (settings.get("C", 1.0) * y.size)
            settings = {"alpha": alpha, "l1_ratio": settings.get("l1_ratio", 0.0)}
        if "random_state" in self.settings:
            settings = settings | {"random_state": 0}
        if library.__name__.startswith("sklearn") and settings.get("l1_ratio") == 1:
            solver = "liblinear" if np.unique(y).size == 2 else "saga"
            settings = {"solver": solver} | settings
        return getattr(library, self.estimator)(**settings)

    def objective(self, model: Any, X: Any, y: np.ndarray) -> float:
        """Return a fitted model's objective; NaN for a search, or another loss."""
        if self.estimator.endswith(("CV", "PoissonRegressor")):
            return np.nan
        margins = X @ model.coef_.T + model.intercept_
        if hasattr(model, "classes_"):
            if margins.shape[1] == 1:
                margins = np.column_stack((0 * margins, margins))
            own = margins[np.arange(y.size), np.searchsorted(model.classes_, y)]
            loss, alpha = (
                (logsumexp(margins, axis=1) - own).mean(),
                1 / model.C / y.size if hasattr(model, "C") else model.alpha,
            )
        else:
            loss, alpha = np.mean((y - margins) ** 2) / 2, model.alpha
        l1, l2 = np.abs(model.coef_).sum(), np.square(model.coef_).sum() / 2
        return float(loss + alpha * (model.l1_ratio * l1 + (1 - model.l1_ratio) * l2))


def _calls() -> Iterator[tuple[str, Call]]:
    for data in (*DENSE_CLASSES, *SPARSE_CLASSES, *REGRESSION):
        kinds = REGRESSORS if data in REGRESSION else CLASSIFIERS
        for form in ("raw",) if data in SPARSE else ("raw", "std"):
            for key, (estimator, settings) in kinds.items():
                if not (key.endswith("cv") and data in TOO_LARGE_FOR_CV):
                    steps = ("std",) * (form == "std")
                    yield f"{data}-{form}-{key}", Call(estimator, settings, data, steps)
    for key, (estimator, settings) in list(CLASSIFIERS.items())[:-1]:
        call = Call(estimator, settings, "news20_bigram", ("half",))
        yield f"news20_bigram-half-{key}", call
    yield "digits-csr-weak", Call(*CLASSIFIERS["weak"], "digits", ("csr",))


CALLS = dict(_calls())
#: Calls for the routes on which no everyday one depends.
ROUTE_CALLS = {
    "sector-poisson": Call("PoissonRegressor", {"alpha": 1e-4}, "sector", ()),
    "sector-lassocv": Call("LassoCV", {"eps": 0.02}, "sector", ("half",)),
}


def _named_calls() -> Iterator[tuple[str, Call]]:
    """Yield the same problems for the papers' estimators, as "family:call"."""
    for (family, kinds), (name, call) in product(FAMILIES.items(), CALLS.items()):
        if not name.endswith("cv"):
            ratios = {"Lasso": {"l1_ratio": 1.0}, "ElasticNet": {"l1_ratio": 0.5}}
            settings = (
                call.settings | ratios.get(call.estimator, {}) | {"random_state": 0}
            )
            kind = kinds[call.data in REGRESSION]
            yield f"{family}:{name}", replace(call, estimator=kind, settings=settings)


NAMED_CALLS = dict(_named_calls())
#: The same without the metric, as "family-diagonal:call".
DIAGONAL_CALLS = {
    name.replace(":", "-diagonal:"): replace(
        call, settings=call.settings | {"precondition": "diagonal"}
    )
    for name, call in NAMED_CALLS.items()
}
