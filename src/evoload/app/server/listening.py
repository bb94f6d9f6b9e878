"""Taking a port, and serving on it."""

import errno
import gc
import os
import socket
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from itertools import count
from typing import TYPE_CHECKING

from evoload.app.server.guard import is_loopback
from evoload.core.children import handed_listener
from evoload.core.errors import EvoloadError, SettingsError
from evoload.project.layout import Project

if TYPE_CHECKING:
    from evoload.project.live import LiveSite

_SHORTEST_TOKEN = 16
_WATCH_SECONDS = 10
_CHECKS_BETWEEN_RETRIES = 30
"""A webhook that did not answer is tried again every five minutes."""


def read_token(host: str) -> str | None:
    token = os.environ.get("EVOLOAD_TOKEN", "").strip()
    if not is_loopback(host) and len(token) < _SHORTEST_TOKEN:
        raise SettingsError(
            f"Other machines can reach {host or 'every address'}, so it needs a token of {_SHORTEST_TOKEN} characters "
            "or more. Set EVOLOAD_TOKEN, for example to the output of `openssl rand -hex 24`."
        )
    return token or None


def listen(host: str, port: int, flag: str) -> socket.socket:
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise SettingsError(f"Port {port} is taken. Stop what uses it, or choose another with {flag}.") from None
        raise SettingsError(f"Cannot listen on {host}, port {port}: {error.strerror}. Choose another.") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # or each small answer waits 40 ms for an ACK
    return listener


def serve(project: Project, host: str, port: int, ready: Callable[[str], None]) -> None:
    """Run the HTTP service until KeyboardInterrupt. `ready` is given its address."""
    token = read_token(host)
    with handed_listener() or listen(host, port, "--port") as listener:
        import uvicorn

        from evoload.app.server.app import create_app

        app = create_app(project, token)
        if (site := app.state.site) is not None:  # a fleet's alerts are raised by its runs
            with suppress(EvoloadError):  # a project that is not ready says so in each answer
                site.status()
            threading.Thread(target=_keep_watch, args=(site,), daemon=True).start()
        gc.freeze()  # a full collection over the libraries' objects would stall a request
        ready(f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}")
        config = uvicorn.Config(app, log_config=None, access_log=False, ws="none", timeout_graceful_shutdown=10)
        uvicorn.Server(config).run([listener])


def _keep_watch(site: "LiveSite") -> None:
    """Raise the alerts that no scheduled run can, because it has died or never started."""
    from evoload.project.alerts.events import deliver
    from evoload.project.alerts.watchdog import watch

    for check in count(1):
        time.sleep(_WATCH_SECONDS)
        try:
            with suppress(EvoloadError):  # a project that is not ready says so in each answer
                zone = site.meter().timezone
                watch(site.project, zone)
                site.tell_troubles()
                if check % _CHECKS_BETWEEN_RETRIES == 0:
                    deliver(site.project)
        except Exception as error:
            print(f"  warning: the watch over the schedules failed: {error!r}", file=sys.stderr, flush=True)
