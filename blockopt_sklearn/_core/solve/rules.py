"""Every route of the solver: where it can be taken, and where it pays.

A route changes the time of a fit, and never its model.
"""

from collections.abc import Iterable
from contextlib import AbstractContextManager

import numpy as np

from ..linalg import Design
from ..linalg.gram import gram_cost
from ..linalg.sparse_gram import suits_sparse_gram
from ..methods.auto import Auto
from ..methods.auto.costs import ALWAYS_GRAM, LARGEST_GRAM
from ..methods.auto.sampled_start import sample_pays
from ..methods.classes.margins import class_shares
from ..methods.classes.problem import SUMMED
from ..methods.first_order.lazy import suits_lazy_steps
from ..methods.first_order.method import FirstOrder
from ..problem import Dataset, Options, Problem, Subproblem
from ..problem.plan import Need, Plan, Rule, new_trace, overriding
from ..runtime.memory import total_memory
from .compiled.path import LARGEST_SET
from .facts import Facts, moments_pay
from .restate.origin import target_levels

#: On more fits than this, a copy by columns and any number of moments pay.
_FEW_FITS = 2
#: With more features, one fit needs fewer passes than their moments cost.
_FEW_FEATURES = 150
#: On fewer values, a second problem costs one fit more than it saves.
_FEW_VALUES = 150_000
#: On this many alphas, kept Hessians and a sparse Gram matrix repay their cost.
_LONG_PATH = 8
#: One fit is small up to this many values of X, times the outputs. Beyond, Python's
#: share of the time is slight, and the driver's threads and sampled Hessians gain more.
_SMALL_FIT = 600_000
#: Sampling also gains on a smaller X, if a Hessian reads more than this many values and
#: there are so many rows for each coefficient.
_SMALL_HESSIAN, _ROWS_TO_SAMPLE = 1.5e6, 30
#: The compiled loop has no conjugate gradients, so a ridge must be small. Along a long
#: path, with one output, it may have this many coefficients.
_LARGEST_RIDGE_PATH = 400
#: Up to this many columns, a working set would hold most of them.
_FEW_COLUMNS = 128
#: With this many rows to a column, and so few columns, one Gram matrix serves them all.
_ROWS_FOR_ONE_GRAM, _COLUMNS_FOR_ONE_GRAM = 8, 1024
#: Empty columns are looked for from so many coefficients, if there is one for so many
#: values of X. They are left out if they are over this share of the columns.
_MANY_COEFFICIENTS, _VALUES_PER_COEFFICIENT, _EMPTY_SHARE = 2000, 4, 0.25
#: A fit is approached along a path if alpha is this many times below alpha_max, and the
#: model has at least so many coefficients.
_WEAK, _MANY = 500, 300
#: Also, more coefficients than there are rows must score this many times alpha.
_EAGER = 20
#: With fewer features for each row than this, the row span is hardly smaller.
_WIDE = 1.5
#: The products with the Hessian that a fit typically takes without the span: under the
#: default solver, and under a paper's method.
_NEWTON_PRODUCTS, _FIRST_ORDER_PRODUCTS = 100, 1000
#: With fewer values, a second problem costs such a method more than it saves.
_FEWEST_FOR_SPAN = 20_000
#: Most duals depend on each other if there are more rows than this: for each column of
#: a sparse X, and for each column and class of a dense one.
_SPARSE_ROWS_FOR_DUALS, _ROWS_FOR_DUALS = 6, 2.5
#: A Gram matrix is as quick as low-rank blocks up to so many coefficients: of two
#: classes, and of more.
_FEW_FOR_TWO, _FEW_FOR_MORE = 200, 500
#: A paper's method is as quick in a dense metric up to so many coefficients.
_FEW_TO_ITERATE = 1000
#: On fewer values, counted for each class, Python takes most of those blocks' time.
_SMALL_FOR_LOW_RANK = 200_000
#: Two classes tend to overlap if there are more rows for each feature, unless one has
#: under this share of them.
_ROWS_TO_OVERLAP, _RARE = 15, 0.15
#: A class with a smaller share of the weight is lost in float32.
_LEAST_CLASS = 1e-9
#: Under a weaker ridge on standardised columns, its steps would stray far.
_LEAST_RIDGE = 1e-13
#: Numbers within this factor of one can be multiplied in float32.
_RANGE = 1e14
#: A copy of X in float32 may take this share of the memory.
_OF_MEMORY = 0.25


def _is_least_squares(f: Facts) -> bool:
    has_targets = f.data.targets is not None or f.data.known is not None
    return has_targets and f.problem.offset is None


def _moments_gain(f: Facts) -> bool:
    is_long = f.n_values >= _FEW_VALUES or not f.is_default
    return f.n_fits > _FEW_FITS or (is_long and f.n_columns <= _FEW_FEATURES)


def _is_far_from_zero(f: Facts) -> bool:
    return f.data.origin is not None or bool(np.count_nonzero(target_levels(f.problem)))


def _has_empty_columns(f: Facts) -> bool:
    least = max(_MANY_COEFFICIENTS, f.matrix.n_values / _VALUES_PER_COEFFICIENT)
    if f.n_coefficients < least:
        return False
    return f.data.used_columns.size < (1 - _EMPTY_SHARE) * f.n_columns


def _has_lone_values(f: Facts) -> bool:
    if f.n_coefficients < _MANY_COEFFICIENTS:
        return False
    left = np.count_nonzero(f.data.column_use[1]) + f.n_rows
    return bool(left < (1 - _EMPTY_SHARE) * f.n_columns)


def _duals_pay(f: Facts) -> bool:
    if not f.matrix.dense:
        return f.n_rows <= _SPARSE_ROWS_FOR_DUALS * f.n_columns
    return f.n_rows <= _ROWS_FOR_DUALS * f.n_columns * max(f.loss.n_outputs, 2)


def _is_plain_elastic_net(f: Facts) -> bool:
    plain = not f.penalty.group and f.problem.order is None
    box = f.penalty.box  # bounds on signs need no multipliers in the gap
    has_bounds = box.size and box[np.isfinite(box)].any()
    return plain and f.n_penalised == f.n_columns and not has_bounds


def _restricting_pays(f: Facts) -> bool:
    by_one_gram = f.n_columns <= min(
        _COLUMNS_FOR_ONE_GRAM, f.n_rows / _ROWS_FOR_ONE_GRAM
    )
    return f.penalty.sparsifies and f.n_columns > _FEW_COLUMNS and not by_one_gram


def _reading_columns_pays(f: Facts) -> bool:
    if f.method.draws_rows and f.penalty.smooth:
        return False
    # By columns, products with many outputs scatter over the shorter side.
    if f.loss.n_outputs > 1 and f.n_columns > f.n_rows:
        return not (f.penalty.smooth and f.is_default and f.loss.has_dual_ascent)
    has_many_sets = f.n_fits > _FEW_FITS or f.n_values <= _SMALL_FIT
    return has_many_sets and _restricting_pays(f)


def _is_small_for_a_gram(f: Facts) -> bool:
    reuses = f.n_alphas >= _LONG_PATH and f.loss.n_outputs == 1
    reuses = reuses and f.n_rows > f.n_columns
    return f.n_coefficients <= (_LARGEST_RIDGE_PATH if reuses else ALWAYS_GRAM)


def _is_small_or_long(f: Facts) -> bool:
    if f.n_alphas >= _LONG_PATH:
        return f.n_values <= LARGEST_SET or _restricting_pays(f)
    return f.n_values <= _SMALL_FIT


def _sampling_pays(f: Facts) -> bool:
    """Tell whether the time would go to Hessians, which only the driver samples."""
    if f.n_alphas >= _LONG_PATH or f.loss.quadratic or f.loss.couples_rows:
        return False
    if f.n_rows <= _ROWS_TO_SAMPLE * f.n_coefficients or _restricting_pays(f):
        return False
    passes = gram_cost(Design(f.matrix, False), f.n_columns)
    return passes * f.n_values > _SMALL_HESSIAN


def _too_many_would_enter(f: Facts) -> bool:
    if f.n_coefficients <= max(f.n_rows, _MANY):
        return False
    eager = np.count_nonzero(f.null_scores > _EAGER * f.alpha) * f.loss.n_outputs
    return bool(eager > f.n_rows and f.null_scores.max() > _WEAK * f.alpha)


def _steps_lazily(f: Facts) -> bool:
    return isinstance(f.method, FirstOrder) and suits_lazy_steps(
        f.matrix, f.loss, f.penalty, f.method.lazy_rows
    )


def _takes_one_block(f: Facts) -> bool:
    """Tell whether a paper's method may run on one block, in a metric of our choice."""
    if not (isinstance(method := f.method, FirstOrder) and method.takes_metric):
        return False
    return f.options.precondition == "auto" and method.asked_blocks in (None, 1)


def _has_tame_curvature(f: Facts) -> bool:
    """Tell whether steps in the Hessian's metric are mostly safe without a search."""
    return type(f.loss) in SUMMED or (f.loss.quadratic and not f.loss.joint_targets)


def _outgrows_dense_metric(f: Facts) -> bool:
    is_wide = not f.matrix.dense and f.n_columns > max(f.n_rows, LARGEST_GRAM)
    return f.loss.contrasts or (is_wide and not f.method.draws_rows)


def _span_pays(f: Facts) -> bool:
    if f.is_default or _steps_lazily(f):
        return f.span_price < _NEWTON_PRODUCTS
    is_large = f.matrix.n_values >= _FEWEST_FOR_SPAN
    return is_large and f.span_price < _FIRST_ORDER_PRODUCTS


def _sample_pays(f: Facts) -> bool:
    count = _FEW_COLUMNS if _restricting_pays(f) else f.n_coefficients
    return sample_pays(f.n_rows, count, f.n_values)


def _can_sample_rows(f: Facts) -> bool:
    return f.problem.has_rows or (f.matrix.dense and not f.loss.quadratic)


def _is_large_for_a_gram(f: Facts) -> bool:
    return f.n_coefficients > (_FEW_FOR_MORE if f.loss.contrasts else _FEW_FOR_TWO)


def _classes_separate(f: Facts) -> bool:
    """Guess whether few rows will hold the curvature, as they do among many classes."""
    is_short = f.n_rows <= _ROWS_TO_OVERLAP * f.n_columns
    return f.loss.contrasts or is_short or class_shares(f.loss).min() < _RARE


def _ridge_shows(f: Facts) -> bool:
    variances = f.data.column_moments[1]
    variances = variances if f.problem.order is None else variances[f.problem.order]
    return bool((f.alpha * f.penalty.ridge >= _LEAST_RIDGE * variances).all())


def _is_in_range(f: Facts) -> bool:
    """Tell whether float32 can hold the duals of several classes on sparse rows."""
    if f.matrix.dense or not f.loss.contrasts:
        return True
    means, variances = f.data.column_moments
    row_square = float((variances + means**2).sum() / f.penalty.ridge.mean())
    sizes = np.array([f.alpha, f.last_alpha or 1.0, row_square])
    return bool(((sizes > 1 / _RANGE) & (sizes < _RANGE)).all())


def _has_room_for_copy(f: Facts) -> bool:
    return 4 * f.matrix.n_values < _OF_MEMORY * total_memory()


def _takes_rows_in_turn(f: Facts) -> bool:
    if f.matrix.dense:
        return f.loss.n_outputs == 1
    return f.matrix.by_rows and f.problem.order is None


def _unless_sparse(need: Need) -> Need:
    return need._replace(holds=lambda f: not f.matrix.dense or need.holds(f))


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
ROOM_FOR_COPY = Need("a copy of X would be too large", _has_room_for_copy)
COLD = Need("there is a start already", lambda f: f.is_cold)
LEAST_SQUARES = Need("the loss is not plain least squares", _is_least_squares)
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
    DEFAULT, HAS_ROWS, PENALISED, CONVEX, NO_KINK, CURVED, SEPARATE,
    Need("the penalty has groups, bounds or free features", _is_plain_elastic_net),
    Need(
        "it reweights only a lasso on one output",
        lambda f: not (f.options.concavity and (f.penalty.l2 or f.loss.n_outputs > 1)),
    ),
)  # fmt: skip
_COMPILED_PAYS = (
    Need(
        "the ridge has many coefficients",
        lambda f: f.penalty.sparsifies or _is_small_for_a_gram(f),
    ),
    Need("X is large", _is_small_or_long),
    Need("sampled Hessians gain more", lambda f: not _sampling_pays(f)),
)
#: What ``methods/classes`` needs.
_IN_FLOAT32 = (
    Need("the loss is not logistic", lambda f: type(f.loss) in SUMMED),
    NO_OFFSET, INTERCEPT,
    Need("a class has no weight", lambda f: class_shares(f.loss).min() > _LEAST_CLASS),
    Need("the ridge is too weak for float32", _ridge_shows),
)  # fmt: skip
_SPAN_CAN = (
    RIDGE, PENALISED, HAS_ROWS, ADAPTS, SCALES, NO_KINK,
    Need("X is not wide", lambda f: f.n_columns > f.n_rows < f.n_penalised),
    Need("X has too many rows", lambda f: f.n_rows <= LARGEST_GRAM),
    RUNS,
)  # fmt: skip
_ITERATED_CAN = (
    Need("the method has no use for it", _takes_one_block),
    Need("the loss is neither logistic nor squared", _has_tame_curvature),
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
        pays=(WIDE, Need("few columns are empty or have one value", _has_lone_values)),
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
        pays=(Need("few columns are empty", _has_empty_columns),),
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
                lambda f: f.data.known is not None or _moments_gain(f),
            ),
        ),
    ),
    "origin": Rule(
        can=(
            SCALES,
            Need(
                "nothing is far from zero",
                lambda f: not f.problem.has_rows or _is_far_from_zero(f),
            ),
        ),
        pays=(),
        displaces=("compression",),
    ),
    "covariances": Rule(
        can=(LEAST_SQUARES, *_COMPILED_CAN, TABLE),
        pays=(
            Need("the path is short", lambda f: f.n_alphas >= _LONG_PATH),
            Need("a dense Gram matrix is small", lambda f: not moments_pay(f.matrix)),
            *_COMPILED_PAYS,
        ),
        displaces=("compression",),
    ),
    "by columns": Rule(
        can=(SPARSE, HAS_ROWS, Need("X is so already", lambda f: f.matrix.by_rows)),
        pays=(Need("X is mostly read by rows", _reading_columns_pays),),
        displaces=("compression", "covariances"),
    ),
    # Starts and loops.
    "approach": Rule(
        can=(SELECTS, COLD, DEFAULT, HAS_ROWS, PENALISED, NO_KINK),
        pays=(Need("few features would enter at once", _too_many_would_enter),),
    ),
    "compiled": Rule(_COMPILED_CAN, _COMPILED_PAYS, ("compression",)),
    "row span": Rule(
        can=_SPAN_CAN,
        pays=(_FAR_WIDER, Need("iteration on X costs less", _span_pays)),
        displaces=_BEFORE_NEWTON,
    ),
    "dual ascent": Rule(
        can=(
            RIDGE, PENALISED, DEFAULT, HAS_ROWS, NONE_FREE,
            Need("the loss has no dual step", lambda f: f.loss.has_dual_ascent),
            Need("float32 lacks the range", _is_in_range),
            *map(_unless_sparse, _IN_FLOAT32),
        ),
        pays=(
            Need("a Gram matrix is small", lambda f: f.n_coefficients > _FEW_FOR_TWO),
            Need("X is tall", _duals_pay),
            _unless_sparse(ROOM_FOR_COPY),
        ),
        displaces=_BEFORE_NEWTON,
    ),
    "low rank": Rule(
        can=(RIDGE, PENALISED, HAS_ROWS, NONE_FREE, DENSE, *_IN_FLOAT32),
        pays=(
            Need("a Gram matrix is small", _is_large_for_a_gram),
            Need("X is small", lambda f: f.n_values > _SMALL_FOR_LOW_RANK),
            Need("the classes probably overlap", _classes_separate),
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
        pays=(Need("there are few rows for each coefficient", _sample_pays),),
        displaces=(*_BEFORE_NEWTON, "approach", "working set"),
    ),
    "iterated metric": Rule(
        can=(
            *_ITERATED_CAN, RIDGE,
            Need("the last alpha is zero", lambda f: f.last_alpha > 0),
        ),
        pays=(
            Need("the model is small", lambda f: f.n_coefficients > _FEW_TO_ITERATE),
            Need("lazy steps cost less", lambda f: not _steps_lazily(f)),
            Need("a dense metric serves one output", _outgrows_dense_metric),
        ),
        displaces=("row span",),
    ),
    "working set": Rule(
        can=(SELECTS, PENALISED, HAS_ROWS, ADAPTS),
        pays=(Need("one Gram matrix serves all the columns", _restricting_pays),),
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
        (SUM_OF_ROWS, UNSHARED, Need("it would cost passes", _can_sample_rows)),
        displaces=_BEFORE_NEWTON,
    ),
    "float32": Rule((DENSE, HAS_ROWS, UNSHARED), displaces=_BEFORE_NEWTON),
    "bfgs": Rule(
        (HAS_ROWS, Need("one Hessian is exact", lambda f: not f.loss.quadratic)),
        displaces=_BEFORE_NEWTON,
    ),
    "one pass": Rule(
        (HAS_ROWS, SUM_OF_ROWS, Need("X is not read by rows", _takes_rows_in_turn)),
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
