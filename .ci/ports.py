"""Try the package on other systems: ``python3 .ci/ports.py [TARGET ...]``.

It builds the core for Windows and aarch64, and runs the wheels' tests under wine and
qemu. For macOS it only compiles. It needs x86-64 Linux, micromamba, and from Debian:

    clang lld gcc-aarch64-linux-gnu libc6-dev-arm64-cross qemu-user
    gcc-mingw-w64-x86-64-win32 wine wine64

What it downloads is kept in build/ports, for the next run.
"""

import os
import shlex
import shutil
import subprocess
import sys
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
WORK = ROOT / "build" / "ports"
TOOLS = WORK / "tools"
SETTINGS = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
WHEELS = SETTINGS["tool"]["cibuildwheel"]
PYTHON = "3.13"
Command = list[str | Path]


def run(command: Command, folder: Path = ROOT, **variables: str) -> None:
    subprocess.run(command, cwd=folder, env=os.environ | variables, check=True)


def fetch(platform: str, packages: str, tags: list[str], **variables: str) -> Path:
    """Install another system's Python, with what the tests need, and return it."""
    home = WORK / platform
    if not (done := home / "complete").exists():
        shutil.rmtree(home, ignore_errors=True)
        create: Command = ["micromamba", "create", "-qy", "-c", "conda-forge"]
        create += ["-p", home, "--platform", platform, f"python={PYTHON}"]
        run(create, **variables)
        pip: Command = [sys.executable, "-m", "pip", "install", "-q", "--no-compile"]
        pip += ["--target", home / packages, "--python-version", PYTHON]
        pip += ["--only-binary", ":all:", *(f"--platform={tag}" for tag in tags)]
        # pip reads markers for this system, and so misses pytest's and pandas' needs.
        needed = SETTINGS["project"]["dependencies"] + WHEELS["test-requires"]
        run([*pip, *needed, "colorama", "tzdata"])
        done.touch()
    return home


def build(name: str, compiler: Command, suffix: str, *libraries: Path) -> Path:
    """Return a folder with the package, compiled as setup.py would, and its tests."""
    import setup

    folder = WORK / f"{name}-package"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    built = shutil.ignore_patterns("*.so", "__pycache__")
    for part in ["blockopt_sklearn", *WHEELS["test-sources"]]:
        if (ROOT / part).is_dir():
            shutil.copytree(ROOT / part, folder / part, ignore=built)
        else:
            shutil.copy(ROOT / part, folder)
    modules = setup.core_modules()
    compiler = [*compiler, *setup.GNU_FLAGS, "-g0", f"-I{setup.HEADERS}"]
    commands: list[Command] = []
    for module, sources in zip(modules, setup.translate(modules), strict=True):
        output = folder / (module.name.replace(".", "/") + suffix)
        commands.append([*compiler, *sources, *libraries, "-o", output])
    with ThreadPoolExecutor(os.cpu_count()) as threads:
        list(threads.map(run, commands))
    print(f"{name}: compiled {len(commands)} modules", flush=True)
    return folder


def test(folder: Path, python: Command, **variables: str) -> None:
    for line in WHEELS["test-command"]:
        command = [*python, *shlex.split(line)[1:]]
        # Under wine, Python starts only if its streams are pipes or a terminal.
        with subprocess.Popen(
            command, cwd=folder, env=os.environ | variables | {"PYTHONPATH": "."},
            stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.STDOUT,
        ) as process:  # fmt: skip
            for output in process.stdout or ():
                print(output.decode(errors="replace").rstrip(), flush=True)
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, command)


def arm_python() -> tuple[Path, list[str]]:
    """Return Python for aarch64 Linux, and the flags that find its headers."""
    packages = f"lib/python{PYTHON}/site-packages"
    tags = ["manylinux_2_28_aarch64", "manylinux2014_aarch64"]
    home = fetch("linux-aarch64", packages, tags, CONDA_OVERRIDE_GLIBC="2.36")
    headers = f"include/python{PYTHON}", f"{packages}/numpy/_core/include"
    return home, [f"-I{home / each}" for each in headers]


def aarch64() -> None:
    home, headers = arm_python()
    clang = ["clang", "--target=aarch64-linux-gnu", "-fuse-ld=lld", "-fPIC", "-shared"]
    folder = build("aarch64", [*clang, *headers], ".so")
    # On qemu 7's default processor, even NumPy's float32 A @ A.T is wrong.
    qemu = ["qemu-aarch64", "-cpu", "neoverse-n1", "-L", "/usr/aarch64-linux-gnu"]
    test(folder, [*qemu, home / "bin/python"])


def macos() -> None:
    # Linux's headers on the same processor stand in for those of macOS's Python.
    numpy = WORK / "macos-numpy"
    pip: Command = [sys.executable, "-m", "pip", "install", "-qU", "--target", numpy]
    run([*pip, "--only-binary", ":all:", "--platform=macosx_14_0_arm64", "numpy"])
    headers = arm_python()[1][0], f"-I{numpy / 'numpy/_core/include'}"
    zig: Command = [sys.executable, "-m", "ziglang", "cc", "-target", "aarch64-macos"]
    build("macos", [*zig, "-c", *headers], ".o")


def windows() -> None:
    home = fetch("win-64", "Lib/site-packages", ["win_amd64"], CONDA_OVERRIDE_WIN="10")
    (home / "DLLs/_wmi.pyd").unlink(missing_ok=True)  # wine 8 crashes in it
    headers = "include", "Lib/site-packages/numpy/_core/include"
    gcc: Command = ["x86_64-w64-mingw32-gcc", "-shared", "-DMS_WIN64="]
    gcc += [f"-I{home / each}" for each in headers]
    folder = build(
        "windows", gcc, ".pyd", home / f"python{PYTHON.replace('.', '')}.dll"
    )
    # Under wine, NumPy crashes if the processor's kind or cache is given.
    for name in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"):
        os.environ.pop(name, None)
    wine = {
        "WINEPREFIX": str(WORK / "wine"),
        "WINEDEBUG": "-all",
        "WINEDLLOVERRIDES": "mscoree,mshtml=;ucrtbase=n,b",
    }
    run(["wine", "winecfg", "-v", "win10"], folder, **wine)
    test(folder, ["wine", home / "python.exe"], **wine)


TARGETS = {each.__name__: each for each in (windows, aarch64, macos)}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - TARGETS.keys():
        sys.exit(f"There is no target {sorted(unknown)}. Choose from {list(TARGETS)}.")
    if Path(sys.prefix) != TOOLS:
        python = TOOLS / "bin" / "python"
        run([sys.executable, "-m", "venv", TOOLS])
        needed = SETTINGS["build-system"]["requires"]
        run([python, "-m", "pip", "install", "-q", *needed, "ziglang"])
        os.execv(python, [python, __file__, *sys.argv[1:]])
    os.chdir(ROOT)
    sys.path.insert(0, str(ROOT))
    # Without cached bytecode, each emulated import takes minutes.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    for name in sys.argv[1:] or TARGETS:
        TARGETS[name]()
