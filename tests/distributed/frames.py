"""One small table, and the ways in which it may reach a fit."""

import dask.dataframe as dd
import numpy as np
import pandas as pd

import blockopt_sklearn as blockopt
from tests.catalogue import make_data

X, Y = make_data(blockopt.LogisticRegression(), n_rows=200, n_classes=3)
COLUMNS = list("abcdef")
NO_CLUSTER = {"scheduler": "threads", "dataframe.shuffle.method": "disk"}


def sites():
    return pd.DataFrame(X, columns=COLUMNS).assign(
        y=X[:, 0] + Y, weight=np.arange(200) % 3, site=np.arange(200) % 7
    )


def from_parquet(frame, folder):
    for number in range(12):
        frame[number::12].to_parquet(folder / f"{number}.parquet", index=False)
    return dd.read_parquet(folder)


def from_csv(frame, folder):
    for number in range(3):
        frame[number::3].to_csv(folder / f"{number}.csv", index=False)
    return dd.read_csv(folder / "*.csv")


def filtered(frame, _):
    padded = pd.concat([frame[:90], frame.assign(site=-1), frame[90:]])
    lazy = dd.from_pandas(padded.reset_index(drop=True), 8)
    return lazy[lazy.site >= 0]


LAZY_FRAMES = {
    "csv": from_csv,
    "filter": filtered,
    "shuffle": lambda frame, _: dd.from_pandas(frame, 8).shuffle("site"),
    "set_index": lambda frame, _: dd.from_pandas(frame, 8).set_index("site"),
    "merge": lambda frame, _: dd.from_pandas(frame, 8).merge(
        dd.from_pandas(pd.DataFrame({"site": range(7), "size": 1}), 3), broadcast=False
    ),
    "parquet": from_parquet,
}
