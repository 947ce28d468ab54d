"""Progress lines, scikit-learn callbacks and convergence warnings."""

import math
import sys
import time
import warnings
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from sklearn import get_config
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.metadata_routing import process_routing

from .._core import Array, Check, Result, Trace
from .compat.bases import ROUTES_TO_CALLBACKS
from .heartbeat import show
from .plan import Plan

_MOST_NAMED = 12


class Reporter:
    """Tells the user, and any callbacks, about each step of one fit."""

    def __init__(
        self,
        model: Any,
        verbose: int,
        n_steps: int | None = None,
        metadata: dict[str, Any] | None = None,
        **data: Any,
    ) -> None:
        self.model, self.verbose = model, verbose
        self._printed = -math.inf
        #: That of the first problem, whose choices are shown at its first step.
        self.trace: Trace | None = None
        self._has_shown_choices = False
        self._context = None
        if getattr(model, "_skl_callbacks", None):
            self._at_begin, self._at_end = (
                data | {"estimator": model, "metadata": routed}
                for routed in metadata_for_hooks(model, metadata or {})
            )
            self._context = model._init_callback_context(max_subtasks=n_steps)
            self._context.call_on_fit_task_begin(**self._at_begin)

    @property
    def active(self) -> bool:
        return bool(self.verbose) or self._context is not None

    def say(self, message: str, always: bool = False) -> None:
        """Print a line; at verbose=1, at most one a second."""
        now = time.perf_counter()
        if self.verbose and (always or self.verbose > 1 or now - self._printed >= 1.0):
            self._printed = now
            self._show([message])

    def step(
        self, message: str, attributes: Callable[[], dict[str, Any]] | None = None
    ) -> bool:
        """Report a finished step, and tell whether a callback asks to stop."""
        self._show_choices(self.trace)
        self.say(message)
        if self._context is None:
            return False
        context = self._context.subcontext(task_name="step")
        context.call_on_fit_task_begin(**self._at_begin)
        return bool(
            context.call_on_fit_task_end(
                reconstruction_attributes=attributes, **self._at_end
            )
        )

    def _show_choices(self, trace: Trace | None) -> None:
        if self.verbose and trace and not self._has_shown_choices:
            self._show(Plan(trace).choices())
            self._has_shown_choices = True

    def _show(self, lines: list[str]) -> None:
        for line in lines:
            show(self.model, line)

    def finish(self, message: str, trace: Trace | None = None) -> None:
        if self.verbose and trace:
            self._show_choices(trace)
            self._show(Plan(trace).work())
        self.say(message, always=True)
        if self._context is not None:
            self._context.call_on_fit_task_end(
                reconstruction_attributes={}, **self._at_end
            )


def metadata_for_hooks(model: Any, metadata: dict[str, Any]) -> tuple[Any, Any]:
    """Return what of a fit's metadata callbacks get, as a task begins and ends."""
    if ROUTES_TO_CALLBACKS and get_config()["enable_metadata_routing"]:
        given = {name: value for name, value in metadata.items() if value is not None}
        routed = process_routing(model, "fit", **given)["callback"]
        return routed["on_fit_task_begin"], routed["on_fit_task_end"]
    if unknown := sorted(metadata.keys() - {"sample_weight"}):
        raise TypeError(
            f"fit got the unexpected arguments {unknown}. Metadata for callbacks needs "
            "scikit-learn 1.10, and sklearn.set_config(enable_metadata_routing=True)."
        )
    return (metadata or None,) * 2


def describe(check: Check) -> str:
    return (
        f"iteration {check.iteration}: objective {check.objective:.8g}, gap "
        f"{check.gap:.2e}, {check.seconds:.2f} s"
    )


def history_of(result: Result) -> dict[str, Array]:
    columns = np.array(result.history).T
    return dict(zip(Check._fields, columns, strict=True)) | (result.extra or {})


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn from the first caller outside this package."""
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(
        ("blockopt_sklearn", "sklearn.callback")
    ):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


def how_to_route(name: str) -> str:
    """Return advice for a score that lacks an argument of its fit."""
    return (
        f"Pass {name} to score. GridSearchCV does so only with metadata routing and "
        f"set_score_request({name}=True); PathCV always does."
    )


def warn_convergence(message: str) -> None:
    warn(message, ConvergenceWarning)


def listed(names: Iterable[str]) -> str:
    """Return the first few of some names, for a message."""
    names = list(dict.fromkeys(names))
    more = f" and {len(names) - _MOST_NAMED} more" * (len(names) > _MOST_NAMED)
    return ", ".join(names[:_MOST_NAMED]) + more
