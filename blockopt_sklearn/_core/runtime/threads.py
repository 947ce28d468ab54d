"""Python threads for kernels that release the GIL."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from itertools import pairwise
from operator import iadd
from typing import Any, TypeVar

from .blas import limit_this_thread

_Item = TypeVar("_Item")
_Outcome = TypeVar("_Outcome")

# Below this many multiplications, handing work to a thread costs more than it saves.
_SMALLEST_SHARE = 200_000
# Seconds of a job's turn: shorter ones even out the threads, and cost more switches.
_TURN = 0.03
_this_thread = threading.local()


def _join_pool() -> None:
    _this_thread.is_in_pool = True
    limit_this_thread()


class Workers:
    """A pool of threads, started on first use and ended by ``with``.

    Work that one of them asks for is done by that thread itself, so none waits.
    """

    def __init__(self, count: int = 1) -> None:
        self.count = count
        self._pool: ThreadPoolExecutor | None = None

    def __enter__(self) -> "Workers":
        return self

    def __exit__(self, *error: object) -> None:
        if self._pool is not None:
            self._pool.shutdown(wait=False, cancel_futures=True)
            self._pool = None

    def map(
        self, function: Callable[[_Item], _Outcome], items: Iterable[_Item]
    ) -> Iterator[_Outcome]:
        """Yield ``function(item)`` in order."""
        items = list(items)
        if self.count == 1 or len(items) == 1 or hasattr(_this_thread, "is_in_pool"):
            return map(function, items)
        return self._started_pool().map(function, items)

    def summed(
        self, part: Callable[[_Item], _Outcome], items: Iterable[_Item]
    ) -> _Outcome:
        """Add up ``part(item)`` in order, and in place; tuples entry by entry."""
        parts: Iterator[Any] = self.map(part, items)
        total = next(parts)
        for more in parts:
            is_tuple = isinstance(total, tuple)
            total = tuple(map(iadd, total, more)) if is_tuple else iadd(total, more)
        return total

    def spread(self, job: Callable[[int], _Outcome], count: int) -> list[_Outcome]:
        """Run some jobs that can use the threads themselves, and share some work."""
        if count < self.count:
            return list(map(job, range(count)))
        # Among many, the first has all the threads for the work that they share.
        first = [job(0)] if count > 2 * self.count else []
        return first + list(self.map(job, range(len(first), count)))

    def _started_pool(self) -> ThreadPoolExecutor:
        if self._pool is None:
            self._pool = ThreadPoolExecutor(self.count, initializer=_join_pool)
        return self._pool

    def exhaust(self, jobs: list[Iterator[Any]]) -> Iterator[None]:
        """Run iterators to their ends, and yield as each one finishes.

        One more than there are threads take turns, so that no thread idles while
        another runs the last job alone.
        """
        if self.count == 1:
            for job in jobs:
                deque(job, maxlen=0)
                yield
            return
        pool, waiting = self._started_pool(), deque(jobs)
        turns: dict[Future[bool], Iterator[Any]] = {}
        while waiting or turns:
            while waiting and len(turns) <= self.count:
                job = waiting.popleft()
                turns[pool.submit(_take_turn, job)] = job
            for turn in wait(turns, return_when=FIRST_COMPLETED).done:
                job = turns.pop(turn)
                if turn.result():
                    waiting.appendleft(job)
                else:
                    yield

    def split(self, function: Callable[[int, int], Any], size: int, work: int) -> None:
        """Call ``function(first, last)`` on ranges that together cover ``size``."""
        parts = min(self.count, size, work // _SMALLEST_SHARE)
        if parts <= 1:
            function(0, size)
        else:
            list(self.map(lambda span: function(*span), even_spans(size, parts)))


def _take_turn(job: Iterator[Any]) -> bool:
    """Advance an iterator for a moment; return False once it has ended."""
    deadline = time.perf_counter() + _TURN
    return any(time.perf_counter() > deadline for _ in job)


def even_spans(size: int, parts: int) -> list[tuple[int, int]]:
    """Cut ``range(size)`` into ranges of nearly equal length."""
    return list(pairwise(size * part // parts for part in range(parts + 1)))
