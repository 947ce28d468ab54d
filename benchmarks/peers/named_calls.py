"""The everyday calls under the papers' estimators, beside scikit-learn's times.

Those are read from the table that ``benchmarks.everyday`` has written.
"""

import re
from collections import defaultdict

from ..support.calls import NAMED_CALLS, REGRESSION, UNSEEN
from ..support.common import geometric_mean, parser, write_table
from ..support.runner import Runner, best_timings

#: Only the calls that the default solver finishes within these seconds are run.
QUICK = 3.0
#: A fit is late if it takes this multiple of the default solver's time, and a second.
LATE = 20.0


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--calls", default="", help="a regular expression for names")
    options.add_argument("--cap", type=float, default=60.0, help="seconds for one fit")
    arguments = options.parse_args()
    lines = (arguments.out / "everyday.md").read_text().splitlines()[2:]
    table = {cells[0]: cells for cells in (line[2:].split(" | ") for line in lines)}
    runner, rows, ratios = (
        Runner("blockopt_sklearn", arguments.data),
        [],
        defaultdict(list),
    )
    for name in filter(re.compile(arguments.calls).search, NAMED_CALLS):
        family, call = name.split(":")
        if call not in table or float(table[call][1]) > QUICK:
            continue
        timing = best_timings([runner], name, arguments.cap, 0.03)[0]
        # A fit that ran out of time counts with the time that it was given.
        ratio = min(timing.seconds, arguments.cap) / float(table[call][4])
        is_late = timing.seconds > max(LATE * float(table[call][1]), 1.0)
        note = "warned" if timing.warned else "late" * is_late
        rows.append([name, timing.seconds, ratio, note])
        print(*rows[-1], flush=True)
        if ratio > 0:  # scikit-learn has finished too
            data = NAMED_CALLS[name].data
            # The metric was tuned on shuttle, though the default solver was not.
            is_unseen = data in UNSEEN and data != "shuttle"
            ratios[family, data in REGRESSION, is_unseen].append(ratio)
    write_table(
        arguments.out / "named_calls.md",
        ["call", "seconds", "over scikit-learn's", ""],
        rows,
    )
    for (family, regression, unseen), values in ratios.items():
        kind = "unseen " * unseen + ("real targets" if regression else "classes")
        print(
            f"{family}, {kind}: {geometric_mean(values):.2f}x over {len(values)} calls"
        )
    print("Warned or late:", *(row[0] for row in rows if row[3]))
