"""A URL that answers with a file that the reader takes, or with JSON, in any number of pages. Or InfluxDB's /query."""

import re
import shutil
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import quote

import pandas as pd
from httpx import URL

from evoload.core.errors import SourceError
from evoload.feeds.complaints import TROUBLE, complaint_in, reason_in
from evoload.feeds.influx import query_table
from evoload.feeds.json_tables import parsed, table_of
from evoload.feeds.pages import next_page
from evoload.feeds.secrets import expanded, expanded_url, hidden
from evoload.feeds.source import Fetch, MoreToComeError, Reply, retried
from evoload.feeds.web import address_of, download, on_same_server
from evoload.meter.reading.sources import Unpacker
from evoload.meter.reading.vocabulary import TIME

_SINCE = re.compile(r"\{(since(?:_unix|_date)?)\}")
_BINARY = (b"PK", b"\x1f\x8b", b"BZh", b"\xfd7zXZ", b"PAR1", b"\xd0\xcf", b"\xff\xfe", b"\xfe\xff")
"""How archives, Parquet, workbooks and UTF-16 begin."""
_HEAD_BYTES = 65536
_ROW = re.compile(rb"(?:[\r\n]|\A(?=\"?\d))[^\r\n]*(?:\d[-/.:]\d|\d{5})")
"""A line with a date or a time in it, under the headings or without any."""
_NEXT_PAGE = "next page"
"""The key in the source's memory of where an unfinished pull stopped."""
_MOST_EMPTY_PAGES = 10
"""Some services link to a next page for ever, and some have an empty page among full ones."""


@dataclass(frozen=True)
class _Page:
    file: Path | None
    """None if it has no rows."""
    is_text: bool = True
    """Whether its lines can be added to those of the page before."""
    next: URL | None = None
    fault: SourceError | None = None
    """What ends the pull, though the page's rows are good."""


def fetch(asked: Fetch) -> Iterator[Reply]:
    first = _first_address(asked)
    if asked.settings.query:
        if len(table := query_table(asked, partial(_influx_table, asked, first))):
            file = asked.scratch / "reply.csv"
            table.to_csv(file, index=False)
            yield Reply(file)
        return
    if link := asked.memory.get(_NEXT_PAGE):
        resumed = _with_secrets(asked, first.join(link), first)
        try:
            page = retried(_get)(asked, resumed)
        except SourceError:  # the link may have expired, and the first page tells whether the service is down
            pass
        else:
            yield from _pages(asked, first, resumed, page)
    yield from _pages(asked, first, first, retried(_get)(asked, first))


def _first_address(asked: Fetch) -> URL:
    times = {"since": f"{asked.since:%Y-%m-%dT%H:%M:%SZ}", "since_date": f"{asked.since:%Y-%m-%d}"}
    times["since_unix"] = str(int(asked.since.timestamp()))

    def filled(text: str, escape: Callable[[str], str] = str) -> str:
        return _SINCE.sub(lambda found: escape(times[found[1]]), text)

    params = {key: filled(expanded(value)) for key, value in asked.settings.params.items()}
    return address_of(filled(expanded_url(asked.settings.url or ""), quote), params)


def _influx_table(asked: Fetch, address: URL, params: dict[str, str]) -> pd.DataFrame:
    page = _get(asked, address.copy_merge_params(params))
    if page.fault:
        raise page.fault
    return pd.read_csv(page.file, dtype=str, keep_default_na=False) if page.file else pd.DataFrame()


def _pages(asked: Fetch, first: URL, address: URL, page: _Page) -> Iterator[Reply]:
    """This page and those after it, joined as far as they have the same headings. A failure loses none before it."""
    joined = asked.scratch / "reply.csv"  # the reader goes by the content, not by the name
    joined.unlink(missing_ok=True)
    seen = {address}
    size = empty_pages = 0
    while True:
        unread = None
        empty_pages = 0 if page.file else empty_pages + 1
        if page.file:
            size += page.file.stat().st_size
            if not (page.is_text and joined.exists() and _append(page.file, joined)):
                if joined.exists():
                    yield Reply(joined)
                page.file.replace(joined)
        if page.fault or page.next is None or empty_pages >= _MOST_EMPTY_PAGES:
            fault = page.fault
            break
        try:
            address = _with_secrets(asked, on_same_server(address, page.next), first)
            if address in seen:
                raise SourceError("Its pages lead round in a circle. Check the url, or ask for one larger page.")
            unread = address
            if len(seen) >= asked.settings.max_pages or size > asked.settings.max_mb * 1e6:
                raise MoreToComeError(
                    f"It has more than these {len(seen):,} pages. Their rows are kept, and the next pull goes on from "
                    "there. If this lasts, put {since} in the url, or raise `max_pages` and `max_mb`."
                )
            seen.add(address)
            page = retried(_get)(asked, address)
        except SourceError as error:
            fault = error
            break
    progress = {_NEXT_PAGE: unread and _without_secrets(asked, unread, first)}
    if joined.exists():
        yield Reply(joined, progress)
    else:
        asked.memory.update(progress)
    if fault:
        raise fault


def _append(page: Path, joined: Path) -> bool:
    """Add a page's rows, if it has the same headings or neither has any. Returns whether it could."""
    with page.open("rb") as new, joined.open("rb+") as old:
        headings, old_headings = new.readline(), old.readline()
        if headings[:1].isdigit() and old_headings[:1].isdigit():
            new.seek(0)
        elif headings != old_headings or not re.search(rb"\d\d", new.peek().partition(b"\n")[0]):
            return False
        old.seek(-1, 2)
        if old.read() != b"\n":
            old.write(b"\n")
        shutil.copyfileobj(new, old)
    return True


def _secret_params(asked: Fetch, first: URL) -> dict[str, str]:
    return {key: value for key, value in first.params.items() if hidden(value, asked.settings) != value}


def _with_secrets(asked: Fetch, address: URL, first: URL) -> URL:
    """A link may leave out the key that the service wants with every request."""
    absent = {key: value for key, value in _secret_params(asked, first).items() if key not in address.params}
    return address.copy_merge_params(absent) if absent else address


def _without_secrets(asked: Fetch, address: URL, first: URL) -> str | None:
    """A link from the first page that can be stored. None if it cannot be written without a secret."""
    for key in _secret_params(asked, first).keys() & address.params.keys():
        address = address.copy_remove_param(key)
    link = f"?{address.query.decode()}" if address.path == first.path else address.raw_path.decode()
    return link if hidden(link, asked.settings) == link and not link.startswith("//") else None


def _get(asked: Fetch, address: URL) -> _Page:
    file = asked.scratch / "page.csv"
    reply = download(asked, address, file)
    linked = reply.address.join(reply.next_link) if reply.next_link else None
    with file.open("rb") as content:
        head = content.read(_HEAD_BYTES).removeprefix(b"\xef\xbb\xbf").lstrip()
    if re.match(rb"(?i)<(!doctype html|html)", head):
        raise SourceError("The reply is a web page, perhaps one to log in. Give the url of the data, and any token.")
    if head.startswith((*_BINARY, b"<")):
        Unpacker(most_bytes=asked.settings.max_mb * 1e6, remedy="Ask for less, or raise `max_mb`.").open(file)
        return _Page(file, is_text=False, next=linked)
    if head.startswith((b"{", b"[")):
        return _json_page(parsed(file.read_bytes()), file, reply.address, linked)
    return _Page(file if _has_rows(file, head, reply.has_known_end) else None, next=linked)


def _json_page(value: Any, file: Path, address: URL, linked: URL | None) -> _Page:
    try:
        table = table_of(value)
    except SourceError:
        if said := complaint_in(value, has_rows=False):
            raise _error_reply(said) from None
        raise
    table.to_csv(file, index=False)
    rows = file if len(table) else None
    if said := complaint_in(value, has_rows=len(table) > 0):
        return _Page(rows, fault=_error_reply(said))
    try:
        return _Page(rows, next=linked or next_page(value, address))
    except SourceError as error:
        return _Page(rows, fault=error)


def _has_rows(file: Path, head: bytes, has_known_end: bool) -> bool:
    """Text without rows is an error, unless it is empty or has only headings."""
    if not _ROW.search(head):
        if head and not _are_headings(head.decode(errors="replace")):
            raise _error_reply(reason_in(head))
        return False
    if not has_known_end:  # a last line without its end may have lost digits, so it waits
        with file.open("rb+") as reply:
            start = reply.seek(max(0, file.stat().st_size - _HEAD_BYTES))
            reply.truncate(start + reply.read().replace(b"\r", b"\n").rfind(b"\n") + 1)
    return bool(_ROW.search(head[: file.stat().st_size]))


def _are_headings(text: str) -> bool:
    cells = re.split(r"[,;\t|]", text.strip().splitlines()[-1])
    return len(cells) > 1 and any(TIME(cell) and len(cell.split()) <= 2 for cell in cells) and not TROUBLE.search(text)


def _error_reply(said: str) -> SourceError:
    return SourceError(f"The reply is an error: {said}. Check the url, the query and any token.")
