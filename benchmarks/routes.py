"""What each route of the solver earns: a fit's time without it, over that with it."""

import contextlib
import math
import signal
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

from threadpoolctl import threadpool_limits

import blockopt_sklearn
from blockopt_sklearn._core.methods.auto.preconditioner import diagonal_inverse

from . import cliffs
from .cells import select
from .common import parser, write_table
from .runner import time_here


def never(*arguments: Any) -> None:
    return None


#: For each route, what turns it off, and a cell or call that takes it.
ROUTES: dict[str, tuple[dict[str, Any], str]] = {
    "working set": ({"solve.working_set._SMALLEST": 10**9}, "lasso-riboflavin"),
    "compiled loop": ({"solve.entry.suits_compiled_loop": never}, "path-riboflavin"),
    "compression": ({"solve.entry._may_compress": never}, "path-bikeshare"),
    "approach": ({"solve.entry._approach": never}, "leukemia-raw-l1"),
    "trend": (
        {"solve.driver.extrapolate_path": lambda *arguments: arguments[-1]},
        "digits-raw-logisticcv",
    ),
    "Gram matrix": (
        {"methods.auto.costs.LARGEST_GRAM": 0, "methods.auto.costs.LAST_RESORT": 0},
        "l1log-a9a",
    ),
    "sweeps": ({"methods.auto.costs.ALWAYS_GRAM": 3000}, "enetlog-sector"),
    "conjugate gradients": (
        {"methods.auto.costs.ALWAYS_GRAM": 3000},
        "l2softmax-digits",
    ),
    "late Gram matrix": ({"methods.auto.costs.LAST_RESORT": 0}, "cliff-1041"),
    "sampled Hessian": ({"methods.auto.hessians._LARGEST_SAMPLE": 0}, "l1log-a9a"),
    "float32": (
        {
            "methods.auto.hessians._ROUGH_FROM": math.inf,
            "linalg.design._ROUGH_VALUES": math.inf,
        },
        "softmax-fashion",
    ),
    "BFGS": (
        {"methods.auto.hessians._follow_secant": never},
        "logpath-adult",
    ),
    "block preconditioner": (
        {
            "methods.auto.preconditioner.Preconditioner.at": staticmethod(
                diagonal_inverse
            )
        },
        "l2softmax-digits",
    ),
    "factors": ({"methods.auto.factors.Layout.of": never}, "l2log-movielens"),
    "covariances": ({"solve.entry.on_covariances": never}, "path-movielens"),
    "sampled start": ({"methods.auto.sample_size": never}, "poisson-fremtpl"),
    "one pass": (
        {
            f"{module}.takes_one_pass": never
            for module in (
                "methods.auto",
                "methods.auto.directions",
                "problem.products",
            )
        },
        "l2softmax-fars",
    ),
    "active classes": ({"problem.products._MOST_LEFT": -1.0}, "digits-raw-weak"),
    "dual ascent": ({"methods.auto.suits_dual_ascent": never}, "l2log-news20"),
    "row span": ({"methods.auto.span_pays": never}, "l2softmax-sarcoma"),
    "implicit span": ({"methods.auto.suits_implicit_span": never}, "l2softmax-sector"),
}


def _time_is_up(*arguments: Any) -> None:
    raise TimeoutError


def seconds_of(name: str, folder: Path, cap: int, changes: dict[str, Any]) -> float:
    """Return a fit's time, or the cap if that is less."""
    signal.signal(signal.SIGALRM, _time_is_up)
    signal.alarm(cap)
    with contextlib.suppress(TimeoutError), contextlib.ExitStack() as stack:
        stack.callback(signal.alarm, 0)
        for target, value in changes.items():
            stack.enter_context(mock.patch(f"blockopt_sklearn._core.{target}", value))
        if name.startswith("cliff-"):
            return cliffs.measure(int(name.removeprefix("cliff-")))[0]
        return time_here(name, folder, blockopt_sklearn).seconds
    return cap


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--routes", nargs="+", help="names or prefixes")
    options.add_argument("--cells", nargs="+", help="others than each route's own")
    options.add_argument("--budget", type=float, default=3.0, help="seconds of repeats")
    options.add_argument("--cap", type=int, default=20, help="seconds for one fit")
    arguments, rows = options.parse_args(), []
    threadpool_limits(1)
    for route, (changes, own) in select(arguments.routes, ROUTES).items():
        for name in arguments.cells or [own]:
            measure, pairs = (
                partial(seconds_of, name, arguments.data, arguments.cap),
                [],
            )
            while sum(map(sum, pairs)) < arguments.budget and len(pairs) < 30:
                pairs.append((measure({}), measure(changes)))
            taken, avoided = map(min, zip(*pairs, strict=True))
            rows.append([route, name, taken, avoided / taken])
    write_table(
        arguments.out / "routes.md", ["route", "cell", "seconds", "earns"], rows
    )


if __name__ == "__main__":
    main()
