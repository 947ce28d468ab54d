"""Minimising a quadratic model of the loss, plus the penalty, over some coordinates."""

import numpy as np

from ...linalg import Design
from ...linalg.gram import gram
from ...linalg.storage import Dense, Lines
from ...losses.covariances import Covariances
from ...penalties import Penalty
from ...problem import Coordinates, Point, Subproblem
from ...runtime import VISIT_COST, Array
from .class_blocks import class_minimum
from .column_model import (
    ColumnModel,
    CovarianceModel,
    MultinomialModel,
    SingleOutputModel,
    TaskModel,
)
from .costs import LARGEST_GRAM, takes_blocks
from .gram_model import GramModel

#: The values read for one model, at most, so that checks keep coming.
_WORK_LIMIT = 5e8
#: A model may take this many times the sweeps of any before it.
_MORE_SWEEPS = 1.5
#: With several targets, more sweeps are better spent after a look at the working set.
_MOST_TASK_SWEEPS = 300
#: From this many values on, float64 columns leave the cache.
_OUT_OF_CACHE = 1_000_000


def gram_step(
    hessian: Array,
    chosen: Coordinates,
    gradient: Array,
    penalty: Penalty,
    coef: Array,
    reduction: float,
    single_precision: bool = False,
) -> Array:
    """Return the step that cuts a model's error by a factor, or to its rounding."""
    origin, penalty = coef[chosen], penalty.flattened(chosen.columns)
    model = GramModel(origin.size, single_precision)
    minimum = model.minimise(hessian, gradient[chosen], penalty, origin, reduction)
    return chosen.scatter(minimum - origin, coef.shape)


def column_minimum(
    sub: Subproblem,
    curvature: Array,
    chosen: Coordinates,
    gradient: Array,
    coef: Array,
    reduction: float,
    expected_sweeps: float,
    trust: float = 1.0,
) -> tuple[Array, float]:
    """Minimise by sweeps that read the design's columns; count those too."""
    design, loss, penalty = sub.design, sub.loss, sub.penalty.flattened(chosen.columns)
    values = (design.n_values / design.n_columns + VISIT_COST) * coef.size
    most_sweeps = min(_MORE_SWEEPS * expected_sweeps, _WORK_LIMIT / values)
    if isinstance(loss, Covariances):
        rows = design.columns.indices[chosen.columns].astype(np.intp)
        return CovarianceModel(
            loss.gram, loss.centres, rows, design.columns.values[chosen.columns]
        ).iterate(gradient, penalty, coef, reduction, most_sweeps)
    pays = design.n_values >= _OUT_OF_CACHE
    in_float32 = sub.plan.takes("float32", pays)
    columns = design.single_precision_columns if in_float32 else design.columns
    if takes_blocks(sub):
        sub.plan.note("class blocks")
        given = chosen, gradient, coef, reduction, most_sweeps, trust
        return class_minimum(sub, curvature, columns, *given)
    model: ColumnModel
    if loss.contrasts:
        probabilities = curvature * loss.inverse_weights
        model = MultinomialModel(columns, chosen, curvature, probabilities)
    else:
        model = SingleOutputModel(columns, chosen, curvature, design.intercept)
    design.source.workers.split(model.measure_columns, coef.size, design.n_values)
    return model.iterate(gradient, penalty, coef, reduction, most_sweeps)


class TaskSweeps:
    """Least squares on several targets, whose models all share one Hessian."""

    def __init__(self, design: Design, weights: Array) -> None:
        size = design.n_columns
        self.lines: Lines
        self.weights: Array | None = None
        if size <= min(LARGEST_GRAM, design.pass_cost / size * 2):
            matrix = gram(design, weights, np.arange(size))
            self.lines, self.diagonal = Dense(matrix), matrix.diagonal()
        else:
            self.lines, self.diagonal = design.columns, design.columns.squares(weights)
            self.weights = weights

    def minimum(
        self, sub: Subproblem, point: Point, chosen: Coordinates, reduction: float
    ) -> tuple[Array, float]:
        """Minimise over the ``chosen``, which are all; count the sweeps."""
        model = TaskModel(self.lines, self.weights, self.diagonal, len(point.coef))
        penalty, origin = sub.penalty.flattened(chosen.columns), point.coef[chosen]
        gradient = sub.gradient(point)[chosen]
        return model.iterate(gradient, penalty, origin, reduction, _MOST_TASK_SWEEPS)
