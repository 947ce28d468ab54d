"""A large L1 model with several classes, by FISTA in a metric for each class.

The metric M_k is class k's own block of the Hessian. So a proximal step is a small
lasso for each class, whose factor is kept from one step to the next:

    minimise over x_k   g_k'x_k + stiffness / 2 |x_k - y_k|^2_(M_k) + penalty(x_k)
"""

import numpy as np

from ...linalg.design import Design
from ...penalties.penalty import Penalty
from ...problem.hessian import Coordinates
from ...problem.point import Point, Subproblem
from ...problem.products import hessian_product
from ...runtime.arrays import Array
from .column_model import ProductModel
from .conjugate_gradient import MOST_FOR_CLASSES
from .costs import FIRST_SWEEPS
from .gram_model import ON_GRAM, GramModel
from .preconditioner import JITTER, class_block, product_cost, rows_for

#: The most entries of all the classes' matrices: 200 MB, and as much for the factors.
_MOST_ENTRIES = 25_000_000
#: The Hessian is between its blocks and twice those, so the stiffness starts here.
_FIRST_STIFFNESS = 1.3


def suits_classes(sub: Subproblem, mask: Array, sweeps: float) -> bool:
    """Tell whether this should beat so many sweeps over the ``mask``'s coefficients."""
    design, sizes = sub.design, np.count_nonzero(mask, axis=1)
    if not sub.loss.contrasts or sub.penalty.group > 0 or sizes @ sizes > _MOST_ENTRIES:
        return False
    product = product_cost(design, len(mask)) + 4.0 * (sizes @ sizes)
    sweep = sizes.sum() * design.pass_cost / design.n_columns
    return bool(product < 4 * sweep * sweeps / FIRST_SWEEPS)


class _ClassLasso:
    def __init__(
        self, design: Design, penalty: Penalty, variances: Array, columns: Array
    ) -> None:
        self.penalty, self.model = penalty.flattened(columns), GramModel(columns.size)
        self.matrix = class_block(design, variances, columns, rows_for(columns.size))
        self.matrix.flat[:: columns.size + 1] *= 1 + JITTER
        #: The last result, whose support is a good start, and the stiffness for it.
        self.last: Array | None = None
        self.stiffness = 0.0

    def step(self, y: Array, gradient: Array, stiffness: float) -> tuple[Array, float]:
        """Return the proximal point of y, and the squared way to it."""
        if self.penalty.l2 and stiffness != self.stiffness:
            self.model.forget_factor()
        start = y if self.last is None else self.last
        gradient = gradient / stiffness + self.matrix @ (start - y)
        penalty = self.penalty.times(1 / stiffness)
        x = self.model.minimise(self.matrix, gradient, penalty, start, ON_GRAM)
        self.last, self.stiffness = x, stiffness
        return x, float((x - y) @ self.matrix @ (x - y))


def class_minimum(
    sub: Subproblem,
    point: Point,
    curvature: Array,
    chosen: Coordinates,
    reduction: float,
) -> tuple[Array, int]:
    """Cut the size of the model's proximal steps by a factor; count the products."""
    design, workers = sub.design.on_one_thread(), sub.design.source.workers
    variances, classes = sub.loss.variances(curvature), np.unique(chosen.outputs)
    places = {k: (chosen.outputs == k).nonzero()[0] for k in classes.tolist()}

    def build(k: int) -> _ClassLasso:
        return _ClassLasso(design, sub.penalty, variances[k], chosen.columns[places[k]])

    lassos = dict(zip(places, workers.map(build, list(places)), strict=True))

    def proximal_step(
        y: Array, gradient: Array, stiffness: float
    ) -> tuple[Array, float]:
        x = np.empty(y.size)

        def step(k: int) -> float:
            own = places[k]
            x[own], way = lassos[k].step(y[own], gradient[own], stiffness)
            return way

        return x, sum(workers.map(step, list(places)))

    product = hessian_product(sub.design, sub.loss, point.terms, curvature)[0]
    model = ProductModel(
        chosen.columns.size,
        lambda move: product(chosen.scatter(move, point.coef.shape))[chosen],
        proximal_step,
        _FIRST_STIFFNESS,
    )
    gradient, penalty = (
        sub.gradient(point)[chosen],
        sub.penalty.flattened(chosen.columns),
    )
    origin = point.coef[chosen]
    coef = model.iterate(gradient, penalty, origin, reduction, MOST_FOR_CLASSES)[0]
    return coef, model.n_products
