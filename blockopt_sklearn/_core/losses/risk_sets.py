"""Survival times as groups of rows, in the order in which risk sets grow."""

from typing import NamedTuple

import numpy as np

from ..runtime import Array


class RiskSets(NamedTuple):
    """Within a stratum, from the last event time to the first.

    Group g is the rows ``order[starts[g] : starts[g + 1]]`` that join the risk set at
    that time. Those from ``tied[g]`` on have their event then. Rows without weight, and
    those that leave before any event, are in no group.
    """

    order: Array
    starts: Array
    tied: Array
    #: Whether a group is the first of its stratum, and the weight of its events.
    opens: Array
    deaths: Array

    @classmethod
    def of(
        cls, times: Array, events: Array, strata: Array, weights: Array
    ) -> "RiskSets":
        order = np.lexsort((events, -times, strata))
        order = order[weights[order] > 0]
        dying, stratum, time = events[order] > 0, strata[order], times[order]
        changes = (stratum[1:] != stratum[:-1]) | (time[1:] != time[:-1])
        ends = (dying & np.append(changes, True)).nonzero()[0]
        # A row belongs to the next end, if that is in its own stratum.
        groups = np.searchsorted(ends, np.arange(order.size))
        kept = np.append(stratum[ends], np.nan)[groups] == stratum
        order, groups, dying = order[kept], groups[kept], dying[kept]
        starts = np.searchsorted(groups, np.arange(ends.size + 1))
        tied = starts[1:] - np.bincount(groups[dying], minlength=ends.size)
        opens = np.diff(stratum[ends], prepend=np.nan) != 0
        deaths = np.bincount(groups, weights[order] * dying, ends.size)
        return cls(order, starts, tied, opens, deaths.astype(float))
