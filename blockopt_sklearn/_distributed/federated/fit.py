"""One federated problem: its null model, its certificate, and when to stop."""

import math
import time
import uuid
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import brentq

from ..._core.certificate.certifier import UNTESTED, Certifier, State, stopping_rule
from ..._core.certificate.dual_points import DualPoint
from ..._core.certificate.separation import can_diverge, divergence
from ..._core.certificate.stopping import Sizes, StoppingRule
from ..._core.methods.first_order.distance import DistanceEstimate
from ..._core.methods.first_order.state import NAMED_LAGGING, NAMED_SLACK
from ..._core.penalties import Penalty
from ..._core.penalties.box import can_grow, confined
from ..._core.penalties.proximal import level_outputs
from ..._core.problem.dataset import NARROW
from ..._core.problem.plan import record_fit
from ..._core.problem.point import model_within
from ..._core.problem.result import Check, Coefficients, Options, Result, Status
from ..._core.runtime import Array
from ..._core.solve.stages import Stages
from ..partitions.answers import Measures, Summary
from ..partitions.evidence import (
    PooledDesign,
    PooledLoss,
    PooledSubproblem,
    PooledWitness,
)
from .server import AccFedDR, Federation, Server

#: Sweeps over the clients between checks, which cost about three; and the share of the
#: rounds so far, if that is more.
_FEWEST_SWEEPS, _OVERSHOOT = 6, 0.2
#: A fit has stalled after this many sweeps without progress, on top of twice the
#: rounds that it took to get there.
_PATIENCE = 500
#: Without a Hessian, the way still to go is taken to be twice the way come since this
#: share of the rounds.
_DRIFT_SINCE = 0.7
#: The first beta, over the null model's ratio of loss to squared loss gradient.
_FIRST_BETA = 10
#: An error counts as lower once it is below this share of the lowest so far.
_LOWER = 0.99


class FederatedFit(Stages):
    """Solves one problem, whose federation has the penalty on X at alpha = 1."""

    def __init__(
        self,
        federation: Federation,
        pooled: Summary,
        method: AccFedDR,
        options: Options,
    ) -> None:
        self.federation, self.method, self.options = federation, method, options
        self.penalty, setup = federation.penalty, federation.setup
        self.order = setup.order
        self.variables: Any = PooledDesign(setup, federation.n_rows)
        # The clients' class totals, or means and ranges, stand in for their targets.
        self.loss = loss = pooled.stand_in(setup)
        intercept = np.zeros(loss.n_outputs)
        if setup.intercept:
            robust = loss.of_residual and not loss.quadratic
            intercept = (
                self._search_constant(pooled) if robust else loss.best_constant(None)
            )
        self._null_measures = null = self._constant_loss(intercept)
        self.null = Sizes(null.value, null.means, federation.n_rows, 0.0, 0.0)
        # The predictions' size over the loss gradient's: the inverse of a curvature.
        self.beta = (
            _FIRST_BETA * null.value / null.means[0] if null.means[0] > 0 else 1.0
        )
        if loss.of_residual and not loss.quadratic:
            self.beta = self._robust_step(intercept)
        if loss.of_residual and self.beta * self.null.rms_gradient < NARROW * abs(
            intercept[0]
        ):
            setup = replace(setup, level=float(intercept[0]), key=uuid.uuid4().int)
            self.federation = replace(federation, setup=setup)
        self._null_model = np.zeros((loss.n_outputs, setup.shift.size)), intercept

    def _constant_loss(self, intercept: Array) -> Measures:
        return self.federation.ask("constant_loss", intercept)

    def _slope(self, intercept: float) -> float:
        return float(self._constant_loss(np.array([intercept])).gradient[0])

    def _search_constant(self, pooled: Summary) -> Array:
        low, high = pooled.targets.min(), pooled.targets.max()
        if low == high:
            return np.array([low])
        # On this scale a gross outlier adds few steps to the search.
        unit = 1e-12 * min(high - low, max(abs(low), 1.0), max(abs(high), 1.0))
        ends = np.arcsinh(np.array([low, high]) / unit) + np.array([-1e-9, 1e-9])
        root = brentq(lambda t: self._slope(unit * math.sinh(t)), *ends, xtol=1e-11)
        return np.clip([unit * math.sinh(root)], low, high)

    def _robust_step(self, intercept: Array) -> float:
        """Return the first beta, from a shift that half the rows would feel."""
        rms_gradient, beta = self.null.rms_gradient, self.beta
        while beta > 1e-30 * self.beta and rms_gradient > 0:
            shift = beta * rms_gradient / 100
            rise = self._slope(intercept[0] + shift) - self._slope(intercept[0] - shift)
            if rise < rms_gradient:
                break
            beta /= 10
        return beta

    def natural_scales(self) -> tuple[float, float]:
        if not self.loss.of_residual:
            return self.loss.natural_scales()
        constant = self._null_model[1] - self.federation.setup.level
        distance = self.federation.ask("mean_residual", constant)
        curvature = (distance and self.null.mean_gradient / distance) or 1.0
        return curvature, self.null.rms_gradient / curvature or 1.0

    def solve(
        self, penalty: Penalty, alpha: float, start: Coefficients | None
    ) -> Result:
        method, options, setup = self.method, self.options, self.federation.setup
        self.box = penalty.box
        penalty = penalty.times(alpha).on_design(setup.scale, setup.intercept)
        federation = replace(self.federation, penalty=penalty)
        clock = time.perf_counter()
        assert options.rng is not None
        loss: Any = PooledLoss(federation.ask, self.loss)
        null: Any = self._null_measures
        rule = stopping_rule(options.tol, loss, penalty, null, NAMED_SLACK)
        sub = PooledSubproblem(self.variables, loss, penalty)
        self.coef = self._first_point(sub, start)
        server = Server(federation, method, self.coef, self.beta, options.rng)
        referee = _Referee(server, sub, rule)
        period = math.ceil(len(server.u) / server.n_drawn)
        history, sent = list[Check](), list[int]()
        while True:
            separated = referee.check() and penalty.is_zero
            separated = separated and can_grow(penalty.box, referee.coef)
            self.coef, passes = referee.coef, server.n_solves / len(server.u)
            seconds = time.perf_counter() - clock
            history.append(
                Check(server.rounds, referee.objective, referee.gap, passes, seconds)
            )
            sent.append(federation.transport.bytes)
            stop = options.observer and options.observer(history[-1], self._model)
            left = 0 if stop else options.max_iter - server.rounds
            stalled = server.rounds > 3 * referee.last_progress + _PATIENCE * period
            if separated or stalled or not (left and referee.test.fails):
                break
            wanted = max(_FEWEST_SWEEPS * period, int(_OVERSHOOT * server.rounds))
            for _ in range(min(wanted, left)):
                server.run_round()
                server.maybe_restart()
        self.beta = server.beta
        record_fit(options.trace, "accfeddr")
        status = Status.of(separated, referee.test, bool(stop), not left, stalled)
        assert status is not None
        rounds = np.array([check.iteration for check in history])
        result = Result(
            *self._model(), status, referee.objective, referee.gap, referee.test,
            server.rounds, history, {"rounds": rounds, "bytes": np.array(sent)},
        )  # fmt: skip
        free = can_diverge(penalty, self.coef)[:, : setup.scale.size]
        if not (self.loss.may_diverge and free.any()):
            return result
        origin = self.variables.from_original(*self._null_model)
        return result.separated(divergence(sub, self.coef, origin, self.order))

    def _first_point(self, sub: PooledSubproblem, start: Coefficients | None) -> Array:
        """Return a start's variables, unless the null model's are better."""
        level = self.federation.setup.level
        coef, intercept = self._null_model
        null = self.variables.from_original(coef, intercept - level)
        if start is None:
            return null
        coef = start[0] if self.order is None else start[0][:, self.order]
        given = self.variables.from_original(coef, start[1] - level)
        if not self.options.max_iter:
            return given
        box, to_beat = sub.penalty.box, self._null_measures.value
        if sub.penalty.forces:
            to_beat = sub.at(confined(box, null)).objective
        return given if sub.at(confined(box, given)).objective <= to_beat else null

    def _model(self) -> Coefficients:
        coef, intercept = model_within(self.box, self.variables, self.coef)
        coef = coef if self.order is None else coef[:, self.order.argsort()]
        return coef, intercept + self.federation.setup.level


class _Referee(PooledWitness):
    """Has the server's models certified, and keeps the best one."""

    lagging = NAMED_LAGGING

    def __init__(
        self, server: Server, sub: PooledSubproblem, rule: StoppingRule
    ) -> None:
        self.server, self.sub, self.smooth = server, sub, not sub.loss.nonsmooth
        self.certifier = Certifier(rule, self, 0.0)
        self.certifier.begin(sub.loss, sub.penalty)
        self.objective, self.gap, self.test = math.inf, math.nan, UNTESTED
        self.last_progress, self._lowest_error = 0, math.inf
        self._estimate, self._trail = DistanceEstimate(), list[tuple[int, Array]]()

    def check(self) -> bool:
        """Test the current model, and tell whether it separates the classes."""
        server = self.server
        certifier = self.certifier
        sub = self.sub
        coef = self.server.model()
        if sub.loss.contrasts:
            level_outputs(sub.penalty, coef)
        state = certifier.state(sub, point := sub.at(coef))
        if not self.smooth and point.objective:
            # Its gradient is from the clients' dual points, which fit once all agree.
            state.hidden_violation = server.disagreement
        gain = self.objective - point.objective
        gain = gain if abs(gain) > certifier.rule.noise(state.sizes) else 0.0
        test = certifier.certify(state, gain=gain).test
        if gain >= 0 or not (test.fails and certifier.has_gap):
            self.coef, self.objective = coef, point.objective
            self.gap, self.test = state.gap, test
        if gain > 0 or test.ratio < _LOWER * self._lowest_error:
            self.last_progress = server.rounds
        self._lowest_error = min(self._lowest_error, test.ratio)
        self._trail.append((server.rounds, coef))
        while self._trail[1:] and self._trail[1][0] <= _DRIFT_SINCE * server.rounds:
            del self._trail[0]
        return sub.loss.separates(point.terms)

    def better_dual(self, state: State) -> DualPoint | None:
        is_due = self.smooth and self._estimate.may_polish(self.server.rounds)
        return super().better_dual(state) if is_due else None

    def distance(self, state: State, residual: float, limit: float) -> float:
        def measure() -> float:
            step = self.newton_step(state) if self.smooth else None
            if step is None and self._trail:
                step = 2 * (state.point.coef - self._trail[0][1])
            if step is None:
                return math.inf
            return float(np.linalg.norm(step[:, : self.sub.design.n_features]))

        return self._estimate.distance(self.server.rounds, residual, limit, measure)
