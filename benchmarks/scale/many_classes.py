"""A ridge on many classes: embeddings against the limit of BLAS, and hashed text.

A *pair* is one product with X and one with X', over all classes, in float32.
"""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from sklearn import linear_model

import blockopt_sklearn as blockopt

from ..support.common import hashed, load, parser, peak_memory, timed, write_table
from ..support.generated import embeddings

#: The rows and classes of generated embeddings, which have 768 columns.
SIZES = (25_000, 250), (100_000, 250), (25_000, 1000), (100_000, 1000)


def best_of(repeats: int, function: Any, *arguments: Any) -> float:
    return min(timed(function, *arguments)[0] for _ in range(repeats))


def pair_seconds(X: np.ndarray, n_classes: int) -> float:
    rows = X[:10_000].astype(np.float32)
    coef = np.ones((n_classes, X.shape[1]), np.float32)
    return best_of(5, lambda: coef @ rows.T @ rows) * len(X) / len(rows)


def on_embeddings(folder: Path) -> Iterator[list[Any]]:
    for name, steps, C in ("C=1", (), 1), ("C=100", (), 100), ("scaled", ["std"], 1):
        double, y = load(folder, "banking77_minilm", steps)
        single, model = double.astype(np.float32), blockopt.LogisticRegression(C=C)
        ours, in_double = (best_of(3, model.fit, X, y) for X in (single, double))
        theirs = best_of(1, linear_model.LogisticRegression(C=C).fit, single, y)
        two = best_of(3, model.set_params(n_jobs=2).fit, single, y)
        pairs = ours / pair_seconds(single, model.classes_.size)
        yield [name, ours, pairs, in_double / ours, theirs / ours, ours / two]


def a_search(folder: Path) -> list[Any]:
    X, y = load(folder, "banking77_minilm")
    X, scoring = X.astype(np.float32), "neg_log_loss"
    models = (
        blockopt.LogisticRegressionCV(scoring=scoring),
        blockopt.LogisticRegressionCV(scoring=scoring, n_jobs=2),
        linear_model.LogisticRegressionCV(scoring=scoring),
    )
    ours, two, theirs = (best_of(1, model.fit, X, y) for model in models)
    return ["search", ours, "", "", theirs / ours, ours / two]


def growth() -> Iterator[list[Any]]:
    for n_rows, n_classes in SIZES:
        X, y = embeddings(n_rows, 768, n_classes)
        start = time.perf_counter()
        before, peak = peak_memory(blockopt.LogisticRegression().fit, X, y)
        seconds = time.perf_counter() - start
        pairs = seconds / pair_seconds(X, n_classes)
        yield [n_rows, n_classes, seconds, pairs, peak - before]


def on_text(folder: Path) -> Iterator[list[Any]]:
    X, y = load(folder, "banking77_bigram")
    for name, given in ("counts", X), ("hashed", hashed(X)):
        given, model = given.astype(np.float32), blockopt.LogisticRegression()
        seconds, (before, peak) = timed(peak_memory, model.fit, given, y)
        twin = model.to_sklearn()
        twin.coef_ = np.asfortranarray(twin.coef_)  # its quickest layout
        ours, theirs = (best_of(50, m.predict_proba, given[:1]) for m in (model, twin))
        size = model.coef_.nbytes / 1e6
        yield [name, seconds, size, peak - before, 1e3 * ours, theirs / ours]


def main() -> None:
    options = parser(__doc__)
    parts = "embeddings", "search", "growth", "text"
    options.add_argument("--parts", nargs="+", choices=parts, default=parts)
    arguments = options.parse_args()
    folder, out = arguments.data, arguments.out
    rows = list(on_embeddings(folder)) if "embeddings" in arguments.parts else []
    rows += [a_search(folder)] if "search" in arguments.parts else []
    if rows:
        header = "call", "seconds", "pairs", "float64 over float32", "lead", "2 threads"
        write_table(out / "embeddings.md", header, rows)
    if "growth" in arguments.parts:
        header = "rows", "classes", "seconds", "pairs", "peak above X (MB)"
        write_table(out / "class_growth.md", header, list(growth()))
    if "text" in arguments.parts:
        header = "X", "seconds", "coef_ (MB)", "peak (MB)", "one row (ms)", "its lead"
        write_table(out / "text.md", header, list(on_text(folder)))
