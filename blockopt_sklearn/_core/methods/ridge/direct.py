"""Ridges by one matrix B'B, which is factorised for each alpha or once for them all."""

from collections.abc import Iterator

import numpy as np

from ...linalg.gram import FACTOR_SPEED
from ...problem.plan import Plan
from ...runtime import Array, Memo, require_memory
from .centred import Solutions, inner
from .inverses import DOUBTFUL, WIDEST_RANGE, Cholesky, Inverse, Spectrum, inverse_at
from .sides import Samples, Side

#: A spectrum costs as much as so many Cholesky factors.
_SPECTRUM_COST = 30
#: The error that is left in the coefficients, by the bytes of X's values.
_ACCURACY = {8: 1e-11, 4: 2e-4}
#: A matrix in float32 serves as a preconditioner down to this curvature.
_LEAST_IN_FLOAT32 = 1e-6
#: It pays from so many columns, and so many for each target, by a value's bytes.
_FOR_FLOAT32 = {8: (400, 60), 4: (100, 4)}
_MOST_REFINEMENTS = 12
#: A fit whose last step of those is over this share of its model has not converged.
_ROUGH = 2e-3
#: The readings of each entry that go with a factor, in memory that is new.
_PASSES = 40
#: An inverse, after the lowest and the highest alpha that it serves.
_Kept = tuple[float, float, Inverse]


class Direct(Memo):
    def __init__(self, side: Side, plan: Plan) -> None:
        super().__init__()
        self.side, self.plan = side, plan
        self._itemsize = side.centred.itemsize
        self._spectra: list[_Kept] = []
        self._last: list[_Kept] = []

    @staticmethod
    def cost_on(side: Side, n_alphas: int) -> float:
        """Return the readings of a value that take as long."""
        factors = min(n_alphas, _SPECTRUM_COST)
        return side.cost() + factors * side.size**2 * (
            side.size / 6 / FACTOR_SPEED + _PASSES
        )

    @property
    def has_matrix(self) -> bool:
        return np.float64 in self._kept

    def matrix(self, dtype: type = np.float64) -> Array:
        size = self.side.size
        require_memory(
            40.0 * size**2, f"A matrix of {size:,} x {size:,}", "Set cv to a number."
        )
        return self.kept(dtype, lambda: self.side.matrix(dtype))

    def prepare(self, alphas: Array, extra_cost: float = 0.0) -> None:
        """Make the spectra that some alphas repay.

        The caller spends ``extra_cost`` factors' worth of time on each inverse.
        """
        matrix = self.matrix()
        if alphas.size == 1 and not self.plan.forces("spectrum"):
            return
        left = np.unique(alphas[alphas > 0])
        while left.size:
            near, left = np.split(left, [np.sum(left / WIDEST_RANGE <= left[0])])
            pays = near.size * (1 + extra_cost) > _SPECTRUM_COST + extra_cost
            if not self._kept_for(near[0]) and self.plan.takes("spectrum", pays):
                middle = float(np.sqrt(near[0]) * np.sqrt(near[-1]))
                spectrum = Spectrum(
                    inverse_at(self.side, matrix, middle), middle, near[0]
                )
                self._spectra.append((near[0], near[-1], spectrum))

    def _kept_for(self, alpha: float) -> _Kept | None:
        kept = self._spectra + self._last
        return next((each for each in kept if each[0] <= alpha <= each[1]), None)

    def inverse_for(self, alpha: float) -> _Kept:
        if (kept := self._kept_for(alpha)) is None:
            self._last = []  # its memory is needed
            kept = alpha, alpha, inverse_at(self.side, self.matrix(), alpha)
            self._last = [kept]
        return kept

    def inverses(
        self, alphas: Array, extra_cost: float = 0.0
    ) -> Iterator[tuple[Array, Inverse]]:
        """Yield masks of the alphas, each with their inverse."""
        self.prepare(alphas, extra_cost)
        is_left = np.ones(alphas.size, bool)
        while is_left.any():
            lowest, highest, inverse = self.inverse_for(float(alphas[is_left].min()))
            mask = is_left & (lowest <= alphas) & (alphas <= highest)
            is_left &= ~mask
            yield mask, inverse

    def singular_values(self) -> tuple[int, Array]:
        """Return the rank of A, and its singular values from the largest down."""
        side, centred, inverse = self.side, self.side.centred, self.inverse_for(0.0)[2]
        is_live = (matrix := self.matrix()).diagonal() != 0
        rank = int(is_live.sum()) - len(inverse.null)
        if isinstance(side, Samples):
            matrix = matrix - side.filling * np.outer(centred.roots, centred.roots)
            rank -= bool(side.filling)
        squares = np.linalg.eigvalsh(matrix)[::-1]
        values = np.sqrt(np.abs(squares[:rank]))
        if rank and not side.is_dual and squares[rank - 1] < DOUBTFUL * squares[0]:
            # The small ones have drowned, but they are the largest of the inverse.
            basis = inverse.basis()[:, is_live]
            inverses = np.linalg.eigvalsh(basis @ basis.T)[-rank:]
            is_small = inverses / inverses[-1] > np.abs(squares[:rank]) / squares[0]
            values[is_small] = inverses[is_small] ** -0.5
        count = min(centred.roots.size, centred.units.size)
        return rank, np.append(values, np.zeros(side.size))[:count]

    def in_float32(self, alphas: Array) -> Solutions | None:
        """Solve at one alpha by a matrix that is made twice as fast, if that pays."""
        least, for_each = _FOR_FLOAT32[self._itemsize]
        pays = self.side.size >= max(least, for_each * alphas.size)
        if (
            self.has_matrix
            or np.ptp(alphas)
            or not self.plan.takes("float32 factor", pays)
        ):
            return None
        inverse = Cholesky.of(
            self.matrix(np.float32), alphas[0], _LEAST_IN_FLOAT32, np.float32
        )
        if inverse is None:
            return None
        found = self.solve(np.arange(alphas.size), alphas, inverse, np.float32)
        return found if found.is_done.all() else None

    def solve(
        self, targets: Array, alphas: Array, inverse: Inverse, dtype: type = np.float64
    ) -> Solutions:
        """Solve for some targets, and refine on X itself if rounding could show."""
        side, centred, rounding = self.side, self.side.centred, np.finfo(dtype).eps
        x = inverse.solve(side.right_side(targets), alphas)
        coef, totals = side.coefficients(x), centred.target_squares[targets]
        if rounding >= _ACCURACY[self._itemsize] * inverse.least and centred.has_rows:
            return self._refined(targets, alphas, inverse, x, coef.copy())
        objectives = side.objectives(targets, x, np.zeros((1, x.shape[1])), alphas)
        counts = np.zeros(targets.size, int)
        return Solutions(coef, objectives, rounding * totals, counts, counts == 0)

    def _refined(
        self, targets: Array, alphas: Array, inverse: Inverse, x: Array, coef: Array
    ) -> Solutions:
        """Correct the coefficients themselves, which lose digits on the way from x."""
        side, centred, last = self.side, self.side.centred, np.inf
        self.plan.note("refinement")
        totals, squares = (
            centred.target_squares[targets],
            centred.squares + alphas[:, None],
        )
        counts = np.zeros(targets.size, int)
        for _ in range(_MOST_REFINEMENTS):
            counts += 1
            errors = centred.targets[targets] - centred.dot(coef)
            residual = side.residual(errors, x, alphas)
            step = inverse.solve(residual, alphas)
            objectives = inner(errors, errors) + alphas * inner(coef, coef)
            if side.is_dual:
                residual = inverse.project(residual)
            gaps = np.abs(inner(residual, residual if side.is_dual else step))
            x += step
            coef += (step := side.coefficients(step))
            sizes = inner(coef * squares, coef) + _ACCURACY[8] * totals + 1e-300
            moves = np.sqrt(inner(step * squares, step) / sizes)
            # A step leaves about its own square. If it has not shrunk, it is rounding.
            if not _ACCURACY[self._itemsize] ** 0.75 < moves.max() < last / 2:
                break
            last = moves.max()
        is_done = (moves <= _ROUGH) | (gaps <= _ROUGH**3 * totals)
        return Solutions(coef, objectives, gaps, counts, is_done)
