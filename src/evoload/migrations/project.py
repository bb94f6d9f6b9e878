"""Opening a project that an earlier release made, which its params.yaml of version 1 shows.

Its later files go into the arrivals store, and what the reader guessed of its files is written into params.yaml.
"""

import shutil
from contextlib import suppress
from datetime import UTC, datetime
from functools import lru_cache
from pathlib import Path
from typing import Any

import yaml

from evoload.core.config.editing import with_settings
from evoload.core.config.reading import SOURCE
from evoload.core.config.settings import FORMAT_VERSION, Settings, load_settings
from evoload.core.errors import EvoloadError
from evoload.core.files import replacing
from evoload.meter.reading.units import likeliest_unit, unit_in
from evoload.migrations.guesses import old_guesses
from evoload.migrations.recorded import note_guesses
from evoload.project.data.folders import as_delivery, mend_names, numbered
from evoload.project.data.mirror import NOTE, Note, missing_files, write_note
from evoload.project.layout import Project, holds_files
from evoload.site.stores.arrivals import Arrivals
from evoload.site.stores.ledger import Ledger


def upgrade_project(project: Project, file: Path) -> Settings:
    """The settings of `file` at today's version. Where the project is read-only, they are upgraded in memory."""
    files = [file, *(each for each in project.raw.rglob("*") if each.is_file())]
    return _upgraded(project, file, file.read_bytes(), frozenset((each, each.stat().st_mtime_ns) for each in files))


@lru_cache(maxsize=2)
def _upgraded(project: Project, file: Path, *_state: object) -> Settings:
    """Where the file cannot be rewritten, the readings are gone through again only when the `_state` changes."""
    settings = load_settings(file)
    mend_names(project)
    has_store = _begin_store(project)
    try:
        text = _with_guesses(project, file, settings)
    except EvoloadError:  # whatever reads data/raw next will say why it cannot, and the upgrade waits for that
        return settings
    upgraded = Settings.parse(yaml.safe_load(text), file.name)
    if has_store:  # or else the old version must stay, for the next command to try again
        with suppress(EvoloadError, OSError), replacing(file.resolve()) as draft:
            draft.write_text(text, encoding="utf-8")
            shutil.copymode(file, draft)
    return upgraded


def _begin_store(project: Project) -> bool:
    """Put every file but the first into the arrivals store, if the project is older than that. False if this fails."""
    files = [*numbered(project.raw)[1:], *numbered(project.weather)]
    if (project.raw / NOTE).exists() or not files:
        return True
    store = Arrivals(project.arrivals)
    earlier = (
        (datetime.fromtimestamp(file.stat().st_mtime, UTC), as_delivery(file, file.parent == project.weather))
        for file in files
    )
    try:
        if newest := store.begin_with(earlier):
            write_note(project, Note(newest={store.head()[0]: newest}))
    except (EvoloadError, OSError):
        return False
    return True


def _with_guesses(project: Project, file: Path, settings: Settings) -> str:
    """The text of params.yaml at version 2. Raises `EvoloadError` if the readings cannot be read."""
    ledger = project.ledger
    with missing_files(project) as missing:
        weather = [project.weather] if holds_files(project.weather) else []
        data = old_guesses([project.raw, *missing.readings], weather + missing.weather, settings.data)
    note_guesses(ledger, data)
    if settings.sources.are_set:
        data["per_file"] = data.get("per_file", {}) | {SOURCE: _of_the_sources(settings, data, ledger)}
    changes: dict[str, Any] = {"version": FORMAT_VERSION} | {f"data.{key}": value for key, value in data.items()}
    if settings.forecast.gap == "0h":  # it was the template's value, and nobody's choice
        changes["forecast.gap"] = "auto"
    content = file.read_bytes()
    encoding = "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    return with_settings(content.decode(encoding), changes)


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
