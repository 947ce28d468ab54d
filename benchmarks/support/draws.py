"""The atlas's problems: cuts of real data sets, and calls on them, drawn by seed."""

import functools
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.preprocessing import normalize

from .calls import Call
from .common import read

#: The solver's rules were tuned on the first sets, and never on the second.
SETS = {
    "tuned": {
        "dense": (
            "digits", "usps", "covertype_15k", "bank_marketing", "credit_default",
            "fashion_mnist_10k", "cifar10_3k", "sarcoma_nakayama", "leukemia",
        ),
        "embedding": ("banking77_minilm",) * 3,
        "one-hot": ("a9a", "w8a", "adult", "fars_injury", "caravan"),
        "text": (
            "banking77_bigram", "bibtex", "shopping_zh_char3", "news20_bigram",
            "sector",
        ),
        "regression": (
            "california", "elevators", "blog_feedback", "nir_soil", "mice_snp",
            "movielens",
        ),
    },
    "unseen": {
        "dense": (
            "letter", "satellite", "shuttle", "dna", "spam", "musk", "cells", "speech",
        ),
        "embedding": ("tate_minilm",) * 2,
        "one-hot": ("income", "lending_club", "soybean", "churn"),
        "text": ("fine_foods", "tate_titles") * 2,
        "regression": ("ames", "concrete", "meats", "diamonds"),
    },
}  # fmt: skip
FEWEST_ROWS, HASHED_COLUMNS = 300, 2**18
#: A class needs a row in each fold of a search. A rare one has a share of the rows.
SMALLEST_CLASS, RARE_SHARE = 5, 0.01
#: Rows are dropped until a product over all classes reads no more values than this, so
#: that a draw takes seconds. A search makes about 50 fits, and has the second limit.
MOST_WORK, MOST_FOR_SEARCH = 3e8, 1e7


@dataclass(frozen=True)
class Draw:
    seed: int
    kind: str
    form: str
    call: Call
    X: Any
    y: np.ndarray

    @property
    def n_classes(self) -> int:
        return 0 if self.kind == "regression" else np.unique(self.y).size

    def __str__(self) -> str:
        settings = (
            f"{name}={value:.2g}" if isinstance(value, float) else f"{name}={value}"
            for name, value in self.call.settings.items()
            if name != "scoring"
        )
        storage = "CSR" if sparse.issparse(self.X) else "dense"
        shape = " x ".join(map(str, self.X.shape))
        classes = f" in {self.n_classes} classes" * bool(self.n_classes)
        return (
            f"{self.call.estimator}({', '.join(settings)}) on {self.call.data}, "
            f"{shape}{classes}, {self.form}, {storage} {self.X.dtype}"
        )


_read = functools.cache(read)


def _some(rng: np.random.Generator, fewest: float, size: int) -> np.ndarray:
    """Draw some of ``size`` places, their number log-uniform; or, often, all."""
    count = np.exp(rng.uniform(np.log(min(fewest, size)), np.log(1.5 * size)))
    return rng.permutation(size)[: round(count)]


def _rows_of_classes(
    rng: np.random.Generator, y: np.ndarray, room: float
) -> np.ndarray:
    """Draw classes, and rows of them; there is ``room`` for rows times classes."""
    labels, sizes = np.unique(y, return_counts=True)
    labels = labels[sizes >= min(2 * SMALLEST_CLASS, np.sort(sizes)[-2])]
    labels = labels[_some(rng, 2, labels.size)]
    rows = np.isin(y, labels).nonzero()[0]
    most = max(int(room / (labels.size if labels.size > 2 else 1)), FEWEST_ROWS)
    kept = rows[_some(rng, FEWEST_ROWS, rows.size)][:most]
    if rng.random() < 0.3:
        own = kept[y[kept] == labels[0]]
        kept = np.setdiff1d(kept, own[int(RARE_SHARE * kept.size) :])
    least = [rows[y[rows] == label][:SMALLEST_CLASS] for label in labels]
    return rng.permutation(np.union1d(kept, np.concatenate(least)))


def _in_form(rng: np.random.Generator, X: Any, kind: str) -> tuple[str, Any]:
    if kind == "text":
        form = rng.choice(["counts", "TF-IDF", "hashed"], p=[0.4, 0.4, 0.2])
        X = X[:, X.getnnz(axis=0) > 0]  # a vocabulary is made from the rows at hand
        if form == "hashed":
            places = rng.integers(HASHED_COLUMNS, size=X.shape[1])
            parts = rng.choice([-1.0, 1.0], places.size), places, range(places.size + 1)
            X = normalize(X @ sparse.csr_matrix(parts, (places.size, HASHED_COLUMNS)))
        return form, TfidfTransformer().fit_transform(X) if form == "TF-IDF" else X
    if sparse.issparse(X):
        is_small = np.prod(X.shape) < 5e6
        return "one-hot", X.toarray() if is_small and rng.random() < 0.4 else X
    if rng.random() < 0.6:
        return "standardised", (X - X.mean(axis=0)) / np.maximum(X.std(axis=0), 1e-12)
    return "raw", sparse.csr_matrix(X) if np.mean(X != 0) < 0.3 else X


def _classifier(rng: np.random.Generator, is_search: bool) -> tuple[str, dict]:
    if is_search:
        return "LogisticRegressionCV", {"scoring": "neg_log_loss"}
    settings = {"C": float(rng.choice([0.1, 1.0, 1.0, 10.0, 100.0]))}
    if rng.random() < 0.25:
        settings["l1_ratio"] = 1.0
    return "LogisticRegression", settings


def _regressor(
    rng: np.random.Generator, is_search: bool, X: Any, y: np.ndarray
) -> tuple[str, dict]:
    name = rng.choice(["Lasso", "ElasticNet"])
    if is_search:
        return f"{name}CV", {}
    alpha_max = np.abs(X.T @ (y - y.mean())).max() / y.size
    return name, {"alpha": float(alpha_max * 10 ** rng.uniform(-3, -1))}


def draw(folder: Path, sets: str, seed: int) -> Draw:
    rng = np.random.default_rng(seed)
    choices = [(kind, name) for kind, names in SETS[sets].items() for name in names]
    kind, name = choices[rng.integers(len(choices))]
    X, y = _read(folder, name)
    y = y[:, rng.integers(y.shape[1])] if y.ndim == 2 else y
    columns = np.sort(_some(rng, max(X.shape[1] / 10, 2), X.shape[1]))
    is_search = rng.random() < (0.4 if kind == "regression" else 0.12)
    row_size = X.size / X.shape[0] * columns.size / X.shape[1]
    room = (MOST_FOR_SEARCH if is_search else MOST_WORK) / row_size
    if kind == "regression":
        rows = _some(rng, FEWEST_ROWS, y.size)[: int(room)]
    else:
        rows = _rows_of_classes(rng, y, room)
    form, X = _in_form(rng, X[rows][:, columns], kind)
    dtype = np.float32 if rng.random() < 0.5 else np.float64
    X = X.astype(dtype).sorted_indices() if sparse.issparse(X) else X.astype(dtype, "C")
    if kind == "regression":
        y = y[rows].astype(dtype)
        estimator, settings = _regressor(rng, is_search, X, y)
    else:
        y = y[rows].astype(int)
        estimator, settings = _classifier(rng, is_search)
    return Draw(seed, kind, str(form), Call(str(estimator), settings, name, ()), X, y)
