"""Whole scripts in a new process, and very small calls, beside scikit-learn's."""

import subprocess
import sys
import time
import warnings

import numpy as np
from sklearn import datasets, linear_model
from sklearn.model_selection import GridSearchCV
from sklearn.preprocessing import scale

import blockopt_sklearn as blockopt

from ..support.common import parser, timed, write_table

PREAMBLE = """
import {library} as library
from sklearn.datasets import load_breast_cancer, load_diabetes
X, y = load_diabetes(return_X_y=True)
Z, labels = load_breast_cancer(return_X_y=True)
Z = (Z - Z.mean(axis=0)) / Z.std(axis=0)
"""
SCRIPTS = {
    "one Lasso": "library.Lasso(0.1).fit(X, y).predict(X)",
    "five models": """
library.Lasso(0.1).fit(X, y)
library.ElasticNetCV().fit(X, y)
library.LogisticRegression().fit(Z, labels)
library.PoissonRegressor().fit(X, y)
library.QuantileRegressor(alpha=0.001).fit(X, y)
""",
    "GridSearchCV with n_jobs=2": """
from sklearn.model_selection import GridSearchCV
grid = {"C": [0.01, 0.1, 1, 10]}
GridSearchCV(library.LogisticRegression(), grid, n_jobs=2).fit(Z, labels)
""",
}
REPEATS = 7


def script_seconds(library: str, script: str) -> float:
    """Return the time from the start of Python to its exit."""
    code, start = PREAMBLE.format(library=library) + script, time.perf_counter()
    subprocess.check_call([sys.executable, "-W", "ignore", "-c", code])
    return time.perf_counter() - start


def new_processes() -> list[list]:
    rows, libraries = [], ("blockopt_sklearn", "sklearn.linear_model")
    for name, script in SCRIPTS.items():
        times = [
            [script_seconds(library, script) for library in libraries]
            for _ in range(REPEATS)
        ]
        (first, _), (ours, theirs) = times[0], np.median(times, axis=0)
        rows.append([name, first, ours, theirs, ours / theirs])
    return rows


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
    header = ["script", "our first (s)", "our median (s)", "scikit-learn (s)", "ratio"]
    write_table(arguments.out / "new_process.md", header, new_processes())
    ours, theirs, rows = small_calls(blockopt), small_calls(linear_model), []
    for name in ours:
        times = [[timed(calls[name])[0] for calls in (ours, theirs)] for _ in range(30)]
        mine, other = (1e3 * min(column) for column in zip(*times, strict=True))
        rows.append([name, mine, other, other / mine])
    header = ["call", "ours (ms)", "scikit-learn (ms)", "lead"]
    write_table(arguments.out / "small_calls.md", header, rows)
