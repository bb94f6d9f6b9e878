"""The routes of one site: a project, or a fleet's meter or total."""

from asyncio import Semaphore
from collections.abc import Callable
from dataclasses import asdict
from datetime import datetime
from functools import lru_cache
from typing import TYPE_CHECKING, Annotated, Any, Literal
from zoneinfo import ZoneInfo

import pandas as pd
from fastapi import APIRouter, Depends, HTTPException, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import HTMLResponse, JSONResponse
from pydantic import FiniteFloat

from evoload.app.server import schemas
from evoload.app.server.metrics import Metrics
from evoload.app.server.readings import read_body, store, store_weather
from evoload.app.tables import json_rows
from evoload.core.errors import GapError, SettingsError
from evoload.meter.text import to_csv
from evoload.models.peaks import Per
from evoload.project.live import LiveForecast, LiveSite

if TYPE_CHECKING:
    from evoload.app.server.dashboard import Dashboard

_POSTS_AT_ONCE = 4
"""The others wait without a thread, so that a queue of posts leaves threads for forecasts and /health."""
_MOST_PATHS = 10_000
_MOST_PATH_VALUES = 2_000_000
"""Paths times intervals. An answer of this size takes seconds to write, and 60 MB."""
Format = Annotated[Literal["json", "csv"], Query(description="CSV gives the table alone.")]
Day = Annotated[
    str | None,
    Query(
        description="A whole day on the site's clock: `today`, `tomorrow` or a date.",
        openapi_examples={"tomorrow": {"value": "tomorrow"}},
    ),
]
Start = Annotated[
    str | None,
    Query(description="The start of the horizon, in ISO 8601. Without an offset, it is on the site's clock."),
]
_EXAMPLE = [{"timestamp": "2027-01-31T08:00:00+01:00", "load_kw": 41.5}]
_CSV_EXAMPLE = "timestamp,{}\n2027-01-31T08:00:00+01:00,4.5\n2027-01-31T09:00:00+01:00,5.0\n"
_TEXT = {"schema": {"type": "string"}}
_LIST = {"type": "array", "minItems": 1, "items": schemas.Reading.model_json_schema()}
_JSON = {"oneOf": [{"type": "object", "required": ["readings"], "properties": {"readings": _LIST}}, _LIST]}
_POSTED = {
    "required": True,
    "content": {
        "application/json": {"schema": _JSON, "example": _EXAMPLE},
        "text/csv": _TEXT | {"example": _CSV_EXAMPLE.format("load_kw")},
    },
}
_WEATHER = {"required": True, "content": {"text/csv": _TEXT | {"example": _CSV_EXAMPLE.format("temperature_c")}}}
_OR_CSV: dict[int | str, dict[str, Any]] = {200: {"content": {"text/csv": _TEXT}}}
PAGE_HEADERS = {"Refresh": "300", "X-Frame-Options": "DENY", "Cache-Control": "no-store"}
_KEPT_DASHBOARDS = 8


def site_routes(site_of: Callable[..., LiveSite], metrics: Metrics, with_page: bool = True) -> APIRouter:
    """`site_of` takes the parameters of the path that the routes are put under."""
    router, storing = APIRouter(), Semaphore(_POSTS_AT_ONCE)
    of_path = Depends(site_of)

    async def body_of(site: LiveSite, request: Request) -> bytes:
        return await read_body(request, (await run_in_threadpool(site.settings)).live.max_body_mb)

    @router.get("/health")
    def health(
        site: Annotated[LiveSite, of_path],
        response: Response,
        strict: Annotated[bool, Query(description="Answer 503 when degraded.")] = False,
    ) -> schemas.Health:
        """What serves, and what is amiss. A degraded service still forecasts, and answers 200, or 503 if `strict`."""
        status = site.status()
        well = status.version is not None and status.verdict.level == "ok"
        response.status_code = 503 if strict and not well else 200
        facts = asdict(status) | {
            "status": "ok" if well else "degraded",
            "readings_until": status.readings_until.isoformat(),
            "reasons": status.verdict.reasons,
        }
        return schemas.Health.model_validate(facts)

    @router.get("/forecast", response_model=schemas.ForecastAnswer, responses=_OR_CSV)
    def forecast(
        site: Annotated[LiveSite, of_path], format: Format = "json", day: Day = None, start: Start = None
    ) -> Response:
        """Compute a forecast, and record it in the ledger.

        It covers `day` (`today`, `tomorrow` or a date, on the site's clock) or the horizon from `start`. With neither,
        it covers `live.day`, or else the horizon from the present.
        """
        served = _for_period(site.forecast, day, start)
        metrics.fallbacks.inc(served.degraded)
        return _answer(served, "forecast", served.forecast.table(), format)

    @router.get("/paths", response_model=schemas.Paths, responses=_OR_CSV)
    def paths(
        site: Annotated[LiveSite, of_path],
        n: Annotated[int, Query(ge=1, le=_MOST_PATHS, description="How many paths.")] = 1000,
        seed: Annotated[int, Query(ge=0, description="The same seed gives the same paths.")] = 0,
        format: Format = "json",
        day: Day = None,
        start: Start = None,
    ) -> Response:
        """`n` equally likely paths of what `/forecast` covers. That forecast is recorded in the ledger."""
        served = _for_period(site.forecast, day, start)
        most = _MOST_PATH_VALUES // len(served.forecast.timestamps)
        if n > most:
            raise HTTPException(422, f"n: at most {most:,} paths of this length. Use `evoload forecast --paths`.")
        metrics.fallbacks.inc(served.degraded)
        return _answer(served, "paths", served.forecast.paths(n, seed).reset_index(), format)

    @router.get("/peak")
    def peak(
        site: Annotated[LiveSite, of_path],
        response: Response,
        limit: Annotated[FiniteFloat | None, Query(description="In kW. It replaces `live.peak_limit`.")] = None,
        per: Annotated[Per, Query(description="The period that each row covers.")] = "day",
        day: Day = None,
        start: Start = None,
    ) -> schemas.Peaks:
        """The highest load and the energy of what `/forecast` covers."""
        limit = site.settings().live.peak_limit if limit is None else limit
        made = _for_period(site.predict, day, start).forecast
        response.headers["Cache-Control"] = "no-store"
        rows = json_rows(made.peak(limit, per), made.timezone)
        return schemas.Peaks.model_validate({"limit_kw": limit, "notes": made.notes, "peaks": rows})

    @router.post("/readings", openapi_extra={"requestBody": _POSTED})
    async def readings(
        site: Annotated[LiveSite, of_path],
        request: Request,
        replace: Annotated[bool, Query(description="Replace the stored readings though their scale differs.")] = False,
    ) -> schemas.Stored:
        """Add or correct readings, as JSON or as a meter file. After a 200 they are on disk."""

        def keep(body: bytes) -> schemas.Stored:
            done = store(site, body, request.headers.get("content-type", ""), replace)
            metrics.readings.labels("added").inc(done.added)
            metrics.readings.labels("corrected").inc(done.corrected)
            until = _local(done.until, site.meter().timezone)
            return schemas.Stored(added=done.added, corrected=done.corrected, until=until, set_aside=done.set_aside)

        body = await body_of(site, request)
        async with storing:
            return await run_in_threadpool(keep, body)

    @router.delete("/readings")
    def void_readings(
        site: Annotated[LiveSite, of_path],
        start: Annotated[str, Query(description="A date on the site's clock, or a time.")],
        end: Annotated[str, Query(description="A date, which is included, or a time, which is not.")],
    ) -> schemas.VoidedSpan:
        """Take readings back, as `evoload void` does. They count as missing until newer values come."""
        try:
            done = site.void(f"{start}..{end}")[0]
        except SettingsError as error:
            raise HTTPException(422, str(error)[:1000]) from error
        return schemas.VoidedSpan(start=done.start.isoformat(), end=done.end.isoformat(), readings=done.readings)

    @router.post("/weather", status_code=204, openapi_extra={"requestBody": _WEATHER})
    async def weather(site: Annotated[LiveSite, of_path], request: Request) -> None:
        """Add a weather file, or a forecast of the weather. Newer values replace older ones."""
        body = await body_of(site, request)
        async with storing:
            await run_in_threadpool(store_weather, site, body)

    @lru_cache(_KEPT_DASHBOARDS)
    def dashboard(site: LiveSite) -> "Dashboard":
        """Made at the first request, so that a service that only forecasts never imports the pages."""
        from evoload.app.server.dashboard import Dashboard

        return Dashboard(site)

    def page(site: Annotated[LiveSite, of_path]) -> Response:
        """The dashboard: the champion's report, its live error and the champions before it."""
        return HTMLResponse(dashboard(site).page(), headers=PAGE_HEADERS)

    if with_page:
        router.get("/", response_class=HTMLResponse)(page)
    return router


def _for_period(forecast: Callable[..., LiveForecast], day: str | None, start: str | None) -> LiveForecast:
    """A period that cannot be forecast is the caller's fault only if the caller chose it."""
    try:
        return forecast(from_now=True, start=start, day=day)
    except (GapError, SettingsError) as error:
        if day is None and start is None:
            raise
        raise HTTPException(422, str(error)[:1000]) from error


def _local(time: datetime, timezone: str) -> str:
    return time.astimezone(ZoneInfo(timezone)).isoformat()


def _answer(served: LiveForecast, key: str, table: pd.DataFrame, format: Format) -> Response:
    """A view of a forecast: the table alone as CSV, or as JSON under `key`, beside where it came from."""
    made = served.forecast
    headers = {"Cache-Control": "no-store", "X-Evoload-Version": str(made.version or "none")}
    if format == "csv":
        return Response(to_csv(table, made.timezone), headers=headers, media_type="text/csv")
    provenance = schemas.ForecastFacts(
        version=made.version,
        model=made.label,
        origin=_local(made.origin, made.timezone),
        readings_until=_local(made.readings_until, made.timezone),
        stale=served.stale,
        degraded=served.degraded,
        notes=list(made.notes),
    )
    return JSONResponse(provenance.model_dump() | {key: json_rows(table, made.timezone)}, headers=headers)
