"""VR-CCD (Cai et al., 2023) as a PyTorch optimiser. It needs the ``torch`` extra."""

from __future__ import annotations  # so that the site can be built without PyTorch

import contextlib
import math
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Literal

import numpy as np

try:
    import torch
except ImportError as error:
    raise ImportError(
        "blockopt_sklearn.torch needs PyTorch: pip install 'blockopt-sklearn[torch]'."
    ) from error

from ._base.parameters import rules

__all__ = ["VRCCD", "Batches", "layer_blocks"]

_Group = dict[str, Any]
_RULES = {
    "lr": rules.real(0),
    "weight_decay": rules.real(0),
    "l1": rules.real(0),
    "probability": rules.real(0, 1, "(]") | rules.NONE,
    "sampling": rules.one_of("cycle", "block"),
    "cyclic": rules.BOOL,
    "seed": rules.integer(0),
}
#: These hold for the whole optimiser, and not group by group.
_COMMON = "probability", "sampling", "cyclic", "seed"


def _new_seed() -> int:
    return int(torch.randint(2**31, ()))  # so that torch.manual_seed governs it


def _is_distributed() -> bool:
    return bool(torch.distributed.is_available() and torch.distributed.is_initialized())


def layer_blocks(model: torch.nn.Module) -> list[dict[str, Any]]:
    """Return a parameter group for each layer of a model, in the order of definition.

    Examples
    --------
    >>> import torch
    >>> from blockopt_sklearn.torch import layer_blocks
    >>> model = torch.nn.Sequential(torch.nn.Linear(3, 2), torch.nn.Linear(2, 1))
    >>> [len(group["params"]) for group in layer_blocks(model)]
    [2, 2]
    """
    layers: dict[str, list[torch.nn.Parameter]] = {}
    for name, parameter in model.named_parameters():
        # A parametrised weight, as under spectral normalisation, stays with its bias.
        layer = f".{name}".partition(".parametrizations.")[0]
        layer = layer.rpartition(".")[0] if layer == f".{name}" else layer
        layers.setdefault(layer, []).append(parameter)
    return [{"params": parameters} for parameters in layers.values()]


class Batches:
    """Deals large and small batches of rows to :meth:`VRCCD.step`, shuffle by shuffle.

    Parameters
    ----------
    *tensors : Tensor
        With one row for each sample. A batch is a tuple of their rows.
    batch_size : int, default=None
        b, the rows of a fresh estimate; all by default.
    small_batch_size : int, default=None
        b', the rows of a correction; the square root of b by default.
    seed : int, default=None
        Seeds the shuffles; by default it is drawn from PyTorch's generator.

    Attributes
    ----------
    probability : float
        The paper's chance of a fresh estimate, b' / (b + b').
    epochs : float
        The rows dealt so far, over the number of rows.

    Examples
    --------
    >>> import torch
    >>> from blockopt_sklearn.torch import Batches
    >>> batches = Batches(torch.arange(100), batch_size=16)
    >>> len(batches(True)[0]), len(batches(False)[0]), batches.epochs
    (16, 4, 0.2)
    """

    def __init__(
        self,
        *tensors: torch.Tensor,
        batch_size: int | None = None,
        small_batch_size: int | None = None,
        seed: int | None = None,
    ) -> None:
        lengths = sorted({len(tensor) for tensor in tensors})
        if len(lengths) != 1 or not lengths[0]:
            raise ValueError(
                f"The tensors need one positive length; they have {lengths}."
            )
        (rules.integer(1) | rules.NONE).require("batch_size", batch_size)
        (rules.integer(1) | rules.NONE).require("small_batch_size", small_batch_size)
        (rules.integer(0) | rules.NONE).require("seed", seed)
        self._shuffle_number: int
        self._tensors, self._n_rows = tensors, lengths[0]
        self._large = min(batch_size or self._n_rows, self._n_rows)
        self._small = min(
            small_batch_size or math.ceil(math.sqrt(self._large)), self._n_rows
        )
        self.probability = self._small / (self._large + self._small)
        self.load_state_dict(
            {"seed": _new_seed() if seed is None else seed, "dealt": 0}
        )

    @property
    def epochs(self) -> float:
        return self._dealt / self._n_rows

    def __call__(self, large: bool) -> tuple[torch.Tensor, ...]:
        size = self._large if large else self._small
        if size == self._n_rows:  # across two shuffles, some rows would come twice
            self._dealt += size
            return self._tensors
        rows = self._deal(size)
        rows = torch.cat((rows, self._deal(size - len(rows))))
        return tuple(tensor[rows] for tensor in self._tensors)

    def _deal(self, size: int) -> torch.Tensor:
        """Return up to so many rows of the current shuffle."""
        number, first = divmod(self._dealt, self._n_rows)
        if number != self._shuffle_number:
            order = np.random.default_rng((self._seed, number)).permutation(
                self._n_rows
            )
            self._order, self._shuffle_number = torch.from_numpy(order), number
        rows = self._order[first : first + size]
        self._dealt += len(rows)
        return rows

    def state_dict(self) -> dict[str, int]:
        """Return what is needed to go on with the same batches."""
        return {"seed": self._seed, "dealt": self._dealt}

    def load_state_dict(self, state: dict[str, int]) -> None:
        self._seed = state["seed"]
        self._dealt = state["dealt"]
        self._shuffle_number = -1


class VRCCD(torch.optim.Optimizer):
    """Variance-reduced cyclic block descent. Each parameter group is a block.

    It minimises the closure's expected loss plus, for each group::

        weight_decay / 2 * |w|^2 + l1 * |w|_1

    A step visits the blocks in order, and takes a proximal step on each from an
    estimate of its gradient. With chance ``probability`` the estimate is fresh, from a
    large batch. Otherwise it is the last one plus the change of the gradient, on a
    small batch, since the last cycle's visit.

    Parameters
    ----------
    params : iterable of Tensor or of dict
        The parameters, or groups of them as from :func:`layer_blocks`.
    lr : float
        The step. It may differ by group, and schedulers may change it.
    weight_decay, l1 : float, default=0.0
        The penalties, which may differ by group.
    probability : float, default=None
        1 gives SCCD. By default it is that of the ``draw`` given to :meth:`step`, and 1
        without one.
    sampling : {"cycle", "block"}, default="cycle"
        Toss the coin and draw the batch once per step (VRO-CCD) or per block (VR-CCD).
    cyclic : bool, default=True
        False makes one block of all the groups: PAGE, or with ``probability=1`` SGD.
    seed : int, default=None
        Seeds the coin. By default it is drawn from PyTorch's generator, or is 0 in a
        process group.

    Examples
    --------
    >>> import torch
    >>> from blockopt_sklearn.torch import VRCCD, Batches, layer_blocks
    >>> _ = torch.manual_seed(0)
    >>> X = torch.randn(200, 3)
    >>> model = torch.nn.Sequential(torch.nn.Linear(3, 4), torch.nn.Linear(4, 1))
    >>> optimizer, batches = VRCCD(layer_blocks(model), 0.05), Batches(X, X[:, :1])
    >>> def closure(batch):
    ...     loss = torch.nn.functional.mse_loss(model(batch[0]), batch[1])
    ...     loss.backward()
    ...     return loss
    >>> while batches.epochs < 30:
    ...     loss = optimizer.step(closure, batches)
    >>> loss.item() < 1e-6
    True
    """

    def __init__(
        self,
        params: Iterable[torch.Tensor] | Iterable[dict[str, Any]],
        lr: float,
        *,
        weight_decay: float = 0.0,
        l1: float = 0.0,
        probability: float | None = None,
        sampling: Literal["cycle", "block"] = "cycle",
        cyclic: bool = True,
        seed: int | None = None,
    ) -> None:
        if (
            seed is None
        ):  # every process must toss alike, or they would fall out of step
            seed = 0 if _is_distributed() else _new_seed()
        # All of it lives in the groups, and so in ``state_dict``.
        defaults = {
            "lr": lr, "weight_decay": weight_decay, "l1": l1,
            "probability": probability, "sampling": sampling, "cyclic": cyclic,
            "seed": seed, "cycles": 0, "alone": True,
        }  # fmt: skip
        super().__init__(params, defaults)

    def add_param_group(self, param_group: _Group) -> None:
        """Add a block, to be visited last."""
        for name, rule in _RULES.items():
            value = param_group.get(name, self.defaults[name])
            rule.require(name, value.item() if torch.is_tensor(value) else value)
            if name in _COMMON and value != self.defaults[name]:
                raise ValueError(
                    f"{name} holds for all groups; pass it to VRCCD itself."
                )
        super().add_param_group(param_group)

    @torch.no_grad()
    def step(  # type: ignore[override]
        self,
        closure: Callable[..., Any] | None = None,
        draw: Callable[[bool], Any] | None = None,
    ) -> Any:
        """Run one cycle, and return the loss at its start.

        Parameters
        ----------
        closure : callable
            Computes the mean loss, calls ``backward`` and returns the loss. It is
            called once for each block, or twice for a correction, with the batch as its
            argument if there is a ``draw``. Without one it must keep to one batch for
            the whole step.
        draw : callable, default=None
            Returns a large batch when called with True, and a small one with False.
        """
        if closure is None:
            raise ValueError(
                "VRCCD evaluates the loss once for each block, and so needs a closure: "
                "call step(closure), as with LBFGS."
            )
        common, groups = self.param_groups[0], self.param_groups
        probability = self._probability(draw)
        if any(
            self.state.get(w)
            for g in groups
            for w in g["params"]
            if not w.requires_grad
        ):
            self.state.clear()  # with a layer frozen, no estimate can be corrected
        blocks = [[group] for group in groups] if common["cyclic"] else [groups]
        blocks = [block for block in blocks if _trained(block)]
        coins = np.random.default_rng((common["seed"], common["cycles"]))
        per_block, losses = common["sampling"] == "block", []
        for number, block in enumerate(blocks):
            if per_block or number == 0:
                needed = _trained(block if per_block else groups)
                known = all("estimate" in self.state[weights] for weights in needed)
                fresh = coins.random() < probability or not known
                batch = () if draw is None else (draw(fresh),)
            losses.append(self._visit(block, closure, batch, fresh, probability < 1))
        common["cycles"] += 1
        return losses[0] if losses else None

    def _probability(self, draw: Any) -> float:
        probability = self.param_groups[0]["probability"]
        if probability is None and draw is not None:
            if not hasattr(draw, "probability"):
                raise ValueError(
                    "Pass probability to VRCCD, since draw has none. The paper's is "
                    "b' / (b + b'), for batches of b and b' rows."
                )
            return float(draw.probability)
        return float(probability or 1.0)

    def _visit(
        self,
        block: list[_Group],
        closure: Callable[..., Any],
        batch: tuple[Any, ...],
        fresh: bool,
        remembers: bool,
    ) -> Any:
        """Estimate a block's gradient and step on it; return the loss before that."""
        parameters = _trained(block)
        if not fresh:
            # Both points must see the same dropout, or its noise would not cancel.
            with self._last_cycle(), _same_draws(parameters[0].device):
                earlier = self._gradients(block, closure, batch)[1]
        loss, estimates = self._gradients(block, closure, batch)
        for number, weights in enumerate(parameters):
            state = self.state[weights]
            if not fresh:
                estimates[number] = _corrected(
                    state["estimate"], estimates[number], earlier[number]
                )
            state.clear()
            if remembers:
                state.update(estimate=estimates[number], lagged=weights.clone())
        remaining = iter(estimates)
        for group in block:
            for weights in _trained([group]):
                # As in PyTorch's own optimisers, what the loss does not use stays.
                if (estimate := next(remaining)) is not None:
                    _proximal_step(weights, estimate, group)
        return loss

    @contextlib.contextmanager
    def _last_cycle(self) -> Iterator[None]:
        """Put every block back to where it was before its latest step."""
        moved = [w for w in _trained(self.param_groups) if "lagged" in self.state[w]]
        current = [weights.clone() for weights in moved]
        try:
            for weights in moved:
                weights.copy_(self.state[weights]["lagged"])
            yield
        finally:
            for weights, values in zip(moved, current, strict=True):
                weights.copy_(values)

    def _gradients(
        self, block: list[_Group], closure: Callable[..., Any], batch: tuple[Any, ...]
    ) -> tuple[Any, list[torch.Tensor | None]]:
        """Return the loss, and the gradients of a block; None where there is none."""
        parameters, everything = _trained(block), _trained(self.param_groups)
        own, loss = set(parameters), None
        others = [weights for weights in everything if weights not in own]
        # DistributedDataParallel waits for the gradient of every parameter.
        alone = bool(others) and block[0]["alone"] and not _is_distributed()
        if alone:
            try:  # the backward pass then stops at this block
                with _frozen(others), warnings.catch_warnings():
                    # A reentrant checkpoint would drop its share of the gradient.
                    warnings.filterwarnings("error", "None of the inputs have require")
                    loss = _evaluate(closure, batch, everything)
            except (RuntimeError, UserWarning) as error:
                if "require" not in str(error):
                    raise
            # A layer that is skipped or checkpointed needs the others' gradients too.
            alone = loss is not None and all(w.grad is not None for w in own)
            block[0]["alone"] = alone
        if not alone:
            loss = _evaluate(closure, batch, everything)
        return loss, [
            None if w.grad is None else w.grad.to_dense().clone() for w in parameters
        ]


def _corrected(
    estimate: torch.Tensor | None,
    now: torch.Tensor | None,
    earlier: torch.Tensor | None,
) -> torch.Tensor | None:
    """Return ``estimate + (now - earlier)``, in which None is zero; None if all are."""
    known = next((part for part in (estimate, now, earlier) if part is not None), None)
    if known is None:
        return None
    estimate, now, earlier = (
        torch.zeros_like(known) if part is None else part
        for part in (estimate, now, earlier)
    )
    return estimate + (now - earlier)


def _trained(groups: list[_Group]) -> list[torch.Tensor]:
    return [w for group in groups for w in group["params"] if w.requires_grad]


def _evaluate(
    closure: Callable[..., Any], batch: tuple[Any, ...], parameters: list[torch.Tensor]
) -> Any:
    for weights in parameters:
        weights.grad = None
    with torch.enable_grad():
        return closure(*batch)


def _proximal_step(
    weights: torch.Tensor, gradient: torch.Tensor, group: _Group
) -> None:
    lr = float(group["lr"])
    weights.sub_(gradient, alpha=lr)
    if group["l1"]:
        weights.copy_(weights.sgn() * (weights.abs() - lr * group["l1"]).clamp_(min=0))
    if group["weight_decay"]:
        weights.div_(1 + lr * group["weight_decay"])


@contextlib.contextmanager
def _frozen(parameters: list[torch.Tensor]) -> Iterator[None]:
    try:
        for weights in parameters:
            weights.requires_grad_(False)
        yield
    finally:
        for weights in parameters:
            weights.requires_grad_(True)


def _same_draws(device: torch.device) -> contextlib.AbstractContextManager[None]:
    """Return a context after which the random generators are as before it."""
    if device.type == "cpu":
        return torch.random.fork_rng(devices=[])
    return torch.random.fork_rng(devices=[device.index or 0], device_type=device.type)
