"""Dask collections as shards, and passes over them. Dask is imported on use only."""

import contextlib
import threading
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._core.runtime import Array
from ..partitions.answers import Folding, mean_of
from ..partitions.rows import (
    active_cluster,
    is_shuffled,
    merged,
    opaque_task,
    partition_tasks,
    sound_results,
)
from ..partitions.shard import Question, Shard

#: A checksum may change by this share of its terms' sizes, and still be of the same
#: rows.
_ROUNDING = 1e-9
#: Shards stay on the workers if they take at most this share of their memory. Any
#: larger are built again for each pass, which is faster and safer than spilling.
_KEPT_SHARE = 0.3


class _Marked(NamedTuple):
    """An answer, with a checksum for each fold of the rows that it came from."""

    answer: Any
    checksums: Array


def _ask_marked(question: Question, folding: Folding, shard: Any, number: int) -> Any:
    answer = question(shard, number)
    if not isinstance(shard, Shard):
        return answer
    return _Marked(
        answer,
        shard.answer("checksums", folding) if folding.n_folds > 1 else np.zeros(2),
    )


def _merge_marked(
    merge: Callable[[Sequence[Any]], Any], parts: Sequence[_Marked]
) -> _Marked:
    answers = [part.answer for part in parts if part.answer is not None]
    checksums = np.sum([part.checksums for part in parts], axis=0)
    return _Marked(merge(answers) if answers else None, checksums)


def _weighted_mean(answers: Sequence[tuple[float, Any]]) -> tuple[float, Any]:
    masses, values = zip(*answers, strict=True)
    return sum(masses), mean_of(np.divide(masses, sum(masses)), values)


def _on_mean(
    function: Callable[[Any], Any], answers: Sequence[Any]
) -> tuple[float, Any]:
    ((mass, mean),) = answers
    return mass, function(mean)


class Table:
    """Aligned partitions, each checked by ``make``. No row reaches the caller."""

    def __init__(
        self, make: Callable[..., Shard], n_folds: int, X: Any, **columns: Any
    ) -> None:
        self._shards = partition_tasks(make, X, **columns)
        self.folding, self.passes = Folding(n_folds, is_shuffled(X)), 0
        self._checksums: Array | None = None
        #: The size of the shards, once it is known.
        self.n_bytes: float = np.inf
        self._cluster, self._kept = active_cluster(), list[Any]()
        self._lock = threading.Lock()

    def ask(
        self,
        merge: Callable[[Sequence[Any]], Any],
        question: str,
        *arguments: Any,
        then: Callable[[Sequence[Any]], Any] | None = None,
    ) -> Any:
        """Make a pass, and merge the answers in a tree; None if there is none.

        ``then`` is a last merge, of the one answer that is left.
        """
        with self._lock:
            if self.passes == 1:
                self._keep()
            self.passes += 1
        marked = partial(_ask_marked, Question(question, arguments), self.folding)
        ask = opaque_task(marked, question)
        tasks = [ask(shard, n) for n, shard in enumerate(self._kept or self._shards)]
        finish = then and partial(_merge_marked, then)
        result = merged(tasks, partial(_merge_marked, merge), finish)
        if result is None:
            return None
        answer, checksums = sound_results([result])[0]
        self._require_same_folds(checksums)
        return answer

    def _require_same_folds(self, checksums: Array) -> None:
        with self._lock:
            first = self._checksums = (
                checksums if self._checksums is None else self._checksums
            )
        if (np.abs(checksums[0] - first[0]) > _ROUNDING * first[1]).any():
            raise ValueError(
                "X's rows move between partitions, or change, from one evaluation to "
                "the next, as after a merge and a repartition; so they cannot be kept "
                "in their folds. Call frame = frame.persist() first."
            )

    def mean(
        self, question: str, *arguments: Any, then: Callable[[Any], Any] | None = None
    ) -> Any:
        """Return the mean of answers that come with their weights.

        A worker applies ``then`` to it first.
        """
        finish = then and partial(_on_mean, then)
        answer = self.ask(_weighted_mean, question, *arguments, then=finish)
        return answer and answer[1]

    def _keep(self) -> None:
        if self._cluster is None:
            return
        workers = self._cluster.scheduler_info()["workers"].values()
        limits = [worker["memory_limit"] or np.inf for worker in workers]
        # That list may be cut short, but the count is whole.
        room = min(limits, default=0) * len(self._cluster.nthreads())
        if self.n_bytes <= _KEPT_SHARE * room:
            self._kept = self._cluster.compute(self._shards)

    def close(self) -> None:
        """Leave no task behind, whoever still refers to the table."""
        kept, self._kept = self._kept, []
        if kept:
            with contextlib.suppress(OSError):  # the cluster may be gone
                self._cluster.cancel(kept)
