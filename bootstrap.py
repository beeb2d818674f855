"""Set up .venv from the lock file, if it is not set up yet, and run a command in it.

python3 bootstrap.py epiecon compare roraima
python3 bootstrap.py jupyter lab
python3 bootstrap.py pytest
"""

from __future__ import annotations

import hashlib
import os
import platform
import shutil
import subprocess
import sys
import venv
from contextlib import suppress
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / os.environ.get("EPIECON_VENV", ".venv")
PROGRAMS = ENVIRONMENT / ("Scripts" if os.name == "nt" else "bin")


def extras_for(command: list[str]) -> str:
    """The main commands need no extras, which halves the first download."""
    if command[:1] == ["pytest"]:
        return "test"
    if command[:1] == ["jupyter"]:
        return "notebooks"
    if command[:1] != ["epiecon"]:
        return "dev"
    if command[1:2] == ["app"]:
        return "app"
    return "cluster" if any(word.startswith("--scheduler") for word in command) else ""


def opens_the_course(command: list[str]) -> bool:
    """Not if the user names a file or a folder of their own."""
    named = any(os.path.exists(word) or "_dir=" in word or "-dir=" in word for word in command[2:])
    return command[:2] == ["jupyter", "lab"] and not named


def run_with_dots(label: str, command: list[Any], **options: Any) -> int:
    """Run a command that is silent for long, with a dot every two seconds. Return its exit code."""
    print(label, end=" ", file=sys.stderr, flush=True)
    with subprocess.Popen(command, **options) as process:
        while process.poll() is None:
            print(".", end="", file=sys.stderr, flush=True)
            with suppress(subprocess.TimeoutExpired):
                process.wait(2)
    print(file=sys.stderr)
    return process.returncode


def install(extras: str) -> None:
    pinned = b"".join(
        (ROOT / name).read_bytes() for name in ("pyproject.toml", "requirements.lock")
    )
    digest = hashlib.sha256(pinned + bytes(ROOT)).hexdigest()[:12]
    stamps = {name: ENVIRONMENT / f"installed-{digest}-{name}" for name in (extras, "dev")}
    if any(stamp.exists() for stamp in stamps.values()):
        return
    print(f"Setting up {ENVIRONMENT}. This takes a minute or two, once.", file=sys.stderr)
    if not any(PROGRAMS.glob("pip*")):
        venv.create(ENVIRONMENT, with_pip=True, symlinks=os.name != "nt")
    project = f".[{extras}]" if extras else "."
    pip = [
        PROGRAMS / "python",
        "-m",
        "pip",
        "install",
        "-q",
        "--no-compile",
        "-c",
        "requirements.lock",
        "-e",
        project,
    ]
    if run_with_dots("Installing the libraries", pip, cwd=ROOT, stdout=sys.stderr):
        sys.exit("The installation failed; see pip's message above. Run this again to retry.")
    # Much faster than pip's own compiling: on every core, and without the libraries' tests.
    compiling = ["-m", "compileall", "-qq", "-j0", "-x", r"[/\\]tests[/\\]", "."]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    run_with_dots("Preparing them", [PROGRAMS / "python", *compiling], cwd=ENVIRONMENT, **quiet)
    stamps[extras].touch()


def main(command: list[str]) -> None:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit(f"epiecon needs Python 3.11 or later, and this is {sys.version.split()[0]}.")
    if sys.version_info >= (3, 14) and (sys.platform, platform.machine()) == ("darwin", "x86_64"):
        sys.exit("On an Intel Mac, numba needs Python 3.11 to 3.13. Run this with one of those.")
    install(extras_for(command))
    if not command:
        return
    os.environ["PATH"] = f"{PROGRAMS}{os.pathsep}{os.environ.get('PATH', '')}"
    if opens_the_course(command):
        folders = [str(ROOT / "notebooks" / "jupyter"), os.environ.get("JUPYTER_CONFIG_PATH")]
        os.environ["JUPYTER_CONFIG_PATH"] = os.pathsep.join(filter(None, folders))
    if not (program := shutil.which(command[0])):
        sys.exit(f"There is no command {command[0]!r}. Try: python3 bootstrap.py epiecon --help")
    if os.name == "nt":
        sys.exit(subprocess.call([program, *command[1:]]))
    os.execv(program, [program, *command[1:]])


if __name__ == "__main__":
    main(sys.argv[1:])
