"""A zip archive reads as the folder that it was made from."""

import bz2
import gzip
import io
import lzma
import struct
import zipfile
from functools import reduce

import pyarrow as pa
import pytest

from meanrev.errors import DataError, DataWarning
from meanrev.feeds.reading import limits, read_panel, read_sectors

pytestmark = pytest.mark.filterwarnings("error")

MON = "2024-01-15"
AAA, BBB = f"Date,Close\n{MON},0.25\n", f"Date,Close\n{MON},0.5\n"
TWO = {"AAA": {MON: 0.25}, "BBB": {MON: 0.5}}


def zipped(files, method=zipfile.ZIP_DEFLATED):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", method) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return stream.getvalue()


ARCHIVES = {
    "flat": {"BBB.csv": BBB, "AAA.csv": AAA},
    "folders": {"data/": "", "data/us/AAA.csv": AAA, "data\\uk\\BBB.txt": BBB},
    "from a Mac": {
        "AAA.csv": AAA,
        "BBB.csv": BBB,
        "__MACOSX/._AAA.csv": b"\0\5\x16\7",
        ".DS_Store": b"\0",
        "README.txt": "Ours",
    },
    "packed twice": {"AAA.csv.gz": gzip.compress(AAA.encode()), "b.zip": zipped({"BBB.csv": BBB})},
}


@pytest.mark.parametrize("files", ARCHIVES.values(), ids=ARCHIVES)
def test_archives_give_one_panel(read, files):
    assert read(zipped(files), "all.zip") == TWO


def test_archives_in_a_folder(write, tmp_path, cells):
    write(zipped({"AAA.csv": AAA}), "a.ZIP")
    write(BBB, "BBB.csv")
    write(zipped({"chart.png": "x"}), "pictures.zip")
    with pytest.warns(DataWarning, match=r"Skipped.*pictures.zip: the archive holds no CSV"):
        assert cells(read_panel(tmp_path)) == TWO


@pytest.mark.parametrize(
    ("name", "content"), [("CCC.csv", ""), ("CCC.prn", AAA), ("CCC.csv", "ticker,sector\nA,Oil\n")]
)
def test_what_an_archive_leaves_out_is_named(read, name, content):
    with pytest.warns(DataWarning, match=name):
        assert read(zipped({"AAA.csv": AAA, "BBB.csv": BBB, name: content}), "all.zip") == TWO


def test_names_in_a_local_code_page(read):
    name = "高峰股份".encode("gbk")
    with pytest.warns(DataWarning, match="gb18030"):
        assert list(read(zipped({"XXXXXXXX.csv": AAA}).replace(b"XXXXXXXX", name))) == ["高峰股份"]


def test_sectors_from_an_archive(write):
    assert read_sectors(write(zipped({"s.csv": "ticker,sector\nA,Oil\n"}), "s.zip")) == {"A": "Oil"}


def with_entry(raw, offset, form, value):
    """An archive with one field of its directory's first entry overwritten."""
    changed = bytearray(raw)
    struct.pack_into(form, changed, raw.index(b"PK\1\2") + offset, value)
    return bytes(changed)


ONE = zipped({"AAA.csv": AAA})
BROKEN = {
    "a fault in a file": (zipped({"AAA.csv": AAA + "2024-01-16,oops\n"}), r"zip/AAA.csv, line 3"),
    "no table": (zipped({"AAA.csv": "date,AAA\n"}), "AAA.csv: no rows of dates"),
    "empty": (zipped({}), "holds no CSV"),
    "cut short": (ONE[:-30], "damaged or cut short"),
    "password": (with_entry(ONE, 8, "<H", 1), "password"),
    "a size too small": (with_entry(ONE, 24, "<I", 5), "damaged"),
    "a bomb": (with_entry(ONE, 24, "<I", 2**30), "times its size"),
    "bzip2": (zipped({"AAA.csv": AAA}, zipfile.ZIP_BZIP2), "Unpack the archive"),
    "deep": (reduce(lambda x, _: zipped({"a.zip": x}), range(4), ONE), "nested too deep"),
    "a document": (zipped({"mimetype": "text", "content.xml": "<a/>"}), "no xlsx workbook"),
}


@pytest.mark.parametrize(("content", "message"), BROKEN.values(), ids=BROKEN)
def test_archives_that_are_refused(read, content, message):
    with pytest.raises(DataError, match=message):
        read(content, "all.zip")


def test_a_bomb_in_layers_is_refused(read):
    with pytest.raises(DataError, match="times its size"):
        read(zipped({"a.csv.gz": gzip.compress(b"0" * 2**23) * 9}), "all.zip")


@pytest.mark.parametrize("limit", ["MAX_BYTES", "MAX_ARCHIVE_FILES"])
def test_archives_keep_to_the_limits(read, monkeypatch, limit):
    content = zipped({"AAA.csv": AAA + f"{MON},0.25\n" * 2_000, "BBB.csv": BBB})
    monkeypatch.setattr(limits, limit, 20_000 if limit == "MAX_BYTES" else 1)
    with pytest.raises(DataError, match="the limit of"):
        read(content, "all.zip")


COMPRESSIONS = {
    "gz": gzip.compress,
    "bz2": bz2.compress,
    "xz": lzma.compress,
    "zst": lambda raw: pa.compress(raw, "zstd", asbytes=True),
}


@pytest.mark.parametrize("suffix", COMPRESSIONS)
def test_each_compression_is_read_and_held_to_the_limits(write, tmp_path, cells, read, suffix):
    pack = COMPRESSIONS[suffix]
    write(pack(AAA.encode()), f"AAA.csv.{suffix}")
    write(pack(zipped({f"BBB.csv.{suffix}": pack(BBB.encode())})), "more.zip")
    assert cells(read_panel(tmp_path)) == TWO
    with pytest.raises(DataError, match=r"iv.csv: the file is damaged or cut short"):
        read(pack(AAA.encode())[:-5])
    with pytest.raises(DataError, match="times its size"):
        read(pack(b"0" * 2**20) * 70)


@pytest.mark.parametrize(("name", "empty"), [("A.csv", ""), ("A.zip", zipped({}))])
def test_the_members_after_an_empty_one_are_read(read, name, empty):
    with pytest.warns(DataWarning, match=f"Skipped.*{name}"):
        assert read(zipped({name: empty, "AAA.csv": AAA, "BBB.csv": BBB}), "all.zip") == TWO


def test_a_folder_whose_files_are_all_in_subfolders(write, tmp_path, cells):
    write(AAA, "us/BRK-B.csv")
    write(BBB, "us/more/BBB.csv")
    write(AAA, "us/.ipynb_checkpoints/ZZZ.csv")
    write("Ours", "README.md")
    assert cells(read_panel(tmp_path)) == {"BRK-B": TWO["AAA"], "BBB": TWO["BBB"]}
    (tmp_path / "us" / "loop").symlink_to(tmp_path)
    with pytest.warns(DataWarning, match="Not read in.*loop"):
        assert len(read_panel(tmp_path).columns) == 2
