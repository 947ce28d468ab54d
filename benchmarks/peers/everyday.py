"""The everyday calls, ours beside scikit-learn's, both on their defaults."""

import re

import numpy as np

from ..support.calls import CALLS, UNSEEN
from ..support.common import geometric_mean, parser, write_table
from ..support.runner import Runner, Timing, best_timings


def _note(timing: Timing) -> str:
    return "timed out" if timing.seconds == np.inf else "warned" * timing.warned


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--calls", default="", help="a regular expression for names")
    options.add_argument("--cap", type=float, default=60.0, help="seconds for one fit")
    options.add_argument("--peer-cap", type=float, default=15.0)
    arguments = options.parse_args()
    runners = [
        Runner(module, arguments.data)
        for module in ("blockopt_sklearn", "sklearn.linear_model")
    ]
    rows, leads = [], {}
    for name in filter(re.compile(arguments.calls).search, CALLS):
        ours, theirs = (
            best_timings([runner], name, cap, 0.3)[0]
            for runner, cap in zip(
                runners, (arguments.cap, arguments.peer_cap), strict=True
            )
        )
        lead = theirs.seconds / ours.seconds
        if not _note(theirs):
            leads[name] = theirs.seconds / min(ours.seconds, arguments.cap)
        rows.append([name, *ours[:2], _note(ours), *theirs[:2], _note(theirs), lead])
        print(
            f"{name}: {ours.seconds:.4f} s {_note(ours)}, {lead:.2f}x {_note(theirs)}",
            flush=True,
        )
    header = ["call", "ours (s)", "objective", "", "scikit-learn (s)", "objective"]
    write_table(arguments.out / "everyday.md", [*header, "", "lead"], rows)
    for label, unseen in ("development", False), ("unseen", True):
        among = {n: leads[n] for n in leads if (CALLS[n].data in UNSEEN) == unseen}
        if among:
            print(
                f"On the {label} sets, scikit-learn finished {len(among)} calls "
                f"quietly. The lead is {geometric_mean(among.values()):.2f}x, and we "
                f"are slower on {[name for name in among if among[name] < 1]}."
            )
