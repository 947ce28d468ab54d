"""Lines of progress, and a sign of life while a fit has none to give."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

#: The seconds after which a verbose fit says that it is still working.
LONGEST_SILENCE = 3.0
#: When any fit last printed, so that fits within fits do not all speak up.
_last_line = 0.0


def show(model: object, line: str) -> None:
    global _last_line
    _last_line = time.perf_counter()
    print(f"[{type(model).__name__}] {line}\n", end="", flush=True)


@contextmanager
def heartbeat(model: object) -> Iterator[None]:
    """Break every long silence. One step of a solver can take minutes."""
    start, finished = time.perf_counter(), threading.Event()

    def time_left() -> float:
        return max(start, _last_line) + LONGEST_SILENCE - time.perf_counter()

    def beat() -> None:
        while not finished.wait(max(time_left(), 0.0)):
            if time_left() <= 0:
                show(model, f"working, {time.perf_counter() - start:.0f} s")

    thread = threading.Thread(target=beat, daemon=True)
    thread.start()
    try:
        yield
    finally:
        finished.set()
        thread.join()
