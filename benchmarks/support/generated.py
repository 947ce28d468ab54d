"""Generated data that is too large to ship: a table of factors, and tall dense rows."""

from typing import Any

import numpy as np
from scipy import sparse

#: The levels of a crossed factor that make one level of the nested one.
NESTING = 20
N_NUMBERS, N_CLASSES = 3, 5


def crossed_table(
    n_rows: int = 1_000_000, n_levels: int = 10_000, seed: int = 0
) -> tuple[Any, np.ndarray]:
    """Return a one-hot table, and a linear predictor for each of five classes.

    It has three numbers, two crossed factors, and the groups in which the first
    factor's levels are nested. The first's levels are skewed, and the second's even.
    """
    rng = np.random.default_rng(seed)
    shares = 1 / (np.arange(n_levels) + 10.0)
    first = rng.choice(n_levels, n_rows, p=shares / shares.sum())
    second = rng.integers(n_levels, size=n_rows)
    n_groups = n_levels // NESTING
    codes = first, n_levels + second, 2 * n_levels + first % n_groups
    numbers = np.broadcast_to(np.arange(N_NUMBERS), (n_rows, N_NUMBERS))
    columns = np.column_stack((numbers, N_NUMBERS + np.transpose(codes)))
    values = np.ones(columns.shape)
    values[:, :N_NUMBERS] = rng.normal(size=numbers.shape)
    starts = np.arange(n_rows + 1) * columns.shape[1]
    shape = n_rows, N_NUMBERS + 2 * n_levels + n_groups
    X = sparse.csr_matrix((values.ravel(), columns.ravel(), starts), shape)
    return X, X @ rng.normal(scale=0.5, size=(shape[1], N_CLASSES))


def tall_rows(
    n_rows: int = 2_000_000, n_features: int = 100, seed: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """Return correlated columns, and five linear predictors on a third of them."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n_rows, n_features))
    X += 0.5 * rng.standard_normal((n_rows, 1))
    coef = rng.normal(size=(n_features, N_CLASSES)) * (3 / n_features) ** 0.5
    return X, X @ (coef * (np.arange(n_features) % 3 == 0)[:, None])


def draw_target(kind: str, raw: np.ndarray, seed: int = 1) -> np.ndarray:
    """Draw "real", "binary", "counts" or "classes" targets from linear predictors."""
    rng, first = np.random.default_rng(seed), raw[:, 0]
    if kind == "classes":
        return (raw + rng.gumbel(size=raw.shape)).argmax(axis=1)
    if kind == "counts":
        return rng.poisson(np.exp(first / 2)).astype(float)
    if kind == "binary":
        return (first + rng.logistic(size=first.size) > 0).astype(int)
    return first + rng.normal(size=first.size)


def embeddings(
    n_rows: int, n_features: int, n_classes: int, seed: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """Return unit rows in float32, with a falling spectrum and overlapping classes.

    The classes come in families of about ten, whose members are easily confused.
    """
    rng = np.random.default_rng(seed)
    y = rng.permutation(n_rows) % n_classes
    families = rng.standard_normal((n_classes // 10 + 1, n_features), np.float32)
    centres = rng.standard_normal((n_classes, n_features), np.float32)
    centres += 2 * families[np.arange(n_classes) % len(families)]
    X = rng.standard_normal((n_rows, n_features), np.float32)
    X += (4 / n_features**0.5 * centres)[y]
    X /= np.sqrt(1 + np.arange(n_features, dtype=np.float32))
    X /= np.linalg.norm(X, axis=1, keepdims=True)
    return X, y


def word_counts(
    n_rows: int, n_words: int, n_classes: int, length: int = 20, seed: int = 0
) -> tuple[Any, np.ndarray]:
    """Return texts under Zipf's law, in which each class has some words of its own."""
    rng = np.random.default_rng(seed)
    y = rng.permutation(n_rows) % n_classes
    rows = np.repeat(np.arange(n_rows), rng.geometric(1 / length, n_rows))
    words = (n_words ** rng.random(rows.size)).astype(int) - 1
    words += 7 * y[rows] * (rng.random(rows.size) < 0.4)
    parts = np.ones(rows.size), (rows, words % n_words)
    return sparse.csr_matrix(parts, (n_rows, n_words)), y
