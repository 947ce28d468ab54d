"""A small table with factors, as frames and as its explicit one-hot matrix."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa

from tests.catalogue import make_data

NAMES = [
    "age", "region[east]", "region[north]", "region[south]", "region[nan]", "income",
    "size[small]", "size[medium]", "size[large]",
]  # fmt: skip
OWNERS = np.array([0, 1, 1, 1, 1, 2, 3, 3, 3])
SIZES = ["small", "medium", "large"]


def make_table(model, n_rows=120, seed=0):
    """Return a pandas frame, its one-hot matrix, and a target that suits the model."""
    X, y = make_data(model, n_rows=n_rows, n_features=4, seed=seed, density=1.0)
    regions = np.digitize(X[:, 1], [-0.2, 0.5, 1.2])
    sizes = np.digitize(X[:, 2], [0.0, 1.0])
    frame = pd.DataFrame(
        {
            "age": X[:, 0],
            "region": np.array(["east", "north", "south", None])[regions],
            "income": 3 * X[:, 3] * (X[:, 3] > 0),
            "size": pd.Categorical.from_codes(sizes, SIZES),
        }
    )
    parts = frame["age"], np.eye(4)[regions], frame["income"], np.eye(3)[sizes]
    return frame, np.column_stack(parts), y


def in_polars(frame, text=pl.String):
    regions = [None if pd.isna(value) else value for value in frame["region"]]
    return pl.DataFrame(
        {
            "age": frame["age"].to_numpy(),
            "region": pl.Series(regions, dtype=text),
            "income": frame["income"].to_numpy(),
            "size": pl.Series(frame["size"].tolist(), dtype=pl.Enum(SIZES)),
        }
    )


def in_arrow(frame):
    frame = frame.assign(size=frame["size"].cat.as_ordered())
    halves = frame[:50], frame[50:]
    return pa.concat_tables(
        pa.Table.from_pandas(h, preserve_index=False) for h in halves
    )


LIBRARIES = {
    "pandas": lambda frame: frame,
    "polars": in_polars,
    "polars categories": lambda frame: in_polars(frame, pl.Categorical),
    "arrow": in_arrow,
}
