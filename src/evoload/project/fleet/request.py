"""What a fleet's folder was last asked to do, kept so that the monitor and retrain flows can do it again."""

import hashlib
import json
import secrets
from pathlib import Path

from pydantic import BaseModel, Field

from evoload.core.config.base import Duration
from evoload.core.config.settings import Settings
from evoload.core.durations import is_inferred, parse_duration
from evoload.core.errors import ProjectError
from evoload.core.files import write_text

FORMAT_VERSION = 3
_FITTING = {"data", "forecast", "model", "split", "search", "train"}
_NO_REFIT = {"data": {"accept", "clock", "encoding", "mislabelled", "per_file"}}
"""These settle questions about single meters. One whose readings they replace is fitted anew for that."""


class Request(BaseModel, frozen=True):
    format_version: int = FORMAT_VERSION
    path: Path
    """The meters. Where they come from a source, the folder that its relative paths start from."""
    settings: Settings
    sites: Path | None = None
    weather: Path | None = None
    scheduler: str | None = None
    time_limit: Duration | None = None
    fleet_id: str = Field(default_factory=lambda: secrets.token_hex(3))
    """Keeps apart the models of fleets that share a registry."""

    @property
    def seconds(self) -> float:
        """The time after which the work on one meter is taken to hang."""
        return parse_duration(self.time_limit).total_seconds() if self.time_limit else self.settings.fit_seconds

    @property
    def key(self) -> str:
        """A digest of the settings that change a fit. Defaults are left out, so a new setting refits nothing."""
        chosen = self.settings.model_dump(mode="json", include=_FITTING, exclude=_NO_REFIT, exclude_defaults=True)
        if not chosen.get("data"):
            chosen.pop("data", None)
        if self.settings.live.day in ("today", "tomorrow") and is_inferred(self.settings.forecast.gap):
            chosen["day"] = self.settings.live.day
        return hashlib.sha256(
            json.dumps([chosen, bool(self.weather or self.settings.sources.weather)], sort_keys=True).encode()
        ).hexdigest()[:16]

    def save(self, out: Path) -> None:
        current = self.model_copy(update={"format_version": FORMAT_VERSION})
        write_text(_file(out), current.model_dump_json(indent=1))


def last_request(out: Path) -> Request | None:
    """What the fleet was last asked to do. None where `out` is no fleet's folder."""
    if not _file(out).is_file():
        return None
    try:
        values = json.loads(_file(out).read_bytes())
        if values["format_version"] <= FORMAT_VERSION:
            return Request.model_validate(values)
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise ProjectError(f"{_file(out)} is damaged. Delete it, and run `evoload fleet` again.") from error
    raise ProjectError(f"{out} was written by a newer evoload. Upgrade evoload.")


def _file(out: Path) -> Path:
    return out / ".evoload" / "fleet.json"
