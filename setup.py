"""Builds the compiled core. Everything else about the package is in pyproject.toml."""

import multiprocessing
import os
import tempfile
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CCompilerError, ExecError, PlatformError

CORE = Path("blockopt_sklearn", "_core")
HEADERS = CORE / "runtime"
DIRECTIVES = {
    "language_level": 3,
    "boundscheck": False,
    "wraparound": False,
    "cdivision": True,
    "cpow": True,
    "binding": False,
    "auto_pickle": False,
}
# None of these changes a result. Unrolling gains a fifth on sparse data, and the last
# three let loops with comparisons and roots vectorise.
GNU_FLAGS = [
    "-O3",
    "-funroll-loops",
    "-fno-trapping-math",
    "-fno-math-errno",
    "-fno-wrapv",
]
# Without /fp:precise sums could be reordered. SSE4.2 is what NumPy's own wheels need;
# a compiler that is too old to know it warns, and keeps to SSE2.
MSVC_FLAGS = ["/O2", "/fp:precise"]
MSVC_X64_FLAGS = ["/arch:SSE4.2"]
# Windows limits a path to 260 characters, and objects repeat their source's path.
GENERATED = Path("build", "c")
NO_COMPILER = """
blockopt-sklearn is being built from source, which needs a C compiler and Python's
headers, and a test program did not compile. To install them:

    Debian, Ubuntu   apt install build-essential python3-dev
    Fedora           dnf install gcc python3-devel
    macOS            xcode-select --install
    Windows          Microsoft C++ Build Tools
"""


def core_modules() -> list[Extension]:
    return [
        Extension(".".join(path.with_suffix("").parts), [path.as_posix()])
        for path in sorted(CORE.rglob("*.pyx"))
    ]


def translate(modules: list[Extension]) -> list[list[str]]:
    """Turn the Cython modules into C, and return the files of each."""
    from Cython.Build import cythonize

    # Under any other way of starting, each new process would import the caller again.
    forks = multiprocessing.get_start_method() == "fork"
    translated = cythonize(
        modules,
        build_dir=str(GENERATED),
        compiler_directives=DIRECTIVES,
        nthreads=os.cpu_count() if forks else 0,
        quiet=True,
    )
    return [module.sources for module in translated]


class BuildCore(build_ext):
    """Translates and compiles the Cython modules, on every core."""

    def build_extensions(self) -> None:
        import numpy

        self._require_compiler()
        self.parallel = self.parallel or os.cpu_count()
        translated = translate(self.extensions)
        headers = [str(path) for path in HEADERS.glob("*.h")]
        for extension, sources in zip(self.extensions, translated, strict=True):
            extension.sources, extension.depends = sources, headers
            extension.include_dirs = [str(HEADERS), numpy.get_include()]
            extension.extra_compile_args = self._flags()
        super().build_extensions()

    def _flags(self) -> list[str]:
        if self.compiler.compiler_type == "msvc":
            return MSVC_FLAGS + (
                MSVC_X64_FLAGS if self.plat_name == "win-amd64" else []
            )
        debugs = "-g" in os.environ.get("CFLAGS", "").split()
        return GNU_FLAGS + ([] if debugs else ["-g0"])

    def _require_compiler(self) -> None:
        with tempfile.TemporaryDirectory() as folder:
            source = Path(folder, "probe.c")
            source.write_text("#include <Python.h>\n")
            try:
                self.compiler.compile([str(source)], output_dir=folder)
            except (CCompilerError, ExecError, PlatformError, OSError) as error:
                raise SystemExit(NO_COMPILER) from error


if __name__ == "__main__":
    setup(ext_modules=core_modules(), cmdclass={"build_ext": BuildCore})
