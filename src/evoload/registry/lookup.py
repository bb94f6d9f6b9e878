"""Where the registry is, and which version its `champion` alias names.

MLflow takes seconds to import and minutes to give up on a server, and a forecast can afford neither. So a server is
asked through its REST interface, and an SQLite file is opened only if it has changed since its last answer.
"""

import base64
import json
import os
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import urlencode

from evoload.core.errors import RegistryUnreachableError
from evoload.core.quiet import quiet_environment
from evoload.core.wording import without_logins

CHAMPION, CHALLENGER = "champion", "challenger"
MOVED_OUTSIDE = "the alias was moved in MLflow"
RECORD = "errors.json"
"""The artifact that holds a retrained version's out-of-sample errors."""
DATABASES = ("sqlite", "postgresql", "mysql", "mssql")
_TIMEOUT_SECONDS = 3


@dataclass(frozen=True)
class Target:
    """A version. Its run tells it from a version of the same number in another registry."""

    version: int
    run: str
    seen_in: str | None = field(default=None, compare=False)
    """The model's name and the `registry_state` in which the alias named it."""


class _NeedsClientError(Exception):
    """Only MLflow's own client knows this server's workspace, its certificate or its way of signing in."""


def embedded_uri(home: Path) -> str:
    return f"sqlite:///{(home / 'mlflow.db').resolve().as_posix()}"


def tracking_uri(home: Path) -> str:
    return os.environ.get("MLFLOW_TRACKING_URI") or embedded_uri(home)


def registry_uri(home: Path) -> str:
    return os.environ.get("MLFLOW_REGISTRY_URI") or tracking_uri(home)


def is_shared(home: Path) -> bool:
    """Whether the registry is the user's own, which other projects may use too, and not the one under `home`."""
    return registry_uri(home) != embedded_uri(home)


def sqlite_file(uri: str) -> Path | None:
    return Path(uri.partition(":///")[2].partition("?")[0]) if uri.startswith("sqlite") else None


def registry_state(uri: str) -> str | None:
    """A text that changes with every write to an SQLite registry, whoever makes it. None for any other registry."""
    file = sqlite_file(uri)
    if file is None or not file.is_file():
        return None
    parts = [os.environ.get("MLFLOW_WORKSPACE", "")]
    for each in (file, Path(f"{file}-wal")):
        with suppress(FileNotFoundError):
            stat = each.stat()
            if stat.st_size:  # a reader leaves an empty log
                parts.append(f"{stat.st_mtime_ns}:{stat.st_size}")
    return " ".join(parts).strip()


def find_champion(uri: str, name: str, known: Target | None = None) -> Target | None:
    """The version that the alias names, or None. An earlier answer, `known`, stands while the registry is unchanged.

    Raises:
        RegistryUnreachableError: If the registry does not answer.
    """
    state = registry_state(uri)
    seen_in = state and f"{name} {state}"
    if seen_in and known and known.seen_in == seen_in:
        return known
    if uri.startswith("http"):
        with suppress(_NeedsClientError):
            return _ask_server(uri, name)
    elif sqlite_file(uri) and state is None:  # MLflow would create the file
        return None
    else:
        check_reachable(uri)

    quiet_environment()
    import mlflow

    try:
        found = mlflow.MlflowClient(uri, uri).get_model_version_by_alias(name, CHAMPION)
    except Exception as error:
        if getattr(error, "error_code", None) in ("RESOURCE_DOES_NOT_EXIST", "INVALID_PARAMETER_VALUE"):
            return None
        raise unreachable(error) from error
    return Target(int(found.version), found.run_id or "", seen_in)


def check_reachable(uri: str) -> None:
    """Raise `RegistryUnreachableError` within seconds if a server or a database is down."""
    if uri.startswith("http"):
        with suppress(_NeedsClientError):
            _ask_server(uri, "evoload")
    elif uri.startswith(DATABASES) and not sqlite_file(uri):
        _connect_to_database(uri)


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
    if "@" in request.host or os.environ.get("MLFLOW_WORKSPACE"):
        raise _NeedsClientError
    try:
        with urllib.request.urlopen(request, timeout=_TIMEOUT_SECONDS) as response:
            found = json.load(response)["model_version"]
        return Target(int(found["version"]), found["run_id"])
    except HTTPError as error:
        if error.code in (401, 403):
            raise _NeedsClientError from error
        if error.code in (400, 404) and b"error_code" in error.read():
            return None
        raise unreachable(error) from error
    except URLError as error:
        raise _NeedsClientError if isinstance(error.reason, ssl.SSLError) else unreachable(error.reason) from error
    except Exception as error:
        raise unreachable(error) from error


def _connect_to_database(uri: str) -> None:
    import sqlalchemy

    limit = {"connect_timeout" if uri.startswith(("postgresql", "mysql")) else "timeout": _TIMEOUT_SECONDS}
    try:
        sqlalchemy.create_engine(uri, poolclass=sqlalchemy.NullPool, connect_args=limit).connect().close()
    except ImportError as error:
        raise RegistryUnreachableError(
            f"The database in MLFLOW_TRACKING_URI needs the driver {error.name!r}. Install it; for PostgreSQL, it "
            "comes with evoload's `postgres` extra."
        ) from error
    except sqlalchemy.exc.SQLAlchemyError as error:
        raise unreachable(getattr(error, "orig", error)) from error
