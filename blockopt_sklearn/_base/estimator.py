"""What every estimator shares: a guarded fit, and saving."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import field
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from joblib import effective_n_jobs
from sklearn.exceptions import NotFittedError
from sklearn.utils import Tags

from .._core import Array, Workers, quiet_products, single_threaded_blas
from .._distributed.partitions.rows import is_dask, map_partitions
from .compat.bases import AutoRequestMixin, BaseEstimator, CallbackSupportMixin
from .data.validation import check_features, check_offset
from .heartbeat import heartbeat
from .parameters import rules
from .parameters.declaration import (
    REQUIRED,
    Parameter,
    check_parameters,
    parameter,
    settings,
)

#: Raise this, and migrate in ``__setstate__``, whenever a saved attribute changes.
FORMAT_VERSION = 4
_VERSION_KEY = "_blockopt_format"


@settings
class Estimator(AutoRequestMixin, CallbackSupportMixin, BaseEstimator):
    verbose: int = parameter(
        0,
        rules.integer(0) | rules.BOOL,
        "1 prints progress about once a second, 2 at every step.",
    )

    _parameters: ClassVar[dict[str, Parameter]]
    _parameter_names: ClassVar[tuple[str, ...]]
    _attributes: ClassVar[str]
    if TYPE_CHECKING:
        n_features_in_: int = field(init=False)

    @classmethod
    def _get_param_names(cls) -> list[str]:
        # Reading the signature for every clone would be a fifth of a small path's time.
        if "_parameter_names" not in vars(cls):
            cls._parameter_names = tuple(super()._get_param_names())  # type: ignore[misc]
        return list(cls._parameter_names)

    @contextlib.contextmanager
    def _fitting(self) -> Iterator[Workers]:
        """Check the parameters, lend threads, and undo a fit that does not finish."""
        check_parameters(self)
        before = dict(vars(self))
        n_jobs = getattr(self, "n_jobs", None)
        try:
            with (
                Workers(1 if n_jobs is None else effective_n_jobs(n_jobs)) as workers,
                single_threaded_blas(),
                heartbeat(self) if self.verbose else contextlib.nullcontext(),
            ):
                yield workers
        except BaseException:
            for name in [name for name in vars(self) if name.endswith("_")]:
                del vars(self)[name]
            self.__dict__.update(before)
            raise

    def _raw_prediction_of(self, X: Any) -> Array:
        raise NotImplementedError

    def _features(self, X: Any) -> Any:
        return check_features(self, X, reset=False, fitting=False)

    def _raw_prediction(
        self, X: Any, offset: Any = None, finish: Callable[[Array], Array] = np.asarray
    ) -> Array:
        """Check X; return a function of the linear predictor, by Dask partition."""
        self._require_fitted()
        if is_dask(X):
            in_partition = partial(self._raw_prediction, finish=finish)
            return np.concatenate(map_partitions(in_partition, X, offset=offset))
        with quiet_products():
            raw_prediction = self._raw_prediction_of(self._features(X))
        if offset is not None:
            shape = raw_prediction.shape
            is_linear = hasattr(self, "coef_")
            offset = check_offset(
                offset, shape[0], is_linear and shape[1:] in ((), (1,))
            )
            raw_prediction = raw_prediction + offset.reshape(shape)
        return finish(raw_prediction)

    def _require_fitted(self) -> None:
        if not self.__sklearn_is_fitted__():
            raise NotFittedError(
                f"This {type(self).__name__} instance is not fitted yet. Call 'fit' "
                "first."
            )

    def __sklearn_is_fitted__(self) -> bool:
        return "coef_" in vars(self) or "coefs_" in vars(self)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), _VERSION_KEY: FORMAT_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        version = state.pop(_VERSION_KEY, 1)
        if version > FORMAT_VERSION:
            raise ValueError(
                f"This {type(self).__name__} was saved in format version {version}, "
                f"newer than version {FORMAT_VERSION}, which this release reads. "
                "Upgrade blockopt-sklearn."
            )
        defaults = {
            name: item.default
            for name, item in self._parameters.items()
            if item.default is not REQUIRED
        }
        if version < 2 and repr(state.get("l1_ratios")) == "(0.0,)":  # the default
            del state["l1_ratios"]
        self.__dict__.update(defaults | state)
        if version < 2 and "coef_" in state:
            self.solver_ = self._solver_name
        if version < 3 and "cv_scores_" in state:
            self.cv_weights_ = np.ones(state["cv_scores_"].shape[-1])
        if "Cs_" in state and "alphas_" not in state:
            self.alphas_ = 1.0 / state["Cs_"]
