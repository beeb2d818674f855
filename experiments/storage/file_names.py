"""Turn users' text into a file name."""

import re
import unicodedata

RESERVED_ON_WINDOWS = re.compile(r"con|prn|aux|nul|com\d|lpt\d")


def safe_name(text: str) -> str:
    """Return a name with only lower-case letters, digits and dashes."""
    plain = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode().lower()
    name = "-".join(re.findall(r"[a-z0-9]+", plain))[:60] or "unnamed"
    return f"{name}-1" if RESERVED_ON_WINDOWS.fullmatch(name) else name
