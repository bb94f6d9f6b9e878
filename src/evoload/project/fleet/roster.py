"""A fleet's meters and totals as its last run found them, so that a command on one need not look for all."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

from pydantic import BaseModel, TypeAdapter

from evoload.core.config.settings import Settings
from evoload.core.errors import SettingsError
from evoload.core.wording import listed
from evoload.fleet.tree import TOP, MeterTree, check_size
from evoload.meter.meter import Meter
from evoload.project.fleet.arrived import Arrived
from evoload.project.fleet.sources import MeterSource
from evoload.project.fleet.store import Store, posts_of, safe_names

_KEY = "roster"


class Listed(BaseModel, frozen=True):
    """A meter or a total."""

    safe_name: str
    """For its files and its registered model."""
    above: tuple[str, ...] = ()
    """The totals that it counts in, with the top one last."""
    is_total: bool = False
    limit: float | None = None
    country: str | None = None
    options: dict[str, Any] = {}
    """For reading a file that is added to it."""

    def settings(self, fleet: Settings, timezone: str | None) -> Settings:
        """The fleet's settings, with its own zone, holidays and limit."""
        own = {
            "data": fleet.data.model_copy(update={"timezone": timezone}),
            "forecast": fleet.forecast.model_copy(update={"country": self.country or fleet.forecast.country}),
            "live": fleet.live.model_copy(update={"peak_limit": self.limit}),
        }
        return fleet.model_copy(update=own)


Roster = dict[str, Listed]
_FORM = TypeAdapter(Roster)


def roster_of(sources: Sequence[MeterSource], settings: Settings) -> Roster:
    """The meters in their order, and then the totals. `live.peak_limit` is the top one's."""
    found: dict[str, dict[str, Any]] = {}
    totals: dict[str, dict[str, Any]] = {TOP: {"limit": settings.live.peak_limit}}
    for source in sources:
        site = source.site
        above = (*(name for name, _ in site.parents), TOP)
        options = source.options.model_dump(mode="json", exclude_defaults=True)
        found[source.name] = {"above": above, "limit": site.limit, "country": site.country, "options": options}
        for at, (name, limit) in enumerate(site.parents):
            totals[name] = {"above": above[at + 1 :], "limit": limit}
    check_size(len(found), totals)
    for name, values in totals.items():  # most of a total's meters choose its holidays
        countries = [each["country"] for each in found.values() if name in each["above"]]
        values |= {"is_total": True, "country": max(dict.fromkeys(countries), key=countries.count)}
    safe = safe_names(list(totals)) | safe_names(list(found))
    if clash := {name.lower() for name in totals} & {name.lower() for name in found}:
        raise SettingsError(
            f"{listed(sorted(clash))} is the name of a meter and of a total, which is the sum of its meters. Rename "
            "the meter, or leave it out if it measures them all."
        )
    return {name: Listed(safe_name=safe[name], **values) for name, values in (found | totals).items()}


def tree_of(roster: Mapping[str, Listed]) -> MeterTree:
    return MeterTree({name: each.above for name, each in roster.items() if not each.is_total})


def current_meter(out: Path, name: str, own: Listed, fleet: Settings) -> Meter:
    """The readings of the last run, with whatever has been posted or voided since."""
    meter = Store(out).meter(name)
    return Arrived.kept_in(posts_of(out, own.safe_name)).on(meter, own.settings(fleet, meter.timezone).data)


def save_roster(store: Store, roster: Roster) -> str:
    """Store the roster if it has changed, and return it as text."""
    text = _FORM.dump_json(roster, exclude_defaults=True).decode()
    if store.recall(_KEY) != text:
        store.remember(_KEY, text)
    return text


def load_roster(store: Store) -> Roster:
    """The roster of the last run. It is empty if that run was by a release that kept none."""
    return _parsed(store.recall(_KEY) or "{}")


@lru_cache(maxsize=1)
def _parsed(text: str) -> Roster:
    return _FORM.validate_json(text)
