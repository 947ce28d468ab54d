"""Clients as the partitions of Dask collections. Dask is imported on use only."""

import contextlib
import uuid
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from .._estimators.validation import Training
from .client import Client
from .transport import Request, Transport

_PATIENCE = 2.0  # seconds, before looking for lost workers


def is_dask(value: Any) -> bool:
    return type(value).__module__.partition(".")[0] in ("dask", "dask_expr")


def row_blocks(X: Any) -> Any:
    """Return a Dask array or DataFrame in which every block holds whole rows."""
    if X.ndim != 2:
        raise ValueError(
            f"Expected a 2D Dask collection for X, got {X.ndim} dimension(s)."
        )
    return X.rechunk({1: -1}) if hasattr(X, "chunks") and X.numblocks[1] > 1 else X


def _aligned_blocks(values: Any, X: Any, name: str) -> list[Any]:
    """Return the pieces of y, or of the weights, that go with the blocks of X."""
    import dask.array

    if values is None:
        return [None] * X.npartitions
    if is_dask(values) and not (hasattr(X, "chunks") and hasattr(values, "chunks")):
        if values.npartitions == X.npartitions:
            return list(np.ravel(values.to_delayed()))
        values = (
            values if hasattr(values, "chunks") else values.to_dask_array(lengths=True)
        )
    sizes = (
        X.chunks[0] if hasattr(X, "chunks") else tuple(X.map_partitions(len).compute())
    )
    if not is_dask(values):
        values = dask.array.from_array(np.asarray(values), chunks=-1)
    if np.isnan(sum(sizes) + values.shape[0]):
        if values.npartitions != X.npartitions:
            raise ValueError(
                f"The chunks of X and {name} have unknown sizes and do not line up; "
                "call compute_chunk_sizes()."
            )
    elif values.shape[0] != sum(sizes):
        raise ValueError(
            f"Found inconsistent numbers of samples: X has {sum(sizes)} and {name} "
            f"has {values.shape[0]}."
        )
    else:
        values = values.rechunk((sizes, *values.shape[1:]))
    return list(np.ravel(values.to_delayed()))


def _make_client(
    check: Callable[..., Training], number: int, X: Any, y: Any, weights: Any
) -> Client | str | None:
    """Return a partition's client, None if it is empty, or what is wrong with it."""
    if X.shape[0] != len(y):
        return (
            f"Partition {number}: X has {X.shape[0]} rows and y has {len(y)}. "
            "Their partitions do not line up; repartition them alike."
        )
    if X.shape[0] == 0:
        return None
    try:
        return Client(
            check(
                X.to_scipy_sparse() if hasattr(X, "to_scipy_sparse") else X, y, weights
            )
        )
    except ValueError as error:
        return f"Partition {number}: {error}"


class _Question:
    """A callable that Dask cannot look into, so it neither hashes nor unpacks it."""

    def __init__(self, name: str, arguments: tuple[Any, ...]) -> None:
        self.name, self.arguments = name, arguments

    def __call__(self, client: Any) -> Any:
        if self.name == "status":
            return client.data.X.dtype if isinstance(client, Client) else client
        return client.answer(self.name, *self.arguments)


class DaskTransport(Transport):
    """Each partition is checked once, and then stays where it is, as a client."""

    def __init__(
        self, X: Any, y: Any, weights: Any, check: Callable[..., Training]
    ) -> None:
        import dask

        X = row_blocks(X)
        blocks = zip(
            np.ravel(X.to_delayed()),
            _aligned_blocks(y, X, "y"),
            _aligned_blocks(weights, X, "sample_weight"),
            strict=True,
        )
        make = dask.delayed(
            partial(_make_client, check), pure=False, name=f"client-{uuid.uuid4().hex}"
        )
        delayed = [make(number, *parts) for number, parts in enumerate(blocks)]
        self.cluster: Any = None
        with contextlib.suppress(ImportError, ValueError):
            from distributed import get_client

            self.cluster = get_client()
        self.clients = list(
            self.cluster.compute(delayed) if self.cluster else dask.compute(*delayed)
        )
        self._homes: dict[str, list[str]] = {}
        super().__init__(len(delayed))
        statuses = self.ask_all("status")
        if faults := [status for status in statuses if isinstance(status, str)]:
            self.close()
            raise ValueError(faults[0])
        self.clients = [
            client
            for client, status in zip(self.clients, statuses, strict=True)
            if status is not None
        ]
        self.n_clients = len(self.clients)
        if not self.clients:
            raise ValueError("Every partition of X is empty.")
        self.dtype = np.result_type(
            *(status for status in statuses if status is not None)
        )

    def close(self) -> None:
        self.clients = []

    def _exchange(self, question: str, requests: Sequence[Request]) -> list[Any]:
        jobs = [
            (_Question(question, arguments), self.clients[number])
            for number, arguments in requests
        ]
        if self.cluster is None:
            from dask.threaded import get

            graph = {
                ("ask", place): (partial(ask, client),)
                for place, (ask, client) in enumerate(jobs)
            }
            return list(get(graph, list(graph)))
        while (answers := self._try_on_cluster(jobs)) is None:
            self._homes = {}
        return answers

    def _try_on_cluster(self, jobs: list[tuple[_Question, Any]]) -> list[Any] | None:
        """Run each job on the worker that holds its rows; None if rows were lost."""
        from distributed import KilledWorker, wait

        cluster = self.cluster
        while not all(self._homes.get(client.key) for _, client in jobs):
            wait(self.clients)  # Dask rebuilds a lost partition from its graph
            for client in self.clients:
                if client.status in ("error", "cancelled"):
                    client.result()
            self._homes = dict(cluster.who_has(self.clients))
        # Pinned, or an idle worker could steal the job and fetch the rows.
        futures = [
            cluster.submit(
                ask,
                client,
                key=f"ask-{uuid.uuid4().hex}",
                workers=list(self._homes[client.key]),
            )
            for ask, client in jobs
        ]
        while True:
            try:
                wait(futures, timeout=_PATIENCE)
                if all(future.status in ("finished", "error") for future in futures):
                    return self._gather(futures)
            except TimeoutError:
                pass
            except KilledWorker:
                return None
            now = cluster.who_has([client for _, client in jobs])
            if any(
                not set(now.get(client.key, ())) & set(self._homes[client.key])
                for _, client in jobs
            ):
                cluster.cancel(futures)
                return None

    def _gather(self, futures: list[Any]) -> list[Any]:
        # An answer lost with its worker is pinned there, and would be awaited forever.
        import asyncio

        async def gather() -> list[Any]:
            return await asyncio.wait_for(
                self.cluster.gather(futures, asynchronous=True), 5 * _PATIENCE
            )

        return self.cluster.sync(gather)


def map_rows(function: Callable[[Any], Any], X: Any, sample: Any) -> Any:
    """Apply a function to the rows of a Dask collection, lazily.

    ``sample`` is what it returns for one row.
    """
    import dask.array

    X = row_blocks(X)
    sizes = X.chunks[0] if hasattr(X, "chunks") else [np.nan] * X.npartitions
    apply = dask.delayed(
        partial(_apply, function, sample[:0]),
        pure=False,
        name=f"predict-{uuid.uuid4().hex}",
    )
    pieces = [
        dask.array.from_delayed(apply(block), (size, *sample.shape[1:]), sample.dtype)
        for block, size in zip(np.ravel(X.to_delayed()), sizes, strict=True)
    ]
    return dask.array.concatenate(pieces)


def _apply(function: Callable[[Any], Any], empty: Any, block: Any) -> Any:
    if block.shape[0] == 0:
        return empty
    return function(
        block.to_scipy_sparse() if hasattr(block, "to_scipy_sparse") else block
    )
