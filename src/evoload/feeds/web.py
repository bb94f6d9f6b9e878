"""One HTTP GET into a file, within a time and a size."""

import json
import logging
import time
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from pathlib import Path

import httpx

from evoload import __version__
from evoload.errors import SourceError
from evoload.feeds.retries import PassingError
from evoload.feeds.source import Fetch

_MOST_REDIRECTS = 4
_TIMEOUTS_FOR_A_BODY = 5
_REMEDIES = {
    401: "Check the user, password or token.",
    403: "Check the token, and what it may read.",
    404: "Check the url.",
}


def download(asked: Fetch, url: str, params: Mapping[str, str], headers: Mapping[str, str], file: Path) -> bool:
    """Returns whether the server said where its reply ends. If it did not, a cut-off reply looks whole."""
    for name in ("httpx", "httpcore"):  # they log whole addresses, and headers
        logging.getLogger(name).setLevel(logging.WARNING)
    if not url.lower().startswith(("http://", "https://")):
        raise SourceError("The url must start with http:// or https://.")
    address = httpx.URL(url).copy_merge_params(params)
    is_local = address.host in ("localhost", "::1") or address.host.startswith("127.")
    headers = {"User-Agent": f"evoload/{__version__}", **headers}
    try:
        with httpx.Client(timeout=asked.seconds, headers=headers, trust_env=not is_local) as client:
            for _ in range(_MOST_REDIRECTS):
                with client.stream("GET", address) as response:
                    if response.next_request is None:
                        return _keep(asked, response, file)
                    address = _redirected(address, response.next_request.url)
    except httpx.TimeoutException:
        raise PassingError(f"{address.host} gave no answer in {asked.settings.timeout}.") from None
    except (httpx.RemoteProtocolError, httpx.ReadError, httpx.DecodingError):
        raise PassingError(f"The reply of {address.host} was cut off.") from None
    except httpx.LocalProtocolError:
        raise SourceError("A header holds a character that HTTP does not allow, such as a line break.") from None
    except httpx.TransportError as error:
        kind = SourceError if "CERTIFICATE" in str(error) else PassingError
        raise kind(f"Cannot reach {address.host}: {error}. Check the url, and that the server runs.") from None
    raise SourceError(f"{address.host} redirects again and again. Check the url.")


def _redirected(old: httpx.URL, new: httpx.URL) -> httpx.URL:
    """The headers may hold a token, so they go to no other server, and never from HTTPS to HTTP."""
    is_same = (new.scheme, new.port) == (old.scheme, old.port) or (new.scheme, old.scheme) == ("https", "http")
    if new.host != old.host or not is_same:
        raise SourceError(f"{old.host} redirects to another server, {new.host}. If you trust it, put it in the url.")
    return new.copy_with(userinfo=old.userinfo)


def _keep(asked: Fetch, response: httpx.Response, file: Path) -> bool:
    if not response.is_success:
        raise _refusal(response)
    asked.check_size(int(response.headers.get("content-length", 0)))
    deadline, size = time.monotonic() + _TIMEOUTS_FOR_A_BODY * asked.seconds, 0
    with file.open("wb") as out:
        for chunk in response.iter_bytes():
            asked.check_size(size := size + out.write(chunk))
            if time.monotonic() > deadline:
                raise SourceError(f"The reply of {response.url.host} comes too slowly. Raise `timeout`.")
    return "content-length" in response.headers or "transfer-encoding" in response.headers


def _refusal(response: httpx.Response) -> SourceError:
    """With the reason that a JSON body gives. Any other body may be a whole page."""
    status, said = response.status_code, ""
    with suppress(ValueError, AttributeError, StopIteration, httpx.HTTPError):
        body = json.loads(next(response.iter_bytes(4096)))
        said = next(
            value for key in ("reason", "error", "message", "detail") if isinstance(value := body.get(key), str)
        )
    text = f"{response.url.host} answered {status} {response.reason_phrase}" + (
        f": {said.rstrip('.')}." if said else "."
    )
    if status in (408, 429) or (status >= 500 and status != 501):
        is_long = status == 429 and any(word in said.lower() for word in ("hourly", "daily", "monthly"))
        return PassingError(text, float("inf") if is_long else _retry_after(response.headers.get("retry-after", "")))
    return SourceError(f"{text} {_REMEDIES.get(status, 'Check the url and the query.')}")


def _retry_after(text: str) -> float:
    with suppress(ValueError, TypeError):
        return float(text) if text.isdigit() else (parsedate_to_datetime(text) - datetime.now(UTC)).total_seconds()
    return 0
