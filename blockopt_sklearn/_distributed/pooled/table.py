"""Dask collections as shards, and passes over them. Dask is imported on use only."""

import contextlib
import threading
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..partitions.answers import mean_of
from ..partitions.rows import (
    Fault,
    active_cluster,
    is_shuffled,
    opaque_task,
    partition_tasks,
    sound_results,
)
from ..partitions.shard import Question, Shard

#: The answers that one task merges. Fewer cost tasks, and more cost memory.
_FAN_IN = 4
#: Shards stay on the workers if they take at most this share of their memory. Any
#: larger are built again for each pass, which is faster and safer than spilling.
_KEPT_SHARE = 0.3


def _merge(merge: Callable[[Sequence[Any]], Any], *answers: Any) -> Any:
    faults = [answer for answer in answers if isinstance(answer, Fault)]
    answers = tuple(answer for answer in answers if answer is not None)
    return faults[0] if faults else merge(answers) if answers else None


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

    def __init__(self, make: Callable[..., Shard], X: Any, **columns: Any) -> None:
        self._shards = partition_tasks(make, X, **columns)
        self.shuffled, self.passes = is_shuffled(X), 0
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
        ask = opaque_task(Question(question, arguments), question)
        level = [ask(shard, n) for n, shard in enumerate(self._kept or self._shards)]
        join = opaque_task(partial(_merge, merge), "merge")
        while len(level) > 1:
            starts = range(0, len(level), _FAN_IN)
            level = [join(*level[first : first + _FAN_IN]) for first in starts]
        if then is not None:
            level = [opaque_task(partial(_merge, then), "finish")(level[0])]
        answer = level[0].compute()
        return answer if answer is None else sound_results([answer])[0]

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
