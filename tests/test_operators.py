import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import nnls

from blockopt_sklearn import operators

RNG = np.random.default_rng(0)
A, B = RNG.normal(size=(12, 6)), RNG.normal(size=12)
L = np.linalg.norm(A, 2) ** 2


def gradient(x):
    return A.T @ (A @ x - B)


def clip(v, beta):
    return np.maximum(v, 0)


@pytest.mark.parametrize("block_operator", [None, lambda x, block: gradient(x)[block]])
def test_iterates_are_the_papers(block_operator):
    p, psi, rng = np.array([0.3, 0.7]), 0.5 / L, np.random.default_rng(1)
    x = previous = np.ones(6)
    for k, b in enumerate(
        np.concatenate([rng.choice(2, size=2, p=p) for _ in range(10)])
    ):
        t, t_next, block = (k + 9) / 4, (k + 10) / 4, np.arange(6) // 3 == b
        theta, eta = (t - 2) / t_next, (t - 1) / t_next
        x, previous = (
            x
            + theta * (x - previous)
            - block * psi / p[b] * (eta * gradient(x) - theta * gradient(previous)),
            x,
        )
    result = operators.solve_cocoercive(
        gradient, np.ones(6), L, block_operator=block_operator, probabilities=p,
        step=psi, omega=4, restart=None, max_iter=10, random_state=1,
    )  # fmt: skip
    assert_allclose(result.x, x)
    assert (result.success, result.status, result.nit) == (False, 1, 20)


@pytest.mark.parametrize("n_blocks", [1, 3])
def test_splittings_solve_nonnegative_least_squares(n_blocks):
    def resolvent(v, beta):
        return np.linalg.solve(np.eye(6) + beta * A.T @ A, v + beta * A.T @ B)

    options = {"n_blocks": n_blocks, "random_state": 0, "tol": 1e-10}
    for result in (
        operators.forward_backward(clip, gradient, np.ones(6), L, **options),
        operators.douglas_rachford(clip, resolvent, np.ones(6), beta=0.1, **options),
        operators.fixed_point(
            lambda x: clip(x - gradient(x) / L, 0), np.ones(6), **options
        ),
    ):
        assert result.success
        assert_allclose(result.x, nnls(A, B)[0], atol=1e-7)


@pytest.mark.parametrize(
    ("operator", "options", "message"),
    [
        (lambda x: x * np.nan, {}, "operator returned NaN"),
        (lambda x: x[:2], {}, r"shape \(2,\)"),
        (gradient, {"beta": 4 / L}, "beta.*proven range"),
        (gradient, {"step": 2.1 / L}, "step.*proven range"),
        (gradient, {"omega": 3}, "omega"),
        (gradient, {"n_blocks": 7}, "n_blocks"),
    ],
)
def test_clear_errors(operator, options, message):
    with pytest.raises(ValueError, match=message):
        operators.forward_backward(clip, operator, np.ones(6), L, **options)


def test_a_wrong_constant_is_reported():
    assert (
        "diverged" in operators.solve_cocoercive(gradient, np.ones(6), L / 100).message
    )


def on_the_simplex(v, beta):
    shifts = (np.cumsum(np.sort(v)[::-1]) - 1) / np.arange(1, v.size + 1)
    return np.maximum(v - shifts.max(), 0)


@pytest.mark.parametrize("resolvent", [clip, on_the_simplex])
@pytest.mark.parametrize("of_residual", [False, True])
def test_forward_backward_with_blocks_of_the_operator(resolvent, of_residual):
    def blocks(x, block):
        residual = (x - resolvent(x - 2 / L * gradient(x), 0)) * L / 2
        return (residual if of_residual else gradient(x))[block]

    whole, by_blocks = (
        operators.forward_backward(
            resolvent, gradient, np.ones(6), L, n_blocks=3, random_state=0, **options
        )
        for options in ({}, {"block_operator": blocks})
    )
    assert by_blocks.success
    assert_allclose(by_blocks.x, whole.x, atol=1e-10)


def test_a_fixed_point_with_blocks_of_the_mapping():
    options = {"n_blocks": 2, "block_operator": lambda x, block: np.cos(x[block])}
    assert_allclose(
        operators.fixed_point(np.cos, [1.0, 0], **options).x, 0.739085, 1e-6
    )
    with pytest.raises(ValueError, match="block_operator"):
        operators.fixed_point(np.sin, [1.0, 0], **options)
