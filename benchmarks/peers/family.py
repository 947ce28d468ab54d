"""Least squares, ridges, support vector machines and labels, beside their peers.

The part "atlas" has both libraries on their defaults. "machines" races liblinear and
ReHLine to 1e-6, "targets" himalaya on many targets, and "labels" OneVsRestClassifier.
"""

import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from sklearn import linear_model, svm
from sklearn.multiclass import OneVsRestClassifier

import blockopt_sklearn as blockopt

from ..support.common import geometric_mean, load, parser, write_table
from ..support.draws import SETS
from ..support.family import family_draw, machine_objective, signed_targets
from .atlas import Outcome, best_fit

ERROR, TOLERANCES = 1e-6, 10 ** -np.arange(0.0, 9, 0.5)
#: Data, the steps that prepare it, and whether it has classes.
MACHINE_CELLS = [
    ("spam", ["std"], True), ("musk", ["std"], True), ("dna", [], True),
    ("satellite", ["std"], True), ("income", [], True), ("tate_minilm", [], True),
    ("fine_foods", ["tfidf"], True), ("tate_titles", [], True),
    ("ames", [], False), ("concrete", ["std"], False), ("a9a", [], True),
    ("usps", [], True), ("banking77_minilm", [], True), ("sector", [], True),
    ("shopping_zh_char3", ["tfidf"], True),
]  # fmt: skip
#: Rows, features and targets.
TARGET_SHAPES = [(2000, 300, 2000), (1000, 3000, 2000), (10_000, 500, 500)]
_SOLVER_NUMBERS = {
    "hinge": [3], "squared_hinge": [1, 2], "epsilon_insensitive": [13],
    "squared_epsilon_insensitive": [11, 12],
}  # fmt: skip


def best_seconds(fit: Callable[[], Any], budget: float = 0.5) -> tuple[float, Any]:
    times: list[float] = []
    while sum(times) < budget and len(times) < 9:
        start, outcome = time.process_time(), fit()
        times.append(time.process_time() - start)
    return min(times), outcome


def atlas(arguments: Any) -> None:
    outcomes, names, cap = [], [], arguments.cap
    blockopt.RidgeCV().fit(np.eye(3), np.arange(3.0))  # all is loaded, once
    for seed in range(arguments.first, arguments.first + arguments.draws):
        problem = family_draw(arguments.data, arguments.sets, seed)
        ours, theirs = (
            best_fit(problem, side, cap) for side in (blockopt, linear_model)
        )
        ours = ours._replace(seconds=min(ours.seconds, cap))
        outcomes.append(Outcome(seed, problem.kind, str(problem), ours, theirs, 1, ""))
        name, is_dense = problem.call.estimator, not sparse.issparse(problem.X)
        names.append(
            name + (", dense" if is_dense else ", sparse") * (name == "LinearSVC")
        )
        print(f"{seed}: {theirs.seconds / ours.seconds:.2g} in {problem}", flush=True)
    stem = f"family-{arguments.sets}"
    write_table(
        arguments.out / f"{stem}-draws.md",
        ["seed", "call", "seconds", "lead", "excess", "we warn", "it warns"],
        [
            [
                each.seed, each.description, each.ours.seconds,
                each.theirs.seconds / each.ours.seconds, _excess(each),
                each.ours.warned, each.theirs.warned,
            ]
            for each in sorted(outcomes, key=lambda own: np.nan_to_num(own.lead))
        ],
    )  # fmt: skip
    groups = {
        name: [each for each, own in zip(outcomes, names, strict=True) if own == name]
        for name in sorted(set(names))
    }
    write_table(
        arguments.out / f"{stem}.md",
        ["call", "draws", "compared", "lead", "under 0.8", "least", "most excess"],
        [_summary(*item) for item in (groups | {"all": outcomes}).items()],
    )


def _excess(outcome: Outcome) -> float:
    return outcome.ours.objective / outcome.theirs.objective - 1


def _summary(name: str, outcomes: list[Outcome]) -> list[Any]:
    leads = np.array([each.lead for each in outcomes if not np.isnan(each.lead)])
    if not leads.size:
        return [name, len(outcomes), 0, "", "", "", ""]
    return [
        name, len(outcomes), leads.size, geometric_mean(leads), int(sum(leads < 0.8)),
        leads.min(), np.nanmax(list(map(_excess, outcomes))),
    ]  # fmt: skip


def _liblinear(X: Any, targets: np.ndarray, solver: int) -> Callable[[float], Any]:
    """Its own form of the data is made beforehand, and is not timed."""
    from liblinear import liblinearutil as liblinear

    problems = [liblinear.problem(y, sparse.csr_matrix(X), bias=1) for y in targets.T]

    def fit(tol: float) -> np.ndarray:
        options = f"-s {solver} -B 1 -p 0 -e {tol:.12f} -q"
        models = [liblinear.train(problem, options) for problem in problems]
        signs = [model.get_labels()[0] if solver < 10 else 1 for model in models]
        rows = [np.ctypeslib.as_array(model.w, (X.shape[1] + 1,)) for model in models]
        return np.array(rows) * np.array(signs)[:, None]

    return fit


def _rehline(X: Any, targets: np.ndarray, loss: str) -> Callable[[float], Any]:
    from rehline import ReHLine_solver

    ones, none = np.ones((len(targets), 1)), np.empty((0, 0))
    A = sparse.hstack([X, ones], "csr") if sparse.issparse(X) else np.hstack([X, ones])

    def one(y: np.ndarray, tol: float) -> np.ndarray:
        slopes, levels = -y[None], ones.T
        if "hinge" not in loss:
            slopes, levels = np.vstack([ones.T, -ones.T]), np.array([-y, y])
        terms = slopes, levels
        if "squared" in loss:
            terms = (
                none,
                none,
                np.full(slopes.shape, np.inf),
                *np.multiply(terms, 2**0.5),
            )
        return ReHLine_solver(A, *terms, tol=tol, max_iter=20_000, verbose=0).beta

    return lambda tol: np.array([one(y, tol) for y in targets.T])


def _time_to_reach(
    fit: Callable[[float], Any], error_of: Callable[[Any], float], cap: float
) -> float:
    """Return the time at the loosest tolerance that reaches the error."""
    spent = 0.0
    for tol in TOLERANCES:
        seconds, models = best_seconds(partial(fit, tol), 1e-9)
        if error_of(models) <= ERROR:
            return best_seconds(partial(fit, tol))[0] if seconds < 0.5 else seconds
        if seconds > cap or (spent := spent + seconds) > 3 * cap:
            break
    return np.inf


def _machine_row(folder: Path, cell: Any, is_squared: bool, cap: float) -> list[Any]:
    name, steps, has_classes = cell
    X, y = load(folder, name, steps)
    y = y if has_classes else (y - y.mean()) / y.std()
    loss = "squared_" * is_squared + ("hinge" if has_classes else "epsilon_insensitive")
    model = (blockopt.LinearSVC if has_classes else blockopt.LinearSVR)(loss=loss)
    targets = signed_targets(y) if has_classes else y[:, None]
    objective = partial(machine_objective, X, targets, settings=model.get_params())
    seconds = best_seconds(partial(model.fit, X, y))[0]
    ours = objective(model.coef_, model.intercept_)
    model.set_params(tol=1e-7).fit(X, y)
    least = objective(model.coef_, model.intercept_)

    def error_of(models: np.ndarray) -> float:
        return objective(models[:, :-1], models[:, -1]) / least - 1

    liblinear = min(
        _time_to_reach(_liblinear(X, targets, solver), error_of, cap)
        for solver in _SOLVER_NUMBERS[loss]
    )
    rehline = _time_to_reach(_rehline(X, targets, loss), error_of, cap)
    row = [
        name,
        loss,
        seconds,
        ours / least - 1,
        liblinear / seconds,
        rehline / seconds,
    ]
    print(row, flush=True)
    return row


def machines(arguments: Any) -> None:
    rows = [
        _machine_row(arguments.data, cell, is_squared, arguments.cap)
        for is_squared in (True, False)
        for cell in MACHINE_CELLS
    ]
    leads = np.array([row[4:] for row in rows]).T
    rows.append(["mean", "", "", "", *(geometric_mean(x[x < np.inf]) for x in leads)])
    header = ["data", "loss", "seconds", "our error", "over liblinear", "over ReHLine"]
    write_table(arguments.out / "family-machines.md", header, rows)


def targets(arguments: Any) -> None:
    from himalaya import kernel_ridge, ridge

    rng, alphas, rows = np.random.default_rng(0), np.geomspace(1e-1, 1e5, 20), []
    for n_rows, n_features, n_targets in TARGET_SHAPES:
        X = rng.normal(size=(n_rows, n_features)) / np.sqrt(
            np.arange(1, n_features + 1)
        )
        Y = X @ (rng.normal(size=(n_features, n_targets)) * rng.random(n_targets))
        Y += rng.normal(size=Y.shape)
        kind = kernel_ridge.KernelRidgeCV if n_features > n_rows else ridge.RidgeCV
        models = [
            blockopt.RidgeCV(alphas, alpha_per_target=True),
            blockopt.RidgeCV(alphas, cv=5),
            kind(alphas, fit_intercept=True, cv=5),
            linear_model.RidgeCV(alphas, alpha_per_target=True),
        ]
        for dtype in ("float64", "float32"):
            data = X.astype(dtype), Y.astype(dtype)
            times = [best_seconds(partial(model.fit, *data))[0] for model in models]
            leads = times[2] / times[0], times[2] / times[1], times[3] / times[0]
            rows.append([f"{X.shape} to {n_targets}", dtype, times[0], *leads])
    header = [
        "shape",
        "type",
        "seconds",
        "over himalaya",
        "with cv=5",
        "over scikit-learn",
    ]
    write_table(arguments.out / "family-targets.md", header, rows)


def labels(arguments: Any) -> None:
    X, y = load(arguments.data, "bibtex")
    rows, y = [], y.astype(int)
    for kind in (
        linear_model.LogisticRegression,
        svm.LinearSVC,
        linear_model.RidgeClassifier,
    ):
        models = getattr(blockopt, kind.__name__)(), OneVsRestClassifier(kind())
        ours, theirs = (best_seconds(partial(each.fit, X, y), 3)[0] for each in models)
        agreed = np.mean(models[0].predict(X) == models[1].predict(X))
        rows.append([kind.__name__, ours, theirs / ours, f"{agreed:.3%}"])
    header = ["class", "seconds", "lead", "same predictions"]
    write_table(arguments.out / "family-labels.md", header, rows)


PARTS = {part.__name__: part for part in (atlas, machines, targets, labels)}


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    options.add_argument("--sets", choices=SETS, default="tuned")
    options.add_argument("--first", type=int, default=0, help="the first seed")
    options.add_argument("--draws", type=int, default=100)
    options.add_argument("--cap", type=float, default=10, help="seconds for one fit")
    arguments = options.parse_args()
    warnings.simplefilter("ignore")
    for part in arguments.parts:
        PARTS[part](arguments)
