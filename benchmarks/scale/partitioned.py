"""The default solver on a local Dask cluster, beside AccFedDR and a plain X'X.

The rows are those of ``benchmarks.federated``. Last comes a fit on Parquet files twice
the size of the workers' memory.
"""

import tempfile
from pathlib import Path

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd

from blockopt_sklearn import AccFedDRClassifier, LassoCV, LogisticRegression

from ..support.common import parser, peak_memory, timed, write_table
from .federated import ALPHA, FEATURES, SETTINGS, cluster, generate, partition

#: Each of two workers may use this many GB, and a file holds this many rows.
LIMIT, FILE_ROWS = 0.9, 50_000


def logistic(n_rows: int, **settings) -> LogisticRegression:
    return LogisticRegression(C=1 / (ALPHA * n_rows), l1_ratio=1.0, **settings)


def row(name: str, model, X, y) -> list:
    seconds, (_, peak) = timed(peak_memory, model.fit, X, y)
    assert model.converged_
    # The first pass, which checks the rows, comes before the history begins.
    passes = 1 + model.history_["passes"][-1]
    if isinstance(model, AccFedDRClassifier):
        passes = f"{model.n_iter_} rounds"
    return [name, seconds, "" if isinstance(model, LassoCV) else passes, peak]


def plain_product(X) -> None:
    dask.compute(*(dask.delayed(lambda A: A.T @ A)(A) for A in X.to_delayed().ravel()))


def in_memory(gigabytes: float) -> list[list]:
    X, y = generate(0.02)
    logistic(len(y)).fit(X, y), LassoCV().fit(X, y)  # a warm-up
    X, y = generate(gigabytes)
    models = {
        "L1 logistic regression": logistic(len(y), fit_intercept=False),
        "the same with an intercept": logistic(len(y)),
        "AccFedDR, without one": AccFedDRClassifier(**SETTINGS),
        "LassoCV": LassoCV(),
    }
    rows = [row(name, model, X, y) for name, model in models.items()]
    plain = min(timed(plain_product, X)[0] for _ in range(2))
    return [*rows, ["a plain X'X", plain, 1, ""]]


def write_file(number: int, folder: str) -> None:
    X, y = partition(number, FILE_ROWS)
    frame = pd.DataFrame(X).rename(columns=str).assign(y=y)
    frame.to_parquet(
        Path(folder, f"{number}.parquet"), compression=None, use_dictionary=False
    )


def from_files() -> list:
    count = int(np.ceil(2 * 2 * LIMIT * 1e9 / (8 * FEATURES * FILE_ROWS)))
    with tempfile.TemporaryDirectory() as folder, cluster(2, int(LIMIT * 1e9)):
        dask.compute(*(dask.delayed(write_file)(k, folder) for k in range(count)))
        size = sum(path.stat().st_size for path in Path(folder).iterdir()) / 1e9
        frame = dd.read_parquet(folder)
        name = f"L1 logistic, {size:.1f} GB of Parquet, {2 * LIMIT} GB of memory"
        return row(name, logistic(count * FILE_ROWS), frame.drop(columns="y"), frame.y)


def main() -> None:
    options = parser(__doc__, needs_data=False)
    options.add_argument("--gigabytes", type=float, default=4.0)
    arguments = options.parse_args()
    with cluster(2):
        rows = in_memory(arguments.gigabytes)
    print(*rows, sep="\n", flush=True)
    header = ["fit", "seconds", "passes", "caller's peak (MB)"]
    write_table(arguments.out / "partitioned.md", header, [*rows, from_files()])
