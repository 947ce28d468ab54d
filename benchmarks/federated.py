"""AccFedDR on a local Dask cluster, with generated rows that the caller never holds.

It needs the dask extra, and dask-glm for the comparison with ADMM.
"""

import contextlib
import warnings
from collections.abc import Iterator

import dask
import dask.array as da
import numpy as np
from distributed import Client, LocalCluster, wait

from blockopt_sklearn import AccFedDRClassifier

from .common import parser, peak_memory, timed, write_table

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
def cluster(n_workers: int) -> Iterator[None]:
    with (
        LocalCluster(
            n_workers=n_workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            memory_limit=0,
        ) as local,
        Client(local),
    ):
        AccFedDRClassifier(**SETTINGS).fit(*generate(0.02))  # compiles
        yield


def scale(n_workers: int, gigabytes: float) -> list:
    model = AccFedDRClassifier(**SETTINGS)
    X, y = generate(gigabytes)
    seconds, (_, peak) = timed(peak_memory, model.fit, X, y)
    assert model.converged_
    sent = model.history_["bytes"][-1] / 1e6
    return [gigabytes, f"{len(y):,}", n_workers, seconds, model.n_iter_, sent, peak]


def compare(gigabytes: float) -> list[list]:
    """Return the rounds and seconds that reach a relative suboptimality of 1e-6."""
    from dask_glm.algorithms import admm

    X, y = generate(gigabytes)
    lowest = AccFedDRClassifier(tol=1e-8, **SETTINGS).fit(X, y).objective_

    def first_accurate(name: str, fit, budgets) -> list:
        for rounds in budgets:
            seconds, coef = timed(fit, rounds)
            margins = X @ coef
            value = (da.logaddexp(0, margins) - y * margins).mean().compute()
            error = (value + ALPHA * np.abs(coef).sum() - lowest) / (np.log(2) - lowest)
            if error <= 1e-6:
                break
        print(name, rounds, seconds, error, flush=True)
        return [name, rounds, seconds, f"{error:.0e}"]

    def ours(momentum: bool):
        model = AccFedDRClassifier(momentum=momentum, tol=0, **SETTINGS)
        return lambda rounds: model.set_params(max_iter=rounds).fit(X, y).coef_[0]

    def theirs(rho: float):
        total = len(y) / PARTITIONS
        return lambda rounds: admm(
            X, y, lamduh=ALPHA * len(y), rho=rho * total, max_iter=rounds,
            abstol=0, reltol=0, normalize=False,
        )  # fmt: skip

    budgets = (6, 9, 12, 16, 20, 25, 32, 40, 50, 64)
    return [
        first_accurate("AccFedDR", ours(True), budgets),
        first_accurate("Douglas-Rachford", ours(False), budgets),
        *(
            first_accurate(
                f"dask-glm ADMM, rho = {rho:g} x rows", theirs(rho), budgets[1::2]
            )
            for rho in (0.01, 0.03, 0.1)
        ),
    ]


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
        write_table(arguments.out / "federated_peers.md", header, compare(size / 16))


if __name__ == "__main__":
    main()
