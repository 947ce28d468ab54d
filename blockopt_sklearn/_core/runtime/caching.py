"""Values that are computed when they are first needed.

Before Python 3.12, the cached property of ``functools`` holds one lock for all
instances. Fits in other threads would wait for it, and in a forked child nobody would
release it.
"""

import threading
from collections.abc import Callable, Hashable
from typing import Any, Generic, TypeVar

_Value = TypeVar("_Value")


class cached_property(Generic[_Value]):
    """It takes no lock, so two threads that ask at once may both compute the value."""

    def __init__(self, compute: Callable[[Any], _Value]) -> None:
        self.compute, self.__doc__ = compute, compute.__doc__

    def __get__(self, instance: Any, owner: type | None = None) -> _Value:
        if instance is None:
            return self  # type: ignore[return-value]
        return vars(instance).setdefault(self.compute.__name__, self.compute(instance))


class Memo:
    """An owner of dear values. Threads that want the same one wait for the first."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._kept: dict[Hashable, Any] = {}

    def kept(self, key: Hashable, compute: Callable[[], _Value]) -> _Value:
        with self._lock:
            if key not in self._kept:
                self._kept[key] = compute()
            return self._kept[key]


class computed_once(cached_property[_Value]):
    """A cached property of a ``Memo``, under its lock."""

    def __get__(self, instance: Any, owner: type | None = None) -> _Value:
        if instance is None:
            return self  # type: ignore[return-value]
        with instance._lock:
            known, name = vars(instance), self.compute.__name__
            if name not in known:
                known[name] = self.compute(instance)
            return known[name]
