"""The rules that all settings share: unknown keys are errors, and errors suggest the fix."""

import re
from collections.abc import Mapping
from contextlib import suppress
from datetime import date, datetime
from difflib import get_close_matches
from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, model_validator

from evoload.core.durations import format_duration, gap_text, parse_duration
from evoload.core.errors import SettingsError
from evoload.core.wording import names_in, without_logins

_DATE_LENGTH = len("2024-06-01")


class Section(BaseModel):
    """A block of settings."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, values: Any) -> Any:
        if values is None:
            return {}
        known = [field.alias or name for name, field in cls.model_fields.items()]
        for key in values if isinstance(values, Mapping) else ():
            if key not in known:
                close = get_close_matches(str(key).lower(), known, n=1, cutoff=0.5)
                hint = f"Did you mean {close[0]!r}?" if close else f"The keys are: {', '.join(known)}."
                raise ValueError(f"unknown key {without_logins(str(key))!r}. {hint}")
        return values

    @classmethod
    def parse(cls, values: object, source: str = "") -> Self:
        """Check settings.

        Args:
            values: A mapping of keys to values, or None for the defaults.
            source: Where they came from, for the error's message.

        Returns:
            The settings, with defaults for the keys left out.

        Raises:
            SettingsError: If a key is unknown or a value is out of range. It names up to five.
        """
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            raise SettingsError("\n".join(_describe(fault, source) for fault in error.errors()[:5])) from None


def _describe(fault: Mapping[str, Any], source: str) -> str:
    if fault["type"] == "value_error":
        message = str(fault["ctx"]["error"])
    elif {"sources", "publish", "webhook"} & set(fault["loc"]) or "://" in repr(fault["input"]):
        message = f"{fault['msg']}."  # the value may hold a secret
    else:
        message = f"{fault['msg']}, not {fault['input']!r}."
    return ": ".join(filter(None, [source, ".".join(map(str, fault["loc"])), message]))


def _duration_text(value: Any) -> str:
    duration = parse_duration(value)
    return value if isinstance(value, str) else format_duration(duration)


def day_text(value: Any) -> str:
    """`today`, `tomorrow`, or a date as 2024-06-01."""
    text = str(value).strip().lower()
    if text in ("today", "tomorrow"):
        return text
    with suppress(ValueError):
        if not isinstance(value, datetime) and 1900 <= (day := date.fromisoformat(text)).year <= 2200:
            return day.isoformat()
    raise SettingsError(f"{str(value)!r} is not a day. Write today, tomorrow, or a date such as 2024-06-01.")


def time_text(value: Any) -> str:
    """A time in ISO 8601, with or without an offset. A URL turns the plus of an offset into a space."""
    text = re.sub(r"([T ]\d\d:\d\d(?::\d\d)?) (\d\d:?\d\d)$", r"\1+\2", str(value).strip())
    with suppress(ValueError):
        if 1900 <= (time := datetime.fromisoformat(text.upper())).year <= 2200:
            return time.isoformat()
    raise SettingsError(f"{str(value)!r} is not a time. Write it like 2024-06-01T06:00, with or without an offset.")


def span_text(value: Any) -> str:
    """`FROM..TO`, where each is a date or a time. One date stands for that day."""
    first, dots, last = (each.strip() for each in str(value).partition(".."))
    with suppress(ValueError, SettingsError):
        if dots or len(first) <= _DATE_LENGTH:
            ends = first, last if dots else first
            return "..".join(time_text(each)[: None if len(each) > _DATE_LENGTH else _DATE_LENGTH] for each in ends)
    raise SettingsError(
        f"{str(value)!r} is not a span. Write two dates, as 2024-06-01..2024-06-07, or two times, as "
        "2024-06-01T06:00..2024-06-01T09:00."
    )


def _names(value: Any) -> Any:
    if isinstance(value, str):
        return names_in(value)
    return () if value is None else value


Duration = Annotated[str, BeforeValidator(_duration_text)]
Gap = Annotated[str, BeforeValidator(gap_text)]
DayText = Annotated[str, BeforeValidator(day_text)]
TimeText = Annotated[str, BeforeValidator(time_text)]
Names = Annotated[tuple[str, ...], BeforeValidator(_names)]
"""A list, or one text with commas."""
Span = Annotated[str, BeforeValidator(span_text)]
Spans = Annotated[tuple[Span, ...], BeforeValidator(_names)]
