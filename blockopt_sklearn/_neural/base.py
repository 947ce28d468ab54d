"""What the networks share: checking the data, the schedule and early stopping."""

import copy
import math
from itertools import pairwise
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.base import is_classifier
from sklearn.model_selection import train_test_split

from .._base.compat.bases import with_callbacks
from .._base.data import validation
from .._base.data.factors import refuse_times
from .._base.estimator import Estimator
from .._base.parameters import Features
from .._base.reporting import Reporter
from .._core import Array, Training, require_memory
from .._distributed.partitions.rows import gathered
from .cycle import Settings, Trainer
from .epochs import BatchStream, run_epoch
from .initial import initial_layers, initial_state, rule_out_absent, update_sizes
from .network import Network
from .settings import NetworkSettings

#: max_iter="auto" is the epochs of this many batches, within these bounds.
_AUTO_BATCHES = 3000
_AUTO_EPOCHS = (10, 150)


class Perceptron(NetworkSettings, Estimator):
    _attributes = """
    coefs_, intercepts_ : list of ndarray
        Each layer's (n_in, n_out) weights, and its biases.
    loss_curve_ : list of float
        Each epoch's mean training loss, plus the penalty.
    loss_, best_loss_ : float
        The last and the lowest of those.
    validation_scores_, best_validation_score_ : list of float, float
        None without ``early_stopping``.
    feature_importances_ : ndarray of shape (n_features,)
        The norm of each feature's outgoing weights.
    n_iter_, t_, n_layers_, n_outputs_, n_features_in_ : int
        Epochs, rows read, layers (with the input), outputs and features.
    out_activation_ : str
    classes_ : ndarray
        The labels of a classifier.
    """

    coefs_: list[Array]
    intercepts_: list[Array]
    t_: int
    validation_scores_: list[float] | None
    best_validation_score_: float | None
    _state_: dict[str, Any]

    def fit(
        self, X: Features, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Train the network on dense or sparse X."""
        self._fit(X, y, sample_weight, streaming=False)
        return self

    @property
    def feature_importances_(self) -> Array:
        self._require_fitted()
        return np.linalg.norm(self.coefs_[0], axis=1)

    def _raw_prediction_of(self, X: Any) -> Array:
        values = X
        network = Network(self.activation, "identity")  # the loss has the link
        for weights, bias in zip(self.coefs_[:-1], self.intercepts_, strict=False):
            values = network.hidden(values, weights, bias)
        return values @ self.coefs_[-1] + self.intercepts_[-1]

    def _encode(
        self,
        X: Any,
        y: Any,
        weights: Array | None,
        reset: bool,
        streaming: bool,
        classes: Any,
    ) -> tuple[Training, int, str]:
        """Return the data, the number of outputs, and the output activation."""
        raise NotImplementedError

    def _validation_score(self, raw_prediction: Array, data: Training) -> float:
        raise NotImplementedError

    @with_callbacks
    def _fit(
        self, X: Any, y: Any, sample_weight: Any, streaming: bool, classes: Any = None
    ) -> None:
        with self._fitting():
            if streaming and self.early_stopping:
                raise ValueError("partial_fit does not support early_stopping=True.")
            reset = not (
                self.__sklearn_is_fitted__() and (streaming or self.warm_start)
            )
            X, y, sample_weight = gathered(
                "A network", X, y=y, sample_weight=sample_weight
            )
            refuse_times(X)
            checked = validation.check_features(self, X, reset=reset)
            is_sparse = sparse.issparse(checked)
            checked = checked.tocsr() if is_sparse else np.ascontiguousarray(checked)
            weights = validation.check_sample_weight(sample_weight, checked.shape[0])
            data, n_outputs, output = self._encode(
                checked, y, weights, reset, streaming, classes
            )
            widths = [
                checked.shape[1],
                *np.ravel(self.hidden_layer_sizes).astype(int).tolist(),
                n_outputs,
            ]
            size = sum(float(a) * b for a, b in pairwise(widths))
            require_memory(
                6 * size * checked.dtype.itemsize,
                f"A network of {size:,.0f} weights",
                "Use narrower layers.",
            )
            if not reset and list(map(np.shape, self.coefs_)) != list(pairwise(widths)):
                raise ValueError(
                    "warm_start and partial_fit need the same layers and targets as "
                    "before."
                )
            self.n_outputs_ = n_outputs
            self.out_activation_ = output
            self.n_layers_ = len(widths)
            seed = int(validation.make_rng(self.random_state).integers(2**31))
            if reset or not hasattr(self, "_state_"):
                self.t_, self.n_iter_, self.loss_curve_ = 0, 0, list[float]()
                self._state_, self.n_features_in_ = initial_state(widths), widths[0]
            rng = np.random.default_rng((seed, self.t_))
            state = copy.deepcopy(self._state_)
            # A network that has seen only one value of y has nothing to keep.
            if "sizes" in state and not state["sizes"][-1].any():
                reset, state = True, state | initial_state(widths)
            update_sizes(state, widths, data, output, self.activation)
            if reset:
                layers = initial_layers(state, widths, rng)
            else:
                fitted = zip(self.coefs_, self.intercepts_, strict=True)
                layers = list(map(np.vstack, fitted))
            if output != "identity":
                rule_out_absent(state, layers[-1][-1], data, streaming)
            layers = [layer.astype(checked.dtype) for layer in layers]
            self._train(data, layers, state, rng, streaming, {"X": X, "y": y})

    def _train(
        self,
        data: Training,
        layers: list[Array],
        state: dict[str, Any],
        rng: np.random.Generator,
        streaming: bool,
        given: dict[str, Any],
    ) -> None:
        held_out = None
        if self.early_stopping:
            data, held_out = self._hold_out(data, rng)
        large = 200 if isinstance(self.batch_size, str) else int(self.batch_size)
        size = self.small_batch_size
        small = math.ceil(large / 8) if isinstance(size, str) else int(size)
        stream = BatchStream(data, (large, small), self.probability, self.shuffle, rng)
        network = Network(self.activation, self.out_activation_)
        settings = Settings(
            network,
            self.blocks == "layers",
            self.sampling == "block",
            self.metric == "adaptive",
            self.spectral_norm,
            float(self.alpha) / stream.large,
            float(self.l1_penalty),
            float(self.group_penalty),
        )
        trainer = Trainer(settings, layers, state)
        epochs = int(
            np.clip(_AUTO_BATCHES * stream.large / stream.rows.size, *_AUTO_EPOCHS)
        )
        if streaming or not isinstance(self.max_iter, str):
            epochs = 1 if streaming else int(self.max_iter)
        cosine = self.learning_rate == "cosine" and not streaming
        reporter = Reporter(self, self.verbose, epochs, **given)
        self.loss_curve_, scores = list(self.loss_curve_), []
        best, best_layers, idle = -math.inf, None, 0
        for epoch in range(epochs):

            def rate(done: float, epoch: int = epoch) -> float:
                angle = math.pi * (epoch + done) / epochs
                factor = (1 + math.cos(angle)) / 2 if cosine else 1.0
                return self.learning_rate_init * (0.5 if streaming else factor)

            loss = run_epoch(trainer, stream, rate)
            self.loss_curve_.append(loss)
            self.n_iter_ += 1
            score = -loss
            if held_out is not None:
                score = self._validation_score(
                    network.forward(trainer.layers, held_out.X)[-1], held_out
                )
                scores.append(score)
                best_layers = (
                    copy.deepcopy(trainer.layers) if score > best else best_layers
                )
            idle, best = 0 if score > best + self.tol else idle + 1, max(best, score)
            stop = reporter.step(
                f"epoch {epoch + 1} of {epochs}: loss {loss:.6g}",
                lambda: _fitted_layers(trainer.layers),
            )
            # A falling rate makes progress late, so the training loss must not end it.
            if stop or (
                idle > self.n_iter_no_change and (held_out is not None or not cosine)
            ):
                break
        fitted = _fitted_layers(best_layers or trainer.layers)
        self.coefs_, self.intercepts_ = fitted["coefs_"], fitted["intercepts_"]
        self._state_, self.t_ = state, self.t_ + stream.n_drawn
        self.loss_, self.best_loss_ = self.loss_curve_[-1], min(self.loss_curve_)
        self.validation_scores_, self.best_validation_score_ = (
            (scores, best) if scores else (None, None)
        )
        reporter.finish(f"finished after {self.n_iter_} epochs: loss {self.loss_:.6g}")

    def _hold_out(
        self, data: Training, rng: np.random.Generator
    ) -> tuple[Training, Training]:
        rows = data.weights.nonzero()[0]
        train, test = train_test_split(
            rows,
            test_size=self.validation_fraction,
            stratify=data.y[rows] if is_classifier(self) else None,
            random_state=int(rng.integers(2**31)),
        )
        if test.size < 2:
            raise ValueError(
                "The validation set is too small; increase validation_fraction."
            )
        # Zero weights keep the held-out rows from training, without a copy of X.
        weights = np.zeros(len(data.y))
        weights[train] = data.weights[train]
        return Training(data.X, data.y, weights), data.rows(test)


def _fitted_layers(layers: list[Array]) -> dict[str, Any]:
    return {
        "coefs_": [layer[:-1].copy() for layer in layers],
        "intercepts_": [layer[-1].copy() for layer in layers],
    }
