"""The losses, one file for each family. Importing a file registers its losses."""

from . import (
    cauchy,
    hinge,
    huber,
    logistic,
    poisson,
    quantile,
    sigmoid,
    squared,
)
from .base import LOSSES
