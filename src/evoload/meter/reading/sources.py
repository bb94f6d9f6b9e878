"""Decode: from a path to the bytes of each file in it, unpacked and in UTF-8."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import unicodedata
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from evoload.errors import UnreadableFileError
from evoload.meter.reading import limits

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
    """Opens files by what they hold, not by their names, and counts all that it unpacks against one limit."""

    def __init__(self, headings: Sequence[str] = ()) -> None:
        """`headings` that the user has named tell a file's code page."""
        self._room, self._headings = limits.UNPACKED_BYTES, headings

    def open(self, path: Path) -> list[Source]:
        try:
            with path.open("rb") as file:
                return list(self._sources(path.name, self._read(path.name, file, counts=False), depth=0))
        except PermissionError as error:
            raise UnreadableFileError(f"{path}: permission to read it is denied. Change its permissions.") from error
        except UnreadableFileError:
            raise
        except (OSError, EOFError, ValueError, RuntimeError, zipfile.BadZipFile, zlib.error, lzma.LZMAError) as error:
            raise UnreadableFileError(
                f"{path.name}: the archive is damaged, cut short or locked. Download it again, or unpack it yourself."
            ) from error

    def _sources(self, name: str, content: bytes, depth: int) -> Iterator[Source]:
        if depth > _DEEPEST_NESTING:
            raise UnreadableFileError(f"{name}: archives are nested too deeply. Unpack it yourself.")
        if opener := next((opener for magic, opener in PACKERS.items() if content.startswith(magic)), None):
            yield from self._sources(name, self._read(name, opener(io.BytesIO(content))), depth + 1)
        elif content.startswith(b"PK\x03\x04"):
            yield from self._members(name, content, depth)
        elif content.startswith(b"\xd0\xcf\x11\xe0"):
            yield Source(name, "sheet", content)
        elif content.startswith(b"PAR1"):
            yield Source(name, "parquet", content)
        else:
            text = in_utf8(name, content, self._headings)
            is_xml = re.match(rb"\s*<(\?xml|!|(\w+:)?(feed|entry|html)\b)", text[:200])
            yield Source(name, "xml" if is_xml else "text", text)

    def _members(self, name: str, content: bytes, depth: int) -> Iterator[Source]:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            members = sorted(archive.infolist(), key=lambda member: member.filename)
            is_workbook = any(m.filename.startswith("xl/") or m.filename == "mimetype" for m in members)
            room = min(self._room, limits.MARKUP_BYTES) if is_workbook else self._room
            if len(members) > limits.FILES or sum(member.file_size for member in members) > room:
                raise _too_large(name, limits.MARKUP_BYTES if is_workbook else limits.UNPACKED_BYTES)
            if is_workbook:
                yield Source(name, "sheet", content)
                return
            wanted = [member for member in members if not member.is_dir() and is_data(member.filename)]
            if not wanted:
                raise UnreadableFileError(f"{name}: this archive holds no meter files. Check what is in it.")
            for member in wanted:
                with archive.open(member) as file:
                    yield from self._sources(f"{name}/{member.filename}", self._read(name, file), depth + 1)

    def _read(self, name: str, file: Any, counts: bool = True) -> bytes:
        buffer, room = io.BytesIO(), self._room if counts else limits.FILE_BYTES
        while piece := file.read(1 << 24):
            if buffer.write(piece) and buffer.tell() > room:
                raise _too_large(name, limits.UNPACKED_BYTES)
        self._room -= buffer.tell() * counts
        return buffer.getvalue()


def _too_large(name: str, limit: int) -> UnreadableFileError:
    return UnreadableFileError(
        f"{name}: it unpacks to more than the limit of {limit // 10**6:,} MB. Export a shorter period, as CSV."
    )


def in_utf8(name: str, content: bytes, headings: Sequence[str] = ()) -> bytes:
    """The text in UTF-8, with no byte-order mark, and lines that end in a line feed."""
    if encoding := encoding_of(content, headings):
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
