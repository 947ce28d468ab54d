"""What a first-order method provides, and what it is given to start with."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

import numpy as np

from ...problem import Point, Subproblem
from ...runtime import Array
from .geometry import Geometry
from .lazy import Kinds


@dataclass
class Context:
    """What a method may need, besides the subproblem, to set itself up."""

    rng: np.random.Generator
    #: Each row's weighted curvature, to derive steps from.
    curvature: Array
    #: Whether ``curvature`` holds everywhere, or only near the starting point.
    is_bound: bool = True
    #: 1 at first; it doubles each time the steps prove too long.
    backoff: float = 1.0
    #: Whether the method may suit its blocks and batches to the metric and the data.
    preconditioned: bool = False
    #: A dense metric with its blocks, if one has been earned.
    dense: Geometry | None = None
    #: Whether rows are drawn uniformly, and batches and epochs are the papers' own.
    as_printed: bool = False
    #: The columns by their ridges, if steps are to be lazy.
    kinds: Kinds | None = None
    #: The curvature of the steepest classes, if there are many.
    of_classes: Array | None = None

    def geometry(self, sub: Subproblem, n_blocks: int | None) -> Geometry:
        """Return the dense metric, or else the identity on so many blocks."""
        return self.dense or Geometry(
            sub, self.curvature, self.is_bound, n_blocks, self.of_classes,
            self.as_printed, self.kinds is not None,
        )  # fmt: skip


class Run(Protocol):
    """A method under way on one subproblem."""

    #: Values of the design read so far, in units of the whole design.
    passes: float

    @property
    def settings(self) -> dict[str, Any]:
        """Its blocks, batch and step, as ``settings_`` shows them."""

    def advance(self, point: Point, epochs: int) -> Point:
        """Run on from ``point``: the last one returned, or one that predicts alike."""


class FirstOrder:
    """A first-order method and its settings."""

    #: Roughly, the time of an epoch over that of a product with the design.
    epoch_cost: ClassVar[float] = 5.0
    #: The epochs between two checks in a dense metric, which cut the error severalfold.
    dense_epochs: ClassVar[int] = 2
    #: The same in an iterated metric, which is renewed at each check.
    iterated_epochs: ClassVar[int] = 1
    draws_rows: ClassVar[bool] = False
    #: Whether each group is a block of its own, by default, under a sparse penalty.
    single_groups: ClassVar[bool] = False

    @property
    def takes_metric(self) -> bool:
        return True

    @property
    def asked_blocks(self) -> int | None:
        """The number of blocks that the caller has chosen, if any."""
        return getattr(self, "n_blocks", None)

    @property
    def lazy_rows(self) -> float:
        """The rows that it reads for a step on every column, if that can be lazy."""
        return math.inf

    @property
    def restarts(self) -> bool:
        """Whether it is restarted even with no working set to revise."""
        return False

    def start(self, sub: Subproblem, point: Point, context: Context) -> Run:
        raise NotImplementedError

    def resume(self, run: Any, point: Point) -> Run | None:
        """Return a run for a new round on the same subproblem; None to start one."""
        return None if self.restarts else run
