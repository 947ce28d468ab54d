"""On the estimators' defaults, each method's own idea is at work."""

import numpy as np
import pytest
from scipy import sparse
from sklearn import datasets, linear_model

import blockopt_sklearn as blockopt
from benchmarks.papers import iterates, l1_problem
from blockopt_sklearn._core import LOSSES, Adaptive
from blockopt_sklearn._core.methods import adaptive, avrbcd, vrccd
from blockopt_sklearn._core.methods.first_order import state
from tests.catalogue import make_data


def record_calls(monkeypatch, owner, name, note):
    """Return a list that gets ``note(result, *arguments)`` after every call."""
    notes, method = [], getattr(owner, name)

    def spy(*arguments):
        result = method(*arguments)
        notes.append(note(result, *arguments))
        return result

    monkeypatch.setattr(owner, name, spy)
    return notes


@pytest.mark.parametrize("name", ["AdaptiveBCDLasso", "AdaptiveBCDLogisticRegression"])
def test_the_adaptive_rule_sets_the_steps(name, monkeypatch):
    X, y = datasets.load_breast_cancer(return_X_y=True)
    model = getattr(blockopt, name)(random_state=0)
    model.set_params(**{"alpha": 0.01} if "Lasso" in name else {})
    ratios = record_calls(
        monkeypatch,
        adaptive.AdaptiveRun,
        "advance",
        lambda _, run, *rest: (run.steps.step_array / run.floors).max(),
    )
    adaptive_epochs = model.fit(X / X.std(axis=0), y).n_iter_
    assert np.mean(np.array(ratios) > 1) > 0.5
    # With as many steps at the floor, that is plain proximal gradient descent.
    kind = blockopt.Lasso(0.01) if "Lasso" in name else blockopt.LogisticRegression()
    plain = kind.set_params(solver="ccd", n_blocks=1).fit(X / X.std(axis=0), y)
    assert 2 * adaptive_epochs < plain.n_iter_


@pytest.mark.parametrize("n_features", [30, 500])
@pytest.mark.parametrize("name", ["AVRBCDLasso", "AVRBCDLogisticRegression"])
def test_the_active_set_skips_blocks_of_a_sparse_solution(
    name, n_features, monkeypatch
):
    model = getattr(blockopt, name)(l1_ratio=1.0, random_state=0)
    model.set_params(**{"alpha": 0.1} if "Lasso" in name else {"C": 0.1})
    taken = record_calls(
        monkeypatch,
        avrbcd.AVRBCDRun,
        "_run_steps",
        lambda _, run, steps, active, n_steps: np.full(n_steps, active.mean()),
    )
    model.fit(*make_data(model, 200, n_features))
    assert np.concatenate(taken).mean() < 0.85


@pytest.mark.parametrize("name", ["VRCCDClassifier", "VRCCDRegressor"])
@pytest.mark.parametrize(("metric", "most_fresh"), [("auto", 0.3), ("diagonal", 0.1)])
def test_vrccd_cycles_over_blocks_on_corrected_estimates(
    name, metric, most_fresh, monkeypatch
):
    calls = record_calls(
        monkeypatch,
        vrccd.VRCCDRun,
        "draw",
        lambda draws, run, _: (run.geometry.n_blocks, draws.large.mean()),
    )
    for seed in range(5):  # a fit in the dense metric tosses only a few coins
        model = getattr(blockopt, name)(random_state=seed, precondition=metric)
        model.fit(*make_data(model, 2000))
    n_blocks, fresh = np.transpose(calls)
    assert n_blocks.min() >= 2
    assert 0 < fresh.mean() < most_fresh


def text(n_rows):
    rng = np.random.default_rng(0)
    words = rng.zipf(1.2, (n_rows, 60)) % 4000
    X = sparse.csr_array(
        (np.ones(words.size), words.ravel(), np.arange(n_rows + 1) * 60)
    )
    X.sum_duplicates()
    X = sparse.csr_matrix(X.sign() / np.sqrt(np.diff(X.indptr))[:, None])
    signal = X @ rng.normal(size=X.shape[1])
    return X, signal > np.median(signal)


@pytest.mark.parametrize("chunk", [50, 3000])
def test_one_pass_over_text_is_as_good_as_sgd(chunk):
    X, y = text(5000)
    ours, theirs = blockopt.VRCCDClassifier(), linear_model.SGDClassifier("log_loss")
    for model in (ours, theirs):
        model.set_params(random_state=0)
        for first in range(0, 3000, chunk):
            model.partial_fit(
                X[first : first + chunk], y[first : first + chunk], [False, True]
            )
    assert ours.score(X[3000:], y[3000:]) >= theirs.score(X[3000:], y[3000:]) - 0.005


def test_a_weak_ridge_on_text_takes_fewer_passes_than_with_even_columns(monkeypatch):
    def passes():
        models = (
            blockopt.LogisticRegression(C=1000, solver=solver, random_state=0)
            for solver in ("adaptive", "vrccd", "avrbcd")
        )
        return sum(model.fit(*text(500)).history_["passes"][-1] for model in models)

    shipped = passes()
    monkeypatch.setattr(state, "is_wide_ridge", lambda *_: False)
    assert shipped <= min(400, 0.5 * passes())


def test_a_collapsed_adaptive_step_recovers():
    X, y = make_data(blockopt.Lasso())
    sub = l1_problem(X, y, LOSSES["squared_error"], 0.01)
    run, point = next(iterates(Adaptive(2, step_floor=False), sub, np.ones(6)))
    run.steps.step_array[0], run.steps.theta_array[0] = 1e-20, 1e-10
    expected = blockopt.Lasso(0.01, fit_intercept=False).fit(X, y).coef_
    np.testing.assert_allclose(run.advance(point, 500).coef[0], expected, atol=1e-3)
