"""The named classifiers on L1 logistic regression, to the default tol, beside saga.

Suboptimality is relative, and measured from the lower of ours and liblinear's at a
tight tolerance. saga runs until it converges, or for many times longer than they do.
"""

import warnings

import numpy as np
from sklearn.linear_model import LogisticRegression

import blockopt_sklearn as blockopt

from ..support.cells import RACE, Cell, Task, make_task
from ..support.common import parser, peak_memory, timed, write_table

MUSHROOMS = {
    "l1log-mushrooms": Cell("mushrooms", (), "logistic", 1e-4, intercept=False)
}
CELLS = ("l1log-a9a", "l1log-ijcnn1", "l1log-mushrooms", "l1log-news20")
KINDS = (
    blockopt.AdaptiveBCDLogisticRegression,
    blockopt.VRCCDClassifier,
    blockopt.AVRBCDLogisticRegression,
    blockopt.InertialBCDLogisticRegression,
    blockopt.ARBCLogisticRegression,
)
SHARED = {"l1_ratio": 1.0, "fit_intercept": False, "random_state": 0}


def compare(task: Task) -> list[list]:
    def objective(model) -> float:
        return task.objective(model.coef_, 0.0, task.alpha)

    reference = LogisticRegression(
        C=task.C, solver="liblinear", tol=1e-6, max_iter=1000, **SHARED
    ).fit(task.X, task.y)
    tight = blockopt.LogisticRegression(C=task.C, tol=1e-7, **SHARED).fit(
        task.X, task.y
    )
    lowest = min(objective(reference), objective(tight))

    def row(name: str, model, seconds: float | str, memory: float | str) -> list:
        error = (objective(model) - lowest) / (task.null_objective() - lowest)
        agreement = np.mean(model.predict(task.X) == reference.predict(task.X))
        return [
            task.cell.data,
            name,
            seconds,
            f"{error:.0e}",
            f"{agreement:.2%}",
            memory,
        ]

    rows = []
    for kind in KINDS:
        strength = (
            {"C": task.C} if "Logistic" in kind.__name__ else {"alpha": task.alpha}
        )
        model = kind(tol=0.5, **strength, **SHARED).fit(task.X, task.y)  # a warm-up
        seconds, (_, peak) = timed(
            peak_memory, model.set_params(tol=1e-4).fit, task.X, task.y
        )
        assert model.converged_
        rows.append(row(kind.__name__, model, seconds, peak))
    allowed = 2 * max(row[2] for row in rows)
    saga = LogisticRegression(C=task.C, solver="saga", tol=1e-12, max_iter=2, **SHARED)
    epochs = int(2 * allowed / timed(saga.fit, task.X, task.y)[0]) + 1
    seconds = timed(saga.set_params(max_iter=epochs).fit, task.X, task.y)[0]
    return [*rows, row("saga", saga, seconds, ""), row("liblinear", reference, "", "")]


def main() -> None:
    arguments = parser(__doc__).parse_args()
    warnings.simplefilter("ignore")
    rows = []
    for name in CELLS:
        print(name, flush=True)
        rows += compare(make_task((RACE | MUSHROOMS)[name], arguments.data))
    header = ["data", "estimator", "seconds", "suboptimality"]
    header += ["labels equal to liblinear's", "peak of the process (MB)"]
    write_table(arguments.out / "named_methods.md", header, rows)
