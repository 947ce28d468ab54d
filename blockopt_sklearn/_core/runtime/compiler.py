"""Shortcuts through numba's compiler, which halve the time of a first fit.

numba optimises every function and makes machine code of it, and then does both again
for each caller up the chain. Here a helper is optimised once, as part of its kernel.
This relies on private methods; where they have changed, numba's own way is taken.
"""

import contextlib
import gc
from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

from numba.core import codegen, compiler, registry, types
from numba.core.compiler_lock import global_compiler_lock

_Library: Any = getattr(codegen, "JITCodeLibrary", object)
_PRIVATE = "_optimize_functions", "_get_module_for_linking", "_ensure_finalized"
#: Whether the shortcut for helpers can be taken.
SHORTCUT = all(hasattr(_Library, name) for name in _PRIVATE)


class _Unoptimised(_Library):
    """A function's intermediate code, for a kernel to link."""

    attributes: tuple[str, ...] = ()

    def add_ir_module(self, module: Any) -> None:
        # Once it is parsed, llvmlite 0.44 would give an attribute to the result.
        for function in module.functions:
            ours = not function.is_declaration and "blockopt" in function.name
            for attribute in self.attributes if ours else ():
                function.attributes.add(attribute)
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._final_module.data_layout

    def finalize(self) -> None:
        self._finalized = True

    def _get_module_for_linking(self) -> Any:
        module, linked = _Library._get_module_for_linking(self).clone(), {self}
        waiting = list(self._linking_libraries)
        while waiting:
            if (callee := waiting.pop()) not in linked:
                linked.add(callee)
                module.link_in(_Library._get_module_for_linking(callee), preserve=True)
                waiting += callee._linking_libraries * isinstance(callee, _Unoptimised)
        return module

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> Any:
        # There is no machine code to hand an environment to.
        return SimpleNamespace(set_env=lambda name, environment: None)


def pipeline(*attributes: str) -> type:
    """Return a compiler for helpers, which get some of LLVM's attributes."""

    class Pipeline(compiler.Compiler):
        def __init__(self, typing: Any, target: Any, library: Any, *rest: Any) -> None:
            library = _Unoptimised(target.codegen(), "helper")
            library.attributes = attributes
            super().__init__(typing, target, library, *rest)

    return Pipeline if SHORTCUT else compiler.Compiler


@contextlib.contextmanager
def hurried(typing: Any) -> Iterator[None]:
    """Remember the types of operators, and pause the collection of garbage."""
    with global_compiler_lock:
        resolve, known, collects = typing.resolve_function_type, {}, gc.isenabled()

        def remembering(function: Any, arguments: Any, keywords: Any) -> Any:
            if keywords or isinstance(function, str):  # those may take slices
                return resolve(function, arguments, keywords)
            if (key := (function, *arguments)) not in known:
                known[key] = resolve(function, arguments, keywords)
            return known[key]

        typing.resolve_function_type = remembering
        gc.disable()
        try:
            yield
        finally:
            vars(typing).pop("resolve_function_type", None)
            if collects:
                gc.enable()


class Kernel(registry.CPUDispatcher):
    """A function that Python calls. Other kernels call its ``helper`` instead."""

    helper: Any = None

    @property
    def _numba_type_(self) -> Any:
        return types.Dispatcher(self.helper or self)

    def compile(self, signature: Any) -> Any:
        with hurried(self.typingctx):
            return super().compile(signature)
