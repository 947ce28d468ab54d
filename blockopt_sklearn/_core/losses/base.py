"""What the solvers may ask of a loss.

``raw_prediction`` is the linear predictor, with a row for each output. The *loss
gradient* and *curvature* are the first two derivatives with respect to it.

Weights sum to one. Those derivatives, and *dual* values, are per row and include
the weight. Binary targets are -1 and +1; multinomial targets are class numbers.
"""

from collections.abc import Iterator
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from scipy.optimize import brentq

from ..linalg import Design, Lines
from ..runtime import Array, cached_property
from .kernel import LossKernel
from .links import IDENTITY, LOG, Link

#: Every loss that has a name, by that name.
LOSSES: dict[str, type["Loss"]] = {}
#: The share given to a class or event that never occurs. Its optimum is at minus
#: infinity, and this is there within rounding.
ABSENT = 1e-40
_TINY = 1e-300


class Terms(NamedTuple):
    """A loss and its derivatives at some linear predictor."""

    value: float
    loss_gradient: Array
    curvature: Array


class Tube(NamedTuple):
    """A loss that is a residual's distance from [-epsilon, epsilon], or its square."""

    epsilon: float
    is_squared: bool
    #: Whether a prediction beyond its target, away from zero, costs nothing.
    is_one_sided: bool


class Loss:
    """A loss bound to its targets and weights. Subclasses state its properties."""

    #: The compiled class that has its formulas.
    formulas: ClassVar[type[LossKernel]]
    #: Whether those suffice for ``methods/ascent``.
    has_dual_ascent: ClassVar[bool] = False
    #: The estimator's parameter that becomes ``parameter``.
    parameter_name: ClassVar[str] = ""
    #: The loss that fits several classes jointly; else each is fitted against the rest.
    multiclass: ClassVar[type["Loss"] | None] = None
    #: The largest second derivative.
    smoothness: ClassVar[float] = 1.0
    convex: ClassVar[bool] = True
    quadratic: ClassVar[bool] = False
    #: Whether the gradient jumps, and whether the curvature does.
    nonsmooth: ClassVar[bool] = False
    piecewise: ClassVar[bool] = False
    #: Whether separable classes leave an unpenalised fit without a minimum.
    needs_overlap: ClassVar[bool] = False
    #: Whether only the differences between the outputs' scores matter. A row's Hessian
    #: is then diag(c) - c c' / weight, for its ``curvature`` c.
    contrasts: ClassVar[bool] = False
    #: Whether a row's terms depend on other rows; see :meth:`coupling`.
    couples_rows: ClassVar[bool] = False
    #: Whether its targets are times to events. Then no shift of all predictions counts.
    is_survival: ClassVar[bool] = False
    #: For a nonsmooth loss, its Moreau envelope: the kink is rounded over a width of 1.
    envelope: ClassVar[type["Loss"] | None] = None
    #: Whether it takes several targets at once, a row of ``targets`` for each.
    joint_targets: ClassVar[bool] = False
    #: Whether it depends on the residual alone, so that the targets may be shifted.
    of_residual: ClassVar[bool] = False
    link: ClassVar[Link] = IDENTITY

    def __init_subclass__(cls, name: str = "") -> None:
        if name:
            LOSSES[name] = cls

    def __init__(
        self, targets: Array, weights: Array, parameter: float = 0.0, n_outputs: int = 1
    ) -> None:
        self.targets, self.weights = np.array(targets, np.float64, order="C"), weights
        self.parameter, self.n_outputs = float(parameter), n_outputs
        self.inverse_weights = np.where(weights > _TINY, weights, np.inf)
        np.reciprocal(self.inverse_weights, out=self.inverse_weights)

    def on_rows(self, targets: Array, weights: Array) -> Self:
        """Return the same loss for other targets and weights."""
        return type(self)(targets, weights, self.parameter, self.n_outputs)

    @cached_property
    def kernel(self) -> LossKernel:
        return self._bind()

    def _bind(self) -> LossKernel:
        return self.formulas(
            self.targets, self.weights, self.inverse_weights, self.parameter,
            self.n_outputs,
        )  # fmt: skip

    def __getstate__(self) -> dict[str, Any]:
        # The kernel holds pointers, and is made again when it is needed.
        return {name: value for name, value in vars(self).items() if name != "kernel"}

    @property
    def negligible(self) -> float:
        """A loss that counts as zero, where that is approached but never reached."""
        return 0.0 if self.of_residual else 1e5 * ABSENT

    @property
    def tube(self) -> Tube:
        """Its shape, for ``methods/svm``."""
        raise NotImplementedError

    @property
    def may_diverge(self) -> bool:
        """Whether some rows' terms fall for ever as their linear predictor grows."""
        return self.needs_overlap or self.link is LOG

    @property
    def has_unit_scale(self) -> bool:
        """Whether a change of 1 in the linear predictor is large, whatever y is."""
        return not self.of_residual

    def best_constant(self, offset: Array | None) -> Array:
        """Return the intercepts of the null model."""
        raise NotImplementedError

    def saturated(self) -> float:
        """Return the lowest value that any predictions give."""
        return 0.0

    def evaluate(self, raw_prediction: Array) -> Terms:
        return Terms(*self.kernel.terms(raw_prediction))

    def fenchel_gap(self, raw_prediction: Array, value: float, dual: Array) -> float:
        """Return loss + conjugate - <dual, raw>; it is zero at the loss gradient."""
        return value + self.kernel.conjugate_at(raw_prediction, dual)

    def times_curvature(self, curvature: Array, raw_step: Array) -> Array:
        """Multiply a change of the linear predictor by the loss's Hessian in it."""
        return self.kernel.hessian_product(curvature, raw_step)

    def coupling(self, rows: Lines, curvature: Array) -> Iterator[Array]:
        """Yield the matrices F whose F'F are taken off ``A' diag(curvature) A``."""
        raise NotImplementedError

    def column_cost(self, design: Design) -> float:
        """Return the values that it reads for each column that a sweep reads."""
        return 0.0

    def damped_curvature(
        self, raw_prediction: Array, terms: Terms, damping: float
    ) -> Array:
        """Return the curvature for a Newton step; ``damping`` is from 0 to 1."""
        if self.quadratic:
            return terms.curvature
        return self.kernel.damped(terms.loss_gradient, terms.curvature, damping)

    def variances(self, curvature: Array) -> Array:
        """Return the diagonal of each row's Hessian."""
        return curvature

    def row_curvature(self, curvature: Array) -> Array:
        """Return the largest curvature of each row."""
        return curvature[0]

    def local_smoothness(self, raw_prediction: Array, terms: Terms) -> Array:
        """Return the curvature that a first-order step may meet in each row."""
        return self.row_curvature(terms.curvature)

    def mean_curvature(self, terms: Terms) -> float:
        return self.means(terms)[2]

    def dual_room(self, terms: Terms) -> Array:
        """Return how freely each dual value may move and stay in the domain."""
        return np.abs(terms.loss_gradient) if self.nonsmooth else terms.curvature

    def dual_excess(self, dual: Array) -> float:
        """Return the factor by which a dual point must shrink to be in the domain."""
        return 1.0

    def means(self, terms: Terms) -> tuple[float, float, float]:
        """Return the loss gradient's mean square and mean size, and the curvature's."""
        return self.kernel.means_of(terms.loss_gradient, terms.curvature)

    def typical_curvature(self, null: Terms, intercept: bool) -> float:
        """Return the curvature that a fit will meet, from the null model's."""
        if not self.of_residual:
            return self.mean_curvature(null)
        # A robust loss may be straight on every row, so take its secants.
        centre = self.best_constant(None)[0] if intercept else 0.0
        distances = np.abs(self.targets - centre)
        mean_distance = max(self.weights @ distances, _TINY)
        return float(np.abs(null.loss_gradient).sum() / mean_distance)

    def natural_scales(self) -> tuple[float, float]:
        """Return the curvature at the best constant, and a linear predictor's size.

        This is for the losses that are not ``of_residual``.
        """
        constant = self.best_constant(None)[:, None]
        terms = self.evaluate(np.repeat(constant, self.weights.size, axis=1))
        return self.mean_curvature(terms) or 1.0, 1.0

    def separates(self, raw_prediction: Array) -> bool:
        """Tell whether every row of positive weight is classified correctly."""
        return bool(
            ((self.targets * raw_prediction[0] > 0) | (self.weights == 0)).all()
        )

    def _mean(self) -> float:
        # Through one of the targets, so that a constant comes back exactly.
        origin = self.targets[self.weights.argmax()]
        return float(origin + np.dot(self.weights, self.targets - origin))

    @property
    def _is_at_edge(self) -> bool:
        """Whether the best intercept is infinite, as for a single class."""
        return abs(self._mean()) == 1

    def _beside(self, offset: Array | None, intercept: float) -> Array:
        """Return the best intercept beside an offset, from the best without one."""
        if offset is None or self._is_at_edge:
            return np.array([intercept])

        def slope(value: float) -> float:
            return float(self.evaluate(value + offset[None]).loss_gradient.sum())

        ends = intercept - np.array([offset.max(), offset.min()])
        ends += (1 + 1e-9 * np.abs(ends)) * [-1, 1]  # a margin that rounding leaves
        return np.array([brentq(slope, *ends, xtol=1e-15, maxiter=2000)])

    def _quantile(self, level: float) -> float:
        order = np.argsort(self.targets)
        reached = np.cumsum(self.weights[order]) >= level - 1e-12
        return float(self.targets[order[reached.argmax()]])


def separates(loss: Loss, raw_prediction: Array, offset: Array | None) -> bool:
    """Tell whether a model's own part of its predictions leaves it no optimum."""
    own = raw_prediction if offset is None else raw_prediction - offset
    return loss.needs_overlap and loss.separates(own)
