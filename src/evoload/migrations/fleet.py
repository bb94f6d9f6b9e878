"""fleet.json from version 2 to 3: what the reader guessed of each meter is written into its settings."""

import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

from evoload.core.config.reading import GUESSES, SOURCE, STATED_UNITS
from evoload.core.config.settings import FORMAT_VERSION as SETTINGS_VERSION
from evoload.core.config.settings import Settings
from evoload.core.durations import AUTO
from evoload.core.errors import EvoloadError
from evoload.core.progress import silent
from evoload.migrations.guesses import old_guesses
from evoload.project.fleet.request import FORMAT_VERSION, Request, last_request
from evoload.project.fleet.sources import find_sources
from evoload.project.fleet.store import Store
from evoload.site.delays import with_gap
from evoload.site.stores.ledger import Ledger


def next_request(out: Path, asked: Request | None) -> Request | None:
    """What was `asked`, or else the folder's last request, with what the fleet keeps from run to run."""
    if (last := last_request(out)) is None:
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


def _old_guesses(out: Path, last: Request, request: Request) -> dict[str, dict[str, Any]]:
    """By the name of each meter that has been forecast. Its files are where `request` says, as they may have moved."""
    options, store = last.settings.data, Store(out / ".evoload" / "fleet.db")
    kept: dict[str, dict[str, Any]] = {}
    pulled = None
    if last.settings.sources.are_set:
        kept[SOURCE] = {"clock": "local", "accept": list(GUESSES)}
        kept[SOURCE] |= {"mislabelled": list(STATED_UNITS)} if options.unit else {}
    if request.settings.sources.readings:
        known = Ledger(out / ".evoload" / "ledger.db").recall("pulled meters") or {}
        if not (pulled := {name: out / "data" / "meters" / each["file"] for name, each in known.items()}):
            return kept
    with tempfile.TemporaryDirectory(dir=out / ".evoload") as scratch:
        found = find_sources(request.path, options, request.sites, Path(scratch), silent, request.weather, out, pulled)
        for source in (each for each in found if store.entry(each.name).outcome is not None):
            parcel = source.parcel()
            with suppress(EvoloadError), parcel.unpacked() as (readings, weather):  # the run reports such a meter
                if guesses := old_guesses(readings, weather, parcel.reading_options()):
                    kept[source.name] = guesses
    return kept
