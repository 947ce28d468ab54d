"""What is put to the partitions, what they answer, and how answers are merged."""

import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..._core.linalg.design import normalisation
from ..._core.linalg.matrix import CONSTANT
from ..._core.losses.base import Loss
from ..._core.problem import Coordinates
from ..._core.problem.dataset import NARROW
from ..._core.problem.moments import Moments
from ..._core.problem.training import Training
from ..._core.runtime import Array


class Folding(NamedTuple):
    """How rows are dealt to folds."""

    n_folds: int
    #: Whether a partition's rows may come in another order each time.
    shuffled: bool


class Weighting(NamedTuple):
    """What multiplies the sample weights."""

    classes: Array | None = None
    class_factors: Array | None = None
    #: A fold whose rows are left out.
    held_out: tuple[Folding, int] | None = None


@dataclass(frozen=True)
class Setup:
    """What every partition must agree on. It goes with each question."""

    #: Builds the loss from class numbers or targets, and weights; it holds no data.
    make_loss: Callable[[Array, Array], Loss]
    weighting: Weighting
    intercept: bool
    #: These follow ``order``, if the columns are taken in another than their own.
    shift: Array
    scale: Array
    #: What is taken off the targets, if they are far from zero.
    level: float | Array = 0.0
    order: Array | None = None
    #: It tells a partition whether it has seen this setup before.
    key: int = field(default_factory=lambda: uuid.uuid4().int)

    @property
    def off_centre(self) -> float:
        """As ``Design.off_centre``; the partitions move far columns next to zero."""
        shifts = np.abs(self.shift * self.scale)
        return float(shifts[shifts < 1 / NARROW].max(initial=0.0))


class Request(NamedTuple):
    """Asks for the Hessian of a Newton step."""

    chosen: Coordinates
    damping: float
    #: The share of the rows to build it from.
    share: float


class Summary(NamedTuple):
    """The moments of some rows that have weight."""

    mass: float
    mean: Array
    variance: Array
    #: The labels and their shares; or a typical target, and the range at weight zero.
    targets: Array
    target_weights: Array
    sparse: bool
    n_rows: int
    #: The mean of the offsets, and of their sizes.
    offsets: tuple[float, float] = (0.0, 0.0)

    def normalisation(self, intercept: bool) -> tuple[Array, Array]:
        return normalisation(self.mean, self.variance, intercept, not self.sparse)

    def stand_in(self, setup: Setup) -> Loss:
        """Return the loss on these few targets, in place of all the rows'."""
        classes, targets = setup.weighting.classes, self.targets
        if classes is not None:
            targets = np.searchsorted(classes, targets)
        return setup.make_loss(targets, self.target_weights)


class Survey(NamedTuple):
    """What the first pass finds out."""

    n_rows: int
    n_bytes: int
    #: X and y without rows: only their kinds and widths count. Labels are all there.
    X: Any
    y: Array
    summary: Summary | None
    #: For least squares, the moments of each fold.
    moments: list[Moments] | None


class Largest(float):
    """A number whose maximum over the partitions is wanted, and not its mean."""


class Drawn(list[Training]):
    """Samples of the partitions' rows, which are collected and not averaged."""


class Measures(NamedTuple):
    """The loss at some coefficients."""

    value: float
    gradient: Array
    #: As from ``Loss.means``.
    means: tuple[float, float, float]
    #: 1 unless the classes are separated.
    overlap: float
    #: The Hessian that moves the dual point, and the one of a ``Request``.
    dual_hessian: Array = np.zeros((0, 0))
    hessian: Array = np.zeros((0, 0))
    #: If asked for, the sum of the design's rows under each class's curvature.
    class_sums: Array = np.zeros((0, 0))


def mean_of(shares: Sequence[float] | Array, answers: Sequence[Any]) -> Any:
    """Return the weighted mean of numbers or arrays, or of tuples of them."""
    first = answers[0]
    if isinstance(first, Largest):
        return max(answers)
    if isinstance(first, Drawn):
        return Drawn(part for answer in answers for part in answer)
    if not isinstance(first, tuple):
        return sum(share * each for share, each in zip(shares, answers, strict=True))
    fields = [mean_of(shares, part) for part in zip(*answers, strict=True)]
    return getattr(first, "_make", tuple)(fields)


def pool(summaries: Sequence[Summary | None]) -> Summary | None:
    """Return the summary of all the rows; None if they have no weight."""
    if not (parts := [summary for summary in summaries if summary is not None]):
        return None
    masses = np.array([part.mass for part in parts])
    shares, means = masses / masses.sum(), np.array([part.mean for part in parts])
    mean = means[0] + shares @ (means - means[0])
    variances = np.array([part.variance for part in parts])
    variance = shares @ (variances + (means - mean) ** 2)
    variance[variance <= CONSTANT * mean**2] = 0.0
    weights = [
        share * part.target_weights for share, part in zip(shares, parts, strict=True)
    ]
    return Summary(
        float(masses.sum()), mean, variance,
        np.concatenate([part.targets for part in parts]), np.concatenate(weights),
        any(part.sparse for part in parts), sum(part.n_rows for part in parts),
        mean_of(shares, [part.offsets for part in parts]),
    )  # fmt: skip


def merge_surveys(surveys: Sequence[Survey]) -> Survey:
    n_rows, n_bytes, kinds, targets, summaries, moments = zip(*surveys, strict=True)
    X = max(kinds, key=lambda X: not isinstance(X, np.ndarray))
    y = np.concatenate(targets)
    pooled = moments[0] and list(map(Moments.pooled, zip(*moments, strict=True)))
    return Survey(
        sum(n_rows), sum(n_bytes), X.astype(np.result_type(*(X.dtype for X in kinds))),
        np.unique(y) if y.size else y, pool(summaries), pooled,
    )  # fmt: skip
