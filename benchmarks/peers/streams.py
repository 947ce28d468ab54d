"""Held-out accuracy after one pass of ``partial_fit``, beside ``SGDClassifier``'s."""

import numpy as np
from sklearn.linear_model import SGDClassifier

from blockopt_sklearn import VRCCDClassifier

from ..support.common import load, parser, write_table

SETS = {
    "rcv1_sub1500": (),
    "sector": ("half",),
    "a9a": (),
    "fashion_mnist_10k": ("pixels",),
}
SHUFFLES, CHUNKS = 10, (100, 1000)


def one_pass(model, X, y: np.ndarray, chunk: int) -> float:
    """Train on the first four fifths of the rows, and score on the rest."""
    end, classes = 4 * y.size // 5, np.unique(y)
    for first in range(0, end, chunk):
        rows = slice(first, min(first + chunk, end))
        model.partial_fit(X[rows], y[rows], classes=classes)
    return model.score(X[end:], y[end:])


def main() -> None:
    arguments, rows = parser(__doc__).parse_args(), []
    for name, steps in SETS.items():
        (X, y), scores = load(arguments.data, name, steps), []
        for seed in range(SHUFFLES):
            order = np.random.default_rng(seed).permutation(y.size)
            models = [(VRCCDClassifier(random_state=seed), chunk) for chunk in CHUNKS]
            models += [
                (SGDClassifier(loss, random_state=seed), 1000)
                for loss in ("hinge", "log_loss")
            ]
            scores.append(
                [one_pass(model, X[order], y[order], chunk) for model, chunk in models]
            )
        rows.append([name, *(f"{score:.1%}" for score in np.mean(scores, axis=0))])
    header = [
        "data",
        *(f"ours, chunks of {chunk}" for chunk in CHUNKS),
        "SGD, hinge",
        "SGD, log loss",
    ]
    write_table(arguments.out / "streams.md", header, rows)
