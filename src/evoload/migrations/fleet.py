"""A fleet's folder, as earlier releases wrote it.

fleet.json, from version 2 to 3: what the reader guessed of each meter is written into its settings.
fleet.db, from version 1 to 2: its keys get today's names, and what a meter's site remembers moves to its ledger.
From 2 to 3: it gets a table for each meter's readings, which the next run fills.
"""

import json
import sqlite3
import tempfile
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from evoload.core.config.reading import GUESSES, SOURCE, STATED_UNITS
from evoload.core.config.settings import FORMAT_VERSION as SETTINGS_VERSION
from evoload.core.config.settings import Settings
from evoload.core.durations import AUTO
from evoload.core.errors import EvoloadError
from evoload.core.progress import silent
from evoload.migrations.guesses import old_guesses, table_encodings
from evoload.project.fleet.request import FORMAT_VERSION, Request, last_request
from evoload.project.fleet.sources import find_sources
from evoload.project.fleet.store import PARTS_SCHEMA, Store, ledger_of, safe_names
from evoload.site.delays import with_gap
from evoload.site.protocols import ASSESSMENT, LAST_RETRAIN
from evoload.site.stores.ledger import Ledger

_RENAMED_IN_2 = {
    "seen": "done_for",
    "key": "settings_key",
    "outcome": "summary",
    "due": "is_retrain_due",
    "landmarks": "fingerprint",
}


def next_request(out: Path, asked: Request | None) -> Request | None:
    """Bring the folder up to date. Returns what was `asked`, or else its last request, with what the fleet keeps."""
    last = last_request(out)
    upgrade_store(out)
    if last is None:
        return asked
    request, kept = asked or last, last.settings.data.per_file
    is_outdated = last.format_version < FORMAT_VERSION
    if is_outdated:
        kept = _old_guesses(out, last, request)
    settings = request.settings
    data = settings.data.model_copy(update={"per_file": kept | settings.data.per_file})
    settings = settings.model_copy(update={"data": data})
    if is_outdated and asked is None:
        settings = upgraded_params(settings)
    return request.model_copy(update={"settings": settings, "fleet_id": last.fleet_id})


def upgraded_params(settings: Settings) -> Settings:
    """A fleet's settings at today's version. Before it, a gap of 0h was the default, and nobody's choice."""
    if settings.version == SETTINGS_VERSION:
        return settings
    if settings.forecast.gap == "0h":
        settings = with_gap(settings, AUTO)
    return settings.model_copy(update={"version": SETTINGS_VERSION})


def upgrade_store(out: Path) -> None:
    """Each version is raised last, and all before that can be repeated."""
    if not (store := Store(out)).path.is_file():
        return
    _to_version_2(store, out)
    with store.explaining_errors(), closing(sqlite3.connect(store.path)) as database, database:
        if database.execute("PRAGMA user_version").fetchone()[0] == 2:
            database.execute(PARTS_SCHEMA)
            database.execute("UPDATE meters SET entry = json_set(entry, '$.is_as_issued', json('true'))")
            database.execute("PRAGMA user_version = 3")


def _to_version_2(store: Store, out: Path) -> None:
    with store.explaining_errors(), closing(sqlite3.connect(store.path)) as database, database:
        if database.execute("PRAGMA user_version").fetchone()[0] != 1:
            return
        rows = dict(database.execute("SELECT name, entry FROM meters"))
        for name, safe_name in safe_names(list(rows)).items():
            old = json.loads(rows[name])
            state = {_RENAMED_IN_2.get(key, key): value for key, value in old.items()}
            state["champion"] = old["version"] and {"version": old["version"], "run": old["run"]}
            database.execute("UPDATE meters SET entry = ? WHERE name = ?", (json.dumps(state), name))
            remembered = {}
            if old["status"]:
                found = {"status": old["status"], "retrain": old["due"]}
                remembered[ASSESSMENT] = found | {"version": old["version"], "until": old["outcome"]["end"]}
            if old["since"]:
                remembered[LAST_RETRAIN] = {"until": old["since"], "population": old["population"]}
            if remembered:
                ledger_of(out, safe_name).remember(remembered)
        with suppress(FileNotFoundError):
            (out / ".evoload" / "priors").rename(out / ".evoload" / "global_models")
        database.execute("UPDATE state SET key = 'global models' WHERE key = 'priors'")
        database.execute("PRAGMA user_version = 2")


def _old_guesses(out: Path, last: Request, request: Request) -> dict[str, dict[str, Any]]:
    """By the name of each meter that has been forecast. Its files are where `request` says, as they may have moved."""
    options, store = last.settings.data, Store(out)
    kept: dict[str, dict[str, Any]] = {}
    pulled = None
    if last.settings.sources.are_set:
        kept[SOURCE] = {"clock": "local", "accept": list(GUESSES)}
        kept[SOURCE] |= {"mislabelled": list(STATED_UNITS)} if options.unit else {}
    if request.settings.sources.readings:
        known = Ledger(out / ".evoload" / "ledger.db").recall("pulled meters") or {}
        if not (pulled := {name: out / "data" / "meters" / each["file"] for name, each in known.items()}):
            return kept
    else:
        encodings = table_encodings(request.path, request.sites)
        options = options.model_copy(update={"per_file": encodings})
        kept |= encodings
    with tempfile.TemporaryDirectory(dir=out / ".evoload") as scratch:
        found = find_sources(request.path, options, request.sites, Path(scratch), silent, request.weather, out, pulled)
        for source in (each for each in found if store.state(each.name).summary is not None):
            files = source.files()
            with suppress(EvoloadError), files.unpacked() as (readings, weather):  # the run reports such a meter
                if guesses := old_guesses(readings, weather, files.reading_options()):
                    kept[source.name] = guesses
    return kept
