"""Each kind of awkward input, in every estimator that it applies to."""

import copy
import functools
import tracemalloc
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone, is_classifier
from sklearn.exceptions import ConvergenceWarning, NotFittedError

import blockopt_sklearn as blockopt
from blockopt_sklearn._base.reporting import Reporter
from tests.catalogue import (
    ELASTIC,
    LINEAR,
    LOG_LINKS,
    MACHINES,
    NAMES,
    NETWORKS,
    SEARCHES,
    WRAPPERS,
    build,
    default,
    make_data,
    outputs,
)

ANY_LINEAR = LINEAR + SEARCHES + WRAPPERS
CLASSIFIERS = [name for name in NAMES if is_classifier(default(name))]
KINDS = {}
COLUMNS = list("abcdef")


def kind(names):
    def register(check):
        KINDS[check.__name__] = check, names
        return check

    return register


@functools.cache
def _baseline(name):
    model = build(name)
    X, y = make_data(model)
    X = np.round(2 * X)
    X[:, 5] = X[:, 5] > 0
    return model.fit(X, y), X, y


def assert_same(model, other, X, atol=2e-4):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "X does not have valid feature names")
        assert_allclose(outputs(model, X), outputs(other, X), atol=atol)


def untidy(X):
    """Return X as CSR with reversed, duplicated and explicitly zero entries."""
    n_rows, n_features = X.shape
    indices = np.tile(np.arange(n_features)[::-1], 2 * n_rows)
    values = np.tile(X[:, ::-1] / 2, 2).ravel()
    return sparse.csr_matrix((values, indices, 2 * n_features * np.arange(n_rows + 1)))


def wide_indices(X):
    matrix = sparse.csr_array(X)
    matrix.indices, matrix.indptr = (
        matrix.indices.astype(np.int64),
        matrix.indptr.astype(np.int64),
    )
    return matrix


@kind(NAMES)
def containers(model, fitted, X, y):
    frame = pd.DataFrame(X, columns=COLUMNS)
    mixed = frame.astype(
        {"a": "Int64", "b": "Float64", "c": pd.SparseDtype(float, 0), "f": bool}
    )
    variants = [
        wide_indices(X),
        sparse.coo_matrix(X),
        sparse.lil_array(X),
        sparse.csc_array(X),
        sparse.dok_array(X),
        X.tolist(),
        X.astype(int),
        X.astype(">f8"),
        np.repeat(X, 2, axis=1)[:, ::2],
        np.asfortranarray(X),
        frame,
        mixed,
        pl.DataFrame(X, schema=COLUMNS),
    ]
    for variant in variants:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "pandas.DataFrame with sparse columns")
            assert_same(model.fit(variant, y), fitted, X)
            assert_allclose(outputs(model, variant), outputs(fitted, X), atol=2e-4)
        assert list(getattr(model, "feature_names_in_", [])) == list(
            getattr(variant, "columns", [])
        )


@kind(NAMES)
def untidy_sparse_input_is_left_alone(model, fitted, X, y):
    matrix = untidy(X)
    before = copy.deepcopy(matrix)
    assert_same(model.fit(matrix, y), fitted, X)
    for part in ("data", "indices", "indptr"):
        assert_array_equal(getattr(matrix, part), getattr(before, part))


@kind(NAMES)
def read_only_input(model, fitted, X, y):
    matrix, weights = sparse.csr_array(X), np.ones(len(y))
    for array in (X, y, weights, matrix.data, matrix.indices, matrix.indptr):
        array.flags.writeable = False
    for variant in (X, matrix):
        assert_same(model.fit(variant, y, weights), fitted, X)


@kind([name for name in ANY_LINEAR if name not in ("LinearRegression", *MACHINES)])
def sparse_standardize(model, fitted, X, y):
    getattr(model, "estimator", model).set_params(standardize=True)
    assert_same(clone(model).fit(sparse.csr_array(X), y), model.fit(X * 1.0, y), X)


@kind([name for name in LINEAR if "FedDR" not in name])
def a_million_features(model, fitted, X, y):
    matrix = sparse.hstack(
        [sparse.csr_array(X), sparse.csr_array((len(y), 10**6))], "csr"
    )
    assert_allclose(
        outputs(model.fit(matrix, y), matrix), outputs(fitted, X), atol=2e-4
    )


@kind(NAMES)
def sparse_input_is_never_densified(model, fitted, X, y):
    matrix = sparse.hstack(
        [sparse.csr_array(np.tile(X, (40, 1))), sparse.eye(2400, 20_000)], "csr"
    )
    getattr(model, "estimator", model).set_params(tol=1e-2)
    model.fit(matrix[:60], y)  # whatever is loaded once
    tracemalloc.start()
    model.fit(matrix, np.concatenate([y] * 40))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2400 * 20_000


@kind(CLASSIFIERS)
def labels_come_back_as_given(model, fitted, X, y):
    words = np.array(["no", "yes"])
    for labels in (
        words[y],
        y > 0,
        pd.Categorical(words[y]),
        pd.Series(y > 0, dtype="boolean"),
        pd.Series(words[y]),
        pl.Series(words[y]),
    ):
        predicted = model.fit(X, labels).predict(X)
        assert (
            predicted.tolist()
            == np.array(sorted(set(labels)))[fitted.predict(X)].tolist()
        )
        assert type(predicted.tolist()[0]) in (str, bool)


@kind(NAMES)
def degenerate_columns_and_rows(model, fitted, X, y):
    X = np.column_stack([X, np.zeros(len(y)), np.full(len(y), 0.1), X[:, 0]])
    X[:2, :7] = X[:2, 8] = 0
    # A constant column takes a share of a penalised intercept.
    idle = slice(6, 7 if type(model).__name__ in MACHINES else 8)
    for variant in (X, sparse.csr_array(X)):
        assert np.isfinite(outputs(model.fit(variant, y), X)).all()
        assert not hasattr(model, "coef_") or not model.coef_[..., idle].any()
    assert np.isfinite(outputs(model.fit(sparse.csr_array(X.shape), y), X)).all()


@kind(
    [
        name
        for name in ANY_LINEAR
        if name not in (*CLASSIFIERS, *MACHINES, "CoxRegression")
    ]
)
def constant_target(model, fitted, X, y):
    for value in (3.3,) if isinstance(model, blockopt.GammaRegressor) else (0.0, 3.3):
        model.fit(X, np.full(y.shape, value))
        assert model.converged_
        assert not model.coef_.any()
        assert_allclose(model.predict(X), value, atol=1e-12)


@kind(ELASTIC)
def alpha_max(model, fitted, X, y):
    top = blockopt.regularization_path(model, X, y, alphas=1).alphas[0]
    for factor, empty in ((1.0001, True), (1e6, True), (0.99, False)):
        model.set_params(
            **(
                {"C": 1 / (factor * top * len(y))}
                if hasattr(model, "C")
                else {"alpha": factor * top}
            )
        )
        assert model.fit(X, y).converged_
        assert model.coef_.any() != empty


@kind(ELASTIC)
def extreme_scales(model, fitted, X, y):
    expected = outputs(model.set_params(l1_ratio=1.0).fit(X, y), X)
    name = type(model).__name__
    fixed_groups = is_classifier(model) or name in (*LOG_LINKS, "CoxRegression")
    for scale in (1e-6, 1e6):
        other, y_scale = clone(model), 1.0 if fixed_groups else scale
        if hasattr(model, "epsilon"):
            other.set_params(epsilon=model.epsilon * scale)
        slopes = 1.0 if name == "QuantileRegressor" else y_scale
        other.set_params(
            **(
                {"C": model.C / scale}
                if hasattr(model, "C")
                else {"alpha": model.alpha * scale * slopes}
            )
        )
        assert_allclose(
            outputs(other.fit(X * scale, y * y_scale), X * scale) / y_scale,
            expected,
            atol=2e-4,
        )


@kind(ELASTIC)
def columns_of_very_different_scales(model, fitted, X, y):
    scaled = (X + 1000) * 10.0 ** np.array([-6, -3, 0, 3, 6, 0])
    assert clone(model).set_params(tol=1e-4).fit(scaled, y).converged_
    model.set_params(standardize=True, tol=1e-10)
    change = outputs(clone(model).fit(scaled, y), scaled) - outputs(model.fit(X, y), X)
    if isinstance(model, blockopt.CoxRegression):  # no intercept takes up the shift
        change -= change.mean()
    assert_allclose(change, 0, atol=1e-3)


def _no_penalty(model):
    return model.set_params(
        **({"C": np.inf} if hasattr(model, "C") else {"alpha": 0.0})
    )


@kind([name for name in ELASTIC if name in CLASSIFIERS])
def separable_classes(model, fitted, X, y):
    with pytest.warns(ConvergenceWarning, match="separation"):
        _no_penalty(model).fit(X, X[:, 0] > 0.5)
    assert np.isfinite(model.coef_).all()
    assert model.score(X, X[:, 0] > 0.5) == 1


@kind(ELASTIC)
def ridge_and_no_penalty(model, fitted, X, y):
    assert model.set_params(l1_ratio=0.0).fit(X, y).converged_
    assert np.isfinite(
        blockopt.regularization_path(model.set_params(tol=1e-4), X, y, alphas=3).alphas
    ).all()
    assert _no_penalty(model).fit(X, y).converged_
    assert np.isnan(model.dual_gap_)


@kind(NAMES)
def float32(model, fitted, X, y):
    X = X.astype(np.float32)
    model.fit(X, y)
    assert (
        model.coef_ if hasattr(model, "coef_") else model.coefs_[0]
    ).dtype == np.float32
    assert_same(model, fitted, X, atol=1e-2)


@kind(ELASTIC)
def one_iteration_or_no_tolerance(model, fitted, X, y):
    if getattr(model, "solver", "") == "auto" and model._loss.quadratic:
        model.set_params(solver="ccd")  # one Newton step would be exact
    with pytest.warns(ConvergenceWarning, match=r"gap is \d.*max_iter"):
        model.set_params(max_iter=1, tol=1e-30).fit(X + np.pi * X[:, :1], y)
    assert not model.converged_
    assert np.isfinite(outputs(model, X)).all()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        assert (
            np.max(model.set_params(max_iter=10**9, tol=0.0).fit(X, y).n_iter_) < 10**5
        )


@kind(LINEAR)
def integer_weights_repeat_rows(model, fitted, X, y):
    counts = np.arange(len(y)) % 4
    if hasattr(model, "ties"):  # repeats are ties, which Efron's way spreads out
        model.set_params(ties="breslow")
    assert_same(
        clone(model).fit(X, y, counts),
        model.fit(X.repeat(counts, 0), y.repeat(counts, 0)),
        X,
    )
    assert_array_equal(counts, np.arange(len(y)) % 4)


@kind(CLASSIFIERS)
def a_class_without_weight(model, fitted, X, y):
    y[:5] = 2
    assert 1 not in model.fit(X, y, y != 1).predict(X[y != 1])
    assert model.classes_.tolist() == [0, 1, 2]
    if hasattr(model, "predict_proba"):
        assert model.predict_proba(X[y != 1])[:, 1].max() < 1e-12
    with pytest.raises(ValueError, match="weight zero"):
        model.set_params(class_weight={1: 0}).fit(X, y, y == 1)


@kind(LINEAR)
def coefficients_set_by_hand(model, fitted, X, y):
    model.coef_, model.intercept_ = fitted.coef_.tolist(), fitted.intercept_
    if is_classifier(model):
        model.classes_ = fitted.classes_
    assert_allclose(outputs(model, X), outputs(fitted, X))
    with pytest.raises(ValueError, match="3 features"):
        model.predict(X[:, :3])
    if "warm_start" not in model.get_params():
        return
    model = clone(model).set_params(warm_start=True)
    model.coef_ = np.ones_like(fitted.coef_)
    assert_same(model.fit(X, y), fitted, X)
    assert model.n_features_in_ == 6


@kind(NETWORKS)
def layers_set_by_hand(model, fitted, X, y):
    model.coefs_, model.intercepts_ = fitted.coefs_, fitted.intercepts_
    if is_classifier(model):
        model.classes_ = fitted.classes_
    assert_allclose(outputs(model, X), outputs(fitted, X))
    assert model.set_params(warm_start=True).fit(X, y).loss_ < fitted.loss_curve_[0]


@kind(ELASTIC + NETWORKS)
def warm_start_after_a_change(model, fitted, X, y):
    model.set_params(warm_start=True).fit(X, y)
    if hasattr(model, "coef_"):
        assert_same(model.fit(X, y), fitted, X)
    with pytest.raises(ValueError, match="features"):
        model.fit(X[:, :3], y)
    if is_classifier(model):
        with pytest.raises(ValueError, match="classes"):
            model.fit(X, y + 1)


@kind(["PoissonRegressor", "TweedieRegressor"])
def large_features_and_zero_counts(model, fitted, X, y):
    assert model.fit(X * 3000 + 5000, y * (X[:, 0] > 0)).converged_


@kind(NAMES)
def bad_values(model, fitted, X, y):
    def spoil(array, value):
        array = array.astype(float)
        array.flat[3] = value
        return array

    ones = np.ones(len(y))
    cases = [
        ((spoil(X, np.nan), y), "NaN"),
        ((sparse.csr_array(spoil(X, np.inf)), y), "infinity"),
        ((X * 1e150, y), "too large"),
        ((X * 1e-170, y), "too small"),
        ((X, spoil(y, np.nan)), "NaN"),
        ((X, y[1:]), "inconsistent"),
        ((X, y, spoil(ones, -1)), "Negative"),
        ((X, y, spoil(ones, np.nan)), "sample_weight contains NaN"),
        ((X, y, ones[1:]), "sample_weight"),
    ]
    if is_classifier(model):
        cases += [((X, ones), "one class"), ((X, [None, *"ab" * 29, "a"]), "missing")]
    for arguments, message in cases:
        with pytest.raises(ValueError, match=message):
            model.fit(*arguments)


@kind(NAMES)
def bad_parameters(model, fitted, X, y):
    for name in model.get_params(deep=False).keys() - {"estimator"}:
        signed = name in ("lower_bounds", "upper_bounds", "power")
        for value in ("nonsense", np.nan) if signed else ("nonsense", -2.5, np.nan):
            with pytest.raises(ValueError, match=name):
                clone(model).set_params(**{name: value}).fit(X, y)


@kind(NAMES)
def corrupt_sparse_indices(model, fitted, X, y):
    for part, place, value in (
        ("indices", 0, 99),
        ("indices", 0, -1),
        ("indptr", 1, 10**6),
        ("indptr", -1, 10**6),
    ):
        matrix = sparse.csr_array(X)
        getattr(matrix, part)[place] = value
        for call in (
            lambda m=matrix: model.fit(m, y),
            lambda m=matrix: fitted.predict(m),
        ):
            with pytest.raises(ValueError, match="corrupt"):
                call()


@kind(NAMES)
def an_interrupted_fit_leaves_no_half_model(model, fitted, X, y):
    def interrupt(*_):
        raise KeyboardInterrupt

    refitted = copy.deepcopy(fitted)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Reporter, "finish", interrupt)
        for target in (model, refitted):
            with pytest.raises(KeyboardInterrupt):
                target.fit(X[:, :4], y)
    with pytest.raises(NotFittedError):
        model.predict(X[:, :4])
    assert_array_equal(outputs(refitted, X), outputs(fitted, X))


@kind(NAMES)
def fits_in_several_threads(model, fitted, X, y):
    with ThreadPoolExecutor(3) as pool:
        for other in pool.map(lambda _: clone(model).fit(X, y), range(3)):
            assert_array_equal(outputs(other, X), outputs(fitted, X))


@pytest.mark.parametrize(
    ("key", "name"),
    [(key, name) for key, (_, names) in KINDS.items() for name in names],
)
def test_awkward_input(key, name):
    fitted, X, y = _baseline(name)
    KINDS[key][0](build(name), fitted, X.copy(), y.copy())


def test_impossible_allocations_are_refused_with_their_size():
    huge = sparse.csr_array(
        (np.ones(600), np.arange(600), np.arange(601)), (600, 2**31 - 1)
    )
    square = sparse.eye(400_000, format="csr")
    cases = [
        (blockopt.LogisticRegression(), huge, np.arange(600) % 200),
        (
            blockopt.VRCCDMLPRegressor(hidden_layer_sizes=(10**7, 10**7)),
            np.eye(3),
            np.ones(3),
        ),
        (
            blockopt.ARBCLasso(1e-9, splitting="douglas_rachford", working_set=False),
            square,
            np.arange(400_000) % 2,
        ),
    ]
    for model, X, y in cases:
        with pytest.raises(MemoryError, match=r"would need [\d,.]+ GB"):
            model.fit(X, y)
