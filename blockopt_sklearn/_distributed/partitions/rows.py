"""Dask collections as aligned partitions. Dask is imported on use only.

X, y and the weights must come from one evaluation of each partition: a shuffle orders
its rows differently each time. So their graphs are never optimised apart, which would
split the tasks that they share.
"""

import uuid
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .categories import concatenated
from .lineage import Lineage, is_frame, lineage_of

_HOW_TO_PAIR = (
    "Pass columns of one DataFrame, as in fit(frame[features], frame[target]). To "
    "persist them, or to turn them into arrays, first call frame = frame.persist()."
)
WHAT_RUNS = (
    'The estimators with solver="auto" and a smooth loss that is a sum over rows run '
    "on Dask, such as Lasso and LogisticRegression, with their paths and searches; so "
    "do fits of AccFedDRClassifier and AccFedDRRegressor."
)
#: The answers that one task merges. Fewer cost tasks, and more cost memory.
_FAN_IN = 4


class Fault(NamedTuple):
    """What is wrong with a partition. It is returned, to be raised by the caller."""

    message: str


def is_dask(value: Any) -> bool:
    return type(value).__module__.partition(".")[0] in ("dask", "dask_expr")


def row_blocks(values: Any) -> list[Any]:
    """Return a collection as delayed blocks of whole rows."""
    if not is_frame(values) and values.npartitions > values.numblocks[0]:
        values = values.rechunk({1: -1})
    return list(np.ravel(values.to_delayed(optimize_graph=False)))


def _known_sizes(values: Any) -> tuple[int, ...] | None:
    known = not (is_frame(values) or np.isnan(values.shape[0]))
    return values.chunks[0] if known else None


def _sizes(values: Any, blocks: list[Any]) -> tuple[int, ...]:
    import dask

    return _known_sizes(values) or dask.compute(*(block.shape[0] for block in blocks))


def is_shuffled(X: Any) -> bool:
    """Tell whether a partition's rows may come in another order each time."""
    return bool(lineage_of(X).dealt)


def active_cluster() -> Any:
    """Return the client that Dask would compute on, if it would use one."""
    from dask.base import get_scheduler

    client = getattr(get_scheduler(), "__self__", None)
    return client if hasattr(client, "who_has") else None


def _rows(values: Any, first: int, last: int) -> Any:
    return (values.iloc if is_frame(values) else values)[first:last]


def _joined(pieces: list[Any]) -> Any:
    if len(pieces) == 1:
        return pieces[0]
    if is_frame(pieces[0]):
        return concatenated(pieces)
    return (
        sparse.vstack(pieces) if sparse.issparse(pieces[0]) else np.concatenate(pieces)
    )


def opaque_task(function: Callable[..., Any], name: str) -> Any:
    import dask

    return dask.delayed(function, name=f"{name}-{uuid.uuid4().hex}", pure=False)


def _aligned(values: Any, name: str, X: Any, blocks: list[Any]) -> list[Any]:
    """Return the pieces of y, or of the weights, that go with the blocks of X."""
    import dask

    if values is None or np.isscalar(values):
        return [values] * len(blocks)
    own = row_blocks(values) if is_dask(values) else []
    if len(own) == len(blocks) and _known_sizes(values) in (None, _known_sizes(X)):
        return own
    edges = np.cumsum([0, *_sizes(X, blocks)])
    own_edges = np.cumsum([0, *(_sizes(values, own) if own else [len(values)])])
    if edges[-1] != own_edges[-1]:
        raise ValueError(
            f"Found inconsistent numbers of samples: X has {edges[-1]} and {name} "
            f"has {own_edges[-1]}."
        )
    if not own:
        values = values if is_frame(values) else np.asarray(values)
        return [
            dask.delayed(_rows(values, *span), pure=False, traverse=False)
            for span in pairwise(edges)
        ]
    cut, join = opaque_task(_rows, "rows"), opaque_task(_joined, "join")
    return [
        join(
            [
                cut(block, max(first - start, 0), last - start)
                for block, (start, stop) in zip(own, pairwise(own_edges), strict=True)
                if start < last and first < stop
            ]
            or [np.empty(0)]
        )
        for first, last in pairwise(edges)
    ]


def _pruned(collections: dict[str, Any]) -> dict[str, Any]:
    """Return the same collections, with frames that read only the columns in use."""
    frames = {
        name: values
        for name, values in collections.items()
        if is_dask(values) and is_frame(values)
    }
    if len({frame.npartitions for frame in frames.values()}) != 1:
        return collections
    import dask.dataframe

    # As the inputs of one operation, they keep the steps that they share.
    together = dask.dataframe.map_partitions(
        _joined, *frames.values(), meta=(None, object), align_dataframes=False
    )
    try:
        pruned = dict(zip(frames, together.simplify().expr.dependencies(), strict=True))
    except Exception:  # as after categorize(); pruning only saves reading
        return collections
    if any(pruned[name].npartitions != frames[name].npartitions for name in frames):
        return collections
    return collections | {name: type(frames[name])(pruned[name]) for name in frames}


def _unpaired(collections: dict[str, Any]) -> str | None:
    """Return the name of a collection whose rows may not be in the order of X's."""
    lineages = {
        name: lineage_of(values) if is_dask(values) else Lineage()
        for name, values in collections.items()
    }
    return next((name for name in lineages if lineages[name] != lineages["X"]), None)


def _repeats(values: Any) -> bool:
    """Tell whether two evaluations of a collection's first partition agree."""
    from joblib import hash as fingerprint

    block = opaque_task(fingerprint, "fingerprint")(row_blocks(values)[0])
    return bool(block.compute() == block.compute())


def _paired(X: Any, columns: dict[str, Any]) -> dict[str, Any]:
    """Return X and the columns by name, or refuse rows that may not go together."""
    given = {"X": X} | {
        name: values
        for name, values in columns.items()
        if not (values is None or np.isscalar(values))
    }
    if not _unpaired(pruned := _pruned(given)):
        given = pruned
    elif name := _unpaired(given):
        raise ValueError(
            f"X and {name} were shuffled apart, or merged or persisted apart, so their "
            f"rows are not known to be in the same order. {_HOW_TO_PAIR}"
        )
    lazy = {name: values for name, values in given.items() if is_dask(values)}
    if len(given) > 1 and not (
        len(lazy) == len(given) and all(map(is_frame, lazy.values()))
    ):
        # Each is evaluated on its own, and the caller's functions may draw at random.
        for name, values in lazy.items():
            if _known_sizes(values) is None and not _repeats(values):
                raise ValueError(
                    f"The rows of {name} cannot be paired: they differ from one "
                    f"evaluation to the next. {_HOW_TO_PAIR}"
                )
    return columns | given


def _on_partition(
    function: Callable[..., Any], headers: dict[str, Any], number: int, *parts: Any
) -> Any:
    """``headers`` has the declared columns of X and of the other parts, if any."""
    ordered = list(parts)
    for place, (name, header) in enumerate(headers.items()):
        own = getattr(parts[place], "columns", None)
        if header is None or own is None or own.equals(header) or not len(parts[place]):
            continue
        if not (own.is_unique and len(own) == len(header) and own.isin(header).all()):
            return Fault(
                f"Partition {number}: {name} has the columns {own.tolist()}, but is "
                f"declared with {header.tolist()}."
            )
        ordered[place] = parts[place][header]
    X, *rest = ordered
    for name, values in zip(list(headers)[1:], rest, strict=True):
        if np.ndim(values) and len(values) != X.shape[0]:
            return Fault(
                f"Partition {number}: X has {X.shape[0]} rows and {name} has "
                f"{len(values)}. They do not line up; repartition them alike."
            )
    if X.shape[0] == 0:
        return None
    try:
        return function(
            X.to_scipy_sparse() if hasattr(type(X), "to_scipy_sparse") else X, *rest
        )
    except ValueError as error:
        return Fault(f"Partition {number}: {error}")


def partition_tasks(function: Callable[..., Any], X: Any, **columns: Any) -> list[Any]:
    """Return a delayed ``function(X, *columns)`` for each partition.

    One that is empty gives None, and one that is bad a :class:`Fault`.
    """
    if X.ndim != 2:
        raise ValueError(
            f"Expected a 2D Dask collection for X, got {X.ndim} dimension(s)."
        )
    paired = _paired(X, columns)
    X, blocks = paired["X"], row_blocks(paired["X"])
    pieces = [_aligned(paired[name], name, X, blocks) for name in columns]
    frames = {name: paired[name] for name in ("X", *columns)}
    headers = {
        name: values.columns
        if is_dask(values) and is_frame(values) and values.ndim == 2
        else None
        for name, values in frames.items()
    }
    task = opaque_task(partial(_on_partition, function, headers), "partition")
    return [
        task(*parts) for parts in zip(range(len(blocks)), blocks, *pieces, strict=True)
    ]


def sound_results(results: Any) -> list[Any]:
    """Return the results of the partitions that have rows; raise the first fault."""
    for result in results:
        if isinstance(result, Fault):
            raise ValueError(result.message)
    if all(result is None for result in results):
        raise ValueError("Every partition of X is empty.")
    return [result for result in results if result is not None]


def _merge(merge: Callable[[Sequence[Any]], Any], *answers: Any) -> Any:
    faults = [answer for answer in answers if isinstance(answer, Fault)]
    answers = tuple(answer for answer in answers if answer is not None)
    return faults[0] if faults else merge(answers) if answers else None


def merged(
    tasks: list[Any],
    merge: Callable[[Sequence[Any]], Any],
    then: Callable[[Sequence[Any]], Any] | None = None,
) -> Any:
    """Compute some tasks, and merge their answers in a tree; or return a fault or None.

    ``then`` is a last merge, of the one answer that is left.
    """
    join = opaque_task(partial(_merge, merge), "merge")
    while len(tasks) > 1:
        starts = range(0, len(tasks), _FAN_IN)
        tasks = [join(*tasks[first : first + _FAN_IN]) for first in starts]
    if then is not None:
        tasks = [opaque_task(partial(_merge, then), "finish")(tasks[0])]
    return tasks[0].compute()


def map_partitions(function: Callable[..., Any], X: Any, **columns: Any) -> list[Any]:
    """Compute ``function(X, *columns)`` on each partition that has rows."""
    import dask

    return sound_results(dask.compute(*partition_tasks(function, X, **columns)))


def over_rows(function: Callable[..., Any], X: Any, **columns: Any) -> list[Any]:
    """Return ``function(X, *columns)`` of each partition; X in memory is just one."""
    if is_dask(X):
        return map_partitions(function, X, **columns)
    return [function(X, *columns.values())]


def gathered(obstacle: str, X: Any, **columns: Any) -> tuple[Any, ...]:
    """Return X and the columns in memory, still paired; warn if X was not.

    ``obstacle`` is what cannot run on Dask. Released programs rely on this fallback.
    """
    if not is_dask(X):
        return X, *columns.values()
    warnings.warn(
        f"{obstacle} cannot run on Dask, so all of X is being gathered into this "
        f"process. {WHAT_RUNS} To gather on purpose, call compute() first.",
        stacklevel=4,
    )
    lazy = {name: values for name, values in columns.items() if is_dask(values)}
    held = {
        name: values
        for name, values in columns.items()
        if name not in lazy and hasattr(values, "__len__") and not np.isscalar(values)
    }
    # A persisted frame keeps its order, so its rows may be paired by position.
    lineage = lineage_of(X) if held else Lineage()
    if held and (lineage.dealt or not lineage.persisted):
        _paired(X, held)
    parts = zip(*map_partitions(lambda *parts: parts, X, **lazy), strict=True)
    X, *rest = (_joined(list(pieces)) for pieces in parts)
    for name, values in held.items() if lineage.persisted else ():
        if is_frame(X) and is_frame(values) and _is_reordered(X.index, values.index):
            raise ValueError(
                f"X and {name} have their rows in different orders. {_HOW_TO_PAIR}"
            )
    return X, *(columns | dict(zip(lazy, rest, strict=True))).values()


def _is_reordered(index: Any, other: Any) -> bool:
    same_rows = index.sort_values().equals(other.sort_values())
    return same_rows and not index.equals(other)


def map_rows(function: Callable[..., Any], X: Any, sample: Any, **columns: Any) -> Any:
    """Apply a function to the rows lazily. ``sample`` is its result for one row."""
    import dask.array

    tasks = partition_tasks(function, X, **columns)
    unwrap = opaque_task(partial(_rows_or_raise, sample[:0]), "predict")
    pieces = [
        dask.array.from_delayed(unwrap(task), (size, *sample.shape[1:]), sample.dtype)
        for task, size in zip(
            tasks, _known_sizes(X) or [np.nan] * len(tasks), strict=True
        )
    ]
    return dask.array.concatenate(pieces)


def _rows_or_raise(empty: Any, result: Any) -> Any:
    return empty if result is None else sound_results([result])[0]
