"""Each library at its best settings: ``fit(task, tol)`` gives coefficients, intercepts.

Peers are imported inside their functions, so that a missing one is just left out.
"""

import importlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import sklearn
from scipy import sparse
from sklearn import linear_model

import blockopt_sklearn as blockopt

from .cells import Task

Fit = tuple[Any, Any]
MANY = 1_000_000


@dataclass(frozen=True)
class Entrant:
    module: str
    fit: Callable[[Task, float], Fit]
    enters: Callable[[Task], bool]
    #: The top of its ladder of tolerances.
    loosest: float = 1e-1


def _fitted(model: Any, task: Task, X: Any = None) -> Fit:
    weights = {} if task.weights is None else {"sample_weight": task.weights}
    model.fit(task.X if X is None else X, task.y, **weights)
    return model.coef_, model.intercept_


def _by_columns(X: Any) -> Any:
    return X.tocsc() if sparse.issparse(X) else np.asfortranarray(X)


def _short_path(task: Task) -> np.ndarray:
    if task.cell.path:
        return task.alphas
    return np.geomspace(max(task.alpha_max, 2 * task.alpha), task.alpha, 10)


def _last(task: Task, coefs: Any, intercepts: Any) -> Fit:
    if task.cell.path:
        return coefs, intercepts
    return (coefs[-1].toarray() if sparse.issparse(coefs) else coefs[-1]), intercepts[
        -1
    ]


def our_model(task: Task, **settings: Any) -> Any:
    cell = task.cell
    settings |= {
        "l1_ratio": cell.l1_ratio,
        "fit_intercept": cell.intercept,
        "random_state": 0,
    }
    if cell.group_size:
        return blockopt.GroupLasso(task.alpha, groups=cell.group_size, **settings)
    if cell.loss in ("logistic", "multinomial"):
        return blockopt.LogisticRegression(C=task.C, **settings)
    if cell.loss == "cox":
        return blockopt.CoxRegression(task.alpha, ties="breslow", **settings)
    if cell.loss == "tweedie":
        return blockopt.TweedieRegressor(task.alpha, power=cell.parameter, **settings)
    if cell.loss == "quantile":
        return blockopt.QuantileRegressor(
            task.alpha, quantile=cell.parameter, **settings
        )
    kinds = {"poisson": "PoissonRegressor", "tasks": "MultiTaskLasso"}
    kind = getattr(blockopt, kinds.get(cell.loss, "ElasticNet"))
    return kind(task.alpha, **settings)


def _ours(task: Task, tol: float, solver: str = "auto") -> Fit:
    model = our_model(task, tol=tol, solver=solver)
    if not task.cell.path:
        return _fitted(model, task)
    path = blockopt.regularization_path(model, task.X, task.y, alphas=task.alphas)
    return path.coefs, path.intercepts


def _sklearn_lasso(task: Task, tol: float, gram: bool = False) -> Fit:
    settings = {"tol": tol, "max_iter": MANY, "precompute": gram}
    X, y = task.X, task.y
    if not task.cell.path:
        model = linear_model.ElasticNet(
            task.alpha, l1_ratio=task.cell.l1_ratio, **settings
        )
        return _fitted(model, task)
    if not sparse.issparse(X):
        means = X.mean(axis=0)
        coefs = linear_model.lasso_path(
            X - means, y - y.mean(), alphas=task.alphas, **settings
        )[1]
        return coefs.T, y.mean() - means @ coefs
    return _warm_path(linear_model.Lasso(warm_start=True, **settings), task)


def _warm_path(model: Any, task: Task, by_columns: bool = True) -> Fit:
    X, fits = _by_columns(task.X) if by_columns else task.X, []
    for alpha in task.alphas:
        if hasattr(model, "C"):
            model.C = 1 / (alpha * len(task.y))
        else:
            (model if hasattr(model, "alpha") else model.penalty).alpha = alpha
        coef, intercept = _fitted(model, task, X)
        fits.append((coef.copy(), np.copy(intercept)))
    return tuple(map(np.array, zip(*fits, strict=True)))


def _sklearn_logistic(task: Task, tol: float, solver: str, dual: bool = False) -> Fit:
    model = linear_model.LogisticRegression(
        C=task.C, l1_ratio=task.cell.l1_ratio, fit_intercept=task.cell.intercept,
        solver=solver, dual=dual, tol=tol, max_iter=MANY, random_state=0,
    )  # fmt: skip
    if task.cell.path:
        return _warm_path(model.set_params(warm_start=True), task, by_columns=False)
    return _fitted(model, task)


def _skglm(task: Task, tol: float) -> Fit:
    import skglm
    from skglm import datafits, penalties, solvers

    cell, alpha = task.cell, task.alpha
    settings = {"tol": tol, "max_iter": 1000, "fit_intercept": cell.intercept}
    settings["warm_start"] = cell.path
    if cell.group_size:
        model = skglm.GroupLasso(
            cell.group_size, alpha * np.sqrt(cell.group_size), **settings
        )
    elif cell.loss == "squared" and cell.l1_ratio == 1:
        model = skglm.Lasso(alpha, **settings)
    elif cell.loss == "squared":
        model = skglm.ElasticNet(alpha, cell.l1_ratio, **settings)
    else:
        model = skglm.GeneralizedLinearEstimator(
            datafits.Logistic() if cell.loss == "logistic" else datafits.Poisson(),
            penalties.L1(alpha)
            if cell.l1_ratio == 1
            else penalties.L1_plus_L2(alpha, cell.l1_ratio),
            solvers.ProxNewton(**settings),
        )
    return (
        _warm_path(model, task)
        if cell.path
        else _fitted(model, task, _by_columns(task.X))
    )


def _celer(task: Task, tol: float) -> Fit:
    import celer

    cell, X, y = task.cell, task.X, task.y
    settings = {"tol": tol, "max_iter": 1000}
    if cell.group_size:
        alpha = task.alpha * np.sqrt(cell.group_size)
        return _fitted(celer.GroupLasso(cell.group_size, alpha, **settings), task)
    if cell.loss == "logistic":
        alphas = task.alphas * y.size
        return celer.celer_path(
            _by_columns(X), y, "logreg", alphas=alphas, use_PN=True, **settings
        )[1].T, 0.0
    if not cell.path:
        return _fitted(celer.ElasticNet(task.alpha, cell.l1_ratio, **settings), task)
    means = np.asarray(X.mean(axis=0)).ravel()
    if sparse.issparse(X):
        settings |= {"X_offset": means, "X_scale": np.ones_like(means)}
    X = _by_columns(X if sparse.issparse(X) else X - means)
    coefs = celer.celer_path(
        X, y - y.mean(), "lasso", alphas=task.alphas, prune=True, **settings
    )[1]
    return coefs.T, y.mean() - means @ coefs


def _adelie(task: Task, tol: float) -> Fit:
    import adelie

    cell, y, X = task.cell, task.y, _by_columns(task.X)
    if cell.loss == "cox":
        glm = adelie.glm.cox(np.full(len(y), -1.0), *y.T.copy(), tie_method="breslow")
    elif cell.loss == "logistic":
        glm = adelie.glm.binomial((y > 0).astype(float))
    else:
        glm = (adelie.glm.poisson if cell.loss == "poisson" else adelie.glm.gaussian)(y)
    state = adelie.grpnet(
        adelie.matrix.sparse(X) if sparse.issparse(X) else X, glm,
        groups=np.arange(0, X.shape[1], cell.group_size or 1), alpha=cell.l1_ratio,
        lmda_path=_short_path(task), intercept=cell.intercept, tol=tol, irls_tol=tol,
        max_iters=MANY, early_exit=False, progress_bar=False,
    )  # fmt: skip
    return _last(task, state.betas, state.intercepts)


def _glmnet(task: Task, tol: float) -> Fit:
    import glmnet

    cell = task.cell
    model = (glmnet.ElasticNet if cell.loss == "squared" else glmnet.LogitNet)(
        alpha=cell.l1_ratio, lambda_path=_short_path(task), standardize=False,
        fit_intercept=cell.intercept, n_splits=0, tol=tol, max_iter=10 * MANY,
    )  # fmt: skip
    model.fit(task.X, task.y)
    return _last(
        task,
        np.moveaxis(model.coef_path_, -1, 0),
        np.moveaxis(model.intercept_path_, -1, 0),
    )


def _glum(task: Task, tol: float) -> Fit:
    import glum

    cell = task.cell
    families = {"squared": "normal", "logistic": "binomial", "poisson": "poisson"}
    model = glum.GeneralizedLinearRegressor(
        family=families.get(cell.loss) or glum.TweedieDistribution(cell.parameter),
        alpha=list(task.alphas) if cell.path else task.alpha,
        alpha_search=cell.path,
        l1_ratio=cell.l1_ratio,
        fit_intercept=cell.intercept,
        gradient_tol=tol,
        max_iter=1000,
    )
    y = (task.y > 0).astype(float) if cell.loss == "logistic" else task.y
    model.fit(task.X, y, sample_weight=task.weights)
    return (
        (model.coef_path_, model.intercept_path_)
        if cell.path
        else (model.coef_, model.intercept_)
    )


def _cyanure(task: Task, tol: float) -> Fit:
    from cyanure import estimators

    cell, alpha = task.cell, task.alpha
    penalty = {1.0: "l1", 0.0: "l2"}.get(cell.l1_ratio, "elasticnet")
    kind = estimators.Regression
    if cell.loss != "squared":
        loss = "logistic" if cell.loss == "logistic" else "multiclass-logistic"
        kind = partial(estimators.Classifier, loss=loss)
    model = kind(
        penalty=penalty,
        lambda_1=alpha * (cell.l1_ratio or 1),
        lambda_2=alpha * (1 - cell.l1_ratio),
        fit_intercept=cell.intercept,
        tol=tol,
        max_iter=10_000,
        verbose=False,
        n_threads=1,
    )
    model.fit(task.X, task.y)
    coef = np.asarray(model.coef_)
    wide = coef.ndim == 2 and coef.shape[0] == task.X.shape[1]
    return coef.T if wide else coef, model.intercept_ if cell.intercept else 0.0


def _multi_task(task: Task, tol: float, module: str) -> Fit:
    if module == "celer":  # its class does not run under this scikit-learn
        from celer.homotopy import mtl_path

        X = _by_columns(task.X)  # both X and y are centred already
        return mtl_path(X, task.y, alphas=task.alphas, tol=tol, max_iter=1000)[1][
            ..., 0
        ], 0.0
    kind = importlib.import_module(module).MultiTaskLasso
    most = MANY if module.startswith("sklearn") else 1000
    return _fitted(kind(task.alpha, tol=tol, max_iter=most), task, _by_columns(task.X))


def _linear_program(task: Task, tol: float, solver: str) -> Fit:
    model = linear_model.QuantileRegressor(
        quantile=task.cell.parameter, alpha=task.alpha, solver=solver
    )
    return _fitted(model, task)


def _sksurv(task: Task, tol: float) -> Fit:
    from sksurv.linear_model import CoxnetSurvivalAnalysis
    from sksurv.util import Surv

    model = CoxnetSurvivalAnalysis(
        alphas=task.alphas, l1_ratio=1.0, tol=tol, max_iter=MANY
    )
    coefs = model.fit(task.X, Surv.from_arrays(task.y[:, 1] > 0, task.y[:, 0])).coef_.T
    # It ends a path that has stopped gaining; its last model stands for the rest.
    return coefs[
        np.minimum(np.arange(task.alphas.size), len(coefs) - 1)
    ], 0 * task.alphas


def _plain(task: Task, *losses: str) -> bool:
    return task.cell.loss in losses and not task.cell.group_size


def _ridge(task: Task) -> bool:
    return _plain(task, "logistic", "multinomial") and task.cell.l1_ratio == 0


def _liblinear(task: Task) -> bool:
    return (
        _plain(task, "logistic")
        and not task.cell.intercept
        and task.cell.l1_ratio in (0, 1)
    )


def _sklearn(
    solver: str, enters: Callable[[Task], bool], dual: bool = False
) -> Entrant:
    return Entrant(
        "sklearn",
        partial(_sklearn_logistic, solver=solver, dual=dual),
        enters,
        1.0 if dual else 0.1,
    )


def _has_newton_cd(task: Task) -> bool:
    version = tuple(map(int, sklearn.__version__.split(".")[:2]))
    return version >= (1, 10) and _plain(task, "logistic", "multinomial")


def _narrow(task: Task) -> bool:
    """Tell whether a whole Hessian is affordable."""
    outputs = np.unique(task.y).size if task.cell.loss == "multinomial" else 1
    return task.X.shape[1] < min(2000, 10_000 / outputs)


_USUAL = "squared", "logistic", "poisson"
OURS = "blockopt"
NAMED = {
    f"{OURS}-{solver}": Entrant(
        "blockopt_sklearn",
        partial(_ours, solver=solver),
        lambda t: _liblinear(t) and t.cell.l1_ratio == 1,
    )
    for solver in ("adaptive", "vrccd", "avrbcd", "inertial", "arbc")
}
PEERS = {
    "sklearn-cd": Entrant("sklearn", _sklearn_lasso, lambda t: _plain(t, "squared")),
    "sklearn-gram": Entrant(
        "sklearn",
        partial(_sklearn_lasso, gram=True),
        lambda t: _plain(t, "squared") and _narrow(t),
    ),
    "liblinear": _sklearn("liblinear", _liblinear),
    "liblinear-dual": _sklearn(
        "liblinear", lambda t: _liblinear(t) and _ridge(t), dual=True
    ),
    "saga": _sklearn("saga", lambda t: _plain(t, "logistic", "multinomial")),
    "lbfgs": _sklearn("lbfgs", _ridge),
    "newton-cg": _sklearn("newton-cg", _ridge),
    "newton-cholesky": _sklearn("newton-cholesky", lambda t: _ridge(t) and _narrow(t)),
    "newton-cd": _sklearn("newton-cd", _has_newton_cd),
    "newton-cd-gram": _sklearn(
        "newton-cd-gram", lambda t: _has_newton_cd(t) and _narrow(t)
    ),
    "skglm": Entrant(
        "skglm",
        _skglm,
        lambda t: t.cell.loss in _USUAL and t.cell.l1_ratio > 0,
        1e-2,
    ),
    "celer": Entrant(
        "celer",
        _celer,
        lambda t: t.cell.loss == "squared" or (_liblinear(t) and not _ridge(t)),
    ),
    # adelie's multinomial penalty groups the classes, which is another problem.
    "adelie": Entrant(
        "adelie", _adelie, lambda t: t.cell.loss in (*_USUAL, "cox"), 1e-5
    ),
    "glmnet": Entrant(
        "glmnet",
        _glmnet,
        lambda t: _plain(t, "squared", "logistic", "multinomial"),
        1e-5,
    ),
    "glum": Entrant(
        "glum",
        _glum,
        lambda t: _plain(t, *_USUAL, "tweedie") and _narrow(t),
    ),
    "cyanure": Entrant(
        "cyanure",
        _cyanure,
        lambda t: _plain(t, "squared", "logistic", "multinomial") and not t.cell.path,
    ),
    "scikit-survival": Entrant("sksurv", _sksurv, lambda t: _plain(t, "cox"), 1e-4),
    **{
        f"{module.partition('.')[0]}-tasks": Entrant(
            module, partial(_multi_task, module=module), lambda t: _plain(t, "tasks")
        )
        for module in ("sklearn.linear_model", "celer", "skglm")
    },
    **{
        solver: Entrant(
            "sklearn",
            partial(_linear_program, solver=solver),
            lambda t: _plain(t, "quantile"),
        )
        for solver in ("highs", "highs-ipm")
    },
}
ENTRANTS = {OURS: Entrant("blockopt_sklearn", _ours, lambda t: True), **NAMED, **PEERS}
