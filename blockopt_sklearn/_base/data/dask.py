"""Training data that stays in Dask partitions."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import clone, is_classifier

from ..._core import Array, Loss, Moments, Problem, Training
from ..._distributed.partitions.answers import (
    Summary,
    Weighting,
    merge_surveys,
    pool,
)
from ..._distributed.partitions.shard import Shard
from ..._distributed.pooled import solve  # noqa: F401 (it registers its problems with the core)
from ..._distributed.pooled.problem import PooledProblem, pooled_dataset
from ..._distributed.pooled.table import Table
from . import validation
from .features import Purpose, counted_rows, learn_from_partitions

#: The most entries of the moments that a partition returns: 100 MB.
_MOST_MOMENTS = 12_500_000
_OF_THE_COLUMNS = "_factors_", "n_features_in_", "feature_names_in_"


def blank(model: Any) -> Any:
    """Return the settings alone, to send to the partitions."""
    unneeded = "penalty_weights", "lower_bounds", "upper_bounds", "random_state"
    settings = clone(model)
    settings.set_params(**dict.fromkeys(settings._parameters.keys() & unneeded))
    if hasattr(settings, "set_callbacks"):  # from scikit-learn 1.9
        settings.set_callbacks()
    for name in ("classes_", "_multi_output", "_barrier", *_OF_THE_COLUMNS):
        if name in vars(model):
            setattr(settings, name, getattr(model, name))
    return settings


def refuse_multilabel(model: Any, y: Any) -> None:
    if is_classifier(model) and validation.is_multilabel(y):
        raise ValueError(
            "A multilabel y cannot be fitted on Dask. Fit one column at a time, or "
            "call compute() on the data first."
        )


def make_shard(
    kind: type[Shard], model: Any, X: Any, y: Any, weights: Any, offset: Any
) -> Any:
    """Check one partition. Its labels are left for the caller to number."""
    X = model._schema.encode(X, True, counted_rows(weights, X.shape[0]))
    n_rows, labelled = X.shape[0], is_classifier(model)
    if labelled:
        classes, numbers = validation.check_labels(model, y, n_rows)
        y = classes[numbers]
    else:
        y = model._check_target(y, n_rows, True)
    if weights is not None:
        weights = validation.check_weights(weights, n_rows, "sample_weight")
    if offset is not None:
        offset = validation.check_vector(offset, n_rows, "offset")
    return kind(Training(X, y, weights, offset), labelled)


def one_loss(model: Any, number: int, y: Array, weights: Array) -> Loss:
    return model._losses(y, weights)[number]


@dataclass(frozen=True)
class DaskData(Training):
    """Its X and y have no rows, and tell only of their kinds and widths."""

    table: Any = None
    n_rows: int = 0
    folding: Any = None
    #: The fold whose rows are left out, if any.
    held_out: int | None = None
    #: For least squares, the moments of each fold.
    fold_moments: list[Moments] | None = None
    #: By fold left out, and by whether class weights count. All the folds share it.
    summaries: dict[tuple[int | None, bool], Any] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        model: Any,
        X: Any,
        columns: dict[str, Any],
        reset: bool,
        n_folds: int,
        purpose: Purpose,
    ) -> "DaskData":
        """Check and survey the partitions, in one pass."""
        refuse_multilabel(model, columns["y"])
        validation.require_target(model, columns["y"])
        learn_from_partitions(model, X, reset, purpose, columns["sample_weight"])
        table = Table(partial(make_shard, Shard, blank(model)), n_folds, X, **columns)
        folding, loss = table.folding, model._loss
        n_targets = np.prod(getattr(columns["y"], "shape", ())[1:])
        plain = loss.quadratic and not loss.joint_targets and columns["offset"] is None
        plain = plain and not is_classifier(model)
        size = model._schema.n_coefficients
        by_moments = plain and n_folds * size * (size + n_targets) <= _MOST_MOMENTS
        survey = table.ask(
            merge_surveys, "survey", folding if by_moments else None, loss.piecewise
        )
        if survey is None:
            raise ValueError("Every partition of X is empty.")
        if survey.n_rows < n_folds:
            raise ValueError(
                f"X has {survey.n_rows} rows, too few for {n_folds} folds."
            )
        if is_classifier(model):
            model._adopt_classes(survey.y, reset)
        table.n_bytes = survey.n_bytes
        offset = None if columns["offset"] is None else np.empty(0)
        if offset is not None:
            several = np.size(getattr(model, "classes_", ())) > 2 or n_targets > 1
            validation.check_offset(offset, 0, not several)
        return cls(
            survey.X, survey.y[:0], None, offset, table=table, n_rows=survey.n_rows,
            folding=folding, fold_moments=survey.moments,
            summaries={(None, False): survey.summary},
        )  # fmt: skip

    def __exit__(self, *error: object) -> None:
        self.table.close()

    def _trained_moments(self) -> Moments | None:
        folds = enumerate(self.fold_moments or ())
        parts = [moments for fold, moments in folds if fold != self.held_out]
        return Moments.pooled(parts) if parts else None

    def _summary(self, weighting: Weighting, robust: bool) -> Summary:
        key = self.held_out, weighting.class_factors is not None
        if moments := self._trained_moments():
            self.summaries[key] = self._summary_of(moments)
        elif key not in self.summaries:
            self.summaries[key] = self.table.ask(pool, "summary", weighting, robust)
        if self.summaries[key] is None:
            raise ValueError(
                "Every training row has weight zero; at least one sample_weight must "
                "be non-zero."
            )
        return self.summaries[key]

    def _summary_of(self, moments: Moments) -> Summary | None:
        mass, mean, covariance, targets, *_ = moments
        summary = Summary(
            mass, mean, np.maximum(covariance.diagonal(), 0.0),
            targets.reshape(1, *self.y.shape[1:]), np.ones(1), sparse.issparse(self.X),
            self.n_rows,
        )  # fmt: skip
        return summary if mass else None

    def weighted(self, model: Any) -> tuple[Summary, Weighting]:
        """Return the summary of the training rows, and how they are weighted."""
        held_out = None if self.held_out is None else (self.folding, self.held_out)
        weighting = Weighting(getattr(model, "classes_", None), None, held_out)
        summary = self._summary(weighting, model._loss.piecewise)
        if getattr(model, "class_weight", None) is None:
            return summary, weighting
        numbers = np.searchsorted(model.classes_, summary.targets)
        weights = summary.mass * summary.target_weights
        masses = np.bincount(numbers, weights, model.classes_.size)
        factors = validation.class_factors(model.class_weight, model.classes_, masses)
        validation.require_some_weight(masses * factors)
        weighting = weighting._replace(class_factors=factors)
        return self._summary(weighting, False), weighting

    def problems(self, model: Any, penalty_for: Callable[..., Any]) -> list[Problem]:
        """Return the problems to solve; ``penalty_for`` may ask for the variances."""
        (summary, weighting), settings = self.weighted(model), blank(model)
        penalty = penalty_for(lambda: summary.variance)
        dataset = pooled_dataset(
            summary, bool(model.fit_intercept), self._trained_moments()
        )
        return [
            PooledProblem.of(
                self.table, summary, weighting, partial(one_loss, settings, number),
                penalty, dataset, number,
            )
            for number in range(len(model._losses(self.y, np.empty(0))))
        ]  # fmt: skip
