"""What each route of the solver earns: a fit's time without it, over that with it."""

import contextlib
import signal
from functools import partial
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

import blockopt_sklearn
from blockopt_sklearn._core.solve.rules import forcing

from ..support.cells import select
from ..support.common import parser, write_table
from ..support.runner import time_here
from . import cliffs

#: A cell or call that takes each route.
ROUTES = {
    "compression": "path-bikeshare",
    "covariances": "path-movielens",
    "lone values": "l2log-news20",
    "by columns": "sector-lassocv",
    "approach": "leukemia-raw-l1",
    "compiled": "path-riboflavin",
    "row span": "l2softmax-sarcoma",
    "low rank": "fashion_mnist_10k-std-logistic",
    "dual ascent": "l2softmax-banking",
    "implicit span": "sector-poisson",
    "sampled start": "poisson-fremtpl",
    "working set": "lasso-riboflavin",
    "trend": "a9a-raw-logisticcv",
    "gram": "l1log-a9a",
    "late gram": "cliff-1041",
    "sweeps": "enetlog-sector",
    "conjugate gradients": "caravan-raw-logistic",
    "sampled hessian": "l1log-a9a",
    "float32": "softmax-fashion",
    "bfgs": "w8a-raw-weak",
    "one pass": "l2softmax-fars",
    "blocks": "caravan-raw-weak",
    "class blocks": "softmax-banking",
    "factors": "l2log-movielens",
    "active classes": "digits-csr-weak",
}
#: What else must be turned off, since it would do the same work.
ALSO = {"gram": ["late gram"], "row span": ["late row span"]}


def without(route: str) -> Any:
    if route in ("sweeps", "conjugate gradients"):
        return forcing("gram")
    return forcing(avoided=[route, *ALSO.get(route, ())])


def _time_is_up(*arguments: Any) -> None:
    raise TimeoutError


def seconds_of(name: str, folder: Path, cap: int, plan: Any) -> float:
    """Return a fit's time, or the cap if that is less."""
    signal.signal(signal.SIGALRM, _time_is_up)
    signal.alarm(cap)
    with contextlib.suppress(TimeoutError), contextlib.ExitStack() as stack, plan:
        stack.callback(signal.alarm, 0)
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
    for route, own in select(arguments.routes, ROUTES).items():
        for name in arguments.cells or [own]:
            measure = partial(seconds_of, name, arguments.data, arguments.cap)
            pairs: list[tuple[float, float]] = []
            while sum(map(sum, pairs)) < arguments.budget and len(pairs) < 30:
                pairs.append((measure(forcing()), measure(without(route))))
            taken, avoided = map(min, zip(*pairs, strict=True))
            rows.append([route, name, taken, avoided / taken])
    write_table(
        arguments.out / "routes.md", ["route", "cell", "seconds", "earns"], rows
    )
