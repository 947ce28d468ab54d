"""Declaring a parameter once: its default, its rule and its documentation.

A class lists its parameters as ``name: type = parameter(default, rule, text)``. The
:func:`estimator` decorator then writes the constructor and fills in the docstring.
"""

import dataclasses
import inspect
import textwrap
from typing import Any, TypeVar, dataclass_transform

from .rules import Rule

_Class = TypeVar("_Class", bound=type)
_LEADING = ("estimator", "alpha")
REQUIRED: Any = inspect.Parameter.empty


@dataclasses.dataclass(frozen=True)
class Parameter:
    default: Any
    rule: Rule
    text: str


def parameter(default: Any, rule: Rule, text: str) -> Any:
    return Parameter(default, rule, text)


def _declared(cls: type) -> dict[str, Parameter]:
    """Collect the parameters; a plain value in a subclass changes a default."""
    found: dict[str, Parameter] = {}
    for base in reversed(cls.__mro__):
        for name, value in vars(base).items():
            if isinstance(value, Parameter):
                found[name] = value
            elif name in found:
                found[name] = dataclasses.replace(found[name], default=value)
    leading = [name for name in _LEADING if name in found]
    own = [name for base in cls.__mro__ for name in vars(base) if name in found]
    return {name: found[name] for name in (*leading, *own)}


def _document(name: str, declared: Parameter) -> str:
    default = "" if declared.default is REQUIRED else f", default={declared.default!r}"
    head = f"{name} : {declared.rule.text}{default}".replace("'", '"')
    return f"{head}\n{textwrap.indent(textwrap.fill(declared.text, 76), '    ')}"


@dataclass_transform(kw_only_default=True)
def estimator(cls: _Class) -> _Class:
    """Make a public estimator of a class that declares its parameters."""
    declared = _declared(cls)
    positional = next((name for name in _LEADING if name in declared), None)
    fields = []
    for name, item in declared.items():
        default = dataclasses.MISSING if item.default is REQUIRED else item.default
        fields.append(
            (name, Any, dataclasses.field(default=default, kw_only=name != positional))
        )
    # Only the constructor is borrowed: Dask would take a real dataclass apart.
    constructor = vars(dataclasses.make_dataclass(cls.__name__, fields))["__init__"]
    constructor.__annotations__.clear()
    target: Any = cls
    target.__init__, target._parameters = constructor, declared
    # Saved models name the public path, so that private modules can move.
    target.__module__ = "blockopt_sklearn"
    if cls.__doc__:
        listing = "\n".join(_document(name, item) for name, item in declared.items())
        sections = f"Parameters\n----------\n{listing}\n\nAttributes\n----------\n"
        sections += inspect.cleandoc(target._attributes)
        head, examples, tail = inspect.cleandoc(cls.__doc__).partition("Examples\n---")
        target.__doc__ = f"{head}{sections}\n\n{examples}{tail}\n"
    return cls


def check_parameters(model: Any) -> None:
    """Raise a ValueError that names the first parameter with a bad value."""
    for name, declared in model._parameters.items():
        value = getattr(model, name)
        if value is not declared.default and not declared.rule.accepts(value):
            raise ValueError(
                f"The {name!r} parameter of {type(model).__name__} must be "
                f"{declared.rule.text}. Got {value!r} instead."
            )
