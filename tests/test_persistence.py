"""Saved models, and the kernel cache, across processes and releases."""

import os
import pickle
import pickletools
import shutil
import subprocess
import sys
from pathlib import Path

import joblib
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import blockopt_sklearn as blockopt

from .catalogue import NAMES, build, make_data, outputs
from .save_models import FOLDER

SAVED = sorted(FOLDER.glob("*.joblib"))


def test_every_estimator_has_a_saved_model():
    assert {path.name.split("-")[0] for path in SAVED} == set(NAMES)


@pytest.mark.parametrize("path", SAVED, ids=lambda path: path.stem)
def test_saved_models_predict_as_they_did(path):
    model, X, predictions, values = joblib.load(path)
    assert_allclose(model.predict(X), predictions, rtol=1e-12)
    assert_allclose(outputs(model, X), values, rtol=1e-12)
    assert model.get_params().keys() == build(type(model).__name__).get_params().keys()


@pytest.mark.parametrize("name", NAMES)
def test_a_pickle_is_plain_and_holds_no_rows(name):
    model = build(name, tol=1e-4)
    content = pickle.dumps(model.fit(*make_data(model, n_rows=5000)), protocol=3)
    modules = {
        argument.split()[0]
        for opcode, argument, _ in pickletools.genops(content)
        if opcode.name == "GLOBAL"
    }
    assert {module for module in modules if not module.startswith("numpy")} == {
        "blockopt_sklearn"
    }
    assert len(content) < 8 * 5000


def test_older_and_newer_formats():
    model = build("Lasso")
    X, y = make_data(model)
    state = model.fit(X, y).__getstate__()
    del state["positive"]
    older = object.__new__(blockopt.Lasso)
    older.__setstate__(state)
    assert older.positive is False
    assert_array_equal(older.predict(X), model.predict(X))
    with pytest.raises(ValueError, match=r"format version 99.*Upgrade"):
        older.__setstate__(state | {"_blockopt_format": 99})


def start(code, folder, **environment):
    variables = {
        name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"
    }
    variables |= {name: str(value) for name, value in environment.items()}
    return subprocess.Popen(
        [sys.executable, "-c", code],
        cwd=folder,
        env=variables,
        stdout=subprocess.PIPE,
        text=True,
    )


def finish(process):
    output = process.communicate()[0]
    assert process.returncode == 0
    return output.split()


def test_loading_and_predicting_compile_nothing(tmp_path):
    code = f"""
import joblib, pathlib
for path in pathlib.Path({str(FOLDER)!r}).glob("*.joblib"):
    model, X, *_ = joblib.load(path)
    model.predict(X)
"""
    finish(start(code, tmp_path, NUMBA_CACHE_DIR=tmp_path))
    assert not list(tmp_path.rglob("*.bin"))


# One kernel, whose callee is in another file. It prints its result and compilations.
PROBE = """
import numpy as np
from blockopt_sklearn._core import matrix
value = matrix.Matrix.wrap(np.ones((1, 3), np.float32)).dot(np.ones((1, 3)))[0, 0]
print(value, len(matrix._dot_lines.stats.cache_misses))
"""


@pytest.fixture
def install(tmp_path):
    source = Path(blockopt.__file__).parent
    shutil.copytree(
        source, tmp_path / source.name, ignore=shutil.ignore_patterns("__pycache__")
    )
    return tmp_path / source.name / "_core"


def test_the_cache_survives_a_race_damage_and_an_upgrade(install, tmp_path):
    def probe():
        return start(PROBE, tmp_path, NUMBA_CACHE_DIR=tmp_path / "cache")

    assert [finish(process)[0] for process in [probe(), probe(), probe()]] == [
        "3.0"
    ] * 3
    assert finish(probe()) == ["3.0", "0"]
    for path in (tmp_path / "cache").rglob("*.bin"):
        path.write_bytes(path.read_bytes()[:-100] + bytes(100))
    assert finish(probe()) == ["3.0", "1"]
    callee = install / "lines.py"
    callee.write_text(callee.read_text().replace("total = 0.0", "total = 10.0"))
    assert finish(probe()) == ["13.0", "1"]


def test_an_upgrade_between_import_and_first_fit(install, tmp_path):
    upgrade = f"""
import pathlib, blockopt_sklearn
callee = pathlib.Path({str(install / "lines.py")!r})
callee.write_text(callee.read_text().replace("total = 0.0", "total = 10.0"))
"""
    for code, value in ((upgrade + PROBE, "3.0"), (PROBE, "13.0")):
        assert finish(start(code, tmp_path, XDG_CACHE_HOME=tmp_path)) == [value, "1"]


def test_kernels_are_cached_outside_the_package_or_not_at_all(install, tmp_path):
    # A file where the folder should be is unwritable even for root.
    (tmp_path / "file").touch()
    for folder, compilations in (("file", "1"), ("cache", "1"), ("cache", "0")):
        run = start(PROBE, tmp_path, XDG_CACHE_HOME=tmp_path / folder)
        assert finish(run) == ["3.0", compilations]
    assert {path.suffix for path in install.rglob("*.*")} <= {".py", ".pyc"}
