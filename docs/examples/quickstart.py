"""A pipeline, a grid search and a saved model, on the breast-cancer data."""

import tempfile
from pathlib import Path

import joblib
from sklearn.datasets import load_breast_cancer
from sklearn.model_selection import GridSearchCV, train_test_split
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from blockopt_sklearn import LogisticRegression

X, y = load_breast_cancer(return_X_y=True)
X_train, X_test, y_train, y_test = train_test_split(X, y, stratify=y, random_state=0)

pipeline = Pipeline([("scale", StandardScaler()), ("model", LogisticRegression())])
grid = {"model__C": [0.01, 0.1, 1.0, 10.0], "model__l1_ratio": [0.5, 1.0]}
search = GridSearchCV(pipeline, grid).fit(X_train, y_train)

model = search.best_estimator_["model"]
print("best parameters:", search.best_params_)
print(f"test accuracy: {search.score(X_test, y_test):.3f}")
print(f"features used: {(model.coef_ != 0).sum()} of {model.n_features_in_}")
print(f"the objective is within {model.dual_gap_:.1e} of its optimum")

with tempfile.TemporaryDirectory() as folder:
    joblib.dump(search.best_estimator_, Path(folder) / "model.joblib")
    loaded = joblib.load(Path(folder) / "model.joblib")
same = (loaded.predict(X_test) == search.predict(X_test)).all()
print("the saved model predicts the same:", same)
