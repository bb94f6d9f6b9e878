"""The table in a JSON reply, whatever its shape."""

import json
from contextlib import suppress
from typing import Any

import pandas as pd

from evoload.errors import SourceError
from evoload.feeds.retries import PassingError

_DEEPEST = 5
_NO_TABLES = ("errors", "warnings", "links", "_links")


def table_in(content: bytes) -> pd.DataFrame:
    return table_of(parsed(content))


def table_of(value: Any) -> pd.DataFrame:
    """Rows as objects or as lists, columns as arrays, values by time, or InfluxDB's series; at any depth."""
    if isinstance(value, dict) and _is_influx(results := value.get("results")):
        return _influx(results)
    if (table := _search(value, _DEEPEST)) is not None:
        return table
    if isinstance(value, dict) and (said := value.get("error") or value.get("errors")):
        raise SourceError(
            f"The reply is an error: {str(value.get('reason', said))[:300]}. Check the url and the query."
        )
    if not value:
        return pd.DataFrame()
    raise SourceError("The JSON reply holds no table. Give a url that answers with a list of times and values.")


def parsed(content: bytes) -> Any:
    with suppress(ValueError):
        return json.loads(content)
    with suppress(ValueError):
        lines = [json.loads(line) for line in content.splitlines() if line.strip()]
        if all(isinstance(each, dict) and "results" in each for each in lines):  # InfluxDB's chunks
            return {"results": [result for each in lines for result in each["results"]]}
        return lines
    raise PassingError("The JSON reply was cut off, or is damaged.")


def _is_influx(results: Any) -> Any:
    return isinstance(results, list) and results and all(isinstance(r, dict) and "statement_id" in r for r in results)


def _influx(results: Any) -> pd.DataFrame:
    """A fault is a 200 with `error` in a result, and no rows is a result without `series`."""
    if said := next((each["error"] for each in results if each.get("error")), None):
        raise SourceError(f"InfluxDB says: {said}. Check the database's name and the query.")
    if results[-1].get("partial") or any(each.get("partial") for each in results[-1].get("series", [])[-1:]):
        raise SourceError("InfluxDB gave only part of the rows. Add chunked=true to the url, or raise max-row-limit.")
    tables = [
        pd.DataFrame(series.get("values", []), columns=series["columns"], dtype=object).assign(**series.get("tags", {}))
        for each in results
        for series in each.get("series", [])
    ]
    return pd.concat(tables) if tables else pd.DataFrame()


def _search(value: Any, depth: int) -> pd.DataFrame | None:
    """The longest table. Cells stay as they were written, so whole numbers do not become floats."""
    if isinstance(value, list):
        if all(isinstance(row, list) for row in value):
            return pd.DataFrame(value, dtype=object).rename(columns={0: "timestamp", 1: "value"})
        if not all(isinstance(row, dict) for row in value):
            return None
        inner = _search(value[0], depth - 1) if len(value) == 1 and depth else None
        return inner if inner is not None and len(inner) else pd.json_normalize(value, sep=" ")
    if not isinstance(value, dict) or not value:
        return None
    arrays = {key: each for key, each in value.items() if _is_column(each)}
    rows = value.get("values") or value.get("data") or value.get("rows")
    if list(arrays) == ["columns"] and isinstance(rows, list):
        return pd.DataFrame(rows, columns=arrays["columns"], dtype=object)
    if len(arrays) > 1 and len({len(each) for each in arrays.values()}) == 1:
        return pd.DataFrame(arrays, dtype=object)
    if all(key[:4].isdigit() and not isinstance(each, dict | list) for key, each in value.items()):
        return pd.DataFrame({"timestamp": list(value), "value": list(value.values())})
    found = [_search(each, depth - 1) for key, each in value.items() if depth and key not in _NO_TABLES]
    return max((each for each in found if each is not None), key=len, default=None)


def _is_column(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and not any(isinstance(each, dict | list) for each in value)
