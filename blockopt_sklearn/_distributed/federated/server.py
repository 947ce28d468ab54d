"""The AccFedDR server (Tran-Dinh, 2022): ARBC on Douglas-Rachford, a client a block.

    x   = prox(weighted mean of the u_i)
    r_i = x - J_i(2 x - u_i)             J_i is the prox of client i's loss
    u_i <- u_i + theta (u_i - u'_i) - psi (eta r_i - theta r'_i)

A prime marks the last round, and the last term is for the clients that were drawn. The
server keeps every u_i, so the clients hold nothing that matters.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._core.methods.arbc import momentum_schedule
from ..._core.penalties import Penalty, prox
from ..._core.runtime import Array
from ..partitions.answers import Setup, mean_of
from .transport import Transport

#: A client's solution may be off by this share of the last round's moves; in the first
#: round, by the second share of the square root of beta.
_LOCAL_ERROR, _FIRST_ERROR = 0.02, 1e-3
#: A restart is due when the residual has fallen to this share, after at least 3 sweeps
#: over the clients. Else it comes after 0.7 sqrt(all sweeps so far), and at least 4.
_FALLEN, _OVERDUE, _FEWEST_SWEEPS = 0.3, 0.7, 3
#: The most that one restart changes beta by: more makes it swing.
_MOST_CHANGE = 4.0


@dataclass(frozen=True)
class AccFedDR:
    beta: float | None = None
    clients_per_round: int | None = None
    momentum: bool = True
    omega: float = 50.0
    step_fraction: float = 0.95
    restart: int | str | None = "auto"


@dataclass
class Federation:
    """The clients that have weight, and the problem that they share."""

    transport: Transport
    members: list[int]
    shares: Array
    setup: Setup
    penalty: Penalty
    n_rows: int

    def ask(self, question: str, *arguments: Any) -> Any:
        """Return the weighted mean of the members' answers."""
        requests = [(number, (self.setup, *arguments)) for number in self.members]
        return mean_of(self.shares, self.transport.ask(question, requests))

    def mean(self, values: Any) -> Any:
        return np.tensordot(self.shares, np.array(values), axes=1)


class Server:
    """Runs rounds. ``u`` has a (n_outputs, n_columns) entry for each client."""

    def __init__(
        self,
        federation: Federation,
        method: AccFedDR,
        start: Array,
        beta: float,
        rng: np.random.Generator,
    ) -> None:
        self.federation, self.method, self.rng = federation, method, rng
        count = len(federation.members)
        self.n_drawn = min(method.clients_per_round or count, count)
        self.beta = method.beta or beta
        self.u = np.repeat(start[None], count, axis=0)
        #: Each client's last beta times its residual, and the round it dates from.
        self.moves, self.dates = np.zeros_like(self.u), np.full(count, -2)
        self.rounds = self.n_solves = 0
        self._restart()

    def _restart(self) -> None:
        self.previous, self.age = self.u, 0
        self.first_residual = math.inf
        self.anchor = self.model(), self._duals()

    def model(self, u: Array | None = None) -> Array:
        """Return the resolvent of the penalty at the clients' weighted mean."""
        coef = np.ascontiguousarray(self.federation.mean(self.u if u is None else u))
        prox(self.federation.penalty, coef, self.beta)
        return coef

    def _duals(self) -> Array:
        """Return the estimates of the clients' gradients."""
        return (self.model() - self.u) / self.beta

    def _norm(self, stack: Array) -> float:
        return math.sqrt(self.federation.mean(np.square(stack).sum(axis=(1, 2))))

    def run_round(self, drawn: Array | None = None) -> None:
        federation, method, count = self.federation, self.method, len(self.u)
        if drawn is None:
            drawn = np.arange(count)
            if self.n_drawn < count:
                drawn = self.rng.choice(count, self.n_drawn, replace=False)
        states = [(self.model(), self.u)]
        # A client that took part in the last round has answered for its point already.
        needs_last = method.momentum and self.age > 0
        stale = (self.dates[drawn] != self.rounds - 1) & needs_last
        if stale.any():
            states.append((self.model(self.previous), self.previous))
        requests, accuracy = [], self._local_accuracy
        for i, again in zip(drawn, stale.tolist(), strict=True):
            points = [2 * x - u[i] for x, u in states[: 1 + again]][::-1]
            arguments = federation.setup, points, self.beta, accuracy
            requests.append((federation.members[i], arguments))
        answers = federation.transport.ask("resolve", requests)
        now = states[0][0] - np.array([answer[-1] for answer in answers])
        before = self.moves[drawn] if self.age else now
        for place in stale.nonzero()[0]:
            before[place] = states[1][0] - answers[place][0]
        if method.momentum:
            theta, eta = momentum_schedule(self.age, method.omega)
            moved = self.u + theta * (self.u - self.previous)
            moved[drawn] -= 2 * method.step_fraction * (eta * now - theta * before)
        else:
            moved = self.u.copy()
            moved[drawn] -= now
        self.previous, self.u = self.u, moved
        self.moves[drawn], self.dates[drawn] = now, self.rounds
        self.rounds, self.age = self.rounds + 1, self.age + 1
        self.n_solves += drawn.size + int(stale.sum())

    @property
    def disagreement(self) -> float:
        """The norm of the splitting's residual; infinite until every client has run."""
        return self._norm(self.moves) / self.beta if self.dates.min() >= 0 else math.inf

    @property
    def _local_accuracy(self) -> float:
        if not self.rounds:
            return _FIRST_ERROR * math.sqrt(self.beta)
        return _LOCAL_ERROR * self._norm(self.moves)

    def maybe_restart(self) -> None:
        """Restart the momentum if due, and then rebalance beta."""
        period = len(self.u) / self.n_drawn
        if self.age < period or self.method.restart is None:
            return
        residual = self._norm(self.moves)
        if self.first_residual == math.inf:
            self.first_residual = residual
        if self.method.restart == "auto":
            sweeps, late = self.age / period, _OVERDUE * math.sqrt(self.rounds / period)
            due = residual <= _FALLEN * self.first_residual and sweeps >= _FEWEST_SWEEPS
            due |= sweeps >= max(_FEWEST_SWEEPS + 1, late)
        else:
            due = self.age >= int(self.method.restart) * period
        if not due:
            return
        if self.method.beta is None:
            # The best beta weighs the distances left in model and in gradients equally;
            # those covered since the last restart stand in for them.
            model, duals = self.model(), self._duals()
            primal = float(np.linalg.norm(model - self.anchor[0]))
            dual = self._norm(duals - self.anchor[1]) * self.beta
            if min(primal, dual) > 1e-11 * np.linalg.norm(model):  # above rounding
                change = math.sqrt(primal / dual)
                self.beta *= min(max(change, 1 / _MOST_CHANGE), _MOST_CHANGE)
                self.u = model - self.beta * duals
        self._restart()
