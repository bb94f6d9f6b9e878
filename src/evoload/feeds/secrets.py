"""Secrets come from the environment when they are used, and are taken out of any text that leaves a feed."""

import os
import re
from collections.abc import Iterator
from urllib.parse import quote, quote_plus, unquote

from pydantic import BaseModel

from evoload.config.feeds import VARIABLE
from evoload.errors import SettingsError

_PASSWORD = re.compile(r"://[^/:@\s]*:(.+)@")
_PARAMETER = re.compile(r"(?i)[?&;](?:p|pwd|[\w-]*(?:pass|password|token|key|secret|sig|signature))=([^&;\s]+)")
_SHORTEST_VALUE = 4


def expanded(text: str) -> str:
    """With each `${NAME}` replaced by that environment variable."""
    return VARIABLE.sub(lambda found: variable(found[1]), text)


def expanded_url(text: str) -> str:
    """As `expanded`. A variable that is a whole user, password or parameter may hold any character."""

    def value(found: re.Match[str]) -> str:
        before, after = text[: found.start()], text[found.end() :]
        is_login = "://" in before and "/" not in before.partition("://")[2] and re.match(r"(:[^/]*)?@", after)
        is_value = "?" in before and before.endswith("=")
        return quote(variable(found[1]), safe="") if is_login or is_value else variable(found[1])

    return VARIABLE.sub(value, text)


def variable(name: str) -> str:
    if not (value := os.environ.get(name)):
        raise SettingsError(f"The environment variable {name} is not set. Set it where evoload runs.")
    return value


def holds_a_secret(url: str) -> bool:
    """Whether an address has a password or a token written out."""
    return any(not VARIABLE.fullmatch(each) for each in _in_address(url))


def hidden(text: str, settings: BaseModel) -> str:
    """The text without the variables' values, nor any password, token or header that the settings hold."""
    values = settings.model_dump()
    secrets: dict[str, str] = {}
    texts = [each for value in values.values() for each in (value.values() if isinstance(value, dict) else [value])]
    for written in (each for each in texts if isinstance(each, str)):
        found = {name: os.environ.get(name, "") for name in VARIABLE.findall(written)}
        secrets |= {value: f"${{{name}}}" for name, value in found.items() if len(value) >= _SHORTEST_VALUE}
        whole = VARIABLE.sub(lambda each: os.environ.get(each[1], ""), written)
        secrets |= {secret: secrets.get(secret, "***") for secret in _in_address(whole)}
    parameters = "".join(f"&{key}={value}" for key, value in values.get("params", {}).items())
    literal = [
        *(each.split()[-1] for each in values.get("headers", {}).values() if each.strip()),
        values.get("api_key"),
    ]
    secrets |= {each: "***" for each in (*literal, *_in_address(parameters)) if each and not VARIABLE.search(each)}
    for secret in sorted(secrets, key=len, reverse=True):
        for spelling in {secret, unquote(secret), quote(secret, safe=""), quote_plus(secret)}:
            edge = r"\b" * (len(spelling) < _SHORTEST_VALUE)
            text = re.sub(edge + re.escape(spelling) + edge, secrets[secret], text)
    return text


def _in_address(url: str) -> Iterator[str]:
    yield from _PASSWORD.findall(url.partition("?")[0])
    yield from _PARAMETER.findall(url)
