"""Our estimators inside scikit-learn's."""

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
