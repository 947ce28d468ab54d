from ..runtime import Array

class Lines:
    values: Array
    indices: Array
    starts: Array
    count: int
    length: int
    dense: bool
    def __init__(
        self, values: Array, indices: Array, starts: Array, length: int
    ) -> None: ...
    def squares(self, weights: Array | None = None) -> Array: ...

class Dense(Lines):
    def __init__(self, array: Array) -> None: ...

class Sparse(Lines): ...
