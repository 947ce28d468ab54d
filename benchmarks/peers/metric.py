"""The papers' estimators with and without their metric, beside scikit-learn."""

import math

from ..support.calls import FAMILIES
from ..support.common import parser, write_table
from ..support.runner import Runner, best_timings

CALLS = (
    "digits-std-logistic",
    "a9a-raw-l1",
    "rcv1_sub1500-raw-logistic",
    "bikeshare-std-lasso",
    "nir_soil-std-lasso",
)


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--cap", type=float, default=10.0, help="seconds for one fit")
    arguments = options.parse_args()
    ours = Runner("blockopt_sklearn", arguments.data)
    theirs = Runner("sklearn.linear_model", arguments.data)

    def cell(runner: Runner, name: str) -> str:
        timing = best_timings([runner], name, arguments.cap, 0.1)[0]
        if timing.seconds == math.inf:
            return f"over {1000 * arguments.cap:,.0f}"
        return f"{1000 * timing.seconds:,.0f}" + "!" * timing.warned

    rows = [["scikit-learn", *(cell(theirs, name) for name in CALLS)]]
    for family in FAMILIES:
        for label in (family, f"{family}-diagonal"):
            rows.append([label, *(cell(ours, f"{label}:{name}") for name in CALLS)])
            print(*rows[-1], flush=True)
    write_table(arguments.out / "metric.md", ["milliseconds", *CALLS], rows)
