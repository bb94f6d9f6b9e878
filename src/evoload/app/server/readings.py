"""From the body of POST /readings to readings on disk."""

import csv
import io
import json
import math
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from itertools import islice
from pathlib import Path

from fastapi import HTTPException, Request
from pydantic import ValidationError

from evoload.app.server.schemas import Reading
from evoload.core.errors import EvoloadError
from evoload.meter.intake import Added
from evoload.meter.reading.limits import TooLargeError
from evoload.meter.reading.sizes import json_size
from evoload.meter.reading.sources import Unpacker
from evoload.project.live import LiveSite

PostedRows = list[tuple[datetime, float]]
_BEFORE_TEXT = b" \t\r\n\0\xef\xbb\xbf\xfe\xff"  # blanks, and byte-order marks
_IN_PARTS = "Send it in parts, or raise live.max_body_mb."
_KEYS_CHECKED = 10
"""A reading has two. Pydantic would write an error for each of a million others."""
_SHAPE = 'Send {"readings": [{"timestamp": "2024-01-31T08:00:00+01:00", "load_kw": 1.5}]}.'


async def read_body(request: Request, megabytes: float) -> bytes:
    """Counted as it arrives, since a chunked body declares no length."""
    limit = megabytes * 1e6
    body = bytearray()
    too_large = HTTPException(413, f"The body is over {megabytes:g} MB. {_IN_PARTS}")
    if int(request.headers.get("content-length", 0)) > limit:
        raise too_large
    async for chunk in request.stream():
        body += chunk
        if len(body) > limit:
            raise too_large
    return bytes(body)


def store(site: LiveSite, body: bytes, content_type: str, replace: bool) -> Added:
    kind = content_type.partition(";")[0].strip().lower()
    if kind.startswith("multipart/"):
        raise HTTPException(415, "Send the file itself as the body, not a form: curl --data-binary @FILE.")
    if not body.strip():
        raise EvoloadError(f"The body is empty. {_SHAPE}")
    if kind == "application/json" or (kind != "text/csv" and body.lstrip(_BEFORE_TEXT)[:1] in b"[{"):
        if json_size(body) > _most_bytes(site):
            raise TooLargeError(f"The body has far more objects and values than readings would. {_SHAPE}")
        return site.add_readings(_json_rows(body), replace)
    _check_unpacked(site, body)
    if rows := _plain_rows(body):
        return site.add_readings(rows, replace)
    with _as_file(body) as file:
        return site.add_file(file, replace)


def store_weather(site: LiveSite, body: bytes) -> None:
    _check_unpacked(site, body)
    with _as_file(body) as file:
        site.add_weather(file)


def _most_bytes(site: LiveSite) -> float:
    return site.settings().live.max_body_mb * 1e6


def _check_unpacked(site: LiveSite, body: bytes) -> None:
    """The service's limit is on what the body unpacks to. The reader's own, for files, is far higher."""
    Unpacker(most_bytes=_most_bytes(site), remedy=_IN_PARTS).unpack("The body", body)


@contextmanager
def _as_file(body: bytes) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as scratch:
        file = Path(scratch, "posted.csv")  # the reader tells a format by the content, not by the name
        file.write_bytes(body)
        yield file


def _json_rows(body: bytes) -> PostedRows:
    try:
        value = json.loads(body)
    except (ValueError, RecursionError):
        raise EvoloadError(f"The body is not JSON. {_SHAPE}") from None
    rows = value["readings"] if isinstance(value, dict) and list(value) == ["readings"] else value
    if not isinstance(rows, list) or not rows:
        raise EvoloadError(f"readings: the body must hold a list of at least one, and nothing else. {_SHAPE}")
    return [_json_row(row, at) for at, row in enumerate(rows)]


def _json_row(row: object, at: int) -> tuple[datetime, float]:
    """Rows are checked one at a time, so that the first fault ends the work."""
    try:
        reading = Reading.model_validate(dict(islice(row.items(), _KEYS_CHECKED)) if isinstance(row, dict) else row)
    except ValidationError as error:
        fault = error.errors()[0]
        place = ".".join(map(str, ("readings", at, *fault["loc"])))[:100]
        raise EvoloadError(f"{place}: {fault['msg'].removeprefix('Value error, ')}. {_SHAPE}") from None
    return reading.timestamp, reading.load_kw


def _plain_rows(body: bytes) -> PostedRows | None:
    """The rows of a `timestamp,load_kw` table with offsets. Anything else is for the reader of meter files."""
    try:
        lines = filter(None, csv.reader(io.TextIOWrapper(io.BytesIO(body), "utf-8-sig")))
        if [name.strip() for name in next(lines, [])] != ["timestamp", "load_kw"]:
            return None
        rows = [(datetime.fromisoformat(stamp.strip()), float(load.strip() or "nan")) for stamp, load in lines]
    except (ValueError, csv.Error):
        return None
    return [row for row in rows if not math.isnan(row[1])] if all(stamp.tzinfo for stamp, _ in rows) else None
