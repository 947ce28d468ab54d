"""Seeded properties over shape, sparsity, scale, weights and penalties."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone, is_classifier
from sklearn.exceptions import ConvergenceWarning

from tests.catalogue import SOLVERS, build, make_data, outputs
from tests.reference import solve


@st.composite
def problems(draw, l1_ratios=(0.0, 0.5, 0.9)):
    name = draw(
        st.sampled_from(
            ["ElasticNet", "LogisticRegression", "PoissonRegressor", "HuberElasticNet"]
        )
    )
    n_rows, n_features = (
        draw(st.integers(12, 50)),
        draw(st.sampled_from([1, 4, 9, 140])),
    )
    seed, alpha = draw(st.integers(0, 1000)), draw(st.sampled_from([0.01, 0.1, 1.0]))
    rng = np.random.default_rng(seed)
    model = build(
        name,
        alpha=alpha,
        C=1 / (alpha * n_rows),
        l1_ratio=draw(st.sampled_from(l1_ratios)),
        fit_intercept=draw(st.booleans()),
        positive=draw(st.booleans()),
    )
    X, y = make_data(
        model,
        n_rows,
        n_features,
        draw(st.integers(2, 3)),
        seed,
        draw(st.sampled_from([0.3, 1.0])),
    )
    X *= 10.0 ** rng.uniform(-1, 1, n_features)
    weights = rng.uniform(0.2, 3, n_rows) if draw(st.booleans()) else np.ones(n_rows)
    weights[: draw(st.integers(0, 2))] = 0
    return model, X, y, weights


@given(
    problems((0.0, 0.5, 1.0)),
    st.sampled_from(SOLVERS),
    st.sampled_from([1, 3, 30]),
    st.booleans(),
)
def test_the_gap_is_never_below_the_suboptimality(problem, solver, max_iter, free):
    model, X, y, weights = problem
    model.set_params(solver=solver, max_iter=max_iter)
    if free and X.shape[1] > 1:
        model.set_params(penalty_weights=np.minimum(np.arange(X.shape[1]), 2))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        model.fit(X, y, weights)
    optimum, reached = solve(model, X, y, weights)
    assert model.dual_gap_ >= reached - optimum - 1e-8
    assert (model.history_["gap"] >= model.history_["objective"] - optimum - 1e-8).all()


@given(
    problems(),
    st.sampled_from([sparse.csr_array, sparse.csc_matrix, np.asfortranarray]),
)
def test_layout_and_order_do_not_matter(problem, layout):
    model, X, y, weights = problem
    rng = np.random.default_rng(0)
    rows, columns = rng.permutation(X.shape[0]), rng.permutation(X.shape[1])
    other = clone(model).fit(layout(X[rows][:, columns]), y[rows], weights[rows])
    model.fit(X, y, weights)
    assert_allclose(other.objective_, model.objective_, atol=1e-10)
    assert_allclose(other.coef_, model.coef_[..., columns], atol=1e-4)


@given(problems((1.0,)), st.sampled_from(SOLVERS))
def test_tol_is_a_promise(problem, solver):
    model, X, y, weights = problem
    null = clone(model).set_params(
        **({"C": 1e-12} if is_classifier(model) else {"alpha": 1e12})
    )
    scale = null.fit(X, y, weights).objective_
    if type(model).__name__ == "PoissonRegressor":
        scale -= np.average(y - y * np.log(np.maximum(y, 1)), weights=weights)
    assert (
        model.set_params(solver=solver, tol=1e-3).fit(X, y, weights).dual_gap_
        <= 1e-3 * scale + 1e-15
    )


@pytest.mark.parametrize(
    ("name", "shape", "density", "settings"),
    [
        ("Lasso", (30_000, 200), 1.0, {}),
        ("LogisticRegression", (3000, 3000), 0.1, {"C": 0.02}),
        ("LassoCV", (60, 6), 1.0, {"solver": "vrccd"}),
        ("AccFedDRRegressor", (60, 6), 1.0, {"n_clients": 4, "clients_per_round": 2}),
    ],
)
def test_the_same_bits_whatever_n_jobs(name, shape, density, settings):
    model = build(name, tol=1e-5, **settings)
    X, y = make_data(model, *shape, density=density)
    X = X if density == 1 else sparse.csr_array(X)
    assert_array_equal(
        *(outputs(clone(model).set_params(n_jobs=n).fit(X, y), X) for n in (1, 2))
    )
