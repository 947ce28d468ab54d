"""The first fit of a process, with and without cached kernels, and very small calls."""

import os
import subprocess
import sys
import tempfile
import warnings

from sklearn import datasets, linear_model
from sklearn.model_selection import GridSearchCV
from sklearn.preprocessing import scale

import blockopt_sklearn as blockopt

from .common import parser, timed, write_table

FIRST_FIT = """
import time, blockopt_sklearn, sklearn.datasets as datasets
X, y = datasets.load_{data}(return_X_y=True)
start = time.perf_counter()
blockopt_sklearn.{model}.fit(X, y)
print(time.perf_counter() - start)
"""


def first_fits(model: str, data: str) -> list[float]:
    """Return the seconds on an empty cache, and then on the filled one."""
    command = [sys.executable, "-c", FIRST_FIT.format(model=model, data=data)]
    with tempfile.TemporaryDirectory() as cache:
        variables = os.environ | {"NUMBA_CACHE_DIR": cache}
        return [
            float(subprocess.check_output(command, env=variables)) for _ in range(2)
        ]


def small_calls(library) -> dict:
    """Return some calls, on standardised bundled data."""
    X, y = datasets.load_diabetes(return_X_y=True)
    Z, labels = datasets.load_breast_cancer(return_X_y=True)
    X, Z = scale(X), scale(Z)
    lasso, logistic = (
        library.Lasso().fit(X, y),
        library.LogisticRegression().fit(Z, labels),
    )
    strengths = [0.01, 0.1, 1.0, 10.0]
    return {
        "Lasso.fit, diabetes": lambda: lasso.fit(X, y),
        "LogisticRegression.fit, breast cancer": lambda: logistic.fit(Z, labels),
        "GridSearchCV of Lasso": lambda: GridSearchCV(lasso, {"alpha": strengths}).fit(
            X, y
        ),
        "GridSearchCV of LogisticRegression": lambda: GridSearchCV(
            logistic, {"C": strengths}
        ).fit(Z, labels),
        "LassoCV.fit, diabetes": lambda: library.LassoCV().fit(X, y),
        "Lasso.predict, one row": lambda: lasso.predict(X[:1]),
        "LogisticRegression.predict, one row": lambda: logistic.predict(Z[:1]),
    }


def main() -> None:
    arguments = parser(__doc__, needs_data=False).parse_args()
    warnings.simplefilter("ignore")
    cases = [("Lasso()", "diabetes"), ("LogisticRegression()", "breast_cancer")]
    write_table(
        arguments.out / "first_fit.md",
        ["estimator", "first fit ever (s)", "first fit of a later process (s)"],
        [[model, *first_fits(model, data)] for model, data in cases],
    )
    ours, theirs, rows = small_calls(blockopt), small_calls(linear_model), []
    for name in ours:
        times = [[timed(calls[name])[0] for calls in (ours, theirs)] for _ in range(30)]
        mine, other = (1e3 * min(column) for column in zip(*times, strict=True))
        rows.append([name, mine, other, other / mine])
    header = ["call", "ours (ms)", "scikit-learn (ms)", "lead"]
    write_table(arguments.out / "small_calls.md", header, rows)


if __name__ == "__main__":
    main()
