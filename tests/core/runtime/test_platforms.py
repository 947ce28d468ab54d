"""What differs between systems. Every wheel runs these."""

import math
import threading
import warnings

import numpy as np
import pytest
from threadpoolctl import threadpool_info

import blockopt_sklearn as blockopt
from blockopt_sklearn._base.reporting import Reporter
from blockopt_sklearn._core import Workers, single_threaded_blas
from blockopt_sklearn._core.runtime import accelerate, blas
from blockopt_sklearn._core.runtime.memory import total_memory
from tests.catalogue import make_data

X, Y = make_data(blockopt.Lasso())


class MockAccelerate(threading.local):
    """Apple's two functions, whose setting goes by thread."""

    mode = 0

    def __init__(self):
        self.BLASGetThreading = lambda: self.mode
        self.BLASSetThreading = lambda mode: setattr(self, "mode", mode)


def test_the_memory_is_known_and_guarded():
    assert 1e8 < total_memory() < math.inf
    with pytest.raises(MemoryError, match="GB of memory"):
        blockopt.LassoCV(alphas=10**13).fit(X, Y)


def test_numpys_blas_is_held_to_one_thread():
    name = np.show_config("dicts")["Build Dependencies"]["blas"]["name"]
    if name == "accelerate" and not accelerate.find_accelerate():
        pytest.skip("before macOS 15, only a variable of the environment limits it")
    with single_threaded_blas():
        if name == "accelerate":
            assert accelerate.find_accelerate().num_threads == 1
        else:
            found = [item for item in threadpool_info() if item["user_api"] == "blas"]
            assert {item["num_threads"] for item in found} == {1}


def test_accelerate_is_limited_in_every_thread_of_a_fit(monkeypatch):
    library, seen = MockAccelerate(), []
    monkeypatch.setattr(blas, "find_accelerate", lambda: accelerate.Accelerate(library))
    monkeypatch.setattr(blas, "_libraries", blas._libraries.__wrapped__)
    monkeypatch.setattr(Reporter, "finish", lambda *_: seen.append(library.mode))
    blockopt.Lasso().fit(X, Y)
    with Workers(2) as workers:
        seen += workers.map(lambda _: library.mode, range(2))
    assert (seen, library.mode) == ([1, 1, 1], 0)


def test_false_alarms_are_silent_on_apple_silicon(monkeypatch):
    def overflow(_):
        return np.full(2, 1e300) @ np.full(2, 1e300) * np.float64(1e300)

    monkeypatch.setattr(accelerate, "_ON_APPLE_SILICON", True)
    before = np.geterr()
    quiet = warnings.catch_warnings(action="error")
    with quiet, single_threaded_blas(), Workers(2) as workers:
        assert [overflow(0), *workers.map(overflow, range(2))] == [np.inf] * 3
    assert np.geterr() == before
