"""Running code in a process of its own."""

import os
import subprocess
import sys


def start(code, folder, **environment):
    variables = {
        name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"
    }
    variables |= {name: str(value) for name, value in environment.items()}
    return subprocess.Popen(
        [sys.executable, "-c", code],
        cwd=folder,
        env=variables,
        stdout=subprocess.PIPE,
        text=True,
    )


def finish(process):
    output = process.communicate()[0]
    assert process.returncode == 0
    return output.split()
