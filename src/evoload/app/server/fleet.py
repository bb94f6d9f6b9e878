"""A fleet over HTTP: its page, its list of meters, and a site's routes for each meter and total."""

from functools import lru_cache, partial
from pathlib import Path
from typing import Annotated

from fastapi import FastAPI, HTTPException, Response
from fastapi import Path as PathParameter
from fastapi.responses import HTMLResponse

from evoload.app.server import schemas
from evoload.app.server.metrics import Metrics
from evoload.app.server.routes import PAGE_HEADERS, site_routes
from evoload.fleet.tree import TOP
from evoload.project.fleet.meter_site import MeterSite, UnknownMeterError
from evoload.project.fleet.roster import load_roster
from evoload.project.fleet.store import Store

_KEPT_SITES = 32
"""Each holds its readings and its model."""


def add_fleet_routes(app: FastAPI, out: Path) -> Metrics:
    """Add the routes of a fleet. Those without a meter's name serve the top total."""
    kept, store = lru_cache(_KEPT_SITES)(partial(MeterSite, out)), Store(out)

    def site_of(
        name: Annotated[str, PathParameter(description="A meter or a total, as /meters lists it.")],
    ) -> MeterSite:
        try:
            site = kept(name)
            site.settings()  # it may have left the fleet since
        except UnknownMeterError as error:
            raise HTTPException(404, str(error)) from None
        return site

    @app.get("/meters")
    def meters() -> list[schemas.FleetMember]:
        """Each meter and total, as the fleet's last run left it."""
        found = []
        for name, listed in load_roster(store).items():
            state = store.state(name)
            facts = state.line(name).model_dump(include={"meter", "status", "message", "version", "nrmse_pct", "end"})
            place = {"is_total": listed.is_total, "parent": next(iter(listed.above), None)}
            found.append(schemas.FleetMember.model_validate(facts | place | {"alerts": list(state.alerts)}))
        return found

    @app.get("/", response_class=HTMLResponse)
    def page() -> Response:
        """The fleet's page, as its last run wrote it."""
        html = (out / "fleet.html").read_text(encoding="utf-8")
        return HTMLResponse(html.replace("<html", "<html data-served", 1), headers=PAGE_HEADERS)

    metrics = Metrics(partial(kept, TOP))
    app.include_router(site_routes(lambda: kept(TOP), metrics, with_page=False))
    app.include_router(site_routes(site_of, metrics), prefix="/meters/{name:path}")
    return metrics
