"""Public classes are named ``blockopt_sklearn.Name``, wherever they are written.

Pickles and skops's lists of trusted types hold that name, so private modules can move.
"""

from typing import TypeVar

_Class = TypeVar("_Class", bound=type)
PACKAGE = "blockopt_sklearn"


def public(cls: _Class) -> _Class:
    cls.__module__ = PACKAGE
    return cls
