"""The HTTP service."""

from typing import Any

from fastapi import Depends, FastAPI, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import PlainTextResponse
from fastapi.security import HTTPBearer
from fastapi_offline import FastAPIOffline
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from starlette.exceptions import HTTPException

from evoload import __version__
from evoload.app.server import schemas
from evoload.app.server.failures import Failures, bad_parameter, refused
from evoload.app.server.guard import Guard
from evoload.app.server.metrics import Measure, Metrics
from evoload.app.server.routes import site_routes
from evoload.project.fleet.request import last_request
from evoload.project.layout import Project
from evoload.project.live import LiveSite

_PROBLEMS: dict[int | str, dict[str, Any]] = {
    "4XX": {"model": schemas.Problem, "description": "Refused. Sending it again will not help."},
    "5XX": {"model": schemas.Problem, "description": "Not done. Send it again later."},
}
_BEARER = HTTPBearer(auto_error=False, description="The value of EVOLOAD_TOKEN, if the service was started with one.")
"""It only describes the scheme. The `Guard` enforces it."""


def create_app(project: Project, token: str | None = None) -> FastAPI:
    """A project's or a fleet's routes. Without a token, only requests addressed to a loopback name are answered."""
    app: FastAPI = FastAPIOffline(
        title="evoload",
        version=__version__,
        description="Forecasts of electricity load, in kW. If there is a token, give it under Authorize.",
        dependencies=[Depends(_BEARER)],
        swagger_ui_parameters={"validatorUrl": None, "tryItOutEnabled": True},
        redoc_url=None,
        responses=_PROBLEMS,
        exception_handlers={RequestValidationError: bad_parameter, HTTPException: refused},
        telemetry={"tracing": False, "metrics": False, "logs": False, "auto_configure": False},
    )
    if last_request(project.root) is None:
        site = app.state.site = LiveSite(project)
        metrics = Metrics(lambda: site)
        app.include_router(site_routes(lambda: site, metrics))
    else:
        from evoload.app.server.fleet import add_fleet_routes

        app.state.site = None
        metrics = add_fleet_routes(app, project.root)

    @app.get("/metrics", response_class=PlainTextResponse)
    def prometheus() -> Response:
        """Prometheus metrics."""
        return Response(generate_latest(metrics.registry), media_type=CONTENT_TYPE_LATEST)

    app.add_middleware(Failures)
    app.add_middleware(Guard, token=token)
    app.add_middleware(Measure, metrics=metrics, paths=set(app.openapi()["paths"]) | {"/openapi.json", "/docs"})
    return app
