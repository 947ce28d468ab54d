"""A fitted model's factors as a plain scikit-learn transformer."""

from importlib import import_module
from importlib.util import find_spec
from typing import Any

import numpy as np
from sklearn.compose import ColumnTransformer
from sklearn.impute import SimpleImputer
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from ..._core import Array
from ..data.factors import Factor, Layout, level_name


def with_encoder(model: Any, plain: Any) -> Pipeline:
    """Return a fitted pipeline, given a plain estimator with the coefficients."""
    layout, steps, row, order = Layout(model), [], list[Any](), []
    for j, places in enumerate(layout.places()):
        # It changes nothing, and unlike "passthrough" it takes Arrow's columns too.
        step = StandardScaler(with_mean=False, with_std=False)
        value, ranks = 0.0, np.zeros(1, np.intp)
        if j in layout.factors:
            step, value, ranks = _encoder_of(layout.factors[j])
        steps.append((f"x{j}", step, [j]))
        row.append(value)
        order.append(places[ranks])
    transformer = ColumnTransformer(
        steps, sparse_threshold=1.0, verbose_feature_names_out=False
    )
    columns = np.concatenate(order)
    plain.coef_ = plain.coef_[..., columns[columns >= 0]]
    return make_pipeline(transformer.fit(_like_the_data(model, row)), plain)


def _encoder_of(factor: Factor) -> tuple[Any, Any, Array]:
    """Return a factor's encoder, one of its values, and its order of the levels."""
    levels, steps = factor["levels"], []
    if all(isinstance(level, int | float | None) for level in levels):
        values = np.array(levels, float if None in levels else None)
        ranks = values.argsort()  # scikit-learn wants numbers sorted
    else:
        # Each library has its own missing value.
        missing = import_module("pandas").NA if find_spec("pandas") else None
        label = level_name(None)
        values = np.array(
            [label if level is None else level for level in levels], object
        )
        ranks = np.arange(values.size)
        steps = [
            SimpleImputer(missing_values=missing, strategy="constant", fill_value=label)
        ]
    encoder = OneHotEncoder(
        categories=[values[ranks]],
        drop=values[:1] if factor["has_reference"] else None,
        handle_unknown="error" if factor["unpenalised"] else "ignore",
    )
    return make_pipeline(*steps, encoder), values[0], ranks


def _like_the_data(model: Any, row: list[Any]) -> Any:
    """Return one row of values, with the names of the model's columns if it has any."""
    if (names := getattr(model, "feature_names_in_", None)) is None:
        return np.array([row], object)
    if find_spec("pandas"):
        import pandas

        return pandas.DataFrame(
            {
                name: pandas.Series([value], dtype=None if np.isreal(value) else object)
                for name, value in zip(names, row, strict=True)
            }
        )
    import polars

    return polars.DataFrame([row], list(names), orient="row")
