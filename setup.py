"""Builds the compiled core. Everything else about the package is in pyproject.toml."""

import multiprocessing
import os
import tempfile
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CCompilerError, ExecError, PlatformError

CORE = Path("blockopt_sklearn", "_core")
HEADER = CORE / "runtime" / "simd.h"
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
NO_COMPILER = """
blockopt-sklearn is being built from source, which needs a C compiler and Python's
headers, and a test program did not compile. To install them:

    Debian, Ubuntu   apt install build-essential python3-dev
    Fedora           dnf install gcc python3-devel
    macOS            xcode-select --install
    Windows          Microsoft C++ Build Tools
"""


class BuildCore(build_ext):
    """Translates and compiles the Cython modules, on every core."""

    def build_extensions(self) -> None:
        import numpy
        from Cython.Build import cythonize

        self._require_compiler()
        self.parallel = self.parallel or os.cpu_count()
        translated = cythonize(
            self.extensions,
            build_dir=self.build_temp,
            compiler_directives=DIRECTIVES,
            # Under "spawn", each new process would run this script again.
            nthreads=self.parallel
            if multiprocessing.get_start_method() == "fork"
            else 0,
            quiet=True,
        )
        for extension, result in zip(self.extensions, translated, strict=True):
            extension.sources, extension.depends = result.sources, [str(HEADER)]
            extension.include_dirs = [str(HEADER.parent), numpy.get_include()]
            if self.compiler.compiler_type != "msvc":
                debugs = "-g" in os.environ.get("CFLAGS", "").split()
                extension.extra_compile_args = GNU_FLAGS + ["-g0"] * (not debugs)
        super().build_extensions()

    def _require_compiler(self) -> None:
        with tempfile.TemporaryDirectory() as folder:
            source = Path(folder, "probe.c")
            source.write_text("#include <Python.h>\n")
            try:
                self.compiler.compile([str(source)], output_dir=folder)
            except (CCompilerError, ExecError, PlatformError, OSError) as error:
                raise SystemExit(NO_COMPILER) from error


setup(
    ext_modules=[
        Extension(".".join(path.with_suffix("").parts), [path.as_posix()])
        for path in sorted(CORE.rglob("*.pyx"))
    ],
    cmdclass={"build_ext": BuildCore},
)
