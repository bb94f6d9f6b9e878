"""Who may talk to a server: holders of the token where there is one, and never a web page from elsewhere."""

import base64
import hmac
import ipaddress
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Receive, Scope, Send

from evoload.app.server.failures import problem


def is_loopback(host: str) -> bool:
    try:
        return host.lower() == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def refusal(method: str, headers: Headers, token: str | None) -> tuple[int, str] | None:
    """The status and the reason, if the request is to be turned away."""
    host = headers.get("host", "")
    if token is None and not is_loopback(_hostname(host)):  # a site can point its own name at 127.0.0.1
        return 403, "Without EVOLOAD_TOKEN, this server answers only to localhost and loopback addresses."
    origin = headers.get("origin")
    follows_link = method == "GET" and headers.get("sec-fetch-dest") == "document"
    foreign = headers.get("sec-fetch-site", "none") not in ("none", "same-origin") and not follows_link
    if foreign or (origin is not None and origin.partition("://")[2].lower() != host.lower()):
        return 403, "A page from another origin may not use this server."
    if token is not None and not hmac.compare_digest(_offered(headers), token.encode()):
        return 401, "Send the token as `Authorization: Bearer TOKEN`, or as the password with any user name."
    return None


def _hostname(host: str) -> str:
    try:
        return urlsplit(f"//{host}").hostname or ""
    except ValueError:
        return ""


def _offered(headers: Headers) -> bytes:
    """A browser cannot send a bearer token, so the token also serves as a password, with any user name."""
    scheme, _, value = headers.get("authorization", "").partition(" ")
    if scheme.lower() == "basic":
        try:
            return base64.b64decode(value).partition(b":")[2]
        except ValueError:
            return b""
    return value.strip().encode("latin-1") if scheme.lower() == "bearer" else b""


class Guard:
    """ASGI middleware that applies `refusal`."""

    def __init__(self, app: ASGIApp, token: str | None = None) -> None:
        self._app, self._token = app, token

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        refused = scope["type"] != "lifespan" and refusal(scope.get("method", ""), Headers(scope=scope), self._token)
        if not refused:
            await self._app(scope, receive, send)
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close", "code": 1008})
        else:
            status, reason = refused
            # Chromium ignores a header that offers a second scheme, and then never asks for the password.
            challenge = {"WWW-Authenticate": 'Basic realm="evoload"'} if status == 401 else None
            await problem(scope, status, reason, challenge)(scope, receive, send)
