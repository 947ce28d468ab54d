"""Arrays and SIMD for the kernels, and threads and memory for a fit."""

from importlib.util import find_spec
from pathlib import Path

from .arrays import VISIT_COST, WORK_PER_CALL, Array, aligned_zeros
from .caching import Memo, cached_property, computed_once
from .memory import require_memory
from .threads import Workers, even_spans

if find_spec(f"{__name__}.buffers") is None:
    raise ImportError(
        "Python has found the source of blockopt_sklearn, but its core has not been "
        f"built. Run `python -m pip install -e .` in {Path(__file__).parents[3]}, or "
        "start Python in another folder to use an installed copy."
    )
