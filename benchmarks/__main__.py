"""Run a benchmark by its name: ``python -m benchmarks race --data DIR``."""

import ast
import importlib
import os
import sys
from pathlib import Path

HERE = Path(__file__).parent
FOLDERS = "peers", "solver", "scale", "papers"
FILES = {
    path.stem: path
    for folder in FOLDERS
    for path in sorted(HERE.glob(f"{folder}/[!_]*.py"))
}


def summary(path: Path) -> str:
    text = ast.get_docstring(ast.parse(path.read_text(encoding="utf-8"))) or ""
    return " ".join(text.split("\n\n")[0].split())


def main() -> None:
    if len(sys.argv) < 2 or sys.argv[1] not in FILES:
        print(f"{__doc__}\n")
        for name, path in FILES.items():
            print(f"{name:18}{summary(path)}")
        sys.exit(2 * (sys.argv[1:] not in ([], ["-h"], ["--help"])))
    # Every figure is for one thread, unless a benchmark says otherwise.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    name = sys.argv.pop(1)
    sys.argv[0] = f"python -m benchmarks {name}"
    importlib.import_module(f"benchmarks.{FILES[name].parent.name}.{name}").main()


if __name__ == "__main__":
    main()
