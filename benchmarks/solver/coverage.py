"""How often 95% intervals of the debiased lasso cover the truth, and a summary's time.

Neighbouring features are correlated, five have effects, and the penalty is chosen by
cross-validation.
"""

import warnings

import numpy as np
from scipy.linalg import toeplitz

from blockopt_sklearn import Lasso, LassoCV, LogisticRegressionCV
from blockopt_sklearn.inference import summary

from ..support.common import load, parser, timed, write_table

#: Whether the target is binary, the rows, the features, and neighbours' correlation.
SETTINGS = [
    (False, 100, 200, 0.5),
    (False, 100, 200, 0.9),
    (False, 400, 100, 0.9),
    (True, 200, 250, 0.5),
    (True, 1000, 50, 0.5),
]


def trial(binary: bool, n_rows: int, n_features: int, correlation: float, seed: int):
    """Return which intervals cover, and which true coefficients are not zero."""
    rng, truth = np.random.default_rng(seed), np.zeros(n_features)
    factor = np.linalg.cholesky(toeplitz(correlation ** np.arange(n_features)))
    X = rng.normal(size=(n_rows, n_features)) @ factor.T
    truth[rng.permutation(n_features)[:5]] = rng.choice([-1, 1], 5) * rng.uniform(
        0.5, 1.5, 5
    )
    if binary:
        y = X @ truth + rng.logistic(size=n_rows) > 0
        model = LogisticRegressionCV(
            Cs=np.geomspace(0.02, 2, 15), l1_ratios=[1], scoring="neg_log_loss"
        )
    else:
        y, model = X @ truth + rng.normal(size=n_rows), LassoCV(alphas=30, eps=0.01)
    table = summary(model, X, y)
    return (table.lower[1:] <= truth) & (truth <= table.upper[1:]), truth != 0


def main() -> None:
    options = parser(__doc__, needs_data=False)
    options.add_argument("--trials", type=int, default=200)
    arguments, rows = options.parse_args(), []
    warnings.filterwarnings("ignore", "The best score")
    for binary, *shape in SETTINGS:
        trials = [trial(binary, *shape, seed) for seed in range(arguments.trials)]
        covered, nonzero = map(np.array, zip(*trials, strict=True))
        shares = f"{covered.mean():.1%}", f"{covered[nonzero].mean():.1%}"
        rows.append(["logistic" if binary else "least squares", *shape, *shares])
    header = ["model", "rows", "features", "correlation", "all", "the nonzero ones"]
    write_table(arguments.out / "coverage.md", header, rows)
    if arguments.data:
        X, y = load(arguments.data, "riboflavin", ["std"])
        seconds = timed(summary, Lasso(LassoCV().fit(X, y).alpha_), X, y)[0]
        print(f"A summary of riboflavin takes {seconds:.1f} s.")
