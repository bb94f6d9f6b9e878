"""What GET /metrics tells Prometheus."""

import time
from collections.abc import Callable, Iterator
from contextlib import suppress

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector, disable_created_metrics
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from evoload.core.errors import EvoloadError
from evoload.project.live import LiveSite


class Metrics(Collector):
    """Counts of this process's work, and the project's state at the time of asking."""

    def __init__(self, site: Callable[[], LiveSite]) -> None:
        disable_created_metrics()
        self._site = site
        self.registry = registry = CollectorRegistry()
        self.requests = Counter("evoload_requests", "Requests answered.", ["path", "status"], registry=registry)
        self.seconds = Histogram("evoload_request_seconds", "Time to answer.", ["path"], registry=registry)
        self.readings = Counter("evoload_readings", "Readings stored.", ["kind"], registry=registry)
        self.fallbacks = Counter("evoload_degraded_forecasts", "Forecasts served degraded.", registry=registry)
        ProcessCollector(registry=registry)
        registry.register(self)

    def collect(self) -> Iterator[GaugeMetricFamily]:
        gauges: list[tuple[str, str, float | None]] = []
        with suppress(EvoloadError):
            status, last = self._site().status(), self._site().assessment() or {}
            gauges = [
                ("champion_version", "The version that serves.", status.version),
                ("registry_reachable", "Whether MLflow's registry answers.", status.registry_reachable),
                ("readings_until_seconds", "Where the readings end, in Unix time.", status.readings_until.timestamp()),
                ("stale", "Whether the readings are stale.", status.stale),
                ("overdue", "Whether a scheduled forecast or monitor run is overdue.", "overdue" in status.alerts),
                ("degraded", "Whether /health has any reason to be degraded.", bool(status.verdict.reasons)),
                ("drift", "Whether the monitor last found drift.", last.get("drift")),
                ("live_rmse_kw", "The live error at the monitor's last run.", last.get("live_rmse")),
                ("expected_rmse_kw", "The champion's own out-of-sample error.", last.get("expected_rmse")),
                ("threshold_rmse_kw", "The live error that counts as drift.", last.get("threshold_rmse")),
            ]
        ready = ("ready", "Whether there are readings and a model to forecast with.", bool(gauges))
        for name, meaning, value in (ready, *gauges):
            if value is not None:
                yield GaugeMetricFamily(f"evoload_{name}", meaning, float(value))


class Measure:
    """ASGI middleware that counts and times requests. Unknown paths share one label, so the labels stay few."""

    def __init__(self, app: ASGIApp, metrics: Metrics, paths: set[str]) -> None:
        self._app, self._metrics, self._paths = app, metrics, paths

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        start = time.perf_counter()

        async def noting(message: Message) -> None:
            if message["type"] == "http.response.start":
                path = scope["path"] if scope["path"] in self._paths else "other"
                self._metrics.requests.labels(path, message["status"]).inc()
                self._metrics.seconds.labels(path).observe(time.perf_counter() - start)
            await send(message)

        await self._app(scope, receive, noting)
