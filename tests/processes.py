"""Running code in a process of its own."""

import os
import signal
import subprocess
import sys


def start(code, folder, *arguments):
    command = [sys.executable, "-c", code, *arguments]
    return subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True)


def finish(process):
    try:
        output = process.communicate(timeout=300)[0]
    finally:
        process.kill()
    assert process.returncode == 0
    return output.split()


def kill(pid):
    """End a process at once. Windows has no SIGKILL, and does that on any signal."""
    os.kill(pid, getattr(signal, "SIGKILL", signal.SIGTERM))
