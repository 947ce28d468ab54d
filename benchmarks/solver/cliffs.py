"""A search for cliffs: generated fits that are slow for their size, or do not converge.

Each seed draws a loss, a shape, a density, a correlation, column scales, a noise level
and a penalty, down to near interpolation. The work is measured in passes: the fit's
time over that of one product with X. A path of 30 alphas counts as five fits.
"""

import multiprocessing
import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

import blockopt_sklearn as blockopt

from ..support.common import parser, timed, write_table

#: Seconds added to a pass, so that tiny problems do not head the list.
ALLOWANCE = 1e-4
MOST_VALUES = 2_000_000


class Recipe(NamedTuple):
    loss: str
    n_rows: int
    n_features: int
    density: float
    correlation: float
    n_classes: int
    #: The columns' scales span this many decades.
    decades: int
    noise: float
    l1_ratio: float
    #: alpha is the lasso's alpha_max over ten to this power.
    weakness: int
    path: bool


def draw(seed: int) -> Recipe:
    rng = np.random.default_rng(seed)

    def pick(*options: Any) -> Any:
        return options[rng.integers(len(options))]

    loss = pick("squared", "logistic", "multinomial", "poisson", "huber", "group")
    n_classes = (
        pick(3, 10, 30, 100) if loss == "multinomial" else 2 * (loss == "logistic")
    )
    density, shape = pick(1.0, 1.0, 0.1, 0.005), (np.inf, np.inf)
    while (
        shape[0] * shape[1] * density * max(n_classes / 5, 1) > MOST_VALUES
        or shape[0] < 5 * n_classes
    ):
        shape = int(10 ** rng.uniform(1.5, 4.7)), int(10 ** rng.uniform(0.5, 4.3))
    return Recipe(
        loss, *shape, density, pick(0.0, 0.5, 0.99), n_classes, pick(0, 0, 4),
        pick(1.0, 0.03), pick(0.0, 0.5, 1.0, 1.0), pick(1, 2, 3, 4, 6),
        pick(False, False, True),
    )  # fmt: skip


def generate(recipe: Recipe, seed: int) -> tuple[Any, np.ndarray]:
    """Return data whose neighbouring columns are correlated, with a sparse signal."""
    rng, shape = np.random.default_rng(seed), recipe[1:3]
    keep, fresh = recipe.correlation, (1 - recipe.correlation**2) ** 0.5
    if recipe.density == 1:
        X = rng.normal(size=shape)
        for j in range(1, shape[1]):
            X[:, j] = keep * X[:, j - 1] + fresh * X[:, j]
    else:
        X = sparse.random_array(
            shape, density=recipe.density / 2, format="csc", rng=rng
        )
        X = X * fresh + X[:, np.arange(shape[1]) // 2 * 2] * keep
    used = rng.permutation(shape[1])[: max(int(shape[1] ** 0.5), 2)]
    signal = X[:, used] @ rng.normal(size=(used.size, max(recipe.n_classes, 1)))
    signal /= signal.std() or 1.0
    scales = 10 ** (recipe.decades * rng.uniform(-0.5, 0.5, shape[1]))
    X = X * scales if recipe.density == 1 else sparse.csr_array(X * scales)
    if recipe.n_classes:
        y = (signal + recipe.noise * rng.gumbel(size=signal.shape)).argmax(axis=1)
        y[: recipe.n_classes] = np.arange(recipe.n_classes)
        return X, y
    if recipe.loss == "poisson":
        return X, rng.poisson(np.exp(np.clip(signal[:, 0], -3, 3)) / recipe.noise**2)
    return X, signal[:, 0] + recipe.noise * rng.standard_t(3, shape[0])


def measure(seed: int) -> tuple[float, float, bool]:
    """Return a fit's seconds and passes, and whether it converged."""
    recipe = draw(seed)
    X, y = generate(recipe, seed)
    model = {
        "squared": blockopt.Lasso(),
        "poisson": blockopt.PoissonRegressor(l1_ratio=1.0),
        "huber": blockopt.HuberElasticNet(l1_ratio=1.0),
        "group": blockopt.GroupLasso(groups=np.arange(recipe.n_features) // 5),
    }.get(recipe.loss, blockopt.LogisticRegression(l1_ratio=1.0))
    top = blockopt.regularization_path(model, X, y, alphas=1).alphas[0]
    alphas = top * np.logspace(0, -recipe.weakness, 30)
    strength = (
        {"C": 1 / (alphas[-1] * y.size)} if recipe.n_classes else {"alpha": alphas[-1]}
    )
    model.set_params(l1_ratio=recipe.l1_ratio, **strength)
    with warnings.catch_warnings(record=True, action="always") as caught:
        if recipe.path:
            seconds = timed(
                lambda: blockopt.regularization_path(model, X, y, alphas=alphas)
            )[0]
        else:
            seconds = timed(model.fit, X, y)[0]
    coef = np.ones((recipe.n_features, max(recipe.n_classes - 1, 1)))
    one_pass = min(timed(X.__matmul__, coef)[0] for _ in range(3)) + ALLOWANCE
    return seconds, seconds / one_pass / (5 if recipe.path else 1), not caught


def _serve(pipe: Any) -> None:
    while True:
        pipe.send(measure(pipe.recv()))


def main() -> None:
    options = parser(__doc__, needs_data=False)
    options.add_argument("--seeds", type=int, nargs=2, default=[0, 200], help="a range")
    options.add_argument("--cap", type=float, default=20.0, help="seconds for one fit")
    arguments = options.parse_args()
    rows, process, context = [], None, multiprocessing.get_context("fork")
    for seed in range(*arguments.seeds):
        if process is None:
            pipe, theirs = context.Pipe()
            process = context.Process(target=_serve, args=(theirs,), daemon=True)
            process.start()
            theirs.close()
        pipe.send(seed)
        outcome = (np.inf, np.inf, False)
        if pipe.poll(arguments.cap):
            outcome = pipe.recv()
        else:
            process.kill()
            process = None
        rows.append([seed, *draw(seed), *outcome])
    rows.sort(key=lambda row: (row[-1], -row[-2]))
    header = ["seed", *Recipe._fields, "seconds", "passes", "converged"]
    write_table(arguments.out / "cliffs.md", header, rows[: max(len(rows) // 5, 10)])
    seconds = np.array([row[-3] for row in rows])
    print(
        f"Of {len(rows)} fits, {np.isinf(seconds).sum()} ran out of time, "
        f"{sum(not row[-1] for row in rows) - np.isinf(seconds).sum()} others warned, "
        f"and {(seconds < 1).sum()} took under a second."
    )
