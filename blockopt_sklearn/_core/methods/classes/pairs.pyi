from ...runtime import Array

class Pairs:
    count: int
    n_tiles: int
    left_out: Array
    masses: Array
    def __init__(
        self,
        table: Array,
        gradient: Array,
        labels: Array,
        weights: Array,
        norms: Array,
        limits: Array,
        damping: float,
        tile_size: int,
        room: int,
    ) -> None: ...
    def multiply(self, direction: Array, span: tuple[int, int]) -> Array: ...
    def most_curved(
        self, most: int, least: float
    ) -> tuple[Array, Array, Array, Array]: ...
    def moments(self, factors: Array, span: tuple[int, int]) -> Array: ...
