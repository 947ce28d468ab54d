"""Minimising a quadratic model of the loss, plus the penalty, over some coordinates."""

from ...penalties.penalty import Penalty
from ...problem.hessian import Coordinates
from ...problem.point import Subproblem
from ...runtime.arrays import VISIT_COST, Array
from .column_model import ColumnModel, MultinomialModel, SingleOutputModel
from .gram_model import GramModel

#: The values read for one model, at most, so that checks keep coming.
_WORK_LIMIT = 5e8
#: A model may take this many times the sweeps of any before it.
_MORE_SWEEPS = 1.5


def gram_minimum(
    hessian: Array,
    gradient: Array,
    penalty: Penalty,
    coef: Array,
    reduction: float,
    rough: bool = False,
) -> Array:
    """Cut a model's error by a factor, or as far as rounding allows."""
    model = GramModel(coef.size, rough)
    return model.minimise(hessian, gradient, penalty, coef, reduction)


def column_minimum(
    sub: Subproblem,
    curvature: Array,
    chosen: Coordinates,
    gradient: Array,
    coef: Array,
    reduction: float,
    expected_sweeps: float,
) -> tuple[Array, float]:
    """Minimise by sweeps that read the design's columns; count those too."""
    design, loss, penalty = sub.design, sub.loss, sub.penalty.flattened(chosen.columns)
    model: ColumnModel
    if loss.contrasts:
        probabilities = curvature * loss.inverse_weights
        model = MultinomialModel(design.rough_columns, chosen, curvature, probabilities)
    else:
        model = SingleOutputModel(
            design.rough_columns, chosen, curvature, design.intercept
        )
    design.source.workers.split(model.measure_columns, coef.size, design.n_values)
    values = (design.n_values / design.n_columns + VISIT_COST) * coef.size
    most_sweeps = min(_MORE_SWEEPS * expected_sweeps, _WORK_LIMIT / values)
    return model.minimise(gradient, penalty, coef, reduction, most_sweeps)
