"""What a fit shows of its plan, and the work that its targets share."""

import inspect
import pickle
import pydoc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import linear_model
from sklearn.base import clone

import blockopt_sklearn as blockopt
from blockopt_sklearn._core.linalg import gram
from tests.catalogue import NAMES, NETWORKS, build, make_data


@pytest.mark.parametrize("name", sorted(set(NAMES) - set(NETWORKS)))
def test_every_linear_estimator_shows_its_plan(name, capsys):
    model = build(name, verbose=1, tol=1e-4)
    assert not hasattr(model, "plan_")
    model.fit(*make_data(getattr(model, "estimator", model)))
    lines, printed = str(model.plan_).splitlines(), capsys.readouterr().out
    assert lines[0].startswith("plan ")
    assert any(line.startswith("ran ") for line in lines)
    assert "] plan " in printed
    assert lines[-1] in printed
    saved = pickle.dumps(model)
    assert pickle.loads(saved).plan_ == model.plan_
    assert b"blockopt_sklearn._" not in saved


def test_a_search_counts_its_fits():
    X, y = make_data(blockopt.Lasso(), n_rows=600)
    plan = blockopt.LassoCV(alphas=10, cv=3).fit(X, y).plan_
    assert str(plan).endswith("ran    compression > compiled[gram]: 31 fits")


def many_targets(n_rows, n_features, layout=np.asarray):
    rng = np.random.default_rng(0)
    X = rng.normal(1, 1, size=(n_rows, n_features))
    X *= rng.random(X.shape) < 0.5
    return layout(X), X[:, :5] @ rng.normal(size=(5, 12)) + rng.normal(
        size=(n_rows, 12)
    )


@pytest.mark.parametrize("n_jobs", [1, 2])
@pytest.mark.parametrize("shape", [(20_000, 100), (9000, 300), (1000, 200)])
def test_targets_share_one_gram_matrix(shape, n_jobs, monkeypatch):
    heights, summed = [], gram.sum_over_rows

    def counted(design, *others):
        heights.append(design.n_rows)
        return summed(design, *others)

    monkeypatch.setattr(gram, "sum_over_rows", counted)
    X, y = many_targets(*shape)
    ratio = 0.5 if shape[0] > 1000 else 0.0
    model = blockopt.ElasticNet(0.01, l1_ratio=ratio, n_jobs=n_jobs).fit(X, y)
    assert heights.count(shape[0]) == 1
    theirs = linear_model.ElasticNet(0.01, l1_ratio=ratio, tol=1e-12, precompute=True)
    theirs = theirs if ratio else linear_model.Ridge(0.01 * shape[0])
    assert_allclose(model.coef_, theirs.fit(X, y).coef_, atol=1e-3)


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("shape", [(3000, 20), (100, 400)])
@pytest.mark.parametrize(
    "model",
    [
        blockopt.ElasticNet(0.05),
        blockopt.ElasticNet(0.05, l1_ratio=0.0),
        blockopt.Lasso(0.1, solver="vrccd", random_state=0),
    ],
    ids=["elastic net", "ridge", "vrccd"],
)
def test_threads_over_targets_change_no_bit(model, shape, layout):
    X, y = many_targets(*shape, layout)
    one, three = (clone(model).set_params(n_jobs=n).fit(X, y) for n in (1, 3))
    assert_array_equal(one.coef_, three.coef_)
    assert one.plan_ == three.plan_


def test_help_opens_with_the_parameters_alone():
    page = pydoc.render_doc(blockopt.LogisticRegression, renderer=pydoc.plaintext)
    assert "_typing" not in page.partition("Parameters")[0]
    assert "self" in inspect.signature(blockopt.Lasso.predict).parameters
    source = inspect.getsource(blockopt)
    assert source.count("\n") < 150
