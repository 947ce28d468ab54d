"""Every registered loss against its own derivatives and conjugate."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import approx_fprime
from scipy.special import xlogy

from blockopt_sklearn._core import LOSSES
from blockopt_sklearn._core.losses.logistic import Logistic
from blockopt_sklearn._core.losses.multinomial import Multinomial
from blockopt_sklearn._core.losses.poisson import Poisson
from blockopt_sklearn._core.losses.tweedie import Tweedie

EVERY_LOSS = pytest.mark.parametrize("kind", [*LOSSES.values(), Multinomial])


def example(kind):
    rng, parameter = np.random.default_rng(0), 0.7
    n_outputs = 3 if kind.contrasts or kind.joint_targets else 1
    targets = rng.integers(3, size=(3, 20) if kind.joint_targets else 20)
    margins = rng.normal(size=(n_outputs, 20))
    if issubclass(kind, Tweedie):
        parameter, margins = (
            1.4,
            margins if kind.link.name == "log" else np.exp(margins),
        )
    elif not (kind.of_residual or kind.contrasts or kind.link.name == "log"):
        targets = np.sign(targets - 0.5)
    return kind(targets, rng.dirichlet(np.ones(20)), parameter, n_outputs), margins


@EVERY_LOSS
def test_slopes_and_curvature_are_derivatives(kind):
    loss, margins = example(kind)
    terms, move = loss.evaluate(margins), 1e-7 * np.cos(100 * margins)
    slopes = approx_fprime(
        margins.ravel(), lambda flat: loss.evaluate(flat.reshape(-1, 20)).value
    )
    assert_allclose(terms.loss_gradient.ravel(), slopes, atol=1e-6)
    if kind.convex:
        change = loss.evaluate(margins + move).loss_gradient - terms.loss_gradient
        assert_allclose(loss.times_curvature(terms.curvature, move), change, atol=1e-13)


@EVERY_LOSS
def test_the_fenchel_gap_is_the_bregman_divergence(kind):
    loss, margins = example(kind)
    here, there = loss.evaluate(margins), loss.evaluate(margins + 1 / margins)
    divergence = here.value - there.value + np.vdot(there.loss_gradient, 1 / margins)
    gap = loss.fenchel_gap(margins, here.value, there.loss_gradient)
    if kind is Tweedie:  # it has only a bound, which is tight for a short move
        near = loss.evaluate(margins + 1e-3 * np.cos(margins))
        close = (
            here.value
            - near.value
            + 1e-3 * np.vdot(near.loss_gradient, np.cos(margins))
        )
        assert (
            close
            <= loss.fenchel_gap(margins, here.value, near.loss_gradient)
            <= 1.001 * close
        )
        assert gap >= divergence
    else:
        assert_allclose(gap, divergence if kind.convex else np.inf, rtol=1e-9)


@given(st.floats(-690, 690))
def test_compiled_exp_and_log_are_accurate(margin):
    margins, one = np.array([[margin]]), np.ones(1)
    assert_allclose(
        Logistic(one, one).evaluate(margins).value, np.logaddexp(0, -margin), rtol=2e-15
    )
    assert_allclose(
        Poisson(0 * one, one).evaluate(margins).value, np.exp(margin), rtol=1e-15
    )


@given(st.floats(1e-290, 1e290) | st.just(0.0))
def test_compiled_x_log_x_is_accurate(mean):
    gap = Poisson(np.zeros(1), np.ones(1)).fenchel_gap(-np.ones((1, 1)), 0.0, [[mean]])
    assert_allclose(gap, xlogy(mean, mean), rtol=1e-14, atol=2e-16 * mean)
