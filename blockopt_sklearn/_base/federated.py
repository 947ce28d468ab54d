"""What the AccFedDR estimators share: making clients, and setting up the server."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import is_classifier

from .._core import (
    Array,
    Stages,
    Training,
    Workers,
    even_spans,
    require_memory,
)
from .._distributed.federated.client import Client
from .._distributed.federated.dask_transport import DaskTransport
from .._distributed.federated.fit import FederatedFit
from .._distributed.federated.server import AccFedDR, Federation
from .._distributed.federated.transport import LocalTransport, Transport
from .._distributed.partitions.answers import Setup, Weighting, pool
from .._distributed.partitions.lineage import is_frame
from .._distributed.partitions.rows import is_dask, map_rows
from .compat.bases import with_callbacks
from .data import validation
from .data.dask import blank, make_shard, one_loss, refuse_multilabel
from .data.features import learn_from_partitions, on_matrices
from .data.preparation import scaled_penalty, total_weight
from .linear import LinearModel
from .parameters import Features, parameter, rules, settings
from .parameters.common import OMEGA, STEP_FRACTION, WeakRidgePenalty
from .reporting import Reporter

#: Fewer rows to a client cost more rounds than its thread saves.
_ROWS_PER_CLIENT = 2000
_MOST_AUTO_CLIENTS = 8


@settings
class Federated(WeakRidgePenalty, LinearModel):
    n_clients: int | Literal["auto"] = parameter(
        "auto",
        rules.AUTO | rules.integer(1),
        'Into how many runs of rows an in-memory X is cut. "auto" is one for each '
        "2,000 rows, up to eight.",
    )
    clients_per_round: int | None = parameter(
        None,
        rules.integer(1) | rules.NONE,
        "How many clients are drawn in each round; all by default, 1 in the paper.",
    )
    beta: float | Literal["auto"] = parameter(
        "auto",
        rules.AUTO | rules.POSITIVE,
        'The step of the resolvents, on columns of unit variance. "auto" starts from '
        "the scale of the loss and rebalances at each restart.",
    )
    momentum: bool = parameter(True, rules.BOOL, "False gives plain Douglas-Rachford.")
    omega: float = OMEGA
    step_fraction: float = STEP_FRACTION
    restart: int | Literal["auto"] | None = parameter(
        "auto",
        rules.AUTO | rules.integer(1) | rules.NONE,
        'Sweeps over the clients between restarts of the momentum; "auto" goes by '
        "the residual.",
    )

    def fit(  # type: ignore[override]
        self,
        X: Features,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        clients: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array-like, sparse matrix, Dask array or Dask DataFrame
            Each partition of a Dask collection is a client, on the active cluster.
        y, sample_weight, offset : array-like or Dask collection of shape (n_samples,)
        clients : array-like of shape (n_samples,), default=None
            For an in-memory X, a label for each row that names its client.

        Returns
        -------
        self
        """
        self._fit(X, y, sample_weight, clients=clients, offset=offset)
        return self

    def predict(self, X: Features, offset: ArrayLike | None = None) -> Any:
        """Predict; for a Dask collection, lazily."""
        return self._by_rows("predict", X, offset)

    def _by_rows(self, method: str, X: Any, offset: Any) -> Any:
        if not is_dask(X):
            return getattr(super(), method)(X, offset)
        self._require_fitted()
        if X.shape[1] != (n_columns := self._schema.n_columns):
            raise ValueError(
                f"X has {X.shape[1]} features, but {type(self).__name__} is expecting "
                f"{n_columns}."
            )
        # A copy, so that a later fit does not change a prediction not yet computed.
        frozen, probe = copy.copy(self), on_matrices(self)
        dtype = float if is_frame(X) or self._factors_ else X.dtype
        row = np.zeros((1, np.shape(self.coef_)[-1]), dtype)
        sample = getattr(probe, method)(row, None if offset is None else 0.0)
        return map_rows(getattr(frozen, method), X, sample, offset=offset)

    def _local_transports(
        self, data: Training, clients: Any, workers: Workers
    ) -> list[Transport]:
        """Return the clients; if y is multilabel, once for each label."""
        n_rows = len(data.y)
        if clients is not None:
            if np.shape(clients) != (n_rows,):
                raise ValueError(
                    f"clients has shape {np.shape(clients)}, but X has {n_rows} rows."
                )
            numbers = np.unique(np.asarray(clients), return_inverse=True)[1]
            parts: list[Any] = np.split(
                np.argsort(numbers, kind="stable"), np.cumsum(np.bincount(numbers))[:-1]
            )
        else:
            count = min(max(n_rows // _ROWS_PER_CLIENT, 1), _MOST_AUTO_CLIENTS)
            if not isinstance(self.n_clients, str):
                count = min(int(self.n_clients), n_rows)
            parts = [slice(*span) for span in even_spans(n_rows, count)]
        labelled = is_classifier(self)
        labels = self._labels(data)
        held = [replace(data, y=labels).rows(part) for part in parts]
        tables = [held]
        if labelled and labels.ndim == 2:
            tables = [
                [replace(rows, y=rows.y[:, label].copy()) for rows in held]
                for label in range(labels.shape[1])
            ]
        return [
            LocalTransport([Client(rows, labelled) for rows in table], workers)
            for table in tables
        ]

    @with_callbacks
    def _fit(self, X: Any, y: Any, sample_weight: Any, **extra: Any) -> None:
        with self._fitting() as workers:
            reset, offset = not self._continues, extra["offset"]
            reporter = Reporter(
                self, self.verbose, X=X, y=y, metadata={"sample_weight": sample_weight}
            )
            transports: list[Transport]
            if is_dask(X):
                if extra["clients"] is not None:
                    raise ValueError(
                        "clients is for an in-memory X; a Dask collection's "
                        "partitions are its clients."
                    )
                refuse_multilabel(self, y)
                validation.require_target(self, y)
                learn_from_partitions(self, X, reset, "fit", sample_weight)
                transport = DaskTransport(
                    X,
                    y,
                    sample_weight,
                    offset,
                    partial(make_shard, Client, blank(self)),
                )
                transports, dtype = [transport], transport.dtype
            else:
                data = self._prepare(X, y, sample_weight, offset, reset=reset)
                transports = self._local_transports(data, extra["clients"], workers)
                dtype = data.X.dtype
            # Only the dtype and the shape of y decide the form of the coefficients.
            none = np.empty(0)
            form = Training(
                np.empty((0, 0), dtype), none, None, None if offset is None else none
            )
            try:
                start = self._previous(self._n_outputs(form)) if not reset else None
                solvers = self._all_federated(transports, self._rng(), form, reporter)
                results = self._results(solvers, float(self.alpha), start, Workers())
            finally:
                for each in transports:
                    each.close()
            self._finish(results, form, reporter)

    @property
    def _solver_name(self) -> str:
        return "accfeddr"

    @property
    def _dask_obstacle(self) -> str | None:
        return f"A path or search of {type(self).__name__}"

    def _stages(
        self,
        data: Training,
        workers: Workers,
        rng: Any,
        reporter: Reporter | None = None,
    ) -> tuple[Sequence[Stages], float]:
        transports = self._local_transports(data, None, workers)
        solvers = self._all_federated(transports, rng, data, reporter)
        return solvers, total_weight(self, data)

    def _all_federated(
        self,
        transports: list[Transport],
        rng: Any,
        form: Training,
        reporter: Reporter | None,
    ) -> Sequence[Stages]:
        if len(transports) == 1:
            return self._federated(transports[0], rng, form, reporter)
        binary: Any = copy.copy(self)
        binary.classes_, binary._multilabel_ = np.arange(2), False
        # A callback would take one label's model for the whole.
        fits = (
            binary._federated(each, rng, form, reporter, False) for each in transports
        )
        return [stages for (stages,) in fits]

    def _agree_on_classes(
        self, transport: Transport
    ) -> tuple[Array | None, Array | None]:
        return None, None

    def _federated(
        self,
        transport: Transport,
        rng: Any,
        form: Training,
        reporter: Reporter | None,
        is_whole: bool = True,
    ) -> Sequence[Stages]:
        """Survey the clients, and return a solver for each problem."""
        classes, factors = self._agree_on_classes(transport)
        weighting = Weighting(classes, factors)
        answers = transport.ask_all("summary", weighting)
        members = [
            number for number, answer in enumerate(answers) if answer is not None
        ]
        if (pooled := pool(answers)) is None:
            raise ValueError(
                "Every sample_weight is zero; at least one must be non-zero."
            )
        shares = np.array([answers[number].mass for number in members]) / pooled.mass
        shift, scale = pooled.normalisation(bool(self.fit_intercept))
        penalty, order = scaled_penalty(self, lambda: pooled.variance)
        if order is not None:
            shift, scale = shift[order], scale[order]
        n_outputs = self._n_outputs(form)
        if form.offset is not None:
            validation.check_offset(np.empty(0), 0, n_outputs == 1)
        require_memory(
            56.0 * len(members) * n_outputs * shift.size,
            f"The server's state for {len(members):,} clients",
            "Use fewer, larger partitions.",
        )
        count = 1 if self._loss.multiclass else n_outputs
        method = AccFedDR(
            None if isinstance(self.beta, str) else float(self.beta),
            self.clients_per_round,
            self.momentum,
            float(self.omega),
            float(self.step_fraction),
            self.restart,
        )
        observer = self._observer(reporter, form, whole=is_whole and count == 1)
        fits = []
        for number in range(count):
            make_loss = partial(one_loss, blank(self), number)
            setup = Setup(
                make_loss,
                weighting,
                bool(self.fit_intercept),
                shift,
                scale,
                order=order,
            )
            federation = Federation(
                transport, members, shares, setup, penalty, pooled.n_rows
            )
            fits.append(
                FederatedFit(federation, pooled, method, self._options(rng, observer))
            )
        return fits
