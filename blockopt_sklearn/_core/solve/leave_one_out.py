"""Each row's error under the ridge that is fitted without it, from one matrix.

It is the row's residual over one less its leverage (Allen, 1974).
"""

from collections.abc import Iterator

import numpy as np

from ..linalg import Matrix
from ..linalg.gram import BLAS_SPEED
from ..linalg.lines import some_lines, transpose
from ..methods.ridge.centred import Centred
from ..methods.ridge.inverses import Inverse
from ..methods.ridge.sides import Samples
from ..runtime import Array, Workers, even_spans
from .ridges import Ridges

#: The rows are taken in strips, and the alphas in groups, of about so many values.
_STRIP_VALUES, _GROUP_VALUES = 200_000, 2_000_000
#: One less a leverage is rounding below this.
_LEAST_ROOM = 1e-15


def held_out_errors(ridges: Ridges, alphas: Array) -> Iterator[tuple[int, Array]]:
    """Yield each alpha's number and its errors, a row for each target."""
    ridges.begin("leave one out", alphas.size * ridges.n_targets)
    side, matrix = ridges.direct.side, ridges.centred.matrix
    # Each inverse takes a product of X with its basis, or else only that basis.
    speed = 1 if matrix.dense else BLAS_SPEED / 4
    extra = (
        1.0
        if side.is_dual
        else 1 + 6 * speed * matrix.n_values / max(side.size, 1) ** 2
    )
    for mask, inverse in ridges.direct.inverses(alphas, extra):
        if isinstance(side, Samples):
            errors = _among_rows(side, inverse, alphas[mask])
        else:
            errors = _among_features(ridges.centred, inverse, alphas[mask])
        yield from zip(mask.nonzero()[0].tolist(), errors, strict=True)


def _among_features(
    centred: Centred, inverse: Inverse, alphas: Array
) -> Iterator[Array]:
    basis, filters = inverse.basis(), inverse.filters(alphas)
    rooms = 1 - centred.data.weights * (
        centred.intercept + _squares(centred, basis, filters)
    )
    np.maximum(rooms, _LEAST_ROOM, out=rooms)
    targets, pulls = centred.deviations_of_targets, centred.cross @ basis.T
    count = max(_GROUP_VALUES // targets.size, 1)
    for low in range(0, alphas.size, count):
        some = slice(low, low + count)
        coefs = (filters[some, None] * pulls).reshape(-1, len(basis)) @ basis
        errors = centred.deviations(coefs).reshape(-1, *targets.shape)
        np.subtract(targets, errors, out=errors)
        errors /= rooms[some, None]
        yield from errors


def _squares(centred: Centred, basis: Array, filters: Array) -> Array:
    """Return each centred row's square in the metric of the inverse, at each alpha."""
    matrix, axes = centred.matrix, basis * centred.units
    shifts = axes @ centred.mean
    if matrix.dense:
        array = matrix.array
    else:
        rows = matrix.lines if matrix.by_rows else transpose(matrix.lines)

    def of_strip(span: tuple[int, int]) -> Array:
        if matrix.dense:
            parts = axes @ (array[slice(*span)] - centred.mean).T
        else:
            parts = Matrix(some_lines(rows, *span), True, Workers()).dot(axes)
            parts -= shifts[:, None]
        return filters @ np.square(parts, out=parts)

    height = max(_STRIP_VALUES // max(len(basis), 1), len(basis))
    spans = even_spans(matrix.n_rows, -(-matrix.n_rows // height))
    return np.hstack(list(matrix.workers.map(of_strip, spans)))


def _among_rows(side: Samples, inverse: Inverse, alphas: Array) -> Iterator[Array]:
    centred, null, basis = side.centred, inverse.null, inverse.basis()
    weights, targets = centred.data.weights, centred.targets
    filters, pulls = inverse.filters(alphas), targets @ basis.T
    diagonals = filters @ np.square(basis)
    # Along a null direction nothing is fitted, whatever the ridge.
    unfitted, null_diagonal = (targets @ null.T) @ null, np.square(null).sum(axis=0)
    is_counted, dtype = weights > 0, np.dtype(f"f{centred.itemsize}")
    # These products take most of the time. At unit sizes they are safe in float32.
    sizes = np.abs(pulls).max(axis=1, keepdims=True, initial=1e-300)
    pulls, size = (pulls / sizes).astype(dtype), np.abs(basis).max(initial=1e-300)
    basis = (basis / size).astype(dtype)
    for alpha, shares, diagonal in zip(
        alphas.tolist(), filters, diagonals, strict=True
    ):
        duals = (pulls * shares.astype(dtype)) @ basis * (sizes * size)
        diagonal -= centred.intercept * weights / (side.filling + alpha)
        rooms = centred.roots * (alpha * diagonal + null_diagonal)
        inverses = 1 / np.where(rooms > 0, rooms, np.inf)
        errors = duals * (alpha * inverses)
        if null.size:
            errors += unfitted * inverses
        if not is_counted.all():  # such a row is left out already
            fitted = centred.deviations(side.coefficients(duals))
            errors[:, ~is_counted] = (centred.deviations_of_targets - fitted)[
                :, ~is_counted
            ]
        yield errors
