"""A fit leaves the process as it found it."""

import os
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from threadpoolctl import ThreadpoolController

import blockopt_sklearn as blockopt
from blockopt_sklearn._base.reporting import Reporter
from blockopt_sklearn.precompile import precompile
from tests.catalogue import make_data
from tests.processes import finish, start

X, Y = make_data(blockopt.Lasso())


def blas_threads():
    return {item["num_threads"] for item in blas().info()}


def blas():
    return ThreadpoolController().select(user_api="blas")


def test_overlapping_fits_leave_blas_as_it_was(monkeypatch):
    both_inside, first_done, seen = threading.Barrier(2), threading.Event(), []

    def finish(reporter, *message):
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


@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork")
def test_a_fork_during_other_threads_fits_can_fit(tmp_path):
    code = """
import multiprocessing, threading, numpy as np, blockopt_sklearn as b
rng = np.random.default_rng(0)
X = rng.normal(size=(300, 30))
y = X[:, :3].argmax(axis=1)

def fit():
    return b.LogisticRegressionCV(Cs=[0.1, 1], cv=2, n_jobs=2).fit(X, y).coef_

def keep_fitting():
    while not done.is_set():
        fit()

def check():
    assert (fit() == expected).all()

expected, done = fit(), threading.Event()
(other := threading.Thread(target=keep_fitting)).start()
for _ in range(5):
    child = multiprocessing.get_context("fork").Process(target=check)
    child.start()
    child.join(50)
    print(child.exitcode)
    child.kill()
done.set()
other.join()
"""
    assert finish(start(code, tmp_path)) == ["0"] * 5


@pytest.mark.skipif(os.name != "posix", reason="it needs an interval timer")
def test_a_signal_ends_fits_that_would_go_on_for_long(tmp_path):
    code = """
import signal, numpy as np, blockopt_sklearn as b
rng = np.random.default_rng(0)
X = rng.normal(size=(400, 1)) + 1e-3 * rng.normal(size=(400, 600))
y = rng.normal(size=400)
signal.signal(signal.SIGALRM, signal.default_int_handler)
models = [b.LassoCV(alphas=100_000, eps=1e-9, cv=50)] + [
    b.Lasso(1e-9, tol=1e-15, max_iter=10**9, solver=solver)
    for solver in ("ccd", "adaptive", "vrccd", "avrbcd", "inertial", "arbc")
]
for model in models:
    try:
        signal.setitimer(signal.ITIMER_REAL, 0.1)
        model.fit(X, y)
    except KeyboardInterrupt:
        print("interrupted")
"""
    assert finish(start(code, tmp_path)) == ["interrupted"] * 7


def test_precompile_says_that_there_is_nothing_to_do(tmp_path, capsys):
    precompile(named=False, float32=True)
    assert "nothing to do" in capsys.readouterr().out
    code = "from blockopt_sklearn.precompile import main; main()"
    words = finish(start(code, tmp_path, "--default-only", "--float32"))
    assert "nothing to do" in " ".join(words)


def test_an_unbuilt_source_says_what_to_run(tmp_path):
    built = shutil.ignore_patterns("*.so", "*.pyd", "__pycache__")
    source = Path(blockopt.__file__).parent
    shutil.copytree(source, tmp_path / source.name, ignore=built)
    code = """
try:
    import blockopt_sklearn
except ImportError as error:
    print(error)
"""
    assert "pip install -e ." in " ".join(finish(start(code, tmp_path)))
