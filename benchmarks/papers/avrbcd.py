"""Shen et al.'s comparison on L1 logistic regression, by passes over the data.

The paper's strength (1e-5) and batch size (8), on sector and news20_bigram in place of
its own sets. A step costs the width of its block, so on all of news20_bigram's columns
the one-block methods are out of reach: both sets keep their 10,000 heaviest columns.
The paper's experiments exceed the proven step, so each method also gets the best of
three multiples of it.
"""

from dataclasses import replace

import numpy as np

from blockopt_sklearn import LogisticRegression
from blockopt_sklearn._core.losses.logistic import Logistic
from blockopt_sklearn._core.methods.avrbcd import AVRBCD
from blockopt_sklearn._core.problem.point import Subproblem

from ..common import grid_of_axes, load, parser, write_table
from . import iterates, l1_problem

ALPHA, COLUMNS, BLOCKS, PASSES = 1e-5, 10_000, 20, 100
SCALES = (1, 4, 16)
METHODS = {
    "AVRBCD": AVRBCD(BLOCKS, active_set=False, restart=None),
    "AVRBCD, active set": AVRBCD(BLOCKS, restart=None),
    "Katyusha": AVRBCD(1, active_set=False, restart=None),
    "MRBCD": AVRBCD(BLOCKS, momentum=False, active_set=False),
    "MRBCD, active set": AVRBCD(BLOCKS, momentum=False),
    "SVRG": AVRBCD(1, momentum=False, active_set=False),
}


def follow(method: AVRBCD, sub: Subproblem) -> np.ndarray:
    """Return the passes and the objective after each epoch."""
    curve = []
    for run, point in iterates(method, sub, np.zeros(sub.design.n_columns)):
        curve.append((run.passes, point.objective))
        if run.passes >= PASSES:
            break
    return np.array(curve).T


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
            curves = {
                scale: follow(replace(method, step_scale=scale), sub)
                for scale in SCALES
            }
            scale = min(SCALES, key=lambda scale: curves[scale][1, -1])
            panel.semilogy(curves[scale][0], curves[scale][1] - lowest, label=name)
            proven, tuned = (curves[key][1, -1] - lowest for key in (1, scale))
            errors[name] += [f"{proven:.1e}", f"{tuned:.1e} ({scale}x)"]
            print(data, name, errors[name][-1], flush=True)
        panel.set(title=data, xlabel="passes", ylabel="objective - optimum")
    axes[0, 0].legend(fontsize=8)
    header = [
        f"error after {PASSES} passes",
        "sector",
        "tuned",
        "news20_bigram",
        "tuned",
    ]
    write_table(
        arguments.out / "avrbcd.md", header, [[n, *e] for n, e in errors.items()]
    )
    figure.savefig(arguments.out / "avrbcd.png", dpi=90)


if __name__ == "__main__":
    main()
