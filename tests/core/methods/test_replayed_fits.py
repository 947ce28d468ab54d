"""Whole fits on the defaults, replayed by plain transcriptions in the dense metric.

Every run of a fit is followed from its start, with the same draws. The metric's matrix
is formed here, from the rows' variances.
"""

import copy

import numpy as np
import pytest
from scipy import sparse
from scipy.special import expit

import blockopt_sklearn as blockopt
from blockopt_sklearn._core.methods.arbc import momentum_schedule
from blockopt_sklearn._core.methods.first_order.state import FirstOrderState

FAMILIES = {
    "adaptive": blockopt.AdaptiveBCDLogisticRegression,
    "vrccd": blockopt.VRCCDClassifier,
    "avrbcd": blockopt.AVRBCDLogisticRegression,
    "inertial": blockopt.InertialBCDLogisticRegression,
    "arbc": blockopt.ARBCLogisticRegression,
}


class Space:
    """A logistic subproblem in NumPy, and each block's step and norms."""

    def __init__(self, sub, geometry, backoff):
        size, penalty = sub.design.n_columns, sub.penalty
        self.A, self.y = sub.design.dot(np.eye(size)).T, sub.loss.targets
        self.ridge, self.smooth = penalty.ridge, penalty.smooth
        self.l1 = penalty.l1 * penalty.weights * penalty.scale
        self.n, self.B, self.backoff = len(self.y), geometry.n_blocks, backoff
        self.L = backoff * (1 if self.smooth else len(geometry.factors))
        self.M = self.A.T * geometry.variances[0] @ self.A + np.diag(self.ridge)
        if self.smooth:
            self.U = np.linalg.cholesky(self.M).T
            self.blocks = [slice(0, size // 2), slice(size // 2, size)]
            return
        ones, masks = np.ones((1, size)), np.eye(self.B, dtype=bool)
        self.blocks = [geometry.metric.zeroed(ones, m)[0] == 0 for m in masks]
        idle = np.ones(size, bool)
        for chosen, _ in geometry.factors:
            idle[chosen.columns] = False
        trace = self.M.diagonal()[idle].sum()
        self.M[np.ix_(idle, idle)] = trace * np.eye(idle.sum())

    def gradient(self, x, rows=slice(None), weights=None):
        A, y = self.A[rows], self.y[rows]
        factors = 1 / self.n if weights is None else weights[rows] / len(y)
        return A.T @ (-y * expit(-y * (A @ x)) * factors)

    def step(self, b, x, g, length, at=None):
        """Step on a block. The ridge's gradient is taken where ``g`` was."""
        s, g = self.blocks[b], g + self.ridge * (x if at is None else at)
        if self.smooth:
            basis = np.linalg.inv(self.U)[:, s]
            return x - length * basis @ (basis.T @ g)
        new = x.copy()
        for _ in range(5000):
            last = new.copy()
            for j in s.nonzero()[0]:
                d = self.M[j, j]
                target = new[j] - (length * g[j] + self.M[j] @ (new - x)) / d
                new[j] = np.sign(target) * max(abs(target) - length * self.l1[j] / d, 0)
            if np.abs(new - last).max() <= 1e-9 * np.abs(new - x).max():
                break
        return new

    def full_step(self, x, length):
        g = self.gradient(x)
        return x + sum(self.step(b, x, g, length) - x for b in range(self.B))

    def part(self, b, x):
        """Return a block's share of a vector of coefficients."""
        s = self.blocks[b]
        return np.linalg.inv(self.U)[:, s] @ self.U[s] @ x if self.smooth else x * s

    def norm(self, move):
        return np.sqrt(move @ self.M @ move)

    def dual_norm(self, b, g):
        s = self.blocks[b]
        if self.smooth:
            return np.linalg.norm(np.linalg.solve(self.U.T, g)[s])
        return np.sqrt(g[s] @ np.linalg.solve(self.M[np.ix_(s, s)], g[s]))


def adaptive(space, run, x, calls):
    B, first = space.B, space.gradient(x) + space.ridge * x
    moves = [space.step(b, x, space.gradient(x), 1e-6) - x for b in range(B)]
    step, theta, last = np.full(B, 1e-6), np.full(B, np.inf), [first] * B
    for number, (shown, epochs, rng) in enumerate(calls):
        x = shown if number else x + sum(moves)
        orders = rng.permuted(np.tile(np.arange(B), (epochs, 1)), axis=1)
        for b in np.repeat(orders, 2):
            g, new = space.gradient(x) + space.ridge * x, step[b]
            dx, dg = space.norm(moves[b]), space.dual_norm(b, g - last[b])
            if dx and dg:
                new = min(new * np.sqrt(1 + theta[b]), dx / (2 * dg * space.backoff))
            new = np.clip(new, 0.45 / space.backoff, 16 / space.backoff)
            if dx or new != step[b]:
                step[b], theta[b] = new, new / step[b]
            moves[b], last[b] = space.step(b, x, space.gradient(x), step[b]) - x, g
            x = x + moves[b]
        yield x


def vrccd(space, run, x, calls):
    weights, p = run.sampler.weights, run.small / (space.n + run.small)
    for x, epochs, rng in calls:
        g, last_cycle = [space.gradient(x)] * space.B, [x] * space.B
        fresh = rng.random(4 * epochs) < p
        drawn = run.sampler.draw(run.small * (~fresh).sum(), rng)
        batches = iter(drawn.reshape(-1, run.small))
        for is_fresh in fresh:
            rows = None if is_fresh else next(batches)
            for b in range(space.B):
                if is_fresh:
                    g[b] = space.gradient(x)
                else:
                    g[b] = g[b] + space.gradient(x, rows, weights)
                    g[b] -= space.gradient(last_cycle[b], rows, weights)
                last_cycle[b], x = x, space.step(b, x, g[b], run.step)
        yield x


def avrbcd(space, run, snapshot, calls):
    B, size, weights, m = space.B, run.batch_size, run.sampler.weights, run.n_steps
    x, z, a1, a2 = snapshot, snapshot, 1 - 1 / B, 1 / (2 * B)
    for _, epochs, rng in calls:
        for _ in range(epochs):
            noise = run.sampler.smoothness / size / (B * (1 - a1 - a2))
            eta = 1 / ((noise + 1) * a2 * B * space.backoff)
            old, anchor, active = snapshot, snapshot, np.ones(B, bool)
            if not space.smooth:
                anchor = space.full_step(old, 1 / space.L)
                active = np.array([anchor[s].any() for s in space.blocks])
                kept = np.any(np.array(space.blocks)[active], axis=0)
                x, z = x * kept, z * kept
            chosen, ends = rng.integers(1, m + 1), []
            for count in (chosen, m - chosen):
                order = rng.integers(B, size=count)
                drawn = run.sampler.draw(size * active[order].sum(), rng)
                batches = iter(drawn.reshape(-1, size))
                for b in order:
                    y, new = a1 * x + a2 * z + (1 - a1 - a2) * anchor, z
                    if active[b]:
                        rows = next(batches)
                        v = space.gradient(old) + space.gradient(y, rows, weights)
                        v -= space.gradient(old, rows, weights)
                        new = space.step(b, z, v, eta, at=y)
                    x, z = y + a2 * B * (new - z), new
                ends.append(x)
            snapshot, a2 = ends[0], (np.sqrt(a2**4 + 4 * a2**2) - a2**2) / 2
            a1 *= 1 - a2
        yield space.full_step(snapshot, 1 / space.L)


def inertial(space, run, x, calls):
    moves, gamma = [0 * x] * space.B, 2 * (1 - 0.5) * 0.9 / space.backoff
    for x, epochs, _ in calls:
        for b in list(range(space.B)) * epochs:
            new = space.step(b, x + 0.5 * moves[b], space.gradient(x), gamma, at=x)
            moves[b], x = new - x, new
        yield x


def arbc(space, run, x, calls):
    B, beta, previous, k = space.B, 2 / space.L, x, 0
    psi = 0.95 * beta / B

    def residual(b, u):
        return (u - space.step(b, u, space.gradient(u), beta)) / beta

    for _, epochs, rng in calls:
        for b in rng.choice(B, size=epochs * B, p=np.full(B, 1 / B)):
            theta, eta = momentum_schedule(k, 50.0)
            pull = eta * residual(b, x) - theta * residual(b, previous)
            x, previous, k = x + theta * (x - previous) - psi * B * pull, x, k + 1
        yield space.full_step(x, 1 / space.L)


def record_rounds(monkeypatch):
    """Return a fit's runs, each with its space, start, calls and their results."""
    runs, begin, advance = [], FirstOrderState.begin_round, FirstOrderState.advance

    def begin_round(state, sub, point):
        last = getattr(state, "run", None)
        begin(state, sub, point)
        if state.run is not last or state.method.restarts:
            space = Space(sub, state.dense, state.backoff)
            runs.append((space, state.run, point.coef[0].copy(), [], []))

    def spy(state, point, *arguments):
        rng, shown = copy.deepcopy(state.rng), point.coef[0].copy()
        step = advance(state, point, *arguments)
        runs[-1][3].append((shown, step.iterations, rng))
        runs[-1][4].append(state.point.coef[0].copy())
        return step

    monkeypatch.setattr(FirstOrderState, "begin_round", begin_round)
    monkeypatch.setattr(FirstOrderState, "advance", spy)
    return runs


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("penalty", [(0, 1.0), (0, 1e4), (1, 0.1), (0.5, 10)], ids=str)
@pytest.mark.parametrize("family", FAMILIES)
def test_every_move_is_the_methods_own(family, penalty, layout, monkeypatch):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 9)) + rng.normal(size=(200, 1))
    X *= (rng.random(X.shape) < 0.6) * np.geomspace(1, 30, 9)
    y = X[:, 0] - X[:, 1] + rng.logistic(size=200) > 1
    runs = record_rounds(monkeypatch)
    strength = {"alpha": 0.005 / penalty[1]} if family == "vrccd" else {"C": penalty[1]}
    model = FAMILIES[family](l1_ratio=penalty[0], random_state=0, **strength)
    model.fit(layout(X), y)
    assert len(runs) >= 2  # so restarts and new metrics have been met
    for space, run, start, calls, results in runs:
        replayed = globals()[family](space, run, start, calls)
        for expected, result in zip(replayed, results, strict=True):
            # The adaptive rule's first secant, over a step of 1e-6, has few digits. A
            # prox that is not smooth is solved to 1e-3 of its move.
            share = 1e-4 if space.smooth else 1e-2
            assert space.norm(result - expected) <= share * space.norm(result - start)
    assert sum(call[1] for run in runs for call in run[3]) == np.max(model.n_iter_)
