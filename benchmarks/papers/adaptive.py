"""Wang and Yin's three comparisons, in block steps to an objective within 1e-6.

As in the paper: a standard normal start, 4 blocks on ijcnn1 and 5 elsewhere, and no
step floor. The paper does not state its L1 strength; here it is 1e-3.
"""

import warnings
from collections.abc import Iterator
from itertools import count, pairwise

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import svds

from blockopt_sklearn import LogisticRegression
from blockopt_sklearn._core.losses.logistic import Logistic
from blockopt_sklearn._core.methods.adaptive import Adaptive
from blockopt_sklearn._core.problem.point import Subproblem

from ..support.common import grid_of_axes, load, parser, write_table
from . import iterates, l1_problem

BLOCKS = {"ijcnn1": 4, "a9a": 5, "mushrooms": 5}
ACCURACY = 1e-6
#: Block steps taken, and the objective reached.
Trace = Iterator[tuple[int, float]]


class Baselines:
    """The paper's competitors, which visit the blocks in one shuffled order."""

    def __init__(
        self, X, sub: Subproblem, n_blocks: int, start: np.ndarray, seed: int
    ) -> None:
        self.loss, self.alpha, self.start = sub.loss, sub.penalty.l1, start
        edges = np.arange(n_blocks + 1) * X.shape[1] // n_blocks
        spans = [slice(*pair) for pair in pairwise(edges)]
        columns = sparse.csc_array(X)
        order = np.random.default_rng(seed).permutation(n_blocks)
        self.blocks = [
            (spans[b], columns[:, spans[b]], columns[:, spans[b]].T) for b in order
        ]
        self.raw_prediction = X @ start
        self.smoothness = svds(X, 1, random_state=0)[1][0] ** 2 / (4 * X.shape[0])

    def _prox(self, x: np.ndarray, step: float) -> np.ndarray:
        return x - np.clip(x, -step * self.alpha, step * self.alpha)

    def _objective(self, value: float, x: np.ndarray) -> float:
        return value + self.alpha * np.abs(x).sum()

    def fixed(self, factor: float, momentum: float = 0.0) -> Trace:
        """``momentum`` is the sign of Nesterov's, which the paper prints as -1.

        With +1, a cycle over coupled blocks is unstable as the momentum nears one. So
        that starts again whenever a cycle has raised the objective (O'Donoghue and
        Candes, 2015).
        """
        step, x, y = factor / self.smoothness, self.start.copy(), self.start.copy()
        at_x, at_y = self.raw_prediction.copy(), self.raw_prediction.copy()
        age, last = 0, np.inf
        for cycle in count(1):
            for span, block, transposed in self.blocks:
                slopes = self.loss.evaluate(at_y[None]).loss_gradient[0]
                new = self._prox(y[span] - step * (transposed @ slopes), step)
                ahead = new + momentum * max(age - 1, 0) / (age + 2) * (new - x[span])
                at_y += block @ (ahead - y[span])
                at_x = at_x + block @ (new - x[span]) if momentum else at_y
                x[span], y[span], age = new, ahead, age + 1
            objective = self._objective(self.loss.evaluate(at_x[None]).value, x)
            if momentum > 0 and objective > last:
                y, at_y, age = x.copy(), at_x.copy(), 0
            yield cycle * len(self.blocks), (last := objective)

    def armijo(self) -> Trace:
        """Each backtrack counts as a step, as in the paper."""
        step, x, margins, steps = (
            500 / self.smoothness / 1.2,
            self.start.copy(),
            self.raw_prediction,
            0,
        )
        terms = self.loss.evaluate(margins[None])
        for k in count():
            span, block, transposed = self.blocks[k % len(self.blocks)]
            gradient, step = transposed @ terms.loss_gradient[0], min(1.2 * step, 1e12)
            while True:
                move = self._prox(x[span] - step * gradient, step) - x[span]
                moved, steps = margins + block @ move, steps + 1
                trial = self.loss.evaluate(moved[None])
                if (
                    trial.value
                    <= terms.value + move @ (gradient + move / (2 * step)) + 1e-15
                ):
                    break
                step *= 0.8
            x[span] += move
            margins, terms = moved, trial
            yield steps, self._objective(terms.value, x)


def adaptive(
    sub: Subproblem, n_blocks: int, start: np.ndarray, inner: int, order: str, seed: int
) -> Trace:
    method = Adaptive(n_blocks, inner, order, step_floor=False)
    for checks, (_, point) in enumerate(iterates(method, sub, start, 4, seed), 1):
        yield 4 * checks * n_blocks * inner, point.objective


def follow(trace: Trace, lowest: float, budget: int) -> np.ndarray:
    """Return the steps and errors, up to the accuracy or the budget."""
    curve = []
    for steps, objective in trace:
        curve.append((steps, max(objective - lowest, ACCURACY / 2)))
        if not (curve[-1][1] > ACCURACY and steps < budget):
            break
    return np.array(curve).T


def comparisons(
    X, y: np.ndarray, n_blocks: int, alpha: float, budget: int, seed: int
) -> dict:
    strength = 1 / (alpha * y.size) if alpha else 1e12
    best = LogisticRegression(
        C=strength, l1_ratio=float(alpha > 0), fit_intercept=False, tol=1e-9
    )
    sub = l1_problem(X, y, Logistic, alpha)
    lowest = sub.at(best.fit(X, y).coef_).objective
    start = np.random.default_rng(seed).standard_normal(X.shape[1])
    others = Baselines(X, sub, n_blocks, start, seed)
    traces = {
        f"N = {n}": adaptive(sub, n_blocks, start, n, "random", seed)
        for n in (2, 5, 10)
    }
    traces |= {f"step {f}/L": others.fixed(f) for f in (2, 5, 10, 25, 50)}
    traces |= {f"Nesterov {f}/L": others.fixed(f, 1.0) for f in (1, 2, 5)}
    traces["Nesterov 5/L, as printed"] = others.fixed(5, -1.0)
    traces["Armijo"] = others.armijo()
    for order in ("cyclic", "shuffled"):
        traces[f"N = 2, {order}"] = adaptive(sub, n_blocks, start, 2, order, seed)
    return {name: follow(trace, lowest, budget) for name, trace in traces.items()}


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--budget", type=int, default=20_000, help="block steps")
    options.add_argument("--seed", type=int, default=0, help="of the start and orders")
    arguments = options.parse_args()
    warnings.simplefilter("ignore")
    arguments.out.mkdir(parents=True, exist_ok=True)
    columns = {}
    for label, alpha in (("no penalty", 0.0), ("L1", 1e-3)):
        figure, axes = grid_of_axes(3, len(BLOCKS))
        for place, (data, n_blocks) in enumerate(BLOCKS.items()):
            print(data, label, flush=True)
            curves = comparisons(
                *load(arguments.data, data),
                n_blocks,
                alpha,
                arguments.budget,
                arguments.seed,
            )
            columns[f"{data}, {label}"] = curves
            names = list(curves)
            panels = (names[:3], [names[0], *names[3:8]], [names[0], *names[8:]])
            for panel, shown in zip(axes[:, place], panels, strict=True):
                for name in shown:
                    panel.semilogy(*curves[name], label=name, linewidth=1)
                panel.set(
                    title=f"{data}, {label}",
                    xlabel="block steps",
                    ylim=(ACCURACY / 2, 10),
                )
        for panel in axes[:, 0]:
            panel.set_ylabel("objective - optimum")
            panel.legend(fontsize=8, loc="upper right")
        figure.savefig(
            arguments.out / f"adaptive_{'l1' if alpha else 'smooth'}.png", dpi=75
        )

    def cell(curve: np.ndarray) -> str:
        steps, error = curve[:, -1]
        return f"{steps:,.0f}" if error <= ACCURACY else f"({error:.0e})"

    rows = [
        [name, *(cell(curves[name]) for curves in columns.values())] for name in names
    ]
    write_table(arguments.out / "adaptive.md", ["method", *columns], rows)
