"""A process that times cells and calls with one library, so that it can be capped."""

import contextlib
import functools
import importlib
import multiprocessing
import sys
import time
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from . import calls
from .cells import RACE, make_task

CALLS = calls.CALLS | calls.ROUTE_CALLS | calls.NAMED_CALLS | calls.DIAGONAL_CALLS


class Timing(NamedTuple):
    """CPU seconds, which are infinite for a fit that ran out of time."""

    seconds: float
    objective: float = np.nan
    warned: bool = False


@functools.lru_cache(maxsize=1)
def _prepared(name: str, folder: Path) -> Any:
    return make_task(RACE[name], folder) if name in RACE else CALLS[name].load(folder)


def time_here(name: str, folder: Path, library: Any) -> Timing:
    from sklearn.exceptions import ConvergenceWarning

    from .entrants import ENTRANTS, OURS

    data = _prepared(name, folder)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        start = time.process_time()
        if name in RACE:
            fit = ENTRANTS[OURS].fit(data, 1e-4)
        else:
            fit = CALLS[name].model(library, data[1]).fit(*data)
        seconds = time.process_time() - start
    if name in RACE:
        objective = data.objectives(*fit)[-1]
    else:
        objective = CALLS[name].objective(fit, *data)
    warned = any(issubclass(item.category, ConvergenceWarning) for item in caught)
    return Timing(seconds, objective, warned)


def _serve(pipe: Any, module: str, source: str | None, folder: Path) -> None:
    if source is not None:
        sys.path.insert(0, source)
    library = importlib.import_module(module)
    threadpool_limits(1)
    with contextlib.suppress(EOFError):  # the caller has finished
        while True:
            name = pipe.recv()
            _prepared(name, folder)
            pipe.send(None)
            pipe.send(time_here(name, folder, library))


class Runner:
    """Times with ``module``, imported from the folder ``source`` if one is given."""

    def __init__(self, module: str, folder: Path, source: str | None = None) -> None:
        self._arguments, self._process = (module, source, folder), None

    def time(self, name: str, cap: float) -> Timing:
        if self._process is None:
            context = multiprocessing.get_context("spawn")
            self._pipe, theirs = context.Pipe()
            self._process = context.Process(
                target=_serve, args=(theirs, *self._arguments), daemon=True
            )
            self._process.start()
            theirs.close()
        self._pipe.send(name)
        self._pipe.recv()  # the data is loaded
        if self._pipe.poll(cap):
            return self._pipe.recv()
        self._process.kill()
        self._process = None
        return Timing(np.inf)


def best_timings(
    runners: list[Runner], name: str, cap: float, budget: float
) -> list[Timing]:
    """Time in turns, each runner for about ``budget`` seconds, and keep the best."""
    best = [runner.time(name, cap) for runner in runners]
    spent = [0.0] * len(runners)
    for _ in range(15):
        for number, runner in enumerate(runners):
            # A first run is slower, so only a very long one stands alone.
            if spent[number] < budget and best[number].seconds < cap / 3:
                timing = runner.time(name, cap)
                spent[number] += timing.seconds
                best[number] = min(best[number], timing)
    return best
