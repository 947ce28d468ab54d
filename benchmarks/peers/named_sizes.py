"""The papers' estimators on wide text, on many classes, and on every set of classes.

All are on their defaults; ! is a warning. Wide text has seconds, and the other tables
multiples of scikit-learn's time.
"""

import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from sklearn import linear_model

import blockopt_sklearn

from ..support.calls import FAMILIES, REGRESSION, Call
from ..support.common import geometric_mean, load, parser, write_table
from ..support.draws import Draw
from .atlas import Fit, best_fit

WIDE = (
    ("news20_bigram", ()), ("shopping_zh_char3", ()), ("shopping_zh_char3", ("tfidf",)),
    ("sector", ()), ("rcv1_sub1500", ()),
)  # fmt: skip
#: The sets of many classes, each with its cuts: so many classes, and so many rows.
CUTS = {
    "banking77_minilm": ((77, None), (20, None), (50, 1500)),
    "usps": ((10, None), (10, 2000)),
    "tate_minilm": ((60, None), (25, 1000)),
}
#: A set has classes if its targets take at most so many values.
MOST_CLASSES = 200


def fitted(X: Any, y: np.ndarray, estimator: str, cap: float, **settings: Any) -> Fit:
    library = linear_model if estimator == "LogisticRegression" else blockopt_sklearn
    call = Call(estimator, settings | {"random_state": 0}, "", ())
    return best_fit(Draw(0, "", "", call, X, y), library, cap, repeats=3)


def shown(fit: Fit, unit: float = 1.0) -> str:
    if fit.seconds == np.inf:
        return "unfinished"
    return f"{fit.seconds / unit:.3g}{'!' * fit.warned}"


def on_wide_text(folder: Path, cap: float) -> Iterator[list[Any]]:
    """Yield seconds; the classes are merged into two."""
    for name, steps in WIDE:
        X, y = load(folder, name, (*steps, "half"))
        for label, l1_ratio in ("L2", 0.0), ("L1", 1.0):
            fits = [
                fitted(X, y, FAMILIES[family][0], cap, l1_ratio=l1_ratio)
                for family in ("avrbcd", "vrccd")
            ] + [
                fitted(
                    X, y, "LogisticRegression", cap, l1_ratio=l1_ratio, solver=solver
                )
                for solver in ("liblinear", "saga")
            ]
            yield [" ".join((name, *steps)), label, *map(shown, fits)]


def _beside_sklearn(X: Any, y: np.ndarray, cap: float, always: bool) -> list[Fit]:
    fits = [fitted(X, y, "LogisticRegression", cap)]
    if always or (fits[0].seconds < np.inf and not fits[0].warned):
        fits += [fitted(X, y, kinds[0], cap) for kinds in FAMILIES.values()]
    return fits


def _row(name: str, fits: list[Fit]) -> list[Any]:
    print(name, *map(shown, fits), flush=True)
    return [name, shown(fits[0]), *(shown(fit, fits[0].seconds) for fit in fits[1:])]


def on_many_classes(folder: Path, cap: float) -> Iterator[list[Any]]:
    ratios = []
    for name, cuts in CUTS.items():
        for steps in (), ("std",):
            X, y = load(folder, name, steps)
            labels, counts = np.unique(y, return_counts=True)
            for n_classes, n_rows in cuts:
                kept = np.isin(
                    y, labels[np.argsort(-counts, kind="stable")[:n_classes]]
                )
                rows = np.random.default_rng(0).permutation(kept.nonzero()[0])[:n_rows]
                fits = _beside_sklearn(X[rows], y[rows], cap, always=True)
                ratios.append([min(fit.seconds, cap) / fits[0].seconds for fit in fits])
                yield _row(f"{name} {' '.join(steps)} {rows.size} x {n_classes}", fits)
    yield ["mean", "", *map(geometric_mean, np.transpose(ratios)[1:])]


def on_every_set(folder: Path, cap: float) -> Iterator[list[Any]]:
    """Leave out the sets on which scikit-learn warns, or does not finish."""
    for path in sorted(folder.glob("*.*")):
        if path.suffix == ".md" or (path.suffix == ".npz" and not _has_y(path)):
            continue
        X, y = load(folder, path.stem)
        has_classes = y.ndim == 1 and np.unique(y).size <= MOST_CLASSES
        if has_classes and (y % 1 == 0).all() and path.stem not in REGRESSION:
            fits = _beside_sklearn(X, y, cap, always=False)
            yield from [_row(path.stem, fits)] if len(fits) > 1 else []


def _has_y(path: Path) -> bool:
    with zipfile.ZipFile(path) as archive:
        return "y.npy" in archive.namelist()


def main() -> None:
    options = parser(__doc__)
    families = "data", "scikit-learn (s)", *FAMILIES
    parts = {
        "wide": (on_wide_text, ("data", "", "avrbcd", "vrccd", "liblinear", "saga")),
        "classes": (on_many_classes, families),
        "sets": (on_every_set, families),
    }
    options.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    options.add_argument("--cap", type=float, default=20, help="seconds for one fit")
    arguments = options.parse_args()
    for part in arguments.parts:
        measure, header = parts[part]
        rows = list(measure(arguments.data, arguments.cap))
        write_table(arguments.out / f"named_{part}.md", header, rows)
