"""A URL that answers with a file that the reader takes, or with JSON. InfluxDB's /query is one."""

import json
import re
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from urllib.parse import quote

from evoload.errors import SourceError
from evoload.feeds.retries import with_retries
from evoload.feeds.secrets import expanded, expanded_url
from evoload.feeds.source import Fetch, Reply, bound_variables

NEEDS = ("url",)

_SINCE = re.compile(r"\{(since(?:_unix|_date)?)\}")
_BINARY = (b"PK", b"\x1f\x8b", b"PAR1", b"\xd0\xcf", b"\xff\xfe", b"\xfe\xff")


def fetch(asked: Fetch) -> Iterator[Reply]:
    if (file := with_retries(partial(_get, asked))) is not None:
        yield Reply(file)


def _get(asked: Fetch) -> Path | None:
    from evoload.feeds.web import download

    settings, file = asked.settings, asked.scratch / "reply.csv"  # the reader goes by the content, not by the name
    times = {"since": f"{asked.since:%Y-%m-%dT%H:%M:%SZ}", "since_date": f"{asked.since:%Y-%m-%d}"}
    times["since_unix"] = str(int(asked.since.timestamp()))

    def filled(text: str, escape: Callable[[str], str] = str) -> str:
        return _SINCE.sub(lambda found: escape(times[found[1]]), text)

    params = {key: filled(expanded(value)) for key, value in settings.params.items()}
    if settings.query:  # InfluxQL, whose parameters are bound by the server
        query, values = bound_variables(settings.query, "$")
        params |= {"q": re.sub(r":since\b", "$since", query), "params": json.dumps(values | {"since": times["since"]})}
    headers = {name: expanded(value).strip() for name, value in settings.headers.items()}
    is_whole = download(asked, filled(expanded_url(settings.url or ""), quote), params, headers, file)
    return _as_table(file, is_whole)


def _as_table(file: Path, is_whole: bool) -> Path | None:
    with file.open("rb") as reply:
        head = reply.read(65536).removeprefix(b"\xef\xbb\xbf").lstrip()
    if head.startswith(_BINARY):
        return file
    if re.match(rb"(?i)<(!doctype html|html)", head):
        raise SourceError("The reply is a web page, perhaps one to log in. Give the url of the data, and any token.")
    if head[:1] in (b"{", b"["):
        from evoload.feeds.json_tables import table_in

        table = table_in(file.read_bytes())
        table.to_csv(file, index=False)
        return file if len(table) else None
    if not is_whole and head[:1] != b"<":  # a last line without its end may have lost digits, so it waits
        with file.open("rb+") as reply:
            start = reply.seek(max(0, file.stat().st_size - 65536))
            reply.truncate(start + reply.read().replace(b"\r", b"\n").rfind(b"\n") + 1)
        head = head[: file.stat().st_size]
    return file if re.search(rb"[\r\n].*\d\d", head) or head[:1].isdigit() or head[:1] == b"<" else None
