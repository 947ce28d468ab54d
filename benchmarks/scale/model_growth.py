"""Time and memory of the further models at ten times the rows, on their defaults."""

import numpy as np

import blockopt_sklearn as blockopt

from ..support.common import parser, peak_memory, timed, write_table

ROWS, FEATURES = 50_000, 30


def problems(n_rows: int) -> dict:
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n_rows, FEATURES)) + 0.5 * rng.normal(size=(n_rows, 1))
    signal = X[:, :6] @ np.cos(np.arange(6)) / 3
    amounts, noise = rng.gamma(2, np.exp(signal)), rng.normal(size=(n_rows, 4))
    settings, kept = {"alpha": 1e-3, "l1_ratio": 1.0}, noise[:, 0] > -0.5
    return {
        "Gamma": (blockopt.GammaRegressor(**settings), X, amounts),
        "Tweedie": (
            blockopt.TweedieRegressor(power=1.5, **settings),
            X,
            amounts * kept,
        ),
        "Cox": (
            blockopt.CoxRegression(**settings),
            X,
            np.column_stack((amounts, kept)),
        ),
        "quantile": (blockopt.QuantileRegressor(quantile=0.9, **settings), X, amounts),
        "multi-task": (blockopt.MultiTaskLasso(**settings), X, signal[:, None] + noise),
    }


def measure(model, X: np.ndarray, y: np.ndarray) -> np.ndarray:
    seconds = min(timed(model.fit, X, y)[0] for _ in range(2))
    before, peak = peak_memory(model.fit, X, y)
    return np.array([seconds, peak - before])


def main() -> None:
    arguments, rows = parser(__doc__, needs_data=False).parse_args(), []
    small, large = problems(ROWS), problems(10 * ROWS)
    for name in small:
        few, many = measure(*small[name]), measure(*large[name])
        rows.append([name, few[0], many[0] / few[0], few[1], many[1] / few[1]])
    header = ["model", "seconds", "x at 10x rows", "peak MB", "x at 10x rows"]
    write_table(arguments.out / "model_growth.md", header, rows)
