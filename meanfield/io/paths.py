"""The argument of a Python call that names a file or a folder."""

import os
from pathlib import Path

from meanfield.core.errors import InputError


def as_path(given: object, argument: str, expected: str) -> Path:
    """Return `given` as a path, or raise an error that `argument` must be `expected`."""
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"`{argument}` cannot be of type {type(given).__name__}. Give {expected}.")
    return Path(given)
