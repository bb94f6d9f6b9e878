"""One HTTP GET into a file, within a time and a size."""

import logging
import os
import ssl
import zlib
from collections.abc import AsyncIterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from functools import cache
from pathlib import Path

import anyio
import httpx
from anyio.from_thread import start_blocking_portal

from evoload import __version__
from evoload.core.errors import SourceError
from evoload.feeds.complaints import reason_in
from evoload.feeds.secrets import expanded
from evoload.feeds.source import Fetch, TransientError

_MOST_REDIRECTS = 4
_TIMEOUTS_FOR_A_BODY = 5
"""Years of readings take longer to send than a server may take to answer."""
_REMEDIES = {
    401: "Check the user, password or token.",
    403: "Check the token, and what it may read.",
    404: "Check the url.",
}


class ForbiddenError(SourceError):
    """HTTP 403: the server knows the caller, and does not let it have this."""


class TooManyRequestsError(TransientError):
    """HTTP 429. `reason` is what the server gave, which may name the limit that was passed."""

    def __init__(self, message: str, pause: float, reason: str) -> None:
        super().__init__(message, pause)
        self.reason = reason


@dataclass(frozen=True)
class Downloaded:
    address: httpx.URL
    """After any redirects."""
    has_known_end: bool
    """Whether the server said where its reply ends. If it did not, a cut-off reply looks whole."""
    next_link: str | None
    """From the header `Link`."""


def address_of(url: str, params: Mapping[str, str]) -> httpx.URL:
    if not url.lower().startswith(("http://", "https://")):
        raise SourceError("The url must start with http:// or https://.")
    return httpx.URL(url).copy_merge_params(params) if params else httpx.URL(url)


def download(asked: Fetch, address: httpx.URL, file: Path, more_headers: Mapping[str, str] | None = None) -> Downloaded:
    """Write the reply to a GET with the source's headers into `file`.

    A server that is too slow is not tried again before the next pull, so that `timeout` bounds the wait.
    """
    for name in ("httpx", "httpcore"):  # they log whole addresses, and headers
        logging.getLogger(name).setLevel(logging.WARNING)
    headers = {"User-Agent": f"evoload/{__version__}", "Accept-Encoding": "gzip"}
    headers |= {name: expanded(value).strip() for name, value in asked.settings.headers.items()}
    try:
        with start_blocking_portal() as portal:
            return portal.call(_follow, asked, address, headers | dict(more_headers or {}), file)
    except (TimeoutError, httpx.TimeoutException):
        raise SourceError(
            f"{address.host} answers too slowly for a timeout of {asked.settings.timeout}. Check the server, or raise "
            "`timeout`. The next pull tries again."
        ) from None
    except (httpx.RemoteProtocolError, httpx.ReadError, zlib.error):
        raise TransientError(f"The reply of {address.host} was cut off.") from None
    except httpx.LocalProtocolError:
        raise SourceError("A header holds a character that HTTP does not allow, such as a line break.") from None
    except httpx.TransportError as error:
        kind = SourceError if "CERTIFICATE" in str(error) else TransientError
        raise kind(f"Cannot reach {address.host}: {error}. Check the url, and that the server runs.") from None


def on_same_server(old: httpx.URL, new: httpx.URL) -> httpx.URL:
    """The headers may hold a token, so they go to no other server, and never from HTTPS to HTTP."""
    is_same = (new.scheme, new.port) == (old.scheme, old.port) or (new.scheme, old.scheme) == ("https", "http")
    if new.host != old.host or not is_same:
        raise SourceError(f"{old.host} points to another server, {new.host}. If you trust it, put it in the url.")
    return new.copy_with(userinfo=old.userinfo)


async def _follow(asked: Fetch, address: httpx.URL, headers: Mapping[str, str], file: Path) -> Downloaded:
    """It is async so that it can be cancelled: httpx limits only each wait for a byte, which a drip never reaches."""
    is_local = address.host in ("localhost", "::1") or address.host.startswith("127.")
    trusted = _certificates(os.environ.get("SSL_CERT_FILE"), os.environ.get("SSL_CERT_DIR"))
    client = httpx.AsyncClient(timeout=asked.seconds, headers=headers, trust_env=not is_local, verify=trusted)
    async with client:
        with anyio.fail_after(asked.seconds) as limit:
            for _ in range(_MOST_REDIRECTS):
                async with client.stream("GET", address) as response:
                    if response.next_request is not None:
                        address = on_same_server(address, response.next_request.url)
                        continue
                    if not response.is_success:
                        raise await _refusal(response)
                    limit.deadline = anyio.current_time() + _TIMEOUTS_FOR_A_BODY * asked.seconds
                    await _save(asked, response, file)
                    has_known_end = "content-length" in response.headers or "transfer-encoding" in response.headers
                    links = (link["url"] for link in response.links.values() if "next" in link.get("rel", "").split())
                    return Downloaded(address, has_known_end, next(links, None))
    raise SourceError(f"{address.host} redirects again and again. Check the url.")


@cache
def _certificates(file: str | None, folder: str | None) -> ssl.SSLContext:
    """Loading them takes longer than a page does. httpx reads the two variables itself; here they key the cache."""
    return httpx.create_ssl_context()


async def _save(asked: Fetch, response: httpx.Response, file: Path) -> None:
    asked.check_size(int(response.headers.get("content-length", 0)))
    with file.open("wb") as out:
        async for chunk in _body(response):
            out.write(chunk)
            asked.check_size(out.tell())


async def _body(response: httpx.Response) -> AsyncIterator[bytes]:
    """Inflated once at most. httpx would undo gzip within gzip, which makes gigabytes of one chunk."""
    coding = response.headers.get("content-encoding", "").strip().lower()
    if "," in coding or coding in ("br", "zstd"):
        raise SourceError(f"The reply is encoded as {coding[:50]}, though gzip was asked for. Check the server.")
    is_packed = coding in ("gzip", "x-gzip", "deflate")
    inflater = zlib.decompressobj(zlib.MAX_WBITS | 32)  # with the header of gzip or of zlib
    async for chunk in response.aiter_raw():
        if content := inflater.decompress(chunk) if is_packed else chunk:
            yield content
    if is_packed and response.num_bytes_downloaded and not inflater.eof:
        raise zlib.error


async def _refusal(response: httpx.Response) -> SourceError:
    status = response.status_code
    said = ""
    with suppress(SourceError, zlib.error, httpx.HTTPError):
        said = reason_in((await anext(_body(response), b""))[:4096])
    text = f"{response.url.host} answered {status} {response.reason_phrase}" + (f": {said}." if said else ".")
    pause = _retry_after(response.headers.get("retry-after", ""))
    if status == 429:
        is_long = any(word in said.lower() for word in ("hourly", "daily", "monthly"))
        return TooManyRequestsError(text, float("inf") if is_long else pause, reason=said)
    if status == 408 or (status >= 500 and status != 501):
        return TransientError(text, pause)
    kind = ForbiddenError if status == 403 else SourceError
    return kind(f"{text} {_REMEDIES.get(status, 'Check the url and the query.')}")


def _retry_after(text: str) -> float:
    with suppress(ValueError, TypeError):
        return float(text) if text.isdigit() else (parsedate_to_datetime(text) - datetime.now(UTC)).total_seconds()
    return 0
