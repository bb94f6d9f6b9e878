"""From a path to the bytes of each file in it, unpacked and in UTF-8."""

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
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any, Literal

import pyarrow as pa
import pyarrow.compute as pc

from evoload.core.errors import AmbiguousFileError, UnreadableFileError
from evoload.meter.reading import limits, sizes
from evoload.meter.reading.units import may_hide_unit

PACKERS: dict[bytes, Callable[[Any], Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
ZIP, XLS, PARQUET = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1"
"""What these files start with. An xlsx or ods workbook is a zip file."""
UNPACKING_ERRORS = (OSError, EOFError, zlib.error, lzma.LZMAError)
_NOT_DATA = {".md", ".pdf", ".doc", ".docx", ".html", ".htm", ".xsl", ".xslt", ".png", ".jpg", ".jpeg", ".dvc", ".ini"}
_WIDE_ENCODINGS = ["utf_16", "utf_32", "utf_16_le", "utf_16_be"]
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "gb2312", "shift_jis"]
"""Those of the languages in vocabulary.py. A few short headings often fit several, so the likeliest comes first."""
_CHECKED_BYTES = 100_000  # of the lines outside ASCII, in which a garbled unit is looked for
_DEEPEST_NESTING = 3  # archives within archives
_KEPT_BYTES = 50_000_000
"""A file that unpacks to more is unpacked twice: first to measure it, so that one past the limit takes no memory."""
_PIECE_BYTES = 4_000_000
_MARKUP_PER_BYTE = 3
"""A workbook's XML may be this many times the limit, as little of it is values."""
_FEWEST_FILES = 100
"""An archive may hold this many files, however far the limit on bytes is lowered."""
_END_IS_MARKED = 0b10  # a flag of a zip file's LZMA members
_COUNTED = {
    "text": ", counting its rows and cells",
    "parquet": ", counting its rows and cells",
    "sheet": ", counting every cell up to the furthest that is filled",
    "xml": ", counting its elements",
}
_NOT_TEXT = (
    "this is damaged, or is not text, a workbook, Parquet or XML. Export the readings again as CSV, or pass --encoding."
)
OPTIONS_SUFFIX = ".options.json"
"""Beside a file in a folder, `<name>.options.json` holds reading options for that file alone."""


@dataclass(frozen=True)
class Source:
    name: str
    kind: Literal["text", "xml", "sheet", "parquet"]
    content: bytes
    guessed_encoding: str | None = None
    """Where the text was in a code page that the user did not name."""


def list_files(path: Path) -> list[Path]:
    """The file itself, or the data files directly in a folder."""
    if not path.exists():
        raise UnreadableFileError(f"{path}: there is no such file. Check the path.")
    files = [path]
    if path.is_dir():
        files = sorted(file for file in path.iterdir() if file.is_file() and is_data(file.name))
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
        self, most_bytes: float | None = None, remedy: str = "Export a shorter period or fewer columns, as plain CSV."
    ) -> None:
        """`most_bytes` lowers the reader's limit, and `remedy` ends the message when a limit is passed."""
        self._remedy = remedy
        self._most_bytes = min(most_bytes or limits.UNPACKED_BYTES, limits.UNPACKED_BYTES)
        self._most_files = max(limits.FILES * self._most_bytes / limits.UNPACKED_BYTES, _FEWEST_FILES)
        self._used, self._files, self._limit = 0.0, 0, self._most_bytes

    def open(self, path: Path, encoding_for: Callable[[str], str | None] = lambda _: None) -> list[Source]:
        """`encoding_for` is given the name of each text in the file, and returns None to have its encoding guessed."""
        try:
            with path.open("rb") as file:
                content = file.read() if path.is_file() else file.read(limits.FILE_BYTES + 1)
        except PermissionError as error:
            raise UnreadableFileError(f"{path}: permission to read it is denied. Change its permissions.") from error
        except OSError as error:
            raise UnreadableFileError(f"{path}: it cannot be read ({error.strerror}). Check the path.") from error
        return self.unpack(os.fsencode(path.name).decode(errors="replace"), content, encoding_for)

    def unpack(
        self, name: str, content: bytes, encoding_for: Callable[[str], str | None] = lambda _: None
    ) -> list[Source]:
        """Raises `TooLargeError` before the memory is spent."""
        found = []
        for source in self.undecoded(name, content):
            if source.kind == "text":
                source = _decoded(source, encoding_for(source.name))
            size = sizes.size_of(source.name, source.kind, source.content, self._limit - self._used)
            self._check(source.name, size, _COUNTED[source.kind])
            self._used += size
            found.append(source)
        return found

    def undecoded(self, name: str, content: bytes) -> Iterator[Source]:
        """The files inside, with their text as it was written."""
        self._limit = min(self._most_bytes, self._used + max(limits.MOST_PACKED * len(content), limits.SMALL_BYTES))
        self._check(name, len(content))
        try:
            yield from self._sources(name, content, depth=0)
        except UnreadableFileError:
            raise
        except MemoryError:  # an xz file says how much memory it needs
            raise self._too_large(name, f"{self._limit / 1e6:,.4g} MB") from None
        except (*UNPACKING_ERRORS, ValueError, RuntimeError, OverflowError, zipfile.BadZipFile) as error:
            raise UnreadableFileError(
                f"{name}: the archive is damaged, cut short or locked. Download it again, or unpack it yourself."
            ) from error

    def _check(self, name: str, size: float, counted: str = "") -> None:
        if size > self._limit - self._used:
            whose = " for a file of its size" if self._limit < self._most_bytes else ""
            raise self._too_large(name, f"{self._limit / 1e6:,.4g} MB{whose}{counted}")

    def _too_large(self, name: str, limit: str) -> limits.TooLargeError:
        return limits.TooLargeError(f"{name}: it unpacks to more than the limit of {limit}. {self._remedy}")

    def _sources(self, name: str, content: bytes, depth: int) -> Iterator[Source]:
        if depth > _DEEPEST_NESTING:
            raise UnreadableFileError(f"{name}: archives are nested too deeply. Unpack it yourself.")
        if depth and content.startswith((*PACKERS, ZIP, XLS, PARQUET)):  # it takes memory beside what it holds
            self._used += len(content)
        if opener := next((opener for magic, opener in PACKERS.items() if content.startswith(magic)), None):
            yield from self._sources(name, self._read(name, lambda: opener(io.BytesIO(content))), depth + 1)
        elif content.startswith(ZIP):
            yield from self._members(name, content, depth)
        elif content.startswith(XLS):
            yield Source(name, "sheet", content)
        else:
            yield Source(name, "parquet" if content.startswith(PARQUET) else "text", content)

    def _members(self, name: str, content: bytes, depth: int) -> Iterator[Source]:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            members = sorted(archive.infolist(), key=lambda member: member.filename)
            declared = sum(member.file_size for member in members)
            if any(member.filename.startswith("xl/") or member.filename == "mimetype" for member in members):
                if declared > limits.MARKUP_BYTES:
                    raise self._too_large(name, f"{limits.MARKUP_BYTES // 10**6} MB of XML")
                self._check(name, declared / _MARKUP_PER_BYTE)
                yield Source(name, "sheet", content)
                return
            wanted = [member for member in members if not member.is_dir() and is_data(member.filename)]
            if not wanted:
                raise UnreadableFileError(f"{name}: this archive holds no meter files. Check what is in it.")
            self._files += len(wanted)
            if self._files > self._most_files:
                raise self._too_large(name, f"{self._most_files:,.0f} files")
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


def _decoded(source: Source, given: str | None) -> Source:
    encoding = given or guess_encoding(source.name, source.content)
    text = source.content if encoding == "utf_8" and not given else source.content.decode(encoding, "replace").encode()
    text = plain_text(source.name, text)
    is_xml = re.match(rb"\s*<(\?xml|!|(\w+:)?(feed|entry|html)\b)", text[:200])
    return Source(source.name, "xml" if is_xml else "text", text, None if given or "utf" in encoding else encoding)


def guess_encoding(name: str, content: bytes) -> str:
    """The encoding of a text that ends with a whole line. It raises where a wrong guess could change the unit."""
    if is_utf8(content):
        return "utf_8"
    from charset_normalizer import from_bytes

    if b"\0" in content[:100]:
        sample, candidates = content[: min(len(content), 4000) // 4 * 4], _WIDE_ENCODINGS  # whole characters
    else:  # rows of figures would drown the few letters that tell code pages apart
        sample, candidates = substituted(content, r"^[\x00-\x09\x0b-\x7f]*\n", ""), _CODE_PAGES
    matches = from_bytes(sample, cp_isolation=candidates, threshold=1.0)
    # The library's own ranking settles ties by the alphabet, in which cp1250 and cp1251 come before cp1252.
    scores = {page: (match.chaos, -match.multi_byte_usage) for match in matches for page in match.could_be_from_charset}
    if not scores:
        raise UnreadableFileError(f"{name}: {_NOT_TEXT}")
    guess = min(scores, key=lambda page: (scores[page], candidates.index(page)))
    if guess in _CODE_PAGES:
        lines = plain_text(name, sample[:_CHECKED_BYTES].decode(guess, "replace").encode()).decode().split("\n")
        if line := next(filter(may_hide_unit, lines), None):
            raise AmbiguousFileError(
                f"{name}: its encoding is not certain, and its unit depends on it. Read as {guess}, it has "
                f"{line.strip()[:200]!r}. If that is right, pass --encoding {guess}; if it is garbled, pass the true "
                "one, such as shift_jis or gbk."
            )
    return guess


def is_utf8(content: bytes) -> bool:
    try:
        return b"\0" not in content[:100] and (content.isascii() or bool(content.decode()))
    except UnicodeDecodeError:
        return False


def plain_text(name: str, text: bytes) -> bytes:
    """UTF-8 without a byte-order mark, padding or full-width digits, and with lines that end in a line feed."""
    text = text.removeprefix(codecs.BOM_UTF8).rstrip(b"\0\x1a")
    if b"\xef\xbc" in text:
        text = unicodedata.normalize("NFKC", text.decode()).encode()
    if b"\0" in text:
        raise UnreadableFileError(f"{name}: {_NOT_TEXT}")
    return text if b"\n" in text[:100_000] else text.replace(b"\r", b"\n")


def substituted(text: bytes, pattern: str, replacement: str) -> bytes:
    """Like `re.sub` line by line. That takes 200 bytes for each match, and unbounded time on a crafted text."""
    return bytes(pc.replace_substring_regex(pa.scalar(text, pa.large_binary()), f"(?m){pattern}", replacement).as_py())
