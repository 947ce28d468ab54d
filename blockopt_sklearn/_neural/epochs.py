"""Epochs of cycles: drawing batches, the schedule, and recovering from divergence."""

import copy
import math
from collections.abc import Callable

import numpy as np

from .._core import Training
from .cycle import Batch, Trainer

#: An epoch has diverged if its loss grows by this factor. It is then run again with
#: half the step, at most so often.
_MOST_GROWTH, _MOST_BACK_OFFS = 10, 30


class BatchStream:
    """Tosses PAGE's coin, and deals out rows from one shuffle after another."""

    def __init__(
        self,
        data: Training,
        sizes: tuple[int, int],
        probability: float,
        shuffle: bool,
        rng: np.random.Generator,
    ) -> None:
        self.data = data
        self.probability = probability
        self.shuffle = shuffle
        self.rng = rng
        self.rows = data.weights.nonzero()[0]
        self.weights = (data.weights / data.weights[self.rows].mean()).astype(
            data.X.dtype
        )
        self.large, self.small = (min(size, self.rows.size) for size in sizes)
        self.n_drawn = 0
        self._queue = self.rows[:0]

    def __call__(self, must_be_fresh: bool) -> Batch:
        fresh = must_be_fresh or self.rng.random() < self.probability
        size = self.large if fresh else self.small
        if self._queue.size < size:
            self._queue = np.append(
                self._queue,
                self.rng.permutation(self.rows) if self.shuffle else self.rows,
            )
        rows, self._queue = self._queue[:size], self._queue[size:]
        self.n_drawn += size
        return Batch(
            fresh, self.data.X[rows], self.data.y[rows], self.weights[rows] / size
        )


def run_epoch(
    trainer: Trainer, stream: BatchStream, rate: Callable[[float], float]
) -> float:
    """Read as many rows as there are, and return the mean loss plus the penalty.

    ``rate`` maps the fraction of the epoch done to the learning rate. An epoch that
    diverges is run again at half the rate, which then stays halved.
    """
    state, settings = trainer.state, trainer.settings
    batches_per_cycle = (
        len(trainer.layers) if settings.layerwise and settings.batch_per_block else 1
    )
    length = stream.rows.size * batches_per_cycle
    for _ in range(_MOST_BACK_OFFS):
        saved = copy.deepcopy((trainer.layers, state["squares"], state["counts"]))
        start, losses = stream.n_drawn, list[float]()
        trainer.estimates.clear()
        with np.errstate(all="ignore"):
            while (done := (stream.n_drawn - start) / length) < 1 and math.isfinite(
                sum(losses[-1:])
            ):
                losses += trainer.cycle(stream, state["back_off"] * rate(done))
            batch = stream(True)
            raw_prediction = settings.network.forward(trainer.layers, batch.inputs)[-1]
            last = settings.network.loss(raw_prediction, batch.targets, batch.weights)[
                0
            ]
            value = float(np.mean(losses)) + trainer.penalty()
        # Fixed for the whole fit, or the loss could climb by this factor every epoch.
        state.setdefault("worst", _MOST_GROWTH * losses[0] + 1e-12)
        grown = _MOST_GROWTH * max(losses[0], state["null_loss"])
        trainer.ceiling = trainer.ceiling or max(state["worst"], grown)
        is_sound = last <= trainer.ceiling and np.mean(losses) <= trainer.ceiling
        if is_sound and math.isfinite(value):
            for layer in trainer.layers:
                layer[np.abs(layer) < 1e-20] = 0  # denormals would be slow
            return value
        trainer.layers, state["squares"], state["counts"] = saved
        state["back_off"] /= 2
    raise ValueError(
        f"Training diverged even after halving the step {_MOST_BACK_OFFS} times. "
        "Scale X and y, or lower learning_rate_init."
    )
