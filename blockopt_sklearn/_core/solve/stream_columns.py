"""What a stream knows of each column, kept up at the cost of a chunk's nonzeros.

A sparse chunk *visits* its own columns, and a few others in turn. The others fall
behind. At its next visit, a column's moments count the zeros since its last one, and
its coefficients take the penalty's part of the steps that they have missed.

A stream is a dict, as it is saved with a model. Besides what ``merge_moments`` returns,
it has a ``clock``, the sum of all steps, and each column's ``masses`` and ``clocks``:
the stream's, at its last visit.
"""

from typing import Any

import numpy as np

from ..linalg import Matrix
from ..linalg.lines import sparse_lines, transpose
from ..runtime import Array

#: A chunk looks at so many other columns for each of its values, and at least so many.
_IN_TURN, _FEWEST_IN_TURN = 0.5, 4096
BY_COLUMN = "mean", "variance", "masses", "clocks"
Stream = dict[str, Any]


def opened(stream: Stream | None, n_columns: int) -> Stream:
    """Return a new stream, or one with what earlier releases did not keep."""
    if stream is None:
        arrays = {name: np.zeros(n_columns) for name in BY_COLUMN}
        return arrays | {"mass": 0.0, "chunks": 0, "clock": 0.0, "turn": 0, "n_seen": 0}
    if "clock" in stream:
        return stream
    is_seen = (stream["variance"] != 0) | (stream["mean"] != 0)
    return stream | {
        "masses": stream["mass"] * is_seen,
        "clocks": np.zeros(n_columns),
        "clock": 0.0,
        "turn": 0,
        "n_seen": int(np.count_nonzero(stream["variance"])),
    }


def visited(stream: Stream, matrix: Matrix) -> tuple[Array, Matrix, int]:
    """Return the columns that a sparse chunk visits, its part of them, and the turn."""
    rows = matrix.lines if matrix.by_rows else transpose(matrix.lines)
    first = stream["turn"]
    last = first + max(int(_IN_TURN * matrix.n_values), _FEWEST_IN_TURN)
    others = first + stream["masses"][first:last].nonzero()[0]
    named = np.concatenate(
        (rows.indices, others, [0]), dtype=np.uint32, casting="unsafe"
    )
    columns, places = np.unique(named, return_inverse=True)
    lines = sparse_lines(
        rows.values, places[: matrix.n_values], rows.starts, columns.size
    )
    turn = last if last < matrix.n_columns else 0
    return columns.astype(np.intp), Matrix(lines, True, matrix.workers), turn


def caught_up(stream: Stream, columns: Array) -> tuple[Stream | None, Array]:
    """Return the moments of some columns so far, and the steps that each has missed."""
    if not stream["chunks"]:
        return None, np.zeros(columns.size)
    mean, variance, masses, clocks = (stream[name][columns] for name in BY_COLUMN)
    share = masses / stream["mass"]
    variance = share * (variance + (1 - share) * mean**2)
    moments = stream | {"mean": share * mean, "variance": variance}
    return moments, (stream["clock"] - clocks) * (masses > 0)


def note_visit(stream: Stream, columns: Array, moments: Stream, steps: float) -> None:
    """Write the moments after a chunk, which has taken some steps, in place."""
    stream["clock"] += steps
    stream["mean"][columns] = moments["mean"]
    stream["variance"][columns] = moments["variance"]
    stream["masses"][columns], stream["clocks"][columns] = (
        moments["mass"],
        stream["clock"],
    )
    stream.update({name: moments[name] for name in ("mass", "chunks", "n_seen")})
