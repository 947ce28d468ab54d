"""The warning of a fit that has not converged: what failed, and what to change."""

from collections.abc import Sequence
from typing import Any, get_args

from sklearn.base import is_classifier

from .._core import OVERFLOW, Divergence, Result, Status
from .data.culprits import diverging_terms
from .parameters.types import Solver
from .reporting import warn_convergence


def _describe_separation(model: Any, divergence: Divergence | None) -> str:
    cause = "a separation of the zeros of y from its other values"
    if is_classifier(model):
        cause = "a perfect separation of the classes, in some rows or in all"
    elif hasattr(model, "predict_survival_function"):
        cause = "a perfect ordering of the events, in some rows or in all"
    named = getattr(model, "best_estimator_", model)
    where = diverging_terms(named, divergence) if divergence else ""
    return (
        f"stopped at {cause}. Without a penalty there is no finite optimum"
        f"{' in these columns: ' * bool(where)}{where}. Penalise them, or drop them."
    )


def warn_if_unconverged(model: Any, results: Sequence[Result], n_fits: int = 0) -> None:
    """Warn once, about the worst of some fits, which may be among ``n_fits``."""
    failed = [
        result
        for result in results
        if result.status not in (Status.CONVERGED, Status.STOPPED)
    ]
    if not failed:
        return
    worst = max(
        failed, key=lambda result: (bool(result.test.divergence), result.test.ratio)
    )
    name = type(model).__name__
    if (n_fits := n_fits or len(results)) > 1:
        name += f" ({len(failed)} of {n_fits} fits)"
    if worst.status is Status.SEPARATED:
        warn_convergence(f"{name} {_describe_separation(model, worst.test.divergence)}")
        return
    test, advice = worst.test, "Increase max_iter or tol."
    if test.name == OVERFLOW:
        warn_convergence(
            f"{name} did not converge: its terms are so large that they overflow, or "
            "drown in rounding. Rescale the data, or look at any offsets and bounds."
        )
        return
    if worst.status is Status.STALLED:
        advice = (
            "Progress has stopped, through rounding or sampling noise: increase tol."
        )
    elif worst.status is Status.TOO_SLOW:
        advice = (
            "At its measured rate the method would take far longer, so it has stopped "
            "at its best point. Set max_iter to run on."
        )
    is_named = hasattr(model, "precondition")
    if is_named or getattr(model, "solver", None) in get_args(Solver)[1:]:
        where = " as in Lasso or LogisticRegression," * is_named
        advice += f' Or try solver="auto",{where} which is usually much faster.'
    warn_convergence(
        f"{name} did not converge in {worst.n_iter} iterations: the {test.name} is "
        f"{test.value:.3e}, and tol asks for {test.limit:.3e}. {advice}"
    )
