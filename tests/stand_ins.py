"""Web services on loopback: one that gives set replies, and a stand-in for Open-Meteo."""

import json
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace
from urllib.parse import parse_qsl, urlsplit

import numpy as np
import pandas as pd

DAY = pd.Timedelta(days=1)


def reply(body=b"", status=200, length=True, **headers):
    """`length` is True for the body's own, None for none, or a number to promise more than is sent."""
    body = body if isinstance(body, bytes) else (body if isinstance(body, str) else json.dumps(body)).encode()
    promised = {} if length is None else {"Content-Length": len(body) if length is True else length}
    return status, {name.replace("_", "-"): value for name, value in headers.items()} | promised, body


@contextmanager
def web_service(answer=None, tls=None):
    """Each request takes the next of `.replies`, and when those run out, what `answer` says. `.requests` has them."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            address = urlsplit(self.path)
            asked = SimpleNamespace(path=address.path, query=dict(parse_qsl(address.query)), headers=self.headers)
            server.requests.append(asked)
            status, headers, body = server.replies.pop(0) if server.replies else answer(asked)
            with suppress(OSError):
                self.send_response(status)
                for name, value in headers.items():
                    self.send_header(name, str(value))
                self.end_headers()
                self.wfile.write(body)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.requests, server.replies, server.url = [], [], f"http://127.0.0.1:{server.server_port}"
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def temperature(stamps):
    """It changes from day to day without a pattern."""
    return 10 + np.random.default_rng(0).uniform(0, 12, 997).round(1)[stamps.as_unit("s").asi8 // 86400 % 997]


def standard_plan(asked):
    """Open-Meteo's cheapest paid plan, which has no archive and no past forecasts."""
    if asked.path == "/v1/archive" or "previous" in asked.query["hourly"]:
        return reply({"error": True, "reason": "Your plan lacks this API"}, 403)
    return open_meteo(asked)


def open_meteo(asked):
    """The archive ends five days ago, and a forecast from N days before is N/10 of a degree too warm."""
    query, today = asked.query, pd.Timestamp.now("UTC").floor("D")
    if "start_date" in query:
        first, last = (pd.Timestamp(query[key], tz="UTC") for key in ("start_date", "end_date"))
    else:
        first, last = today - int(query.get("past_days", 0)) * DAY, today + (int(query["forecast_days"]) - 1) * DAY
    is_archive = asked.path == "/v1/archive"
    if int(query.get("past_days", 0)) > 92:
        return reply({"error": True, "reason": "Past days is invalid. Allowed range 0 to 92."}, 400)
    if last < first or last > today + (0 if is_archive else 15) * DAY or query.get("timeformat") != "unixtime":
        return reply({"error": True, "reason": "Parameter 'end_date' is out of allowed range"}, 400)
    stamps = pd.date_range(first, last + DAY, freq="h", inclusive="left")
    hourly = {"time": stamps.as_unit("s").asi8.tolist()}
    for name in query["hourly"].split(","):
        variable, _, days = name.partition("_previous_day")
        values = (
            temperature(stamps) + int(days or 0) / 10 if variable == "temperature_2m" else 100.0 * (stamps.hour == 13)
        )
        unknown = stamps > today - 5 * DAY if is_archive else (stamps.year < 2024) & bool(days)
        hourly[name] = [None if missing else value for value, missing in zip(values.tolist(), unknown, strict=True)]
    return reply({"latitude": 52.2, "longitude": 0.1, "utc_offset_seconds": 0, "timezone": "GMT", "hourly": hourly})
