"""How often 95% intervals cover the truth, and 5% tests accept a true null."""

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas

import blockopt_sklearn as blockopt
from blockopt_sklearn.inference import Summary, proportional_hazards_test, summary

from ..support.common import parser, write_table

EFFECT = 0.3
POISSON, NEGATIVE_BINOMIAL = (
    blockopt.PoissonRegressor(0.0),
    blockopt.NegativeBinomialRegressor(0.0),
)
Rng = np.random.Generator


def _covers(table: Summary) -> bool:
    row = table.names.index("x")
    return bool(table.lower[row] <= EFFECT <= table.upper[row])


def _counts(rng: Rng, theta: float) -> tuple[pandas.DataFrame, np.ndarray, np.ndarray]:
    """Return 500 rows, their counts and their log exposures."""
    frame = pandas.DataFrame(
        {"x": rng.normal(size=500), "g": rng.choice(list("abcd"), 500)}
    )
    offset = np.log(rng.uniform(0.2, 2, 500))
    means = np.exp(0.7 + EFFECT * frame.x + offset)
    return frame, rng.poisson(means * rng.gamma(theta, 1 / theta, 500)), offset


def overdispersed(model: object, rng: Rng) -> bool:
    frame, y, offset = _counts(rng, 1.5)
    return _covers(summary(model, frame, y, offset=offset))


def beside_rows_of_nan(rng: Rng) -> bool:
    frame, y, offset = _counts(rng, 1.5)
    frame, y = frame.assign(twice=2 * frame.x), y * (frame.g != "c")
    return _covers(summary(NEGATIVE_BINOMIAL, frame, y, offset=offset))


def absorbed(model: object, n_periods: int, rng: Rng) -> bool:
    """200 firms, whose feature goes with their effect, and whose noise persists."""
    effects, shape = rng.normal(size=(200, 1)) / 2, (200, n_periods)
    x, noise = rng.normal(size=(2, *shape)).cumsum(axis=2) / n_periods**0.5
    firm, period = np.indices(shape).reshape(2, -1)
    frame = pandas.DataFrame(
        {"x": (x + effects).ravel(), "firm": firm, "period": period}
    )
    y = EFFECT * frame.x + effects[firm, 0] + np.sin(period)
    if model is POISSON:
        y = rng.poisson(np.exp(y) * rng.gamma(2, 1 / 2, y.size))
    elif isinstance(model, blockopt.LogisticRegression):
        y = y + rng.logistic(size=y.size) > 0
    else:
        y += noise.ravel()
    return _covers(summary(model, frame, y, absorb=["firm", "period"], clusters=firm))


def ratio_of_a_factor(rng: Rng) -> bool:
    frame, y, offset = _counts(rng, 1.5)
    larger, smaller = (
        summary(NEGATIVE_BINOMIAL, X, y, offset=offset) for X in (frame, frame[["x"]])
    )
    return larger.compare(smaller).p_value > 0.05


def ratio_of_theta(rng: Rng) -> bool:
    frame, y, offset = _counts(rng, 1e12)
    larger, smaller = (
        summary(model, frame, y, offset=offset)
        for model in (NEGATIVE_BINOMIAL, POISSON)
    )
    return larger.compare(smaller).p_value > 0.05


def hazards(rng: Rng) -> bool:
    X = rng.normal(size=(300, 3))
    times, ends = rng.exponential(np.exp(-EFFECT * X[:, 0])), rng.exponential(2, 300)
    y = np.column_stack([np.ceil(20 * np.minimum(times, ends)), times < ends])
    test = proportional_hazards_test(blockopt.CoxRegression(0.0), X, y)
    return test.overall.p_value > 0.05


LEAST_SQUARES = blockopt.LinearRegression()
LOGISTIC = blockopt.LogisticRegression(C=np.inf)
CASES: dict[str, Callable[[Rng], bool]] = {
    "negative binomial": partial(overdispersed, NEGATIVE_BINOMIAL),
    "the same beside rows of NaN": beside_rows_of_nan,
    "Poisson on the same counts": partial(overdispersed, POISSON),
    "absorbed least squares, 20 rows a level": partial(absorbed, LEAST_SQUARES, 20),
    "absorbed least squares, 3 rows a level": partial(absorbed, LEAST_SQUARES, 3),
    "absorbed Poisson, 3 rows a level": partial(absorbed, POISSON, 3),
    "absorbed logistic, 20 rows a level": partial(absorbed, LOGISTIC, 20),
    "absorbed logistic, 3 rows a level": partial(absorbed, LOGISTIC, 3),
    "likelihood ratio of a factor": ratio_of_a_factor,
    "likelihood ratio against Poisson": ratio_of_theta,
    "proportional hazards": hazards,
}


def coverage(name: str, trials: int) -> float:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Some rows of the table are NaN")
        rngs = map(np.random.default_rng, range(trials))
        return float(np.mean(list(map(CASES[name], rngs))))


def main() -> None:
    options = parser(__doc__, needs_data=False)
    options.add_argument("--trials", type=int, default=1000)
    arguments = options.parse_args()
    rows = [[name, f"{coverage(name, arguments.trials):.1%}"] for name in CASES]
    write_table(arguments.out / "intervals.md", ["case", "right"], rows)
