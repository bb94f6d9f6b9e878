"""Where a JSON reply says that its next page is."""

import re
from collections.abc import Iterator
from typing import Any

import httpx

from evoload.core.errors import SourceError

_NEXT = re.compile(r"(?i)@?(?:odata\.)?next[_-]?(?P<rest>(?:page|cursor|token|offset|url|uri|link|href|records|[_-])*)")
_HAS_MORE = re.compile(r"(?i)has_?(more|next)(_?page)?")
_DEEPEST = 4


def next_page(value: Any, address: httpx.URL) -> httpx.URL | None:
    """The address of the page after the one at `address`. None if that was the last.

    A link is followed. A token or a number is sent under the name that it came with: `nextPageToken` as `pageToken`.

    Raises:
        SourceError: If the reply says that there is more, and not where.
    """
    entries = list(_entries(value, _DEEPEST))
    has_more = [each for key, each in entries if _HAS_MORE.fullmatch(key)]
    if has_more and not any(has_more):
        return None
    found = [(match["rest"], _target(each)) for key, each in entries if (match := _NEXT.fullmatch(key))]
    found = [(name, target) for name, target in found if target]
    for name, target in found:
        is_link = re.match(r"https?://|\.{0,2}/|[\w./-]*\?", target) and not re.search(r"(?i)cursor|token", name)
        if is_link or re.search(r"(?i)url|uri|link|href", name):
            return address.join(target)
    for name, target in found:
        parameter = name[:1].lower() + name[1:] or ("page" if target.isdigit() else "cursor")
        return address.copy_set_param(parameter, target)
    if any(has_more) or any(_NEXT.fullmatch(key) and each is True for key, each in entries):
        raise SourceError("The reply says that there are more rows, and has no link to them. Ask for a larger page.")
    return None


def _entries(value: Any, depth: int) -> Iterator[tuple[str, Any]]:
    """The keys and values outside the rows. A list of links counts by each link's `rel`."""
    if not isinstance(value, dict) or not depth:
        return
    yield from value.items()
    for key, each in value.items():
        if key in ("link", "links", "_links") and isinstance(each, list):
            yield from ((str(link.get("rel")), link) for link in each if isinstance(link, dict))
        yield from _entries(each, depth - 1)


def _target(value: Any) -> str:
    if isinstance(value, dict):
        value = value.get("href") or value.get("url") or value.get("uri") or value.get("link")
    return str(value) if value and type(value) in (str, int) else ""
