"""A query of any database that SQLAlchemy reaches. Rows stream into a file, and nothing is ever committed."""

import csv
import re
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Future
from datetime import MAXYEAR, MINYEAR, UTC, datetime
from pathlib import Path
from typing import Any
from urllib.parse import quote

import sqlalchemy

from evoload.core.errors import MissingExtraError, SourceError
from evoload.feeds.secrets import expanded_url
from evoload.feeds.source import Fetch, Reply, TransientError, bound_variables, retried

_ROWS_AT_ONCE = 10_000
_TRANSIENT = re.compile(
    "(?i)refused|timeout expired|timed out|starting up|shutting down|too many|locked|closed|terminating"
    "|translate host|resolve host|conflict with recovery"
)
"""How the drivers word a failure that may pass. They have no common code for it."""


def fetch(asked: Fetch) -> Iterator[Reply]:
    engine = _engine(asked)
    file = asked.scratch / "query.csv"
    try:
        count = _run_in_time(engine, asked, file)
    finally:
        engine.dispose()
    if count:
        yield Reply(file)


def _engine(asked: Fetch) -> sqlalchemy.Engine:
    address = expanded_url(asked.settings.url or "").replace("postgres://", "postgresql://", 1)
    try:
        url = sqlalchemy.make_url(address)
    except (sqlalchemy.exc.ArgumentError, ValueError):
        raise SourceError(
            "The url is no database's. Write postgresql://USER:PASSWORD@HOST/NAME or sqlite:///FILE."
        ) from None
    if "@" in (url.host or ""):  # the driver would quote the rest of the password as a host's name
        raise SourceError("The url holds more than one @. In a password, write it as %40.")
    options: dict[str, Any] = {}
    if url.get_backend_name() == "sqlite":
        if not (path := asked.root / Path(url.database or "").expanduser()).is_file():
            raise SourceError(f"There is no database {url.database!r}. A full path has four slashes: sqlite:////FILE.")
        url = url.set(database=f"file:{quote(str(path))}").update_query_dict({"mode": "ro", "uri": "true"})
    elif url.get_backend_name() == "postgresql" and url.get_driver_name().startswith("psycopg"):
        options["connect_timeout"] = max(2, round(asked.seconds))
    try:
        return sqlalchemy.create_engine(url, connect_args=options, hide_parameters=True)
    except ImportError as error:
        if url.get_backend_name() == "postgresql":
            raise MissingExtraError.of("postgres", f"PostgreSQL needs the driver {error.name}.") from None
        raise SourceError(f"This database needs the driver {error.name}. Install it beside evoload.") from None
    except sqlalchemy.exc.NoSuchModuleError:
        raise SourceError(f"SQLAlchemy knows no {url.drivername!r}. Check the url, or install its dialect.") from None


@retried
def _run_in_time(engine: sqlalchemy.Engine, asked: Fetch, file: Path) -> int:
    """In a thread that can be left behind, since no driver's own limit covers a server that has fallen silent."""
    outcome: Future[int] = Future()
    deadline = time.monotonic() + asked.seconds

    def run() -> None:
        try:
            outcome.set_result(_run(engine, asked, file, deadline))
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    try:
        return outcome.result(asked.seconds)
    except TimeoutError:
        raise _too_slow(asked) from None


def _run(engine: sqlalchemy.Engine, asked: Fetch, file: Path, deadline: float) -> int:
    query, values = bound_variables(asked.settings.query or "", ":")
    query = re.sub(r"(?<![:\w])(:(?:since|since_unix|env_\w+))::", r"(\1)::", query)  # or SQLAlchemy would not bind it
    # SQLite compares times as text. A date alone sorts before every spelling of a time on that day.
    since = f"{asked.since:%Y-%m-%d}" if engine.name == "sqlite" else asked.since
    bound = values | {"since": since, "since_unix": int(asked.since.timestamp())}
    count = 0
    try:
        with engine.connect() as connection, file.open("w", encoding="utf-8", newline="") as out:
            _limit(connection, deadline)
            result = connection.execution_options(stream_results=True).execute(sqlalchemy.text(query), bound)
            (writer := csv.writer(out, lineterminator="\n")).writerow(result.keys())
            for rows in result.partitions(_ROWS_AT_ONCE):
                if time.monotonic() > deadline:
                    raise _too_slow(asked)
                writer.writerows(map(_in_utc, row) for row in rows)
                count += len(rows)
                asked.check_size(out.tell())
    except sqlalchemy.exc.StatementError as error:
        raise _explained(" ".join(str(error.orig).split("\n")[0].split()).rstrip("."), asked) from None
    return count


def _in_utc(cell: Any) -> Any:
    """The offset of a time is the session's, and says nothing about the site."""
    is_zoned = isinstance(cell, datetime) and cell.tzinfo and MINYEAR < cell.year < MAXYEAR  # or it could overflow
    return cell.astimezone(UTC) if is_zoned else cell


def _limit(connection: sqlalchemy.Connection, deadline: float) -> None:
    """Read only, until the deadline. The session keeps its zone, so a query returns what its author saw."""
    if connection.dialect.name == "postgresql":
        connection.exec_driver_sql("SET TRANSACTION READ ONLY")
        setting = sqlalchemy.text("SELECT set_config('statement_timeout', :limit, true)")
        milliseconds = max(1, round(1000 * (deadline - time.monotonic())))
        connection.execute(setting, {"limit": str(milliseconds)})
    elif connection.dialect.name == "sqlite":
        driver = connection.connection.driver_connection
        assert driver is not None
        driver.set_progress_handler(lambda: time.monotonic() > deadline, 100_000)


def _too_slow(asked: Fetch) -> SourceError:
    return SourceError(
        f"The query took over {asked.settings.timeout}. Check that the database answers, index the time column, or "
        "raise `timeout`."
    )


def _explained(said: str, asked: Fetch) -> SourceError:
    if "statement timeout" in said or said == "interrupted":
        return _too_slow(asked)
    if "password" in said.lower() or "authentication" in said.lower():
        return SourceError(f"The database refused the login: {said}. Check the user and the password.")
    if _TRANSIENT.search(said):
        return TransientError(f"The database does not answer: {said}.")
    return SourceError(f"The database says: {said}. Check the url and the query.")
