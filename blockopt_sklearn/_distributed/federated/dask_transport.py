"""Clients as the partitions of Dask collections. Dask is imported on use only."""

import contextlib
import time
import uuid
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..partitions.rows import active_cluster, partition_tasks, row_blocks, sound_results
from ..partitions.shard import Question
from .client import Client
from .transport import Request, Transport

_PATIENCE = 2.0  # seconds, before looking for lost workers


def _holders(cluster: Any, X: Any) -> list[str | None]:
    """Return, for each block of X, the one worker that holds its rows already."""
    from dask.optimization import cull
    from distributed import futures_of, wait

    blocks, futures = row_blocks(X), futures_of(X)
    if not futures:
        return [None] * len(blocks)
    wait(futures)
    homes, graph = cluster.who_has(futures), dict(blocks[0].__dask_graph__())
    sources = [
        [set(homes[key]) for key in cull(graph, [block.key])[0] if key in homes]
        for block in blocks
    ]
    return [min(set.intersection(*held or [set()]), default=None) for held in sources]


class DaskTransport(Transport):
    """Each partition is checked once, and then stays where it is, as a client."""

    def __init__(
        self, X: Any, y: Any, weights: Any, offset: Any, make: Callable[..., Client]
    ) -> None:
        self._tasks = partition_tasks(
            make, X, y=y, sample_weight=weights, offset=offset
        )
        self._exits = contextlib.ExitStack()
        self.cluster: Any = None
        self.clients: dict[int, Any] = {}
        self._homes: dict[str, list[str]] = {}
        #: The worker that a client must be built on, for as long as that lives.
        self._pins: dict[int, str | None] = {}
        #: The partition of each client.
        self._partitions = list(range(len(self._tasks)))
        super().__init__(len(self._tasks))
        try:
            self._place(X)
            statuses = self.ask_all("dtype")
            self.dtype = np.result_type(*sound_results(statuses))
        except BaseException:
            self.close()
            raise
        self._partitions = [i for i, kind in enumerate(statuses) if kind is not None]
        self.n_clients = len(self._partitions)

    def _place(self, X: Any) -> None:
        import dask

        self.cluster = active_cluster()
        with contextlib.suppress(ImportError, ValueError):
            from distributed import worker_client

            # Inside a task, give up its thread, which the clients may need.
            self._exits.enter_context(worker_client())
        if self.cluster is None:
            self.clients = dict(enumerate(dask.compute(*self._tasks)))
        else:
            self._build(dict(enumerate(_holders(self.cluster, X))))

    def _build(self, pins: dict[int, str | None]) -> None:
        by_worker = defaultdict(list)
        for number, worker in pins.items():
            by_worker[worker].append(number)
        for worker, numbers in by_worker.items():
            tasks = [self._tasks[number] for number in numbers]
            futures = self.cluster.compute(tasks, workers=worker and [worker])
            self.clients.update(zip(numbers, futures, strict=True))
        self._pins |= pins

    def close(self) -> None:
        self.clients = {}
        self._exits.close()

    def _exchange(self, question: str, requests: Sequence[Request]) -> list[Any]:
        jobs = [
            (Question(question, arguments), self._partitions[number])
            for number, arguments in requests
        ]
        if self.cluster is not None:
            return self._on_cluster(jobs)
        from dask.threaded import get

        graph = {
            ("ask", number): (partial(ask, self.clients[number]),)
            for ask, number in jobs
        }
        return list(get(graph, list(graph)))

    def _on_cluster(self, jobs: list[tuple[Question, int]]) -> list[Any]:
        """Ask until every job is answered, or one has seen too many workers die."""
        import dask
        from distributed import KilledWorker

        allowed = dask.config.get("distributed.scheduler.allowed-failures")
        deaths = Counter[int]()
        while True:
            answers, lost = self._try(jobs)
            if not lost:
                return answers
            self._homes = {}
            deaths.update(lost.keys())
            number, count = deaths.most_common(1)[0]
            # Dask counts deaths by key, and each try has a new one.
            if count > allowed:
                worker: Any = SimpleNamespace(address=lost[number])
                raise KilledWorker(f"partition {number}", worker, allowed)

    def _settle(self) -> None:
        """Wait until every client is on a worker; Dask rebuilds those that are lost."""
        from distributed import wait

        while True:
            workers = self.cluster.nthreads()
            orphans = [i for i, pin in self._pins.items() if pin and pin not in workers]
            if orphans:
                self.cluster.cancel([self.clients.pop(number) for number in orphans])
                time.sleep(_PATIENCE / 10)  # for the scheduler to forget their pins
                self._build(dict.fromkeys(orphans))
            with contextlib.suppress(TimeoutError):
                wait(list(self.clients.values()), timeout=_PATIENCE)
            for client in self.clients.values():
                if client.status in ("error", "cancelled"):
                    client.result()
            self._homes = dict(self.cluster.who_has(list(self.clients.values())))
            if all(self._homes.get(client.key) for client in self.clients.values()):
                return

    def _try(
        self, jobs: list[tuple[Question, int]]
    ) -> tuple[list[Any], dict[int, str]]:
        """Run each job where its rows are; return answers, or who lost which worker."""
        from distributed import wait

        if not self._homes:
            self._settle()
        cluster, clients = self.cluster, [self.clients[number] for _, number in jobs]
        homes = [list(self._homes[client.key]) for client in clients]
        # Pinned, or an idle worker could steal the job and fetch the rows.
        futures = [
            cluster.submit(ask, client, key=f"ask-{uuid.uuid4().hex}", workers=home)
            for (ask, _), client, home in zip(jobs, clients, homes, strict=True)
        ]
        while True:
            with contextlib.suppress(TimeoutError):
                wait(futures, timeout=_PATIENCE)
                if all(future.status in ("finished", "error") for future in futures):
                    return self._gather(futures), {}
            now = cluster.who_has(clients)
            lost = {
                number: home[0]
                for (_, number), client, home in zip(jobs, clients, homes, strict=True)
                if not set(now.get(client.key, ())) & set(home)
            }
            if lost:
                cluster.cancel(futures)
                return [], lost

    def _gather(self, futures: list[Any]) -> list[Any]:
        # An answer lost with its worker is pinned there, and would be awaited forever.
        import asyncio

        async def gather() -> list[Any]:
            return await asyncio.wait_for(
                self.cluster.gather(futures, asynchronous=True), 5 * _PATIENCE
            )

        return self.cluster.sync(gather)
