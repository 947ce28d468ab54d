"""A Cox model's baseline hazard, and the survival curves that follow from it."""

from itertools import pairwise

import numpy as np

from ..._core import Array, DelayedEntry
from .ties import steps_reached


def baseline_hazard(
    y: Array, weights: Array, risks: Array, n_strata: int, efron: bool
) -> dict[str, Array]:
    """Return the cumulative hazard, in logarithms, at each stratum's event times.

    ``y`` has the columns time, event and stratum. Stratum s runs from ``starts[s]``.
    Breslow's estimate has all of d tied events meet the whole risk set. In Efron's,
    the k-th meets it without k / d of their own risks.
    """
    order = np.lexsort((-y[:, 1], y[:, 0], y[:, 2]))
    order = order[weights[order] > 0]
    (times, events, strata), weights = y[order].T, weights[order]
    level = float(np.median(risks))  # it is set aside, so that differences keep digits
    logs, at_risk = risks[order] - level + np.log(weights), np.empty(order.size)
    for low, high in pairwise(np.searchsorted(strata, np.arange(n_strata + 1))):
        at_risk[low:high] = np.logaddexp.accumulate(logs[low:high][::-1])[::-1]
    changes = (np.diff(times, prepend=-1) != 0) | (np.diff(strata, prepend=-1) != 0)
    firsts, dying = (changes & (events > 0)).nonzero()[0], events.nonzero()[0]
    # For each event: its time's number, and its rank among the events at that time.
    ties = np.searchsorted(firsts, dying, side="right") - 1
    ranks, counts = dying - firsts[ties], np.bincount(ties)
    own_shares = np.bincount(ties, np.exp(logs[dying] - at_risk[firsts][ties]))
    left = 1 - efron * ranks * (own_shares / counts)[ties]
    deaths = np.bincount(ties, weights[dying]) / counts * np.bincount(ties, 1 / left)
    hazards = np.log(deaths) - at_risk[firsts] - level
    return _accumulated(times[firsts], strata[firsts], hazards, n_strata)


def baseline_after_entry(
    loss: DelayedEntry, risks: Array, n_strata: int
) -> dict[str, Array]:
    """Return the same where rows enter late."""
    hazards = loss.log_hazards(np.asarray(risks, float)[None])
    times, _, strata, _ = loss.targets[:, loss.sets.order[loss.sets.tied]]
    order = np.lexsort((times, strata))
    return _accumulated(times[order], strata[order], hazards[order], n_strata)


def _accumulated(
    times: Array, strata: Array, hazards: Array, n_strata: int
) -> dict[str, Array]:
    starts = np.searchsorted(strata, np.arange(n_strata + 1))
    for low, high in pairwise(starts):
        hazards[low:high] = np.logaddexp.accumulate(hazards[low:high])
    return {"times": times, "log_cumulative_hazard": hazards, "starts": starts}


def survival_curves(
    baseline: dict[str, Array], risks: Array, strata: Array, times: Array
) -> Array:
    present, places = np.unique(strata, return_inverse=True)
    logs = np.empty((present.size, times.size))
    for row, stratum in zip(logs, present, strict=True):
        own = slice(*baseline["starts"][stratum : stratum + 2])
        steps = np.append(-np.inf, baseline["log_cumulative_hazard"][own])
        row[:] = steps[steps_reached(baseline["times"][own], times)]
    return np.exp(-np.exp(np.minimum(logs[places] + risks[:, None], 700.0)))
