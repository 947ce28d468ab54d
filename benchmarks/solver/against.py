"""Default fits of this checkout beside those of an earlier commit, with no peers."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import tomllib
from pathlib import Path

import numpy as np

from ..support.calls import CALLS, NAMED_CALLS
from ..support.cells import RACE, select
from ..support.common import geometric_mean, parser, write_table
from ..support.runner import Runner, best_timings


def install(commit: str, folder: Path) -> str:
    """Build a commit, with any dependencies that are missing here; return its path."""
    source, target = folder / "source", str(folder / "installed")
    archive = subprocess.check_output(["git", "archive", commit])
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(source, filter="data")
    needed = tomllib.loads((source / "pyproject.toml").read_text())["project"]
    pip = [sys.executable, "-m", "pip", "install", "--quiet"]
    report = subprocess.check_output(
        [*pip, "--dry-run", "--report", "-", *needed["dependencies"]]
    )
    missing = [
        "{name}=={version}".format_map(item["metadata"])
        for item in json.loads(report)["install"]
    ]
    subprocess.check_call([*pip, "--no-deps", "--target", target, source, *missing])
    # Early commits compile at run time, which must not count against a fit's cap.
    subprocess.call([sys.executable, "-m", "blockopt_sklearn.precompile"], cwd=target)
    return target


def main() -> None:
    options = parser(__doc__)
    options.add_argument("commit")
    options.add_argument(
        "--cells",
        nargs="+",
        default=["first", "second"],
        help="names or prefixes of cells and calls; the race by default",
    )
    options.add_argument("--cap", type=float, default=60.0, help="seconds for one fit")
    options.add_argument("--budget", type=float, default=1.0, help="seconds of repeats")
    arguments = options.parse_args()
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        earlier = install(arguments.commit, Path(folder))
        runners = [
            Runner("blockopt_sklearn", arguments.data, source)
            for source in (os.getcwd(), earlier)
        ]
        for name in select(arguments.cells, RACE | CALLS | NAMED_CALLS):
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
