"""The one penalty: its record, its proximal step and its conjugate."""

from .box import confined, held
from .conjugate import scores_of
from .penalty import Penalty, used_columns
from .proximal import penalty_value, prox
