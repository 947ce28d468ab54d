"""Any pipeline gives the model of its rows in memory, or a clear refusal."""

import pickle
from decimal import Decimal

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from dask.callbacks import Callback
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.model_selection import KFold

import blockopt_sklearn as blockopt
from tests.distributed.frames import NO_CLUSTER

pytestmark = pytest.mark.filterwarnings("ignore:.*cannot run on Dask")
RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {
        "x": RNG.normal(size=400),
        "g": RNG.choice(list("abc"), 400),
        "code": 100 + np.arange(400) // 50,
        "years": RNG.uniform(0.2, 1, 400),
    }
)
TABLE["y"] = 2 * TABLE.x + (TABLE.g == "b") + TABLE.code % 2
TABLE["claims"] = RNG.poisson(TABLE.years * (1 + (TABLE.g == "b")))
LOOKUP = pd.DataFrame({"code": range(100, 108), "other": 1})
STEPS = {
    "shuffle": lambda f: f.shuffle("code"),
    "merge": lambda f: f.merge(dd.from_pandas(LOOKUP, 2), on="code", broadcast=False),
    "sort": lambda f: f.sort_values("x"),
    "repartition": lambda f: f.repartition(npartitions=7),
    "filter": lambda f: f[f.x > -1],
    "categorize": lambda f: f.categorize(["g"]),
    "category": lambda f: f.astype({"code": "category"}),
    "persist": lambda f: f.persist(),
}
POOLS = blockopt.ElasticNet(1e-3, l1_ratio=0, categorical_features=["g", "code"])
GATHERS = blockopt.PathCV(POOLS, alphas=[1e-3], cv=KFold(3))


@pytest.fixture(autouse=True, scope="module")
def threads():
    with dask.config.set(NO_CLUSTER):
        yield


def by_name(model):
    return pd.Series(model.coef_, model.coef_names_).sort_index()


@settings(max_examples=20)
@given(st.integers(0, 10**6))
def test_a_pipeline(seed):
    rng, frame = np.random.default_rng(seed), dd.from_pandas(TABLE, 4)
    steps = sorted(rng.choice(len(STEPS), rng.integers(1, 4), replace=False))
    for step in steps:
        frame = list(STEPS.values())[step](frame)
    model, columns = clone([POOLS, GATHERS][rng.integers(2)]), ["x", "g", "code"]
    rows = TABLE[TABLE.x > -1] if list(STEPS).index("filter") in steps else TABLE
    y = [frame.y, frame.y, None, frame.y.values][rng.integers(4)]
    y = frame.compute().y if y is None else y
    try:
        model.fit(frame[columns], y)
    except ValueError as error:
        assert "persist()" in str(error)
        assert not isinstance(y, dd.Series)
    else:
        expected = clone(POOLS).fit(rows[columns], rows.y)
        assert_allclose(by_name(model), by_name(expected), atol=2e-3)


@pytest.mark.parametrize("cv", [3, KFold(3)])
def test_rows_in_memory_cannot_go_with_shuffled_ones(cv):
    frame = dd.from_pandas(TABLE, 4).shuffle("code")
    with pytest.raises(ValueError, match="shuffled apart"):
        blockopt.LassoCV(cv=cv).fit(frame[["x"]], frame.y.compute())


@pytest.mark.parametrize("cv", [3, KFold(3)])
def test_categories_that_differ_by_partition(cv):
    frame = dd.from_pandas(TABLE, 4).astype({"code": "category"})
    model = blockopt.LassoCV(alphas=[1e-4], cv=cv, categorical_features="from_dtype")
    model.fit(frame[["x", "g", "code"]], frame.y)
    assert model.coef_names_[4:].tolist() == [f"code[{k}]" for k in range(100, 108)]


@pytest.mark.parametrize("name", ["Lasso", "AdaptiveBCDLasso"])
def test_files_that_declare_some_of_the_levels(name):
    def part(levels):
        return pd.DataFrame({"g": pd.Categorical(levels * 9, levels), "y": 1.0})

    meta = dd.utils.clear_known_categories(part(["low"])[:0])
    frame = dd.from_map(part, [["low", "mid"], ["low", "mid", "high"]], meta=meta)
    model = getattr(blockopt, name)(0.0).fit(frame[["g"]], frame.y)
    assert model.coef_names_.tolist() == ["g[mid]", "g[high]"]


@pytest.mark.parametrize("name", ["Lasso", "AdaptiveBCDLasso", "AccFedDRRegressor"])
def test_partitions_with_their_columns_in_another_order(name):
    def frame(*orders):
        parts = TABLE[:200][orders[0]], TABLE[200:][orders[1]]
        return dd.from_map(
            lambda k: parts[k], [0, 1], meta=parts[0][:0], enforce_metadata=False
        )

    model, y = getattr(blockopt, name)(1e-4), 2 * TABLE.x.to_numpy()
    model.fit(X := frame(["x", "years"], ["years", "x"]), y)
    assert_allclose(model.coef_, [2, 0], atol=1e-2)
    assert_allclose(model.predict(X), y, atol=1e-2)
    with pytest.raises(ValueError, match="Partition 1: X has the columns"):
        model.fit(frame(["x", "years"], ["x", "code"]), y)


def test_a_search_after_a_shuffle_keeps_rows_in_their_folds():
    frame = dd.from_pandas(TABLE, 4).shuffle("code")
    search = blockopt.PathCV(
        blockopt.PoissonRegressor(max_iter=30), alphas=[0.1, 0.01], cv=2
    )
    scores = [
        search.fit(frame[["g"]], frame.claims, offset=np.log(frame.years)).cv_scores_
        for _ in range(2)
    ]
    assert_allclose(*scores)


def test_a_search_says_if_rows_change_their_folds():
    rng = np.random.default_rng(0)
    frame = dd.from_pandas(TABLE, 4).map_partitions(
        lambda part: part.sample(frac=1, random_state=rng), meta=TABLE[:0]
    )
    with pytest.raises(ValueError, match=r"kept in their folds.*persist"):
        blockopt.PathCV(blockopt.PoissonRegressor(), alphas=3).fit(
            frame[["x"]], frame.claims
        )


class LastResults(Callback):
    """Notes the size of the largest result that a computation returns."""

    largest = 0

    def _finish(self, graph, state, errored):
        self.largest = max(
            self.largest, len(pickle.dumps(list(state["cache"].values())))
        )


@pytest.mark.parametrize("kind", [Decimal, str, "id{}".format])
def test_distinct_values_stay_in_their_partitions(kind):
    table = pd.DataFrame(
        {
            "v": [kind(k) for k in range(60_000)],
            "y": np.arange(60_000.0) + np.resize(TABLE.x, 60_000),
        }
    )
    with dask.config.set({"dataframe.convert-string": False}), LastResults() as results:
        frame = dd.from_pandas(table, 40)
        if kind in (Decimal, str):
            model = blockopt.Lasso(1e-6, categorical_features="auto")
            assert model.fit(frame[["v"]], frame.y).coef_ == pytest.approx([1])
        else:
            with pytest.raises(ValueError, match="looks like an identifier"):
                blockopt.Lasso().fit(frame[["v"]], frame.y)
    assert 0 < results.largest < 30_000


def test_a_factor_with_very_many_levels():
    table = pd.DataFrame({"g": [f"g{k % 2500}" for k in range(10_000)]})
    table["y"] = np.arange(10_000) % 2500 == 7
    frame, model = dd.from_pandas(table, 9), blockopt.Lasso(2e-4)
    expected = clone(model).fit(table[["g"]], table.y)
    assert_allclose(model.fit(frame[["g"]], frame.y).coef_, expected.coef_, atol=1e-3)


def test_lazy_predictions_with_factors():
    frame, model = dd.from_pandas(TABLE, 4), blockopt.Lasso(0.0)
    X = frame[["x", "g"]]
    lazy = X.map_partitions(model.fit(X, frame.y).predict, meta=np.empty(0))
    assert_allclose(lazy.compute(), model.predict(X))
