"""AccFedDR on a local Dask cluster, with generated rows that the caller never holds.

It needs the dask extra, and dask-glm for the comparison with ADMM.
"""

import contextlib
import time
import warnings
from collections.abc import Iterator

import dask
import dask.array as da
import numpy as np
from distributed import Client, LocalCluster, wait

from blockopt_sklearn import AccFedDRClassifier

from ..support.common import parser, peak_memory, timed, write_table

FEATURES, PARTITIONS, ALPHA = 100, 8, 1e-3
SETTINGS = {"alpha": ALPHA, "l1_ratio": 1.0, "fit_intercept": False}


def partition(number: int, n_rows: int) -> tuple[np.ndarray, np.ndarray]:
    """Return correlated rows, around a mean that differs from site to site."""
    truth = np.random.default_rng(0).normal(size=FEATURES) * (np.arange(FEATURES) < 30)
    rng = np.random.default_rng(number + 1)
    X = rng.standard_normal((n_rows, FEATURES))
    X += 0.7 * rng.standard_normal((n_rows, 1))
    X += 0.5 * rng.standard_normal(FEATURES)
    return X, (X @ truth / 2 + rng.logistic(size=n_rows) > 0).astype(float)


def generate(gigabytes: float) -> tuple[da.Array, da.Array]:
    n_rows = round(gigabytes * 1e9 / (8 * FEATURES * PARTITIONS))
    parts = [dask.delayed(partition, nout=2)(k, n_rows) for k in range(PARTITIONS)]
    X = da.concatenate(
        [da.from_delayed(p[0], (n_rows, FEATURES), float) for p in parts]
    )
    y = da.concatenate([da.from_delayed(p[1], (n_rows,), float) for p in parts])
    X, y = dask.persist(X, y)
    wait([X, y])
    return X, y


@contextlib.contextmanager
def cluster(n_workers: int, memory_limit: int = 0) -> Iterator[None]:
    with (
        LocalCluster(
            n_workers=n_workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            memory_limit=memory_limit,
        ) as local,
        Client(local),
    ):
        AccFedDRClassifier(**SETTINGS).fit(*generate(0.02))  # a warm-up
        yield


def scale(n_workers: int, gigabytes: float) -> list:
    model = AccFedDRClassifier(**SETTINGS)
    X, y = generate(gigabytes)
    seconds, (_, peak) = timed(peak_memory, model.fit, X, y)
    assert model.converged_
    sent = model.history_["bytes"][-1] / 1e6
    return [gigabytes, f"{len(y):,}", n_workers, seconds, model.n_iter_, sent, peak]


def compare(gigabytes: float, most_rounds: int = 60) -> list[list]:
    """Return the rounds and seconds that reach a relative suboptimality of 1e-6."""
    from dask_glm.algorithms import admm
    from dask_glm.regularizers import L1

    X, y = generate(gigabytes)
    rows, labels = X.compute(), y.compute()
    lowest = AccFedDRClassifier(tol=1e-8, **SETTINGS).fit(rows, labels).objective_

    def error(coef: np.ndarray) -> float:
        margins = rows @ coef
        value = np.mean(np.logaddexp(0, margins) - labels * margins)
        return (value + ALPHA * np.abs(coef).sum() - lowest) / (np.log(2) - lowest)

    def ours(name: str, momentum: bool) -> list:
        model = AccFedDRClassifier(momentum=momentum, tol=0, **SETTINGS)
        for rounds in range(4, most_rounds + 1):  # the rounds are the same in memory
            model.set_params(max_iter=rounds, n_clients=PARTITIONS).fit(rows, labels)
            if error(model.coef_[0]) <= 1e-6:
                break
        seconds = timed(model.fit, X, y)[0]
        return [name, rounds, seconds, f"{error(model.coef_[0]):.0e}"]

    # ADMM starts from all ones, where the exponential would overflow on X itself.
    shrunk = (X / 10).persist()
    wait(shrunk)

    def theirs(rho: float) -> list:
        errors, start = [], time.perf_counter()

        class Watched(L1):
            def proximal_operator(self, beta, t):
                coef = super().proximal_operator(beta, t)
                errors.append(error(coef / 10))
                if errors[-1] <= 1e-6:
                    raise StopIteration
                return coef

        with contextlib.suppress(StopIteration):
            admm(
                shrunk,
                y,
                regularizer=Watched(),
                lamduh=ALPHA * len(y) / 10,
                max_iter=most_rounds,
                rho=rho * len(y) / PARTITIONS / 100,
                abstol=0,
                reltol=0,
                normalize=False,
            )
        name = f"dask-glm ADMM, rho = {rho:g} x a client's rows"
        return [name, len(errors), time.perf_counter() - start, f"{errors[-1]:.0e}"]

    ourselves = [ours("AccFedDR", True), ours("Douglas-Rachford", False)]
    return [*ourselves, *map(theirs, (0.1, 0.2, 0.4))]


def main() -> None:
    options = parser(__doc__, needs_data=False)
    options.add_argument("--gigabytes", type=float, default=4.0)
    arguments = options.parse_args()
    warnings.simplefilter("ignore")
    size = arguments.gigabytes
    with cluster(1):
        rows = [scale(1, size)]
    with cluster(2):
        rows += [scale(2, size / divisor) for divisor in (1, 2, 4)]
        header = ["GB", "rows", "workers", "seconds", "rounds", "MB sent"]
        write_table(
            arguments.out / "federated.md", [*header, "caller's peak (MB)"], rows
        )
        header = ["method", "rounds", "seconds", "suboptimality"]
        write_table(arguments.out / "federated_peers.md", header, compare(size / 64))
