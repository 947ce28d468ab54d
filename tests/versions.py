"""What differs between the supported versions of scikit-learn."""

from unittest import mock

import numpy as np
from sklearn import linear_model

SINCE_1_10 = "alpha" in linear_model.LogisticRegression().get_params()


def in_their_words(settings):
    """Return logistic settings without ``penalty``, if scikit-learn has dropped it."""
    if not SINCE_1_10 or "penalty" not in settings:
        return settings
    meaning = {"l1": {"l1_ratio": 1}, "l2": {"l1_ratio": 0}, None: {"C": np.inf}}
    rest = {name: value for name, value in settings.items() if name != "penalty"}
    return rest | meaning.get(settings["penalty"], {})


def to_onnx(*arguments, **options):
    """Call skl2onnx, whose 1.20 imports two classes that scikit-learn 1.10 lacks."""
    names = "PassiveAggressiveClassifier", "PassiveAggressiveRegressor"
    lacking = {name: type(name, (), {}) for name in names if SINCE_1_10}
    with mock.patch.dict(vars(linear_model), lacking):
        import skl2onnx
    return skl2onnx.to_onnx(*arguments, **options)
