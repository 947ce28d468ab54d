"""Default fits of this checkout beside those of an earlier commit, with no peers."""

import io
import os
import subprocess
import tarfile
import tempfile

import numpy as np

from .calls import CALLS
from .cells import RACE, select
from .common import geometric_mean, parser, write_table
from .runner import Runner, best_timings


def main() -> None:
    options = parser(__doc__)
    options.add_argument("commit")
    options.add_argument(
        "--cells",
        nargs="+",
        default=["first", "second"],
        help="names or prefixes of cells and everyday calls; the race by default",
    )
    options.add_argument("--cap", type=float, default=60.0, help="seconds for one fit")
    options.add_argument("--budget", type=float, default=1.0, help="seconds of repeats")
    arguments = options.parse_args()
    archive = subprocess.check_output(
        ["git", "archive", arguments.commit, "blockopt_sklearn"]
    )
    rows = []
    with tempfile.TemporaryDirectory() as earlier:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(earlier, filter="data")
        runners = [
            Runner("blockopt_sklearn", arguments.data, source)
            for source in (os.getcwd(), earlier)
        ]
        for name in select(arguments.cells, RACE | CALLS):
            now, before = best_timings(runners, name, arguments.cap, arguments.budget)
            ratio = now.seconds / before.seconds
            change = now.objective / before.objective - 1
            note = "warned" if now.warned else ""
            rows.append([name, now.seconds, before.seconds, ratio, change, note])
            print(f"{name}: {now.seconds:.4f} s, {ratio:.2f}x {note}", flush=True)
    ratios = [row[3] for row in rows if 0 < row[3] < np.inf]
    rows.append(["geometric mean", "", "", geometric_mean(ratios), "", ""])
    header = ["cell", "now (s)", "before (s)", "ratio", "change of objective", ""]
    write_table(arguments.out / "against.md", header, rows)


if __name__ == "__main__":
    main()
