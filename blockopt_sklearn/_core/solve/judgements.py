"""The longer tests of a problem's facts, with the numbers that they rest on."""

import numpy as np

from ..linalg import Design
from ..linalg.gram import gram_cost
from ..methods.auto.costs import ALWAYS_GRAM, LARGEST_GRAM
from ..methods.auto.sampled_start import sample_pays
from ..methods.classes.margins import class_shares
from ..methods.classes.problem import SUMMED
from ..methods.first_order.lazy import suits_lazy_steps
from ..methods.first_order.method import FirstOrder
from ..problem.plan import Need
from ..runtime.memory import total_memory
from .compiled.path import LARGEST_SET
from .facts import Facts
from .restate.origin import target_levels

#: On more fits than this, a copy by columns and any number of moments pay.
_FEW_FITS = 2
#: With more features, one fit needs fewer passes than their moments cost.
_FEW_FEATURES = 150
#: On fewer values, a second problem costs one fit more than it saves.
_FEW_VALUES = 150_000
#: On this many alphas, kept Hessians and a sparse Gram matrix repay their cost.
LONG_PATH = 8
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
FEW_FOR_TWO, _FEW_FOR_MORE = 200, 500
#: Two classes tend to overlap if there are more rows for each feature, unless one has
#: under this share of them.
_ROWS_TO_OVERLAP, _RARE = 15, 0.15
#: Under a weaker ridge on standardised columns, its steps would stray far.
_LEAST_RIDGE = 1e-13
#: Numbers within this factor of one can be multiplied in float32.
_RANGE = 1e14
#: A copy of X in float32 may take this share of the memory.
_OF_MEMORY = 0.25


def is_least_squares(f: Facts) -> bool:
    has_targets = f.data.targets is not None or f.data.known is not None
    return has_targets and f.problem.offset is None


def moments_gain(f: Facts) -> bool:
    is_long = f.n_values >= _FEW_VALUES or not f.is_default
    return f.n_fits > _FEW_FITS or (is_long and f.n_columns <= _FEW_FEATURES)


def is_far_from_zero(f: Facts) -> bool:
    return f.data.origin is not None or bool(np.count_nonzero(target_levels(f.problem)))


def has_empty_columns(f: Facts) -> bool:
    least = max(_MANY_COEFFICIENTS, f.matrix.n_values / _VALUES_PER_COEFFICIENT)
    if f.n_coefficients < least:
        return False
    return f.data.used_columns.size < (1 - _EMPTY_SHARE) * f.n_columns


def has_lone_values(f: Facts) -> bool:
    if f.n_coefficients < _MANY_COEFFICIENTS:
        return False
    left = np.count_nonzero(f.data.column_use[1]) + f.n_rows
    return bool(left < (1 - _EMPTY_SHARE) * f.n_columns)


def duals_pay(f: Facts) -> bool:
    if not f.matrix.dense:
        return f.n_rows <= _SPARSE_ROWS_FOR_DUALS * f.n_columns
    return f.n_rows <= _ROWS_FOR_DUALS * f.n_columns * max(f.loss.n_outputs, 2)


def is_plain_elastic_net(f: Facts) -> bool:
    plain = not f.penalty.group and f.problem.order is None
    box = f.penalty.box  # bounds on signs need no multipliers in the gap
    has_bounds = box.size and box[np.isfinite(box)].any()
    return plain and f.n_penalised == f.n_columns and not has_bounds


def restricting_pays(f: Facts) -> bool:
    by_one_gram = f.n_columns <= min(
        _COLUMNS_FOR_ONE_GRAM, f.n_rows / _ROWS_FOR_ONE_GRAM
    )
    return f.penalty.sparsifies and f.n_columns > _FEW_COLUMNS and not by_one_gram


def reading_columns_pays(f: Facts) -> bool:
    if f.method.draws_rows and f.penalty.smooth:
        return False
    # By columns, products with many outputs scatter over the shorter side.
    if f.loss.n_outputs > 1 and f.n_columns > f.n_rows:
        return not (f.penalty.smooth and f.is_default and f.loss.has_dual_ascent)
    has_many_sets = f.n_fits > _FEW_FITS or f.n_values <= _SMALL_FIT
    return has_many_sets and restricting_pays(f)


def is_small_for_a_gram(f: Facts) -> bool:
    reuses = f.n_alphas >= LONG_PATH and f.loss.n_outputs == 1
    reuses = reuses and f.n_rows > f.n_columns
    return f.n_coefficients <= (_LARGEST_RIDGE_PATH if reuses else ALWAYS_GRAM)


def is_small_or_long(f: Facts) -> bool:
    if f.n_alphas >= LONG_PATH:
        return f.n_values <= LARGEST_SET or restricting_pays(f)
    return f.n_values <= _SMALL_FIT


def sampling_pays(f: Facts) -> bool:
    """Tell whether the time would go to Hessians, which only the driver samples."""
    if f.n_alphas >= LONG_PATH or f.loss.quadratic or f.loss.couples_rows:
        return False
    if f.n_rows <= _ROWS_TO_SAMPLE * f.n_coefficients or restricting_pays(f):
        return False
    passes = gram_cost(Design(f.matrix, False), f.n_columns)
    return passes * f.n_values > _SMALL_HESSIAN


def too_many_would_enter(f: Facts) -> bool:
    if f.n_coefficients <= max(f.n_rows, _MANY):
        return False
    eager = np.count_nonzero(f.null_scores > _EAGER * f.alpha) * f.loss.n_outputs
    return bool(eager > f.n_rows and f.null_scores.max() > _WEAK * f.alpha)


def steps_lazily(f: Facts) -> bool:
    return isinstance(f.method, FirstOrder) and suits_lazy_steps(
        f.matrix, f.loss, f.penalty, f.method.lazy_rows
    )


def takes_one_block(f: Facts) -> bool:
    """Tell whether a paper's method may run on one block, in a metric of our choice."""
    if not (isinstance(method := f.method, FirstOrder) and method.takes_metric):
        return False
    return f.options.precondition == "auto" and method.asked_blocks in (None, 1)


def has_tame_curvature(f: Facts) -> bool:
    """Tell whether steps in the Hessian's metric are mostly safe without a search."""
    return type(f.loss) in SUMMED or (f.loss.quadratic and not f.loss.joint_targets)


def outgrows_dense_metric(f: Facts) -> bool:
    is_wide = not f.matrix.dense and f.n_columns > max(f.n_rows, LARGEST_GRAM)
    return f.loss.contrasts or (is_wide and not f.method.draws_rows)


def span_pays(f: Facts) -> bool:
    if f.is_default or steps_lazily(f):
        return f.span_price < _NEWTON_PRODUCTS
    is_large = f.matrix.n_values >= _FEWEST_FOR_SPAN
    return is_large and f.span_price < _FIRST_ORDER_PRODUCTS


def sampled_start_pays(f: Facts) -> bool:
    count = _FEW_COLUMNS if restricting_pays(f) else f.n_coefficients
    return sample_pays(f.n_rows, count, f.n_values)


def can_sample_rows(f: Facts) -> bool:
    return f.problem.has_rows or (f.matrix.dense and not f.loss.quadratic)


def is_large_for_a_gram(f: Facts) -> bool:
    return f.n_coefficients > (_FEW_FOR_MORE if f.loss.contrasts else FEW_FOR_TWO)


def classes_separate(f: Facts) -> bool:
    """Guess whether few rows will hold the curvature, as they do among many classes."""
    is_short = f.n_rows <= _ROWS_TO_OVERLAP * f.n_columns
    return f.loss.contrasts or is_short or class_shares(f.loss).min() < _RARE


def ridge_shows(f: Facts) -> bool:
    variances = f.data.column_moments[1]
    variances = variances if f.problem.order is None else variances[f.problem.order]
    return bool((f.alpha * f.penalty.ridge >= _LEAST_RIDGE * variances).all())


def is_in_range(f: Facts) -> bool:
    """Tell whether float32 can hold the duals of several classes on sparse rows."""
    if f.matrix.dense or not f.loss.contrasts:
        return True
    means, variances = f.data.column_moments
    row_square = float((variances + means**2).sum() / f.penalty.ridge.mean())
    sizes = np.array([f.alpha, f.last_alpha or 1.0, row_square])
    return bool(((sizes > 1 / _RANGE) & (sizes < _RANGE)).all())


def has_room_for_copy(f: Facts) -> bool:
    return 4 * f.matrix.n_values < _OF_MEMORY * total_memory()


def takes_rows_in_turn(f: Facts) -> bool:
    if f.matrix.dense:
        return f.loss.n_outputs == 1
    return f.matrix.by_rows and f.problem.order is None


def unless_sparse(need: Need) -> Need:
    return need._replace(holds=lambda f: not f.matrix.dense or need.holds(f))
