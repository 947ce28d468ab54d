"""ARBC's 1/k^2 decay of the squared residual, and the inertial method's linear rate.

Neither needs data. ARBC finds the fixed point of a rotation by angles that span four
decades: a worst case, as on a gradient the plain method has the 1/k^2 rate too. The
inertial method solves a lasso on the diabetes data.
"""

from itertools import islice

import numpy as np
from scipy.linalg import block_diag
from sklearn.datasets import load_diabetes

from blockopt_sklearn import Lasso
from blockopt_sklearn._core.losses.squared import Squared
from blockopt_sklearn._core.methods.inertial import Inertial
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
        curves[f"ARBC, omega = {omega}"] = solve_cocoercive(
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
    epochs, rows = np.arange(1, EPOCHS + 1), []
    for name, norms in curves.items():
        panel.loglog(epochs, norms**2, label=name)
        late = slice(EPOCHS // 10, None)
        slope = np.polyfit(np.log(epochs[late]), np.log(norms[late] ** 2), 1)[0]
        rows.append([name, f"{norms[-1] ** 2:.1e}", f"k^{slope:.1f}"])
    panel.loglog(epochs, 10.0 / epochs**2, "k:", label="1 / k^2")
    panel.set(xlabel="epochs k", ylabel="squared residual", title="ARBC")
    return rows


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
    figure, axes = grid_of_axes(1, 2)
    rows = arbc(axes[0, 0]) + inertial(axes[0, 1])
    for panel in axes[0]:
        panel.legend(fontsize=8)
    write_table(
        arguments.out / "rates.md", ["method", "last value", "late decay"], rows
    )
    figure.savefig(arguments.out / "rates.png", dpi=90)
