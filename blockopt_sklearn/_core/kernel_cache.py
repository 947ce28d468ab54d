"""A disk cache for compiled kernels that cannot go stale or break a fit.

numba's own cache watches only the file of the cached function, shares one index
between processes, and raises when no folder is writable. Here every compiled
signature is one checksummed file, written atomically and stamped with the source
of the whole core. Anything unreadable is a miss.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import sys
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import compiler, serialize

_CORE = Path(__file__).parent
_DIGEST_SIZE = hashlib.sha256().digest_size


@functools.cache
def source_stamp() -> bytes:
    """Return a digest of all the source that a kernel can be compiled from."""
    digest = hashlib.sha256()
    for path in sorted(_CORE.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.digest()


def cache_folders() -> list[Path]:
    """Return the folders to try, best first."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen) / "blockopt_sklearn"]
    personal = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return [_CORE / "__pycache__" / "kernels", Path(personal) / "blockopt_sklearn"]


def _checksum(payload: bytes) -> bytes:
    return hashlib.sha256(source_stamp() + payload).digest()


class KernelCache:
    """The cache of one kernel, with the interface of numba's ``FunctionCache``."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"

    @property
    def cache_path(self) -> str:
        return str(cache_folders()[0])

    def _file_name(self, signature: Any, codegen: Any) -> str:
        toolchain = (sys.version, numba.__version__, np.__version__)
        bounds_checked = os.environ.get("NUMBA_BOUNDSCHECK")
        key = repr((signature, codegen.magic_tuple(), toolchain, bounds_checked))
        return f"{self._name}-{hashlib.sha256(key.encode()).hexdigest()[:24]}.bin"

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the compiled kernel for a signature, or None."""
        context.refresh()
        name = self._file_name(signature, context.codegen())
        for folder in cache_folders():
            try:
                content = (folder / name).read_bytes()
            except OSError:
                continue
            payload = content[_DIGEST_SIZE:]
            if content[:_DIGEST_SIZE] == _checksum(payload):
                return compiler.CompileResult._rebuild(context, *pickle.loads(payload))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Store a compiled kernel in the first folder that takes it, if any."""
        if compiled.library.has_dynamic_globals:
            return
        name = self._file_name(signature, compiled.codegen)
        payload = serialize.dumps(compiled._reduce())
        for folder in cache_folders():
            draft = folder / f"{uuid.uuid4().hex}.tmp"
            try:
                folder.mkdir(parents=True, exist_ok=True)
                draft.write_bytes(_checksum(payload) + payload)
                draft.replace(folder / name)
            except OSError:
                with contextlib.suppress(OSError):
                    draft.unlink()
            else:
                return

    def flush(self) -> None:
        """Do nothing: there is no index to reset."""
