"""Where the registry is, and which version its `champion` alias names.

MLflow takes seconds to import and minutes to give up on a server, so a forecast asks the database or the REST interface
itself.
"""

import base64
import json
import os
import re
import sqlite3
from contextlib import closing
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

from evoload.core.errors import RegistryUnreachableError
from evoload.core.wording import without_logins

CHAMPION, CHALLENGER = "champion", "challenger"
RECORD = "errors.json"
"""The artifact that holds a retrained version's out-of-sample errors."""

_SECONDS = 3
DATABASES = ("sqlite", "postgresql", "mysql", "mssql")
_PLAIN_SQLITE = re.compile(r"sqlite:///([^?%]+)")
_ALIASES = "registered_model_aliases"
_QUERY = """
    SELECT v.version, v.run_id FROM registered_model_aliases a
    JOIN model_versions v ON v.workspace = a.workspace AND v.name = a.name AND v.version = a.version
    WHERE a.workspace = 'default' AND a.name = :name AND a.alias = :alias"""


@dataclass(frozen=True)
class Target:
    """A version. Its run tells it from a version of the same number in another registry."""

    version: int
    run: str


class NeedsMlflowError(Exception):
    """Only MLflow's own client knows this registry, its workspace, its old schema or its way of signing in."""


def embedded_uri(home: Path) -> str:
    return f"sqlite:///{(home / 'mlflow.db').resolve().as_posix()}"


def tracking_uri(home: Path) -> str:
    return os.environ.get("MLFLOW_TRACKING_URI") or embedded_uri(home)


def registry_uri(home: Path) -> str:
    return os.environ.get("MLFLOW_REGISTRY_URI") or tracking_uri(home)


def find_champion(uri: str, name: str) -> Target | None:
    """None if the registry answers and has no champion."""
    if os.environ.get("MLFLOW_WORKSPACE"):
        raise NeedsMlflowError
    if uri.startswith(("http://", "https://")):
        return _ask_server(uri, name)
    if plain := _PLAIN_SQLITE.fullmatch(uri):
        return _ask_file(Path(plain[1]), name)
    if uri.startswith(DATABASES):
        return _ask_database(uri, name)
    raise NeedsMlflowError


def unreachable(cause: object) -> RegistryUnreachableError:
    reason = next(iter(without_logins(str(cause)).strip().splitlines()), type(cause).__name__)[:160]
    return RegistryUnreachableError(
        f"The MLflow registry cannot be reached ({reason}). Start it, or check MLFLOW_TRACKING_URI."
    )


def _ask_server(uri: str, name: str) -> Target | None:
    import ssl
    import urllib.request
    from urllib.error import HTTPError, URLError

    query = urlencode({"name": name, "alias": CHAMPION})
    request = urllib.request.Request(f"{uri.rstrip('/')}/api/2.0/mlflow/registered-models/alias?{query}")
    user, password, token = (os.environ.get(f"MLFLOW_TRACKING_{key}") for key in ("USERNAME", "PASSWORD", "TOKEN"))
    if user and password:
        secret = base64.b64encode(f"{user}:{password}".encode()).decode()
        request.add_unredirected_header("Authorization", f"Basic {secret}")
    elif token:
        request.add_unredirected_header("Authorization", f"Bearer {token}")
    if "@" in request.host:
        raise NeedsMlflowError
    try:
        with urllib.request.urlopen(request, timeout=_SECONDS) as response:
            found = json.load(response)["model_version"]
        return Target(int(found["version"]), found["run_id"])
    except HTTPError as error:
        if error.code in (401, 403):
            raise NeedsMlflowError from error
        if error.code in (400, 404) and b"error_code" in error.read():
            return None
        raise unreachable(error) from error
    except URLError as error:
        raise NeedsMlflowError if isinstance(error.reason, ssl.SSLError) else unreachable(error.reason) from error
    except Exception as error:
        raise unreachable(error) from error


def _ask_file(path: Path, name: str) -> Target | None:
    """Without SQLAlchemy, whose import would be a fifth of a forecast's time."""
    if not path.is_file():
        return None
    try:
        with closing(sqlite3.connect(path, timeout=_SECONDS)) as database:
            if not database.execute("SELECT 1 FROM sqlite_master WHERE name = ?", (_ALIASES,)).fetchone():
                return None
            row = database.execute(_QUERY, {"name": name, "alias": CHAMPION}).fetchone()
    except sqlite3.Error as error:
        raise _failure(error) from error
    return None if row is None else Target(int(row[0]), row[1])


def _ask_database(uri: str, name: str) -> Target | None:
    import sqlalchemy

    try:
        engine = _engine(uri)
        if engine.name == "sqlite" and not Path(engine.url.database or "").is_file():
            return None
        with engine.connect() as connection:
            if not sqlalchemy.inspect(connection).has_table(_ALIASES):
                return None
            row = connection.execute(sqlalchemy.text(_QUERY), {"name": name, "alias": CHAMPION}).first()
    except ImportError as error:
        raise RegistryUnreachableError(
            f"The database in MLFLOW_TRACKING_URI needs the driver {error.name!r}. Install it; for PostgreSQL, it "
            "comes with evoload's `postgres` extra."
        ) from error
    except sqlalchemy.exc.SQLAlchemyError as error:
        raise _failure(getattr(error, "orig", error)) from error
    return None if row is None else Target(int(row[0]), row[1])


def _failure(cause: object) -> Exception:
    is_old_schema = "a.workspace" in str(cause) or "v.workspace" in str(cause)
    return NeedsMlflowError() if is_old_schema else unreachable(cause)


@cache
def _engine(uri: str) -> Any:
    import sqlalchemy

    limit = "connect_timeout" if uri.startswith(("postgresql", "mysql")) else "timeout"
    return sqlalchemy.create_engine(uri, poolclass=sqlalchemy.NullPool, connect_args={limit: _SECONDS})
