"""The private names of other libraries that we lean on, for want of public ones.

Most are read with a fallback, so a new release that drops one would go unnoticed.
"""

import dask.dataframe as dd
import pandas as pd
import pytest
import threadpoolctl
from sklearn.metrics import f1_score, get_scorer, make_scorer
from sklearn.utils import _safe_indexing

import blockopt_sklearn as blockopt


def test_a_scorer_shows_its_metric_and_arguments():
    scorer = make_scorer(f1_score, pos_label="yes")
    assert (scorer._score_func, scorer._kwargs) == (f1_score, {"pos_label": "yes"})
    assert scorer._response_method == "predict"
    assert get_scorer("neg_log_loss")._response_method == "predict_proba"


def test_rows_are_taken_by_position():
    assert _safe_indexing(pd.Series([5, 6, 7], [2, 1, 0]), [0, 1]).tolist() == [5, 6]


def test_an_estimator_holds_its_callbacks():
    bar = pytest.importorskip("sklearn.callback").ProgressBar()
    model = blockopt.Lasso().set_callbacks(bar)
    assert list(model._skl_callbacks) == [bar]
    assert callable(model._init_callback_context)
    assert not getattr(model.set_callbacks(), "_skl_callbacks", None)


def test_a_blas_limit_can_be_set_without_claiming_it():
    version = tuple(map(int, threadpoolctl.__version__.split(".")[:2]))
    blas = threadpoolctl.ThreadpoolController().select(user_api="blas")
    for library in blas.lib_controllers:
        assert hasattr(library, "_real_set_num_threads") == (version >= (3, 8))


def test_a_dask_frame_shows_what_it_is_made_from():
    frame = dd.from_pandas(pd.DataFrame({"a": [1, 2]}), 1)
    assert [part._name for part in (frame + 1).expr.dependencies()] == [frame._name]
