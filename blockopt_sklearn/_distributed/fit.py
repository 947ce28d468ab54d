"""One federated problem: its null model, its certificate, and when to stop."""

import math
import time
import uuid
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.optimize import brentq

from .._core.certificate.dual_points import MOST_FREE_COEFFICIENTS
from .._core.certificate.optimality import Residual
from .._core.certificate.separation import can_diverge
from .._core.linalg.design import ChangeOfVariables
from .._core.methods.first_order.distance import DistanceEstimate
from .._core.methods.first_order.state import NAMED_LAGGING, NAMED_SLACK
from .._core.penalties.box import can_grow
from .._core.penalties.concave import Concavity
from .._core.penalties.penalty import Penalty
from .._core.penalties.proximal import level_outputs, penalty_value
from .._core.problem.hessian import Coordinates
from .._core.problem.point import model_within
from .._core.problem.result import (
    Check,
    Model,
    Options,
    PathSegment,
    Result,
    Status,
    Test,
    accuracy_for,
)
from .._core.runtime.arrays import Array
from .._core.solve.limits import Sizes
from .._core.solve.origin import NARROW
from .._core.solve.stopping import Evidence, StoppingRule
from .answers import Measures, Summary
from .evidence import Inquiry, diverging_features, moving_mask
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


class FederatedFit:
    """Solves one problem, whose federation has the penalty on X at alpha = 1."""

    order: Array | None = None

    def __init__(
        self,
        federation: Federation,
        pooled: Summary,
        method: AccFedDR,
        options: Options,
    ) -> None:
        self.federation, self.method, self.options = federation, method, options
        self.penalty, setup = federation.penalty, federation.setup
        self.variables = ChangeOfVariables(
            setup.shift.size, setup.intercept, setup.shift, setup.scale
        )
        # The clients' class totals, or means and ranges, stand in for their targets.
        self.loss = loss = pooled.stand_in(setup)
        intercept = np.zeros(loss.n_outputs)
        if setup.intercept:
            robust = loss.of_residual and not loss.quadratic
            intercept = (
                self._search_constant(pooled) if robust else loss.best_constant(None)
            )
        null = self._constant_loss(intercept)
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

    def path(self, alphas: Array) -> Iterator[PathSegment]:
        start = None
        for alpha in alphas.tolist():
            result = self.solve(self.penalty, alpha, start)
            start = result.coef, result.intercept
            yield PathSegment.of(result)

    def follow(
        self, concavity: Concavity, alphas: Array, start: Model
    ) -> Iterator[PathSegment]:
        return iter(())  # there is no shortcut

    def solve(self, penalty: Penalty, alpha: float, start: Model | None) -> Result:
        method, options, setup = self.method, self.options, self.federation.setup
        coef, intercept = start or self._null_model
        self.coef = self.variables.from_original(coef, intercept - setup.level)
        self.box = penalty.box
        penalty = penalty.times(alpha).on_design(setup.scale, setup.intercept)
        federation = replace(self.federation, penalty=penalty)
        clock = time.perf_counter()
        assert options.rng is not None
        server = Server(federation, method, self.coef, self.beta, options.rng)
        rule = StoppingRule(
            options.tol, NAMED_SLACK * accuracy_for(options.tol), self.null.objective,
            self.null.rms_gradient, 0.0, self.loss.negligible, NAMED_LAGGING,
        )  # fmt: skip
        if penalty.forces:  # the null model is then out of reach
            rule.null_objective = math.inf
        referee = _Referee(server, rule, smooth=not self.loss.nonsmooth)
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
        null = self.variables.from_original(*self._null_model)
        found = diverging_features(
            federation.ask, penalty, self.coef, null, setup.scale
        )
        return result.separated(found) if found.size else result

    def _model(self) -> Model:
        coef, intercept = model_within(self.box, self.variables, self.coef)
        return coef, intercept + self.federation.setup.level


class _Referee:
    """Applies the stopping rule to the server's models, and keeps the best one."""

    def __init__(self, server: Server, rule: StoppingRule, smooth: bool) -> None:
        self.server, self.rule, self.smooth = server, rule, smooth
        penalty = server.federation.penalty
        n_free = int((penalty.weights == 0).sum()) * server.u.shape[1]
        few_free = n_free <= MOST_FREE_COEFFICIENTS
        self.has_gap = few_free and not penalty.is_zero
        self.objective, self.gap, self.test = math.inf, math.nan, Test("", math.inf, 0)
        self.last_progress, self._lowest_error, self._lower_bound = 0, math.inf, 0.0
        self._estimate, self._trail = DistanceEstimate(), list[tuple[int, Array]]()

    def check(self) -> bool:
        """Test the current model, and tell whether it separates the classes."""
        server, rule, coef = self.server, self.rule, self.server.model()
        if server.u.shape[1] > 1:  # joint classes
            level_outputs(server.federation.penalty, coef)
        inquiry = self._inquiry = self._inquire(coef)
        sizes, gain = inquiry.sizes, self.objective - inquiry.sizes.objective
        gap = self._gap(gain) if self.has_gap else math.nan
        evidence = Evidence(
            server.federation.penalty, coef, server.federation.setup.intercept, sizes,
            gap, self._residual, self._distance,
        )  # fmt: skip
        test = rule.test(evidence, stuck=abs(gain) <= rule.noise(sizes))
        if gain >= -rule.noise(sizes) or not (test.fails and self.has_gap):
            self.coef, self.objective, self.gap = coef, inquiry.sizes.objective, gap
            self.test = test
        if gain > rule.noise(sizes) or test.ratio < _LOWER * self._lowest_error:
            self.last_progress = server.rounds
        self._lowest_error = min(self._lowest_error, test.ratio)
        self._trail.append((server.rounds, coef))
        while self._trail[1:] and self._trail[1][0] <= _DRIFT_SINCE * server.rounds:
            del self._trail[0]
        return not inquiry.measures.overlap

    def _inquire(self, coef: Array) -> Inquiry:
        federation, penalty = self.server.federation, self.server.federation.penalty
        moving = Coordinates.of(moving_mask(penalty, coef, self.has_gap))
        measures = federation.ask("measure", coef, moving)
        sizes = Sizes(
            float(measures.value) + penalty_value(penalty, coef), measures.means,
            federation.n_rows, float(np.linalg.norm(coef)), federation.setup.off_centre,
        )  # fmt: skip
        return Inquiry(federation.ask, penalty, coef, measures, sizes)

    def _gap(self, gain: float) -> float:
        inquiry, rule = self._inquiry, self.rule
        known = max(inquiry.sizes.objective - self._lower_bound, 0.0)
        gap = min(inquiry.gap(polished=False), known)
        lags = self.smooth and rule.gap_lags(inquiry.sizes, gap, gain)
        if lags and self._estimate.may_polish(self.server.rounds):
            gap = min(gap, inquiry.gap(polished=True))
        bound = inquiry.sizes.objective - gap - rule.noise(inquiry.sizes)
        self._lower_bound = max(self._lower_bound, bound)
        return gap

    def _residual(self, floor: float) -> Residual:
        residual = self._inquiry.residual(floor)
        if self.smooth or self._inquiry.sizes.objective == 0:
            return residual
        # A nonsmooth loss reports the clients' duals, which fit once all agree.
        apart = max(self.server.disagreement - floor, 0.0)
        return residual._replace(
            norm=max(residual.norm, apart), largest=max(residual.largest, apart)
        )

    def _distance(self, residual: float, limit: float) -> float:
        def measure() -> float:
            step = self._inquiry.newton_step if self.smooth else None
            if step is None and self._trail:
                step = 2 * (self._inquiry.coef - self._trail[0][1])
            n_features = self.server.federation.setup.shift.size
            return (
                math.inf
                if step is None
                else float(np.linalg.norm(step[:, :n_features]))
            )

        return self._estimate.distance(self.server.rounds, residual, limit, measure)
