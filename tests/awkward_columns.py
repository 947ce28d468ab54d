"""Matrices whose columns and rows are awkward in the ways that real ones are."""

import numpy as np
from hypothesis import strategies as st
from scipy import sparse

FLAWS = [
    "low rank", "zeros", "ties", "twin columns", "twin rows", "constant", "far",
    "units", "timestamp",
]  # fmt: skip


def flawed(seed, n_rows, n_columns, flaws):
    """Return X, a noisy linear signal, and whole weights of which some are zero."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n_rows, n_columns))
    if "low rank" in flaws:
        X = X[:, : n_columns // 3 + 1] @ rng.normal(
            size=(n_columns // 3 + 1, n_columns)
        )
    if "zeros" in flaws:
        X *= rng.random(X.shape) < 0.3
    if "ties" in flaws:
        X = np.round(X)
    signal = (
        X @ rng.normal(size=n_columns) / n_columns**0.5 + rng.normal(size=n_rows) / 2
    )
    if "twin columns" in flaws:
        X[:, 1] = X[:, 2]
    if "twin rows" in flaws:
        X[:3] = X[-3:]
    if "constant" in flaws:
        X[:, 3] = 7.0
    if "far" in flaws:
        X[:, -1] += 2000
    if "units" in flaws:
        X *= 10.0 ** rng.integers(-2, 4, n_columns)
    if "timestamp" in flaws:
        X[:, 0] = 1.7e9 + 1e7 * rng.random(n_rows)
    weights = rng.integers(0, 4, n_rows).astype(float)
    weights[[0, 1, -1]] = 1.0
    return X, signal, weights


#: X, a signal and weights.
PROBLEMS = st.builds(
    flawed,
    st.integers(0, 10**6),
    st.sampled_from([8, 25, 70]),
    st.sampled_from([5, 24, 60]),
    st.sets(st.sampled_from(FLAWS), max_size=2),
)
STORAGE = st.sampled_from(
    [np.array, np.asfortranarray, sparse.csr_array, sparse.csc_array]
)


def texts(n_rows, n_words, n_classes, seed=0):
    """Return counts of words with Zipf's law, and classes that favour some of them."""
    rng = np.random.default_rng(seed)
    y = np.arange(n_rows) % n_classes
    words = rng.zipf(1.3, (n_rows, 20)) % n_words
    words[:, :4] = (words[:, :4] % 5 + 7 * y[:, None] + 10) % n_words
    rows = np.repeat(np.arange(n_rows), 20)
    return sparse.csr_matrix(
        (np.ones(rows.size), (rows, words.ravel())), (n_rows, n_words)
    ), y


def one_hot_table(n_rows, seed=0):
    """Return two large factors, one nested in a small one, and a target."""
    rng = np.random.default_rng(seed)
    towns, jobs = rng.integers(350, size=n_rows), rng.integers(320, size=n_rows)
    parts = [np.eye(codes.max() + 1)[codes] for codes in (towns, jobs, towns % 3)]
    X = np.hstack([*parts, rng.normal(size=(n_rows, 1))])
    return sparse.csr_matrix(X), X @ rng.normal(size=X.shape[1]) + rng.normal(
        size=n_rows
    )
