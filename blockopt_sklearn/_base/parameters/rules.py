"""The kinds of value that a parameter can take."""

import math
from collections.abc import Callable, Mapping
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np


class Rule(NamedTuple):
    """A test for a value, and the words for it in errors and docstrings."""

    text: str
    accepts: Callable[[Any], bool]

    def require(self, name: str, value: Any) -> None:
        """Raise a ValueError that names an argument, unless its value is accepted."""
        if not self.accepts(value):
            raise ValueError(f"{name} must be {self.text}. Got {value!r} instead.")

    def __or__(self, other: "Rule") -> "Rule":
        return Rule(
            f"{self.text} or {other.text}",
            lambda value: self.accepts(value) or other.accepts(value),
        )


def real(low: float, high: float = math.inf, ends: str = "[)") -> Rule:
    """A number in an interval; ``ends`` are its brackets."""

    def accepts(value: Any) -> bool:
        if type(value) is not float and (
            isinstance(value, bool) or not isinstance(value, Real)
        ):
            return False
        number = float(value)
        above = number >= low if ends[0] == "[" else number > low
        return above and (number <= high if ends[1] == "]" else number < high)

    return Rule(f"float in {ends[0]}{low:g}, {high:g}{ends[1]}", accepts)


def _is_integer(value: Any) -> bool:
    return type(value) is int or (
        isinstance(value, Integral) and not isinstance(value, bool)
    )


def integer(low: int) -> Rule:
    return Rule(f"int >= {low}", lambda value: _is_integer(value) and value >= low)


def one_of(*options: str) -> Rule:
    text = ", ".join(f'"{option}"' for option in options)
    return Rule(
        f"{{{text}}}" if options[1:] else text,
        lambda value: isinstance(value, str) and value in options,
    )


def instance(text: str, *types: type) -> Rule:
    return Rule(text, lambda value: isinstance(value, types))


def sequence_of(rule: Rule) -> Rule:
    def accepts(value: Any) -> bool:
        if type(value) is np.ndarray and value.dtype.kind == "f" and value.ndim == 1:
            # Every rule on real numbers is an interval.
            value = [value.min(), value.max()] if value.size else []
        return ARRAY.accepts(value) and len(value) > 0 and all(map(rule.accepts, value))

    return Rule(f"array-like of {rule.text}", accepts)


NONE = Rule("None", lambda value: value is None)
BOOL = instance("bool", bool, np.bool_)
AUTO = one_of("auto")
POSITIVE = real(0, ends="()")
FRACTION = real(0, 1, "[]")
OPEN_FRACTION = real(0, 1, "()")
JOBS = Rule("nonzero int", lambda value: _is_integer(value) and value != 0) | NONE
DICT = instance("dict", Mapping)
CALLABLE = Rule("callable", callable)
ARRAY = Rule(
    "array-like",
    lambda value: (
        hasattr(value, "__len__")
        and not isinstance(value, str | bytes | dict | set)
        and getattr(value, "ndim", 1) > 0
    ),
)
