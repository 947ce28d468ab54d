"""Putting a question to some clients. This is the way without Dask."""

from collections.abc import Sequence
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from ..._core.runtime import Workers
from .client import Client

#: A client's number, and the arguments of the question for it.
Request = tuple[int, tuple[Any, ...]]


def payload_bytes(value: Any) -> int:
    """Return the bytes of the numbers in a message."""
    if isinstance(value, np.ndarray):
        return value.nbytes
    if is_dataclass(value):
        value = [getattr(value, field.name) for field in fields(value)]
    return sum(map(payload_bytes, value)) if isinstance(value, list | tuple) else 8


class Transport:
    """Asks clients, and counts what travels in both directions."""

    def __init__(self, n_clients: int) -> None:
        self.n_clients, self.bytes = n_clients, 0

    def ask(self, question: str, requests: Sequence[Request]) -> list[Any]:
        answers = self._exchange(question, requests)
        self.bytes += payload_bytes(
            [arguments for _, arguments in requests]
        ) + payload_bytes(answers)
        return answers

    def ask_all(self, question: str, *arguments: Any) -> list[Any]:
        return self.ask(
            question, [(number, arguments) for number in range(self.n_clients)]
        )

    def _exchange(self, question: str, requests: Sequence[Request]) -> list[Any]:
        raise NotImplementedError

    def close(self) -> None:
        """Release the clients."""


class LocalTransport(Transport):
    """Clients in this process, on its threads."""

    def __init__(self, clients: list[Client], workers: Workers) -> None:
        super().__init__(len(clients))
        self.clients, self.workers = clients, workers

    def _exchange(self, question: str, requests: Sequence[Request]) -> list[Any]:
        return list(
            self.workers.map(
                lambda request: self.clients[request[0]].answer(question, *request[1]),
                requests,
            )
        )
