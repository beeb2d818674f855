"""Running a user's Python file to get its variables, or the line at which it fails."""

import runpy
import traceback
from pathlib import Path
from typing import Any

from meanfield.core.errors import InputError
from meanfield.io.text import beside

_LONGEST_CAUSE = 400


def run_model_file(path: Path) -> dict[str, Any]:
    if not path.is_file():
        raise InputError(f"There is no file {path}. Check the path.")
    try:
        with beside(path):
            return runpy.run_path(str(path))
    except (Exception, SystemExit) as error:
        raise InputError(_explained(error, str(path))) from error


def _explained(error: BaseException, path: str) -> str:
    frames = traceback.walk_tb(error.__traceback__)
    lines = [line for frame, line in frames if frame.f_code.co_filename == path]
    cause = str(error)
    if isinstance(error, SyntaxError) and error.filename == path and error.lineno:
        lines, cause = [error.lineno], error.msg
    if not isinstance(error, InputError):
        text = " ".join(cause.split())[:_LONGEST_CAUSE]
        cause = type(error).__name__ + (f": {text}" if text else "")
    return f"{path}, line {lines[-1]}: {cause}" if lines else f"{path}: {cause}"
