"""Every route of the solver: where it can be taken, and where it pays.

A route changes the time of a fit, and never its model.
"""

from collections.abc import Iterable
from contextlib import AbstractContextManager

import numpy as np

from ..linalg.sparse_gram import suits_sparse_gram
from ..methods.auto import Auto
from ..methods.auto.costs import LARGEST_GRAM
from ..methods.classes.margins import class_shares
from ..methods.classes.problem import SUMMED
from ..problem import Dataset, Options, Problem, Subproblem
from ..problem.plan import Need, Plan, Rule, new_trace, overriding
from . import judgements as judge
from .facts import Facts, moments_pay

#: With fewer features for each row than this, the row span is hardly smaller.
_WIDE = 1.5
#: A paper's method is as quick in a dense metric up to so many coefficients.
_FEW_TO_ITERATE = 1000
#: On fewer values, counted for each class, Python takes most of those blocks' time.
_SMALL_FOR_LOW_RANK = 200_000
#: A class with a smaller share of the weight is lost in float32.
_LEAST_CLASS = 1e-9

HAS_ROWS = Need("the rows are in partitions", lambda f: f.problem.has_rows)
IN_PARTITIONS = Need("the rows are at hand", lambda f: not f.problem.has_rows)
CLASSES = Need("there is one output", lambda f: f.loss.contrasts)
INTERCEPT = Need("there is no intercept", lambda f: f.problem.intercept)
DENSE = Need("X is sparse", lambda f: f.matrix.dense)
SPARSE = Need("X is dense", lambda f: not f.matrix.dense)
WIDE = Need("X is not wide", lambda f: f.n_columns > f.n_rows)
TABLE = Need("X is no one-hot table", lambda f: suits_sparse_gram(f.matrix))
DEFAULT = Need("another method was asked for", lambda f: f.is_default)
SCALES = Need('precondition is "none"', lambda f: f.options.precondition != "none")
ADAPTS = Need("working_set is False", lambda f: f.options.working_set)
RUNS = Need("max_iter is zero", lambda f: f.options.max_iter)
NOT_EMPTY = Need("X is empty", lambda f: f.matrix.n_values)
MOMENTS_UNKNOWN = Need("the moments are known", lambda f: f.data.known is None)
ROOM_FOR_COPY = Need("a copy of X would be too large", judge.has_room_for_copy)
COLD = Need("there is a start already", lambda f: f.is_cold)
LEAST_SQUARES = Need("the loss is not plain least squares", judge.is_least_squares)
SUM_OF_ROWS = Need("the loss couples the rows", lambda f: not f.loss.couples_rows)
CONVEX = Need("the loss is not convex", lambda f: f.loss.convex)
NO_KINK = Need("the loss has a kink", lambda f: not f.loss.nonsmooth)
CURVED = Need("the loss's curvature jumps", lambda f: not f.loss.piecewise)
SEPARATE = Need("targets are fitted jointly", lambda f: not f.loss.joint_targets)
NO_OFFSET = Need("there is an offset", lambda f: f.problem.offset is None)
NONE_FREE = Need("some features are free", lambda f: f.n_penalised == f.n_columns)
PENALISED = Need("alpha is zero", lambda f: f.alpha > 0)
SELECTS = Need("the penalty has no L1 part", lambda f: f.penalty.sparsifies)
NO_GROUPS = Need("the penalty has groups", lambda f: not f.penalty.group)
RIDGE = Need("the penalty is no ridge", lambda f: f.penalty.smooth and f.penalty.l2)
#: Unlike a ridge, this includes an alpha of zero.
SMOOTH = Need(
    "the penalty is not smooth", lambda f: f.penalty.times(f.last_alpha).smooth
)
#: Where few Hessians are made for many fits, they had better be exact.
UNSHARED = Need("targets share one Gram matrix", lambda f: f.n_fits == f.n_alphas)
_COMPILED_CAN = (
    DEFAULT, HAS_ROWS, PENALISED, CONVEX, NO_KINK, SEPARATE,
    Need(
        "the loss is straight on its outliers",
        lambda f: not (f.loss.piecewise and f.loss.of_residual),
    ),
    Need("the penalty has groups, bounds or free features", judge.is_plain_elastic_net),
    Need(
        "it reweights only a lasso on one output",
        lambda f: not (f.options.concavity and (f.penalty.l2 or f.loss.n_outputs > 1)),
    ),
)  # fmt: skip
_COMPILED_PAYS = (
    Need(
        "the ridge has many coefficients",
        lambda f: f.penalty.sparsifies or judge.is_small_for_a_gram(f),
    ),
    Need("X is large", judge.is_small_or_long),
    Need("sampled Hessians gain more", lambda f: not judge.sampling_pays(f)),
)
#: What ``methods/classes`` needs.
_IN_FLOAT32 = (
    Need("the loss is not logistic", lambda f: type(f.loss) in SUMMED),
    NO_OFFSET, INTERCEPT,
    Need("a class has no weight", lambda f: class_shares(f.loss).min() > _LEAST_CLASS),
    Need("the ridge is too weak for float32", judge.ridge_shows),
)  # fmt: skip
_SPAN_CAN = (
    RIDGE, PENALISED, HAS_ROWS, ADAPTS, SCALES, NO_KINK,
    Need("X is not wide", lambda f: f.n_columns > f.n_rows < f.n_penalised),
    Need("X has too many rows", lambda f: f.n_rows <= LARGEST_GRAM),
    RUNS,
)  # fmt: skip
_ITERATED_CAN = (
    Need("the method has no use for it", judge.takes_one_block),
    Need("the loss is neither logistic nor squared", judge.has_tame_curvature),
    ADAPTS,
)
_FAR_WIDER = Need("X is hardly wide", lambda f: f.n_penalised >= _WIDE * f.n_rows)
#: These solve a problem before the driver takes a Newton step on X.
_BEFORE_NEWTON = (
    "compression", "covariances", "compiled", "row span", "late row span",
    "low rank", "dual ascent", "implicit span",
)  # fmt: skip
_BEFORE_ITERATION = (*_BEFORE_NEWTON, "gram", "late gram")

RULES = {
    # Restatements, in the order in which they are tried.
    "lone values": Rule(
        can=(
            SPARSE, RIDGE, PENALISED, HAS_ROWS, ADAPTS, SCALES, NONE_FREE, RUNS,
            MOMENTS_UNKNOWN, NOT_EMPTY,
            Need("the penalty has groups", lambda f: f.problem.order is None),
        ),
        pays=(
            WIDE,
            Need("few columns are empty or have one value", judge.has_lone_values),
        ),
    ),
    "used columns": Rule(
        can=(
            SPARSE, HAS_ROWS, ADAPTS, MOMENTS_UNKNOWN, NOT_EMPTY,
            Need(
                "the penalty has groups or bounds",
                lambda f: f.penalty.n_groups == f.n_columns
                and f.problem.order is None and not f.penalty.forces,
            ),
        ),
        pays=(Need("few columns are empty", judge.has_empty_columns),),
    ),
    "compression": Rule(
        can=(
            LEAST_SQUARES, ADAPTS, SCALES,
            Need("the method draws rows", lambda f: not f.method.draws_rows),
        ),
        pays=(
            Need(
                "X is not far larger than its Gram matrix",
                lambda f: f.data.known is not None or moments_pay(f.matrix),
            ),
            Need(
                "one fit needs fewer passes",
                lambda f: f.data.known is not None or judge.moments_gain(f),
            ),
        ),
    ),
    "origin": Rule(
        can=(
            SCALES,
            Need(
                "nothing is far from zero",
                lambda f: not f.problem.has_rows or judge.is_far_from_zero(f),
            ),
        ),
        pays=(),
        displaces=("compression",),
    ),
    "covariances": Rule(
        can=(LEAST_SQUARES, *_COMPILED_CAN, TABLE),
        pays=(
            Need("the path is short", lambda f: f.n_alphas >= judge.LONG_PATH),
            Need("a dense Gram matrix is small", lambda f: not moments_pay(f.matrix)),
            *_COMPILED_PAYS,
        ),
        displaces=("compression",),
    ),
    "by columns": Rule(
        can=(SPARSE, HAS_ROWS, Need("X is so already", lambda f: f.matrix.by_rows)),
        pays=(Need("X is mostly read by rows", judge.reading_columns_pays),),
        displaces=("compression", "covariances"),
    ),
    # Starts and loops.
    "approach": Rule(
        can=(SELECTS, COLD, DEFAULT, HAS_ROWS, PENALISED, NO_KINK),
        pays=(Need("few features would enter at once", judge.too_many_would_enter),),
    ),
    "compiled": Rule(_COMPILED_CAN, _COMPILED_PAYS, ("compression",)),
    "row span": Rule(
        can=_SPAN_CAN,
        pays=(_FAR_WIDER, Need("iteration on X costs less", judge.span_pays)),
        displaces=_BEFORE_NEWTON,
    ),
    "dual ascent": Rule(
        can=(
            RIDGE, PENALISED, DEFAULT, HAS_ROWS, NONE_FREE,
            Need("the loss has no dual step", lambda f: f.loss.has_dual_ascent),
            Need("float32 lacks the range", judge.is_in_range),
            *map(judge.unless_sparse, _IN_FLOAT32),
        ),
        pays=(
            Need(
                "a Gram matrix is small", lambda f: f.n_coefficients > judge.FEW_FOR_TWO
            ),
            Need("X is tall", judge.duals_pay),
            judge.unless_sparse(ROOM_FOR_COPY),
        ),
        displaces=_BEFORE_NEWTON,
    ),
    "low rank": Rule(
        can=(RIDGE, PENALISED, HAS_ROWS, NONE_FREE, DENSE, *_IN_FLOAT32),
        pays=(
            Need("a Gram matrix is small", judge.is_large_for_a_gram),
            Need("X is small", lambda f: f.n_values > _SMALL_FOR_LOW_RANK),
            Need("the classes probably overlap", judge.classes_separate),
            ROOM_FOR_COPY,
        ),
        displaces=_BEFORE_NEWTON,
    ),
    "implicit span": Rule(
        can=(
            SPARSE, RIDGE, DEFAULT, HAS_ROWS, CONVEX, NO_KINK, CURVED, SUM_OF_ROWS,
            NO_OFFSET, NONE_FREE,
        ),
        pays=(WIDE,),
        displaces=_BEFORE_NEWTON,
    ),
    "sampled start": Rule(
        can=(
            COLD, DEFAULT, CONVEX, NO_KINK, SUM_OF_ROWS,
            Need("the bounds exclude zero", lambda f: not f.penalty.forces),
        ),
        pays=(
            Need("there are few rows for each coefficient", judge.sampled_start_pays),
        ),
        displaces=(*_BEFORE_NEWTON, "approach", "working set"),
    ),
    "iterated metric": Rule(
        can=(
            *_ITERATED_CAN, RIDGE,
            Need("the last alpha is zero", lambda f: f.last_alpha > 0),
        ),
        pays=(
            Need("the model is small", lambda f: f.n_coefficients > _FEW_TO_ITERATE),
            Need("lazy steps cost less", lambda f: not judge.steps_lazily(f)),
            Need("a dense metric serves one output", judge.outgrows_dense_metric),
        ),
        displaces=("row span",),
    ),
    "working set": Rule(
        can=(SELECTS, PENALISED, HAS_ROWS, ADAPTS),
        pays=(Need("one Gram matrix serves all the columns", judge.restricting_pays),),
    ),
    # These rest on measured progress, or on the working set in hand.
    "late row span": Rule((DEFAULT, *_SPAN_CAN, _FAR_WIDER), None, _BEFORE_NEWTON),
    "swept metric": Rule(
        (*_ITERATED_CAN, SPARSE, SELECTS, NO_GROUPS),
    ),
    "trend": Rule(
        (PENALISED, NO_KINK, Need("the path is short", lambda f: f.n_alphas > 2)),
        displaces=_BEFORE_NEWTON,
    ),
    "gram": Rule((), displaces=_BEFORE_NEWTON),
    "late gram": Rule((HAS_ROWS,), displaces=_BEFORE_ITERATION),
    "sweeps": Rule((HAS_ROWS,), displaces=(*_BEFORE_ITERATION, "conjugate gradients")),
    "conjugate gradients": Rule((SMOOTH, HAS_ROWS), displaces=_BEFORE_ITERATION),
    "products": Rule((IN_PARTITIONS,), displaces=_BEFORE_ITERATION),
    "class metric": Rule(
        can=(
            IN_PARTITIONS, CLASSES, RIDGE, NONE_FREE, INTERCEPT,
            Need("X has too many columns", lambda f: f.n_columns <= LARGEST_GRAM),
        ),
        pays=(Need("a Hessian is small", lambda f: f.n_coefficients > LARGEST_GRAM),),
        displaces=_BEFORE_ITERATION,
    ),
    "sampled hessian": Rule(
        (SUM_OF_ROWS, UNSHARED, Need("it would cost passes", judge.can_sample_rows)),
        displaces=_BEFORE_NEWTON,
    ),
    "float32": Rule((DENSE, HAS_ROWS, UNSHARED), displaces=_BEFORE_NEWTON),
    "bfgs": Rule(
        (HAS_ROWS, Need("one Hessian is exact", lambda f: not f.loss.quadratic)),
        displaces=_BEFORE_NEWTON,
    ),
    "one pass": Rule(
        can=(
            HAS_ROWS, SUM_OF_ROWS,
            Need("X is not read by rows", judge.takes_rows_in_turn),
        ),
        displaces=_BEFORE_NEWTON,
    ),
    "blocks": Rule(
        (SMOOTH, HAS_ROWS, SUM_OF_ROWS, SEPARATE),
        displaces=(*_BEFORE_ITERATION, "factors"),
    ),
    "class blocks": Rule(
        can=(
            HAS_ROWS, CLASSES,
            Need("the penalty is smooth", lambda f: f.alpha and not f.penalty.smooth),
            NO_GROUPS,
        ),
        displaces=_BEFORE_ITERATION,
    ),
    "factors": Rule((SMOOTH, HAS_ROWS, TABLE), displaces=_BEFORE_ITERATION),
    "active classes": Rule(
        (SMOOTH, HAS_ROWS, CLASSES),
        displaces=_BEFORE_ITERATION,
    ),
}  # fmt: skip
#: The routes of support vector machines under a ridge. All rest on estimates of cost.
MACHINE_RULES = {
    "dual sweeps": Rule(()),
    "kernel of free rows": Rule((), displaces=("dual sweeps", "free rows by products")),
    "free rows by products": Rule((), displaces=("dual sweeps",)),
}
#: Likewise for ``Ridges``.
RIDGE_RULES = {
    "block products": Rule((HAS_ROWS, MOMENTS_UNKNOWN)),
    "block sweeps": Rule((SPARSE, HAS_ROWS, MOMENTS_UNKNOWN)),
    "kernel": Rule((HAS_ROWS, MOMENTS_UNKNOWN), displaces=("block products",)),
    "spectrum": Rule((), displaces=("block products", "float32 factor")),
    "float32 factor": Rule(
        (DENSE, HAS_ROWS, MOMENTS_UNKNOWN), displaces=("block products",)
    ),
}
#: And for the problems of a multilabel y.
LABEL_RULES = {
    "shared sweeps": Rule(
        (
            RIDGE, PENALISED, DEFAULT, HAS_ROWS, NONE_FREE, RUNS, NOT_EMPTY,
            Need("the loss is not logistic", lambda f: type(f.loss) in SUMMED),
            Need("the penalty has groups", lambda f: f.problem.order is None),
        ),
    ),
}  # fmt: skip
RULES |= MACHINE_RULES | RIDGE_RULES | LABEL_RULES


def forcing(*taken: str, avoided: Iterable[str] = ()) -> AbstractContextManager[None]:
    """Take some routes wherever they can be taken, and never take some others."""
    displaced = [other for route in taken for other in RULES[route].displaces]
    if unknown := set(avoided := list(avoided)) - RULES.keys():
        raise ValueError(f"There is no route {sorted(unknown)}.")
    routes = dict.fromkeys(displaced + avoided, False) | dict.fromkeys(taken, True)
    return overriding(routes)


def planned(sub: Subproblem) -> Subproblem:
    """Return a subproblem that no run owns, with a plan for its Newton steps."""
    data = Dataset(sub.design.source, sub.loss.weights, sub.design.intercept)
    problem = Problem(data, sub.loss, sub.penalty, sub.offset)
    sub.plan = Plan(
        RULES, Facts(problem, np.ones(1), Auto(), Options(), False), new_trace()
    )
    return sub
