"""Reading data, timing, and writing tables."""

import argparse
import ctypes
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from sklearn import datasets
from sklearn.feature_extraction.text import CountVectorizer, TfidfTransformer

BUNDLED = ("iris", "wine", "breast_cancer", "digits", "diabetes")


def parser(description: str | None, needs_data: bool = True) -> argparse.ArgumentParser:
    options = argparse.ArgumentParser(description=description)
    options.add_argument(
        "--data",
        type=Path,
        required=needs_data,
        help="a folder of data sets",
    )
    options.add_argument(
        "--out", type=Path, default=Path("results"), help="where to write"
    )
    return options


def read_table(path: Path) -> tuple[Any, np.ndarray]:
    """Return a table's numbers as they are, if it has no factors.

    Otherwise return CSR, with standardised numbers and a column for every level. A
    column "text" becomes the counts of words and of their pairs.
    """
    import pandas
    from sklearn.compose import make_column_selector, make_column_transformer
    from sklearn.impute import SimpleImputer
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import OneHotEncoder, StandardScaler

    frame = (pandas.read_csv if path.suffix == ".csv" else pandas.read_parquet)(path)
    features = frame.drop(columns=["y", "exposure"], errors="ignore")
    y = frame["y"].to_numpy(float)
    if "text" in features:
        counts = CountVectorizer(ngram_range=(1, 2), dtype=float).fit_transform
        return counts(features["text"]).sorted_indices(), y
    if features.select_dtypes(exclude="number").empty:
        return np.ascontiguousarray(features, dtype=float), y
    numbers = make_pipeline(SimpleImputer(strategy="median"), StandardScaler())
    X = make_column_transformer(
        (numbers, make_column_selector(dtype_include="number")),
        remainder=OneHotEncoder(),
        sparse_threshold=1.0,
    ).fit_transform(features)
    return sparse.csr_matrix(X).sorted_indices(), y


def read(folder: Path, name: str) -> tuple[Any, np.ndarray]:
    """Return a data set as row-major float64."""
    if name in BUNDLED:
        options = {"scaled": False} if name == "diabetes" else {}
        X, y = getattr(datasets, f"load_{name}")(return_X_y=True, **options)
        return np.ascontiguousarray(X), y.astype(float)
    for suffix in (".parquet", ".csv"):
        if (path := folder / f"{name}{suffix}").exists():
            return read_table(path)
    if (folder / f"{name}.npz").exists():
        file = np.load(folder / f"{name}.npz")
        if "X" in file:
            return np.ascontiguousarray(file["X"], dtype=float), file["y"].astype(float)
        parts = file["data"].astype(float), file["indices"], file["indptr"]
        return sparse.csr_matrix(parts, shape=tuple(file["shape"])), file["y"].astype(
            float
        )
    for suffix in ("", ".txt", ".libsvm", ".svm", ".bz2", ".gz"):
        if (path := folder / f"{name}{suffix}").is_file():
            X, y = datasets.load_svmlight_file(str(path))
            X = sparse.csr_matrix(
                (X.data, X.indices.astype(np.int32), X.indptr.astype(np.int32)), X.shape
            )
            return (X.toarray() if X.nnz > 0.9 * np.prod(X.shape) else X), y
    raise FileNotFoundError(f"{folder} has no Parquet, CSV, .npz or LIBSVM file {name}")


def hashed(X: Any, n_columns: int = 2**20) -> Any:
    """Return CSR data with its columns sent to random places."""
    places = np.random.default_rng(0).integers(n_columns, size=X.shape[1])
    parts = X.data.copy(), places[X.indices].astype(np.int32), X.indptr.copy()
    spread = sparse.csr_matrix(parts, (X.shape[0], n_columns))
    spread.sum_duplicates()
    return spread


def load(folder: Path, name: str, steps: Sequence[str] = ()) -> tuple[Any, np.ndarray]:
    """Read a set, and prepare it by the steps that are named below."""
    X, y = read(folder, name)
    if "first" in steps:  # of several labels
        y = y[:, 0]
    if name == "news20_bigram" or "tfidf" in steps:
        X = sparse.csr_matrix(TfidfTransformer().fit_transform(X))
        X.sort_indices()
    if sparse.issparse(X) and {"std", "pixels"} & set(steps):
        X = X.toarray()
    if "std" in steps:
        deviations = X.std(axis=0)
        X = (X - X.mean(axis=0)) / np.where(deviations > 0, deviations, 1.0)
    if "pixels" in steps:
        X = X / 255.0
    if "csr" in steps:
        X = sparse.csr_matrix(X)
    if "half" in steps:
        y = np.where(y > y.max() / 2, 1.0, -1.0)
    if "liked" in steps:  # a rating of four stars or more
        y = np.where(y > 3.5, 1.0, -1.0)
    return X, y


def timed(function: Callable[..., Any], *arguments: Any) -> tuple[float, Any]:
    start = time.perf_counter()
    outcome = function(*arguments)
    return time.perf_counter() - start, outcome


def geometric_mean(values: Iterable[float]) -> float:
    return float(np.exp(np.mean(np.log(list(values)))))


def peak_memory(function: Callable[..., Any], *arguments: Any) -> tuple[float, float]:
    """Return the resident MB before a call, and the peak during it (Linux)."""

    def status(field: str) -> float:
        text = Path("/proc/self/status").read_text()
        return int(text.split(f"{field}:")[1].split()[0]) * 1024 / 1e6

    ctypes.CDLL(None).malloc_trim(0)  # or the call could reuse pages unseen
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before = status("VmRSS")
    function(*arguments)
    return before, status("VmHWM")


def write_table(
    path: Path, header: Sequence[str], rows: Sequence[Sequence[Any]]
) -> None:
    """Print a Markdown table, and save it."""

    def show(value: Any) -> str:
        if not isinstance(value, float):
            return str(value)
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"

    lines = [header, ["---"] * len(header), *rows]
    text = "".join(f"| {' | '.join(map(show, line))} |\n" for line in lines)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    print(text, flush=True)


def grid_of_axes(n_rows: int, n_columns: int) -> tuple[Any, Any]:
    """Return a figure, and a 2D array of its axes."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(4.2 * n_columns, 3.1 * n_rows), layout="constrained")
    return figure, figure.subplots(n_rows, n_columns, squeeze=False)
