"""params.yaml from version 1 to 2: what the reader guessed of the project's files is written into it."""

import shutil
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

from evoload.core.config.editing import with_settings
from evoload.core.config.reading import SOURCE
from evoload.core.config.settings import FORMAT_VERSION, Settings
from evoload.core.errors import EvoloadError
from evoload.core.files import replacing
from evoload.meter.reading.units import likeliest_unit, unit_in
from evoload.migrations.guesses import old_guesses
from evoload.migrations.recorded import note_guesses
from evoload.site.stores.ledger import Ledger


def upgraded(
    file: Path, settings: Settings, readings: Sequence[Path], weather: Sequence[Path], ledger: Path
) -> Settings:
    """The settings of today's version, which replace those in the file unless it is read-only.

    Raises:
        EvoloadError: If the readings cannot be read, so that the guesses are not known.
    """
    data = old_guesses(readings, weather, settings.data)
    note_guesses(ledger, data)
    if settings.sources.are_set:
        data["per_file"] = data.get("per_file", {}) | {SOURCE: _of_the_sources(settings, data, ledger)}
    changes: dict[str, Any] = {"version": FORMAT_VERSION} | {f"data.{key}": value for key, value in data.items()}
    if settings.forecast.gap == "0h":  # it was the template's value, and nobody's choice
        changes["forecast.gap"] = "auto"
    content = file.read_bytes()
    text = with_settings(
        content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"), changes
    )
    result = Settings.parse(yaml.safe_load(text), file.name)
    with suppress(EvoloadError, OSError), replacing(file.resolve()) as draft:
        draft.write_text(text, encoding="utf-8")
        shutil.copymode(file, draft)
    return result


def _of_the_sources(settings: Settings, data: dict[str, Any], ledger: Path) -> dict[str, Any]:
    """The options for their replies. The ledger has the heading of the load, if a reply was ever long."""
    options: dict[str, Any] = {"clock": "local", "accept": [] if settings.data.timezone else ["guessed-zone"]}
    layouts: list[tuple[list[str], dict[str, Any]]] = []
    with suppress(EvoloadError):
        layouts = (Ledger(ledger).recall("source readings") or {}).get("layouts", []) if ledger.exists() else []
    if settings.data.unit:
        stated = {unit_in(headings[-1]) for headings, _ in layouts} - {None, settings.data.unit}
        return options | ({"mislabelled": sorted({*map(str, stated), *data.get("mislabelled", ())})} if stated else {})
    guesses = {likeliest_unit(headings[-1], bool(layout.get("cumulative"))) for headings, layout in layouts}
    if settings.sources.readings is None or guesses == {data.get("unit")}:
        return options
    return options | ({"unit": None} if "unit" in data else {}) | {"accept": [*options["accept"], "guessed-unit"]}
