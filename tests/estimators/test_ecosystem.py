"""Our estimators inside scikit-learn's, and the manual's examples."""

import re
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import spearmanr
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import make_column_transformer
from sklearn.feature_selection import RFE, SelectFromModel
from sklearn.model_selection import GridSearchCV, cross_val_predict
from sklearn.multiclass import OneVsRestClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

import blockopt_sklearn as blockopt
from tests.catalogue import NAMES, SOLVERS, build, make_data

ROOT = Path(__file__).parents[2]
PAGES = [
    page
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")))
    if "```python" in page.read_text()
]


@pytest.mark.parametrize("name", NAMES)
def test_meta_estimators(name):
    # A network's importances mean little without the group penalty.
    network = {"max_iter": 100, "group_penalty": 0.02} if "MLP" in name else {}
    model = build(name, tol=1e-4, **network)
    X, y = make_data(model, n_rows=300, n_classes=3)
    frame = pd.DataFrame(X, columns=list("abcdef")).assign(kind=list("xyz") * 100)
    columns = make_column_transformer(
        (OneHotEncoder(), ["kind"]), remainder=StandardScaler()
    )
    predicted = cross_val_predict(make_pipeline(columns, model), frame, y, cv=2)
    target = -y[:, 0] if name == "CoxRegression" else y
    assert spearmanr(predicted.ravel(), target.ravel())[0] > 0.2
    for selector in (
        RFE(model, n_features_to_select=3),
        SelectFromModel(model, threshold=0, max_features=3),
    ):
        assert selector.fit(X, y).get_support()[:2].all()
    if hasattr(model, "decision_function"):
        for wrapper in (
            CalibratedClassifierCV(model, cv=2),
            OneVsRestClassifier(model),
        ):
            assert wrapper.fit(X, y).score(X, y) > 0.5


def test_grid_search_over_solvers_on_memory_mapped_data():
    X, y = make_data(blockopt.Lasso(), n_rows=30_000)
    search = GridSearchCV(
        blockopt.Lasso(0.01, tol=1e-8),
        {"solver": SOLVERS},
        cv=2,
        n_jobs=2,
        error_score="raise",
    )
    assert np.ptp(search.fit(X, y).cv_results_["mean_test_score"]) < 1e-5


@pytest.mark.parametrize(
    ("name", "finding"),
    [
        ("quickstart", "predicts the same: True"),
        ("insurance", r"'age': 0\.9.*'past_claims': 1\.[1-4]"),
        ("survival", r"markers: \[0, 1\]\nConcordance: 0\.[78]"),
    ],
)
def test_the_example_programs(name, finding, capsys):
    runpy.run_path(str(ROOT / f"docs/examples/{name}.py"), run_name="__main__")
    assert re.search(finding, capsys.readouterr().out)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_in_the_manual_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL)
    assert examples
    if "import torch" in "".join(examples):
        pytest.importorskip("torch")
    exec("\n".join(examples), {"__name__": "manual"})
