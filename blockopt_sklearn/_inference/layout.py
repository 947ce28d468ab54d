"""A table's rows by name, and its printed form."""

from collections.abc import Sequence

import numpy as np

from .._base.data.schema import Schema
from .._base.reporting import listed
from .._core import Array
from .comparison import likelihood_ratio
from .goodness import Goodness

#: A longer table prints only its ends.
_MOST_PRINTED = 60


def rows_named(
    wanted: str | Sequence[str], names: list[str], schema: Schema, has_intercept: bool
) -> Array:
    """Return the rows of a table that some names of rows or of columns stand for."""
    wanted = [wanted] if isinstance(wanted, str) else list(wanted)
    columns = list(map(schema.name_of, schema.owners[schema.kept].tolist()))
    terms, first = schema.coefficient_names().tolist(), ["intercept"] * has_intercept
    count, chosen = len(names) // (len(terms) + len(first)), np.zeros(len(names), bool)
    labels = np.array(
        [names, (first + terms) * count, (first + columns) * count], object
    )
    for name in wanted:
        if not (found := (labels == name).any(axis=0)).any():
            raise ValueError(
                f"The table has no coefficient or column {name!r}. Its names are "
                f"{listed(names)}."
            )
        chosen |= found
    if not wanted:
        raise ValueError("test needs at least one name.")
    return chosen.nonzero()[0]


def printed_rows(names: list[str], columns: dict[str, Array]) -> list[str]:
    width = max(map(len, names))
    lines = [
        name.ljust(width) + "".join(f"{value:12.4g}" for value in row)
        for name, *row in zip(names, *columns.values(), strict=True)
    ]
    if len(lines) > _MOST_PRINTED:
        lines[_MOST_PRINTED // 2 : -_MOST_PRINTED // 2] = ["..."]
    return [" " * width + "".join(name.rjust(12) for name in columns), *lines]


def printed_statistics(fit: Goodness, is_robust: bool) -> list[str]:
    named = {
        "log-likelihood": fit.log_likelihood, "AIC": fit.aic,
        "Pearson dispersion": fit.pearson_dispersion, "theta": fit.theta,
        "its std_err": fit.theta_std_err,
    }  # fmt: skip
    lines = [
        f"deviance {fit.deviance:.7g} on {fit.df_residual:.10g} df, "
        f"null deviance {fit.null_deviance:.7g}",
        ", ".join(f"{name} {x:.7g}" for name, x in named.items() if not np.isnan(x)),
    ]
    if not is_robust and fit.rank > (null := fit.null()).rank:
        value, df, p_value = likelihood_ratio(fit, null)
        lines.append(
            "likelihood-ratio test against the null model: "
            f"{'F' if fit.loss.quadratic else 'chi-squared'} {value:.5g} on {df} df, "
            f"p-value {p_value:.3g}"
        )
    return lines
