"""Packed data files are read, or refused in a sentence that names the cause."""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile

import pandas as pd
import pytest

from meanfield import InputError
from meanfield.io.streaming import picked_rows

TABLE = pd.DataFrame({"day": range(14), "new": range(100, 114)})
TEXT = TABLE.to_csv(index=False).encode()
METHODS = zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA
FLAGS, METHOD = 8, 10
"""The places of two fields in an entry of a zip's central directory."""


def zipped(content=TEXT, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", method) as archive:
        archive.writestr("óbitos.csv", content)
    return packed.getvalue()


def with_field(archive, field, value):
    """With that field changed for the last file in the archive."""
    changed = bytearray(archive)
    changed[archive.rindex(b"PK\x01\x02") + field] = value
    return bytes(changed)


def tarred():
    with tarfile.open(fileobj=(packed := io.BytesIO()), mode="w:gz") as archive:
        member = tarfile.TarInfo("cases.csv")
        member.size = len(TEXT)
        archive.addfile(member, io.BytesIO(TEXT))
    return packed.getvalue()


def workbook():
    TABLE.to_excel(saved := io.BytesIO(), index=False)
    return saved.getvalue()


def counts(path, content):
    path.write_bytes(content)
    return [int(row.cell(1).text) for row in picked_rows(path, ()).rows[1:]]


REFUSED = {
    "password.zip": (lambda: with_field(zipped(), FLAGS, 1), "has a password. Unpack it"),
    "aes.zip": (lambda: with_field(with_field(zipped(), METHOD, 99), FLAGS, 1), "has a password"),
    "deflate64.zip": (lambda: with_field(zipped(), METHOD, 9), "compression .*óbitos.csv"),
    "ppmd.zip": (lambda: with_field(zipped(), METHOD, 98), "compression that Python cannot"),
    "workbook.zip": (lambda: zipped(workbook()), "holds a workbook"),
    "twice.zip": (lambda: zipped(gzip.compress(TEXT)), "holds a gzip file"),
    "web-page.zip": (lambda: b"<html>Not found</html>", "damaged or incomplete"),
    "cases.tar.gz": (tarred, "holds a tar archive. Unpack it"),
    "cases.csv.bz2": (lambda: bz2.compress(TEXT), "is a bzip2 file. Unpack it"),
    "cases.csv.xz": (lambda: lzma.compress(TEXT), "is an xz file. Unpack it"),
    "password.xlsx": (lambda: b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(600), "has a password"),
    "deflate64.xlsx": (lambda: with_field(workbook(), METHOD, 9), "Save it again"),
    "half.xlsx": (lambda: workbook()[:2000], "damaged"),
    "half.parquet": (lambda: TABLE.to_parquet()[:500], "damaged"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_a_file_that_cannot_be_unpacked_is_refused_with_the_cause(name, tmp_path):
    content, message = REFUSED[name]
    with pytest.raises(InputError, match=f"{name} .*{message}"):
        counts(tmp_path / name, content())


@pytest.mark.parametrize("method", [*METHODS, "gzip"])
def test_a_damaged_archive_is_refused_or_gives_the_same_table(method, tmp_path):
    whole = gzip.compress(TEXT, mtime=0) if method == "gzip" else zipped(method=method)
    path = tmp_path / ("cases.csv.gz" if method == "gzip" else "cases.zip")
    assert counts(path, whole) == TABLE["new"].tolist()
    for length in range(0, len(whole), 7):
        with pytest.raises(InputError):
            counts(path, whole[:length])
    for place, byte in [*enumerate(whole)][::3]:
        try:
            found = counts(path, whole[:place] + bytes([byte ^ 0xFF]) + whole[place + 1 :])
        except InputError:
            continue
        assert found == TABLE["new"].tolist()  # the byte was part of a date or the like
