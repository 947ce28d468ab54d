"""What the rules may ask about a problem. Whatever takes a pass is found on demand."""

import math

import numpy as np

from ..linalg import Matrix
from ..linalg.design import pass_cost
from ..linalg.gram import BLAS_SPEED, SCATTER_COST
from ..methods.auto import Auto
from ..methods.base import Method
from ..penalties import scores_of
from ..problem import Options, Problem
from ..runtime import Array, cached_property

#: Moments pay from so many values of X for each of their entries, and so many in all.
_VALUES_PER_MOMENT, _FEWEST_VALUES = 8, 2000
#: Beyond this many features, the factor of their matrix is too dear.
_MOST_FEATURES = 2000
#: The typical Newton steps in the row span.
_STEPS = 8
#: The passes over the coefficients that go with each product with the Hessian.
_VECTOR_PASSES = 5


def moments_pay(matrix: Matrix) -> bool:
    """Tell whether a matrix is much larger than its moments."""
    least = max(_VALUES_PER_MOMENT * matrix.n_columns**2, _FEWEST_VALUES)
    return matrix.n_values >= least and matrix.n_columns <= _MOST_FEATURES


class Facts:
    """A problem, its falling alphas, and how it is to be solved."""

    def __init__(
        self,
        problem: Problem,
        alphas: Array,
        method: Method,
        options: Options,
        is_cold: bool,
    ) -> None:
        self.problem, self.method, self.options = problem, method, options
        self.data, self.matrix = problem.data, problem.data.matrix
        self.loss, self.penalty = problem.loss, problem.penalty
        self.is_default, self.is_cold = isinstance(method, Auto), is_cold
        self.alpha, self.last_alpha = float(alphas[0]), float(alphas[-1])
        self.n_alphas = alphas.size
        self.n_rows, self.n_columns = self.matrix.n_rows, self.matrix.n_columns
        self.n_coefficients = self.n_columns * self.loss.n_outputs
        #: The values that a product reads, counted once for each output.
        self.n_values = self.matrix.n_values * self.loss.n_outputs
        #: The fits of least squares that share the work on X alone.
        targets = self.data.targets
        self.n_fits = self.n_alphas * (1 if targets is None else len(targets))

    @cached_property
    def n_penalised(self) -> int:
        return int(np.count_nonzero(self.penalty.weights))

    @cached_property
    def null_scores(self) -> Array:
        return scores_of(self.penalty, self.problem.null_gradient)

    @cached_property
    def span_price(self) -> float:
        """The cost of a fit in the row span, in products with the Hessian on X."""
        n_rows, n_outputs = self.n_rows, self.loss.n_outputs
        one_pass = pass_cost(self.matrix)
        dense = self.matrix.dense
        speed = n_rows / BLAS_SPEED if dense else SCATTER_COST * math.sqrt(n_rows)
        solve = _STEPS * n_outputs * 3 / 2 * n_rows**3 / BLAS_SPEED
        product = 2 * n_outputs * (one_pass + _VECTOR_PASSES * self.n_columns)
        return (one_pass * speed + solve) / product
