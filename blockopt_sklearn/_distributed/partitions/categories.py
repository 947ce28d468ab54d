"""The categories of a column, where each partition may declare its own."""

from collections.abc import Sequence
from contextlib import suppress
from graphlib import CycleError, TopologicalSorter
from itertools import chain, pairwise
from typing import Any


def merged_order(orders: Sequence[list[Any]]) -> list[Any]:
    """Return all the values, in an order that agrees with each one's, or sorted."""
    if all(order == orders[0] for order in orders):
        return orders[0]
    values = list(dict.fromkeys(chain(*orders)))
    try:
        values = sorted(values)
    except TypeError:
        values = sorted(values, key=str)
    ranks = {value: rank for rank, value in enumerate(values)}
    pairs = [(ranks[a], ranks[b]) for order in orders for a, b in pairwise(order)]
    if all(before < after for before, after in pairs):
        return values
    sorter = TopologicalSorter(dict.fromkeys(range(len(values)), ()))
    for before, after in pairs:
        sorter.add(after, before)
    with suppress(CycleError):
        return [values[rank] for rank in sorter.static_order()]
    return values


def concatenated(pieces: list[Any]) -> Any:
    """Join pandas objects by rows. pandas would drop categories that differ."""
    import pandas

    def common_type(dtypes: Sequence[Any]) -> Any:
        if not all(isinstance(dtype, pandas.CategoricalDtype) for dtype in dtypes):
            return None
        order = merged_order([dtype.categories.tolist() for dtype in dtypes])
        return pandas.CategoricalDtype(order, all(dtype.ordered for dtype in dtypes))

    if pieces[0].ndim == 1:
        types = common_type([piece.dtype for piece in pieces])
    else:
        by_column = zip(pieces[0].columns, *(p.dtypes for p in pieces), strict=True)
        types = {name: common_type(dtypes) for name, *dtypes in by_column}
        types = {name: dtype for name, dtype in types.items() if dtype is not None}
    joined = pandas.concat(pieces)
    # Categories that differ only in order count as one type, and would not be recoded.
    return joined if not types else joined.astype(_as_objects(types)).astype(types)


def _as_objects(types: Any) -> Any:
    return dict.fromkeys(types, object) if isinstance(types, dict) else object
