"""The base of the estimators whose groups may have zeros within them."""

from .linear import LinearModel
from .parameters import parameter, rules, settings
from .parameters.solvers import ByModel
from .parameters.types import Groups


@settings
class Grouped(ByModel, LinearModel):
    groups: Groups = 1
    sparse_ratio: float = parameter(
        0.0, rules.FRACTION, "The share of plain L1, which makes zeros within a group."
    )


class MaybeGrouped(Grouped):
    groups = None
