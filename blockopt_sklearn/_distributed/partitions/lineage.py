"""Whether the rows of Dask collections are known to come in the same order.

A partition keeps its order through tasks that read that partition alone, or it and a
summary such as a mean. It is lost where rows are dealt anew, as in a shuffle or a
merge: the order then depends on timing, and on the plan that Dask makes for the columns
that are asked for. Nothing is known of what happened to a frame before it was
persisted. Two collections can be paired if they share every such task, since each is
then run once for both.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import reduce
from operator import and_, or_
from typing import Any, NamedTuple, TypeAlias

import numpy as np

_Key: TypeAlias = Any
#: Each task's direct inputs.
_Inputs = Mapping[_Key, set[_Key]]


class Lineage(NamedTuple):
    """The operations and stored partitions that decide the order of some rows."""

    dealt: frozenset[_Key] = frozenset()
    persisted: frozenset[_Key] = frozenset()


def is_frame(values: Any) -> bool:
    """Tell a DataFrame or Series from an array, whatever its columns are called."""
    return hasattr(type(values), "loc")


def lineage_of(collection: Any) -> Lineage:
    from dask.core import get_dependencies

    dealt, persisted = set[_Key](), set[_Key]()
    for graph, has_sizes in _source_graphs(collection):
        # A future on a cluster would count as its own input.
        inputs = {key: get_dependencies(graph, key) - {key} for key in graph}
        dealt.update(_last_dealing_steps(inputs))
        persisted.update(_persisted_partitions(graph, inputs, has_sizes))
    return Lineage(frozenset(dealt), frozenset(persisted))


def _source_graphs(collection: Any) -> Iterator[tuple[dict[_Key, Any], bool]]:
    """Yield the graphs that may be a frame's, and whether their sizes are known.

    Operations on arrays go by position, so only an array's sources can lose the order.
    """
    graph = collection.__dask_graph__()
    if is_frame(collection):
        yield dict(graph), True
        return
    for name, layer in graph.layers.items():
        if not graph.dependencies[name]:
            shape = (layer.collection_annotations or {}).get("shape", ())
            yield dict(layer), not np.isnan(shape).any()


def _step_of(key: _Key) -> _Key:
    """Return what the tasks of one operation have in common."""
    return key[0] if isinstance(key, tuple) else key


def _last_dealing_steps(inputs: _Inputs) -> set[_Key]:
    """Return the operations that deal rows anew, and have no such one after them."""
    from dask.core import toposort

    order, steps = toposort(inputs, dependencies=inputs), defaultdict(list)
    # The partitions that each task draws on, as the bits of an integer.
    sources: dict[_Key, int] = {}
    for number, key in enumerate(order):
        sources[key] = reduce(or_, map(sources.get, inputs[key]), 0) or 1 << number
        steps[_step_of(key)].append(key)
    dealing = {step for step, keys in steps.items() if _deals(keys, inputs, sources)}
    overruled: set[_Key] = set()
    for key in reversed(order):
        if key in overruled or _step_of(key) in dealing:
            overruled |= inputs[key]
    return dealing - set(map(_step_of, overruled))


def _deals(keys: list[_Key], inputs: _Inputs, sources: dict[_Key, int]) -> bool:
    """Tell whether the tasks of one operation may all take rows from one partition."""
    if len(keys) == 1 or not reduce(and_, (sources[key] for key in keys)):
        return False
    common = set.intersection(*(inputs[key] for key in keys))
    own = [inputs[key] - common for key in keys]
    is_summary = [sources[key].bit_count() > 1 for key in common]
    gathers = any(len(set(map(_step_of, parts))) < len(parts) for parts in own)
    # Rows that wait for a barrier have travelled outside the graph.
    waits = any(is_summary) and not any(own)
    joins_a_table = any(own) and not all(is_summary)
    return gathers or waits or joins_a_table


def _computes(task: Any) -> bool:
    from dask.task_spec import Task

    return isinstance(task, Task | tuple)


def _is_alias(task: Any, inputs: set[_Key]) -> bool:
    # It is a node of its own kind, or in older versions of Dask simply the other key.
    return len(inputs) == 1 and (not _computes(task) or task in list(inputs))


def _persisted_partitions(
    graph: dict[_Key, Any], inputs: _Inputs, has_sizes: bool
) -> Iterator[_Key]:
    # An array of unknown size, as from frame.values.persist(), may be a frame's too.
    if not (has_sizes or any(map(_computes, graph.values()))):
        yield from graph
    for key, task in graph.items():
        # A persisted frame is a new name for data that it already holds.
        if _is_alias(task, inputs[key]):
            roots = (held for held in inputs[key] if not inputs[held])
            yield from (held for held in roots if not _computes(graph[held]))
