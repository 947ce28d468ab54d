"""How far default fits on real data are from a verified optimum.

Every set runs raw and standardised, with a ridge and with L1, strong and weak. The
optimum comes from ``support/exact.py``, which shares no code with the package. Where
duplicate columns leave it not unique, the margins are compared.
"""

import re
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.preprocessing import StandardScaler

import blockopt_sklearn as blockopt

from ..support.calls import DENSE_CLASSES, REGRESSION, SPARSE_CLASSES
from ..support.common import load, parser, timed, write_table
from ..support.exact import Objective, Unverified

COUNTS = ("bikeshare", "randhie", "bemtpl97", "fremtpl2")
#: Sets whose own task is another; they are fitted by least squares on y's first column.
OTHERS = ("mice_snp", "oes10", "dlbcl_survival", "support2")
#: The optimum on all the classes of these sets takes hours to verify. So they are
#: merged into two, and a multinomial model is fitted to some rows of the first few.
FEW_CLASSES, MOST_ROWS = 4, 4000
MERGED = ("fashion_mnist_10k", "cifar10_3k", "mnist", "sector", "news20_bigram")
#: With L1, alpha is alpha_max over these. A ridge has 1 / n times the second pair.
DIVISORS, RIDGES = {"strong": 5, "weak": 200}, {"strong": 100, "weak": 0.1}


def tasks() -> Iterator[tuple[str, str]]:
    for name in (*REGRESSION, *OTHERS):
        yield name, "squared"
    yield from ((name, "huber") for name in ("california", "riboflavin", "randhie"))
    yield from ((name, "poisson") for name in COUNTS)
    for name in (*DENSE_CLASSES, *SPARSE_CLASSES, "mnist"):
        yield name, "logistic" if name in MERGED else "classes"
    yield from ((name, "multinomial") for name in MERGED)
    yield "movielens", "logistic"


def prepare(folder: Path, name: str, loss: str, form: str) -> tuple[Any, Any, str]:
    merge = "liked" if name == "movielens" else "half"
    X, y = load(folder, name, (merge,) * (loss == "logistic"))
    if loss == "multinomial":
        rows = np.flatnonzero(y < FEW_CLASSES)[:MOST_ROWS]
        X, y = X[rows], y[rows].astype(int)
    y = y if y.ndim == 1 else y[:, 0]
    if name == "bemtpl97":
        y = np.load(folder / f"{name}.npz")["counts"].astype(float)
    if form == "std":
        X = StandardScaler(with_mean=not sparse.issparse(X)).fit_transform(X)
    if loss == "classes":
        classes, y = np.unique(y, return_inverse=True)
        y, loss = (2.0 * y - 1, "logistic") if classes.size == 2 else (y, "multinomial")
    return X, y, loss


def measure(X: Any, y: Any, loss: str, l1_ratio: float, strength: str) -> list[Any]:
    kinds = {
        "squared": blockopt.ElasticNet,
        "huber": blockopt.HuberElasticNet,
        "poisson": blockopt.PoissonRegressor,
    }
    model = kinds.get(loss, blockopt.LogisticRegression)(l1_ratio=l1_ratio)
    alpha = RIDGES[strength] / len(y)
    if l1_ratio:
        top = blockopt.regularization_path(model, X, y, alphas=1).alphas[0]
        alpha = top / DIVISORS[strength]
    model.set_params(**{"alpha": alpha} if loss in kinds else {"C": 1 / alpha / len(y)})
    seconds = timed(model.fit, X, y)[0]
    epsilon = getattr(model, "epsilon", None)
    objective = Objective(loss, X, y, alpha, l1_ratio, epsilon=epsilon)
    fit, twins = (model.coef_, model.intercept_), objective.has_twins(model.coef_)
    try:
        error, missing = (
            (objective.prediction_error(*fit), 0) if twins else objective.errors(*fit)
        )
    except Unverified:
        error, missing = np.nan, 0
    return [
        model.converged_,
        seconds,
        np.count_nonzero(model.coef_),
        error,
        missing,
        "margins" if twins else "coefficients",
    ]


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--only", default="", help="a regular expression for names")
    arguments = options.parse_args()
    rows = []
    for (name, task), form in product(tasks(), ("raw", "std")):
        data = None
        for l1_ratio, strength in product((0.0, 1.0), DIVISORS):
            label = f"{name}-{task}-{form}-{'l1' if l1_ratio else 'ridge'}-{strength}"
            if re.search(arguments.only, label):
                data = data or prepare(arguments.data, name, task, form)
                rows.append([label, *measure(*data, l1_ratio, strength)])
                print(*rows[-1], flush=True)
    header = [
        "fit",
        "converged",
        "seconds",
        "nonzeros",
        "relative error",
        "missing",
        "of",
    ]
    write_table(arguments.out / "accuracy.md", header, rows)
    errors = np.array([row[4] for row in rows])
    print(
        f"{len(rows)} fits: {sum(not row[1] for row in rows)} did not converge, "
        f"{np.isnan(errors).sum()} were not verified, and "
        f"{sum(row[5] for row in rows)} clear coefficients are missing. "
        f"The largest error is {np.nanmax(errors):.1e}."
    )
