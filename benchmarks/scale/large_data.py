"""Default fits to a large table and to tall rows: time, threads and peak memory."""

import importlib
import multiprocessing
import os
import sys
import tempfile
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

from ..support.common import parser, peak_memory, timed, write_table
from ..support.generated import crossed_table, draw_target, tall_rows

#: For each fit, the estimator, its settings and the kind of target.
TABLE_FITS = {
    "logistic ridge": ("LogisticRegression", {}, "binary"),
    "five-class ridge": ("LogisticRegression", {}, "classes"),
    "LassoCV": ("LassoCV", {}, "real"),
}
TALL_FITS = {
    "logistic ridge": ("LogisticRegression", {}, "binary"),
    "L1 logistic": ("LogisticRegression", {"l1_ratio": 1.0}, "binary"),
    "Poisson": ("PoissonRegressor", {}, "counts"),
    "lasso": ("Lasso", {"alpha": 0.01}, "real"),
}
SETS: dict[str, tuple[Callable[[], Any], dict[str, Any]]] = {
    "table": (crossed_table, TABLE_FITS),
    "small table": (partial(crossed_table, 100_000, 1000), TABLE_FITS),
    "tall": (tall_rows, TALL_FITS),
}


def measure(name: str, source: str, repeats: int) -> list[list[float]]:
    """Return each fit's seconds, X @ w's, the speed-up, and its memory over X's."""
    sys.path.insert(0, source)
    library = importlib.import_module("blockopt_sklearn")
    warnings.simplefilter("ignore")
    threadpool_limits(1)
    (X, raw), rows = SETS[name][0](), []
    parts = (X.data, X.indices, X.indptr) if sparse.issparse(X) else (X,)
    for estimator, settings, kind in SETS[name][1].values():
        y, kind = draw_target(kind, raw), getattr(library, estimator)
        calls = [partial(kind(**settings, n_jobs=n).fit, X, y) for n in (1, 2)]
        seconds, (before, peak) = timed(peak_memory, calls[0])
        calls.append(partial(X.dot, np.ones(X.shape[1])))
        times = [[timed(call)[0] for call in calls] for _ in range(repeats)]
        one, two, product = np.min(times, 0) if times else (seconds, np.nan, np.nan)
        memory = (peak - before) * 1e6 / sum(part.nbytes for part in parts)
        rows.append([one, one / product, one / two, memory])
    return rows


def in_new_process(*arguments: Any) -> list[list[float]]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(measure, *arguments).result()


def main() -> None:
    options = parser(__doc__, needs_data=False)
    options.add_argument("--sets", nargs="+", choices=SETS, default=list(SETS))
    options.add_argument("--against", help="a commit to time beside this checkout")
    arguments, rows = options.parse_args(), []
    with tempfile.TemporaryDirectory() as folder:
        if arguments.against:
            from ..solver.against import install  # it imports this checkout's package

            earlier = install(arguments.against, Path(folder))
        for name in arguments.sets:
            now = in_new_process(name, os.getcwd(), 3)
            before = in_new_process(name, earlier, 0) if arguments.against else now
            for fit, own, other in zip(SETS[name][1], now, before, strict=True):
                rows.append([name, fit, *own, own[0] / other[0], other[3]])
    header = ["data", "fit", "seconds", "products X @ w", "speed-up on 2 threads"]
    header += ["peak memory / X", "time / earlier", "earlier memory / X"]
    write_table(arguments.out / "large_data.md", header, rows)
