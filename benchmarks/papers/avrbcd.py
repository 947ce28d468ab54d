"""Shen et al.'s comparison on L1 logistic regression, by passes over the data.

The paper's strength (1e-5) and batch size (8), on sector and news20_bigram in place of
its own sets. A step costs the width of its block, so on all of news20_bigram's columns
the one-block methods are out of reach: both sets keep their 10,000 heaviest columns.
"""

import numpy as np

from blockopt_sklearn import LogisticRegression
from blockopt_sklearn._core.losses import Logistic
from blockopt_sklearn._core.methods.avrbcd import AVRBCD

from ..common import grid_of_axes, load, parser, write_table
from . import iterates, l1_problem

ALPHA, COLUMNS, BLOCKS, PASSES = 1e-5, 10_000, 20, 100
METHODS = {
    "AVRBCD": AVRBCD(BLOCKS, active_set=False, restart=None),
    "AVRBCD, active set": AVRBCD(BLOCKS, restart=None),
    "Katyusha": AVRBCD(1, active_set=False, restart=None),
    "MRBCD": AVRBCD(BLOCKS, momentum=False, active_set=False),
    "MRBCD, active set": AVRBCD(BLOCKS, momentum=False),
    "SVRG": AVRBCD(1, momentum=False, active_set=False),
}


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--columns", type=int, default=COLUMNS)
    arguments = options.parse_args()
    figure, axes = grid_of_axes(1, 2)
    errors = {name: [] for name in METHODS}
    for panel, data in zip(axes[0], ("sector", "news20_bigram"), strict=True):
        X, y = load(arguments.data, data, ["half"])
        X = X[
            :, np.argsort(-np.ravel(X.sum(axis=0)))[: arguments.columns]
        ].sorted_indices()
        best = LogisticRegression(
            C=1 / (ALPHA * y.size), l1_ratio=1.0, fit_intercept=False, tol=1e-7
        )
        lowest, sub = best.fit(X, y).objective_, l1_problem(X, y, Logistic, ALPHA)
        for name, method in METHODS.items():
            curve = []
            for run, point in iterates(method, sub, np.zeros(X.shape[1])):
                curve.append((run.passes, point.objective - lowest))
                if run.passes >= PASSES:
                    break
            panel.semilogy(*np.array(curve).T, label=name)
            errors[name].append(f"{curve[-1][1]:.1e}")
            print(data, name, errors[name][-1], flush=True)
        panel.set(title=data, xlabel="passes", ylabel="objective - optimum")
    axes[0, 0].legend(fontsize=8)
    header = [f"error after {PASSES} passes", "sector", "news20_bigram"]
    write_table(
        arguments.out / "avrbcd.md", header, [[n, *e] for n, e in errors.items()]
    )
    figure.savefig(arguments.out / "avrbcd.png", dpi=90)


if __name__ == "__main__":
    main()
