"""Write a scenario file."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w

from meanfield.core.errors import InputError
from meanfield.io.paths import as_path


def toml_text(keys: Mapping[str, Any]) -> str:
    return tomli_w.dumps(_without_none(dict(keys)))


def write_new_file(given: str | Path, text: str) -> None:
    """Write the text, unless a file with other content is there already."""
    path, content = as_path(given, "path", "a file's path"), text.encode()
    if path.is_file() and path.read_bytes() == content:
        return
    try:
        with path.open("xb") as file:
            file.write(content)
    except FileExistsError:
        raise InputError(f"{path} exists already. Delete it, or choose another name.") from None
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Check its folder.") from None


def _without_none(keys: Any) -> Any:
    """Drop every entry whose value is None, since TOML has no null."""
    if isinstance(keys, dict):
        return {name: _without_none(value) for name, value in keys.items() if value is not None}
    return [*map(_without_none, keys)] if isinstance(keys, list | tuple) else keys
