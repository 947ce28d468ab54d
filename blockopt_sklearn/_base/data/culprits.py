"""Naming the terms at fault in a message, without listing a whole factor."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from sklearn.base import is_classifier

from ..._core import Array, Divergence
from ..reporting import listed
from .schema import Schema

#: More levels of one factor than these are counted, if other columns are at fault too.
_MOST_LEVELS = 3
#: A level diverges if it is this share of the factor's range from those that do not.
_APART = 0.1


def named_terms(schema: Schema, terms: Iterable[int]) -> str:
    """Return the names of some terms, with a large part of a factor summed up last."""
    terms = np.unique(list(terms)).astype(int)
    names, owners = np.array(schema.term_names(), object), schema.owners[terms]
    counts = np.bincount(owners)
    is_many = (counts > _MOST_LEVELS) & (np.count_nonzero(counts) > 1)
    wholes = [
        f"{counts[j]:,} levels of {schema.name_of(j)}"
        for j in is_many.nonzero()[0].tolist()
    ]
    return listed([*names[terms[~is_many[owners]]], *wholes])


def named_coefficients(schema: Schema, positions: Iterable[int]) -> str:
    return named_terms(schema, schema.kept.nonzero()[0][list(positions)])


def diverging_terms(model: Any, divergence: Divergence) -> str:
    """Name what has no finite estimate. A reference with none moves all its factor."""
    schema = model._schema
    at_fault = np.zeros(schema.kept.size, bool)
    at_fault[schema.kept.nonzero()[0][list(divergence.columns)]] = True
    for j in schema.factors if divergence.drift else ():
        own = schema.owners == j
        if divergence.drift and np.count_nonzero(at_fault[own]) >= max(
            own.sum() // 2, 1
        ):
            drifts = np.zeros((len(divergence.drift[0]), own.size))
            drifts[:, schema.kept] = divergence.drift[0]
            apart = _levels_apart(drifts[:, own], is_classifier(model))
            at_fault[own] = apart if apart.any() else at_fault[own]
    return named_terms(schema, at_fault.nonzero()[0])


def _levels_apart(drifts: Array, either_way: bool) -> Array:
    """Mask the levels that leave the others. Those without events can only fall."""
    if either_way and drifts.shape[1] < 3:  # neither of two is the odd one
        return np.zeros(drifts.shape[1], bool)
    usual = np.median(drifts, axis=1) if either_way else drifts.max(axis=1)
    distances = np.abs(drifts - usual[:, None]).max(axis=0)
    return distances > _APART * distances.max()
