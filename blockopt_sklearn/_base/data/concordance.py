"""Harrell's concordance, in n log n time."""

import numpy as np

from ..._core import Array


def concordance(y: Array, strata: Array, weights: Array, risks: Array) -> float:
    """Return the weighted share of comparable pairs in order; ties count half.

    An event is comparable with the other rows that are at risk at its time, and have
    no event then. ``y`` has the columns time, event and perhaps start.
    """
    ranks, dying = np.unique(risks, return_inverse=True)[1], y[:, 1] > 0
    # Keys sort by stratum, their real part, and then by time; an event comes first.
    moments = np.unique(y[:, [0, -1] if y.shape[1] > 2 else [0]], return_inverse=True)[
        1
    ]
    moments = 2 * moments.reshape(len(y), -1) + 1
    keys = strata + 1j * (moments[:, 0] - dying)
    events = keys[dying], ranks[dying], weights[dying]
    pairs, ordered = _later_rows(keys, ranks, weights, *events)
    if y.shape[1] > 2:  # some of those have yet to enter
        absent = _later_rows(strata + 1j * moments[:, 1], ranks, weights, *events)
        pairs, ordered = pairs - absent[0], ordered - absent[1]
        pairs *= pairs > 1e-12 * absent[0]
    return ordered / pairs if pairs > 0 else np.nan


def _later_rows(
    keys: Array,
    ranks: Array,
    weights: Array,
    own_keys: Array,
    own_ranks: Array,
    own_weights: Array,
) -> tuple[float, float]:
    """Weigh all pairs of an event and a later row in its stratum, and the ordered."""
    order = keys.argsort()
    keys, ranks, weights = keys[order], ranks[order], weights[order]
    spans = np.array(
        [
            np.searchsorted(keys, own_keys, side="right"),
            np.searchsorted(keys.real, own_keys.real, side="right"),
        ]
    )

    def within(values: Array) -> Array:
        sums = np.append(0, values.cumsum())
        return sums[spans[1]] - sums[spans[0]]

    pairs = own_weights @ within(weights)
    # Bit by bit, each span narrows to the rows whose rank begins like the event's.
    lower = np.zeros(own_ranks.size)
    for bit in reversed(range(int(ranks.max()).bit_length())):
        zeros, ones = (ranks >> bit) & 1 == 0, (own_ranks >> bit) & 1 == 1
        lower += ones * within(weights * zeros)
        counts = np.append(0, zeros.cumsum())
        spans = np.where(ones, counts[-1] + spans - counts[spans], counts[spans])
        moved = np.concatenate((zeros.nonzero()[0], (~zeros).nonzero()[0]))
        ranks, weights = ranks[moved], weights[moved]
    return float(pairs), float(own_weights @ (lower + within(weights) / 2))
