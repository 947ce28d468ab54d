"""Each method against a plain transcription of its paper, with the same draws."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.special import expit

from blockopt_sklearn._core.linalg.design import Design
from blockopt_sklearn._core.linalg.matrix import Matrix
from blockopt_sklearn._core.losses.logistic import Logistic
from blockopt_sklearn._core.losses.squared import Squared
from blockopt_sklearn._core.methods.adaptive import Adaptive
from blockopt_sklearn._core.methods.arbc import ARBC
from blockopt_sklearn._core.methods.avrbcd import AVRBCD
from blockopt_sklearn._core.methods.ccd import CCD
from blockopt_sklearn._core.methods.first_order.method import Context
from blockopt_sklearn._core.methods.inertial import Inertial
from blockopt_sklearn._core.methods.vrccd import VRCCD
from blockopt_sklearn._core.penalties.penalty import make_penalty
from blockopt_sklearn._core.problem.point import Subproblem

ALPHA = 0.02
BLOCKS = [slice(0, 4), slice(4, 8), slice(8, 12)]


class Case:
    """An L1 problem on 12 features, both in plain NumPy and for the core."""

    def __init__(self, layout, n_rows=40, squared=False):
        rng = np.random.default_rng(0)
        self.X = rng.normal(size=(n_rows, 12)) * (
            rng.random((n_rows, 12)) < np.repeat([0.1, 0.5, 0.5], 4)
        )
        self.X[0] += 0.5
        self.y = np.sign(self.X[:, 5] + rng.normal(size=n_rows))
        self.n, self.squared = n_rows, squared
        loss = (Squared if squared else Logistic)(self.y, np.full(n_rows, 1 / n_rows))
        design = Design(Matrix.wrap(layout(self.X)), intercept=False)
        self.sub = Subproblem(design, loss, make_penalty(12, 1.0).times(ALPHA))

    def start(self, method):
        self.point = self.sub.at(np.zeros((1, 12)))
        curvature = self.sub.loss.weights * self.sub.loss.smoothness
        self.run = method.start(
            self.sub, self.point, Context(np.random.default_rng(7), curvature)
        )
        return self.run, np.random.default_rng(7)

    def advance(self):
        self.point = self.run.advance(self.point, 1)
        return self.point.coef[0]

    def gradient(self, x, rows=slice(None), weights=None):
        X, y = self.X[rows], self.y[rows]
        slopes = X @ x - y if self.squared else -y * expit(-y * (X @ x))
        return X.T @ (slopes * (1 if weights is None else weights[rows])) / len(y)

    def smoothness(self, block=slice(None)):
        return (
            np.linalg.norm(self.X[:, block], 2) ** 2
            / self.n
            / (1 if self.squared else 4)
        )

    def bound(self, block=slice(None)):
        """The manual's estimate of a smoothness: 2% above it."""
        return 1.02 * self.smoothness(block)

    def row_draws(self):
        """Return the rows' weights in a draw, and a drawn row's largest smoothness."""
        smoothness = np.square(self.X).sum(axis=1) / (1 if self.squared else 4)
        counts = np.ceil(4 * self.n * smoothness / smoothness.sum())
        factors = counts.sum() / np.maximum(counts, 1) * (counts > 0) / self.n
        return factors, (smoothness * factors).max()


def prox(v, step):
    return np.sign(v) * np.maximum(np.abs(v) - step * ALPHA, 0)


@pytest.fixture(params=[np.asarray, sparse.csr_array], ids=["dense", "sparse"])
def layout(request):
    return request.param


def draw_order(selection, rng):
    if selection == "random":
        return rng.integers(3, size=3)
    return rng.permuted(np.arange(3)) if selection == "shuffled" else range(3)


@pytest.mark.parametrize("selection", ["cyclic", "random", "shuffled"])
@pytest.mark.parametrize(("inner_steps", "floor"), [(2, False), (3, False), (2, True)])
def test_adaptive(layout, selection, inner_steps, floor):
    case = Case(layout)
    _, rng = case.start(Adaptive(3, inner_steps, selection, step_floor=floor))
    orders = (draw_order(selection, rng) for _ in range(6))
    for x in adaptive_iterates(case, BLOCKS, orders, inner_steps, floor):
        assert_allclose(case.advance(), x, atol=1e-7)


def test_adaptive_in_the_diagonal_metric(layout):
    case = Case(layout)
    case.start(Adaptive())
    for x in adaptive_iterates(case, [slice(None)], [[0]] * 10, 2, True):
        assert_allclose(case.advance(), x, atol=1e-6)


def adaptive_iterates(case, blocks, orders, inner_steps, floor):
    last_x, last_g = np.zeros(12), case.gradient(np.zeros(12))
    x = prox(-1e-6 * last_g, 1e-6)
    step, theta = np.full(3, 1e-6), np.full(3, np.inf)
    for order in orders:
        for b in np.repeat(order, inner_steps):
            s = blocks[b]
            g, new = case.gradient(x)[s], step[b]
            dx, dg = np.linalg.norm(x[s] - last_x[s]), np.linalg.norm(g - last_g[s])
            if dx and dg:
                new = min(step[b] * np.sqrt(1 + theta[b]), dx / (2 * dg))
            new = max(new, floor / case.bound(s))
            if dx or new != step[b]:
                step[b], theta[b] = new, new / step[b]
            last_x[s], last_g[s] = x[s], g
            x[s] = prox(x[s] - step[b] * g, step[b])
        yield x


@pytest.mark.parametrize("backtracking", [False, True])
def test_ccd(layout, backtracking):
    case = Case(layout)
    case.start(CCD(3, backtracking))
    x, metric, doublings = np.zeros(12), [case.bound(s) for s in BLOCKS], 0
    if backtracking:  # from too low a start, so that it has to search
        metric = [value / 50 for value in metric]
        case.run.metric /= 50
    for _ in range(10):
        for b, s in enumerate(BLOCKS):
            g, new, first = case.gradient(x), x.copy(), True
            while True:
                new[s] = prox(x[s] - g[s] / metric[b], 1 / metric[b])
                bend = (case.gradient(new) - g) @ (new - x)
                allowed = metric[b] * (new - x) @ (new - x)
                if bend <= allowed or not backtracking:
                    break
                metric[b], first, doublings = 2 * metric[b], False, doublings + 1
            if backtracking and first and bend < 0.7 * allowed:
                metric[b] *= 0.8
            x = new
        assert_allclose(case.advance(), x, atol=1e-8)
    assert (doublings > 0) == backtracking


@pytest.mark.parametrize(
    "method",
    [VRCCD()]
    + [VRCCD(3, each, size, 4, 0.3) for each in (False, True) for size in (None, 16)],
    ids=repr,
)
def test_vrccd(layout, method):
    case, per_block, batch_size = (
        Case(layout),
        method.batch_per_block,
        method.batch_size,
    )
    run, _ = case.start(method)
    blocks = BLOCKS if method.n_blocks else [slice(0, 6), slice(6, 12)]
    (weights, row_bound), b, small = case.row_draws(), batch_size or 40, run.small
    p = method.probability or small / (b + small)
    noise = (1 / b if batch_size else 0) + max(1, (p * b) ** -0.5) / small
    assert_allclose(
        [run.probability, 1 / run.step],
        [p, 0.6 * case.bound() + noise * row_bound],
        1e-4,
    )
    x, coef, g = np.zeros(12), np.zeros((1, 12)), run.first_estimate[0].copy()
    last_cycle = [np.zeros(12)] * 3
    for _ in range(30):
        draws = run.draw(3 if per_block else 1)
        for b, s in enumerate(blocks):
            turn = b if per_block else 0
            rows = draws.rows[draws.starts[turn] : draws.starts[turn + 1]]
            if not draws.large[turn]:
                g[s] += (
                    case.gradient(x, rows, weights)
                    - case.gradient(last_cycle[b], rows, weights)
                )[s]
            else:
                g[s] = (
                    case.gradient(x, rows, weights) if batch_size else case.gradient(x)
                )[s]
            last_cycle[b] = x.copy()
            x[s] = prox(x[s] - run.step * g[s], run.step)
        run.run_cycles(coef, draws)
        assert_allclose(coef[0], x, atol=1e-13)


def test_row_sampling_is_unbiased(layout):
    run, rng = Case(layout).start(VRCCD())
    counts = np.bincount(run.sampler.draw(400_000, rng), minlength=40)
    assert_allclose(
        (counts * run.sampler.weights / 400_000)[counts > 0], 1 / 40, rtol=0.1
    )


@pytest.mark.parametrize(
    "method",
    [AVRBCD(B, 4, momentum, False, None) for B in (1, 3) for momentum in (True, False)]
    + [AVRBCD(), AVRBCD(12, restart=4)],
    ids=repr,
)
def test_lazy_avrbcd_is_algorithm_one(layout, method):
    case, B, size = Case(layout), method.n_blocks or 2, method.batch_size
    run, rng = case.start(method)
    order = np.arange(12)
    blocks = np.split(order, B)
    if method.n_blocks is None:  # what nothing pulls from zero is the first block
        idle = np.abs(case.gradient(np.zeros(12))) < 0.98 * ALPHA
        blocks = [order[idle], order[~idle]]
    bounds = [case.bound(s) if s.size > 1 else case.smoothness(s) for s in blocks]
    L_B, L = max(bounds), sum(bounds) if B <= 2 else case.bound()
    (weights, L_Q), m, skipped = case.row_draws(), 40 * B // size, 0
    snapshot = np.zeros(12)
    for epoch in range(7):
        if epoch in (0, method.restart):
            x, z, a1, a2 = snapshot, snapshot, 1 - 1 / B, 1 / (2 * B)
        else:
            a2 = (np.sqrt(a2**4 + 4 * a2**2) - a2**2) / 2
            a1 *= 1 - a2
        a3 = 1 - a1 - a2
        eta = 1 / ((L_Q / size / (B * a3) + L_B) * a2 * B)
        if not method.momentum:
            eta, z = 1 / (2 * L_Q / size + L_B), snapshot
        mu, old, anchor = case.gradient(snapshot), snapshot, snapshot
        active = np.ones(B, bool)
        if method.active_set:
            anchor = prox(old - mu / L, 1 / L)
            active = np.array([anchor[s].any() for s in blocks])
            kept = np.isin(
                np.arange(12), np.concatenate([s for s in blocks if anchor[s].any()])
            )
            x, z = x * kept, z * kept
        chosen, ends = rng.integers(1, m + 1), []
        for count in (chosen, m - chosen):
            drawn = rng.integers(B, size=count) if count else np.empty(0, int)
            n_rows = size * active[drawn].sum()
            batches = iter(
                run.sampler.draw(n_rows, rng).reshape(-1, size) if count else ()
            )
            for b in drawn:
                y, new = (
                    a1 * x + a2 * z + a3 * anchor if method.momentum else z,
                    z.copy(),
                )
                if active[b]:
                    rows, s = next(batches), blocks[b]
                    v = (
                        mu
                        + case.gradient(y, rows, weights)
                        - case.gradient(old, rows, weights)
                    )
                    new[s] = prox(z[s] - eta * v[s], eta)
                skipped += not active[b]
                x, z = y + (a2 * B if method.momentum else 1) * (new - z), new
            ends.append(x)
        snapshot = ends[0]
        assert_allclose(
            case.advance(),
            prox(snapshot - case.gradient(snapshot) / L, 1 / L),
            atol=1e-6,
        )
        assert_allclose([run.x[0], run.z[0]], [x, z], atol=1e-6)
    assert (skipped > 0) == method.active_set


@pytest.mark.parametrize("selection", ["full", "cyclic", "random"])
@pytest.mark.parametrize("decay", [None, 1.5])
def test_inertial_and_its_lyapunov_quantity(layout, selection, decay):
    case = Case(layout)
    run, rng = case.start(Inertial(3, selection, 0.6, decay, 0.9))
    blocks = [slice(None)] if selection == "full" else BLOCKS
    L = 2 * 0.9 / run.steps
    true = [
        case.smoothness(slice(None) if selection == "random" else s) for s in blocks
    ]
    assert_allclose(L, 1.02 * np.array(true), rtol=0.01)
    x, previous, k, quantities = np.zeros(12), np.zeros(12), 0, []
    for _ in range(40):
        for b in draw_order(selection, rng) if selection != "full" else [0]:
            beta = 0.6 if decay is None else 1 / (k + 2) ** decay
            step = (
                2 * (1 - beta / (3**0.5 if selection == "random" else 1)) * 0.9 / L[b]
            )
            s, old = blocks[b], x.copy()
            x[s] = prox(
                x[s] - step * case.gradient(x)[s] + beta * (x[s] - previous[s]), step
            )
            previous[slice(None) if selection == "random" else s] = old[
                slice(None) if selection == "random" else s
            ]
            k += selection == "random"
        k += selection != "random"
        assert_allclose(case.advance(), x, atol=1e-13)
        beta = 0.6 if decay is None else 1 / (k + 2) ** decay
        inertia = sum(
            beta * L[b] / (4 * (1 - beta) * 0.9) * np.sum((x - previous)[s] ** 2)
            for b, s in enumerate(blocks)
        )
        quantities.append(case.point.objective + inertia)
    # The stochastic form's lemma holds only in expectation.
    assert selection == "random" or np.diff(quantities).max() <= 1e-15


@pytest.mark.parametrize(
    ("douglas_rachford", "n_rows"), [(False, 40), (True, 40), (True, 8)]
)
def test_rebased_arbc_is_the_plain_form(layout, douglas_rachford, n_rows):
    case, p, omega = (
        Case(layout, n_rows, squared=douglas_rachford),
        np.array([0.5, 0.3, 0.2]),
        4.0,
    )
    run, rng = case.start(ARBC(3, douglas_rachford, tuple(p), omega, 0.9, None))
    beta, X = run.beta, case.X

    def residual(u):
        if not douglas_rachford:
            return (u - prox(u - beta * case.gradient(u), beta)) / beta
        v = np.linalg.solve(
            np.eye(12) + beta * X.T @ X / n_rows, u + beta * X.T @ case.y / n_rows
        )
        return (v - prox(2 * v - u, beta)) / beta

    bound = (
        2
        * p.min()
        * (beta if douglas_rachford else beta * (4 - beta * case.smoothness()) / 4)
    )
    assert 0.85 * bound < run.psi < bound
    x = previous = run.x[0]
    for k in range(1500):
        t, t_next = (k + 2 * omega + 1) / omega, (k + 2 * omega + 2) / omega
        theta, eta, b = (t - 2) / t_next, (t - 1) / t_next, rng.choice(3, p=p)
        new = x + theta * (x - previous)
        new[BLOCKS[b]] -= (
            run.psi / p[b] * (eta * residual(x) - theta * residual(previous))[BLOCKS[b]]
        )
        x, previous = new, x
        run.run_steps(np.array([b]))
        assert np.abs(run.x[0] - x).max() < 1e-8
