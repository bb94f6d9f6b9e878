"""The settings that a model was trained with, as recorded before the reader's guesses were written down."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from evoload.core.errors import LedgerError
from evoload.site.stores.ledger import Ledger

_GUESSES = "guesses written down"


def note_guesses(ledger: Path, data: Mapping[str, Any]) -> None:
    """Remember the unit and the zone that a migration has put in place of null."""
    if guesses := {f"data.{key}": data[key] for key in ("unit", "timezone") if key in data}:
        with suppress(LedgerError):
            Ledger(ledger).remember({_GUESSES: guesses})


def with_guesses(recorded: Mapping[str, Any], ledger: Path) -> dict[str, Any]:
    """The recorded settings with those guesses filled in, so that the migration is not taken for an edit."""
    guesses: dict[str, Any] = {}
    with suppress(LedgerError):
        guesses = Ledger(ledger).recall(_GUESSES) or {}
    return dict(recorded) | {key: value for key, value in guesses.items() if recorded.get(key) == "None"}
