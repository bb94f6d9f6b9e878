"""One HTTP GET into a file, within a time and a size."""

import logging
import os
import socket
import ssl
import threading
import zlib
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from functools import cache
from pathlib import Path
from typing import Any

import httpx

from evoload import __version__
from evoload.core.errors import SourceError
from evoload.feeds.complaints import reason_in
from evoload.feeds.retries import ForbiddenError, PassingError, TooManyRequestsError
from evoload.feeds.source import Fetch

_MOST_REDIRECTS = 4
_TIMEOUTS_FOR_A_BODY = 5
"""Years of readings take longer to send than a server may take to answer."""
_REMEDIES = {
    401: "Check the user, password or token.",
    403: "Check the token, and what it may read.",
    404: "Check the url.",
}


@dataclass(frozen=True)
class Downloaded:
    address: httpx.URL
    """After any redirects."""
    has_known_end: bool
    """Whether the server said where its reply ends. If it did not, a cut-off reply looks whole."""
    next_link: str | None
    """From the header `Link`."""


class _Deadline:
    """Cuts the connection when the time is up. httpx only limits each wait for a byte, which a drip never reaches."""

    def __init__(self, resources: ExitStack) -> None:
        self.has_passed = False
        self._resources = resources
        self._sockets: list[socket.socket] = []
        self._timer: threading.Timer | None = None
        resources.callback(self._cancel)

    def set(self, seconds: float) -> None:
        self._cancel()
        self._timer = threading.Timer(seconds, self._cut)
        self._timer.daemon = True
        self._timer.start()

    def trace(self, event: str, facts: Mapping[str, Any]) -> None:
        """httpx calls this at each step of a request. It keeps a copy of the socket, as TLS takes over the first."""
        if event.endswith("connect_tcp.complete"):
            self._sockets.append(self._resources.enter_context(facts["return_value"].get_extra_info("socket").dup()))
            if self.has_passed:
                self._cut()

    def _cancel(self) -> None:
        if self._timer is not None:
            self._timer.cancel()

    def _cut(self) -> None:
        self.has_passed = True
        for each in self._sockets:
            with suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)


def address_of(url: str, params: Mapping[str, str]) -> httpx.URL:
    if not url.lower().startswith(("http://", "https://")):
        raise SourceError("The url must start with http:// or https://.")
    return httpx.URL(url).copy_merge_params(params) if params else httpx.URL(url)


def download(asked: Fetch, url: str, params: Mapping[str, str], headers: Mapping[str, str], file: Path) -> Downloaded:
    """A server that is too slow is not tried again before the next pull, so that `timeout` bounds the wait."""
    for name in ("httpx", "httpcore"):  # they log whole addresses, and headers
        logging.getLogger(name).setLevel(logging.WARNING)
    address = address_of(url, params)
    with ExitStack() as resources, suppress(httpx.TimeoutException):
        deadline = _Deadline(resources)
        deadline.set(asked.seconds)
        try:
            downloaded = _follow(asked, address, headers, file, deadline)
            if not deadline.has_passed:
                return downloaded
        except SourceError:
            if not deadline.has_passed:
                raise
    raise SourceError(
        f"{address.host} answers too slowly for a timeout of {asked.settings.timeout}. Check the server, or raise "
        "`timeout`. The next pull tries again."
    )


def on_same_server(old: httpx.URL, new: httpx.URL) -> httpx.URL:
    """The headers may hold a token, so they go to no other server, and never from HTTPS to HTTP."""
    is_same = (new.scheme, new.port) == (old.scheme, old.port) or (new.scheme, old.scheme) == ("https", "http")
    if new.host != old.host or not is_same:
        raise SourceError(f"{old.host} points to another server, {new.host}. If you trust it, put it in the url.")
    return new.copy_with(userinfo=old.userinfo)


def _follow(
    asked: Fetch, address: httpx.URL, headers: Mapping[str, str], file: Path, deadline: _Deadline
) -> Downloaded:
    is_local = address.host in ("localhost", "::1") or address.host.startswith("127.")
    headers = {"User-Agent": f"evoload/{__version__}", "Accept-Encoding": "gzip", **headers}
    trusted = _certificates(os.environ.get("SSL_CERT_FILE"), os.environ.get("SSL_CERT_DIR"))
    try:
        with httpx.Client(timeout=asked.seconds, headers=headers, trust_env=not is_local, verify=trusted) as client:
            for _ in range(_MOST_REDIRECTS):
                with client.stream("GET", address, extensions={"trace": deadline.trace}) as response:
                    if response.next_request is not None:
                        address = on_same_server(address, response.next_request.url)
                        continue
                    if not response.is_success:
                        raise _refusal(response)
                    deadline.set(_TIMEOUTS_FOR_A_BODY * asked.seconds)
                    _keep(asked, response, file)
                    has_known_end = "content-length" in response.headers or "transfer-encoding" in response.headers
                    links = (link["url"] for link in response.links.values() if "next" in link.get("rel", "").split())
                    return Downloaded(address, has_known_end, next(links, None))
    except httpx.TimeoutException:
        raise
    except (httpx.RemoteProtocolError, httpx.ReadError, zlib.error):
        raise PassingError(f"The reply of {address.host} was cut off.") from None
    except httpx.LocalProtocolError:
        raise SourceError("A header holds a character that HTTP does not allow, such as a line break.") from None
    except httpx.TransportError as error:
        kind = SourceError if "CERTIFICATE" in str(error) else PassingError
        raise kind(f"Cannot reach {address.host}: {error}. Check the url, and that the server runs.") from None
    raise SourceError(f"{address.host} redirects again and again. Check the url.")


@cache
def _certificates(file: str | None, folder: str | None) -> ssl.SSLContext:
    """Loading them takes longer than a page does. httpx reads the two variables itself; here they key the cache."""
    return httpx.create_ssl_context()


def _keep(asked: Fetch, response: httpx.Response, file: Path) -> None:
    asked.check_size(int(response.headers.get("content-length", 0)))
    with file.open("wb") as out:
        for chunk in _body(response):
            out.write(chunk)
            asked.check_size(out.tell())


def _body(response: httpx.Response) -> Iterator[bytes]:
    """Inflated once at most. httpx would undo gzip within gzip, which makes gigabytes of one chunk."""
    coding = response.headers.get("content-encoding", "").strip().lower()
    if coding not in ("gzip", "x-gzip", "deflate"):
        if "," in coding or coding in ("br", "zstd"):
            raise SourceError(f"The reply is encoded as {coding[:50]}, though gzip was asked for. Check the server.")
        yield from response.iter_raw()
        return
    inflater = zlib.decompressobj(zlib.MAX_WBITS | 32)  # with the header of gzip or of zlib
    yield from map(inflater.decompress, response.iter_raw())
    if response.num_bytes_downloaded and not inflater.eof:
        raise zlib.error


def _refusal(response: httpx.Response) -> SourceError:
    status, said = response.status_code, ""
    with suppress(SourceError, zlib.error, httpx.HTTPError):
        said = reason_in(next(filter(None, _body(response)), b"")[:4096])
    text = f"{response.url.host} answered {status} {response.reason_phrase}" + (f": {said}." if said else ".")
    pause = _retry_after(response.headers.get("retry-after", ""))
    if status == 429:
        is_long = any(word in said.lower() for word in ("hourly", "daily", "monthly"))
        return TooManyRequestsError(text, float("inf") if is_long else pause, reason=said)
    if status == 408 or (status >= 500 and status != 501):
        return PassingError(text, pause)
    kind = ForbiddenError if status == 403 else SourceError
    return kind(f"{text} {_REMEDIES.get(status, 'Check the url and the query.')}")


def _retry_after(text: str) -> float:
    with suppress(ValueError, TypeError):
        return float(text) if text.isdigit() else (parsedate_to_datetime(text) - datetime.now(UTC)).total_seconds()
    return 0
