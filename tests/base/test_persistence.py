"""Saved models, across processes and releases."""

import pickle
import pickletools

import joblib
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import blockopt_sklearn as blockopt
from tests.catalogue import NAMES, build, make_data, outputs
from tests.save_models import FOLDER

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
