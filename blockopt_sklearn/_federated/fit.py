"""One federated problem: its featureless model, its certificate, and when to stop."""

import math
import time
from dataclasses import replace

import numpy as np
from scipy.optimize import brentq

from .._core import certificate
from .._core.design import ChangeOfVariables
from .._core.hessian import Coordinates, solve_semidefinite
from .._core.jit import Array
from .._core.losses import Huber, Quantile
from .._core.penalties import penalty_value
from .._core.progress import Check, Observer, Result, Status
from .client import Summary
from .server import AccFedDR, Federation, Server


def pool(summaries: list[Summary]) -> tuple[Summary, Array]:
    """Return the summary of all the rows, and each client's share of the weight."""
    masses = np.array([summary.mass for summary in summaries])
    shares = masses / masses.sum()
    means = np.array([summary.mean for summary in summaries])
    mean = means[0] + shares @ (means - means[0])
    variance = shares @ (
        np.array([summary.variance for summary in summaries]) + (means - mean) ** 2
    )
    variance[variance <= 1e-28 * mean**2] = 0.0
    targets = np.concatenate([summary.targets for summary in summaries])
    weights = np.concatenate(
        [
            share * summary.target_weights
            for share, summary in zip(shares, summaries, strict=True)
        ]
    )
    sparse = any(summary.sparse for summary in summaries)
    return Summary(masses.sum(), mean, variance, targets, weights, sparse), shares


class FederatedFit:
    """Solves the problem for one alpha after another, each from the last solution."""

    def __init__(
        self, federation: Federation, pooled: Summary, start: tuple[Array, Array] | None
    ) -> None:
        self.federation, setup = federation, federation.setup
        self.variables = ChangeOfVariables(
            setup.shift.size, setup.intercept, setup.shift, setup.scale
        )
        # The clients' class totals, or means and ranges, stand in for their targets.
        loss = setup.make_loss(pooled.targets, pooled.target_weights)
        intercept = (
            loss.best_constant(None) if setup.intercept else np.zeros(loss.n_outputs)
        )
        low, high = pooled.targets.min(), pooled.targets.max()
        if setup.intercept and isinstance(loss, Huber | Quantile) and low < high:
            intercept = self._search_constant(low, high)
        values, _, sizes = zip(*federation.ask("constant_loss", intercept), strict=True)
        self.null_value = float(federation.mean(values))
        self.slope_size = math.sqrt(federation.mean(sizes))
        # A margin's natural size over a slope's: the inverse of a curvature.
        self.beta = (
            10 * self.null_value / self.slope_size**2 if self.slope_size > 0 else 1.0
        )
        start = start or (np.zeros((loss.n_outputs, setup.shift.size)), intercept)
        self.coef = self.variables.from_original(*start)

    def _search_constant(self, low: float, high: float) -> Array:
        def slope(intercept: float) -> float:
            answers = self.federation.ask("constant_loss", np.array([intercept]))
            return float(self.federation.mean([answer[1][0] for answer in answers]))

        margin = 1e-9 * (high - low)
        return np.array(
            [brentq(slope, low - margin, high + margin, xtol=margin, maxiter=200)]
        )

    def solve(
        self,
        method: AccFedDR,
        alpha: float,
        tol: float,
        max_rounds: int,
        rng: np.random.Generator,
        observer: Observer | None,
    ) -> Result:
        federation = replace(
            self.federation, penalty=self.federation.penalty.times(alpha)
        )
        penalty, clock = federation.penalty, time.perf_counter()
        n_free = int((penalty.weights == 0).sum()) * len(self.coef)
        has_gap = not penalty.is_zero and n_free <= certificate.MOST_FREE_COEFFICIENTS
        target = max(tol * (self.null_value if has_gap else self.slope_size), 1e-300)
        server = Server(federation, method, self.coef, self.beta, rng)
        period = math.ceil(len(server.u) / server.n_drawn)
        history: list[Check] = []
        sent: list[int] = []
        lowest, lower_bound, status = math.inf, 0.0, None
        last_progress, lowest_error = 0, math.inf
        while status is None:
            coef = server.model()
            objective, error, separated = _certify(federation, coef, has_gap)
            if objective <= lowest * (1 + 1e-14) or not has_gap:
                lowest, self.coef = objective, coef
            if has_gap:
                lower_bound = max(lower_bound, objective - error)
                error = max(lowest - lower_bound, 0.0)
            elif objective > 0:
                # A kinked loss reports the clients' duals, which fit once all agree.
                error = max(error, server.disagreement)
            if error < 0.99 * lowest_error:
                last_progress, lowest_error = server.rounds, error
            passes, seconds = (
                server.n_solves / len(server.u),
                time.perf_counter() - clock,
            )
            history.append(
                Check(
                    server.rounds,
                    lowest,
                    error if has_gap else math.nan,
                    passes,
                    seconds,
                )
            )
            sent.append(federation.transport.bytes)
            stop = observer is not None and observer(history[-1], self._model)
            if separated and penalty.is_zero:
                status = Status.SEPARATED
            elif error <= target:
                status = Status.CONVERGED
            elif stop or server.rounds >= max_rounds:
                status = Status.STOPPED if stop else Status.MAX_ITER
            elif server.rounds > 3 * last_progress + 500 * period:
                status = Status.STALLED
            else:
                # A check costs about as much as three rounds.
                for _ in range(
                    min(max(6 * period, server.rounds // 5), max_rounds - server.rounds)
                ):
                    server.run_round()
                    server.maybe_restart()
        self.beta = server.beta
        rounds = np.array([check.iteration for check in history])
        return Result(
            *self._model(),
            status,
            lowest,
            history[-1].gap,
            error,
            target,
            server.rounds,
            history,
            {"rounds": rounds, "bytes": np.array(sent)},
        )

    def _model(self) -> tuple[Array, Array]:
        return self.variables.to_original(self.coef)


def _certify(
    federation: Federation, coef: Array, has_gap: bool
) -> tuple[float, float, bool]:
    """Return the objective, the gap or stationarity, and if classes are separated."""
    penalty = federation.penalty
    unpenalised = np.tile((penalty.weights == 0) & has_gap, (len(coef), 1))
    mask = unpenalised.copy()
    mask[:, : penalty.n_positive] &= coef[:, : penalty.n_positive] > 0
    free = Coordinates.of(mask)
    values, gradients, hessians, separated = zip(
        *federation.ask("measure", coef, free), strict=True
    )
    size, gradient = (
        penalty_value(penalty, coef),
        np.ascontiguousarray(federation.mean(gradients)),
    )
    objective = float(federation.mean(values)) + size
    if not has_gap:
        return (
            objective,
            certificate.stationarity(penalty, coef, gradient),
            all(separated),
        )
    correction = np.zeros_like(coef)
    if free.columns.size:
        correction[free] = -solve_semidefinite(
            federation.mean(hessians), gradient[free]
        )
    gradients, excesses, sizes = zip(
        *federation.ask("dual_gradient", coef, correction), strict=True
    )
    gradient = np.ascontiguousarray(federation.mean(gradients))
    breach = np.where(mask, np.abs(gradient), -gradient)[unpenalised]
    if (breach > 1e-11 * federation.mean(sizes)).any():
        return objective, objective, False
    gap = certificate.best_gap(
        lambda factor: float(
            federation.mean(federation.ask("loss_gap", coef, correction, factor))
        ),
        size,
        float(np.vdot(gradient, coef)),
        *certificate.penalty_conjugates(penalty, gradient),
        max(excesses),
    )
    return objective, min(gap, objective), False
