"""The papers' rates: 1/k^2 for ARBC and AccFedDR; 1/k and linear for inertial descent.

None needs data. The sublinear rates are worst cases, so their problems span many
decades: a rotation's angles for ARBC, as on a gradient the plain method has its rate
too, and the singular values of least squares for the others. The linear rate is on a
lasso of the diabetes data.
"""

import warnings
from itertools import islice
from unittest import mock

import numpy as np
from scipy.linalg import block_diag
from sklearn.datasets import load_diabetes

from blockopt_sklearn import AccFedDRRegressor, Lasso
from blockopt_sklearn._core.losses.squared import Squared
from blockopt_sklearn._core.methods.inertial import Inertial
from blockopt_sklearn._distributed.federated.server import Server
from blockopt_sklearn.operators import solve_cocoercive

from ..support.common import grid_of_axes, parser, write_table
from . import iterates, l1_problem

SIZE, BLOCKS, EPOCHS = 200, 4, 10_000


def arbc(panel) -> list[list]:
    rng = np.random.default_rng(0)
    basis = np.linalg.qr(rng.normal(size=(SIZE, SIZE)))[0]
    angles = np.logspace(-4, 0, SIZE // 2)
    turns = [[[np.cos(a), -np.sin(a)], [np.sin(a), np.cos(a)]] for a in angles]
    matrix = (np.eye(SIZE) - basis @ block_diag(*turns) @ basis.T) / 2
    start, curves = basis.sum(axis=1), {}
    for omega in (4, 50):
        curves[f"omega = {omega}"] = solve_cocoercive(
            matrix.__matmul__, start, 1.0, n_blocks=BLOCKS, omega=omega, restart=None,
            tol=0.0, max_iter=EPOCHS, random_state=0,
        ).residuals[-EPOCHS:]  # fmt: skip
    x, plain = start.copy(), []
    for _ in range(EPOCHS):
        for block in rng.integers(BLOCKS, size=BLOCKS):
            span = slice(block * SIZE // BLOCKS, (block + 1) * SIZE // BLOCKS)
            x[span] -= matrix[span] @ x
        plain.append(np.linalg.norm(matrix @ x))
    curves["no momentum"] = np.array(plain)
    squares = {name: norms**2 for name, norms in curves.items()}
    return decays(panel, "ARBC", "squared residual", squares, 2)


def decays(panel, title: str, measure: str, curves: dict, power: int) -> list[list]:
    """Plot some curves beside 1 / k^power, and fit the slope of their last decade."""
    rows = []
    for name, values in curves.items():
        epochs, late = np.arange(1, len(values) + 1), slice(len(values) // 10, None)
        panel.loglog(epochs, values, label=name)
        slope = np.polyfit(np.log(epochs[late]), np.log(values[late]), 1)[0]
        rows.append([f"{title}: {name}", f"{values[-1]:.1e}", f"k^{slope:.1f}"])
    panel.loglog(epochs, values[0] / epochs**power, "k:", label=f"1 / k^{power}")
    panel.set(xlabel="epochs k", ylabel=measure, title=title)
    return rows


def flat_least_squares() -> tuple[np.ndarray, np.ndarray]:
    """Return X, and a point that is as far from zero in each of its directions."""
    rng = np.random.default_rng(0)
    left, right = (np.linalg.qr(rng.normal(size=(SIZE, SIZE)))[0] for _ in range(2))
    return left * np.logspace(-4, 0, SIZE) @ right.T, right.sum(axis=1)


def sublinear_inertial(panel) -> list[list]:
    X, start = flat_least_squares()
    sub, curves = l1_problem(X, np.zeros(SIZE), Squared, 0.0), {}
    methods = {name: Inertial(BLOCKS, name) for name in ("full", "cyclic")}
    methods["full, diminishing"] = Inertial(selection="full", decay=1.1)
    for name, method in methods.items():
        points = islice(iterates(method, sub, start), EPOCHS)
        curves[name] = np.array([point.objective for _, point in points])
    return decays(panel, "inertial", "objective - optimum", curves, 1)


def federated(panel) -> list[list]:
    """An epoch is a round for each client, or one round of them all."""
    X, solution = flat_least_squares()
    curves, run_round = {}, Server.run_round
    for name, drawn in ("one client", 1), ("all clients", BLOCKS):
        squares: list[float] = []

        def recorded(server: Server, squares: list[float] = squares) -> None:
            run_round(server)
            squares.append(server.disagreement**2)

        period = BLOCKS // drawn
        model = AccFedDRRegressor(
            1e-12, n_clients=BLOCKS, clients_per_round=drawn, omega=4.0, restart=None,
            tol=0.0, max_iter=period * EPOCHS // 5, random_state=0,
        )  # fmt: skip
        with (
            mock.patch.object(Server, "run_round", recorded),
            warnings.catch_warnings(),
        ):
            warnings.simplefilter("ignore")
            model.fit(X, X @ solution)
        values = np.array(squares[::period])
        curves[name] = values[np.isfinite(values)]
    return decays(panel, "AccFedDR", "squared residual", curves, 2)


def inertial(panel) -> list[list]:
    X, y = load_diabetes(return_X_y=True)
    y = (y - y.mean()) / y.std()
    lowest = Lasso(1e-4, fit_intercept=False, tol=1e-14).fit(X, y).objective_
    sub, rows = l1_problem(X, y, Squared, 1e-4), []
    methods = {name: Inertial(selection=name) for name in ("full", "cyclic", "random")}
    methods["cyclic, diminishing"] = Inertial(decay=1.1)
    methods["cyclic, no momentum"] = Inertial(momentum=0.0)
    for name, method in methods.items():
        points = islice(iterates(method, sub, np.zeros(X.shape[1])), 3000)
        errors = np.array([point.objective - lowest for _, point in points])
        errors = errors[: np.argmax(np.append(errors, 0) < 1e-13)]
        panel.semilogy(errors, label=name)
        half = errors.size // 2
        factor = (errors[-1] / errors[half]) ** (1 / (errors.size - 1 - half))
        rows.append([f"inertial, {name}", f"{errors[-1]:.1e}", f"{factor:.3f}^k"])
    panel.set(xlabel="epochs k", ylabel="objective - optimum", title="inertial")
    return rows


def main() -> None:
    arguments = parser(__doc__, needs_data=False).parse_args()
    figure, axes = grid_of_axes(2, 2)
    rows = arbc(axes[0, 0]) + federated(axes[0, 1])
    rows += sublinear_inertial(axes[1, 0]) + inertial(axes[1, 1])
    for panel in axes.ravel():
        panel.legend(fontsize=8)
    write_table(
        arguments.out / "rates.md", ["method", "last value", "late decay"], rows
    )
    figure.savefig(arguments.out / "rates.png", dpi=90)
