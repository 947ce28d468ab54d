"""The losses, one file for each family. Importing a file registers its losses."""

from . import (
    cauchy,
    cox,
    hinge,
    huber,
    insensitive,
    logistic,
    negative_binomial,
    poisson,
    quantile,
    sigmoid,
    squared,
    tasks,
    tweedie,
)
from .base import LOSSES
