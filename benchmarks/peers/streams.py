"""One pass of ``partial_fit`` beside ``SGDClassifier``: accuracy, and time by chunk.

Text is hashed, and its rows have unit norm, as from ``HashingVectorizer``.
"""

import numpy as np
from sklearn.linear_model import SGDClassifier
from sklearn.preprocessing import normalize

from blockopt_sklearn import VRCCDClassifier

from ..support.common import hashed, load, parser, timed, write_table

#: A set, its steps, and whether it is text.
SETS = (
    ("banking77_bigram", (), True),
    ("banking77_bigram", ("half",), True),
    ("sector", ("half",), True),
    ("rcv1_sub1500", (), True),
    ("a9a", (), False),
    ("fashion_mnist_10k", ("pixels",), False),
)
SHUFFLES, CHUNK = 5, 1000


def one_pass(model, X, y: np.ndarray) -> tuple[float, float]:
    """Train on four fifths of the rows; return the rest's score, and a chunk's time."""
    end, classes, seconds = 4 * y.size // 5, np.unique(y), []
    for first in range(0, end, CHUNK):
        rows = slice(first, min(first + CHUNK, end))
        seconds.append(timed(model.partial_fit, X[rows], y[rows], classes)[0])
    return model.score(X[end:], y[end:]), float(np.median(seconds))


def main() -> None:
    arguments, rows = parser(__doc__).parse_args(), []
    for name, steps, is_text in SETS:
        (X, y), outcomes = load(arguments.data, name, steps), []
        X = hashed(normalize(X)) if is_text else X
        for seed in range(SHUFFLES):
            order = np.random.default_rng(seed).permutation(y.size)
            models = [VRCCDClassifier(random_state=seed)]
            models += [
                SGDClassifier(k, random_state=seed) for k in ("hinge", "log_loss")
            ]
            outcomes.append([one_pass(model, X[order], y[order]) for model in models])
        scores, seconds = np.transpose(outcomes)
        ratio = np.median(seconds[0] / seconds[1])
        shares = (f"{score:.1%}" for score in scores.mean(axis=1))
        rows.append([name, np.unique(y).size, *shares, ratio])
    header = "data", "classes", "ours", "SGD, hinge", "SGD, log loss", "time over SGD's"
    write_table(arguments.out / "streams.md", header, rows)
