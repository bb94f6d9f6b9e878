"""Sending decisions to the user's webhook."""

import json

from evoload.stores.ledger import Event, Ledger

_SECONDS = 5
_BACKLOG = 20


def send_pending(ledger: Ledger, url: str, project: str) -> str | None:
    """Post the events not yet sent, oldest first. One that fails waits for the next call; its cause is returned."""
    from http.client import HTTPException

    for event in reversed(ledger.events(_BACKLOG, pending=True)):
        try:
            _post(url, project, event)
        except (OSError, HTTPException, ValueError) as error:
            cause = getattr(error, "reason", type(error).__name__)  # never the URL, which is often a secret
            return f"The webhook failed ({cause}). The decision is in the ledger, and is sent with the next one."
        ledger.mark_sent(event)
    return None


def _post(url: str, project: str, event: Event) -> None:
    """`text` is the key that Slack, Mattermost and Teams show."""
    import urllib.request

    facts = {"project": project, "time": event.time, "kind": event.kind, "reason": event.reason}
    body = json.dumps({"text": f"{project}: {event.reason}"} | facts | {"details": event.details})
    request = urllib.request.Request(url, body.encode(), {"Content-Type": "application/json"})
    urllib.request.urlopen(request, timeout=_SECONDS).close()
