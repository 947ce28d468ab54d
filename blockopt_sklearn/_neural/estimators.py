"""The multi-layer perceptrons."""

import copy
import math
from itertools import pairwise
from typing import Any, Self

import numpy as np
from scipy import sparse
from sklearn.base import RegressorMixin, is_classifier
from sklearn.metrics import r2_score
from sklearn.model_selection import train_test_split

from .._core.jit import Array
from .._core.matrix import Matrix
from .._core.memory import require_memory
from .._estimators import rules, validation
from .._estimators.base import Classifier, Estimator, predicted_classes, with_callbacks
from .._estimators.parameters import estimator, parameter
from .._estimators.reporting import Reporter
from .._estimators.shared import CLASS_WEIGHT, RANDOM_STATE, SAMPLING, WARM_START
from .._estimators.streaming import stream_labels
from .._estimators.validation import Training
from .cycle import Settings, Trainer
from .epochs import BatchStream, run_epoch
from .network import Network

_AUTO_BATCHES = 3000
_AUTO_EPOCHS = (10, 200)


class _MLP(Estimator):
    hidden_layer_sizes: Any = parameter(
        (100,),
        rules.integer(1)
        | rules.Rule(
            "sequence of them",
            lambda sizes: (
                rules.ARRAY.accepts(sizes) and all(map(rules.integer(1).accepts, sizes))
            ),
        ),
        "The width of each hidden layer.",
    )
    activation: str = parameter(
        "relu",
        rules.one_of("relu", "tanh", "logistic", "identity"),
        "The hidden layers' activation.",
    )
    alpha: float = parameter(
        1e-4,
        rules.real(0),
        "The L2 penalty. As in scikit-learn, it is divided by the batch size.",
    )
    l1_penalty: float = parameter(0.0, rules.real(0), "The L1 penalty on all weights.")
    group_penalty: float = parameter(
        0.0,
        rules.real(0),
        "The penalty on the norm of each feature's outgoing weights, which removes "
        "features.",
    )
    batch_size: int | str = parameter(
        "auto",
        rules.AUTO | rules.integer(1),
        'b, the rows of a fresh estimate; "auto" is 200.',
    )
    small_batch_size: int | str = parameter(
        "auto",
        rules.AUTO | rules.integer(1),
        'b\', the rows of a correction; "auto" is b / 8.',
    )
    probability: float = parameter(
        0.8,
        rules.real(0, 1, "(]"),
        "p, the chance of a fresh estimate. 1 gives SCCD, or with one block SGD.",
    )
    sampling: str = SAMPLING
    blocks: str = parameter(
        "layers",
        rules.one_of("layers", "all"),
        "One block for each layer, or one for all of them (PAGE and SGD).",
    )
    metric: str = parameter(
        "adaptive",
        rules.one_of("adaptive", "identity"),
        '"adaptive" sizes each layer\'s steps by its recent gradients, so that the '
        "rate is relative to the size of the initial weights.",
    )
    learning_rate: str = parameter(
        "cosine",
        rules.one_of("cosine", "constant"),
        "The schedule. partial_fit keeps a constant rate.",
    )
    learning_rate_init: float = parameter(
        0.1, rules.POSITIVE, "The first learning rate."
    )
    spectral_norm: bool = parameter(
        False,
        rules.BOOL,
        "Scale each hidden layer down to spectral norm 1 after its step.",
    )
    max_iter: int | str = parameter(
        "auto",
        rules.AUTO | rules.integer(1),
        'The epochs of the schedule. "auto" is enough for 3,000 batches, within 10 '
        "to 200.",
    )
    shuffle: bool = parameter(True, rules.BOOL, "Shuffle the rows in each epoch.")
    tol: float = parameter(
        1e-4,
        rules.real(0),
        "The least gain in loss or validation score that counts as progress.",
    )
    n_iter_no_change: int = parameter(
        10,
        rules.integer(1),
        "Stop after more epochs than this without progress, with early_stopping or a "
        "constant rate.",
    )
    early_stopping: bool = parameter(
        False,
        rules.BOOL,
        "Hold rows out, and keep the weights that score best on them.",
    )
    validation_fraction: float = parameter(
        0.1, rules.OPEN_FRACTION, "The share of rows held out."
    )
    warm_start: bool = WARM_START
    random_state: Any = RANDOM_STATE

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

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Train the network on dense or sparse X."""
        self._fit(X, y, sample_weight, streaming=False)
        return self

    @property
    def feature_importances_(self) -> Array:
        self._require_fitted()
        return np.linalg.norm(self.coefs_[0], axis=1)

    def _margins(self, X: Any) -> Array:
        values = self._checked_for_prediction(X)
        network = Network(self.activation, self.out_activation_)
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

    def _validation_score(self, margins: Array, data: Training) -> float:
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
            checked = validation.check_features(self, X, reset=reset)
            checked = (
                checked.tocsr()
                if sparse.issparse(checked)
                else np.ascontiguousarray(checked)
            )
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
            if not reset and [layer.shape for layer in self.coefs_] != list(
                pairwise(widths)
            ):
                raise ValueError(
                    "warm_start and partial_fit need the same layers and targets as "
                    "before."
                )
            self.n_outputs_, self.out_activation_, self.n_layers_ = (
                n_outputs,
                output,
                len(widths),
            )
            seed = int(validation.make_rng(self.random_state).integers(2**31))
            rng = np.random.default_rng((seed, 0 if reset else self.t_))
            if reset:
                self.t_, self.n_iter_, self.loss_curve_ = 0, 0, list[float]()
                layers, state = _initial_layers(
                    widths, data, output, self.activation, rng
                )
            else:
                layers = [
                    np.vstack(pair).astype(checked.dtype)
                    for pair in zip(self.coefs_, self.intercepts_, strict=True)
                ]
                state = copy.deepcopy(self._state_)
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
        small = (
            math.ceil(large / 8)
            if isinstance(self.small_batch_size, str)
            else int(self.small_batch_size)
        )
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
        epochs = (
            1
            if streaming
            else epochs
            if isinstance(self.max_iter, str)
            else int(self.max_iter)
        )
        cosine = self.learning_rate == "cosine" and not streaming
        reporter = Reporter(self, self.verbose, epochs, **given)
        self.loss_curve_, scores, best, best_layers, idle = (
            list(self.loss_curve_),
            [],
            -math.inf,
            None,
            0,
        )
        for epoch in range(epochs):

            def rate(done: float, epoch: int = epoch) -> float:
                factor = (
                    (1 + math.cos(math.pi * (epoch + done) / epochs)) / 2
                    if cosine
                    else 1.0
                )
                return self.learning_rate_init * (0.3 if streaming else factor)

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


def _initial_layers(
    widths: list[int],
    data: Training,
    output: str,
    activation: str,
    rng: np.random.Generator,
) -> tuple[list[Array], dict[str, Any]]:
    """Draw Glorot's uniform weights, adjusted to large features and y's scale."""
    weights = data.weights / data.weights.sum()
    gain = (
        4.0 if activation == "logistic" else 1.0
    )  # it is four times flatter than tanh
    sizes = [np.full(a + 1, math.sqrt(2 / (a + b))) for a, b in pairwise(widths)]
    for size in sizes[:-1]:
        size *= gain
    mean, variance = Matrix.wrap(data.X).moments(weights)
    sizes[0][:-1] /= np.sqrt(np.maximum(variance + mean**2, 1.0))
    centre = 0.0
    if output == "identity":
        centre = weights @ data.y
        sizes[-1] *= math.sqrt((weights @ (data.y - centre) ** 2).mean())
    layers = [
        rng.uniform(-1, 1, (size.size, width)) * (3**0.5 * size[:, None])
        for size, width in zip(sizes, widths[1:], strict=True)
    ]
    layers[-1][-1] = centre
    squares = [np.zeros(size.size) for size in sizes]
    state = {
        "sizes": sizes,
        "squares": squares,
        "counts": [0] * len(sizes),
        "back_off": 1.0,
    }
    return [layer.astype(data.X.dtype) for layer in layers], state


@estimator
class VRCCDMLPClassifier(Classifier, _MLP):
    """A multi-layer perceptron classifier, trained layer by layer with VR-CCD.

    With sample weights s and the weights W_l of each layer, it minimises::

        sum_i s_i log_loss(y_i, network(x_i)) / sum_i s_i
        + alpha / (2 batch_size) * sum_l |W_l|^2
        + l1_penalty * sum_l |W_l|_1 + group_penalty * sum_j |W_0[j]|

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from blockopt_sklearn import VRCCDMLPClassifier
    >>> X, y = load_iris(return_X_y=True)
    >>> bool(VRCCDMLPClassifier(random_state=0).fit(X, y).score(X, y) > 0.95)
    True
    """

    class_weight: Any = CLASS_WEIGHT

    def partial_fit(
        self, X: Any, y: Any, classes: Any = None, sample_weight: Any = None
    ) -> Self:
        """Run one epoch on a chunk of a stream. The first call needs ``classes``."""
        self._fit(X, y, sample_weight, streaming=True, classes=classes)
        return self

    def _encode(
        self,
        X: Any,
        y: Any,
        weights: Array | None,
        reset: bool,
        streaming: bool,
        classes: Any,
    ) -> tuple[Training, int, str]:
        if streaming:
            numbers = stream_labels(self, y, X.shape[0], classes, reset)
        else:
            found, numbers = validation.check_labels(self, y, X.shape[0])
            self._adopt_classes(found, reset)
        count = self.classes_.size
        weights = self._row_weights(
            Training(X, numbers, weights), every_class=not streaming
        )
        return Training(X, numbers, weights), *(
            (1, "logistic") if count == 2 else (count, "softmax")
        )

    def _validation_score(self, margins: Array, data: Training) -> float:
        return float(
            np.average(predicted_classes(margins) == data.y, weights=data.weights)
        )


@estimator
class VRCCDMLPRegressor(RegressorMixin, _MLP):
    """A multi-layer perceptron regressor, trained layer by layer with VR-CCD.

    With sample weights s and the weights W_l of each layer, it minimises::

        sum_i s_i mean((y_i - network(x_i))^2) / 2 / sum_i s_i
        + alpha / (2 batch_size) * sum_l |W_l|^2
        + l1_penalty * sum_l |W_l|_1 + group_penalty * sum_j |W_0[j]|

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from blockopt_sklearn import VRCCDMLPRegressor
    >>> X, y = load_diabetes(return_X_y=True)
    >>> bool(VRCCDMLPRegressor(random_state=0).fit(X, y).score(X, y) > 0.5)
    True
    """

    def partial_fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Run one epoch on a chunk of a stream."""
        self._fit(X, y, sample_weight, streaming=True)
        return self

    def predict(self, X: Any) -> Array:
        """Return the network's output, with a column for each of several targets."""
        margins = self._margins(X)
        return margins[:, 0] if self.n_outputs_ == 1 else margins

    def _encode(
        self,
        X: Any,
        y: Any,
        weights: Array | None,
        reset: bool,
        streaming: bool,
        classes: Any,
    ) -> tuple[Training, int, str]:
        targets = validation.check_real_target(self, y, X.shape[0], multi_output=True)
        targets = targets.reshape(len(targets), -1).astype(X.dtype)
        return Training(X, targets, weights), targets.shape[1], "identity"

    def _validation_score(self, margins: Array, data: Training) -> float:
        return float(r2_score(data.y, margins, sample_weight=data.weights))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags
