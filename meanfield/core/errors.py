"""The two failures that users are told about without a traceback, and the warnings."""

import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from difflib import get_close_matches

PACKAGES = ("abm", "epiecon", "experiments", "meanfield")
WARNINGS_SHOWN = 5


class InputError(ValueError):
    """Bad input. The message names the cause and the fix."""


class SolverError(RuntimeError):
    """A solver or a study found no valid answer."""


class ResultWarning(UserWarning):
    """A result may not mean what it seems to."""


class UnreadInput(ResultWarning):
    """A part of the input is not used, or may be misread. Results do not store this warning."""


def warn(notes: Iterable[str], kind: type[ResultWarning] = ResultWarning) -> None:
    """Issue each note as a warning that points to the user's calling line."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in PACKAGES:
        frame, level = frame.f_back, level + 1
    for note in notes:
        warnings.warn(note, kind, stacklevel=level)


def with_warnings(outline: str, notes: Sequence[str]) -> str:
    """Return a repr made of `outline` and a line for each of the first few warnings."""
    lines = [outline, *(f"Warning: {note}" for note in notes[:WARNINGS_SHOWN])]
    if len(notes) > WARNINGS_SHOWN:
        lines.append(f"({len(notes) - WARNINGS_SHOWN} more in `.warnings`)")
    return "\n".join(lines)


@contextmanager
def naming(subject: object) -> Iterator[None]:
    """Prefix any `InputError` in the block with its subject, such as a parameter or a file."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{subject}: {error}") from None


def unknown(kind: str, name: object, known: Iterable[str], hint: str = "") -> InputError:
    """Build the error for an unknown name. It offers the nearest match, or `hint`, or all names."""
    choices = list(known)
    folded = {choice.lower(): choice for choice in reversed(choices)}
    if nearest := get_close_matches(str(name).lower(), folded, n=1):
        hint = f"Did you mean {folded[nearest[0]]!r}?"
    hint = hint or f"Choose from: {', '.join(choices)}."
    return InputError(f"Unknown {kind} {name!r}. {hint}")
