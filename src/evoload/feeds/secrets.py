"""What a secret is. Settings name one as `${NAME}`, which is looked up when it is used and taken out of messages."""

import os
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any
from urllib.parse import quote, quote_plus, unquote

import yaml
from pydantic import BaseModel

from evoload.core.config.feeds import VARIABLE
from evoload.core.config.settings import Settings
from evoload.core.errors import SettingsError

Place = tuple[str, ...]
"""The keys that lead to a setting, such as ("sources", "readings", "url")."""

_LOGIN = re.compile(r"(\w+)://([^/:@?\s\[]*)(?::(?!\d+[/?])([^?\s]*|\S*?))?@")
"""The scheme, user and password of an address. A colon and digits before the path are a port."""
_DATABASE_LOGIN = re.compile(r"^(?!http|mqtt)[\w+]+://[^:/]*:([^@]*)@")
"""The password as SQLAlchemy finds it: the user may hold an @, and the password a slash."""
_ASSIGNMENT = re.compile(r"""(?=(?<![\w-])([\w-]+)(?:\s*=|["']\s*:)\s*["']?((?:\$\{\w+\}|[^&;\s"'])+))""")
"""A name and its value in a URL, a connection string, a form, JSON or SQL. One may lie inside another."""
_SURE_NAME = re.compile(r"(?i)(password|passwd|passphrase|pwd|secret|token|api[_-]?key|credentials?)$")
_LIKELY_NAME = re.compile(
    r"(?i)^(p|pw|psw)$|(?<!by)pass$|(?<!ssl)(?<!sort.)(?<!sort)key$"
    r"|(auth|authorization|authentication|bearer|cookie|jwt|sig|signature|session|(app|session)[_-]?id)$"
)
"""These name a secret in a URL or a header. In a query they are as likely to be columns."""
_RANDOM = re.compile(r"(?=[A-Za-z\d]{20})(?:[A-Za-z]*\d+[A-Za-z]+){3}")
"""Twenty or more letters and digits, well mixed, as a generated key is and a word or a serial number is not."""
_ID_PARAMETER = re.compile(r"(?i)[?&][\w-]*id=[^&]*")
"""A meter's or a tenant's id may look generated, and is no secret."""
_PLAIN_WEBHOOK = re.compile(r"http://[^/]+(/(?!secret|token)[a-z-]{0,15}){0,2}|https://[^/]+/?")
"""A public service takes a webhook's path as its password. A word or two on plain HTTP is a receiver on the site."""
_SHORTEST_VALUE = 4
"""In characters. A shorter text would be found inside ordinary words."""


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
    return any(_secrets_in(("url",), url))


def literal_secrets(settings: Settings) -> dict[Place, str]:
    """The settings that have a secret written out, and their values."""
    values = settings.model_dump(include={"sources": True, "publish": True, "live": {"webhook"}})
    return {place: text for place, text in _texts(values) if any(_secrets_in(place, text))}


def refuse_secrets(settings: Settings, file: str, stored: Collection[str] = ()) -> None:
    """Raise `SettingsError` if writing the settings to `file` would put a secret there that is not `stored` already."""
    if places := [place for place, text in literal_secrets(settings).items() if text not in stored]:
        raise SettingsError(f"A password, token or secret address would be written to {file}. {how_to_move(places)}")


def how_to_move(places: Iterable[Place]) -> str:
    changes = ", ".join(f"`{'.'.join(place)}` as ${{{_variable_for(place)}}}" for place in places)
    return f"Put each value in an environment variable, and write {changes}."


def without_secrets(params: bytes, settings: Settings) -> bytes:
    """A params.yaml in which each value that holds a secret has given way to the variable that `how_to_move` names."""
    if not (places := literal_secrets(settings)):
        return params
    values = settings.model_dump(mode="json", exclude_unset=True)
    for place in places:
        block = values
        for key in place[:-1]:
            block = block[key]
        block[place[-1]] = f"${{{_variable_for(place)}}}"
    return yaml.safe_dump(values, sort_keys=False).encode()


def hidden(text: str, settings: BaseModel) -> str:
    """The text without the variables' values, nor any secret that the settings or those variables hold."""
    secrets: dict[str, str] = {}
    for place, written in _texts(settings.model_dump()):
        whole = VARIABLE.sub(lambda each: os.environ.get(each[1], ""), written)
        secrets = dict.fromkeys(_secrets_in(place, whole), "***") | secrets
        found = {name: os.environ.get(name, "") for name in VARIABLE.findall(written)}
        secrets |= {value: f"${{{name}}}" for name, value in found.items() if len(value) >= _SHORTEST_VALUE}
    for secret in sorted(secrets, key=len, reverse=True):
        for spelling in {secret, unquote(secret), quote(secret, safe=""), quote_plus(secret)}:
            edge = r"\b" if len(spelling) < _SHORTEST_VALUE else ""
            text = re.sub(edge + re.escape(spelling) + edge, secrets[secret], text)
    return text


def _secrets_in(place: Place, text: str) -> list[str]:
    """The one rule: the parts of a setting's value that are secret, and are written out rather than as `${NAME}`."""
    name = place[-1]
    found = []
    for scheme, user, password in _LOGIN.findall(text):
        found.append(password)
        is_sole_login = not password and scheme.lower().startswith(("http", "mqtt"))
        if is_sole_login or _RANDOM.search(user):
            found.append(user)
    for key, value in _ASSIGNMENT.findall(text) + _ASSIGNMENT.findall(unquote(text)):
        if _SURE_NAME.search(key) or (name != "query" and _names_a_secret(key, value)):
            found.append(value)
    found += _DATABASE_LOGIN.findall(text)
    written_out = VARIABLE.sub(" ", text)
    if name in ("url", "webhook"):  # a key may be a part of the host or the path, or a parameter under any name
        found += _generated_keys(_ID_PARAMETER.sub("", written_out))
    elif {"headers", "params"} & set(place) and not name.lower().endswith("id"):
        found += _generated_keys(written_out)
    if _names_a_secret(name, text) and not VARIABLE.search(text):
        found += text.split()[-1:]  # a first word, such as Bearer, is no secret
    if name == "webhook" and not _PLAIN_WEBHOOK.fullmatch(text):
        found.append(text)
    return [each for each in found if each and not VARIABLE.search(each)]


def _generated_keys(text: str) -> list[str]:
    return [word for word in re.findall(r"[\w-]+", text) if _RANDOM.search(word)]


def _names_a_secret(name: str, value: str) -> bool:
    is_access_code = name.lower() == "code" and _RANDOM.search(value)
    return bool(_SURE_NAME.search(name) or _LIKELY_NAME.search(name) or is_access_code)


def _texts(values: Mapping[str, Any], above: Place = ()) -> Iterator[tuple[Place, str]]:
    for key, value in values.items():
        if isinstance(value, Mapping):
            yield from _texts(value, (*above, key))
        elif isinstance(value, str):
            yield (*above, key), value


def _variable_for(place: Place) -> str:
    return re.sub(r"\W", "_", "_".join(place), flags=re.ASCII).upper()
