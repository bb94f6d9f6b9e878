"""Decode: from a path to the bytes of each file in it, unpacked and in UTF-8."""

import bz2
import codecs
import copy
import gzip
import io
import lzma
import os
import re
import shutil
import unicodedata
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any, Literal

from evoload.core.errors import UnreadableFileError
from evoload.meter.reading import limits, sizes

PACKERS: dict[bytes, Callable[[Any], Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NOT_DATA = {".md", ".pdf", ".doc", ".docx", ".html", ".htm", ".xsl", ".xslt", ".png", ".jpg", ".jpeg", ".dvc", ".ini"}
_CODE_PAGES = (
    "cp1252",
    "cp1251",
    "cp932",
    "gb18030",
    "cp950",
    "cp949",
    "cp1250",
    "cp1253",
    "cp1254",
    "cp866",
    "koi8-r",
)
_COMMON_WORDS = (
    "дата",
    "время",
    "时间",
    "日期",
    "時間",
    "日時",
    "年月日",
    "날짜",
    "시간",
    "일시",
    "zużycie",
    "ημερομηνία",
)
"""For date, time and use. A line of headings is too short for a guess by statistics."""
_DEEPEST_NESTING = 3
_KEPT_BYTES, _PIECE_BYTES = 50_000_000, 4_000_000
"""Past the first, a packed file is counted to its end in pieces of the second, before any more of it is kept."""
_MARKUP_PER_BYTE = 3
"""A workbook's XML may be this many times the limit, as little of it is values."""
_FEWEST_FILES = 100
"""What an archive may hold under the lowest limit."""
_CONTAINERS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1")
_END_IS_MARKED = 0b10
_COUNTED = {
    "text": ", counting its rows and cells",
    "parquet": ", counting its rows and cells",
    "sheet": ", counting every cell up to the furthest that is filled",
    "xml": ", counting its elements",
}
_DAMAGE = (OSError, EOFError, ValueError, RuntimeError, zipfile.BadZipFile, OverflowError, zlib.error, lzma.LZMAError)
OPTIONS_SUFFIX = ".options.json"
"""Beside a file in a folder, `<name>.options.json` holds reading options for that file alone."""


@dataclass(frozen=True)
class Source:
    name: str
    kind: Literal["text", "xml", "sheet", "parquet"]
    content: bytes


def list_files(path: Path) -> list[Path]:
    """The file itself, or the data files directly in a folder."""
    if not path.exists():
        raise UnreadableFileError(f"{path}: there is no such file. Check the path.")
    files = (
        sorted(file for file in path.iterdir() if file.is_file() and is_data(file.name)) if path.is_dir() else [path]
    )
    if not files:
        raise UnreadableFileError(f"{path}: this folder holds no meter files. Put at least one in it.")
    if len(files) > limits.FILES or sum(file.stat().st_size for file in files) > limits.FILE_BYTES:
        raise UnreadableFileError(
            f"{path}: this is over the limit of {limits.FILE_BYTES // 10**6:,} MB in {limits.FILES:,} files. "
            "Export a shorter period, fewer columns or a coarser step."
        )
    return files


def is_data(name: str) -> bool:
    path = Path(name)
    hidden = path.name.startswith((".", "~$")) or "__MACOSX" in name or path.name == "Thumbs.db"
    return (
        not hidden
        and not name.endswith(OPTIONS_SUFFIX)
        and path.suffix.lower() not in _NOT_DATA
        and not re.match("(?i)readme|licen[cs]e", path.name)
    )


class Unpacker:
    """Opens files by what they hold, not by their names, and counts all that they unpack to against one limit."""

    def __init__(
        self,
        headings: Sequence[str] = (),
        encoding: str | None = None,
        most_bytes: float | None = None,
        remedy: str = "Export a shorter period or fewer columns, as plain CSV.",
    ) -> None:
        """Without an `encoding`, `headings` that the user has named tell it. `most_bytes` lowers the reader's limit."""
        self._headings, self._encoding, self._remedy = headings, encoding, remedy
        self._most_bytes = min(most_bytes or limits.UNPACKED_BYTES, limits.UNPACKED_BYTES)
        self._most_files = max(limits.FILES * self._most_bytes / limits.UNPACKED_BYTES, _FEWEST_FILES)
        self._used, self._files, self._limit = 0.0, 0, self._most_bytes

    def open(self, path: Path) -> list[Source]:
        try:
            with path.open("rb") as file:
                content = file.read() if path.is_file() else file.read(limits.FILE_BYTES + 1)
        except PermissionError as error:
            raise UnreadableFileError(f"{path}: permission to read it is denied. Change its permissions.") from error
        except OSError as error:
            raise UnreadableFileError(f"{path}: it cannot be read ({error.strerror}). Check the path.") from error
        return self.unpack(os.fsencode(path.name).decode(errors="replace"), content)

    def unpack(self, name: str, content: bytes) -> list[Source]:
        """Raises `TooLargeError` before the memory is spent."""
        self._limit = min(self._most_bytes, self._used + max(limits.MOST_PACKED * len(content), limits.SMALL_BYTES))
        self._check(name, len(content))
        found = []
        for source in self._guarded(name, content):
            size = self._size(source)
            self._check(source.name, size, _COUNTED[source.kind])
            self._used += size
            found.append(source)
        return found

    @property
    def _room(self) -> float:
        return self._limit - self._used

    def _check(self, name: str, size: float, counted: str = "") -> None:
        if size > self._room:
            raise self._too_large(name, counted)

    def _too_large(self, name: str, counted: str = "") -> limits.TooLargeError:
        whose = " for a file of its size" if self._limit < self._most_bytes else ""
        limit = f"{self._limit / 1e6:,.4g} MB{whose}"
        return limits.TooLargeError(f"{name}: it unpacks to more than the limit of {limit}{counted}. {self._remedy}")

    def _size(self, source: Source) -> float:
        if source.kind == "sheet":
            return sizes.sheet_size(source.name, source.content, self._room)
        if source.kind == "parquet":
            return sizes.parquet_size(source.name, source.content, self._room)
        return (sizes.xml_size if source.kind == "xml" else sizes.text_size)(source.content)

    def _guarded(self, name: str, content: bytes) -> Iterator[Source]:
        try:
            yield from self._sources(name, content, depth=0)
        except UnreadableFileError:
            raise
        except MemoryError:  # an xz file says how much memory it needs
            raise self._too_large(name) from None
        except _DAMAGE as error:
            raise UnreadableFileError(
                f"{name}: the archive is damaged, cut short or locked. Download it again, or unpack it yourself."
            ) from error

    def _sources(self, name: str, content: bytes, depth: int) -> Iterator[Source]:
        if depth > _DEEPEST_NESTING:
            raise UnreadableFileError(f"{name}: archives are nested too deeply. Unpack it yourself.")
        opener = next((opener for magic, opener in PACKERS.items() if content.startswith(magic)), None)
        if depth and (opener or content.startswith(_CONTAINERS)):  # it takes memory beside what it holds
            self._used += len(content)
        if opener:
            yield from self._sources(name, self._read(name, lambda: opener(io.BytesIO(content))), depth + 1)
        elif content.startswith(b"PK\x03\x04"):
            yield from self._members(name, content, depth)
        elif content.startswith(b"\xd0\xcf\x11\xe0"):
            yield Source(name, "sheet", content)
        elif content.startswith(b"PAR1"):
            yield Source(name, "parquet", content)
        else:
            text = in_utf8(name, content, self._headings, self._encoding)
            is_xml = re.match(rb"\s*<(\?xml|!|(\w+:)?(feed|entry|html)\b)", text[:200])
            yield Source(name, "xml" if is_xml else "text", text)

    def _members(self, name: str, content: bytes, depth: int) -> Iterator[Source]:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            members = sorted(archive.infolist(), key=lambda member: member.filename)
            declared = sum(member.file_size for member in members)
            if any(member.filename.startswith("xl/") or member.filename == "mimetype" for member in members):
                if declared > limits.MARKUP_BYTES:
                    limit = f"{limits.MARKUP_BYTES // 10**6} MB of XML"
                    raise limits.TooLargeError(f"{name}: it unpacks to more than the limit of {limit}. {self._remedy}")
                self._check(name, declared / _MARKUP_PER_BYTE)
                yield Source(name, "sheet", content)
                return
            wanted = [member for member in members if not member.is_dir() and is_data(member.filename)]
            if not wanted:
                raise UnreadableFileError(f"{name}: this archive holds no meter files. Check what is in it.")
            self._files += len(wanted)
            if self._files > self._most_files:
                limit = f"{self._most_files:,.0f} files"
                raise limits.TooLargeError(f"{name}: it unpacks to more than the limit of {limit}. {self._remedy}")
            self._check(name, sum(member.file_size for member in wanted))
            for member in wanted:
                unpacked = self._read(name, partial(_open_member, archive, member))
                yield from self._sources(f"{name}/{member.filename}", unpacked, depth + 1)

    def _read(self, name: str, opened: Callable[[], IO[bytes]]) -> bytes:
        kept, size = io.BytesIO(), 0
        with opened() as file:
            while piece := file.read(_PIECE_BYTES):
                self._check(name, size := size + len(piece))
                if size <= _KEPT_BYTES:
                    kept.write(piece)
        if size > _KEPT_BYTES:
            with opened() as file:
                shutil.copyfileobj(file, kept := io.BytesIO(), _PIECE_BYTES)
        return kept.getvalue()


def _open_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> IO[bytes]:
    """`zipfile` unpacks bzip2 and LZMA all at once, whatever size was declared. So those are taken out still packed."""
    if member.compress_type not in (zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA):
        return archive.open(member)
    stored = copy.copy(member)
    stored.compress_type, stored.file_size = zipfile.ZIP_STORED, member.compress_size
    del stored.CRC  # it is that of the unpacked bytes
    packed = archive.read(stored)
    if member.compress_type == zipfile.ZIP_BZIP2:
        return bz2.open(io.BytesIO(packed))
    # An .lzma file has the same five bytes of properties, and then the size, which is -1 where the end is marked.
    size = -1 if member.flag_bits & _END_IS_MARKED else member.file_size
    return lzma.open(io.BytesIO(packed[4:9] + size.to_bytes(8, "little", signed=True) + packed[9:]))


def in_utf8(name: str, content: bytes, headings: Sequence[str] = (), given: str | None = None) -> bytes:
    """The text in UTF-8, with no byte-order mark, and lines that end in a line feed."""
    if given:
        try:
            content = content.decode(given).encode()
        except UnicodeError:
            remedy = "Pass another --encoding, or leave it out."
            raise UnreadableFileError(f"{name}: it is not {given} text. {remedy}") from None
    elif encoding := encoding_of(content, headings):
        content = content.decode(encoding, errors="replace").encode()
    elif not _is_utf8(content):  # a few letters, typed in another editor
        text = content.decode(errors="surrogateescape")
        content = re.sub("[\udc80-\udcff]+", _in_cp1252, text).encode()
    content = content.removeprefix(codecs.BOM_UTF8).rstrip(b"\0\x1a")
    if b"\xef\xbc" in content:  # full-width digits and letters
        content = unicodedata.normalize("NFKC", content.decode()).encode()
    if b"\0" in content:
        raise UnreadableFileError(
            f"{name}: this is damaged, or is not text, a workbook, Parquet or XML. Export the readings again as CSV."
        )
    return content if b"\n" in content[:100_000] else content.replace(b"\r", b"\n")


def _in_cp1252(stray: re.Match[str]) -> str:
    return stray[0].encode(errors="surrogateescape").decode("cp1252", errors="replace")


def _is_utf8(content: bytes) -> bool:
    try:
        return content.isascii() or bool(content.decode())
    except UnicodeDecodeError:
        return False


def encoding_of(content: bytes, headings: Sequence[str] = ()) -> str | None:
    """None for UTF-8, even with a few stray bytes."""
    if marked := next((encoding for mark, encoding in _MARKS.items() if content.startswith(mark)), None):
        return marked
    head = content[:2000]
    for encoding, zeros in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if zeros.count(0) > 0.7 * len(zeros):
            return encoding
    if _is_utf8(content):
        return None
    text = content.decode(errors="ignore")
    if (valid := len(text.encode())) - len(text) > 3 * (len(content) - valid):
        return None
    named = [name.strip().casefold() for name in headings if not name.isascii()]
    for known in (named, _COMMON_WORDS):
        for page in _CODE_PAGES if known else ():
            if any(word in content[:5000].decode(page, errors="replace").casefold() for word in known):
                return page
    # Western text has accents among plain letters. Only other scripts give a guesser enough to go on.
    if foreign := [line for line in content[:100_000].splitlines() if re.search(rb"[\x80-\xff]{4}", line)]:
        from charset_normalizer import from_bytes

        if best := from_bytes(b"\n".join(foreign)).best():
            return best.encoding
    return "cp1252"
