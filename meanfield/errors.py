"""The two failures that users are told about without a traceback."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input. The message names the cause and the fix."""


class SolverError(RuntimeError):
    """A solver or a study found no valid answer."""


@contextmanager
def naming(subject: object) -> Iterator[None]:
    """Say which key or file any bad input belongs to."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{subject}: {error}") from None


def unknown(kind: str, name: object, known: Iterable[str], hint: str = "") -> InputError:
    """The error for a name that is not known. The fix is the nearest one, `hint`, or the list."""
    choices = list(known)
    if nearest := get_close_matches(str(name).lower(), choices, n=1):
        hint = f"Did you mean {nearest[0]!r}?"
    hint = hint or f"Choose from: {', '.join(choices)}."
    return InputError(f"Unknown {kind} {name!r}. {hint}")
