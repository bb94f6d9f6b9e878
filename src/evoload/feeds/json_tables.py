"""The table in a JSON reply, whatever its shape."""

import io
import json
import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import pandas as pd

from evoload.core.errors import SourceError
from evoload.feeds.source import TransientError
from evoload.meter.reading import limits, sizes

_DEEPEST = 5
_NO_TABLES = ("errors", "warnings", "links", "_links")
_MOST_COLUMNS = 20_000
"""A fleet's reply may have one for each meter."""
_LONGEST_NAME = 200
"""In characters. A key or a tag is repeated in every row or heading below it."""
_TOO_LARGE = "The JSON reply has too many objects, columns or empty cells. Ask for a shorter span, or fewer fields."


class _Candidate(NamedTuple):
    """A table that is built only if it turns out to be the longest."""

    rows: int
    build: Callable[[], pd.DataFrame]


def table_of(value: Any) -> pd.DataFrame:
    """Rows as objects or as lists, columns as arrays, values by time, or InfluxDB's series; at any depth."""
    if isinstance(value, dict) and _is_influx(results := value.get("results")):
        return _influx(results)
    if (found := _search(value, _DEEPEST)) is not None:
        return found.build()
    if not value:
        return pd.DataFrame()
    raise SourceError("The JSON reply holds no table. Give a url that answers with a list of times and values.")


def parsed(content: bytes) -> Any:
    """The value of JSON, or the list of those of JSON lines."""
    if math.isinf(sizes.json_size(content)):
        raise SourceError(_TOO_LARGE)
    with suppress(ValueError, RecursionError):
        return json.loads(content)
    with suppress(ValueError, RecursionError):
        lines = [_object_or_array(line) for line in io.BytesIO(content) if not line.isspace()]
        if all(isinstance(each, dict) and "results" in each for each in lines):  # InfluxDB's chunks
            return {"results": [result for each in lines for result in each["results"]]}
        return lines
    raise TransientError("The JSON reply was cut off, or is damaged.")


def _object_or_array(line: bytes) -> Any:
    """Only those were counted against the limit."""
    if not isinstance(value := json.loads(line), dict | list):
        raise ValueError("a line holds no row")
    return value


def _check_shape(rows: int, columns: int, filled: int) -> None:
    if columns > _MOST_COLUMNS or limits.is_too_sparse(rows * columns, filled):
        raise SourceError(_TOO_LARGE)


def _is_influx(results: Any) -> Any:
    return isinstance(results, list) and results and all(isinstance(r, dict) and "statement_id" in r for r in results)


def _influx(results: Any) -> pd.DataFrame:
    """A fault is a 200 with `error` in a result, and no rows is a result without `series`."""
    if said := next((each["error"] for each in results if each.get("error")), None):
        raise SourceError(f"InfluxDB says: {said}. Check the database's name and the query.")
    if results[-1].get("partial") or any(each.get("partial") for each in results[-1].get("series", [])[-1:]):
        raise SourceError("InfluxDB gave only part of the rows. Add chunked=true to the url, or raise max-row-limit.")
    found = [series for each in results for series in each.get("series", []) if series.get("values")]
    names = {name for series in found for name in (*series["columns"], *series.get("tags", {}))}
    rows = [row for series in found for row in series["values"]]
    _check_shape(len(rows), len(names), sum(map(len, rows)))
    tables = [
        _of_lists(series["values"], series["columns"]).assign(
            **{name: str(tag)[:_LONGEST_NAME] for name, tag in series.get("tags", {}).items()}
        )
        for series in found
    ]
    return pd.concat(tables) if tables else pd.DataFrame()


def _search(value: Any, depth: int) -> _Candidate | None:
    """The longest table. Cells stay as they were written, so whole numbers do not become floats."""
    if isinstance(value, list):
        if len(filled := [row for row in value if isinstance(row, dict | list)]) > len(value) / 2:
            value = filled  # a null or a word among the rows holds no reading
        if all(isinstance(row, list) for row in value):
            return _Candidate(len(value), partial(_of_lists, value))
        if not all(isinstance(row, dict) for row in value):
            return None
        inner = _search(value[0], depth - 1) if len(value) == 1 and depth else None
        return inner if inner is not None and inner.rows else _Candidate(len(value), partial(_of_objects, value))
    if not isinstance(value, dict) or not value:
        return None
    arrays = {key: each for key, each in value.items() if _is_column(each)}
    rows = value.get("values") or value.get("data") or value.get("rows")
    if list(arrays) == ["columns"] and isinstance(rows, list):
        return _Candidate(len(rows), partial(_of_lists, rows, arrays["columns"]))
    if len(arrays) > 1 and len(lengths := {len(each) for each in arrays.values()}) == 1:
        return _Candidate(lengths.pop(), partial(_of_columns, arrays))
    if all(key[:4].isdigit() and not isinstance(each, dict | list) for key, each in value.items()):
        return _Candidate(len(value), partial(_of_columns, {"timestamp": list(value), "value": list(value.values())}))
    found = (_search(each, depth - 1) for key, each in value.items() if depth and key not in _NO_TABLES)
    return max((each for each in found if each is not None), key=lambda each: each.rows, default=None)


def _of_lists(rows: list[Any], names: list[Any] | None = None) -> pd.DataFrame:
    lengths = [len(row) if isinstance(row, list | dict) else 1 for row in rows]
    _check_shape(len(rows), max([len(names or ()), *lengths]), sum(lengths))
    table = pd.DataFrame(rows, columns=names, dtype=object)
    return table if names else table.rename(columns={0: "timestamp", 1: "value"})


def _of_columns(columns: dict[str, list[Any]]) -> pd.DataFrame:
    _check_shape(0, len(columns), 0)
    return pd.DataFrame(columns, dtype=object)


def _of_objects(rows: list[dict[str, Any]]) -> pd.DataFrame:
    names: dict[str, None] = {}
    filled = 0
    for row in rows:
        for name, _ in _fields(row, _DEEPEST):
            names[name] = None
            filled += 1
            if len(names) > _MOST_COLUMNS:
                raise SourceError(_TOO_LARGE)
    _check_shape(len(rows), len(names), filled)
    columns: dict[str, list[Any]] = {name: [None] * len(rows) for name in names}
    for at, row in enumerate(rows):
        for name, cell in _fields(row, _DEEPEST):
            columns[name][at] = cell
    return _of_columns(columns)


def _fields(row: dict[str, Any], depth: int, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """An object's own values, and then those of the objects inside it, each under the keys that lead to it."""
    for key, cell in row.items():
        if not isinstance(cell, dict):
            yield prefix + key, cell
    for key, cell in row.items():
        if isinstance(cell, dict) and depth:
            yield from _fields(cell, depth - 1, f"{prefix}{key[:_LONGEST_NAME]} ")


def _is_column(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and not any(isinstance(each, dict | list) for each in value)
