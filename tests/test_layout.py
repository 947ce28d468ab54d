"""Imports point one way, and type checkers see the public signatures."""

import ast
import importlib.util
import inspect
import re
from pathlib import Path
from typing import Any, get_type_hints

import pytest

import blockopt_sklearn as blockopt

from .catalogue import NAMES, OUTER

PACKAGE = Path(blockopt.__file__).parent
CORE = "solve methods certificate problem losses penalties linalg runtime"
#: From the top down. Each may import only itself and those after it.
LAYERS = [
    "precompile", "plotting", "operators", "torch", "inference", "_inference",
    "_selection", "_estimators", "_neural", "_base", "_distributed", "exceptions",
    "_core", *(f"_core.{name}" for name in CORE.split()),
]  # fmt: skip
SOURCES = {path for kind in ("py", "pyx", "pxd") for path in PACKAGE.rglob(f"*.{kind}")}
FILES = sorted(SOURCES - {PACKAGE / "__init__.py"})


def layer_of(module):
    return [layer for layer in LAYERS if f"{module}.".startswith(f"{layer}.")][-1]


def imports_of(path):
    package = ".".join(path.relative_to(PACKAGE.parent).parts[:-1])
    if path.suffix != ".py":
        for name in re.findall(r"(?m)^from (\S+) c?import", path.read_text()):
            yield importlib.util.resolve_name(name, package)
        return
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            name = "." * node.level + (node.module or "")
            yield importlib.util.resolve_name(name, package)


def test_imports_point_one_way():
    for path in FILES:
        own = layer_of(".".join(path.relative_to(PACKAGE).with_suffix("").parts))
        for module in imports_of(path):
            top, _, inner = module.partition(".")
            if top == "sklearn":
                assert not own.startswith("_core"), path
            if top == "blockopt_sklearn":
                assert LAYERS.index(layer_of(inner)) >= LAYERS.index(own), path
                # Only another solver may reach past the core's interface.
                inside = own.startswith(("_core", "_distributed"))
                assert inside or not inner.startswith("_core."), path


def test_stubs_name_only_what_is_compiled():
    for path in PACKAGE.rglob("*.pyi"):
        parts = path.relative_to(PACKAGE.parent).with_suffix("").parts
        scopes = [
            (importlib.import_module(".".join(parts)), ast.parse(path.read_text()))
        ]
        for owner, scope in scopes:
            for node in scope.body:
                if isinstance(node, ast.AnnAssign):
                    assert hasattr(owner, node.target.id), path
                elif isinstance(node, ast.FunctionDef):
                    assert hasattr(owner, node.name), path
                elif isinstance(node, ast.ClassDef):
                    scopes.append((getattr(owner, node.name), node))


@pytest.mark.parametrize("name", NAMES)
def test_every_parameter_has_a_type(name):
    hints = get_type_hints((kind := getattr(blockopt, name)).__init__)
    for parameter in inspect.signature(kind).parameters:
        assert hints[parameter] is not Any, parameter


@pytest.mark.slow
def test_mypy_catches_a_wrong_parameter(monkeypatch, tmp_path):
    api = pytest.importorskip("mypy.api")
    right = [
        "Lasso(0.1, solver='ccd', tol=1e-3).fit([[1.0]], [1.0]).coef_.shape",
        "PathCV(b.LogisticRegression(C=2, class_weight='balanced'), alphas=[1], cv=3)",
        *(f"{name}(verbose=1, random_state=0)" for name in NAMES if name not in OUTER),
    ]
    wrong = [
        "Lasso(alpah=1)", "Lasso('strong')", "Lasso(1.0, 0.5)", "Lasso(solver='sag2')",
        "LogisticRegression(1.0)", "VRCCDClassifier(loss='huber')", "PathCV()",
        "LassoCV(eps=None)", "VRCCDMLPRegressor(activation=3)",
    ]  # fmt: skip
    code = "import blockopt_sklearn as b" + "".join(f"\nb.{x}" for x in wrong + right)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MYPYPATH", str(PACKAGE.parent))
    report = api.run(["--follow-imports=silent", "-c", code])[0].splitlines()
    lines = {int(line.split(":")[1]) for line in report if ": error:" in line}
    assert lines == set(range(2, 2 + len(wrong))), report


@pytest.mark.parametrize("name", [*NAMES, "RegularizationPath"])
def test_a_public_class_has_its_public_name(name):
    assert getattr(blockopt, name).__module__ == "blockopt_sklearn"


def test_benchmarks_import_no_test():
    for path in (Path(__file__).parents[1] / "benchmarks").rglob("*.py"):
        assert not re.search(r"(?m)^\s*(from|import) tests", path.read_text()), path


def test_no_two_modules_import_each_other():
    graph = {}
    for path in PACKAGE.rglob("*.py"):
        parts = path.relative_to(PACKAGE.parent).with_suffix("").parts
        graph[".".join(parts)] = set(imports_of(path))
    for module, imported in graph.items():
        assert not [other for other in imported if module in graph.get(other, ())]


def test_a_lasso_has_few_ancestors():
    ours = [kind for kind in blockopt.Lasso.__mro__ if "blockopt" in kind.__module__]
    # Empty classes stand in for the mixins that an older scikit-learn lacks.
    stand_ins = "CallbackSupportMixin", "AutoRequestMixin"
    assert len([kind for kind in ours if kind.__name__ not in stand_ins]) <= 8


def test_every_loop_of_a_kernel_has_a_bound():
    for path in [*PACKAGE.rglob("*.h"), *(f for f in FILES if f.suffix != ".py")]:
        assert not re.search(r"(?m)^\s*while\b.*[:{]\s*(#.*)?$", path.read_text()), path
