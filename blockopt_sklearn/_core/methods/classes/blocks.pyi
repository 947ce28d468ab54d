from ...runtime import Array

class Blocks:
    def __init__(
        self,
        table: Array,
        n_features: int,
        loadings: Array,
        columns: Array,
        counts: Array,
        rows: Array,
        curvatures: Array,
    ) -> None: ...
    def factorise(self, first: int, last: int) -> None: ...
    def solve(self, vectors: Array, first: int, last: int) -> None: ...
