from ...problem.pairs import LikelyPairs
from .class_blocks import Block
from .quadratic import QuadraticModel

class ClassModel(QuadraticModel):
    def __init__(
        self, blocks: list[Block], pairs: LikelyPairs, n_rows: int
    ) -> None: ...
