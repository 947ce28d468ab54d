"""Time per pass and peak memory at ten times the rows, and ten times the features.

The data is generated and sparse, with a fixed density, so both give ten times the
values. Each method runs ten iterations on all the features, as with an L2 penalty.
"""

import tracemalloc
import warnings

import numpy as np
from scipy import sparse

import blockopt_sklearn as blockopt

from ..support.common import parser, timed, write_table

ROWS, FEATURES, DENSITY = 20_000, 2_000, 0.02
SOLVERS = ("auto", "ccd", "adaptive", "vrccd", "avrbcd", "inertial", "arbc")


def generate(n_rows: int, n_features: int) -> tuple:
    rng = np.random.default_rng(0)
    X = sparse.random(n_rows, n_features, DENSITY, "csr", random_state=rng)
    signal = X @ rng.normal(size=n_features)
    return X, signal + signal.std() * rng.normal(size=n_rows) > signal.mean()


def measure(model, X, y) -> np.ndarray:
    """Return milliseconds per pass, and the peak of allocated MB."""
    tracemalloc.start()
    model.fit(X, y)
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    seconds = timed(model.fit, X, y)[0]
    return np.array([1e3 * seconds / model.history_["passes"][-1], peak])


def main() -> None:
    arguments = parser(__doc__, needs_data=False).parse_args()
    warnings.simplefilter("ignore")
    shapes = ((ROWS, FEATURES), (10 * ROWS, FEATURES), (ROWS, 10 * FEATURES))
    sets = [generate(*shape) for shape in shapes]
    settings = {"max_iter": 10, "tol": 1e-12, "random_state": 0}
    models = {
        name: blockopt.LogisticRegression(solver=name, **settings) for name in SOLVERS
    }
    models["AccFedDR"] = blockopt.AccFedDRClassifier(n_clients=4, **settings)
    rows = []
    for name, model in models.items():
        model.fit(*sets[0])  # a warm-up
        base, taller, wider = (measure(model, *data) for data in sets)
        rows.append(
            [name, *np.stack((base, taller / base, wider / base)).T.ravel().tolist()]
        )
    growth = ["x at 10x rows", "x at 10x features"]
    header = ["method", "ms per pass", *growth, "peak MB", *growth]
    write_table(arguments.out / "scaling.md", header, rows)
