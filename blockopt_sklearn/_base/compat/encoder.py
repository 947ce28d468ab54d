"""A fitted model's factors as a plain scikit-learn transformer."""

from importlib import import_module
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np
from sklearn.compose import ColumnTransformer
from sklearn.impute import SimpleImputer
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from ..._core import Array
from ..data.levels import are_numeric, as_number, level_name, places_among, plain
from ..data.schema import Factor, Schema

#: Floats hold every whole number up to this.
_EXACT = 2**53


class _Encoding(NamedTuple):
    """How one factor is encoded. A level may have several spellings, each a column."""

    step: Pipeline
    #: A value to fit it on.
    value: Any
    #: The level of each column.
    levels: Array
    #: Categories that scikit-learn can look up but not fit, since it cannot sort them.
    categories: Array | None = None
    #: The number that its imputer puts for a missing one.
    spare: float | None = None


def with_encoder(schema: Schema, linear: Any) -> Pipeline:
    """Return a fitted pipeline, given a plain estimator with the coefficients."""
    steps, row, order = [], list[Any](), []
    encodings = {j: _encoding(factor) for j, factor in schema.factors.items()}
    for j, places in enumerate(schema.places()):
        # It changes nothing, and unlike "passthrough" it takes Arrow's columns too.
        step, value = StandardScaler(with_mean=False, with_std=False), 0.0
        if j in encodings:
            step, value, levels, *_ = encodings[j]
            places = places[levels]
        steps.append((f"x{j}", step, [j]))
        row.append(value)
        order.append(places)
    transformer = ColumnTransformer(
        steps, sparse_threshold=1.0, verbose_feature_names_out=False
    ).fit(_like_the_data(schema.names, row))
    for j, encoding in encodings.items():
        fitted = transformer.named_transformers_[f"x{j}"]
        if encoding.categories is not None:
            fitted[-1].categories_ = [encoding.categories]
        if encoding.spare is not None:
            fitted[0].statistics_[:] = encoding.spare
    columns = np.concatenate(order)
    linear.coef_ = linear.coef_[..., columns] * (
        columns >= 0
    )  # a reference adds nothing
    linear.n_features_in_ = columns.size
    return make_pipeline(transformer, linear)


def _encoding(factor: Factor) -> _Encoding:
    levels = factor["levels"]
    numbers = [level for level in levels if level is not None]
    if numbers and are_numeric(numbers) and max(map(abs, numbers)) < _EXACT:
        return _of_numbers(factor, numbers)
    if numbers and are_numeric(levels) and None not in levels:
        values = np.sort(levels)
        return _one_hot(factor, values, places_among(levels, values.tolist())[1:])
    return _of_labels(factor)


def _one_hot(factor: Factor, values: Array, levels: Array, *before: Any) -> _Encoding:
    first = int(np.flatnonzero(levels == 0)[0])
    encoder = OneHotEncoder(
        categories=[values],
        drop=values[first : first + 1] if factor["has_reference"] else None,
        handle_unknown="error" if factor["unpenalised"] else "ignore",
    )
    levels = np.delete(levels, first) if factor["has_reference"] else levels
    return _Encoding(make_pipeline(*before, encoder), values[first], levels)


def _of_numbers(factor: Factor, numbers: list[Any]) -> _Encoding:
    """Read the column as floats, whatever it holds, with a spare number for a gap."""
    fractions = [number for number in numbers if number % 1]
    values = np.union1d(np.array(numbers, float), np.array(fractions, np.float32))
    levels = places_among(factor["levels"], values.tolist())
    # It is far from any likely level, and exact in float32.
    spare = -(2.0 ** max(23, np.frexp(np.abs(values).max())[1]))
    if levels[0] >= 0:
        values = np.append(spare, values)
    # Only under its default strategy does the imputer convert to floats.
    encoding = _one_hot(factor, values, levels[-values.size :], SimpleImputer())
    return encoding._replace(spare=spare)


def _of_labels(factor: Factor) -> _Encoding:
    """List each level as it is, as text, and as any number that its text spells."""
    levels = factor["levels"]
    names = list(map(level_name, levels))
    numbers = [plain(number) for number in map(as_number, names) if number is not None]
    truths = [name == "True" for name in names if name in ("True", "False")]
    spellings = list(dict.fromkeys([*levels, *names, *numbers, *truths]))
    found = places_among(levels, spellings)
    spellings = [each for each, k in zip(spellings, found[1:], strict=True) if k >= 0]
    places = found[1:][found[1:] >= 0].tolist()
    if found[0] >= 0:
        # skops cannot save pandas' NA, so it is there only if the fit has met it.
        if factor.get("missing_is_na", True) and find_spec("pandas"):
            spellings.append(import_module("pandas").NA)
        spellings.append(np.nan)
        places += [found[0]] * (len(spellings) - len(places))
    stand_ins = [
        each if isinstance(each, str) else f"{each!r} ({type(each).__name__})"
        for each in spellings
    ]
    encoding = _one_hot(factor, np.array(stand_ins, object), np.array(places))
    return encoding._replace(categories=np.fromiter(spellings, object))


def _like_the_data(names: Any, row: list[Any]) -> Any:
    """Return one row of values, with the names of the model's columns if it has any."""
    if not len(names):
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
