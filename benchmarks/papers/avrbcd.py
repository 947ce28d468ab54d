"""Shen et al.'s comparisons on L1 and L1 + L2 logistic regression: passes and seconds.

The paper's strengths and batch size (8), on all the columns of sector and news20_bigram
in place of its own sets. Its experiments exceed the proven step, so each method gets
the better of two multiples of it.
"""

import time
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

BLOCKS, PASSES = 20, 20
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
    "SVRG": AVRBCD(1, momentum=False, active_set=False),
}


def follow(method: AVRBCD, sub: Subproblem) -> np.ndarray:
    """Return the effective passes, the seconds and the objective after each epoch.

    As in the paper, those count partial derivatives: a step has one block's share of
    its rows, and an epoch one full gradient.
    """
    curve, epochs = [], iterates(method, sub, np.zeros(sub.design.n_columns))
    start = time.process_time()
    for run, point in epochs:
        passes = run.epoch + (run.passes - run.epoch) / method.n_blocks
        curve.append((passes, time.process_time() - start, point.objective))
        if passes >= PASSES:
            break
    return np.array(curve).T


def main() -> None:
    arguments = parser(__doc__).parse_args()
    cases = list(product(PENALTIES, ("sector", "news20_bigram")))
    (figure, axes), errors = grid_of_axes(2, 4), {name: [] for name in METHODS}
    for panels, (kind, data) in zip(axes.T, cases, strict=True):
        X, y = load(arguments.data, data, ["half"])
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
            curves = (follow(replace(method, step_scale=each), sub) for each in SCALES)
            *costs, objectives = min(curves, key=lambda curve: curve[-1, -1])
            for panel, cost in zip(panels, costs, strict=True):
                panel.semilogy(cost, objectives - lowest, label=name)
            errors[name].append(f"{objectives[-1] - lowest:.0e} ({costs[1][-1]:.2g} s)")
            print(kind, data, name, errors[name][-1], flush=True)
        panels[0].set(title=f"{data}, {kind}", xlabel="passes")
        panels[1].set(xlabel="seconds", xscale="log")
    for panel in axes[:, 0]:
        panel.set_ylabel("objective - optimum")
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
    figure.savefig(arguments.out / "avrbcd.png", dpi=70)
