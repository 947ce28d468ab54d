"""A verified optimum near a given model, by an active-set Newton method in NumPy.

It shares no code with the package. Where the optimum is not unique it finds a near one.
"""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, cg
from scipy.special import expit, softmax

LARGEST_FACTOR = 3000
POWERS = {"tweedie": 1.5, "gamma": 2.0}


class Unverified(Exception):
    pass


class Objective:
    """A loss with an elastic net, on standardised columns and a last one of ones."""

    def __init__(self, loss, X, y, alpha, l1_ratio, weights=None, epsilon=None):
        self.level = np.median(y) if loss in ("squared", "huber") else 0
        self.loss, self.y, self.epsilon = loss, y - self.level, epsilon
        weights = np.ones(len(y)) if weights is None else weights
        self.weights = (weights / weights.sum())[:, None]
        if sparse.issparse(X):
            self.mean, ones = np.zeros(X.shape[1]), np.ones((len(y), 1))
            squares = X.multiply(X).T @ self.weights - (X.T @ self.weights) ** 2
            self.deviation = np.sqrt(np.maximum(squares[:, 0], 0))
            self.scale = np.where(self.deviation > 0, self.deviation, 1)
            self.A = sparse.hstack([X @ sparse.diags(1 / self.scale), ones], "csc")
        else:
            centred = X - X[0]
            shift = self.weights[:, 0] @ centred
            centred, self.mean = centred - shift, X[0] + shift
            self.deviation = np.sqrt(self.weights[:, 0] @ centred**2)
            self.scale = np.where(self.deviation > 0, self.deviation, 1)
            self.A = np.column_stack([centred / self.scale, np.ones(len(y))])
        self.l1 = np.append(alpha * l1_ratio / self.scale, 0)[:, None]
        self.l2 = np.append(alpha * (1 - l1_ratio) / self.scale**2, 0)[:, None]

    def standardised(self, coef, intercept):
        coef = np.atleast_2d(coef).astype(float)
        return np.vstack(
            [(coef * self.scale).T, intercept - self.level + coef @ self.mean]
        )

    def derivatives(self, w):
        """Return the weighted slopes and the curvature, or else the probabilities."""
        m, y = self.A @ w, self.y[:, None]
        if self.loss == "multinomial":
            shares = softmax(m, axis=1)
            own = y == np.arange(m.shape[1])
            others = (shares * ~own).sum(axis=1, keepdims=True)
            return self.weights * np.where(own, -others, shares), shares
        if self.loss == "logistic":
            slopes, bend = -y * expit(-y * m), expit(m) * expit(-m)
        elif self.loss in POWERS:
            power = POWERS[self.loss]
            rising, falling = np.exp((2 - power) * m), y * np.exp((1 - power) * m)
            slopes, bend = (
                rising - falling,
                (2 - power) * rising + (power - 1) * falling,
            )
        elif self.loss == "poisson":
            slopes, bend = np.exp(m) - y, np.exp(m)
        else:
            slopes = np.clip(m - y, -(self.epsilon or np.inf), self.epsilon or np.inf)
            bend = np.where(slopes == m - y, 1, 1e-6 / (1 + np.abs(m - y)))
        return self.weights * slopes, bend

    def gradient(self, w):
        return self.A.T @ self.derivatives(w)[0] + self.l2 * w

    def _bent(self, bend, change):
        if self.loss == "multinomial":
            change = change - (bend * change).sum(axis=1, keepdims=True)
        return self.weights * bend * change

    def newton_step(self, w, residual, active):
        """Solve the Newton system on the active coefficients."""
        used, step = active.any(axis=1), np.zeros_like(w)
        A, mask, bend = self.A[:, used], active[used], self.derivatives(w)[1]
        ridge = np.broadcast_to(self.l2[used], mask.shape)[mask]
        if mask.sum() <= LARGEST_FACTOR and len(self.y) * mask.sum() < 1e8:
            columns, outputs = mask.nonzero()
            B = A[:, columns].toarray() if sparse.issparse(A) else A[:, columns]
            bent = B * bend[:, outputs]
            hessian = (B.T @ (self.weights * bent)) * (outputs == outputs[:, None])
            if self.loss == "multinomial":
                hessian -= bent.T @ (self.weights * bent)
            diagonal = hessian.diagonal() + ridge
            np.fill_diagonal(hessian, diagonal * (1 + 1e-9) + 1e-30)
            step[active] = -linalg.cho_solve(
                linalg.cho_factor(hessian), residual[active]
            )
            return step

        def product(vector):
            change = np.zeros(mask.shape)
            change[mask] = vector
            return (A.T @ self._bent(bend, A @ change))[mask] + ridge * vector

        # Scaled by the ridge, a wide Hessian has few distinct eigenvalues.
        wide = used.sum() > len(self.y)
        diagonal = np.where(ridge > 0, ridge, ridge.min(where=ridge > 0, initial=1))
        diagonal = diagonal if wide else ridge + (self.weights * bend).sum()
        shape = (ridge.size, ridge.size)
        step[active] = -cg(
            LinearOperator(shape, product),
            residual[active],
            M=LinearOperator(shape, lambda vector: vector / diagonal),
            rtol=1e-4,
            maxiter=2000,
        )[0]
        return step

    def _levelled(self, w):
        """Shift each feature's coefficients alike, to where their penalty is least."""
        if self.loss != "multinomial":
            return w
        count, ordered = w.shape[1], np.sort(w[:-1], axis=1)
        if not self.l2.any():
            shift = np.clip(0, ordered[:, (count - 1) // 2], ordered[:, count // 2])
        elif not self.l1.any():
            shift = ordered.mean(axis=1)
        else:  # the median of the kinks and of each piece's own minimum
            signs = np.arange(-count, count + 1, 2) / count
            pieces = ordered.mean(axis=1)[:, None] + self.l1[:-1] / self.l2[:-1] * signs
            shift = np.median(np.hstack([ordered, pieces]), axis=1)
        # A large common intercept would only add rounding to the margins.
        return w - np.append(shift, w[-1].mean())[:, None]

    def optimum(self, w, size_of, accuracy=1e-6, most_steps=300):
        """Return a point that meets the optimality conditions, with no step left."""
        w = w.copy()
        for _ in range(most_steps):
            w = self._levelled(w)
            gradient, slopes = self.gradient(w), self.derivatives(w)[0]
            size = np.sqrt((slopes**2 / self.weights).sum())
            rounding = 1e-12 * size + 1e-15 * np.abs(w).sum() * (self.level != 0)
            excess = np.where(w == 0, np.abs(gradient) - self.l1 * (1 + 1e-9), 0)
            if self.loss == "multinomial":
                # The classes' gradients sum to zero, so one follows from the others.
                alone = (w == 0).sum(axis=1, keepdims=True) == 1
                excess[(alone & (self.l1 < accuracy * size))[:, 0]] = 0
            active = (w != 0) | (self.l1 == 0)
            signs = np.where(w == 0, -np.sign(gradient), np.sign(w)) * (
                self.l1 > rounding
            )
            residual = gradient + self.l1 * signs
            miss, worst = np.abs(residual[active]).max(), excess[~active].max(initial=0)
            # A duplicate of a column in use is pulled no harder than that one.
            pulled = ~active & (excess > max(rounding, 2 * miss, worst / 2))
            if max(miss, worst) <= rounding:
                return w
            active |= pulled
            step = self.newton_step(w, residual, active)
            while (wrong := (w == 0) & (step * signs < 0)).any():
                active &= ~wrong
                step = self.newton_step(w, residual, active)
            if self.loss == "multinomial":  # a shift of all classes is settled above
                shifts = active.all(axis=1)
                step[shifts] -= step[shifts].mean(axis=1, keepdims=True)
            reach = accuracy * min(size_of(w), 1e3 * size + 1)
            optimal = max(miss, worst) <= accuracy * size + rounding
            if optimal and size_of(step) <= reach:
                return w
            crossing = step * signs < 0
            lengths = np.divide(-w, step, out=np.full(w.shape, np.inf), where=crossing)
            length = min(1.0, lengths.min())
            # Outliers blur the objective, but not its slope along the line.
            for _ in range(40):
                slope = np.vdot(
                    self.gradient(w + length * step) + self.l1 * signs, step
                )
                if slope <= 0.5 * abs(np.vdot(residual, step)):
                    break
                length /= 2
            w += length * step
            w[lengths <= length * (1 + 1e-9)] = 0
        raise Unverified

    def has_twins(self, coef):
        """Tell whether a column in use has a duplicate, so that L1 cannot choose."""
        probe = np.random.default_rng(0).normal(size=len(self.y))
        marks = np.abs(self.A.T @ (probe - probe.mean()))[:-1]
        if not self.l1.any() or self.l2.any():
            return False
        used = np.atleast_2d(coef).any(axis=0)
        marks = marks / self.l1[:-1, 0]
        ordered = np.sort(marks)
        ends = [
            np.searchsorted(ordered, marks[used] * (1 + side))
            for side in (-1e-11, 1e-11)
        ]
        return bool((ends[1] - ends[0] > 1).any())

    def prediction_error(self, coef, intercept):
        """Return the relative error of the margins, which are unique in any case."""

        def spread(w):
            margins = self.A @ w
            return np.linalg.norm(margins - margins.mean(axis=0)) / len(margins) ** 0.5

        w = self.standardised(coef, intercept)
        best = self.optimum(w, spread, 1e-5)
        return spread(w - best) / spread(best)

    def errors(self, coef, intercept):
        """Return a model's relative error, and how many clear coefficients it lacks."""
        w = self.standardised(coef, intercept)
        best = self.optimum(w, lambda w: np.linalg.norm(w[:-1]))
        slopes, bend = self.derivatives(best)
        bend = bend * (1 - bend) if self.loss == "multinomial" else bend
        noise = np.sqrt((slopes**2 / self.weights).sum()) / (self.weights * bend).sum()
        units = (self.deviation / self.scale)[:, None]
        w, best = w[:-1] * units, best[:-1] * units
        size = np.linalg.norm(best)
        clear = np.abs(best) > 1e-2 * min(size, noise)
        error = np.linalg.norm(w - best) / size if size else np.linalg.norm(w)
        return float(error), int((clear & (w == 0)).sum())
