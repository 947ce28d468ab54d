"""Networks of 100 hidden units: the defaults against scikit-learn's Adam, and the
comparison of Cai et al. (SGD, SCCD, PAGE, VRO-CCD) at batch size 512.

The paper trained a convolutional network; this one is fully connected. Each method
gets the same three learning rates, and the one with the lowest training loss is
then run on three seeds.
"""

import time
import warnings
from pathlib import Path

import numpy as np
from sklearn import datasets
from sklearn.model_selection import KFold, cross_val_score
from sklearn.neural_network import MLPClassifier, MLPRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from blockopt_sklearn import VRCCDMLPClassifier, VRCCDMLPRegressor

from ..support.common import grid_of_axes, load, parser, timed, write_table

BATCH, SMALL, DECAY = 512, 23, 5e-4
RECURSIVE = {"small_batch_size": SMALL, "probability": SMALL / (BATCH + SMALL)}
METHODS = {
    "SGD": {"blocks": "all", "probability": 1.0},
    "SCCD": {"blocks": "layers", "probability": 1.0},
    "PAGE": {"blocks": "all", **RECURSIVE},
    "VRO-CCD": {"blocks": "layers", **RECURSIVE},
    "Adam": None,
}
#: Training rows, epochs, and the rates for the four methods.
SETS = {
    "mnist": (60_000, 8, (0.1, 0.4, 1.6)),
    "cifar10_3k": (2_500, 40, (0.03, 0.12, 0.48)),
}
ADAM_RATES = (1e-3, 4e-3, 1.6e-2)


def train(name: str, rate: float, seed: int, epochs: int, split: tuple) -> tuple:
    """Return the loss curve, the seconds and the test accuracy."""
    shared = {
        "batch_size": BATCH,
        "alpha": DECAY * BATCH,
        "learning_rate_init": rate,
        "max_iter": epochs,
        "n_iter_no_change": epochs,
        "random_state": seed,
    }
    if METHODS[name] is None:
        model = MLPClassifier(**shared)
    else:
        model = VRCCDMLPClassifier(metric="identity", **METHODS[name], **shared)
    seconds = timed(model.fit, *split[:2])[0]
    return model.loss_curve_, seconds, model.score(*split[2:])


def paper_comparison(folder: Path, out: Path) -> None:
    figure, axes = grid_of_axes(2, len(SETS))
    rows = []
    for column, (data, (n_train, epochs, rates)) in enumerate(SETS.items()):
        X, y = load(folder, data, ["pixels"])
        X = (X - X[:n_train].mean(axis=0)).astype(np.float32)
        split = X[:n_train], y[:n_train], X[n_train:], y[n_train:]
        for name, settings in METHODS.items():
            grid = ADAM_RATES if settings is None else rates
            first = {rate: train(name, rate, 0, epochs, split) for rate in grid}
            rate = min(grid, key=lambda rate: first[rate][0][-1])
            runs = [
                first[rate],
                *(train(name, rate, seed, epochs, split) for seed in (1, 2)),
            ]
            curves, seconds, scores = (
                np.array(part) for part in zip(*runs, strict=True)
            )
            curve, passes = curves.mean(axis=0), np.arange(1, epochs + 1)
            axes[0, column].semilogy(passes, curve, label=name)
            axes[1, column].semilogy(passes * seconds.mean() / epochs, curve)
            accuracy = f"{scores.mean():.2%} ± {scores.std():.2%}"
            rows.append(
                [data, name, rate, float(curve[-1]), accuracy, float(seconds.mean())]
            )
            print(rows[-1], flush=True)
        axes[0, column].set(title=data, xlabel="passes", ylabel="training objective")
        axes[1, column].set(xlabel="seconds", ylabel="training objective")
    axes[0, 0].legend()
    header = ["data", "method", "rate", "objective", "test accuracy", "seconds"]
    write_table(out / "networks_paper.md", header, rows)
    figure.savefig(out / "networks.png", dpi=80)


def defaults(folder: Path, out: Path) -> None:
    X, y = load(folder, "mnist", ["pixels"])
    train_rows, test_rows = (X[:60_000], y[:60_000]), (X[60_000:], y[60_000:])
    rows = []
    for seed in range(3):
        ours = VRCCDMLPClassifier(random_state=seed)
        seconds = timed(ours.fit, *train_rows)[0]
        # Adam runs until it first has 97.5%; the tests are not timed.
        adam, spent = MLPClassifier(random_state=seed), 0.0
        for _ in range(40):
            start = time.perf_counter()
            adam.partial_fit(*train_rows, classes=np.unique(y))
            spent += time.perf_counter() - start
            if adam.score(*test_rows) >= 0.975:
                break
        rows.append(
            [seed, f"{ours.score(*test_rows):.2%}", seconds, spent, seconds / spent]
        )
    header = [
        "seed",
        "our accuracy",
        "our seconds",
        "MLPClassifier to 97.5% (s)",
        "ratio",
    ]
    write_table(out / "networks_mnist.md", header, rows)
    tables = {
        name: getattr(datasets, f"load_{name}")(return_X_y=True)
        for name in ("breast_cancer", "digits", "wine", "iris")
    }
    for name in ("a9a", "ijcnn1", "california"):
        X, y = load(folder, name)
        tables[name] = (X.toarray() if name != "california" else X)[::5], y[::5]
    rows = []
    for name, (X, y) in tables.items():
        kinds = (VRCCDMLPClassifier, MLPClassifier)
        if name == "california":
            kinds = (VRCCDMLPRegressor, MLPRegressor)
        folds = KFold(5, shuffle=True, random_state=0)
        scores = [
            cross_val_score(
                make_pipeline(StandardScaler(), kind(random_state=0)), X, y, cv=folds
            )
            for kind in kinds
        ]
        rows.append([name, *(f"{100 * score.mean():.1f}" for score in scores)])
    write_table(out / "networks_tables.md", ["data", "ours", "scikit-learn"], rows)


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--only", choices=("defaults", "paper"))
    arguments = options.parse_args()
    warnings.simplefilter("ignore")
    if arguments.only != "paper":
        defaults(arguments.data, arguments.out)
    if arguments.only != "defaults":
        paper_comparison(arguments.data, arguments.out)
