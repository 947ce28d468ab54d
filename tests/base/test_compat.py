"""Programs written for scikit-learn's classes, after changing one import."""

import inspect
import pickle
import warnings

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import config_context, datasets, linear_model
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.feature_selection import SelectFromModel
from sklearn.metrics import accuracy_score, brier_score_loss, make_scorer
from sklearn.model_selection import GridSearchCV, KFold, ParameterGrid
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler, scale

import blockopt_sklearn as blockopt
from tests.catalogue import LINEAR, NAMES, SEARCHES, SOLVERS, build, make_data
from tests.save_models import FOLDER
from tests.versions import SINCE_1_10, in_their_words

NAMESAKES = [name for name in NAMES if hasattr(linear_model, name)]
RELEASED = [
    name for name in LINEAR + SEARCHES if (FOLDER / f"{name}-format1.joblib").exists()
]
X, Y = make_data(blockopt.LogisticRegression(), n_rows=120)
CLASSES = make_data(blockopt.LogisticRegression(), n_rows=120, n_classes=3)[1]
pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")


@pytest.mark.parametrize("name", NAMESAKES)
def test_every_argument_of_theirs_is_accepted(name):
    theirs, model = getattr(linear_model, name), build(name)
    settings = {
        key: value
        for key, value in theirs().get_params().items()
        if value not in ("warn", "deprecated")
        and key not in ("tol", "max_iter", "multi_class", "n_alphas")
        and (key, value) not in (("alphas", None), ("cv", None), ("alphas", 100))
    }
    if name == "LogisticRegressionCV" and SINCE_1_10:
        settings["Cs"] = "deprecated"
    assert model.set_params(**settings).fit(*make_data(model)).solver_ == "auto"
    for method in ("fit", "score"):
        ours = inspect.signature(getattr(model, method)).parameters.keys()
        assert ours >= inspect.signature(getattr(theirs(), method)).parameters.keys()


@pytest.mark.parametrize(
    "solver",
    [
        *("lbfgs", "liblinear", "sag", "saga"),
        *("newton-cg", "newton-cholesky", "newton-cd", "newton-cd-gram"),
    ],
)
def test_their_solvers_run_the_default_one(solver):
    model = blockopt.LogisticRegression(solver=solver, dual=True, intercept_scaling=9)
    assert_array_equal(
        model.fit(X, Y).coef_, blockopt.LogisticRegression().fit(X, Y).coef_
    )
    assert (model.solver, model.solver_) == (solver, "auto")


def test_the_solver_that_ran_is_named():
    for solver in SOLVERS:
        assert blockopt.Lasso(0.1, solver=solver).fit(X, Y).solver_ == solver
    assert blockopt.AVRBCDLasso().fit(X, Y).solver_ == "avrbcd"
    assert blockopt.AccFedDRClassifier().fit(X, Y).solver_ == "accfeddr"
    assert blockopt.VRCCDRegressor().partial_fit(X, Y).solver_ == "vrccd"


@pytest.mark.parametrize(
    "settings",
    [
        {"penalty": "l1", "C": 0.1},
        {"penalty": "l2", "C": 0.1},
        {"penalty": "l2", "l1_ratio": None},
        {"penalty": "elasticnet", "l1_ratio": 0.3},
        {"penalty": None},
    ],
    ids=str,
)
def test_penalty_gives_their_model(settings):
    theirs = linear_model.LogisticRegression(solver="saga", tol=1e-9, max_iter=10**5)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        theirs.set_params(**in_their_words(settings)).fit(X, CLASSES)
    ours = blockopt.LogisticRegression(**settings).fit(X, CLASSES)
    assert_allclose(ours.coef_, theirs.coef_, atol=2e-3)
    assert ours.get_params().items() >= settings.items()


def test_penalty_reaches_paths_searches_and_selectors():
    model = blockopt.LogisticRegression("l1", C=0.1)
    support = model.fit(X, Y).coef_[0] != 0
    assert 0 < support.sum() < 6
    assert_array_equal(SelectFromModel(model).fit(X, Y).get_support(), support)
    assert not blockopt.regularization_path(model, X, Y, alphas=2).coefs[0].any()
    assert blockopt.PathCV(model, alphas=3).fit(X, Y).l1_ratio_ == 1
    search = blockopt.LogisticRegressionCV(penalty="l1", Cs=[0.1]).fit(X, Y)
    assert_array_equal(search.coef_[0] != 0, support)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (blockopt.LogisticRegression("l1", l1_ratio=0.5), "contradicts l1_ratio=0.5"),
        (blockopt.LogisticRegression("l2", l1_ratio=1), "contradicts l1_ratio=1"),
        (blockopt.LogisticRegression("elasticnet", l1_ratio=None), "needs l1_ratio"),
        (
            blockopt.LogisticRegressionCV("l2", l1_ratios=[0, 1]),
            "contradicts l1_ratios",
        ),
        (blockopt.LogisticRegressionCV(None), "needs a penalty"),
        (blockopt.PathCV(blockopt.LogisticRegression(None)), "needs a penalty"),
        (blockopt.PoissonRegressor(solver="saga"), "'solver' parameter"),
    ],
)
def test_contradictions(model, message):
    with pytest.raises(ValueError, match=message):
        model.fit(X, Y)


def test_a_tutorials_grid_search():
    X, y = datasets.load_breast_cancer(return_X_y=True)
    grid = [
        {"penalty": ["l1", "l2"], "solver": ["liblinear", "saga"], "C": [0.01, 1]},
        {"penalty": ["elasticnet"], "solver": ["saga"], "l1_ratio": [0.2, 0.8]},
        {"penalty": ["l2"], "solver": ["lbfgs", "newton-cg", "sag"]},
    ]
    ours, theirs = (
        GridSearchCV(
            make_pipeline(StandardScaler(), library.LogisticRegression(max_iter=5000)),
            [
                {f"logisticregression__{key}": [value] for key, value in row.items()}
                for row in map(words, ParameterGrid(grid))
            ],
            cv=2,
            error_score="raise",
        )
        for library, words in ((blockopt, dict), (linear_model, in_their_words))
    )
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        theirs.fit(X, y)
    assert_allclose(ours.fit(X, y).best_score_, theirs.best_score_, atol=0.005)


@pytest.mark.parametrize("y", [Y, CLASSES])
def test_no_iterations(y):
    with pytest.warns(ConvergenceWarning):
        model = blockopt.LogisticRegression(max_iter=0, warm_start=True).fit(X, y)
    assert model.n_iter_ == 0
    assert_allclose(model.predict_proba(X), 1 / (y.max() + 1))
    model.coef_ = np.cos(np.arange(model.coef_.size)).reshape(-1, 6) * 9
    chances = model.predict_proba(X)
    with pytest.warns(ConvergenceWarning):
        assert_allclose(model.fit(X, y).predict_proba(X), chances)


@pytest.mark.parametrize("name", ["LogisticRegression", "LogisticRegressionCV"])
@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])
def test_sparsify(name, layout):
    model = build(name).fit(X, CLASSES)
    coef, chances = model.coef_, model.predict_proba(X)
    assert sparse.issparse(model.sparsify().coef_)
    assert_allclose(model.predict_proba(layout(X)), chances)
    assert_allclose(model.to_sklearn().predict_proba(X), chances)
    assert_array_equal(model.densify().coef_, coef)


@pytest.mark.parametrize("name", ["Lasso", "ElasticNet", "LassoCV", "ElasticNetCV"])
def test_the_path_method(name):
    settings = {"alphas": np.geomspace(0.3, 0.003, 5), "positive": True}
    theirs = getattr(linear_model, name).path(X, 1.0 * CLASSES, tol=1e-12, **settings)
    ours = getattr(blockopt, name)().path(X, CLASSES, return_n_iter=True, **settings)
    assert_allclose(ours[0], theirs[0])
    assert_allclose(ours[1], theirs[1], atol=1e-4)
    assert ours[2].shape == theirs[2].shape == np.shape(ours[3])
    grids = [
        getattr(each, name).path(X, 1.0 * Y)[0] for each in (blockopt, linear_model)
    ]
    assert_allclose(*grids)


@pytest.mark.skipif(SINCE_1_10, reason="their class no longer has that layout")
@pytest.mark.parametrize("y", [Y, CLASSES])
@pytest.mark.parametrize("refit", [True, False])
@pytest.mark.parametrize(
    "ratios", [{}, {"l1_ratios": np.array([0.2, 0.9]), "penalty": "elasticnet"}]
)
def test_the_legacy_layout_and_refit(y, refit, ratios):
    settings = {"Cs": [0.2, 1, 5], "cv": 3, "scoring": "neg_log_loss", **ratios}
    theirs = linear_model.LogisticRegressionCV(
        solver="saga", tol=1e-8, max_iter=10**5, refit=refit, **settings
    ).fit(scale(X), y)
    ours = blockopt.LogisticRegressionCV(
        use_legacy_attributes=True, refit=refit, **settings
    )
    ours = pickle.loads(pickle.dumps(clone(ours))).fit(scale(X), y)
    assert ours.scores_.keys() == theirs.scores_.keys() == ours.coefs_paths_.keys()
    for label in ours.scores_:
        assert_allclose(ours.scores_[label], theirs.scores_[label], atol=1e-3)
        assert_allclose(ours.coefs_paths_[label], theirs.coefs_paths_[label], atol=3e-3)
    assert ours.n_iter_.shape == theirs.n_iter_.shape
    assert ours.C_.shape == ours.l1_ratio_.shape == theirs.C_.shape
    assert_allclose(ours.C_, theirs.C_)
    assert_allclose(ours.coef_, theirs.coef_, atol=3e-3)


def test_routed_parameters_of_score():
    def hits(y, predicted, mask):
        return accuracy_score(y[mask], predicted[mask])

    mask = np.arange(120) % 2 == 0
    with config_context(enable_metadata_routing=True):
        scorer = make_scorer(hits).set_score_request(mask=True)
        search = blockopt.LogisticRegressionCV(Cs=[1], scoring=scorer)
        score = search.fit(X, Y, mask=mask).score(X, Y, mask=mask)
    assert score == accuracy_score(Y[mask], search.predict(X[mask]))
    with pytest.raises(ValueError, match="enable_metadata_routing"):
        search.score(X, Y, mask=mask)


def test_a_scorer_that_needs_the_positive_label():
    labels = np.array(["no", "yes"])[Y]
    search = blockopt.LogisticRegressionCV(
        Cs=[1], cv=KFold(2), scoring="neg_brier_score"
    )
    fold = blockopt.LogisticRegression().fit(X[60:], Y[60:])
    expected = brier_score_loss(Y[:60], fold.predict_proba(X[:60])[:, 1])
    assert_allclose(-search.fit(X, labels).scores_[0], expected, rtol=1e-3)


@pytest.mark.parametrize("name", RELEASED)
def test_released_models_get_the_new_defaults(name):
    model, fresh = (
        joblib.load(FOLDER / f"{name}-format1.joblib")[0],
        build(name, tol=1e-4),
    )
    assert repr(model) == repr(fresh)
    assert model.solver_ == fresh.fit(*make_data(fresh)).solver_


def test_a_pure_l1_fit_says_so_and_keeps_its_parameters():
    model = blockopt.LogisticRegression(l1_ratio=1.0)
    assert model.penalty == "deprecated"
    assert model.fit(X, Y).penalty == "l1"
    assert model.get_params()["penalty"] == "deprecated"
    assert model.set_params(l1_ratio=0.5).fit(X, Y).penalty == "deprecated"
