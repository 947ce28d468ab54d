"""Save one small model of each estimator: ``python -m tests.save_models``.

Run it when the format version rises or an estimator is added. It never overwrites.
"""

from pathlib import Path

import joblib

from blockopt_sklearn._base.estimator import FORMAT_VERSION

from .catalogue import NAMES, build, make_data, outputs

FOLDER = Path(__file__).parent / "saved_models"

if __name__ == "__main__":
    from .tables import make_table  # it needs polars, which the wheels' tests lack

    for name in NAMES:
        if not (path := FOLDER / f"{name}-format{FORMAT_VERSION}.joblib").exists():
            model = build(name, tol=1e-4)
            X, y = make_data(model, n_classes=3)
            joblib.dump(
                (model.fit(X, y), X[:5], model.predict(X[:5]), outputs(model, X[:5])),
                path,
                compress=3,
            )
    if not (
        path := FOLDER / f"ElasticNet-factors-format{FORMAT_VERSION}.joblib"
    ).exists():
        # As an array, which loads under any version of pandas.
        frame, _, y = make_table(
            model := build("ElasticNet", categorical_features=[1, 3])
        )
        predictions = model.fit(X := frame.to_numpy(), y).predict(X[:20])
        joblib.dump((model, X[:20], predictions, predictions), path, compress=3)
