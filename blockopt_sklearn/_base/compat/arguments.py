"""scikit-learn's own arguments and methods, for the classes that share its names."""

from typing import Any, Literal, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ..._core import Array
from ..data.preparation import path_alphas
from ..data.validation import as_csr, dense
from ..failures import warn_if_unconverged
from ..parameters import rules
from ..parameters.common import INVERSE_STRENGTH, L1_RATIO, SOLVER
from ..parameters.declaration import NO_EFFECT, choice, leading, parameter, settings
from ..parameters.types import Features, Solver
from ..reporting import warn
from ..stages import singly

_Class = TypeVar("_Class", bound=type)
THEIR_SOLVER = choice(
    "auto", f'{SOLVER.text} scikit-learn\'s own names for solvers all mean "auto".'
)
GLMSolver = Literal[
    Solver, "lbfgs", "newton-cg", "newton-cholesky", "newton-cd", "newton-cd-gram"
]
#: scikit-learn's default for an argument that it is retiring. It means our default.
Retired = Literal["deprecated"]
RETIRED = rules.one_of("deprecated")
ProgramSolver = Literal[
    "highs", "highs-ds", "highs-ipm", "interior-point", "revised simplex"
]
ONLY_AUTO = choice(
    "auto", 'Only "auto" can fit this loss. Any names from scikit-learn mean the same.'
)
SOLVER_OPTIONS = parameter(None, rules.instance("dict", dict) | rules.NONE, NO_EFFECT)
ANY_MAX_ITER = parameter(
    100_000,
    rules.integer(0),
    "The most epochs or Newton steps; 0 gives zeros, or keeps a warm start.",
)
COPY_X = parameter(True, rules.BOOL, f"{NO_EFFECT} X is never changed.")
SELECTION = choice("cyclic", NO_EFFECT)
PRECOMPUTE = parameter("auto", rules.BOOL | rules.AUTO | rules.ARRAY, NO_EFFECT)
Selection = Literal["cyclic", "random"]
Precompute = bool | Literal["auto"] | ArrayLike
_PENALTY = parameter(
    "deprecated",
    rules.one_of("deprecated", "l1", "l2", "elasticnet", "none") | rules.NONE,
    'scikit-learn\'s older way to choose the penalty: "l1" means l1_ratio=1, "l2" '
    'l1_ratio=0, and None or "none" C=np.inf. "elasticnet" and the default leave it '
    "to l1_ratio.",
)
#: The older layout tells the default from a caller's (0.0,), by the type of its zero.
DEFAULT_RATIOS = (np.float64(0.0),)


def l1_share(penalty: str | None, l1_ratio: Any, name: str = "l1_ratio") -> Any:
    """Return the share of L1, or the shares, that two parameters ask for together."""
    if penalty == "elasticnet" and l1_ratio is None:
        raise ValueError(f'penalty="elasticnet" needs {name}, which is None.')
    given = 0.0 if l1_ratio is None else l1_ratio
    if penalty not in ("l1", "l2"):
        return given
    # Zero is the default, which must leave penalty="l1" alone.
    if np.any(given) and not (penalty == "l1" and np.all(np.equal(given, 1))):
        raise ValueError(
            f"penalty={penalty!r} contradicts {name}={l1_ratio!r}. Leave one of them "
            'out, or pass penalty="elasticnet".'
        )
    return float(penalty == "l1")


def uses_alpha(model: Any, alpha_name: str, C_name: str) -> bool:
    """Tell whether a logistic class was given alpha, which C must then leave to it."""
    alpha, C = getattr(model, alpha_name), getattr(model, C_name)
    default = model._parameters[C_name].default
    has_C = not (RETIRED.accepts(C) or (np.ndim(C) == 0 and default == C))
    if alpha is not None and has_C:
        raise ValueError(
            f"{type(model).__name__} got both {alpha_name}={alpha!r} and "
            f"{C_name}={C!r}, but alpha is 1 / C. Give only one of them."
        )
    return alpha is not None


def path(
    cls: Any,
    X: Features,
    y: ArrayLike,
    *,
    l1_ratio: float | None = None,
    eps: float = 1e-3,
    alphas: int | ArrayLike | None = None,
    n_alphas: int = 100,
    coef_init: ArrayLike | None = None,
    return_n_iter: bool = False,
    sample_weight: ArrayLike | None = None,
    **params: Any,
) -> tuple[Any, ...]:
    """Return a path without an intercept, as scikit-learn's ``enet_path`` does.

    As there, ``l1_ratio`` is 0.5 by default, **also for** ``Lasso.path``, and 1
    for the lasso's searches. ``params`` are the estimator's, such as ``tol`` and
    ``positive``. ``coef_init``, ``precompute``, ``Xy`` and ``check_input`` have
    no effect. ``regularization_path`` does more.

    Returns
    -------
    alphas : ndarray of shape (n_alphas,)
    coefs : ndarray of shape (n_features, n_alphas)
        Columns of y are fitted jointly, and give a further first axis.
    dual_gaps : ndarray of shape (n_alphas,)
    n_iters : list of int, if ``return_n_iter``
    """
    for name in ("precompute", "Xy", "check_input"):
        params.pop(name, None)
    ratio = getattr(cls, "_path_l1_ratio", 0.5) if l1_ratio is None else l1_ratio
    kind = cls._path_class(np.ndim(y) == 2)
    model = kind(l1_ratio=ratio, fit_intercept=False, **params)
    with (
        model._fitting() as workers,
        model._prepare(X, y, sample_weight, purpose="path") as data,
    ):
        grid = path_alphas(model, data, n_alphas if alphas is None else alphas, eps)
        solvers = model._stages(data, workers, model._rng())[0]
        parts = (part for (part,) in model._path(solvers, grid))
        results = [part.last(data.n_features) for part in singly(parts)]
    warn_if_unconverged(model, results)
    coefs = np.stack([result.coef for result in results], -1).astype(data.dtype)
    gaps = np.array([result.gap for result in results])
    answer = grid, coefs[0] if data.y.ndim == 1 else coefs, gaps
    n_iters = [result.n_iter for result in results]
    return (*answer, n_iters) if return_n_iter else answer


class Sparsifiable:
    def sparsify(self: Any) -> Any:
        """Hold ``coef_`` as a CSR matrix, and return the estimator."""
        self._require_fitted()
        self.coef_ = as_csr(self.coef_)
        return self

    def densify(self: Any) -> Any:
        """Hold ``coef_`` as an array again, and return the estimator."""
        self._require_fitted()
        self.coef_ = dense(self.coef_)
        return self


@settings
class LikeTheirLogisticSearch(Sparsifiable):
    penalty: Literal["deprecated", "l1", "l2", "elasticnet", "none"] | None = leading(
        declared=_PENALTY, default="deprecated", kw_only=False
    )
    solver: Literal[GLMSolver, "liblinear", "sag", "saga"] = THEIR_SOLVER
    max_iter: int = ANY_MAX_ITER
    dual: bool | Retired = parameter(False, rules.BOOL | RETIRED, NO_EFFECT)
    intercept_scaling: float | Retired = parameter(
        1,
        rules.POSITIVE | RETIRED,
        f"{NO_EFFECT} Unlike liblinear's, the intercept is never penalised.",
    )

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the parameters, as they were given."""
        return super().get_params(deep) | {"penalty": vars(self)["penalty"]}  # type: ignore[misc]


@settings
class LikeTheirLogistic(LikeTheirLogisticSearch):
    alpha: float | None = parameter(
        None,
        rules.real(0) | rules.NONE,
        "1 / C, as scikit-learn has it from 1.10 on; 0 for no penalty. Give one of the "
        "two, and leave the other at its default.",
    )
    C: float | Retired = parameter(
        1.0, INVERSE_STRENGTH.rule | RETIRED, INVERSE_STRENGTH.text
    )
    l1_ratio: float | None = parameter(
        0.0, L1_RATIO.rule | rules.NONE, f"{L1_RATIO.text} None is 0."
    )

    @property
    def _l1_share(self) -> float:
        return float(l1_share(vars(self)["penalty"], self.l1_ratio))

    @property
    def _unpenalised(self) -> bool:
        return self.penalty in (None, "none")

    @property
    def _summed_alpha(self) -> float:
        """The strength beside a loss that is summed over the rows, however given."""
        if uses_alpha(self, "alpha", "C"):
            return float(self.alpha or 0.0)
        return 1.0 if RETIRED.accepts(self.C) else 1.0 / float(self.C)

    @property
    def _has_zero_strength(self) -> bool:
        return self._summed_alpha == 0 or self._unpenalised

    def _strength(self, total_weight: float) -> float:
        if not self._unpenalised:
            return self._summed_alpha / total_weight
        if self._summed_alpha not in (0, 1):
            name = "C" if self.alpha is None else "alpha"
            warn(f"penalty=None ignores {name}={getattr(self, name)}.")
        return 0.0

    def _parameters_for(self, alpha: float, total_weight: float) -> dict[str, float]:
        if uses_alpha(self, "alpha", "C"):
            return {"alpha": alpha * total_weight}
        return {"C": 1.0 / (alpha * total_weight) if alpha else np.inf}


def reports_l1_penalty(kind: _Class) -> _Class:
    """Have ``penalty`` read "l1" on a fit that ``l1_ratio`` has made pure L1.

    Before scikit-learn 1.8, only that tells ``SelectFromModel`` to keep the support.
    """

    def read(model: Any) -> Any:
        state = vars(model)
        ratio = state.get("l1_ratio_", state.get("l1_ratio"))
        pure = "coef_" in state and np.all(ratio == 1)
        return "l1" if pure and state["penalty"] == "deprecated" else state["penalty"]

    def write(model: Any, value: Any) -> None:
        vars(model)["penalty"] = value

    kind.penalty = property(read, write)  # type: ignore[attr-defined]
    return kind


def legacy_by_class(search: Any, table: Array, by_output: bool) -> dict[Any, Array]:
    """Return a table of a logistic search by label, fold, C and then l1_ratio."""
    labels = search.classes_[-search.coef_.shape[0] :]
    table = legacy_axes(search, table)
    return {
        label: table[..., number, :] if by_output else table
        for number, label in enumerate(labels)
    }


def legacy_axes(search: Any, table: Array) -> Array:
    """Put C before l1_ratio, and drop the latter unless the caller gave some."""
    ratios = search.l1_ratios
    unset = isinstance(ratios, tuple) and ratios == DEFAULT_RATIOS
    unset = ratios is None or (unset and isinstance(ratios[0], np.float64))
    return table[:, 0] if unset else np.swapaxes(table, 1, 2)
