"""What a web service says is wrong, in the body of a refusal or of a 200."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

_ERRORS = ("error", "errors", "errormessage", "errormsg", "errordescription", "errorcode", "exception", "fault")
_MESSAGES = ("reason", "message", "messages", "msg", "detail", "statusmessage", "warning")
_CAPTIONS = ("description", "title", "note", "info", "information")
"""These may describe the data, and so count only if they speak of trouble."""
_NO_ERROR = {"", "0", "200", "ok", "none", "null", "false", "success", "no error"}
_WRAPPERS = ("meta", "status", "result", "response", "header", "data")
TROUBLE = re.compile(r"(?i)\b(error|invalid|exceed|denied|unauthori[sz]|forbidden|expired|fail|unavailable|too many)")
_ROWS = r"(data|rows?|records?|results?|readings?|values?|items?|entries|measurements?|content)"
_FILLER = rf"({_ROWS}|the|your|request|query|operation|is|are|was|were|has|have|been|there|new|more|matching|yet)"
_DONE = r"(ok|okay|success|successful|successfully|succeeded|done|complete|completed|finished|active|online|empty)"
_GIVEN = r"(processed|executed|retrieved|fetched|returned|found|available)"
_HARMLESS = re.compile(
    rf"(({_FILLER}|{_DONE}|{_GIVEN}|(no|zero) (new |more |matching )?{_ROWS}|{_ROWS} not found) )*"
    r"((?<=\w )(for|in|since|between|from|after|within) .*)?"
)
"""A text of success or of no data, as lower-case words that each end with a space."""
_LONGEST = 300
"""In characters. A body may be a whole page."""


def complaint_in(value: Any, has_rows: bool) -> str | None:
    """The error that a JSON reply reports, if any.

    Beside rows, a status or a message may be the meter's own. In place of rows, it is an error unless it is known to
    mean success or no data.
    """
    parts = list(_parts(value))
    if has_rows:
        is_error = any(_names_an_error(part) for part in parts[:1])
    else:
        is_error = any(_names_an_error(part) or _has_failed(part) for part in parts)
    return (_said(value) or json.dumps(value)[:_LONGEST]) if is_error else None


def reason_in(body: bytes) -> str:
    """The reason that JSON or plain text gives. Empty for a web page."""
    text = body.decode(errors="replace").strip()
    with suppress(ValueError, RecursionError):
        return _said(json.loads(text))
    return "" if text.startswith("<") else " ".join(text.split())[:_LONGEST].rstrip(".")


def _parts(value: Any) -> Iterator[dict[str, Any]]:
    """The reply's object and those that usually hold its status, with keys in plain lower case."""
    if isinstance(value, dict):
        yield (part := {re.sub(r"[^a-z]", "", key.lower()): each for key, each in value.items()})
        for key in _WRAPPERS:
            yield from _parts(part.get(key))


def _names_an_error(part: dict[str, Any]) -> bool:
    def is_set(value: Any) -> bool:
        if isinstance(value, dict):
            return any(map(is_set, value.values()))
        return bool(value) and str(value).strip().lower() not in _NO_ERROR

    return any(is_set(part.get(key)) for key in _ERRORS)


def _has_failed(part: dict[str, Any]) -> bool:
    codes = [str(part.get(key)) for key in ("status", "code", "statuscode")]
    captions = [each for key in _CAPTIONS if isinstance(each := part.get(key), str)]
    return (
        any(part.get(key) is False for key in ("success", "ok"))
        or any(re.fullmatch(r"[45]\d\d", code) for code in codes)
        or any(TROUBLE.search(text) and text.lower() not in _NO_ERROR for text in captions)
        or not all(_is_harmless(text) for key in ("status", "result", *_MESSAGES) for text in _texts(part.get(key)))
    )


def _texts(value: Any) -> list[str]:
    """A message may come as text, as an object, or as a list of either."""
    if isinstance(value, dict):
        return _texts([value.get(key) for key in ("message", "msg", "text")])
    if isinstance(value, list):
        return [text for each in value for text in _texts(each)]
    return [value] if isinstance(value, str) else []


def _is_harmless(text: str) -> bool:
    words = "".join(f"{word} " for word in re.findall(r"[^\W\d_]+", text[:_LONGEST].lower()))
    return words.strip() in _NO_ERROR or bool(_HARMLESS.fullmatch(words) and not TROUBLE.search(words))


def _said(value: Any) -> str:
    if isinstance(value, str):
        return value[:_LONGEST].rstrip(".")
    if isinstance(value, list):
        return _said(value[0]) if value else ""
    keys = ("reason", *_ERRORS, *_MESSAGES, *_CAPTIONS)
    return next(filter(None, (_said(part.get(key)) for part in _parts(value) for key in keys)), "")
