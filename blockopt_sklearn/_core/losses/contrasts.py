"""The Hessian in the margins, where only the differences between outputs count."""

from ..runtime.jit import Array, kernel
from ..runtime.simd import (
    LANES,
    add_lanes,
    add_products,
    load_lanes,
    store_lanes,
    zero_lanes,
)


@kernel
def bend_rows(
    curvature: Array, inverse_weights: Array, first: int, changes: Array
) -> None:
    """Multiply the changes of the rows from ``first`` on by their Hessians."""
    n_outputs, count = changes.shape
    for low in range(0, count - count % LANES, LANES):
        means, place = zero_lanes(), first + low
        for k in range(n_outputs):
            shares = load_lanes(curvature[k], place)
            means = add_products(means, shares, load_lanes(changes[k], low))
        means = add_products(zero_lanes(), means, load_lanes(inverse_weights, place))
        for k in range(n_outputs):
            contrast = add_lanes(load_lanes(changes[k], low), -1.0, means)
            bent = add_products(zero_lanes(), load_lanes(curvature[k], place), contrast)
            store_lanes(changes[k], low, bent)
    for i in range(count - count % LANES, count):
        mean = 0.0
        for k in range(n_outputs):
            mean += curvature[k, first + i] * changes[k, i]
        for k in range(n_outputs):
            changes[k, i] -= mean * inverse_weights[first + i]
            changes[k, i] *= curvature[k, first + i]
