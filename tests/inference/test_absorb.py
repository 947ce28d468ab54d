"""Absorbed factors against the same factors in the table."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.base import clone

import blockopt_sklearn as blockopt
from blockopt_sklearn.inference import summary
from tests.catalogue import make_data

MODELS = [
    blockopt.LinearRegression(),
    blockopt.LogisticRegression(C=np.inf),
    blockopt.PoissonRegressor(0),
    blockopt.NegativeBinomialRegressor(0),
    blockopt.GammaRegressor(0),
    blockopt.TweedieRegressor(0, power=1.5),
]
STATISTICS = "deviance", "null_deviance", "aic", "df_residual", "pearson_dispersion"


def panel(model, seed=0):
    """Firms are nested in regions, and the years of two halves of them never meet."""
    (X, y), rng = make_data(model, 600, 3, seed=seed), np.random.default_rng(seed)
    firms = rng.integers(40, size=600)
    frame = pd.DataFrame(X * [1, 1e4, 1e-3] + [0, 1e7, 0], columns=list("abc")).assign(
        kind=rng.choice(list("uvw"), 600), firm=firms, region=firms // 10,
        year=rng.integers(4, size=600) + 4 * (firms >= 20),
        shift=rng.integers(3, size=600),
    )  # fmt: skip
    return frame, y


@given(
    st.sampled_from(MODELS),
    st.sampled_from([["firm"], ["year", "firm"], ["region", "firm", "shift"]]),
    st.sampled_from(["model", "robust", "clusters"]),
    st.sampled_from(["frequency", "precision"]),
    st.integers(0, 10**6),
)
def test_the_table_is_that_with_the_factors(model, absorb, cov, weighting, seed):
    (frame, y), rng = panel(model, seed), np.random.default_rng(seed)
    if not isinstance(model, blockopt.GammaRegressor):
        y = y * (frame.firm % 13 != seed % 2)
    frame = frame[[*absorb, "a", "b", "c", "kind"]]
    options = {"clusters": frame.firm // 2} if cov == "clusters" else {"cov": cov}
    options |= {"sample_weight": rng.integers(4, size=600), "weighting": weighting}
    options["offset"] = rng.random(600)
    full = clone(model).set_params(categorical_features=[*absorb, "kind"])
    with warnings.catch_warnings(action="ignore"):
        expected = summary(full, frame, y, **options)
    with warnings.catch_warnings(action="error"):
        warnings.filterwarnings("ignore", "The weights are neither")
        table = summary(model, frame, y, absorb=absorb, **options)
    assert table.names == ["a", "b", "c", "kind[v]", "kind[w]"]
    assert_allclose(table.to_frame(), expected.to_frame()[-5:], 1e-4, 1e-9)
    for name in STATISTICS:
        assert_allclose(
            getattr(table, name), getattr(expected, name), 1e-6, err_msg=name
        )
    assert_allclose(table.residuals(), expected.residuals(), atol=1e-3)
    assert_allclose(table.test("kind"), expected.test("kind"), 1e-4)


@pytest.mark.parametrize("absorb", [["firm"], ["firm", "year"]])
@pytest.mark.parametrize("model", MODELS[:3])
def test_columns_that_are_absorbed_or_separate(model, absorb):
    frame, y = panel(model)
    frame = frame[[*absorb, "a", "b"]]
    expected = summary(model, frame, y, absorb=absorb)
    more = frame.assign(size=frame.firm**0.5, both=frame.a + frame[absorb[-1]] ** 2)
    with pytest.warns(UserWarning, match=r"left out: size, both\.") as caught:
        table = summary(model, more, y, absorb=absorb)
    assert len(caught) == 1
    assert_allclose(table.to_frame()[:2], expected.to_frame(), 1e-5)
    if model is not MODELS[0]:
        is_idle = np.arange(600) < 30
        with pytest.warns(UserWarning, match=r"events: idle\.$"):
            table = summary(
                model, frame.assign(idle=is_idle), y * ~is_idle, absorb=absorb
            )
        expected = summary(model, frame[30:], y[30:], absorb=absorb)
        assert_allclose(table.to_frame()[:2], expected.to_frame(), 1e-5)


def test_any_kind_of_table_and_of_label():
    frame, y = panel(model := MODELS[0])
    frame = frame[["a", "b", "firm"]]
    expected = summary(model, frame, y, absorb="firm")
    for rows, absorb in (
        (frame.to_numpy(), [2]),
        (pl.from_pandas(frame), ["firm"]),
        (frame.assign(firm=[f"f{k}" for k in frame.firm]), ["firm"]),
        (frame.astype({"firm": "category"}), np.array(["firm"])),
    ):
        table = summary(
            clone(model).set_params(fit_intercept=False), rows, y, absorb=absorb
        )
        assert_allclose(table.std_err, expected.std_err)
    assert "absorbing firm" in str(expected)
    assert expected.compare(summary(model, frame[["a", "b"]], y)).df == 39


def test_a_long_chain_of_levels():
    rng, rows = np.random.default_rng(0), np.arange(900)
    frame = pd.DataFrame(
        {"f": rows // 6, "g": (rows + 3) // 6, "x": rng.normal(size=900)}
    )
    y = frame.x + rng.normal(size=900) + rows / 10
    full = blockopt.LinearRegression(categorical_features=["f", "g"])
    table = summary(MODELS[0], frame, y, absorb=["f", "g"], cov="robust")
    expected = summary(full, frame, y, cov="robust")
    assert_allclose(table.to_frame(), expected.to_frame()[-1:], 1e-6)


def test_what_is_refused():
    frame, y = panel(model := MODELS[0])
    times = np.column_stack([abs(y), y > 2])
    for own, rows, target, absorb, message in (
        (model, frame, y, ["frim"], r"absorb has \['frim'\]"),
        (model, frame[["firm"]], y, ["firm"], "every column"),
        (model, sparse.eye_array(600), y, [0], "X is sparse"),
        (blockopt.Lasso(0.1), frame, y, ["firm"], "without a penalty"),
        (blockopt.CoxRegression(0), frame, times, ["firm"], "strata"),
        (MODELS[1], frame, frame["shift"], ["firm"], "two classes"),
        (MODELS[1], frame, frame.firm % 2, ["firm"], "y that varies"),
    ):
        with pytest.raises(ValueError, match=message):
            summary(own, rows, target, absorb=absorb)
    with pytest.raises(ValueError, match="cannot predict"):
        summary(model, frame[["a", "firm"]], y, absorb="firm").predict(frame)
