"""Declaring a parameter once: its default, its rule and its documentation.

A class lists its parameters as ``name: type = parameter(default, rule, text)``. The
:func:`estimator` decorator then writes the constructor and fills in the docstring.
"""

import dataclasses
import functools
import inspect
import textwrap
from typing import Any, TypeVar, dataclass_transform, get_args

from ..compat.naming import public
from .rules import Rule, one_of

_Class = TypeVar("_Class", bound=type)
#: The first of these that a class has may be given by position, unless it lists others
#: as ``_positional``.
_LEADING = ("estimator", "penalty", "alpha")
#: A reader looks for these first, and last for those that have no effect.
_FIRST = (*_LEADING, "C", "Cs", "alphas", "l1_ratio", "l1_ratios")
NO_EFFECT = "Accepted as in scikit-learn; it has no effect."
REQUIRED: Any = inspect.Parameter.empty
_ITS_OPTIONS = Rule("", bool)


@dataclasses.dataclass(frozen=True)
class Parameter:
    default: Any
    rule: Rule
    text: str
    annotation: Any = Any


def parameter(default: Any, rule: Rule, text: str) -> Any:
    return Parameter(default, rule, text)


def choice(default: str, text: str) -> Any:
    """Declare a parameter whose rule is its ``Literal`` annotation."""
    return Parameter(default, _ITS_OPTIONS, text)


def leading(*, declared: Any, kw_only: bool, default: object = REQUIRED) -> Any:
    """Tell type checkers that a parameter may come first, by position."""
    return dataclasses.replace(declared, default=default)


@dataclass_transform(
    kw_only_default=True,
    eq_default=False,
    field_specifiers=(leading, dataclasses.field),
)
def settings(cls: _Class) -> _Class:
    """Show type checkers the parameters that a base class declares."""
    return cls


def _declared(cls: type) -> dict[str, Parameter]:
    """Collect the parameters; a plain value in a subclass changes a default.

    Those that a class lists as ``_without`` become constants.
    """
    found: dict[str, Parameter] = {}
    for base in reversed(cls.__mro__):
        # From Python 3.14, the first reading of annotations adds to the class.
        for name, value in list(vars(base).items()):
            if isinstance(value, Parameter):
                kind = inspect.get_annotations(base)[name]
                rule = value.rule
                if rule is _ITS_OPTIONS:
                    rule = one_of(*get_args(kind))
                found[name] = Parameter(value.default, rule, value.text, kind)
            elif name in found:
                found[name] = dataclasses.replace(found[name], default=value)
    for name in getattr(cls, "_without", ()):
        setattr(cls, name, found.pop(name).default)
    first = [
        name for name in (*getattr(cls, "_positional", ()), *_FIRST) if name in found
    ]
    own = [name for base in cls.__mro__ for name in vars(base) if name in found]
    own.sort(key=lambda name: found[name].text.startswith(NO_EFFECT))
    return {name: found[name] for name in (*first, *own)}


@functools.cache  # most classes share most texts, and this is a tenth of the import
def _wrapped(text: str) -> str:
    return textwrap.indent(textwrap.fill(text, 76, break_on_hyphens=False), "    ")


def _document(name: str, declared: Parameter) -> str:
    default = "" if declared.default is REQUIRED else f", default={declared.default!r}"
    head = f"{name} : {declared.rule.text}{default}".replace("'", '"')
    return f"{head}\n{_wrapped(declared.text)}"


@dataclass_transform(
    kw_only_default=True, eq_default=False, field_specifiers=(leading,)
)
def estimator(cls: _Class) -> _Class:
    """Make a public estimator of a class that declares its parameters."""
    declared = _declared(cls)
    first = [name for name in _LEADING if name in declared][:1]
    positional = getattr(cls, "_positional", first)
    fields = []
    for name, item in declared.items():
        default = dataclasses.MISSING if item.default is REQUIRED else item.default
        fields.append(
            (
                name,
                Any,
                dataclasses.field(default=default, kw_only=name not in positional),
            )
        )
    # Only the constructor is borrowed: Dask would take a real dataclass apart.
    record = dataclasses.make_dataclass(cls.__name__, fields, repr=False, eq=False)
    constructor = vars(record)["__init__"]
    constructor.__annotations__ = {name: declared[name].annotation for name in declared}
    # Written out, the types would fill the first page of ``help``.
    bare = inspect.signature(constructor).parameters.values()
    constructor.__signature__ = inspect.Signature(
        [item.replace(annotation=REQUIRED) for item in bare]
    )
    target: Any = cls
    target.__init__, target._parameters = constructor, declared
    if cls.__doc__:
        listing = "\n".join(_document(name, item) for name, item in declared.items())
        sections = f"Parameters\n----------\n{listing}\n\nAttributes\n----------\n"
        sections += inspect.cleandoc(target._attributes)
        if own := getattr(cls, "_own_attributes", ""):
            sections += "\n" + inspect.cleandoc(own)
        head, examples, tail = inspect.cleandoc(cls.__doc__).partition("Examples\n---")
        target.__doc__ = f"{head}{sections}\n\n{examples}{tail}\n"
    return public(cls)


def check_parameters(model: Any) -> None:
    """Raise a ValueError that names the first parameter with a bad value."""
    for name, declared in model._parameters.items():
        value = getattr(model, name)
        if value is not declared.default and not declared.rule.accepts(value):
            raise ValueError(
                f"The {name!r} parameter of {type(model).__name__} must be "
                f"{declared.rule.text}. Got {value!r} instead."
            )
