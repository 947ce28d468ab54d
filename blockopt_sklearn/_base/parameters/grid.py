"""The strengths of a path."""

from collections.abc import Callable
from numbers import Integral
from typing import Any

import numpy as np

from ..._core import Array, Problem, alpha_max, require_memory, ridge_scale
from . import rules

ALPHAS = rules.integer(1) | rules.sequence_of(rules.real(0))
EPS = rules.real(0, 1, "(]")
#: With less L1 than this, the grid is a ridge's.
_LEAST_L1_RATIO = 1e-3
#: A ridge zeroes nothing, so its grid starts where it shrinks by about this factor.
_RIDGE_REACH = 1e3
_LEAST_ALPHA_MAX = 1e-15
#: What a path or search holds for each alpha, besides the coefficients.
_BYTES_PER_FIT = 500


def require_room_for_grid(count: int, name: str) -> None:
    """Refuse a grid whose results could never be held, before it is made."""
    require_memory(
        float(_BYTES_PER_FIT * min(count, 10**300)),
        f"A path of {count:,} fits",
        f"Use fewer {name}.",
    )


def alpha_grid(
    make_problems: Callable[[], list[Problem]], alphas: Any, eps: float
) -> Array:
    """Return falling strengths: those given, or a geometric grid from alpha_max."""
    ALPHAS.require("alphas", alphas)
    EPS.require("eps", eps)
    if not isinstance(alphas, Integral):
        return np.sort(np.asarray(alphas, dtype=np.float64))[::-1].copy()
    require_room_for_grid(int(alphas), "alphas")
    problems = make_problems()
    if problems[0].penalty.l2 <= 1 - _LEAST_L1_RATIO:
        top = max(map(alpha_max, problems))
    else:
        top, eps = _RIDGE_REACH * max(map(ridge_scale, problems)), eps / _RIDGE_REACH
    top = max(top, _LEAST_ALPHA_MAX)
    return np.geomspace(top, top * eps, int(alphas))
