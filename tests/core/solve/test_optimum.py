"""Every loss, penalty and method against a conic solver or scikit-learn."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import approx_fprime
from sklearn import linear_model

import blockopt_sklearn as blockopt
from blockopt_sklearn._core.solve.rules import forcing
from tests.catalogue import LOG_LINKS, SOLVERS, build, make_data
from tests.reference import assert_optimal

LAYOUTS = pytest.mark.parametrize(
    "layout", [np.asarray, sparse.csr_array], ids=["dense", "sparse"]
)
WEIGHTS = np.random.default_rng(1).integers(0, 4, 60) * np.linspace(0.5, 1.5, 60)
GROUPS = [[0, 4], [2], [1, 3, 5]]
FREE = [0, 1, 2, 0.5, 0, 1]
BOX = {
    "lower_bounds": [-np.inf, -0.2, 0, 0.1, -np.inf, -0.3],
    "upper_bounds": [0.3, np.inf, np.inf, 0.7, 0, -0.3],
}
MODELS = {
    "gamma": ("GammaRegressor", 0, {"l1_ratio": 1.0}),
    "tweedie": ("TweedieRegressor", 0, {"groups": GROUPS, "power": 1.3}),
    "tasks": (
        "MultiTaskLasso",
        0,
        {"l1_ratio": 1.0, "alpha": 0.1, "penalty_weights": FREE},
    ),
    "tasks-box": ("MultiTaskElasticNet", 0, {"standardize": True, **BOX}),
    "box": ("Lasso", 0, {"l1_ratio": 1.0, "penalty_weights": FREE, **BOX}),
    "box-multinomial": ("LogisticRegression", 3, BOX),
    "box-group": ("GroupLasso", 0, {"groups": GROUPS, "sparse_ratio": 0.3, **BOX}),
    "lasso": ("Lasso", 0, {"l1_ratio": 1.0}),
    "ridge": ("ElasticNet", 0, {"l1_ratio": 0.0, "fit_intercept": False}),
    "free-positive": ("ElasticNet", 0, {"penalty_weights": FREE, "positive": True}),
    "logistic": ("LogisticRegression", 2, {"l1_ratio": 1.0, "penalty_weights": FREE}),
    "multinomial": ("LogisticRegression", 3, {"standardize": True}),
    "multinomial-free": (
        "LogisticRegression",
        3,
        {"l1_ratio": 1.0, "penalty_weights": FREE},
    ),
    "huber": ("HuberElasticNet", 0, {"epsilon": 0.5, "l1_ratio": 1.0}),
    "poisson": ("PoissonRegressor", 0, {"l1_ratio": 1.0}),
    "negative-binomial": ("NegativeBinomialRegressor", 0, {"theta": 2.0}),
    "group": (
        "GroupLasso",
        0,
        {"groups": GROUPS, "l1_ratio": 1.0, "alpha": 0.2, "penalty_weights": [1, 0, 2]},
    ),
    "sparse-group": (
        "GroupLasso",
        0,
        {"groups": GROUPS, "sparse_ratio": 0.4, "positive": True, "standardize": True},
    ),
    "group-multinomial": (
        "GroupLogisticRegression",
        3,
        {"groups": GROUPS, "C": 0.1, "l1_ratio": 0.9},
    ),
}


def check_model(key, layout, **settings):
    name, n_classes, own = MODELS[key]
    model = build(name, tol=1e-10, **own, **settings)
    X, y = make_data(model, n_classes=n_classes)
    extra = {"offset": np.sin(np.arange(60.0))} if name in LOG_LINKS else {}
    assert_optimal(model.fit(layout(X), y, WEIGHTS, **extra), X, y, WEIGHTS, **extra)


@LAYOUTS
@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("key", MODELS)
def test_every_model_with_every_solver(key, solver, layout):
    check_model(key, layout, solver=solver)


@LAYOUTS
@pytest.mark.parametrize("key", MODELS)
def test_the_default_solver_without_a_gram_matrix(key, layout):
    with forcing(avoided=["gram", "late gram"]):
        check_model(key, layout)


@pytest.mark.parametrize("name", ["Lasso", "LogisticRegression", "PoissonRegressor"])
@pytest.mark.parametrize("layout", [sparse.csr_array, sparse.csc_array])
@pytest.mark.slow
def test_wide_data_with_light_columns(name, layout):
    model = build(name, alpha=0.02, C=1.0, l1_ratio=0.9)
    X, y = make_data(model)
    X = np.hstack([sparse.random(60, 900, 0.02, random_state=0).toarray() ** 4, X])
    assert_optimal(model.fit(layout(X), y, WEIGHTS), X, y, WEIGHTS)


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("C", [0.3, 3.0])
def test_dual_ascent_on_a_wide_ridge(intercept, C):
    model = blockopt.LogisticRegression(C=C, fit_intercept=intercept, tol=1e-12)
    X, y = make_data(model, n_rows=1200)
    X = sparse.hstack([sparse.csr_array(X), sparse.eye(1200, 3000)], "csr")
    theirs = linear_model.LogisticRegression(
        C=C, fit_intercept=intercept, solver="newton-cg", tol=1e-10
    )
    assert_allclose(model.fit(X, y).coef_, theirs.fit(X, y).coef_, atol=1e-4)
    assert "dual ascent" in model.plan_.routes


@LAYOUTS
@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("AdaptiveBCDLasso", {"selection": "random", "inner_steps": 3, "n_blocks": 2}),
        (
            "AdaptiveBCDLogisticRegression",
            {"selection": "cyclic", "step_floor": False, "working_set": False},
        ),
        (
            "VRCCDClassifier",
            {"loss": "squared_hinge", "sampling": "block", "n_blocks": 3},
        ),
        ("VRCCDRegressor", {"loss": "huber", "probability": 1.0, "working_set": False}),
        ("VRCCDRegressor", {"step_scale": 100.0, "small_batch_size": 3}),
        ("AVRBCDLasso", {"momentum": False, "n_blocks": 1}),
        (
            "AVRBCDLasso",
            {"n_blocks": 6, "restart": 10, "working_set": False, "alpha": 0.3},
        ),
        (
            "AVRBCDLogisticRegression",
            {"active_set": False, "n_blocks": 1, "batch_size": 1},
        ),
        ("InertialBCDLasso", {"selection": "full", "working_set": False}),
        (
            "InertialBCDLogisticRegression",
            {"selection": "random", "momentum": "diminishing"},
        ),
        ("ARBCLasso", {"splitting": "douglas_rachford", "restart": 50}),
        (
            "ARBCLogisticRegression",
            {"block_probabilities": [1, 2, 1], "working_set": False},
        ),
        (
            "LogisticRegression",
            {"solver": "ccd", "metric": "backtracking", "n_blocks": 3},
        ),
        (
            "AccFedDRClassifier",
            {"n_clients": 3, "penalty_weights": FREE, "positive": True},
        ),
        (
            "AccFedDRClassifier",
            {"n_clients": 3, "loss": "squared_hinge", "clients_per_round": 1},
        ),
        ("AccFedDRClassifier", {"n_clients": 2, "loss": "hinge", "tol": 1e-8}),
        (
            "AccFedDRRegressor",
            {
                "n_clients": 4,
                "loss": "huber",
                "clients_per_round": 2,
                "standardize": True,
            },
        ),
        (
            "AccFedDRRegressor",
            {"n_clients": 2, "loss": "quantile", "quantile": 0.8, "tol": 1e-8},
        ),
        (
            "AccFedDRRegressor",
            {"n_clients": 3, "momentum": False, "beta": 2.0, "fit_intercept": False},
        ),
    ],
)
def test_method_settings(name, settings, layout):
    model = build(name, **{"tol": 1e-10} | settings)
    X, y = make_data(model)
    assert_optimal(model.fit(layout(X), y, WEIGHTS), X, y, WEIGHTS)


@LAYOUTS
@pytest.mark.parametrize(
    ("name", "settings"),
    [("Lasso", {"solver": solver}) for solver in SOLVERS]
    + [
        ("ARBCLasso", {"splitting": "douglas_rachford"}),
        ("LogisticRegression", {"penalty_weights": np.arange(300) % 100 / 50}),
        (
            "GroupLasso",
            {
                "groups": [list(range(j, 300, 60)) for j in range(60)],
                "sparse_ratio": 0.2,
            },
        ),
    ],
)
def test_wide_data_through_working_sets(name, settings, layout):
    model = build(name, tol=1e-9, l1_ratio=0.9, **settings)
    X, y = make_data(model, n_features=300, density=0.2)
    assert_optimal(model.fit(layout(X), y, WEIGHTS), X, y, WEIGHTS)
    assert np.count_nonzero(model.coef_) < 200


@pytest.mark.parametrize("intercept", [True, False])
def test_wide_sparse_ridge_by_dual_ascent(intercept):
    X = sparse.random(1000, 1500, 0.01, "csr", random_state=0) / 2
    y = X @ np.random.default_rng(0).normal(size=1500) + 0.2
    pairs = [
        (
            blockopt.ElasticNet(1e-3, l1_ratio=0),
            linear_model.Ridge(1.0, solver="lsqr"),
            y,
        ),
        (
            blockopt.LogisticRegression(),
            linear_model.LogisticRegression(solver="newton-cg"),
            y > 0,
        ),
    ]
    for ours, theirs, target in pairs:
        for model in (ours, theirs):
            model.set_params(tol=1e-13, fit_intercept=intercept).fit(X, target)
        assert_allclose(ours.coef_, theirs.coef_, atol=1e-5)


@pytest.mark.parametrize("loss", ["sigmoid", "cauchy"])
def test_nonconvex_losses_reach_a_stationary_point(loss):
    name = "VRCCDClassifier" if loss == "sigmoid" else "VRCCDRegressor"
    model = build(name, loss=loss, l1_ratio=0.0, tol=1e-8)
    X, y = make_data(model)

    def objective(v):
        m = X @ v[:-1] + v[-1]
        rows = (
            1 / (1 + np.exp((2 * y - 1) * m))
            if loss == "sigmoid"
            else 1.35**2 / 2 * np.log1p(((y - m) / 1.35) ** 2)
        )
        return rows.mean() + 0.05 / 2 * v[:-1] @ v[:-1]

    solution = np.append(model.fit(X, y).coef_, model.intercept_)
    assert np.isnan(model.dual_gap_)
    assert_allclose(model.objective_, objective(solution))
    assert_allclose(approx_fprime(solution, objective), 0, atol=1e-6)


@LAYOUTS
@pytest.mark.parametrize("l1_ratio", [0.1, 1.0])
@pytest.mark.parametrize("settings", [{}, {"positive": True}, {"fit_intercept": False}])
@pytest.mark.parametrize("shape", [(60,), (60, 1), (60, 2)])
def test_elastic_net_is_scikit_learns(shape, settings, l1_ratio, layout):
    X, y = make_data(blockopt.Lasso())
    y = np.resize(y, shape[::-1]).T * np.arange(1, np.prod(shape) // 60 + 1)
    ours, theirs = (
        module.ElasticNet(
            0.05, l1_ratio=l1_ratio, tol=1e-13, max_iter=10**5, **settings
        ).fit(layout(X), y, WEIGHTS)
        for module in (blockopt, linear_model)
    )
    assert ours.coef_.shape == theirs.coef_.shape
    assert np.shape(ours.dual_gap_) == np.shape(theirs.dual_gap_)
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-7)
    assert_allclose(ours.predict(X), theirs.predict(X), atol=1e-6)


@LAYOUTS
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize(
    ("C", "l1_ratio"), [(1.0, 0.0), (0.5, 0.5), (0.5, 1.0), (np.inf, 0.0)]
)
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"class_weight": {0: 2.0}},
        {"class_weight": "balanced", "fit_intercept": False},
    ],
)
def test_logistic_regression_is_scikit_learns(settings, C, l1_ratio, n_classes, layout):
    X, y = make_data(blockopt.LogisticRegression(), n_classes=n_classes)
    y[::5] = np.arange(12) % n_classes  # so that C=inf has a finite optimum
    ours = blockopt.LogisticRegression(C=C, l1_ratio=l1_ratio, tol=1e-13, **settings)
    theirs = linear_model.LogisticRegression(
        C=C,
        l1_ratio=l1_ratio,
        solver="saga" if l1_ratio else "newton-cg",
        tol=1e-11,
        max_iter=10**5,
        **settings,
    )
    if (
        l1_ratio and theirs.get_params().get("penalty") == "l2"
    ):  # before scikit-learn 1.8
        theirs.set_params(penalty="elasticnet")
    counts = np.arange(60) % 3
    ours.fit(layout(X), y, counts)
    theirs.fit(X.repeat(counts, axis=0), y.repeat(counts))
    for name in ("coef_", "intercept_"):
        assert getattr(ours, name).shape == getattr(theirs, name).shape
        assert_allclose(getattr(ours, name), getattr(theirs, name), atol=1e-5)
    assert ours.n_iter_.shape == theirs.n_iter_.shape
    assert_allclose(ours.predict_proba(X), theirs.predict_proba(X), atol=1e-5)


def test_poisson_is_scikit_learns():
    X, y = make_data(blockopt.PoissonRegressor())
    ours, theirs = (
        module.PoissonRegressor(tol=1e-12).fit(X, y)
        for module in (blockopt, linear_model)
    )
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-6)
    assert_allclose(ours.score(X, y), theirs.score(X, y), atol=1e-6)


@pytest.mark.parametrize("name", ["VRCCDClassifier", "VRCCDRegressor"])
@pytest.mark.parametrize("chunk", [1, 100])
def test_a_stream_approaches_the_batch_fit(name, chunk):
    model = build(name, alpha=0.01, l1_ratio=0.0, tol=1e-8)
    X, y = make_data(model, n_rows=2000)
    X = X * [1, 1, 1, 100, 1, 1] + 5
    best = build(name, **model.get_params()).fit(X, y).score(X, y)
    extra = {"classes": [0, 1]} if name == "VRCCDClassifier" else {}
    for first in range(0, 2000, chunk):
        model.partial_fit(X[first : first + chunk], y[first : first + chunk], **extra)
    assert model.score(X, y) > best - 0.03
