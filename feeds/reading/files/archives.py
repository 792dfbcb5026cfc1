"""The files in a zip archive, unpacked in memory within the limits."""

import io
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager

from meanrev.errors import DataError
from meanrev.feeds.reading import limits
from meanrev.feeds.reading.files.decoding import check_ratio, to_utf8
from meanrev.feeds.reading.options import Notes

_MARKS = (b"PK\x03\x04", b"PK\x05\x06")  # the second begins an empty archive
_DOCUMENT_PARTS = frozenset(("[Content_Types].xml", "xl/workbook.xml", "mimetype"))
_ENCRYPTED, _UTF8_NAMES = 0x1, 0x800
_CHUNK = 2**22


def open_archive(raw: bytes, label: str) -> zipfile.ZipFile | None:
    """The archive that bytes hold, or None. A workbook is a zip too, but is one document."""
    if not raw.startswith(_MARKS):
        return None
    with _unpacking(label):
        archive = zipfile.ZipFile(io.BytesIO(raw))
    limits.check_files(len(archive.infolist()), label)
    return archive if _DOCUMENT_PARTS.isdisjoint(archive.namelist()) else None


def list_members(
    archive: zipfile.ZipFile, label: str, encoding: str | None, notes: Notes
) -> list[tuple[str, zipfile.ZipInfo]]:
    """The files in an archive with their paths, in order, less the copies that macOS adds."""
    members = [member for member in archive.infolist() if not member.is_dir()]
    paths = [member.filename for member in members]
    # Windows writes names in the local code page, which zipfile takes for cp437.
    local = [at for at, member in enumerate(members) if not member.flag_bits & _UTF8_NAMES]
    raw = "\0".join(paths[at] for at in local).encode("cp437", errors="replace")
    if not raw.isascii():
        text, guess = to_utf8(
            raw.replace(b"\n", b" ").replace(b"\0", b"\n"), label, encoding, notes
        )
        if guess:
            notes.alert(guess, label)
        for at, path in zip(local, text.decode().split("\n"), strict=False):
            paths[at] = path
    listed = zip((path.replace("\\", "/") for path in paths), members, strict=True)
    kept = [pair for pair in listed if "__MACOSX" not in pair[0].split("/")]
    return sorted(kept, key=lambda pair: pair[0])


def measure_members(
    members: list[zipfile.ZipInfo], packed_size: int, label: str, budget: limits.ByteBudget
) -> None:
    """Count what an archive declares, which `read_member` holds it to."""
    size = sum(member.file_size for member in members)
    budget.spend(size, label)
    check_ratio(size, packed_size, label)


def read_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo, label: str) -> bytes:
    """The content of one file, and never more than its declared size."""
    if member.flag_bits & _ENCRYPTED:
        raise DataError(f"{label}: it has a password. Unpack the archive and pass the folder.")
    # zipfile can bound what these two methods unpack at a time, but not bzip2 or LZMA.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise DataError(
            f"{label}: it is packed by a method other than the usual one, deflate. Unpack the "
            "archive and pass the folder."
        )
    with _unpacking(label), archive.open(member) as stream:
        return b"".join(iter(lambda: stream.read(_CHUNK), b""))


@contextmanager
def _unpacking(label: str) -> Iterator[None]:
    try:
        yield
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError) as error:
        raise DataError(
            f"{label}: the zip archive or workbook is damaged or cut short ({error}). Download "
            "or save it again."
        ) from error
