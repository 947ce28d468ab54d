"""A fit leaves the process as it found it."""

import threading
from concurrent.futures import ThreadPoolExecutor

from numpy.testing import assert_allclose
from threadpoolctl import ThreadpoolController

import blockopt_sklearn as blockopt
from blockopt_sklearn._base.reporting import Reporter
from blockopt_sklearn._core.runtime.kernel_cache import cache_folder
from tests.catalogue import make_data
from tests.processes import finish, start

X, Y = make_data(blockopt.Lasso())


def blas_threads():
    return {item["num_threads"] for item in blas().info()}


def blas():
    return ThreadpoolController().select(user_api="blas")


def test_overlapping_fits_leave_blas_as_it_was(monkeypatch):
    both_inside, first_done, seen = threading.Barrier(2), threading.Event(), []

    def finish(reporter, message):
        both_inside.wait(60)
        if reporter.model.alpha == 2:
            first_done.wait(60)
        seen.append(blas_threads())

    def threads_under_a_limit():
        with blas().limit(limits=1):
            return blas_threads()

    blockopt.Lasso().fit(X, Y)
    monkeypatch.setattr(Reporter, "finish", finish)
    before = blas_threads()
    with ThreadPoolExecutor(2) as pool, ThreadPoolExecutor(1) as other:
        fits = [pool.submit(blockopt.Lasso(alpha).fit, X, Y) for alpha in (1, 2)]
        fits[0].result()
        first_done.set()
        fits[1].result()
        assert seen == [{1}, {1}]
        assert blas_threads() == before
        assert other.submit(threads_under_a_limit).result() == {1}
    assert blas_threads() == before


def test_every_kernel_runs_without_the_compiler(tmp_path):
    code = """
import warnings, numpy as np, scipy.sparse, blockopt_sklearn as b
warnings.simplefilter("error")
rng = np.random.default_rng(0)
X = rng.normal(size=(30, 3)) * (rng.random((30, 3)) < 0.7)
y = (X[:, 0] + rng.normal(size=30)).argsort().argsort() // 10
for solver in ("auto", "ccd", "adaptive", "vrccd", "avrbcd", "inertial", "arbc"):
    print(b.LogisticRegression(C=0.2, solver=solver).fit(X, y > 0).objective_)
for data in (X, scipy.sparse.csr_array(X), scipy.sparse.csc_array(X)):
    for model in (
        b.Lasso(0.1), b.GroupLasso(0.1, groups=2), b.PoissonRegressor(),
        b.HuberElasticNet(0.1), b.LogisticRegression(l1_ratio=0.5), b.LassoCV(alphas=6),
        b.AccFedDRClassifier(0.5, loss="hinge"), b.TweedieRegressor(power=1.5),
        b.QuantileRegressor(alpha=0.01), b.Reweighted(b.Lasso(0.1)),
        b.Lasso(0.1, lower_bounds=0.05),
    ):
        print(model.fit(data, y).objective_)
    for model in (b.CoxRegression(0.1), b.MultiTaskLasso(0.1)):
        print(model.fit(data, np.column_stack([y, X[:, 1] > 0])).objective_)
"""
    slow, compiled = (
        start(
            code,
            tmp_path,
            NUMBA_DISABLE_JIT=flag,
            NUMBA_CACHE_DIR=cache_folder().parents[1],
        )
        for flag in (1, 0)
    )
    assert_allclose(*(list(map(float, finish(run))) for run in (slow, compiled)), 2e-4)


def test_nothing_is_left_to_compile_after_precompile(tmp_path):
    folder = {"NUMBA_CACHE_DIR": cache_folder().parents[1]}
    code = "from blockopt_sklearn.precompile import main; main()"
    assert "kernels" in finish(start(code, tmp_path, **folder))
    code = """
import numpy as np, scipy.sparse, blockopt_sklearn as b
from numba.core import event
from sklearn.datasets import load_digits
X, y = load_digits(return_X_y=True)
with event.install_recorder("numba:compile") as recorder:
    for data in (X, scipy.sparse.csr_array(X)):
        for name in ("LassoCV", "LogisticRegression", "GroupLasso", "AVRBCDLasso"):
            getattr(b, name)().fit(data, y)
print(len(recorder.buffer))
"""
    assert finish(start(code, tmp_path, **folder)) == ["0"]
