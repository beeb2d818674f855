"""The table inside a gzip or zip file, and short errors for archives that cannot be read."""

import gzip
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

from meanfield.core.errors import InputError
from meanfield.core.wording import listed, quoted
from meanfield.io.text import opened
from meanfield.io.workbook import is_workbook

GZIP_SIGNATURE = b"\x1f\x8b"
SIGNATURE_BYTES = 300
"""A tar file has its signature at byte 257."""
OTHER_SIGNATURES = {
    "a gzip file": re.escape(GZIP_SIGNATURE),
    "a bzip2 file": rb"BZh[1-9]1AY&SY",
    "an xz file": rb"\xfd7zXZ\x00",
    "a Zstandard file": rb"\x28\xb5\x2f\xfd",
    "a 7-Zip archive": rb"7z\xbc\xaf",
    "a RAR archive": rb"Rar!\x1a\x07",
    "a tar archive": rb"(?s).{257}ustar(\x00|  \x00)",
    "a Parquet file": rb"PAR1\x15",
}
ENCRYPTED_FLAG = 1

try:
    from lzma import LZMAError
except ImportError:  # Python can be built without it, and then raises RuntimeError for such a zip
    LZMAError = zlib.error  # type: ignore[assignment, misc]

# Each method of compression has its own error for damaged data. That of bzip2 is an OSError.
DAMAGE_ERRORS = (EOFError, OSError, zipfile.BadZipFile, zlib.error, LZMAError)


@contextmanager
def unpacked(path: Path) -> Iterator[IO[bytes]]:
    """Open the file, or the one file in an archive. Damage found at any read is an `InputError`."""
    with opened(path) as packed, ExitStack() as stack:
        try:
            file: Any = packed
            if _start_of(packed).startswith(GZIP_SIGNATURE):
                file = stack.enter_context(gzip.open(packed))
            elif path.suffix.lower() == ".zip":
                file = _only_member(packed, path, stack)
            _refuse_other_formats(_start_of(file), path, "is" if file is packed else "holds")
            yield file
        except DAMAGE_ERRORS:
            raise _damaged(path) from None


def _only_member(packed: IO[bytes], path: Path, stack: ExitStack) -> IO[bytes]:
    try:
        archive = stack.enter_context(zipfile.ZipFile(packed))
    except (ValueError, NotImplementedError):  # its list of files has impossible values
        raise _damaged(path) from None
    names = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
    if len(names) != 1:
        raise InputError(f"{path} holds {listed(names) or 'nothing'}. Unpack one file.")
    fix = f"Unpack it, and give the file {quoted(names[0])}."
    if archive.getinfo(names[0]).flag_bits & ENCRYPTED_FLAG:
        raise InputError(f"{path} has a password. {fix}")
    try:
        return stack.enter_context(archive.open(names[0]))
    except RuntimeError:  # such as Deflate64, which Windows uses for large files
        raise InputError(f"{path} uses a compression that Python cannot read. {fix}") from None
    except ValueError:
        raise _damaged(path) from None


def _refuse_other_formats(start: bytes, path: Path, verb: str) -> None:
    kinds = [kind for kind, signature in OTHER_SIGNATURES.items() if re.match(signature, start)]
    if is_workbook(start):
        kinds.append("a workbook or another zip file")
    if kinds:
        raise InputError(f"{path} {verb} {kinds[0]}. Unpack it, and give the table that is inside.")


def _start_of(file: IO[bytes]) -> bytes:
    start = file.read(SIGNATURE_BYTES)
    file.seek(0)
    return start


def _damaged(path: Path) -> InputError:
    return InputError(f"{path} is damaged or incomplete. Fetch or save it again.")
