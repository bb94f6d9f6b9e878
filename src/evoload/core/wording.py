"""Numbers, counts and names, as messages and pages write them."""

import re
from collections.abc import Iterable


def number(value: float | None) -> str:
    """Three significant digits or more, and never an exponent."""
    if value is None:
        return "n/a"
    decimals = next((n for n, least in enumerate((100, 10, 1, 0.1)) if abs(value) >= least), 4)
    return f"{value:,.{decimals}f}" if value else "0"


def counted(number: int, noun: str) -> str:
    """For example '1 reading' or '1,440 readings'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listed(names: Iterable[object], most: int = 12) -> str:
    """The user's own names, quoted, so that they stay text in a terminal."""
    quoted = [repr(str(name)[:60]) for name in names]
    return ", ".join(quoted[:most]) + (f" and {len(quoted) - most} more" if len(quoted) > most else "")


def without_logins(text: str) -> str:
    """The text with no user, password or parameters in any address that it quotes."""
    return re.sub(r"://(?:[^?\s]*@)?([^?\s]*)(?:\?[^\s'\")]*)?", r"://\1", text)


def names_in(text: str | None) -> tuple[str, ...]:
    """The names in a text that lists them with commas."""
    return tuple(name.strip() for name in (text or "").split(",") if name.strip())
