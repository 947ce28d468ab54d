"""An MCP path on riboflavin beside skglm's, both on their defaults."""

import numpy as np
import skglm
from threadpoolctl import threadpool_limits

from blockopt_sklearn import Lasso, Reweighted, regularization_path

from ..support.common import load, parser, timed, write_table

GAMMA = 3.0


def objectives(X, y, alphas, coefs, intercepts) -> np.ndarray:
    sizes = np.minimum(np.abs(coefs), GAMMA * alphas[:, None])
    penalties = (alphas[:, None] * sizes - sizes**2 / (2 * GAMMA)).sum(axis=1)
    return np.square(coefs @ X.T + intercepts[:, None] - y).mean(axis=1) / 2 + penalties


def ours(X, y, alphas) -> tuple:
    path = regularization_path(Reweighted(Lasso(), gamma=GAMMA), X, y, alphas=alphas)
    return path.coefs, path.intercepts


def theirs(X, y, alphas) -> tuple:
    table = skglm.MCPRegression(gamma=GAMMA).path(np.asfortranarray(X), y, alphas)[1]
    return table[:-1].T, table[-1]


def main() -> None:
    arguments, rows = parser(__doc__).parse_args(), []
    threadpool_limits(1)
    X, y = load(arguments.data, "riboflavin", ["std"])
    top = np.abs(X.T @ (y - y.mean())).max() / y.size
    for divisor in (10, 20, 100):
        alphas = np.geomspace(top, top / divisor, 100)
        runs = [[timed(fit, X, y, alphas) for fit in (ours, theirs)] for _ in range(5)]
        seconds = np.min([[run[0] for run in pair] for pair in runs], axis=0)
        ratios = np.divide(*(objectives(X, y, alphas, *run[1]) for run in runs[0]))
        rows.append(
            [f"max/{divisor}", *seconds, ratios.mean(), ratios.min(), ratios.max()]
        )
    header = ["path to", "ours (s)", "skglm (s)", "objective over skglm's: mean"]
    write_table(arguments.out / "concave.md", [*header, "least", "most"], rows)
