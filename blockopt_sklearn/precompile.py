"""Fill the kernel cache, so that no later fit waits for the compiler.

Run ``python -m blockopt_sklearn.precompile`` once, for example in a container's build.
"""

import argparse
import time
import warnings
from collections.abc import Iterator
from itertools import product
from typing import Any, get_args

import numpy as np
from scipy import sparse

from ._base.types import Solver
from ._core import Array, cache_folder
from ._estimators.cox import CoxRegression
from ._estimators.federated import AccFedDRClassifier, AccFedDRRegressor
from ._estimators.glm import PoissonRegressor, TweedieRegressor
from ._estimators.group_models import GroupLasso, GroupLogisticRegression
from ._estimators.models import (
    ElasticNet,
    HuberElasticNet,
    Lasso,
    LogisticRegression,
    QuantileRegressor,
)
from ._estimators.multi_task import MultiTaskLasso
from ._estimators.vrccd import VRCCDClassifier, VRCCDRegressor
from ._selection.cv import LassoCV
from ._selection.logistic_cv import LogisticRegressionCV

#: A fit, as an estimator, the rows and columns of its data, and its classes.
_Fit = tuple[Any, tuple[int, int], int]
#: In place of the classes: y has a positive column and a binary one.
_TWO_COLUMNS = -1


def _default_fits() -> Iterator[_Fit]:
    """Yield fits that between them take every route of the default solver."""
    model: Any
    small, tall, wide = (40, 4), (4000, 200), (1100, 2000)
    for model in (
        Lasso(0.1),
        LassoCV(alphas=3),
        PoissonRegressor(),
        HuberElasticNet(0.1),
        GroupLasso(0.1, groups=2),
        QuantileRegressor(0.01),
        *(TweedieRegressor(power=power) for power in (-1, 1.5, 3)),
    ):
        yield model, small, 0
    yield CoxRegression(), small, _TWO_COLUMNS
    for shape in (small, wide):
        yield MultiTaskLasso(0.01, max_iter=8), shape, _TWO_COLUMNS
    for n_classes in (2, 3):
        yield GroupLogisticRegression(groups=2), small, n_classes
        yield LogisticRegressionCV(Cs=3, l1_ratios=[0, 1]), small, n_classes
    for shape, n_classes in product((tall, wide, (60, 400)), (2, 12)):
        yield LogisticRegression(), shape, n_classes
        yield LogisticRegression(l1_ratio=0.5, max_iter=8), shape, n_classes
    yield LogisticRegression(C=0.01), wide, 2
    for model in (
        ElasticNet(0.01),
        ElasticNet(l1_ratio=0),
        GroupLasso(0.001, groups=5),
    ):
        yield model.set_params(max_iter=8), wide, 0
    yield LassoCV(alphas=20, eps=0.5, cv=2), wide, 0


def _named_fits() -> Iterator[_Fit]:
    settings: dict[str, Any] = {"max_iter": 20, "random_state": 0}
    for solver, shape, n_classes in product(
        get_args(Solver), ((40, 4), (40, 200)), (2, 3)
    ):
        yield (
            LogisticRegression(l1_ratio=0.5, solver=solver, **settings),
            shape,
            n_classes,
        )
    losses: list[tuple[Any, str]] = [
        (VRCCDClassifier, "squared_hinge"), (VRCCDClassifier, "sigmoid"),
        (VRCCDRegressor, "cauchy"), (AccFedDRClassifier, "hinge"),
        (AccFedDRClassifier, "log_loss"), (AccFedDRRegressor, "quantile"),
    ]  # fmt: skip
    for kind, loss in losses:
        yield kind(loss=loss, **settings), (40, 4), 2


def _data(shape: tuple[int, int], n_classes: int, is_sparse: bool) -> tuple[Any, Array]:
    rng = np.random.default_rng(0)
    X = rng.normal(size=shape) * (
        rng.random(shape) < (30 / shape[1] if is_sparse else 1)
    )
    signal = X[:, :40] @ rng.normal(size=(min(shape[1], 40), max(n_classes, 1)))
    y = signal.argmax(axis=1) if n_classes > 0 else 0.1 + np.abs(signal[:, 0])
    if n_classes == _TWO_COLUMNS:
        y = np.column_stack((y, rng.random(y.size) < 0.7))
    return sparse.csr_array(X) if is_sparse else X, y


def precompile(named: bool = True, float32: bool = False) -> None:
    """Compile the default solver and, if ``named``, the papers' methods too.

    ``float32`` adds the kernels for data of that type.
    """
    fits = [*_default_fits(), *(_named_fits() if named else ())]
    dtypes = [np.float64, np.float32][: 1 + float32]
    with warnings.catch_warnings(action="ignore"):  # most are cut short
        for (model, shape, n_classes), is_sparse, dtype in product(
            fits, (False, True), dtypes
        ):
            X, y = _data(shape, n_classes, is_sparse)
            model.fit(X.astype(dtype), y)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--default-only", action="store_true", help="skip the papers' methods"
    )
    parser.add_argument("--float32", action="store_true", help="for float32 data too")
    arguments, clock = parser.parse_args(), time.perf_counter()
    precompile(not arguments.default_only, arguments.float32)
    count = len(list(cache_folder().glob("*.bin")))
    if not count:
        raise SystemExit(
            f"No kernel could be written to {cache_folder()}; set NUMBA_CACHE_DIR."
        )
    seconds = time.perf_counter() - clock
    print(f"{count} kernels are in {cache_folder()}, after {seconds:.0f} s.")


if __name__ == "__main__":
    main()
