from ...linalg import Lines
from ...runtime import Array
from .duals import Duals
from .schedule import Ridge

class LabelDuals(Duals):
    def __init__(
        self, ridge: Ridge, rows: Lines, targets: Array, is_logistic: bool
    ) -> None: ...
