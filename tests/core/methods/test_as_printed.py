"""By arguments alone, each estimator runs its paper's algorithm on X as it is."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.base import clone

import blockopt_sklearn as blockopt
from blockopt_sklearn._core.methods import arbc, vrccd
from tests.catalogue import make_data

from .test_defaults import record_calls

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
N, ALPHA, EPOCHS = 400, 0.05, 6
RNG = np.random.default_rng(0)
X = (RNG.normal(size=(N, 5)) + 0.5) * [0.1, 3, 1, 0.4, 8] * (RNG.random((N, 5)) < 0.8)
Y = X @ [5, 1, 0, -2, 0.1] + RNG.normal(size=N) + 2
A, BLOCKS = np.column_stack([X, np.ones(N)]), [slice(0, 3), slice(3, 6)]
START = np.append(np.zeros(5), Y.mean())
NAMED = [
    "AdaptiveBCDLasso", "AdaptiveBCDLogisticRegression", "VRCCDRegressor",
    "VRCCDClassifier", "AVRBCDLasso", "AVRBCDLogisticRegression", "InertialBCDLasso",
    "InertialBCDLogisticRegression", "ARBCLasso", "ARBCLogisticRegression",
]  # fmt: skip


def gradient(x, rows=slice(None)):
    return A[rows].T @ (A[rows] @ x - Y[rows]) / len(Y[rows])


def prox(v, step):
    return v - np.clip(v, -step * ALPHA, step * ALPHA) * (np.arange(6) < 5)


def smoothness(block=slice(None)):
    """The manual's estimate, which is 2% above the true constant."""
    return 1.02 * np.linalg.norm(A[:, block], 2) ** 2 / N


@pytest.fixture(params=[np.asarray, sparse.csr_array], ids=["dense", "sparse"])
def fit(request):
    def fitted(kind, **settings):
        model = kind(
            ALPHA, l1_ratio=1.0, precondition="none", working_set=False, n_blocks=2,
            max_iter=EPOCHS, random_state=3, **settings,
        ).fit(request.param(X), Y)  # fmt: skip
        assert model.settings_["metric"] == "none"
        return np.append(model.coef_, model.intercept_), model.settings_

    return fitted


def test_adaptive(fit):
    found, settings = fit(
        blockopt.AdaptiveBCDLasso, selection="cyclic", step_floor=False
    )
    last_x, last_g = START.copy(), gradient(START)
    x, step, theta = prox(START - 1e-6 * last_g, 1e-6), [1e-6] * 2, [np.inf] * 2
    for b in [0, 0, 1, 1] * EPOCHS:
        s, g = BLOCKS[b], gradient(x)
        secant = np.linalg.norm((x - last_x)[s]) / np.linalg.norm((g - last_g)[s])
        new = min(step[b] * np.sqrt(1 + theta[b]), secant / 2)
        step[b], theta[b], last_x[s], last_g[s] = new, new / step[b], x[s], g[s]
        x[s] = prox(x - new * g, new)[s]
    assert_allclose(found, x, atol=1e-7)
    assert_allclose(settings["step"], step, rtol=1e-6)


def test_inertial(fit):
    found, settings = fit(blockopt.InertialBCDLasso, momentum=0.3, step_fraction=0.8)
    x, previous = START.copy(), START.copy()
    steps = [2 * 0.7 * 0.8 / smoothness(s) for s in BLOCKS]
    for s, step in list(zip(BLOCKS, steps, strict=True)) * EPOCHS:
        new = prox(x - step * gradient(x) + 0.3 * (x - previous), step)
        previous[s], x[s] = x[s], new[s]
    assert_allclose(found, x, atol=1e-9)
    assert_allclose(settings["step"], steps)


@pytest.mark.parametrize("epoch_length", ["auto", 37])
def test_avrbcd(fit, epoch_length):
    found, settings = fit(
        blockopt.AVRBCDLasso, active_set=False, restart=None, epoch_length=epoch_length
    )
    m, rng = 2 * N // 8 if epoch_length == "auto" else 37, np.random.default_rng(3)
    L_Q, bounds = np.square(A).sum(axis=1).max() / 8, list(map(smoothness, BLOCKS))
    x, z, snapshot, a1, a2 = START, START, START, 0.5, 0.25
    for _ in range(EPOCHS):
        a3, ends = 1 - a1 - a2, []
        eta, chosen = (
            1 / ((L_Q / (2 * a3) + max(bounds)) * a2 * 2),
            rng.integers(1, m + 1),
        )
        for count in chosen, m - chosen:
            order, batches = (
                rng.integers(2, size=count),
                rng.integers(N, size=(count, 8)),
            )
            for b, rows in zip(order, batches, strict=True):
                y, new = a1 * x + a2 * z + a3 * snapshot, z.copy()
                v = gradient(snapshot) + gradient(y, rows) - gradient(snapshot, rows)
                new[BLOCKS[b]] = prox(z - eta * v, eta)[BLOCKS[b]]
                x, z = y + 2 * a2 * (new - z), new
            ends.append(x)
        snapshot, a2 = ends[0], (np.sqrt(a2**4 + 4 * a2**2) - a2**2) / 2
        a1 *= 1 - a2
    last = 1 / sum(bounds)
    assert_allclose(found, prox(snapshot - last * gradient(snapshot), last), atol=1e-9)
    assert (settings["epoch_length"], settings["batch_size"]) == (m, 8)
    assert settings["step"] == pytest.approx(eta)


def test_vrccd(fit, monkeypatch):
    drawn = record_calls(monkeypatch, vrccd.VRCCDRun, "draw", lambda draws, *_: draws)
    found, settings = fit(blockopt.VRCCDRegressor, sampling="block")
    assert (settings["small_batch_size"], settings["probability"]) == (20, 20 / 420)
    (draws,), x, g, step = drawn, START.copy(), gradient(START), settings["step"]
    lagged = [START, START]
    for turn, large in enumerate(draws.large):
        s, rows = BLOCKS[turn % 2], draws.rows[slice(*draws.starts[turn : turn + 2])]
        if large:
            g[s] = gradient(x)[s]
        else:
            g[s] += (gradient(x, rows) - gradient(lagged[turn % 2], rows))[s]
        lagged[turn % 2] = x.copy()
        x[s] = prox(x - step * g, step)[s]
    assert_allclose(found, x, atol=1e-9)
    norms = np.square(X).sum(axis=1)  # no row is favoured for its size
    assert norms[draws.rows].mean() == pytest.approx(norms.mean(), rel=0.1)


def test_arbc(fit, monkeypatch):
    drawn = record_calls(monkeypatch, arbc.ARBCRun, "run_steps", lambda _, run, b: b)
    found, settings = fit(blockopt.ARBCLasso, omega=4.0, restart=None)
    beta, x, previous = 2 / smoothness(), START, START
    psi = 0.95 * beta / 2
    assert settings["step"] == pytest.approx(psi)

    def residual(u):
        return (u - prox(u - beta * gradient(u), beta)) / beta

    for k, b in enumerate(np.concatenate(drawn)):
        t = (k + 9) / 4
        theta, eta = (t - 2) / (t + 0.25), (t - 1) / (t + 0.25)
        new, pull = x + theta * (x - previous), eta * residual(x)
        new[BLOCKS[b]] -= 2 * psi * (pull - theta * residual(previous))[BLOCKS[b]]
        x, previous = new, x
    assert_allclose(found, prox(x - beta / 2 * gradient(x), beta / 2), atol=1e-9)


@pytest.mark.parametrize("name", NAMED)
@pytest.mark.parametrize("working_set", [True, False])
@pytest.mark.parametrize(
    "settings", [{"l1_ratio": 0.0}, {"l1_ratio": 0.5, "positive": True}]
)
def test_unscaled_fits_reach_the_optimum(name, working_set, settings):
    model = getattr(blockopt, name)(working_set=working_set, random_state=0, **settings)
    model.set_params(**{"alpha": 0.02} if "alpha" in model.get_params() else {})
    X, y = make_data(model)
    X = np.column_stack([X * np.geomspace(0.3, 3, 6), np.full(y.size, 2.0)])
    expected = clone(model).set_params(tol=1e-8).fit(X, y)
    assert model.set_params(precondition="none").fit(X, y).converged_
    assert_allclose(model.predict(X), expected.predict(X), atol=0.02)
    assert model.objective_ == pytest.approx(expected.objective_, rel=1e-4)


@pytest.mark.parametrize("name", NAMED)
@pytest.mark.parametrize("l1_ratio", [0.0, 1.0])
@pytest.mark.parametrize("n_blocks", [1, 2])
def test_the_blocks_are_those_asked_for(name, l1_ratio, n_blocks):
    model = getattr(blockopt, name)(
        l1_ratio=l1_ratio, n_blocks=n_blocks, random_state=0
    )
    model.set_params(**{"alpha": 0.05} if "alpha" in model.get_params() else {"C": 0.1})
    assert not hasattr(model, "settings_")
    assert model.fit(*make_data(model, 300, 40)).converged_
    assert model.settings_["n_blocks"] == n_blocks
    assert model.settings_["metric"] == "dense"
    assert np.all(np.array(model.settings_["step"]) > 0)
    assert pickle.loads(pickle.dumps(model)).settings_ == model.settings_
