"""The time of a path, and of a search, over that of the same fits made one by one.

It covers every linear estimator and wrapper, on ties, mostly zero targets, rare events
and more features than rows.
"""

import warnings

from sklearn.base import is_classifier
from sklearn.model_selection import check_cv

import blockopt_sklearn as blockopt

from ..support.awkward import CASES, KINDS, WRAP, at_alpha, awkward_data, selecting
from ..support.common import parser, timed, write_table

N_ALPHAS, N_FOLDS = 15, 3
#: The papers' methods are slow at the weak end of a path, cold or not.
EPS = {True: 1e-3, False: 0.05}


def measure(name: str, wrap: str, kind: str, seed: int) -> list[float]:
    """Return the seconds of a path and of its cold fits, and those of a search."""
    inner = selecting(name)
    X, y = awkward_data(inner, kind, seed)
    model, eps = WRAP[wrap](inner), EPS[getattr(inner, "solver", "") == "auto"]
    grid = {"alphas": N_ALPHAS, "eps": eps}
    seconds, path = timed(lambda: blockopt.regularization_path(model, X, y, **grid))

    def cold(X, y) -> None:
        for alpha in path.alphas:
            WRAP[wrap](at_alpha(inner, alpha, len(y))).fit(X, y)

    folds = list(check_cv(N_FOLDS, y, classifier=is_classifier(inner)).split(X, y))
    search = blockopt.PathCV(model, cv=folds, **grid)
    return [
        seconds,
        timed(cold, X, y)[0],
        timed(search.fit, X, y)[0],
        sum(timed(cold, X[train], y[train])[0] for train, _ in folds),
    ]


def main() -> None:
    options = parser(__doc__, needs_data=False)
    options.add_argument("--seed", type=int, default=0)
    arguments, rows = options.parse_args(), []
    for name, wrap in CASES:
        for kind in KINDS:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                path, cold, search, folds = measure(name, wrap, kind, arguments.seed)
            stalls = sum("did not converge" in str(item.message) for item in caught)
            rows.append([name, wrap, kind, path / cold, search / folds, search, stalls])
    rows.sort(key=lambda row: -max(row[3:5]))
    header = ["estimator", "wrapper", "data", "path", "search", "its seconds", "stalls"]
    write_table(arguments.out / "path_cost.md", header, rows)
