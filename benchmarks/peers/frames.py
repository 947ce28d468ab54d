"""Default fits from a raw frame, beside those on its one-hot matrix, and glum's."""

import importlib.util
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas
from scipy import sparse
from sklearn.base import clone

import blockopt_sklearn as blockopt

from ..support.common import parser, timed, write_table

MODELS = {
    "adult": (blockopt.LogisticRegression(), "binomial"),
    "fremtpl2": (blockopt.PoissonRegressor(1e-4, l1_ratio=0.5), "poisson"),
    "movielens": (blockopt.ElasticNet(1e-4, l1_ratio=0.0), None),
}


def load_frame(folder: Path, name: str) -> tuple[Any, np.ndarray, Any]:
    """Return the features, with medians for missing numbers; y; and any offset."""
    frame = pandas.read_parquet(folder / f"{name}.parquet")
    y = frame.pop("y").to_numpy(float)
    offset = (
        np.log(frame.pop("exposure").to_numpy(float)) if "exposure" in frame else None
    )
    frame = frame.fillna(frame.median(numeric_only=True))
    return frame, y > 0 if name == "adult" else y, offset


def one_hot(frame: Any) -> Any:
    parts = []
    for _, column in frame.items():
        if column.dtype == "category":
            codes = pandas.factorize(column, sort=True, use_na_sentinel=False)[0]
            parts.append(sparse.eye(codes.max() + 1, format="csr")[codes])
        else:
            parts.append(sparse.csr_matrix(column.to_numpy(float)[:, None]))
    return sparse.hstack(parts, "csr")


def glum_like(model: Any, family: str, n_rows: int) -> Any:
    import glum

    return glum.GeneralizedLinearRegressor(
        family=family,
        alpha=1 / n_rows if hasattr(model, "C") else model.alpha,
        l1_ratio=model.l1_ratio,
        cat_missing_method="convert",
    )


def main() -> None:
    arguments, rows = parser(__doc__).parse_args(), []
    for name, (model, family) in MODELS.items():
        frame, y, offset = load_frame(arguments.data, name)
        explicit = clone(model).set_params(categorical_features="auto")
        fits = [
            (model.set_params(categorical_features="from_dtype"), frame),
            (explicit, one_hot(frame)),
        ]
        if family and importlib.util.find_spec("glum"):
            fits.append((glum_like(model, family, y.size), frame))
        calls = [partial(fit.fit, X, y, offset=offset) for fit, X in fits]
        times = np.min([[timed(call)[0] for call in calls] for _ in range(7)], axis=0)
        difference = float(np.abs(model.coef_ - explicit.coef_).max())
        lead = float(times[2] / times[0]) if times.size > 2 else ""
        rows.append(
            [name, float(times[0]), float(times[0] / times[1]), difference, lead]
        )
    header = ["table", "from the frame (s)", "over the matrix's time"]
    write_table(
        arguments.out / "frames.md",
        [*header, "largest difference", "lead over glum"],
        rows,
    )
