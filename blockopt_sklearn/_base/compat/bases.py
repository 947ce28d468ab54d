"""scikit-learn's base classes, in a form that type checkers can see through.

scikit-learn has no types, and mypy lets the constructor of a class with an untyped base
take any argument.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Self, TypeVar

_Method = TypeVar("_Method", bound=Callable[..., Any])

if TYPE_CHECKING:

    class _Open:
        def __getattr__(self, name: str) -> Any: ...
        def __sklearn_tags__(self) -> Any: ...

    class BaseEstimator(_Open):
        def get_params(self, deep: bool = True) -> dict[str, Any]: ...
        def set_params(self, **params: Any) -> Self: ...

    class ClassifierMixin(_Open):
        def score(self, X: Any, y: Any, sample_weight: Any = None) -> float: ...

    class RegressorMixin(_Open):
        def score(self, X: Any, y: Any, sample_weight: Any = None) -> float: ...

    class MetaEstimatorMixin: ...

    class AutoRequestMixin: ...

    class CallbackSupportMixin: ...

    def with_callbacks(method: _Method) -> _Method: ...

else:
    from sklearn.base import (
        BaseEstimator,
        ClassifierMixin,
        MetaEstimatorMixin,
        RegressorMixin,
    )

    try:
        from sklearn.utils.metadata_routing import AutoRequestMixin
    except ImportError:  # scikit-learn before 1.10

        class AutoRequestMixin:
            pass

    try:
        from sklearn.callback import CallbackSupportMixin, with_callbacks
    except ImportError:  # scikit-learn before 1.9

        class CallbackSupportMixin:
            pass

        def with_callbacks(method: _Method) -> _Method:
            return method


#: From scikit-learn 1.10, a callback gets only the metadata that it requests.
ROUTES_TO_CALLBACKS = "get_metadata_routing" in vars(CallbackSupportMixin)

__all__ = [
    "ROUTES_TO_CALLBACKS", "AutoRequestMixin", "BaseEstimator", "CallbackSupportMixin",
    "ClassifierMixin", "MetaEstimatorMixin", "RegressorMixin", "with_callbacks",
]  # fmt: skip
