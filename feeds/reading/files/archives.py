"""The one unpacker: a path to a stream for each file in it, within the limits."""

import bz2
import gzip
import io
import lzma
import re
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import IO, Any

from meanrev.errors import DataError
from meanrev.feeds.reading import limits
from meanrev.feeds.reading.files.decoding import to_utf8
from meanrev.feeds.reading.files.folders import FORMATS, is_data, origin_of, report_unread
from meanrev.feeds.reading.options import Notes
from meanrev.feeds.reading.tables import NoTableError, Origin

_ZIP_MARKS = (b"PK\x03\x04", b"PK\x05\x06")  # the second begins an empty archive
_DOCUMENT_PARTS = frozenset(("[Content_Types].xml", "xl/workbook.xml", "mimetype"))
_ENCRYPTED, _UTF8_NAMES = 0x1, 0x800
_HEAD, _BUFFER, _CHUNK = 512, 2**17, 2**22
_IN_MEMORY = 2**27  # an inner archive that is larger waits in the temporary folder
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError)


def _open_zstd(packed: IO[bytes]) -> Any:
    import pyarrow as pa

    return pa.CompressedInputStream(packed, "zstd")


_COMPRESSIONS: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]": bz2.open,
    rb"\xfd7zXZ": lzma.open,
    rb"\x28\xb5\x2f\xfd": _open_zstd,
}


@dataclass(frozen=True, eq=False)
class File:
    """A file on disk or in an archive, which can be read until the next is asked for.

    Attributes:
        stream: Its unpacked bytes. Reading raises `DataError` at damage, or past a limit.
        head: The first of those, which tell its format.
        alone: Whether no other file came out of the same path.
    """

    origin: Origin
    stream: IO[bytes]
    head: bytes
    alone: bool = True

    def read(self) -> bytes:
        """All of it. Even in a chain, what is held whole has a panel's limit."""
        whole, budget = io.BytesIO(), limits.ByteBudget()
        while chunk := self.stream.read(_CHUNK):
            budget.spend(len(chunk), self.origin.label)
            whole.write(chunk)
        return whole.getvalue()


def unpack(
    path: Path, encoding: str | None, budget: limits.ByteBudget, notes: Notes
) -> Generator[File | NoTableError, None, None]:
    """A file, or each data file in it if it is a zip. Content tells the packing, and no name does.

    An archive with no data file is given as an error, so that the files after it are not lost.
    """
    label = str(path)
    with _reporting_damage(label), path.open("rb") as stream:
        walk = _Walk(label, path.stat().st_size, budget.spent, budget, encoding, notes)
        file = walk.open(origin_of(label, path.name), stream)
        yield from walk.files(file, 0)


@dataclass(frozen=True)
class _Walk:
    """The descent through the layers of one path, of `size` bytes on disk."""

    label: str
    size: int
    spent_before: int
    budget: limits.ByteBudget
    encoding: str | None
    notes: Notes

    def spend(self, size: int) -> None:
        self.budget.spend(size, self.label)
        # Counted over all layers, since each may be modest alone.
        limits.check_ratio(self.budget.spent - self.spent_before, self.size, self.label)

    def open(self, origin: Origin, source: Any, alone: bool = True, paid: bool = True) -> File:
        guarded = _Guarded(source, origin.label, None if paid else self.spend)
        stream = io.BufferedReader(guarded, _BUFFER)
        return File(origin, stream, stream.peek(_HEAD)[:_HEAD], alone)

    def files(self, file: File, depth: int) -> Iterator[File | NoTableError]:
        limits.check_layers(depth, file.origin.label)
        opener = next((x for mark, x in _COMPRESSIONS.items() if re.match(mark, file.head)), None)
        with ExitStack() as stack:
            if opener:
                # The size that gzip records wraps at 4 GB and can be false, so bytes are counted.
                source = stack.enter_context(opener(file.stream))
                inner = self.open(file.origin, source, file.alone, paid=False)
                yield from self.files(inner, depth + 1)
                return
            if file.head.startswith(_ZIP_MARKS):
                if depth:  # a zip is read out of order, which a packed stream does slowly
                    copy = stack.enter_context(tempfile.SpooledTemporaryFile(_IN_MEMORY))
                    shutil.copyfileobj(file.stream, copy)
                    file = replace(file, stream=copy)
                with _reporting_damage(file.origin.label):
                    archive = stack.enter_context(zipfile.ZipFile(file.stream))
                limits.check_files(len(archive.infolist()), file.origin.label)
                if _DOCUMENT_PARTS.isdisjoint(archive.namelist()):  # a workbook is one document
                    yield from self.members(archive, file, depth)
                    return
                file.stream.seek(0)
            if not depth:
                self.spend(self.size)
            yield file

    def members(
        self, archive: zipfile.ZipFile, file: File, depth: int
    ) -> Iterator[File | NoTableError]:
        label = file.origin.label
        listed = _list_members(archive, label, self.encoding, self.notes)
        names = {inner: PurePosixPath(inner).name for inner, _ in listed}
        members = [(inner, member) for inner, member in listed if is_data(names[inner])]
        if not members:
            yield NoTableError(
                f"{label}: the archive holds no {FORMATS} file. Check what was packed."
            )
            return
        report_unread([name for name in names.values() if not is_data(name)], label, self.notes)
        self.spend(sum(member.file_size for _, member in members))  # zipfile holds each to that
        for inner, member in members:
            origin = origin_of(f"{label}/{inner}", names[inner])
            _check_member(member, origin.label)
            with _reporting_damage(origin.label), archive.open(member) as source:
                alone = file.alone and len(members) == 1
                yield from self.files(self.open(origin, source, alone), depth + 1)


class _Guarded(io.RawIOBase):
    """A stream that names its file when it is damaged, and pays for each new byte that it gives."""

    def __init__(self, source: Any, label: str, spend: Callable[[int], None] | None) -> None:
        self._source, self._label, self._spend = source, label, spend
        self._at = self._paid = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return bool(self._source.seekable())

    def tell(self) -> int:
        return self._at

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        if self._spend and whence == io.SEEK_END:
            while self.read(_CHUNK):  # the way to the end is unpacked too
                pass
        # zipfile learns that a file is short from the error of a seek before its start.
        with _reporting_damage(self._label) if offset >= 0 else nullcontext():
            self._at = int(self._source.seek(offset, whence))
        return self._at

    def readinto(self, buffer: Any) -> int:
        with _reporting_damage(self._label):
            count: int = self._source.readinto(buffer)
        self._at += count
        if self._spend and self._at > self._paid:
            self._spend(self._at - self._paid)
            self._paid = self._at
        return count


def _list_members(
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


def _check_member(member: zipfile.ZipInfo, label: str) -> None:
    if member.flag_bits & _ENCRYPTED:
        raise DataError(f"{label}: it has a password. Unpack the archive and pass the folder.")
    # zipfile can bound what these two methods unpack at a time, but not bzip2 or LZMA.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise DataError(
            f"{label}: it is packed by a method other than the usual one, deflate. Unpack the "
            "archive and pass the folder."
        )


@contextmanager
def _reporting_damage(label: str) -> Iterator[None]:
    try:
        yield
    except DataError:
        raise
    except (PermissionError, FileNotFoundError) as error:
        raise DataError(
            f"Cannot read {label}: {error.strerror}. Check the path and its permissions."
        ) from error
    except (*_DAMAGE, ValueError) as error:
        raise DataError(
            f"{label}: the file is damaged or cut short ({error}). Download or save it again."
        ) from error
