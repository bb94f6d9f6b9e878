"""The HTTP service."""

from asyncio import Semaphore
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from datetime import datetime
from functools import cache
from typing import TYPE_CHECKING, Any, Literal
from zoneinfo import ZoneInfo

import pandas as pd
from fastapi import FastAPI, HTTPException, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.exceptions import RequestValidationError
from fastapi.responses import HTMLResponse, PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from pydantic import FiniteFloat

from evoload import __version__
from evoload.app.server import schemas
from evoload.app.server.failures import Failures, bad_parameter
from evoload.app.server.guard import Guard
from evoload.app.server.metrics import Measure, Metrics
from evoload.app.server.readings import read_body, store, store_weather
from evoload.core.errors import GapError, SettingsError
from evoload.meter.text import iso_text, to_csv
from evoload.models.peaks import Per, peak_rows
from evoload.project.layout import Project
from evoload.project.live import LiveSite, Served

if TYPE_CHECKING:
    from evoload.app.server.dashboard import Dashboard

_POSTS_AT_ONCE = 4
"""The others wait without a thread, so that a queue of posts leaves threads for forecasts and /health."""
_TEXT = {"schema": {"type": "string"}}
_LIST = {"type": "array", "minItems": 1, "items": schemas.Reading.model_json_schema()}
_JSON = {"oneOf": [{"type": "object", "required": ["readings"], "properties": {"readings": _LIST}}, _LIST]}
_POSTED = {"required": True, "content": {"application/json": {"schema": _JSON}, "text/csv": _TEXT}}
_PROBLEMS: dict[int | str, dict[str, Any]] = {
    "4XX": {"model": schemas.Problem, "description": "Refused. Sending it again will not help."},
    "5XX": {"model": schemas.Problem, "description": "Not done. Send it again later."},
}


def create_app(project: Project, token: str | None = None) -> FastAPI:
    """The project's routes. Without a token, only requests addressed to a loopback name are answered."""
    site = LiveSite(project)
    metrics = Metrics(site)
    app = FastAPI(
        title="evoload",
        version=__version__,
        docs_url=None,  # both pages would load their scripts from a CDN
        redoc_url=None,
        responses=_PROBLEMS,
        exception_handlers={RequestValidationError: bad_parameter},
        telemetry={"tracing": False, "metrics": False, "logs": False, "auto_configure": False},
    )
    app.state.site = site
    storing = Semaphore(_POSTS_AT_ONCE)

    async def body_of(request: Request) -> bytes:
        return await read_body(request, (await run_in_threadpool(site.settings)).live.max_body_mb)

    @app.get("/health")
    def health(response: Response, strict: bool = False) -> schemas.Health:
        """What serves, and what is amiss. A degraded service still forecasts, and answers 200, or 503 if `strict`."""
        status = site.status()
        well = status.version is not None and not status.reasons
        response.status_code = 503 if strict and not well else 200
        until = _local(status.readings_until, site.meter().timezone)
        facts = asdict(status) | {"status": "ok" if well else "degraded", "readings_until": until}
        return schemas.Health.model_validate(facts)

    @app.get("/forecast", response_model=schemas.ForecastAnswer, responses={200: {"content": {"text/csv": _TEXT}}})
    def forecast(format: Literal["json", "csv"] = "json", day: str | None = None, start: str | None = None) -> Response:
        """Compute a forecast, and record it in the ledger.

        It covers `day` (`today`, `tomorrow` or a date, on the site's clock) or the horizon from `start`. With neither,
        it covers `live.day`, or else the horizon from the present.
        """
        with _refusing_period(day, start):
            served = site.forecast(from_now=True, start=start, day=day)
        metrics.fallbacks.inc(served.degraded)
        headers = {"Cache-Control": "no-store", "X-Evoload-Version": str(served.version or "none")}
        if format == "csv":
            return Response(to_csv(served.table, served.timezone), headers=headers, media_type="text/csv")
        return Response(_as_json(served), headers=headers, media_type="application/json")

    @app.get("/peak")
    def peak(
        response: Response,
        limit: FiniteFloat | None = None,
        per: Per = "day",
        day: str | None = None,
        start: str | None = None,
    ) -> schemas.Peaks:
        """The highest load and the energy of what `/forecast` covers. `limit`, in kW, replaces `live.peak_limit`."""
        limit = site.settings().live.peak_limit if limit is None else limit
        with _refusing_period(day, start):
            table = site.peak(limit, per, from_now=True, start=start, day=day)
        response.headers["Cache-Control"] = "no-store"
        rows = peak_rows(table, site.meter().timezone)
        return schemas.Peaks.model_validate({"limit_kw": limit, "notes": table.attrs["notes"], "peaks": rows})

    @app.post("/readings", openapi_extra={"requestBody": _POSTED})
    async def readings(request: Request, replace: bool = False) -> schemas.Stored:
        """Add or correct readings, as JSON or as a meter file. After a 200 they are on disk.

        With `replace`, they replace the stored ones though their scale differs.
        """

        def keep(body: bytes) -> schemas.Stored:
            done = store(site, body, request.headers.get("content-type", ""), replace)
            metrics.readings.labels("added").inc(done.added)
            metrics.readings.labels("corrected").inc(done.corrected)
            until = _local(done.until, site.meter().timezone)
            return schemas.Stored(added=done.added, corrected=done.corrected, until=until, set_aside=done.set_aside)

        body = await body_of(request)
        async with storing:
            return await run_in_threadpool(keep, body)

    @app.post("/weather", status_code=204, openapi_extra={"requestBody": {"content": {"text/csv": _TEXT}}})
    async def weather(request: Request) -> None:
        """Add a weather file, or a forecast of the weather. Newer values replace older ones."""
        body = await body_of(request)
        async with storing:
            await run_in_threadpool(store_weather, site, body)

    @app.get("/metrics", response_class=PlainTextResponse)
    def prometheus() -> Response:
        """Prometheus metrics."""
        return Response(generate_latest(metrics.registry), media_type=CONTENT_TYPE_LATEST)

    @cache
    def dashboard() -> "Dashboard":
        """Made at the first request, so that a service that only forecasts never imports the pages."""
        from evoload.app.server.dashboard import Dashboard

        return Dashboard(site)

    @app.get("/", response_class=HTMLResponse)
    def page() -> Response:
        """The dashboard: the champion's report, its live error and the champions before it."""
        headers = {"Refresh": "300", "X-Frame-Options": "DENY", "Cache-Control": "no-store"}
        return HTMLResponse(dashboard().page(), headers=headers)

    app.add_middleware(Failures)
    app.add_middleware(Guard, token=token)
    app.add_middleware(Measure, metrics=metrics, paths={getattr(route, "path", "") for route in app.routes})
    return app


@contextmanager
def _refusing_period(day: str | None, start: str | None) -> Iterator[None]:
    """A period that cannot be forecast is the caller's fault only if the caller chose it."""
    try:
        yield
    except (GapError, SettingsError) as error:
        if day is None and start is None:
            raise
        raise HTTPException(422, str(error)[:1000]) from error


def _local(time: datetime, timezone: str) -> str:
    return time.astimezone(ZoneInfo(timezone)).isoformat()


def _as_json(served: Served) -> str:
    columns = {name: served.table[name].tolist() for name in schemas.Row.model_fields if name != "timestamp"}
    columns["timestamp"] = iso_text(pd.DatetimeIndex(served.table["timestamp"]), served.timezone).tolist()
    return schemas.ForecastAnswer(
        version=served.version,
        model=served.model,
        origin=_local(served.origin, served.timezone),
        readings_until=_local(served.readings_until or served.origin, served.timezone),
        stale=served.stale,
        degraded=served.degraded,
        notes=list(served.notes),
        forecast=[schemas.Row(**dict(zip(columns, row, strict=True))) for row in zip(*columns.values(), strict=True)],
    ).model_dump_json()
