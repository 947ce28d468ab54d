"""A frame with factors gives the model of its explicit one-hot form."""

import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone, is_classifier
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import Pipeline
from sklearn.utils.fixes import parse_version

import blockopt_sklearn as blockopt
from blockopt_sklearn.exceptions import UnseenLevelWarning
from tests import catalogue
from tests.catalogue import build, outputs
from tests.tables import LIBRARIES, NAMES, OWNERS, SIZES, in_polars, make_table

MODELS = [name for name in catalogue.NAMES if name not in catalogue.NETWORKS]
FRAME, ONE_HOT, Y = make_table(blockopt.Lasso())
pytestmark = pytest.mark.filterwarnings("ignore:The best score", "ignore:Accuracy")


# Without a penalty a factor has a reference, which the ridges' own tests check.
@pytest.mark.parametrize("name", sorted(set(MODELS) - {"LinearRegression"}))
def test_every_estimator_takes_a_frame(name):
    model = build(name, tol=1e-8)
    frame, one_hot, y = make_table(model)
    explicit = clone(model).fit(sparse.csr_array(one_hot), y)
    model = pickle.loads(pickle.dumps(model.fit(frame, y)))
    assert_allclose(model.coef_, explicit.coef_, atol=1e-9)
    assert_allclose(outputs(model, frame), outputs(explicit, one_hot), atol=1e-9)
    assert model.score(frame, y) == pytest.approx(explicit.score(one_hot, y))
    assert model.coef_names_.tolist() == NAMES
    assert model.feature_names_in_.tolist() == list(frame)
    assert model.n_features_in_ == 4
    if name != "CoxRegression":
        plain = model.to_sklearn()
        assert isinstance(plain, Pipeline)
        assert b"blockopt" not in pickle.dumps(plain)
        assert_allclose(plain.predict(frame), model.predict(frame), atol=1e-12)


@pytest.mark.parametrize(
    "name", sorted(set(MODELS) - {*catalogue.RIDGES, *catalogue.MACHINES})
)
def test_every_estimator_groups_its_columns(name):
    model = build(
        name, tol=1e-7, groups="columns", l1_ratio=1.0, l1_ratios=[1.0], C=0.1
    )
    frame, _, y = make_table(model)
    frame["size"] = pd.Categorical.from_codes(np.arange(len(frame)) % 3, SIZES)
    used = np.atleast_2d(model.fit(frame, y).coef_).any(axis=0)
    assert model.converged_
    assert all(np.ptp(1 * used[column == OWNERS]) == 0 for column in range(4))


def test_grouped_columns_are_the_group_lasso():
    explicit = blockopt.GroupLasso(0.1, groups=OWNERS, tol=1e-12).fit(ONE_HOT, Y)
    for kind in (blockopt.Lasso, blockopt.GroupLasso, blockopt.AdaptiveBCDLasso):
        model = kind(0.1, groups="columns", tol=1e-12).fit(FRAME, Y)
        assert_allclose(model.coef_, explicit.coef_, atol=1e-5)


@pytest.mark.parametrize("fitted_on", LIBRARIES)
@pytest.mark.parametrize("used_on", LIBRARIES)
def test_libraries_agree(fitted_on, used_on):
    explicit = blockopt.ElasticNet(0.02, tol=1e-12).fit(ONE_HOT, Y)
    model = clone(explicit).fit(LIBRARIES[fitted_on](FRAME), Y)
    assert model.coef_names_.tolist() == NAMES
    found = model.predict(LIBRARIES[used_on](FRAME))
    assert_allclose(found, explicit.predict(ONE_HOT), atol=1e-7)
    if used_on != "arrow" or parse_version(sklearn.__version__).release >= (1, 9):
        assert_allclose(model.to_sklearn().predict(LIBRARIES[used_on](FRAME)), found)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(
    columns=st.permutations(list(FRAME)),
    levels=st.permutations([*SIZES, "unused"]),
    unit=st.sampled_from([1e-6, 1.0, 1e7]),
    name=st.sampled_from(
        ["ElasticNet", "LogisticRegression", "ElasticNetCV", "CoxRegression"]
    ),
)
def test_order_and_units_change_no_prediction(columns, levels, unit, name):
    model = build(name, standardize=True)
    frame, _, y = make_table(model)
    expected = outputs(clone(model).fit(frame, y), frame)
    other = frame.assign(
        size=frame["size"].cat.set_categories(levels), age=unit * frame["age"]
    )
    model.fit(other[columns], y)
    found = outputs(model, frame.assign(age=other["age"])[columns])
    assert_allclose(found, expected, atol=1e-5)


def test_standardize_scales_only_the_numbers():
    deviations = np.where(np.isin(OWNERS, [0, 2]), ONE_HOT.std(axis=0), 1.0)
    explicit = blockopt.ElasticNet(0.05, tol=1e-12).fit(ONE_HOT / deviations, Y)
    model = clone(explicit).set_params(standardize=True).fit(FRAME, Y)
    assert_allclose(model.coef_ * deviations, explicit.coef_, atol=1e-6)


@pytest.mark.parametrize(
    ("given", "explicit"),
    [
        (
            {"penalty_weights": {"region": 3}},
            {"penalty_weights": np.array([1, 3, 1, 1])[OWNERS]},
        ),
        ({"penalty_weights": [1, 2, 3, 4]}, {"penalty_weights": OWNERS + 1}),
        (
            {"upper_bounds": {"size": 0, "age": 0.3}},
            {"upper_bounds": np.array([0.3, 9, 9, 0])[OWNERS]},
        ),
        (
            {"lower_bounds": {"region[nan]": 1}},
            {"lower_bounds": np.where(np.arange(9) == 4, 1, -9)},
        ),
        ({"groups": [["age", "size"]]}, {"groups": np.array([0, 1, 2, 0])[OWNERS]}),
        (
            {"groups": "columns", "penalty_weights": {"size": 2}},
            {"groups": OWNERS, "penalty_weights": [1, 1, 1, 2]},
        ),
    ],
)
def test_a_columns_setting_holds_for_its_levels(given, explicit):
    models = (
        blockopt.GroupLasso(0.05, l1_ratio=0.5, tol=1e-12, **own)
        for own in (given, explicit)
    )
    assert_allclose(
        next(models).fit(FRAME, Y).coef_, next(models).fit(ONE_HOT, Y).coef_, atol=1e-6
    )


def test_an_unseen_level_adds_nothing_and_warns_once():
    model = blockopt.ElasticNet(0.02).fit(FRAME, Y)
    rows = FRAME[:3].assign(region="west", size=["huge", None, "small"])
    with pytest.warns(
        UserWarning, match=r"region\[west\].*size\[nan\].*size\[huge\]"
    ) as caught:
        found = model.predict(rows)
    expected = ONE_HOT[:3] * np.isin(OWNERS, [0, 2])
    expected[2, 6] = 1
    assert len(caught) == 1
    assert_allclose(found, expected @ model.coef_ + model.intercept_)
    assert_allclose(model.to_sklearn().predict(rows), found)


@pytest.mark.parametrize(
    "scoring", [None, "r2", "explained_variance", lambda m, X, y: m.score(X, y)]
)
def test_a_fold_may_lack_a_level(scoring):
    frame = FRAME.assign(
        region=np.where(np.arange(120) < 2, "west", FRAME["region"].fillna("east"))
    )
    search = blockopt.PathCV(blockopt.Lasso(0.0), alphas=[0.1, 0.01], scoring=scoring)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        search.fit(frame, Y)
        warnings.simplefilter("ignore", UnseenLevelWarning)
        grid = {"alpha": [0.1]}
        GridSearchCV(blockopt.Lasso(), grid, scoring=scoring, error_score="raise").fit(
            frame, Y
        )
    explicit = clone(search).fit(pd.get_dummies(frame, dtype=float), Y)
    assert_allclose(search.cv_scores_, explicit.cv_scores_, atol=1e-3)


def test_a_grid_search_agrees_with_ours():
    model, folds = blockopt.ElasticNet(tol=1e-10), KFold(3)
    theirs = GridSearchCV(model, {"alpha": [0.3, 0.03]}, cv=folds).fit(FRAME, Y)
    ours = blockopt.PathCV(model, alphas=[0.3, 0.03], cv=folds).fit(FRAME, Y)
    assert_allclose(
        ours.cv_scores_[0].mean(axis=1),
        theirs.cv_results_["mean_test_score"],
        atol=1e-5,
    )


@pytest.mark.parametrize(
    ("settings", "dropped"),
    [
        ({"alpha": 0.0}, [1, 6]),
        ({"alpha": 0.0, "fit_intercept": False}, [6]),
        ({"alpha": 0.05, "penalty_weights": {"size": 0}}, [6]),
    ],
)
def test_an_unpenalised_factor_has_a_reference(settings, dropped):
    model = blockopt.ElasticNet(tol=1e-12, **settings).fit(FRAME, Y)
    assert model.coef_names_.tolist() == np.delete(NAMES, dropped).tolist()
    explicit = clone(model)
    if "penalty_weights" in settings:
        explicit.set_params(penalty_weights=1.0 * (OWNERS != 3))
    expected = explicit.fit(ONE_HOT, Y).predict(ONE_HOT)
    assert_allclose(model.predict(FRAME), expected, atol=1e-5)
    assert_allclose(model.to_sklearn().predict(FRAME), expected, atol=1e-5)
    with pytest.raises(ValueError, match=r"'size'.*did not see: size\[huge\]"):
        model.predict(FRAME.assign(size="huge"))


def test_a_warm_start_follows_the_levels():
    model = blockopt.ElasticNet(0.0, warm_start=True, tol=1e-12).fit(FRAME[:60], Y[:60])
    model.set_params(alpha=0.02).fit(FRAME, Y)
    assert_allclose(model.coef_, clone(model).fit(ONE_HOT, Y).coef_, atol=1e-6)
    assert model.set_params(warm_start=False).fit(ONE_HOT, Y).coef_names_[1] == "x1"


def test_a_stream_keeps_the_declared_levels():
    frame = FRAME.astype({"region": "category"})
    order = np.argsort(frame["size"].cat.codes, kind="stable")
    model, explicit = (blockopt.VRCCDRegressor(random_state=0) for _ in "ab")
    for rows in np.array_split(order, 3):
        model.partial_fit(frame.iloc[rows], Y[rows])
        explicit.partial_fit(sparse.csr_array(ONE_HOT[rows]), Y[rows])
    assert_allclose(model.coef_, explicit.coef_)


@pytest.mark.parametrize("kind", ["category", str])
def test_levels_that_read_as_numbers(kind):
    codes = np.array([75001, 10115, 20095])[np.arange(120) % 3]
    frame = pd.DataFrame(
        {"age": FRAME["age"], "postcode": pd.Series(codes).astype(kind)}
    )
    with pytest.warns(UserWarning, match="postcode read as numbers"):
        model = blockopt.Lasso(0.01).fit(frame, Y)
    assert_array_equal(model.coef_, clone(model).fit(frame.astype(float), Y).coef_)
    for choice in ("from_dtype", ["postcode"], [1], [False, True]):
        model = blockopt.ElasticNet(0.001, categorical_features=choice).fit(frame, Y)
        assert model.coef_names_[1:].tolist() == [
            f"postcode[{c}]" for c in sorted(codes[:3])
        ]
        as_floats = frame.assign(postcode=1.0 * codes)
        assert_array_equal(model.predict(as_floats), model.predict(frame))
        assert_allclose(model.to_sklearn().predict(frame), model.predict(frame))


def test_arrays_intervals_and_sparse_columns():
    expected = blockopt.ElasticNet(0.02, tol=1e-12).fit(ONE_HOT, Y)
    model = clone(expected).set_params(categorical_features=[1, 3])
    assert_allclose(
        model.fit(FRAME.to_numpy(), Y).predict(FRAME.to_numpy()),
        expected.predict(ONE_HOT),
        atol=1e-6,
    )
    frame = FRAME.assign(
        income=pd.arrays.SparseArray(FRAME["income"], fill_value=0.0),
        size=pd.cut(FRAME["size"].cat.codes, 3),
    )
    assert_allclose(model.fit(frame, Y).coef_, expected.coef_, atol=1e-6)


def test_paths_and_plots_name_the_levels():
    plotting = pytest.importorskip("blockopt_sklearn.plotting")
    path = blockopt.regularization_path(blockopt.ElasticNet(0.0), FRAME, Y, alphas=5)
    explicit = blockopt.regularization_path(blockopt.ElasticNet(), ONE_HOT, Y, alphas=5)
    assert_allclose(path.coefs.toarray(), explicit.coefs, atol=1e-3)
    lines = plotting.CoefficientPathDisplay.from_path(path).lines_
    assert "region[east]" in [line.get_label() for line in lines]


BAD = {
    "NaN, in column 'age'": FRAME.assign(
        age=np.where(np.arange(120) == 5, np.nan, 1.0)
    ),
    "NaN, in column 'income'": FRAME[["age", "income"]].assign(income=np.nan),
    "infinity, in column 'age'": FRAME.assign(age=np.inf),
    "'born' of X holds dates": FRAME.assign(born=pd.Timestamp("2020-01-01")),
    "'day' of X holds dates": FRAME.assign(day=pd.Timestamp("2020-01-01").date()),
    "'name' of X has 120 levels.*identifier": FRAME.assign(
        name=[f"p{i}" for i in range(120)]
    ),
    "'tags' of X holds neither": FRAME.assign(tags=[["a"]] * 120),
}


@pytest.mark.parametrize("message", BAD)
@pytest.mark.parametrize("library", [pd.DataFrame, pl.from_pandas])
def test_a_bad_frame_names_its_column(message, library):
    with pytest.raises(ValueError, match=message):
        blockopt.Lasso().fit(library(BAD[message]), Y)


def test_bad_settings_and_frames_at_predict_time():
    with pytest.raises(ValueError, match=r"\['town', 9\], which are not"):
        blockopt.Lasso(categorical_features=["town", 9]).fit(FRAME, Y)
    with pytest.raises(ValueError, match="'region' of X must hold numbers"):
        blockopt.Lasso(categorical_features=["size"]).fit(FRAME, Y)
    model = blockopt.Lasso().fit(FRAME, Y)
    for frame in (FRAME.drop(columns="size"), in_polars(FRAME).drop("size")):
        with pytest.raises(ValueError, match=r"missing:\s+- size"):
            model.predict(frame)
    with pytest.raises(ValueError, match="'age' of X must hold numbers"):
        model.predict(FRAME.assign(age="old"))
    assert model.predict(FRAME[:0]).shape == (0,)


@pytest.mark.parametrize(
    "name", ["LogisticRegression", "LassoCV", "PoissonRegressor", "AccFedDRClassifier"]
)
def test_dask_frames(name):
    dask, dd = map(pytest.importorskip, ("dask", "dask.dataframe"))
    model = build(name, tol=1e-9, standardize=True, alphas=[0.05])
    frame, _, y = make_table(model)
    frame = frame.astype({"region": "category"}).assign(y=y).sort_values("size")
    with dask.config.set(scheduler="sync"):
        lazy = dd.from_pandas(frame.reset_index(drop=True), npartitions=3)
        model.fit(lazy[list(FRAME)], lazy["y"])
        found = np.asarray(outputs(model, lazy[list(FRAME)]))
    twin = clone(model).fit(frame[list(FRAME)], frame["y"])
    assert model.coef_names_.tolist() == NAMES
    assert_allclose(
        found,
        outputs(twin, frame[list(FRAME)]),
        atol=1e-3 if is_classifier(model) else 1e-4,
    )


@pytest.mark.parametrize("name", ["ElasticNet", "AccFedDRRegressor", "VRCCDRegressor"])
def test_groups_need_not_be_adjacent(name):
    groups, options = (
        np.array([2, 0, 1, 0, 2, 1, 1, 2, 0]),
        {"alpha": 0.3, "l1_ratio": 0.9},
    )
    expected = blockopt.GroupLasso(groups=groups, tol=1e-12, **options).fit(ONE_HOT, Y)
    model = build(name, groups=groups, **options)
    assert_allclose(model.fit(ONE_HOT, Y).coef_, expected.coef_, atol=1e-4)
    if hasattr(model, "partial_fit"):
        order = groups.argsort(kind="stable")
        adjacent = clone(model).set_params(groups=groups[order])
        expected = adjacent.partial_fit(ONE_HOT[:, order], Y).coef_
        found = clone(model).partial_fit(ONE_HOT, Y).coef_
        assert_allclose(found[order], expected, atol=1e-9)
