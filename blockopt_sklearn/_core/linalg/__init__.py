"""Storage, products, centring and scaling, Gram matrices and their factors."""

from .design import Design
from .matrix import Matrix
from .storage import Lines
