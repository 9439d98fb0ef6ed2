"""Run this checkout, or release 1, in a fresh process."""

import functools
import os
import subprocess
import sys
import venv
from importlib.metadata import version
from pathlib import Path

HERE = Path(__file__).resolve().parent
FIRST_RELEASE = "b9b2d4e"


@functools.cache
def first_release() -> str:
    """The interpreter of an environment that has it, with the same numerical libraries as this one."""
    folder = HERE.parent / "build" / "release-1"
    python = folder / ("Scripts" if os.name == "nt" else "bin") / "python"
    if not (folder / "complete").exists():
        venv.create(folder, clear=True, with_pip=True)
        source = folder / "source.zip"
        subprocess.run(["git", "archive", "-o", source, FIRST_RELEASE], cwd=HERE.parent, check=True)
        pins = [f"{name}=={version(name)}" for name in ("numpy", "scipy", "numba", "h5py")]
        subprocess.run([python, "-m", "pip", "install", "-q", source, *pins], check=True)
        (folder / "complete").touch()
    return str(python)


def output(*arguments: str, python: str = sys.executable, **environment: str) -> str:
    """It has the default threading unless told otherwise."""
    hidden = ("_NUM_THREADS", "PYTHONPATH") if python != sys.executable else ("_NUM_THREADS",)
    inherited = {name: value for name, value in os.environ.items() if not name.endswith(hidden)}
    command = [python, "-W", "ignore", *arguments]
    return subprocess.check_output(command, cwd=HERE, env=inherited | environment, text=True)
