"""Test both ends of the supported range: ``python .ci/versions.py [NAME ...]``.

Each run gets its Python from conda-forge, so micromamba must be on the path.
"""

import re
import shutil
import subprocess
import sys
import tempfile
import tomllib
from contextlib import chdir
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
SETTINGS = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
PROJECT = SETTINGS["project"]
#: The newest Python for which every test dependency has a wheel.
NEWEST = "3.14"
KERNELS_AND_CHECKS = [
    "tests/core/linalg",
    "tests/core/losses",
    "tests/core/methods/test_dense_classes.py",
    "tests/core/methods/test_dual_ascent.py",
    "tests/core/methods/test_machines.py",
    "tests/core/methods/test_recurrences.py",
    "tests/core/runtime",
    "tests/base/test_logistic_alpha.py",
    "tests/base/test_persistence.py",
    "tests/base/test_private_names.py",
    "tests/estimators/test_sklearn_checks.py",
]
#: These lean on parts of SciPy and scikit-learn that have changed.
FACTORS_AND_EXPORTS = [
    "tests/core/methods/test_many_classes.py",
    "tests/base/test_compat.py",
    "tests/base/test_multilabel.py",
    "tests/estimators/test_ridge.py",
    "tests/inference",
]


def run(*command: str | Path) -> None:
    subprocess.run(command, check=True)


def create(folder: Path, python: str) -> Path:
    run("micromamba", "create", "-qy", "-p", folder, "-c", "conda-forge", python, "pip")
    return folder / "bin" / "python"


def install(python: Path, *arguments: str) -> None:
    run(python, "-m", "pip", "install", "-q", *arguments)


def test(python: Path, *paths: str) -> None:
    run(python, "-c", "import sys, sklearn; print(sys.version, sklearn.__version__)")
    run(python, "-m", "pytest", "-q", "-n", "2", *paths)


def floors(requirements: list[str]) -> list[str]:
    return [re.sub(r">=([\d.]+).*", r"==\1", line) for line in requirements]


def newest(folder: Path) -> None:
    """Run the whole suite with the newest of every dependency."""
    python = create(folder, f"python={NEWEST}")
    install(python, "-e", ".[test]")
    test(python)


def ahead(folder: Path) -> None:
    """Run what needs no heavy test dependency on the very newest Python."""
    python = create(folder, "python")
    install(python, "-e", ".[dask]", "hypothesis", "pandas", "pytest-xdist", "rich")
    test(python, *KERNELS_AND_CHECKS)


def oldest(folder: Path) -> None:
    """Build and run with the lowest versions that pyproject.toml allows."""
    python = create(folder, "python" + PROJECT["requires-python"].lstrip(">"))
    install(python, "wheel", *floors(SETTINGS["build-system"]["requires"]))
    plain_path = "--config-settings=editable_mode=compat"  # with no import hook
    install(python, "--no-build-isolation", "--no-deps", plain_path, "-e", ".")
    extras = PROJECT["optional-dependencies"]
    needed = floors(PROJECT["dependencies"] + extras["plot"] + extras["dask"])
    # Later releases of these do not work with that NumPy, SciPy and Dask.
    needed += ["cvxpy<1.6", "pandas<3", "pyarrow<21"]
    install(python, *needed, "hypothesis", "polars", "pytest-xdist", "statsmodels")
    test(python, *KERNELS_AND_CHECKS, *FACTORS_AND_EXPORTS)


RUNS = {each.__name__: each for each in (newest, ahead, oldest)}

if __name__ == "__main__":
    if not shutil.which("micromamba"):
        sys.exit("This needs micromamba, which installs each Python.")
    if unknown := set(sys.argv[1:]) - RUNS.keys():
        sys.exit(f"There is no run {sorted(unknown)}. Choose from {list(RUNS)}.")
    for name in sys.argv[1:] or RUNS:
        with tempfile.TemporaryDirectory() as scratch:
            # A copy, so that the checkout's own build stays as it is.
            built = shutil.ignore_patterns(".*", "*.so", "build", "_build", "results")
            with chdir(shutil.copytree(ROOT, Path(scratch, "source"), ignore=built)):
                RUNS[name](Path(scratch, "python"))
