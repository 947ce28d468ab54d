"""From a model and its checked data to the parts of a table."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import is_classifier

from .._base.data.culprits import diverging_terms
from .._base.data.schema import Schema
from .._base.reporting import listed, warn
from .._core import Array, Result, Status, Training, Workers
from .absorbed import Absorbed
from .classical import Estimates
from .debiased import TALL, debiased, twin_columns
from .goodness import Goodness
from .models import is_penalised, is_weighted
from .optimum import optimum, require_limit, separation_error
from .sample import Sample
from .unpenalised import Unpenalised, aliased_columns

#: With fewer rows of the rarer class, a logistic fit without a penalty is too biased.
_EVENTS_PER_COEFFICIENT = 10


class Analysis(NamedTuple):
    estimates: Estimates
    #: None for a lasso whose table is not the classical one.
    goodness: Goodness | None
    #: The columns of the table.
    schema: Schema
    is_penalised: bool
    is_robust: bool
    fit: Result


@dataclass(frozen=True)
class Request:
    model: Any
    data: Training
    workers: Workers
    robust: bool = False
    #: Whether a weight counts repeats of its row.
    counted: bool = True
    clusters: Array | None = None

    def sample(self) -> Sample:
        model = self.model
        names, is_cox = (
            model._schema.coefficient_names().tolist(),
            model._loss.is_survival,
        )
        intercept = bool(model.fit_intercept or is_cox)
        sample = Sample.of(self.data, names, intercept, self.counted, self.clusters)
        # In Cox's model the column of ones only serves to centre the others.
        return sample.without_ones() if is_cox else sample

    def _optimum(self, sample: Sample, aliased: Array, penalised: bool) -> Result:
        (problem,), total = self.model._problems(self.data, self.workers)
        alpha = self.model._strength(total) if penalised else 0.0
        return optimum(self.model, problem, alpha, ~aliased[sample.intercept :])

    def unpenalised(self, sample: Sample, robust: bool) -> Unpenalised:
        aliased = aliased_columns(self.model, sample)
        fit = self._optimum(sample, aliased, False)
        return Unpenalised(self.model, sample, aliased, fit, robust)

    def analysis(self) -> Analysis:
        model, data, binary = self.model, self.data, is_classifier(self.model)
        penalised = is_penalised(model, data)
        if model._absorbed:
            return self._absorbing(penalised)
        sample = self.sample()
        tall = sample.A.shape[0] >= TALL * sample.A.shape[1]
        # With enough rows, debiasing until nothing changes gives the classical table.
        if not penalised or (tall and (not binary or _has_many_events(sample))):
            # No dispersion could take up the scale of these weights.
            has_no_scale = model._loss.is_survival or (binary and penalised)
            is_unsure = has_no_scale and is_weighted(data) and not self.counted
            plain = self.unpenalised(sample, robust := self.robust or is_unsure)
            if not (penalised and plain.fit.status is Status.SEPARATED):
                estimates, goodness = plain.estimates(), self._goodness(plain)
                return Analysis(
                    estimates, goodness, model._schema, penalised, robust, plain.fit
                )
        aliased = aliased_columns(model, sample) if tall else twin_columns(sample)
        fit = self._optimum(sample, aliased, True)
        if fit.status is Status.SEPARATED:
            raise separation_error(model, fit)
        coef = sample.inward(fit.coef, fit.intercept)[0]
        estimates = debiased(sample, aliased, coef, binary, self.robust)
        require_limit(model, fit)
        return Analysis(estimates, None, model._schema, True, self.robust, fit)

    def _goodness(self, plain: Unpenalised) -> Goodness:
        own = plain.sample.A @ plain.coef.T + plain.sample.offset[:, None]
        if len(plain.coef) > 1:
            own = np.pad(own, ((0, 0), (1, 0)))
        return Goodness.of(self.model, self.data, own.T, self.counted, plain.rank)

    def _absorbing(self, penalised: bool) -> Analysis:
        if penalised:
            raise ValueError("absorb needs a model without a penalty.")
        model, data = self.model, self.data
        absorbed = Absorbed(model, data, self.workers)
        estimates, rank = absorbed.estimates(self.robust, self.counted, self.clusters)
        own = absorbed.raw_prediction[None, absorbed.counted]
        goodness = Goodness.of(model, data, own, self.counted, rank)
        return Analysis(
            estimates, goodness, absorbed.schema, False, self.robust, absorbed.fit
        )


def _has_many_events(sample: Sample) -> bool:
    weights = sample.weights if sample.counted else None
    rarer = np.bincount(sample.y, weights, 2).min()
    return bool(rarer >= _EVENTS_PER_COEFFICIENT * sample.A.shape[1])


def warn_of_missing(model: Any, estimates: Estimates, fit: Result) -> None:
    """Say in one warning which rows of a table are NaN, and why."""
    if not (missing := estimates.missing).any():
        return
    names, aliased, reasons = np.array(estimates.names), estimates.aliased, []
    assert aliased is not None
    if aliased.any():
        others = "other columns" if model._absorbed else "earlier columns"
        reasons.append(
            f"These are constant, or aliased with {others}, and were left out: "
            f"{listed(names[aliased])}."
        )
    if (unbounded := missing & ~aliased).any():
        named, found = listed(names[unbounded]), fit.test.divergence
        reasons.append(
            "These have no finite estimate, through separation or a level without "
            f"events: {named}."
        )
        culprits = diverging_terms(model, found) if found else ""
        if culprits and not all(name in named for name in culprits.split(", ")):
            reasons.append(
                f"The cause is in {culprits}. If that is a factor's first level, put "
                "another one first."
            )
    warn(f"Some rows of the table are NaN; the others hold. {' '.join(reasons)}")
