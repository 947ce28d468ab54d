import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import approx_fprime
from sklearn import datasets
from sklearn.feature_selection import SelectFromModel

from blockopt_sklearn import VRCCDMLPClassifier, VRCCDMLPRegressor
from blockopt_sklearn._neural.cycle import Batch, Settings, Trainer
from blockopt_sklearn._neural.network import Network, layer_gradient

RNG = np.random.default_rng(0)
X, WEIGHTS = RNG.normal(size=(30, 4)), RNG.random(30) / 15
TARGETS = {
    "softmax": np.arange(30) % 3,
    "logistic": np.arange(30) % 2,
    "identity": RNG.normal(size=(30, 2)),
}


def make_layers(output):
    rng = np.random.default_rng(1)
    width = {"softmax": 3, "logistic": 1, "identity": 2}[output]
    return [rng.normal(size=shape) / 2 for shape in ((5, 6), (7, 3), (4, width))]


def gradient(network, layers, j, rows=slice(None)):
    factors = network.backward(
        layers, X[rows], TARGETS[network.output][rows], WEIGHTS[rows]
    )[1]
    return layer_gradient(*factors[j])


@pytest.mark.parametrize("activation", ["relu", "tanh", "logistic", "identity"])
@pytest.mark.parametrize("output", TARGETS)
def test_gradients_match_finite_differences(activation, output):
    network, layers = Network(activation, output), make_layers(output)
    for j, layer in enumerate(layers):

        def loss(flat, j=j):
            moved = [*layers[:j], flat.reshape(layers[j].shape), *layers[j + 1 :]]
            return network.loss(
                network.forward(moved, X)[-1], TARGETS[output], WEIGHTS
            )[0]

        assert_allclose(
            gradient(network, layers, j).ravel(),
            approx_fprime(layer.ravel(), loss),
            atol=1e-6,
        )


@pytest.mark.parametrize(
    ("layerwise", "per_block"), [(True, False), (True, True), (False, False)]
)
def test_cycles_match_a_transcription(layerwise, per_block):
    network, rate, drawn = Network("tanh", "softmax"), 0.3, []
    trainer = Trainer(
        Settings(network, layerwise, per_block, False, False, 0.1, 0.02, 0.0),
        make_layers("softmax"),
        {},
    )

    def draw(must_be_fresh):
        drawn.append((must_be_fresh or RNG.random() < 0.4, RNG.choice(30, 10)))
        fresh, rows = drawn[-1]
        return Batch(fresh, X[rows], TARGETS["softmax"][rows], WEIGHTS[rows])

    layers, estimates, last_cycle = make_layers("softmax"), {}, {}
    for _ in range(12):
        trainer.cycle(draw, rate)
        for block in [[0], [1], [2]] if layerwise else [[0, 1, 2]]:
            if per_block or block[0] == 0:
                fresh, rows = drawn.pop(0)
            point = list(layers)
            for j in block:
                now = gradient(network, point, j, rows)
                estimates[j] = (
                    now
                    if fresh
                    else estimates[j] + now - gradient(network, last_cycle[j], j, rows)
                )
                last_cycle[j], layers[j] = point, point[j] - rate * estimates[j]
                weights = layers[j][:-1]
                weights[:] = (
                    np.sign(weights)
                    * np.maximum(np.abs(weights) - rate * 0.02, 0)
                    / (1 + rate * 0.1)
                )
        for ours, plain in zip(trainer.layers, layers, strict=True):
            assert_allclose(ours, plain, atol=1e-12)


def test_penalties_remove_features_and_weights():
    features = np.random.default_rng(0).normal(size=(1000, 10))
    y = features[:, 0] * features[:, 1] + features[:, 2]
    model = VRCCDMLPRegressor(
        hidden_layer_sizes=30, group_penalty=0.05, max_iter=100, random_state=0
    )
    selector = SelectFromModel(model, threshold=1e-3).fit(features, y)
    assert selector.get_support(indices=True).tolist() == [0, 1, 2]
    assert selector.estimator_.score(features, y) > 0.9
    model.set_params(group_penalty=0.0, l1_penalty=0.01).fit(features, y)
    assert (model.coefs_[0] == 0).mean() > 0.3


def test_spectral_normalisation():
    model = VRCCDMLPRegressor(
        hidden_layer_sizes=(8, 8), spectral_norm=True, random_state=0
    ).fit(X, X[:, 0] ** 3)
    assert max(np.linalg.norm(weights, 2) for weights in model.coefs_[:-1]) < 1.05


def test_a_diverging_run_backs_off_or_raises():
    model = VRCCDMLPRegressor(
        metric="identity", learning_rate_init=1e4, batch_size=5, random_state=0
    )
    assert model.fit(X, X[:, 0]).score(X, X[:, 0]) > 0.5
    with pytest.raises(ValueError, match="diverged"):
        model.set_params(learning_rate_init=1e30).fit(X, X[:, 0])


def test_early_stopping_and_streams():
    images, digits = datasets.load_digits(return_X_y=True)
    model = VRCCDMLPClassifier(early_stopping=True, random_state=0).fit(images, digits)
    assert (
        len(model.validation_scores_) == len(model.loss_curve_) == model.n_iter_ < 200
    )
    assert model.best_validation_score_ > 0.95
    stream = VRCCDMLPClassifier(random_state=0)
    for rows in np.array_split(np.tile(np.arange(1500), 20), 100):
        stream.partial_fit(images[rows], digits[rows], classes=np.arange(10))
    assert stream.score(images[1500:], digits[1500:]) > 0.87


@pytest.mark.parametrize("rate", [3.0, 10.0, 30.0])
def test_a_loss_that_climbs_over_many_epochs_is_backed_off(rate):
    images, digits = datasets.load_digits(return_X_y=True)
    model = VRCCDMLPClassifier(
        blocks="all",
        metric="identity",
        probability=0.05,
        learning_rate_init=rate,
        max_iter=15,
        random_state=0,
    ).fit(images[:400] / 16, digits[:400])
    assert max(model.loss_curve_) < 15 * np.log(10)


def test_the_default_metric_is_the_manuals():
    network, rate, layers = Network("tanh", "softmax"), 0.05, make_layers("softmax")
    sizes = [np.linspace(0.2, 1, len(layer)) for layer in layers]
    squares = [np.zeros(len(layer)) for layer in layers]
    state = {
        "sizes": sizes,
        "squares": [row.copy() for row in squares],
        "counts": [0] * 3,
    }
    trainer = Trainer(
        Settings(network, True, False, True, False, 0.1, 0, 0),
        make_layers("softmax"),
        state,
    )
    for count in range(1, 120):
        rows = RNG.choice(30, 10)
        batch = Batch(True, X[rows], TARGETS["softmax"][rows], WEIGHTS[rows])
        trainer.cycle(lambda must_be_fresh, batch=batch: batch, rate)
        for j, size in enumerate(sizes):
            g = gradient(network, layers, j, rows)
            now = size**2 * (g**2).mean(axis=1)
            squares[j] += max(0.01, 1 / count) * (now - squares[j])
            root = np.maximum(squares[j] ** 0.5, now**0.5 / 3)
            step = (rate * size**2 / (root + root.mean() / 10))[:, None]
            layers[j] = layers[j] - step * g
            layers[j][:-1] /= 1 + 0.1 * step[:-1]
    for ours, plain in zip(trainer.layers, layers, strict=True):
        assert_allclose(ours, plain, atol=1e-7)
