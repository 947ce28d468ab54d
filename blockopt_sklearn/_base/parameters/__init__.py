"""Parameters: declaring them, their rules, and reading those that name columns."""

from .declaration import choice, estimator, parameter, settings
from .types import Features
