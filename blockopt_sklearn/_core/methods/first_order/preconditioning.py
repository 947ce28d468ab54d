"""When a dense metric is built: once the method's own steps have earned its cost."""

import math
from enum import Enum
from typing import NamedTuple

import numpy as np

from ...linalg.gram import BLAS_SPEED, gram_cost
from ...penalties import used_columns
from ...problem import Point, Subproblem
from ...runtime import Array
from ...runtime.memory import total_memory
from ..auto.directions import NEAR, candidates
from .curvature import Curvature
from .dense_metric import DenseGeometry
from .geometry import Geometry
from .swept_metric import SweptMetric

#: A fit without the metric takes at least this many passes, so it may cost as many.
_ADVANCE = 40.0
#: A new metric may cost this many passes more than the last one's steps have taken.
_RENEWAL = 8.0
#: The steps that a fit takes in a dense metric, each of which reads its matrices.
_STEPS = 30
#: With groups each of them takes several factorisations: about so many in all.
_GROUP_FACTORS = 60
#: What Python spends on a pass, and a loss on each row and output, in values read.
_OVERHEAD, _LOSS_COST = 50_000, 15
#: A sample has this many rows for each column, or as many as cost the second in passes.
_SAMPLE, _SAMPLE_PASSES = 40.0, 4.0
#: The matrices' entries: at most these (200 MB) or as many as X has, and never more
#: than this share of the memory would hold.
_MOST_ENTRIES, _OF_MEMORY = 25_000_000, 0.2
#: The metric is stale once the curvature has changed by this share of itself.
_STALE = 0.2
#: So is one that has served for this many passes, and for twice its own cost: the
#: curvature may have changed on a few rows that alone decide some coefficients. A fit
#: that takes twice as many is held back by its classes' coupling.
_PATIENCE = 20.0
#: After a failure, this share of the mean curvature is added to each row's; the second
#: is enough if the rows at fault are known.
_FIRST_DAMPING, _LIGHT_DAMPING = 0.1, 1e-3
#: It is this many times more after each further failure, and less after each success.
_DAMPING_FACTOR = 10.0
#: An L1 penalty on sparse X that has taken so many passes turns to sweeps in the
#: Hessian's norm. A dense metric then waits until they have closed the gap.
_BEFORE_SWEEPS = 60.0
#: Idle columns are left out of the metric once they are this share of all.
_FEWEST_IDLE = 0.1


class _Form(Enum):
    """With several classes: one matrix over all, one each, or the same for each."""

    JOINT, SEPARATE, SHARED = range(3)


class _Plan(NamedTuple):
    form: _Form
    #: Masks the coefficients that the metric is on.
    covered: Array
    #: The values read to build it.
    price: float


class Preconditioning:
    """Keeps the dense metric of one problem. Passes are those of the subproblem."""

    _built: _Plan

    def __init__(self, curvature: Curvature, n_blocks: int | None) -> None:
        self.curvature, self.n_blocks = curvature, n_blocks
        self.geometry: Geometry | None = None
        self._swept: SweptMetric | None = None
        self._sample, self._damping, self._has_failed = _SAMPLE, 0.0, False
        #: The values read by the method's steps: in all, and in the metric in hand.
        self._spent = self._since = 0.0
        self.begin_fit()

    def begin_fit(self) -> None:
        #: Those read for this alpha, less the price of its joint metrics.
        self._credit = 0.0
        #: Whether only the distance to the optimum has kept a point from passing.
        self._is_flat = False

    def note_distance(self) -> None:
        """Learn that the error lies in flat directions, which sweeps hardly see."""
        self._is_flat = True

    def spend(self, sub: Subproblem, passes: float) -> float:
        """Learn of the method's passes; return those that the metric has added."""
        added = 0.0
        if self._swept:
            added, self._swept.passes = self._swept.passes, 0.0
        values = (passes + added) * _pass_cost(sub)
        self._spent += values
        self._since += values
        self._credit += values
        return added

    def fail(self, start: Point, end: Point) -> None:
        """Learn that steps were too long, perhaps for curvature that M lacks."""
        if self.geometry is not None:
            self._sample, self._has_failed = 4 * self._sample, True
            has_learnt = self.curvature.learn_secants(start, end)
            least = _LIGHT_DAMPING if has_learnt else _FIRST_DAMPING
            self._damping = max(_DAMPING_FACTOR * self._damping, least)

    def is_due(self, sub: Subproblem, point: Point) -> bool:
        return self._plan(sub, point) is not None or (
            self.geometry is None and self._may_sweep(sub)
        )

    def _may_sweep(self, sub: Subproblem) -> bool:
        if sub.penalty.smooth or not sub.plan.allows("swept metric"):
            return False
        is_slow = self._spent > _BEFORE_SWEEPS * _pass_cost(sub)
        return bool(self._swept) or is_slow or sub.plan.forces("swept metric")

    def update(self, sub: Subproblem, point: Point) -> float:
        """Build a metric if one is due, or drop one that cannot serve; count passes."""
        if not self._serves(sub, point):
            self.geometry = None
        plan = self._plan(sub, point)
        if plan is None and (self.geometry or not self._may_sweep(sub)):
            return 0.0
        self.geometry = None  # its memory is needed
        if not self._has_failed:
            self._damping /= _DAMPING_FACTOR
            self.curvature.fade_secants()
        self._since, self._has_failed = 0.0, False
        self._built_on = variances = self.curvature.variances(sub, point, self._damping)
        if plan is None:
            self._swept = self._swept or SweptMetric()
            is_joint = sub.loss.contrasts
            curvature = (
                self.curvature.joint(point, variances) if is_joint else variances
            )
            self.geometry = self._swept.geometry_at(sub, point, curvature)
            return 0.0
        self._built = plan
        joint = None
        if plan.form is _Form.JOINT:
            self._credit -= plan.price
            joint = self.curvature.joint(point, variances)
        elif plan.form is _Form.SHARED:
            variances = 2 * variances.max(axis=0, keepdims=True)
        n_rows = self._n_rows(sub, plan.covered)
        self.geometry = DenseGeometry(
            sub, variances, plan.covered, n_rows, self.n_blocks, joint
        )
        return plan.price / _pass_cost(sub)

    def _serves(self, sub: Subproblem, point: Point) -> bool:
        """Tell whether the metric is on this subproblem, and on all that must move."""
        if not isinstance(self.geometry, DenseGeometry) or self.geometry.sub is not sub:
            return False
        return not (candidates(sub, point, 1.0) & ~self._built.covered).any()

    def _plan(self, sub: Subproblem, point: Point) -> _Plan | None:
        """Return the best metric that is needed and can be afforded, if any."""
        is_swept = self._swept or sub.plan.forces("swept metric")
        if is_swept and not self._is_flat and self._may_sweep(sub):
            return None
        serves, unit = self._serves(sub, point), _pass_cost(sub)
        allowed, is_kept = (
            self._spent + _ADVANCE * unit,
            serves and not self._has_failed,
        )
        if is_kept:
            if not self._is_stale(sub, point):
                return None
            allowed = self._since + _RENEWAL * unit
        if not (covered := _covered(sub, point)).any():
            return None
        forms = _forms(sub)
        # Sweeps see the coupling of the classes, which separate matrices do not.
        for form in forms[:1] if is_swept else forms:
            sizes = np.count_nonzero(covered, axis=1).astype(float)
            budget = allowed
            if form is _Form.JOINT:
                sizes = sizes.sum(keepdims=True)
                if not sub.penalty.group:  # else there is no other form
                    budget = self._credit - 2 * _PATIENCE * unit
            steps = 0.0 if serves else _STEPS * float(sizes @ sizes)
            if sub.penalty.group and not serves:
                steps += _GROUP_FACTORS * float((sizes**3).sum()) / BLAS_SPEED
            if (price := self._price(sub, covered, form, sizes)) + steps <= budget:
                return _Plan(form, covered, price)
            if is_kept and form is self._built.form:
                break  # a stale one is better than the forms that follow
        return None

    def _is_stale(self, sub: Subproblem, point: Point) -> bool:
        built = self._built
        if (
            sub.penalty.sparsifies
            and 2 * _covered(sub, point).sum() < built.covered.sum()
        ):
            return True
        if sub.loss.quadratic:
            return False
        wait = max(_PATIENCE * _pass_cost(sub), 2 * built.price)
        if self._since > wait or built.form is _Form.SHARED:
            return True
        now = self.curvature.variances(sub, point, self._damping)
        return bool(np.abs(now - self._built_on).sum() > _STALE * now.sum())

    def _n_rows(self, sub: Subproblem, covered: Array) -> float:
        """Return the rows to ask of a sample, which may be more than there are."""
        design, size = sub.design, int(covered.sum(axis=1).max())
        passes = max(gram_cost(design, size) * size / design.n_columns / 2, 1e-9)
        return self._sample * max(
            size, design.n_rows * _SAMPLE_PASSES / _SAMPLE / passes
        )

    def _price(
        self, sub: Subproblem, covered: Array, form: _Form, sizes: Array
    ) -> float:
        """Return the values read to build some matrices; infinity if too large."""
        design, share = sub.design, 1.0
        room = min(
            max(_MOST_ENTRIES, design.n_values), _OF_MEMORY * total_memory() / 32
        )
        if form is _Form.SHARED:
            sizes = sizes[:1]
        if sizes @ sizes > room:
            return math.inf
        if form is not _Form.JOINT:
            share = min(self._n_rows(sub, covered) / design.n_rows, 1.0)
        per_column = gram_cost(design, design.n_columns) / design.n_columns
        products = (
            share * design.pass_cost * per_column * (sizes @ sizes) / design.n_columns
        )
        factors = (sizes**3).sum() / BLAS_SPEED / 2
        return float(products + factors + sizes.size * _OVERHEAD)


def _forms(sub: Subproblem) -> list[_Form]:
    """Return the forms that suit a subproblem, best first."""
    if sub.loss.n_outputs == 1:
        return [_Form.SEPARATE]
    if sub.penalty.group > 0:  # its prox joins the classes
        return [_Form.JOINT]
    forms = [_Form.JOINT] * sub.loss.contrasts + [_Form.SEPARATE]
    # One matrix can stand for every class's, if they are on the same columns.
    return forms + [_Form.SHARED] * sub.penalty.smooth


def _pass_cost(sub: Subproblem) -> float:
    """Estimate the values read for a gradient, with the predictions that it is at."""
    design, count = sub.design, sub.loss.n_outputs
    return (
        design.pass_cost * (1 + count) + _LOSS_COST * count * design.n_rows + _OVERHEAD
    )


def _covered(sub: Subproblem, point: Point) -> Array:
    mask = candidates(sub, point, NEAR)
    if len(mask) == 1 and used_columns(mask).mean() > 1 - _FEWEST_IDLE:
        mask[:] = True
    return mask
