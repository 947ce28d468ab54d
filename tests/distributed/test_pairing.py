"""X is fitted with its own y, or refused; and fits on Dask do not get in the way."""

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client
from numpy.testing import assert_allclose, assert_array_equal

import blockopt_sklearn as blockopt
from blockopt_sklearn._distributed.partitions import rows as partitions
from tests.distributed.frames import COLUMNS, LAZY_FRAMES, NO_CLUSTER, X, Y, sites

COEF = np.arange(6.0)
TABLE = sites().assign(y=X @ COEF)
LOOKUP = pd.DataFrame({"site": range(7), "size": 1})


@pytest.fixture(params=["disk", "tasks", "cluster"])
def scheduler(request):
    settings = NO_CLUSTER | {"dataframe.shuffle.method": request.param}
    if request.param == "cluster":
        settings = {"scheduler": request.getfixturevalue("cluster").get}
    with dask.config.set(settings):
        yield


REORDERED = {
    "merge": LAZY_FRAMES["merge"],
    "broadcast": lambda frame, _: dd.from_pandas(frame, 8).merge(
        dd.from_pandas(LOOKUP, 2), broadcast=True
    ),
    "shuffle": LAZY_FRAMES["shuffle"],
    "sort": lambda frame, _: dd.from_pandas(frame, 3).sort_values("site").reset_index(),
}
APART = [
    lambda g: (g[COLUMNS], g.y.values),
    lambda g: (g[COLUMNS], g.y.compute()),
    lambda g: (g[COLUMNS].values, g.y.values),
    lambda g: (g[COLUMNS].to_dask_array(True), g.y.to_dask_array(True)),
    lambda g: (g[COLUMNS].persist(), g.y.persist()),
    lambda g: (g[COLUMNS].persist().values, g.y.persist().values),
    lambda g: (g[COLUMNS].values.persist(), g.y.values.persist()),
]
TOGETHER = [
    lambda g: (g[COLUMNS], g.y),
    lambda g: (g[COLUMNS] - g[COLUMNS].mean(), g.y + 1),
    lambda g: (g[COLUMNS], g.y.values),
    lambda g: (g[COLUMNS].values, g.y.values.compute_chunk_sizes()),
]


def assert_paired(X, y):
    assert_allclose(blockopt.Lasso(1e-6).fit(X, y).coef_, COEF, atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("source", REORDERED)
def test_after_rows_are_dealt_anew(source, scheduler):
    frame = REORDERED[source](TABLE, None)
    assert_paired(frame[COLUMNS], frame.y)
    for take in APART:
        with pytest.raises(ValueError, match=r"same order.*frame = frame\.persist\(\)"):
            blockopt.Lasso().fit(*take(frame))
    frame = frame.persist()  # as the error advises
    for take in TOGETHER:
        assert_paired(*take(frame))


@pytest.mark.parametrize("source", ["csv", "filter", "parquet"])
def test_rows_that_keep_their_order(source, tmp_path):
    with dask.config.set(NO_CLUSTER):
        frame = LAZY_FRAMES[source](TABLE, tmp_path)
        for take in TOGETHER + APART[:3]:
            assert_paired(*take(frame))
        assert_paired(frame[COLUMNS].repartition(npartitions=2), frame.y)


def test_a_function_that_draws_an_order():
    with dask.config.set(NO_CLUSTER):
        frame = dd.from_pandas(TABLE, 4).map_partitions(
            lambda rows: rows.sample(frac=1)
        )
        assert_paired(frame[COLUMNS], frame.y)
        with pytest.raises(ValueError, match="one evaluation to the next"):
            blockopt.Lasso().fit(frame[COLUMNS], frame.y.values)


def test_plain_arrays(scheduler):
    rows, y = da.from_array(X, (50, -1)), da.from_array(X @ COEF, 70)
    by_columns = da.from_array(X, (-1, 1)).rechunk((50, -1))
    assert_paired(by_columns, y)
    assert_paired((rows - rows.mean(axis=0)).rechunk((30, -1)), X @ COEF)
    assert_paired(rows.persist(), y.persist())
    assert_paired(dd.from_dask_array(rows), y)
    kept = rows[:, 0] > 0
    assert_paired(rows.persist()[kept], (rows @ COEF)[kept])


@pytest.mark.parametrize("shuffles", [False, True])
def test_only_the_columns_in_use_are_read(shuffles):
    asked = set()

    def read(number, columns=None):
        asked.update(columns or TABLE.columns)
        return TABLE[number::4][columns or TABLE.columns]

    with dask.config.set(NO_CLUSTER):
        frame = dd.from_map(read, range(4), meta=TABLE[:0])
        frame = frame.shuffle("a") if shuffles else frame
        assert_paired(frame[COLUMNS], frame.y)
    assert asked == {*COLUMNS, "y"}


@pytest.mark.parametrize("name", ["chunks", "dtype", "to_scipy_sparse", "numblocks"])
@pytest.mark.parametrize(
    "model", [blockopt.Lasso(1e-6), blockopt.AccFedDRRegressor(1e-6)]
)
def test_a_column_with_an_attributes_name(name, model):
    with dask.config.set(NO_CLUSTER):
        frame = dd.from_pandas(TABLE.rename(columns={"a": name}), 2)
        rows = frame[[name, *COLUMNS[1:]]]
        assert_allclose(
            np.asarray(model.fit(rows, frame.y).predict(rows)), TABLE.y, atol=0.05
        )


def test_predictions_are_finished_in_their_partitions(monkeypatch):
    shapes, collect = [], partitions.sound_results

    def noting(results):
        shapes.extend(part.shape for part in results if part is not None)
        return collect(results)

    monkeypatch.setattr(partitions, "sound_results", noting)
    model = blockopt.LogisticRegression().fit(TABLE[COLUMNS], Y)
    with dask.config.set(NO_CLUSTER):
        rows = LAZY_FRAMES["filter"](TABLE, None)[COLUMNS]
        expected = model.predict(TABLE[COLUMNS])
        assert_array_equal(model.predict(rows), expected)
        assert_array_equal(rows.map_partitions(model.predict).compute(), expected)
    assert {len(shape) for shape in shapes} == {1}


def test_another_scheduler_beside_a_client(cluster):
    with dask.config.set(scheduler="processes"):
        assert partitions.active_cluster() is None
    assert partitions.active_cluster() is cluster


def test_fits_inside_the_tasks_of_one_worker():
    def fit(C):
        return (
            blockopt.LogisticRegression(C=C).fit(da.from_array(X, (100, -1)), Y).coef_
        )

    local = {"dashboard_address": "127.0.0.1:0"}
    with Client(n_workers=1, threads_per_worker=1, processes=False, **local) as client:
        for C, future in enumerate(client.map(fit, [1, 2, 3, 4]), 1):
            expected = blockopt.LogisticRegression(C=C).fit(X, Y).coef_
            assert_allclose(future.result(timeout=120), expected, atol=3e-3)
