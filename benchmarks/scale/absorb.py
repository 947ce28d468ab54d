"""A clustered table that absorbs 100,000 levels of a million rows, beside the fit."""

import time
import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas

import blockopt_sklearn as blockopt
from blockopt_sklearn.inference import summary

from ..support.common import parser, write_table

N_ROWS, FACTORS = 1_000_000, {"person": 100_000, "firm": 5000}


def cost(call: Callable[[], Any]) -> np.ndarray:
    """Return its seconds, and its peak in MB."""
    tracemalloc.start()
    start = time.process_time()
    call()
    found = time.process_time() - start, tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return np.array(found)


def main() -> None:
    arguments, rows = parser(__doc__, needs_data=False).parse_args(), []
    warnings.simplefilter("ignore")  # some levels have no events
    rng = np.random.default_rng(0)
    frame = pandas.DataFrame(rng.normal(size=(N_ROWS, 5)), columns=list("abcde"))
    signal, absorb = frame.to_numpy() @ [0.3, -0.2, 0.1, 0, 0], []
    for name, size in FACTORS.items():
        frame[name] = levels = rng.integers(size, size=N_ROWS)
        signal += rng.normal(size=size)[levels] / 2
        absorb.append(name)
        for model, y in (
            (blockopt.LinearRegression(), signal + rng.normal(size=N_ROWS)),
            (blockopt.PoissonRegressor(0.0), rng.poisson(np.exp(signal))),
            (blockopt.LogisticRegression(C=np.inf), signal > rng.logistic(size=N_ROWS)),
        ):
            model.set_params(categorical_features=absorb)
            table = partial(summary, model, absorb=absorb, clusters=frame.person)
            fit, own = (cost(partial(call, frame, y)) for call in (model.fit, table))
            rows.append([type(model).__name__, len(absorb), *own, *own / fit])
    header = [
        "model",
        "factors",
        "seconds",
        "MB",
        "time over fit's",
        "memory over fit's",
    ]
    write_table(arguments.out / "absorb.md", header, rows)
