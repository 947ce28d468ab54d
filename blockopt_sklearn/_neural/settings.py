"""The parameters of the networks."""

from collections.abc import Sequence
from typing import Literal

from .._base.parameters import choice, parameter, rules, settings
from .._base.parameters.common import RANDOM_STATE, SAMPLING, WARM_START
from .._base.parameters.types import Sampling, Seed


@settings
class NetworkSettings:
    hidden_layer_sizes: int | Sequence[int] = parameter(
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
    activation: Literal["relu", "tanh", "logistic", "identity"] = choice(
        "relu", "The hidden layers' activation."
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
    batch_size: int | Literal["auto"] = parameter(
        "auto",
        rules.AUTO | rules.integer(1),
        'b, the rows of a fresh estimate; "auto" is 200.',
    )
    small_batch_size: int | Literal["auto"] = parameter(
        "auto",
        rules.AUTO | rules.integer(1),
        'b\', the rows of a correction; "auto" is b / 8.',
    )
    probability: float = parameter(
        0.8,
        rules.real(0, 1, "(]"),
        "p, the chance of a fresh estimate. 1 gives SCCD, or with one block SGD.",
    )
    sampling: Sampling = SAMPLING
    blocks: Literal["layers", "all"] = choice(
        "layers", "One block for each layer, or one for all of them (PAGE and SGD)."
    )
    metric: Literal["adaptive", "identity"] = choice(
        "adaptive",
        '"adaptive" sizes each layer\'s steps by its recent gradients, so that the '
        "rate is relative to the size of the initial weights.",
    )
    learning_rate: Literal["cosine", "constant"] = choice(
        "cosine", "The schedule. partial_fit keeps a constant rate."
    )
    learning_rate_init: float = parameter(
        0.05, rules.POSITIVE, "The first learning rate."
    )
    spectral_norm: bool = parameter(
        False,
        rules.BOOL,
        "Scale each hidden layer down to spectral norm 1 after its step.",
    )
    max_iter: int | Literal["auto"] = parameter(
        "auto",
        rules.AUTO | rules.integer(1),
        'The epochs of the schedule. "auto" is enough for 3,000 batches, within 10 '
        "to 150.",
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
    random_state: Seed = RANDOM_STATE
