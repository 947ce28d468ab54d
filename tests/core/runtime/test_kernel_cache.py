"""The kernel cache, across processes and upgrades."""

import shutil
from pathlib import Path

import pytest

import blockopt_sklearn as blockopt
from tests.processes import finish, start

# One kernel, whose callee is in another file. It prints its result and compilations.
PROBE = """
import numpy as np
from blockopt_sklearn._core.linalg import matrix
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
    callee = install / "linalg" / "lines.py"
    callee.write_text(callee.read_text().replace("total = 0.0", "total = 10.0"))
    assert finish(probe()) == ["13.0", "1"]


def test_an_upgrade_between_import_and_first_fit(install, tmp_path):
    upgrade = f"""
import pathlib, blockopt_sklearn
callee = pathlib.Path({str(install / "linalg" / "lines.py")!r})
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
