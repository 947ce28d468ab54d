"""Holding BLAS to one thread during fits, so that results do not depend on it."""

import functools
import os
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
from threadpoolctl import LibController, ThreadpoolController

from .accelerate import false_alarms, find_accelerate, quiet_products

_Counts = list[tuple[LibController, int]]


def _set(library: LibController, count: int) -> None:
    # From threadpoolctl 3.8 the public method makes its caller the only thread that may
    # set a limit, and a fit may end in another thread than the one that began it.
    getattr(library, "_real_set_num_threads", library.set_num_threads)(count)


def _limits_by_thread(library: LibController) -> bool:
    """Tell whether a limit holds for the calling thread, and not the whole process."""
    if library.internal_api == "openblas" and library.threading_layer != "openmp":
        return False
    count = library.num_threads
    with ThreadPoolExecutor(1) as other:
        other.submit(_set, library, 1 if count > 1 else 2).result()
        unmoved: bool = library.num_threads == count
    _set(library, count)
    return unmoved


@functools.cache
def _libraries() -> dict[bool, list[LibController]]:
    """Return the BLAS libraries, by whether their limits go by thread."""
    found: dict[bool, list[LibController]] = {False: [], True: []}
    for library in ThreadpoolController().select(user_api="blas").lib_controllers:
        found[_limits_by_thread(library)].append(library)
    if accelerate := find_accelerate():
        found[True].append(accelerate)
    return found


def _limit(by_thread: bool) -> _Counts:
    counts = [(library, library.num_threads) for library in _libraries()[by_thread]]
    counts = [(library, count) for library, count in counts if count != 1]
    for library, _ in counts:
        _set(library, 1)
    return counts


def _restore(counts: _Counts) -> None:
    for library, count in counts:
        if library.num_threads == 1:  # or someone has set a limit of their own
            _set(library, count)


class _SharedLimit:
    """Who holds the process's limit, and what to restore when the last one leaves."""

    lock, holders = threading.Lock(), 0
    previous: _Counts

    def after_fork(self) -> None:
        if self.holders:
            _restore(self.previous)
        self.lock, self.holders = threading.Lock(), 0


_shared = _SharedLimit()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_shared.after_fork)


def limit_this_thread() -> None:
    """Hold a fit's own worker to one BLAS thread, for as long as it lives."""
    _limit(by_thread=True)
    np.seterr(**false_alarms())


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Hold BLAS to one thread, and then leave it as it was found."""
    with _shared.lock:
        if not _shared.holders:
            _shared.previous = _limit(by_thread=False)
        _shared.holders += 1
        own = _limit(by_thread=True)
    try:
        with quiet_products():
            yield
    finally:
        _restore(own)
        with _shared.lock:
            _shared.holders = max(_shared.holders - 1, 0)  # a fork has reset it
            if not _shared.holders:
                _restore(_shared.previous)
