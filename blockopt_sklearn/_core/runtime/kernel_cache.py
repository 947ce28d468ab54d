"""A disk cache for compiled kernels that cannot go stale or break a fit.

numba's own cache watches only the file of the cached function, shares one index
between processes, and raises when no folder is writable. Here every compiled
signature is one checksummed file, written atomically to a folder named after the
source of the whole core. Anything unreadable is a miss.
"""

import contextlib
import hashlib
import os
import pickle
import shutil
import sys
import time
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import compiler, serialize

_CORE = Path(__file__).parents[1]
_DIGEST_SIZE = hashlib.sha256().digest_size
#: Seconds after which the kernels of another release make way for a new one's.
_KEPT_FOR = 30 * 24 * 3600


def _source_stamp() -> str | None:
    """Return a digest of all that a kernel can be compiled from; None if unreadable."""
    try:
        sources = [path.read_bytes() for path in sorted(_CORE.rglob("*.py"))]
    except OSError:
        return None
    return hashlib.sha256(b"".join(sources)).hexdigest()[:24] if sources else None


# Taken as the source is imported, since an upgrade may replace it before the first fit.
_STAMP = _source_stamp()


def cache_folder() -> Path:
    """Return the folder of this source's kernels: never where the package is.

    An uninstall would leave it there, and the folder would then shadow the package.
    """
    base = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME")
    return Path(base or os.path.expanduser("~/.cache"), "blockopt_sklearn", str(_STAMP))


def _drop_old_folders(parent: Path) -> None:
    for folder in parent.glob("[0-9a-f]" * 24):
        if folder.stat().st_mtime < time.time() - _KEPT_FOR:
            shutil.rmtree(folder, ignore_errors=True)


def _checksum(payload: bytes) -> bytes:
    return hashlib.sha256(payload).digest()


class KernelCache:
    """The cache of one kernel, with the interface of numba's ``FunctionCache``."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"

    @property
    def cache_path(self) -> str:
        return str(cache_folder())

    def _file_name(self, signature: Any, codegen: Any) -> str:
        toolchain = (sys.version, numba.__version__, np.__version__)
        bounds_checked = os.environ.get("NUMBA_BOUNDSCHECK")
        key = repr((signature, codegen.magic_tuple(), toolchain, bounds_checked))
        return f"{self._name}-{hashlib.sha256(key.encode()).hexdigest()[:24]}.bin"

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the compiled kernel for a signature, or None."""
        context.refresh()
        name = self._file_name(signature, context.codegen())
        try:
            content = (cache_folder() / name).read_bytes()
        except OSError:
            return None
        payload = content[_DIGEST_SIZE:]
        if content[:_DIGEST_SIZE] != _checksum(payload):
            return None
        return compiler.CompileResult._rebuild(context, *pickle.loads(payload))

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Store a compiled kernel, if its source is still the stamped one."""
        stamped = _STAMP is not None and _source_stamp() == _STAMP
        if compiled.library.has_dynamic_globals or not stamped:
            return
        payload, folder = serialize.dumps(compiled._reduce()), cache_folder()
        draft = folder / f"{uuid.uuid4().hex}.tmp"
        try:
            if not folder.exists():
                folder.mkdir(parents=True, exist_ok=True)
                _drop_old_folders(folder.parent)
            draft.write_bytes(_checksum(payload) + payload)
            draft.replace(folder / self._file_name(signature, compiled.codegen))
        except OSError:
            with contextlib.suppress(OSError):
                draft.unlink()

    def flush(self) -> None:
        """Do nothing: there is no index to reset."""
