"""Seconds for a whole fit to reach a relative suboptimality of 1e-6, on one thread.

Every entrant gets the loosest tolerance, on a half-decade ladder, that is accurate
enough. Each runs in a forked process, so that its time can be capped.
"""

import contextlib
import importlib.util
import json
import multiprocessing
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ..support.cells import QUICK, RACE, SETS, Task, make_task, select
from ..support.common import parser, timed
from ..support.entrants import ENTRANTS, NAMED, OURS, PEERS, Entrant
from ..support.race_report import report

ACCURACY, DEFAULT_TOL = 1e-6, 1e-4
Outcome = dict[str, Any]


def _suboptimality(values: np.ndarray, lowest: np.ndarray, null: float) -> float:
    # A path has one scale. Near alpha_max each alpha's own gain is so small that it
    # would demand far more digits there.
    gain = max(float((null - lowest).max()), 1e-6 * abs(null))
    return float((values - lowest).max() / gain)


def _climb(
    entrant: Entrant, task: Task, tol: float, lowest: np.ndarray, pipe: Any
) -> None:
    """Go down the ladder, sending each fit's time; then repeat the accurate one."""
    null = task.null_objective()
    try:
        while tol > 1e-17:
            seconds, fit = timed(entrant.fit, task, tol)
            values = task.objectives(*fit)
            error = _suboptimality(values, lowest, null)
            if error <= ACCURACY:
                for _ in range(5 if seconds < 2 else 2 if seconds < 6 else 1):
                    pipe.send({"seconds": seconds, "tol": tol, "values": values})
                    if seconds < 6:
                        seconds = min(seconds, timed(entrant.fit, task, tol)[0])
                pipe.send({"seconds": seconds, "tol": tol, "values": values})
                return
            pipe.send({"note": "inaccurate"})
            tol /= 10**0.5
    except Exception as error:  # a peer's failure is a result too
        pipe.send({"note": f"failed: {type(error).__name__}: {error}"[:100]})


def run_entrant(
    entrant: Entrant, task: Task, tol: float, lowest: np.ndarray, cap: float
) -> Outcome:
    """Return an entrant's best time. It gets ``cap`` for a fit, thrice that in all."""
    with contextlib.suppress(Exception):  # a real fault shows again below
        entrant.fit(task.miniature(), entrant.loosest)
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=_climb, args=(entrant, task, tol, lowest, sender))
    process.start()
    sender.close()
    outcome: Outcome = {"note": "crashed"}
    left = 3 * cap
    with contextlib.suppress(EOFError):
        while True:
            waited, ready = timed(receiver.poll, max(min(cap, left), 0))
            left -= waited
            if not ready:
                outcome = outcome if "seconds" in outcome else {"note": "timed out"}
                break
            outcome = receiver.recv()
    process.kill()
    process.join()
    return outcome


def run_cell(
    task: Task, tolerances: dict[str, float], cap: float
) -> dict[str, Outcome]:
    lowest = task.objectives(*ENTRANTS[OURS].fit(task, 1e-10))
    outcomes = {}
    for name, tol in tolerances.items():
        if name not in PEERS:  # so that no kernel is loaded in the forked process
            ENTRANTS[name].fit(task, 0.5)
        outcome = outcomes[name] = run_entrant(ENTRANTS[name], task, tol, lowest, cap)
        lowest = np.minimum(lowest, outcome.get("values", np.inf))
        text = (
            outcome.get("note")
            or f"{outcome['seconds']:.4f} s at tol {outcome['tol']:.0e}"
        )
        print(f"  {name}: {text}", flush=True)
    for name, outcome in outcomes.items():
        values = outcome.pop("values", None)
        if (
            values is not None
            and _suboptimality(values, lowest, task.null_objective()) > ACCURACY
        ):
            outcomes[name] = {"note": "inaccurate"}
    if OURS in outcomes:
        outcomes[OURS] |= _at_default(task, lowest)
    return outcomes


def _at_default(task: Task, lowest: np.ndarray) -> Outcome:
    """Return our time at the default tol, and the suboptimality that it leaves."""
    times: list[float] = []
    while len(times) < 5 and sum(times) < 4:
        seconds, fit = timed(ENTRANTS[OURS].fit, task, DEFAULT_TOL)
        times.append(seconds)
    error = _suboptimality(task.objectives(*fit), lowest, task.null_objective())
    return {"default": min(times), "default error": error}


def _starting_tolerances(
    task: Task, names: list[str], earlier: dict[str, Outcome]
) -> dict[str, float]:
    """Return who enters, and from which rung: on a rematch, the two fastest peers."""
    names = [
        name
        for name in names
        if importlib.util.find_spec(ENTRANTS[name].module)
        and ENTRANTS[name].enters(task)
    ]
    finished = [
        name for name in names if name in PEERS and "seconds" in earlier.get(name, {})
    ]
    if not finished:
        return {name: ENTRANTS[name].loosest for name in names}
    fastest = sorted(finished, key=lambda name: earlier[name]["seconds"])[:2]
    ours = {name: ENTRANTS[name].loosest for name in names if name not in PEERS}
    return ours | {name: earlier[name]["tol"] for name in fastest}


def main() -> None:
    options = parser(__doc__, needs_data=False)
    options.add_argument(
        "--cells",
        nargs="+",
        help=f"names or prefixes; or the sets {', '.join(SETS)}",
    )
    options.add_argument(
        "--entrants", nargs="+", choices=ENTRANTS, default=[OURS, *PEERS]
    )
    options.add_argument("--named", action="store_true", help="add the papers' methods")
    options.add_argument(
        "--cap", type=float, default=30.0, help="seconds allowed for one fit"
    )
    options.add_argument(
        "--rematch",
        type=Path,
        help="an earlier race.json: run only its two fastest peers",
    )
    arguments = options.parse_args()
    warnings.simplefilter("ignore")
    cells = select(arguments.cells, QUICK if arguments.data is None else RACE)
    if not cells:
        options.error("no cell matches")
    names = list(
        dict.fromkeys([*arguments.entrants, *(NAMED if arguments.named else ())])
    )
    earlier = json.loads(arguments.rematch.read_text()) if arguments.rematch else {}
    arguments.out.mkdir(parents=True, exist_ok=True)
    results = {}
    for number, (name, cell) in enumerate(cells.items(), 1):
        print(f"[{number}/{len(cells)}] {name}", flush=True)
        try:
            task = make_task(cell, arguments.data)
        except FileNotFoundError as error:
            print(f"  skipped: {error}")
            continue
        tolerances = _starting_tolerances(task, names, earlier.get(name, {}))
        results[name] = run_cell(task, tolerances, arguments.cap)
        (arguments.out / "race.json").write_text(json.dumps(results, indent=1))
    report(results, arguments.out)
