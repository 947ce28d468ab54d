"""Where we win and lose: both libraries' defaults, on seeded cuts of real data.

The *lead* is scikit-learn's time over ours, where it finishes without a warning. The
*regret* is our time over that of our best plan with one route forced or avoided.
"""

import contextlib
import multiprocessing
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from sklearn import linear_model
from sklearn.exceptions import ConvergenceWarning

import blockopt_sklearn
from blockopt_sklearn._core.solve.rules import RULES, forcing

from ..support.common import geometric_mean, grid_of_axes, parser, write_table
from ..support.draws import SETS, Draw, draw

#: A fit is repeated for so many seconds, and at most so often.
BUDGET, MOST_REPEATS = 0.2, 8
#: The repeats under each other plan, before the best of them is timed in full.
SCREENING_REPEATS = 2
#: A time limit gets so many seconds more, for the start of a process.
GRACE = 0.05
LOWEST_LEAD, HIGHEST_REGRET = 1.0, 1.5
KINDS = "dense", "embedding", "one-hot", "text", "regression"
SUMMARY = "data", "draws", "compared", "lead", "slower", "worst", "regretted", "most"


class Fit(NamedTuple):
    """CPU seconds, which are infinite for a fit that ran out of time."""

    seconds: float
    warned: bool = False
    objective: float = np.nan
    routes: frozenset[str] = frozenset()


class Outcome(NamedTuple):
    seed: int
    kind: str
    description: str
    ours: Fit
    theirs: Fit
    regret: float
    best_plan: str

    @property
    def lead(self) -> float:
        is_quiet = self.theirs.seconds < np.inf and not self.theirs.warned
        return self.theirs.seconds / self.ours.seconds if is_quiet else np.nan


def _fit_repeatedly(
    pipe: Any, problem: Draw, library: Any, plan: Any, repeats: int
) -> None:
    X, y, call = problem.X, problem.y, problem.call
    with plan, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for _ in range(repeats):
            model, start = call.model(library, y), time.process_time()
            model.fit(X, y)
            pipe.send(time.process_time() - start)
            if time.process_time() > BUDGET:
                break
    warned = any(issubclass(item.category, ConvergenceWarning) for item in caught)
    routes = frozenset(model.plan_.routes if hasattr(model, "plan_") else ())
    pipe.send((warned, call.objective(model, X.astype(float), y), routes))


def best_fit(
    problem: Draw,
    library: Any,
    cap: float,
    plan: Any = None,
    repeats: int = MOST_REPEATS,
) -> Fit:
    """Time a call in a process of its own, which is ended at the ``cap``."""
    context = multiprocessing.get_context("fork")
    pipe, theirs = context.Pipe()
    arguments = theirs, problem, library, plan or contextlib.nullcontext(), repeats
    process, seconds = context.Process(target=_fit_repeatedly, args=arguments), np.inf
    process.start()
    theirs.close()
    try:
        while pipe.poll(cap + GRACE if seconds == np.inf else None):
            if isinstance(answer := pipe.recv(), tuple):
                return Fit(seconds, *answer)
            seconds = min(seconds, answer)
        return Fit(np.inf)
    finally:
        process.kill()
        process.join()


def _other_plans(routes: frozenset[str]) -> Iterator[tuple[str, dict[str, Any]]]:
    for route in RULES:
        if route not in routes:
            yield f"with {route}", {"taken": [route], "avoided": []}
        elif route != "origin":  # that one is for accuracy
            yield f"without {route}", {"taken": [], "avoided": [route]}


def regret_of(problem: Draw, ours: Fit, cap: float) -> tuple[float, str]:
    """Return the regret, and the plan that causes it."""

    def seconds(name: str, repeats: int) -> float:
        plan = forcing(*plans[name]["taken"], avoided=plans[name]["avoided"])
        fit = best_fit(problem, blockopt_sklearn, ours.seconds, plan, repeats)
        return np.inf if fit.warned or fit.routes == ours.routes else fit.seconds

    plans = dict(_other_plans(ours.routes))
    best = min(plans, key=lambda name: seconds(name, SCREENING_REPEATS))
    # The least of many timings is a lucky one, so both are timed afresh.
    again = min(best_fit(problem, blockopt_sklearn, cap).seconds, cap)
    regret = again / seconds(best, MOST_REPEATS)
    return (regret, best) if regret > 1 else (1.0, "")


def measure(problem: Draw, cap: float, regret_cap: float) -> Outcome:
    ours, theirs = (
        best_fit(problem, library, cap) for library in (blockopt_sklearn, linear_model)
    )
    is_quick = ours.seconds < regret_cap
    regret = regret_of(problem, ours, cap) if is_quick else (np.nan, "")
    ours = ours._replace(seconds=min(ours.seconds, cap))
    return Outcome(problem.seed, problem.kind, str(problem), ours, theirs, *regret)


def summary_row(name: str, outcomes: list[Outcome]) -> list[Any]:
    leads = np.array([each.lead for each in outcomes if not np.isnan(each.lead)])
    regrets = np.array([each.regret for each in outcomes if not np.isnan(each.regret)])
    row: list[Any] = [name, len(outcomes), leads.size]
    slower = f"{np.mean(leads < LOWEST_LEAD):.0%}" if leads.size else ""
    row += [geometric_mean(leads), slower, leads.min()] if leads.size else [""] * 3
    if regrets.size:
        row += [f"{np.mean(regrets > HIGHEST_REGRET):.0%}", regrets.max()]
    return row + [""] * (len(SUMMARY) - len(row))


def plot(outcomes: list[Outcome], path: Path) -> None:
    figure, ((axes,),) = grid_of_axes(1, 1)
    figure.set_size_inches(7, 4)
    for number, kind in enumerate(KINDS):
        own = [each for each in outcomes if each.kind == kind]
        if own:
            seconds = [each.theirs.seconds for each in own]
            leads = [each.lead for each in own]
            style = {"marker": "osD^v"[number], "color": f"C{number}", "label": kind}
            axes.scatter(seconds, leads, s=18, alpha=0.8, **style)
    axes.axhline(1.0, color="black", linewidth=0.8)
    axes.set(xscale="log", yscale="log", xlabel="scikit-learn's seconds")
    axes.set_ylabel("lead: its time over ours")
    axes.legend(loc="upper left", frameon=False)
    figure.savefig(path, dpi=130)


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--sets", choices=SETS, default="tuned")
    options.add_argument("--first", type=int, default=0, help="the first seed")
    options.add_argument("--draws", type=int, default=100)
    options.add_argument("--cap", type=float, default=20, help="seconds for one fit")
    options.add_argument(
        "--regret",
        type=float,
        default=0.0,
        help="measure it on fits under so many seconds",
    )
    arguments, outcomes = options.parse_args(), []
    blockopt_sklearn.Lasso().fit([[0.0], [1.0]], [0.0, 1.0])  # all is loaded, once
    for seed in range(arguments.first, arguments.first + arguments.draws):
        problem = draw(arguments.data, arguments.sets, seed)
        outcomes.append(last := measure(problem, arguments.cap, arguments.regret))
        print(f"{seed}: {last.lead:.2g}, {last.regret:.2g} in {problem}", flush=True)
    outcomes.sort(key=lambda each: np.nan_to_num(each.lead, nan=np.inf))
    stem = f"atlas-{arguments.sets}"
    write_table(
        arguments.out / f"{stem}-draws.md",
        ["seed", "call", "seconds", "lead", "excess", "warned", "regret", "best plan"],
        [
            [
                each.seed, each.description, each.ours.seconds, each.lead,
                each.ours.objective / each.theirs.objective - 1, each.ours.warned,
                each.regret, each.best_plan,
            ]
            for each in outcomes
        ],
    )  # fmt: skip
    groups = {kind: [each for each in outcomes if each.kind == kind] for kind in KINDS}
    write_table(
        arguments.out / f"{stem}.md",
        SUMMARY,
        [
            summary_row(*item)
            for item in (groups | {"all": outcomes}).items()
            if item[1]
        ],
    )
    plot(outcomes, arguments.out / f"{stem}.png")
