"""ARBC (Tran-Dinh, 2022) for your own operators, given as Python callables.

Each function finds a zero of a co-coercive residual G, one random block at a time. All
take the options of :func:`solve_cocoercive`, and return its result.
"""

from collections.abc import Callable
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from ._base.data.validation import check_vector, make_rng
from ._base.parameters import rules
from ._base.parameters.types import Seed
from ._core import Array, even_spans, momentum_schedule

__all__ = ["douglas_rachford", "fixed_point", "forward_backward", "solve_cocoercive"]

Operator: TypeAlias = Callable[[Array], Any]
Resolvent: TypeAlias = Callable[[Array, float], Any]


def _call(
    function: Callable[..., Any],
    name: str,
    shape: tuple[int, ...],
    x: Array,
    *more: Any,
) -> Array:
    """Call a user's function on a copy, and check what it returns."""
    value = np.array(function(x.copy(), *more), dtype=np.float64)
    if value.shape != shape:
        raise ValueError(
            f"{name} returned shape {value.shape}, where {shape} was expected."
        )
    if not np.isfinite(value).all():
        raise ValueError(
            f"{name} returned NaN or infinity, at a point of size "
            f"{np.abs(x).max():.3g}. "
            "If that is huge, the iterates diverged: check the Lipschitz constant."
        )
    return value


def _block(block_operator: Callable[..., Any], x: Array, block: slice) -> Array:
    return _call(block_operator, "block_operator", x[block].shape, x, block)


def _start(x0: Any) -> Array:
    if np.ndim(x0) != 1 or np.size(x0) == 0:
        raise ValueError(f"x0 must be a non-empty vector. Got shape {np.shape(x0)}.")
    return check_vector(x0, np.size(x0), "x0").copy()


def _block_count(lipschitz: Any, n_blocks: Any, probabilities: Any, size: int) -> int:
    count = n_blocks
    if count is None:
        count = max(np.size(lipschitz), np.size(probabilities))
    rules.integer(1).require("n_blocks", count)
    if count > size:
        raise ValueError(f"n_blocks={count} exceeds the {size} entries of x0.")
    return count


def _agree(first: Array, second: Array) -> bool:
    # Loose enough for operators that work in float32.
    return bool(np.linalg.norm(first - second) <= 1e-4 * np.linalg.norm(second) + 1e-12)


def _probes(x0: Any) -> list[Array]:
    """Return points near x0 and far from it, at which to tell functions apart."""
    x = _start(x0)
    step = (1 + np.abs(x).max()) * np.random.default_rng(0).normal(size=x.size)
    return [x + factor * step for factor in (0, 1, -1, 1e3, -1e3)]


def _gives_blocks(whole: Operator, x0: Any, options: dict[str, Any]) -> bool:
    """Tell whether ``block_operator`` is of ``whole``, and not of the residual."""
    if (given := options.get("block_operator")) is None:
        return False
    blocks = _blocks_of(x0, options)
    return all(
        _agree(np.concatenate([_block(given, x, block) for block in blocks]), whole(x))
        for x in _probes(x0)
    )


def _blocks_of(x0: Any, options: dict[str, Any]) -> list[slice]:
    size = _start(x0).size
    count = _block_count(1, options.get("n_blocks"), options.get("probabilities"), size)
    return [slice(*span) for span in even_spans(size, count)]


def _is_separable(resolvent: Operator, x0: Any, blocks: list[slice]) -> bool:
    """Tell whether each block of a resolvent depends on that block alone."""
    probes = _probes(x0)
    for x, other in zip(probes, probes[1:] + probes[:1], strict=True):
        whole = resolvent(x)
        for block in blocks:
            mixed = other.copy()
            mixed[block] = x[block]
            if not np.allclose(resolvent(mixed)[block], whole[block], 1e-10, 0):
                return False
    return True


def solve_cocoercive(
    operator: Operator,
    x0: ArrayLike,
    lipschitz: ArrayLike,
    *,
    block_operator: Callable[[Array, slice], Any] | None = None,
    n_blocks: int | None = None,
    probabilities: ArrayLike | None = None,
    step: float | None = None,
    omega: float = 50.0,
    restart: int | Literal["auto"] | None = "auto",
    tol: float = 1e-8,
    max_iter: int = 100_000,
    random_state: Seed = None,
) -> OptimizeResult:
    """Solve G(x) = 0, for a co-coercive operator G.

    That is, with a constant L_i for each block i::

        <G(x) - G(y), x - y> >= sum_i |G_i(x) - G_i(y)|^2 / L_i

    Parameters
    ----------
    operator : callable
        G, from a vector to a vector of the same length.
    x0 : array-like of shape (n,)
        The start.
    lipschitz : float or array-like of shape (n_blocks,)
        The constants L_i.
    block_operator : callable, default=None
        ``block_operator(x, block)`` returns ``G(x)[block]`` for a slice. Without it a
        step evaluates all of G, and several blocks save nothing.
    n_blocks : int, default=None
        The number of runs of adjacent entries that x is cut into. By default it is
        that of the constants or probabilities, or else one.
    probabilities : array-like, default=None
        The relative chance p_i of drawing each block; uniform by default.
    step : float, default=None
        The paper's psi. By default it is 0.95 of its proven bound, 2 min(p_i / L_i).
    omega : float, default=50
        Above 3. The larger, the more slowly the momentum grows.
    restart : "auto", int or None, default="auto"
        Epochs between restarts; "auto" restarts when the residual has fallen threefold.
    tol : float, default=1e-8
        Stop when the norm of G has fallen by this factor.
    max_iter : int, default=100000
        The most epochs, each of ``n_blocks`` steps.
    random_state : int, Generator or None, default=None
        Seeds the draws of blocks.

    Returns
    -------
    scipy.optimize.OptimizeResult
        With ``x``, ``success``, ``status``, ``message``, ``fun`` (the residual),
        ``nit`` (block steps), ``nfev`` and ``residuals`` (the norm of G after each
        epoch).

    Examples
    --------
    >>> solve_cocoercive(lambda x: 2 * x - 1, [0.0, 3.0], 2.0).x.round(6).tolist()
    [0.5, 0.5]
    """
    x = _start(x0)
    count = _block_count(lipschitz, n_blocks, probabilities, x.size)
    rules.real(3, ends="()").require("omega", omega)
    (rules.AUTO | rules.integer(1) | rules.NONE).require("restart", restart)
    rules.real(0).require("tol", tol)
    rules.integer(1).require("max_iter", max_iter)
    constants = check_vector(lipschitz, count, "lipschitz")
    chances = check_vector(
        1.0 if probabilities is None else probabilities, count, "probabilities"
    )
    rules.sequence_of(rules.POSITIVE).require("lipschitz", constants)
    rules.sequence_of(rules.POSITIVE).require("probabilities", chances)
    chances = chances / chances.sum()
    bound = 2 * float((chances / constants).min())
    step = 0.95 * bound if step is None else step
    rules.real(0, bound, "()").require("step, to be in its proven range,", step)
    blocks = [slice(*span) for span in even_spans(x.size, count)]
    rng = make_rng(random_state)
    n_calls = 0

    def evaluate(point: Array, block: slice | None = None) -> Array:
        nonlocal n_calls
        n_calls += 1
        if block is None or block_operator is None:
            return _call(operator, "operator", x.shape, point)
        value = np.zeros_like(point)
        value[block] = _block(block_operator, point, block)
        return value

    residual = evaluate(x)
    if block_operator is not None and count > 1:
        pieces = [_block(block_operator, x, block) for block in blocks]
        if not _agree(np.concatenate(pieces), residual):
            raise ValueError(
                "At x0, block_operator(x, block) is not that block of the operator."
            )
    norms = [float(np.linalg.norm(residual))]
    previous, previous_residual, age, norm_at_restart = x, residual, 0, norms[0]
    while tol * norms[0] < norms[-1] < 1e50 * norms[0] and len(norms) <= max_iter:
        for turn, number in enumerate(rng.choice(count, size=count, p=chances)):
            block = blocks[number]
            if turn:
                residual = evaluate(x, block)
            if block_operator is not None and count > 1:
                previous_residual = evaluate(previous, block)
            theta, eta = momentum_schedule(age, omega)
            moved = x + theta * (x - previous)
            direction = eta * residual[block] - theta * previous_residual[block]
            moved[block] -= step / chances[number] * direction
            previous, previous_residual, x, age = x, residual, moved, age + 1
        residual = evaluate(x)
        norms.append(float(np.linalg.norm(residual)))
        has_fallen = norms[-1] <= norm_at_restart / 3
        if has_fallen if restart == "auto" else age // count == restart:
            previous = x
            previous_residual = residual
            age = 0
            norm_at_restart = norms[-1]
    status = 0 if norms[-1] <= tol * norms[0] else 1 if len(norms) > max_iter else 2
    messages = (
        "The residual met tol.",
        "max_iter was reached.",
        "The iterates diverged: the operator is not co-coercive with these constants.",
    )
    return OptimizeResult(
        x=x, success=status == 0, status=status, message=messages[status], fun=residual,
        nit=(len(norms) - 1) * count, nfev=n_calls, residuals=np.array(norms),
    )  # fmt: skip


def fixed_point(mapping: Operator, x0: ArrayLike, **options: Any) -> OptimizeResult:
    """Solve T(x) = x for a nonexpansive mapping T, through G = I - T.

    Parameters
    ----------
    mapping : callable
        T, from a vector to a vector of the same length.
    x0 : array-like of shape (n,)
        The start.
    **options
        As for :func:`solve_cocoercive`. A ``block_operator`` returns a block of T.

    Returns
    -------
    scipy.optimize.OptimizeResult
        As from :func:`solve_cocoercive`.

    Examples
    --------
    >>> fixed_point(np.cos, [1.0]).x.round(4).tolist()
    [0.7391]
    """

    def apply(x: Array) -> Array:
        return _call(mapping, "mapping", x.shape, x)

    given: Any = options.get("block_operator")
    if _gives_blocks(apply, x0, options):
        options["block_operator"] = lambda x, block: x[block] - _block(given, x, block)
    return solve_cocoercive(lambda x: x - apply(x), x0, 2.0, **options)


def forward_backward(
    resolvent: Resolvent,
    operator: Operator,
    x0: ArrayLike,
    lipschitz: float,
    *,
    beta: float | None = None,
    **options: Any,
) -> OptimizeResult:
    """Solve 0 in A(x) + B(x), for maximally monotone A and 1/L-co-coercive B.

    Parameters
    ----------
    resolvent : callable
        ``resolvent(v, beta)`` returns (I + beta A)^-1 v: a projection or a prox.
    operator : callable
        B.
    x0 : array-like of shape (n,)
        The start.
    lipschitz : float
        L.
    beta : float in (0, 4 / L), default=2 / L
        The length of the forward and backward steps.
    block_operator : callable, default=None
        ``block_operator(x, block)`` returns ``B(x)[block]``. It saves work if the
        resolvent acts on each block alone.
    **options
        As for :func:`solve_cocoercive`.

    Returns
    -------
    scipy.optimize.OptimizeResult
        As from :func:`solve_cocoercive`.

    Examples
    --------
    >>> clip = lambda v, beta: np.maximum(v, 0)
    >>> result = forward_backward(clip, lambda x: x - [1, -1], [5.0, 5.0], 1.0)
    >>> result.x.round(6).tolist()
    [1.0, 0.0]
    """
    rules.POSITIVE.require("lipschitz", lipschitz)
    length = 2 / lipschitz if beta is None else beta
    proven = rules.real(0, 4 / lipschitz, "()")
    proven.require("beta, to be in its proven range,", length)

    def forward(x: Array) -> Array:
        return _call(operator, "operator", x.shape, x)

    def backward(x: Array) -> Array:
        return _call(resolvent, "resolvent", x.shape, x, length)

    def forward_then_backward(x: Array) -> Array:
        return backward(x - length * forward(x))

    def residual_block(x: Array, block: slice) -> Array:
        moved = x.copy()
        moved[block] -= length * _block(given, x, block)
        return (x[block] - backward(moved)[block]) / length

    given: Any = options.get("block_operator")
    if _gives_blocks(forward, x0, options):
        # A resolvent that couples the blocks needs all of B in every step.
        separable = _is_separable(backward, x0, _blocks_of(x0, options))
        options["block_operator"] = residual_block if separable else None
    constant = 4 / (length * (4 - length * lipschitz))
    result = solve_cocoercive(
        lambda x: (x - forward_then_backward(x)) / length, x0, constant, **options
    )
    result.x = forward_then_backward(result.x)  # a point in the domain of A
    return result


def douglas_rachford(
    resolvent_a: Resolvent,
    resolvent_b: Resolvent,
    x0: ArrayLike,
    *,
    beta: float = 1.0,
    **options: Any,
) -> OptimizeResult:
    """Solve 0 in A(x) + B(x), for maximally monotone A and B, from their resolvents.

    Parameters
    ----------
    resolvent_a, resolvent_b : callable
        ``resolvent_a(v, beta)`` returns (I + beta A)^-1 v, and likewise for B.
    x0 : array-like of shape (n,)
        The start.
    beta : float, default=1.0
        The resolvents' parameter.
    **options
        As for :func:`solve_cocoercive`.

    Returns
    -------
    scipy.optimize.OptimizeResult
        As from :func:`solve_cocoercive`. Its ``x`` is the resolvent of B at the
        method's own variable, which is returned as ``u``.

    Examples
    --------
    >>> on_line = lambda v, beta: v - (v.sum() - 1) / 2
    >>> in_box = lambda v, beta: np.clip(v, 0, 0.5)
    >>> douglas_rachford(on_line, in_box, [3.0, 0.0]).x.round(6).tolist()
    [0.5, 0.5]
    """
    rules.POSITIVE.require("beta", beta)

    def residual(u: Array) -> Array:
        x = _call(resolvent_b, "resolvent_b", u.shape, u, beta)
        return (x - _call(resolvent_a, "resolvent_a", u.shape, 2 * x - u, beta)) / beta

    result = solve_cocoercive(residual, x0, 1 / beta, **options)
    result.u = result.x
    result.x = _call(resolvent_b, "resolvent_b", result.u.shape, result.u, beta)
    return result
