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
from blockopt_sklearn._core.methods.first_order.pace import Context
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
@pytest.mark.parametrize("inner_steps", [2, 3])
def test_adaptive(layout, selection, inner_steps):
    case = Case(layout)
    _, rng = case.start(Adaptive(3, inner_steps, selection, step_floor=False))
    last_x, last_g = np.zeros(12), case.gradient(np.zeros(12))
    x = prox(-1e-6 * last_g, 1e-6)
    step, theta = np.full(3, 1e-6), np.full(3, np.inf)
    for _ in range(6):
        for b in np.repeat(draw_order(selection, rng), inner_steps):
            s = BLOCKS[b]
            g = case.gradient(x)[s]
            dx, dg = np.linalg.norm(x[s] - last_x[s]), np.linalg.norm(g - last_g[s])
            if dx and dg:
                new = min(step[b] * np.sqrt(1 + theta[b]), dx / (2 * dg))
                step[b], theta[b] = new, new / step[b]
            last_x[s], last_g[s] = x[s], g
            x[s] = prox(x[s] - step[b] * g, step[b])
        assert_allclose(case.advance(), x, atol=1e-7)


def test_ccd(layout):
    case = Case(layout)
    run, _ = case.start(CCD(3))
    assert_allclose(run.metric, [1.02 * case.smoothness(s) for s in BLOCKS], rtol=0.01)
    x = np.zeros(12)
    for _ in range(10):
        for s, metric in zip(BLOCKS, run.metric, strict=True):
            x[s] = prox(x[s] - case.gradient(x)[s] / metric, 1 / metric)
        assert_allclose(case.advance(), x, atol=1e-13)


@pytest.mark.parametrize("per_block", [False, True])
@pytest.mark.parametrize("batch_size", [None, 16])
def test_vrccd(layout, per_block, batch_size):
    case = Case(layout)
    run, _ = case.start(VRCCD(3, per_block, batch_size, 4, 0.3))
    weights = run.sampler.weights
    x, coef, g = np.zeros(12), np.zeros((1, 12)), run.estimate[0].copy()
    last_cycle = [np.zeros(12)] * 3
    for _ in range(30):
        draws = run.draw(3 if per_block else 1)
        for b, s in enumerate(BLOCKS):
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


@pytest.mark.parametrize("momentum", [True, False])
@pytest.mark.parametrize("n_blocks", [1, 3])
def test_lazy_avrbcd_is_algorithm_one(layout, momentum, n_blocks):
    case, B = Case(layout), n_blocks
    run, rng = case.start(AVRBCD(B, 4, momentum, active_set=False, restart=None))
    x, z, snapshot = np.zeros((3, 12))
    a2 = a3 = 1 / (2 * B)
    a1, m, row_smoothness = 1 - a2 - a3, 40 * B // 4, run.sampler.smoothness / 4
    for epoch in range(6):
        if epoch:
            a2 = (np.sqrt(a2**4 + 4 * a2**2) - a2**2) / 2
            a1 *= 1 - a2
            a3 = 1 - a1 - a2
        eta = 1 / ((row_smoothness / (B * a3) + run.smoothness) * a2 * B)
        if not momentum:
            eta, z = 1 / (2 * row_smoothness + run.smoothness), snapshot.copy()
        mu, chosen, anchor = case.gradient(snapshot), rng.integers(1, m + 1), snapshot
        for count in filter(None, (chosen, m - chosen)):
            order, batches = (
                rng.integers(B, size=count),
                run.sampler.draw(4 * count, rng),
            )
            for b, rows in zip(order, batches.reshape(-1, 4), strict=True):
                s = BLOCKS[b] if B > 1 else slice(None)
                y = a1 * x + a2 * z + a3 * anchor if momentum else z
                v = (
                    mu
                    + case.gradient(y, rows, run.sampler.weights)
                    - case.gradient(anchor, rows, run.sampler.weights)
                )
                new = z.copy()
                new[s] = prox(z[s] - eta * v[s], eta)
                x, z = y + (a2 * B if momentum else 1) * (new - z), new
            snapshot = x if snapshot is anchor else snapshot
        case.advance()
        assert_allclose(
            [run.x[0], run.z[0], run.snapshot.coef[0]], [x, z, snapshot], atol=1e-12
        )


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
