"""Sending decisions to the user's webhook."""

import json
import logging
import os
import re
from contextlib import suppress
from typing import Any

from evoload.core.config.settings import Settings
from evoload.core.errors import EvoloadError, SettingsError
from evoload.feeds.secrets import expanded_url
from evoload.project.fleet.request import last_request
from evoload.project.good_settings import with_good_settings
from evoload.project.layout import Project
from evoload.site.stores.ledger import Event, Ledger

_SECONDS = 5
_BACKLOG = 20
"""Of the events that could not be sent, only the latest are tried again."""
_IN_PARAMS = re.compile(r"""(?m)^[^#\n]*\bwebhook: *["']?((?=https?://|\$\{)(?:\$\{\w+\}|[^\s"'}])+)""")


def webhook_of(project: Project) -> str | None:
    """That of a project or a fleet, as it is written. A mistake in params.yaml must not hide where to report it."""
    if url := os.environ.get("EVOLOAD_WEBHOOK"):
        return url
    with suppress(EvoloadError):
        fleet = last_request(project.root)
        return (fleet or Project(project.root)).settings.live.webhook
    with suppress(OSError):
        if found := _IN_PARAMS.search((project.root / "params.yaml").read_text(encoding="utf-8", errors="replace")):
            return found[1]
    with suppress(SettingsError):
        return with_good_settings(project)[0].settings.live.webhook
    return None


def check_webhook(settings: Settings) -> None:
    """Raise `SettingsError` if it names a variable that is not set. Later, no alert could tell anyone of that."""
    expanded_url(os.environ.get("EVOLOAD_WEBHOOK") or settings.live.webhook or "")


def send_pending(ledger: Ledger, url: str, project: str) -> str | None:
    """Post the events not yet sent, oldest first. One that fails waits for the next call; its cause is returned."""
    for event in reversed(ledger.events(_BACKLOG, pending=True)):
        if cause := _post(url, project, event):
            return f"The webhook failed ({cause}). The decision is in the ledger, and is sent with the next one."
        ledger.mark_sent(event)
    return None


def _post(url: str, project: str, event: Event) -> str | None:
    """Returns the cause of a failure, which never quotes the URL."""
    import httpx

    for name in ("httpx", "httpcore"):  # they log whole addresses
        logging.getLogger(name).setLevel(logging.WARNING)
    facts = {"project": project, "time": event.time, "kind": event.kind, "reason": event.reason}
    body = {"text": f"{project}: {event.reason}", **facts, "details": event.details}  # chat services show `text`
    # httpx's own `json` refuses a score of NaN, which would hold up every later event.
    request: dict[str, Any] = {"content": json.dumps(body), "headers": {"Content-Type": "application/json"}}
    try:
        with httpx.stream("POST", expanded_url(url), **request, timeout=_SECONDS, follow_redirects=True) as reply:
            return None if reply.is_success else f"{reply.status_code} {reply.reason_phrase}"
    except (SettingsError, httpx.ConnectError) as error:
        return str(error).rstrip(".")
    except (httpx.HTTPError, httpx.InvalidURL, OSError, ValueError, ImportError) as error:
        return type(error).__name__
