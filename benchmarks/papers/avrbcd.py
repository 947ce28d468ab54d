"""Shen et al.'s comparisons on L1 and L1 + L2 logistic regression, by passes.

The paper's strengths and batch size (8), on sector and news20_bigram in place of its
own sets. A step costs the width of its block, so on all of news20_bigram's columns the
one-block methods are out of reach: both sets keep their 10,000 heaviest columns, in
shuffled order. The paper's experiments exceed the proven step, so each method also gets
the best of some multiples of it.
"""

from dataclasses import replace
from itertools import product

import numpy as np

from blockopt_sklearn import LogisticRegression
from blockopt_sklearn._core.losses.logistic import Logistic
from blockopt_sklearn._core.methods.avrbcd import AVRBCD, AVRBCDRun
from blockopt_sklearn._core.methods.first_order.method import Context
from blockopt_sklearn._core.problem.point import Point, Subproblem

from ..support.common import grid_of_axes, load, parser, write_table
from . import iterates, l1_problem

COLUMNS, BLOCKS, PASSES = 10_000, 20, 60
#: The strengths of the L1 and of the L2 penalty.
PENALTIES = {"L1": (1e-5, 0.0), "L1 + L2": (1e-4, 1e-8)}
SCALES = (1, 4)


class _HalfRun(AVRBCDRun):
    def restart(self, point: Point) -> None:
        super().restart(point)
        self.a1, self.a2 = 0.0, 0.5


class HalfStart(AVRBCD):
    """Starts from a2 = a3 = 1/2, which the paper proves only without a penalty."""

    def start(self, sub: Subproblem, point: Point, context: Context) -> AVRBCDRun:
        return _HalfRun(self, sub, point, context)


METHODS = {
    "AVRBCD": AVRBCD(BLOCKS, active_set=False, restart=None),
    "AVRBCD, active set": AVRBCD(BLOCKS, restart=None),
    "AVRBCD, active set, from 1/2": HalfStart(BLOCKS, restart=None),
    "Katyusha": AVRBCD(1, active_set=False, restart=None),
    "MRBCD": AVRBCD(BLOCKS, momentum=False, active_set=False),
    "MRBCD, active set": AVRBCD(BLOCKS, momentum=False),
    "SVRG": AVRBCD(1, momentum=False, active_set=False),
}


def follow(method: AVRBCD, sub: Subproblem) -> np.ndarray:
    """Return the effective passes and the objective after each epoch.

    As in the paper, those count partial derivatives: a step has one block's share of
    its rows, and an epoch one full gradient.
    """
    curve = []
    for run, point in iterates(method, sub, np.zeros(sub.design.n_columns)):
        passes = run.epoch + (run.passes - run.epoch) / method.n_blocks
        curve.append((passes, point.objective))
        if passes >= PASSES:
            break
    return np.array(curve).T


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--columns", type=int, default=COLUMNS)
    arguments = options.parse_args()
    cases = list(product(PENALTIES, ("sector", "news20_bigram")))
    (figure, axes), errors = grid_of_axes(2, 2), {name: [] for name in METHODS}
    for panel, (kind, data) in zip(axes.ravel(), cases, strict=True):
        X, y = load(arguments.data, data, ["half"])
        heaviest = np.argsort(-np.ravel(X.sum(axis=0)))[: arguments.columns]
        X = X[:, np.random.default_rng(0).permutation(heaviest)].sorted_indices()
        alpha = sum(PENALTIES[kind])
        l1_ratio = PENALTIES[kind][0] / alpha
        best = LogisticRegression(
            C=1 / (alpha * y.size), l1_ratio=l1_ratio, fit_intercept=False, tol=1e-9
        )
        lowest, sub = (
            best.fit(X, y).objective_,
            l1_problem(X, y, Logistic, alpha, l1_ratio),
        )
        for name, method in METHODS.items():
            curves = {
                scale: follow(replace(method, step_scale=scale), sub)
                for scale in SCALES
            }
            scale = min(SCALES, key=lambda scale: curves[scale][1, -1])
            panel.semilogy(curves[scale][0], curves[scale][1] - lowest, label=name)
            errors[name].append(
                " / ".join(f"{curve[1, -1] - lowest:.0e}" for curve in curves.values())
            )
            print(kind, data, name, errors[name][-1], flush=True)
        panel.set(
            title=f"{data}, {kind}", xlabel="passes", ylabel="objective - optimum"
        )
    axes[0, 0].legend(fontsize=7)
    header = [
        f"error after {PASSES} passes",
        *(f"{data}, {kind}" for kind, data in cases),
    ]
    write_table(
        arguments.out / "avrbcd.md",
        header,
        [[name, *row] for name, row in errors.items()],
    )
    figure.savefig(arguments.out / "avrbcd.png", dpi=90)
