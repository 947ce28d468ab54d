"""A problem, a point of it, its Hessian there, and the result of solving it."""

from .dataset import Dataset
from .hessian import Coordinates
from .point import Point, Subproblem
from .problem import Problem
from .result import Coefficients, Options, PathSegment, Result
