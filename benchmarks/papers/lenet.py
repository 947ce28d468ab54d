"""Cai et al.'s experiments on LeNet: their figures 1 and 3, 4, and 5.

Batch sizes, weight decay, the cosine schedule, b' and p are the paper's. The data and
the epochs are cut to suit one processor core. Each method's rate is searched on a grid
of doublings, which grows until the rate with the lowest training loss is inside it.
"""

import math
import time
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import torch
from torch import nn
from torch.nn.utils.parametrizations import spectral_norm

from blockopt_sklearn.torch import VRCCD, Batches, layer_blocks

from ..support.common import grid_of_axes, load, parser, write_table

BATCH, DECAY, COMMON_RATE = 512, 5e-4, 0.01
#: Each method's settings, and where the search for its rate starts.
METHODS = {
    "SGD": ({"cyclic": False, "probability": 1.0}, 0.32),
    "SCCD": ({"probability": 1.0}, 0.32),
    "PAGE": ({"cyclic": False}, 0.02),
    "VRO-CCD": ({}, 0.04),
    "VR-CCD": ({"sampling": "block"}, 0.02),
}
COMPARED = "SGD", "SCCD", "PAGE", "VRO-CCD"
#: An image's rows, columns and channels; training rows; epochs; figure 4's batch size.
SETS = {
    "cifar10_3k": ((32, 32, 3), 2500, 30, 256),
    "mnist": ((28, 28, 1), 5000, 6, 64),
}
#: The points of a curve, and the most test rows.
CHECKS, TEST_ROWS = 6, 2000


def lenet(channels: int, normalised: bool) -> nn.Module:
    dense = spectral_norm if normalised else lambda layer: layer
    return nn.Sequential(
        nn.Conv2d(channels, 6, 5, padding=2 * (channels == 1)), nn.ReLU(),
        nn.MaxPool2d(2), nn.Conv2d(6, 16, 5), nn.ReLU(), nn.MaxPool2d(2), nn.Flatten(),
        dense(nn.Linear(400, 120)), nn.ReLU(), dense(nn.Linear(120, 84)), nn.ReLU(),
        dense(nn.Linear(84, 10)),
    ).to(memory_format=torch.channels_last)  # fmt: skip


@cache
def images(folder: Path, name: str, n_train: int) -> tuple[torch.Tensor, ...]:
    """Return the training images and labels, and the last ones for testing."""
    X, y = load(folder, name, ["pixels"])
    X = (X - X[:n_train].mean()) / X[:n_train].std()
    X = torch.from_numpy(X).float().reshape(-1, *SETS[name][0]).permute(0, 3, 1, 2)
    y = torch.from_numpy(y).long()
    first = max(n_train, len(y) - TEST_ROWS)
    return X[:n_train], y[:n_train], X[first:], y[first:]


@dataclass(frozen=True)
class Trial:
    folder: Path
    data: str
    n_train: int
    epochs: int
    method: str
    normalised: bool
    batch_size: int = BATCH


@cache
def train(trial: Trial, rate: float, seed: int) -> np.ndarray:
    """Return the epochs, seconds, training loss and test accuracy at each check."""
    X, y, X_test, y_test = images(trial.folder, trial.data, trial.n_train)
    torch.manual_seed(seed)
    model, settings = lenet(X.shape[1], trial.normalised), METHODS[trial.method][0]
    optimizer = VRCCD(layer_blocks(model), rate, weight_decay=DECAY, **settings)
    batches = Batches(X, y, batch_size=trial.batch_size)
    # An epoch is as many rows for each block as there are, however they are drawn.
    draws = len(optimizer.param_groups) if trial.method == "VR-CCD" else 1

    def closure(batch: tuple[torch.Tensor, ...]) -> torch.Tensor:
        loss = nn.functional.cross_entropy(model(batch[0]), batch[1])
        loss.backward()
        return loss

    curve, seconds = np.full((4, CHECKS), np.nan), 0.0
    for check in range(CHECKS):
        clock = time.perf_counter()
        while (done := batches.epochs / draws / trial.epochs) < (check + 1) / CHECKS:
            for group in optimizer.param_groups:
                group["lr"] = rate * (1 + math.cos(math.pi * done)) / 2
            if not optimizer.step(closure, batches) < 1e3:
                return curve
        seconds += time.perf_counter() - clock
        with torch.no_grad():
            loss = nn.functional.cross_entropy(model.eval()(X), y)
            accuracy = (model(X_test).argmax(1) == y_test).float().mean()
        curve[:, check] = done * trial.epochs, seconds, loss, accuracy
        model.train()
    return curve


def best_rate(trial: Trial) -> float:
    """Walk along the doublings until both neighbours are worse."""

    def loss(rate: float) -> float:
        return float(np.nan_to_num(train(trial, rate, 0)[2, -1], nan=np.inf))

    rate = METHODS[trial.method][1]
    while (best := min((rate / 2, rate, 2 * rate), key=loss)) != rate:
        rate = best
    return rate


def compare(
    trials: list[Trial], seeds: int, path: Path, rate: float | None = None
) -> None:
    """Tabulate and draw some trials, each at its best rate unless one is given."""
    kinds = sorted({(trial.data, trial.normalised) for trial in trials})
    (figure, axes), rows = grid_of_axes(len(kinds), 3), []
    for trial in trials:
        own = rate or best_rate(trial)
        curves = np.array([train(trial, own, seed) for seed in range(seeds)])
        sound = curves[np.isfinite(curves[:, 2, -1])]
        epochs, seconds, loss, accuracy = (sound if len(sound) else curves).mean(axis=0)
        panels = axes[kinds.index((trial.data, trial.normalised))]
        title = trial.data + ", normalised" * trial.normalised
        for panel, (across, up, labels) in zip(panels, (
            (epochs, loss, ("epochs", "training loss")),
            (seconds, loss, ("seconds", "training loss")),
            (epochs, accuracy, ("epochs", "test accuracy")),
        ), strict=True):  # fmt: skip
            panel.plot(across, up, label=trial.method)
            panel.set(title=title, xlabel=labels[0], ylabel=labels[1])
        losses = " / ".join(f"{value:.3g}" for value in curves[:, 2, -1])
        rows.append(
            [title, trial.method, own, losses, f"{accuracy[-1]:.1%}", seconds[-1]]
        )
        print(rows[-1], flush=True)
    axes[0, 0].legend()
    header = ["data", "method", "rate", "loss by seed", "test accuracy", "seconds"]
    write_table(path.with_suffix(".md"), header, rows)
    figure.savefig(path.with_suffix(".png"), dpi=70)


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--sets", nargs="+", choices=SETS, default=list(SETS))
    options.add_argument("--seeds", type=int, default=2)
    options.add_argument(
        "--rows", type=int, help="training rows, in place of the default"
    )
    options.add_argument("--epochs", type=int, help="in place of the default")
    arguments = options.parse_args()
    torch.set_num_threads(1)
    sizes = {
        name: (
            arguments.data,
            name,
            arguments.rows or SETS[name][1],
            arguments.epochs or SETS[name][2],
        )
        for name in arguments.sets
    }
    trials = [
        Trial(*size, method, normalised)
        for size in sizes.values()
        for normalised in (False, True)
        for method in COMPARED
    ]
    compare(trials, arguments.seeds, arguments.out / "lenet_tuned")
    compare(trials, 1, arguments.out / "lenet_same_rate", COMMON_RATE)
    samplings = [
        Trial(*size, method, False, SETS[name][3])
        for name, size in sizes.items()
        for method in ("VRO-CCD", "VR-CCD")
    ]
    compare(samplings, 1, arguments.out / "lenet_sampling")
