"""Public classes are named ``blockopt_sklearn.Name``, wherever they are written.

Pickles and skops's lists of trusted types hold that name, so private modules can move.
"""

import linecache
import sys
from typing import Any, TypeVar

_Class = TypeVar("_Class", bound=type)
PACKAGE = "blockopt_sklearn"
#: For each file of public classes, the lines that come before it in the joined source.
_OFFSETS: dict[str, int] = {}


def public(cls: _Class) -> _Class:
    """Give a class its public name, and keep its source within ``inspect``'s reach.

    That looks in the file of the class's module, through ``linecache``. So the cache's
    copy of the package's ``__init__.py`` is continued with the class's own file.
    """
    own, top = (str(sys.modules[name].__file__) for name in (cls.__module__, PACKAGE))
    if own not in _OFFSETS:
        lines = linecache.getlines(top)
        _OFFSETS[own] = len(lines)
        # An entry without a time is never reloaded.
        linecache.cache[top] = 0, None, lines + linecache.getlines(own), top
    target: Any = cls
    first_line = vars(cls).get("__firstlineno__")  # from Python 3.13 on
    target.__module__ = PACKAGE
    if first_line is not None:
        target.__firstlineno__ = _OFFSETS[own] + first_line
    return cls
