"""Every failure becomes a status and one line of JSON, or a page for a browser."""

import errno
import sqlite3
import sys
import traceback
from collections.abc import Mapping
from datetime import datetime

from fastapi import Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import HTMLResponse, JSONResponse
from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Receive, Scope, Send

from evoload.core.errors import EvoloadError, ProjectError, WriteError
from evoload.core.quiet import verbose
from evoload.meter.reading.limits import TooLargeError

_REFRESH_SECONDS = 30


def describe(error: BaseException, posted: bool) -> tuple[int, str]:
    """A sender retries on 5xx and gives up on 4xx, so a fault of the disk must never pass for bad input."""
    chain = [error]
    while (cause := chain[-1].__cause__ or chain[-1].__context__) and cause not in chain:
        chain.append(cause)
    storage = [each for each in chain if isinstance(each, sqlite3.OperationalError) or getattr(each, "errno", None)]
    if any(map(_is_full, storage)):
        return 507, "The disk is full. Free some space, and send the request again."
    if posted and isinstance(error, TooLargeError):
        return 413, str(error)
    if isinstance(error, EvoloadError):
        return 422 if posted and not isinstance(error, ProjectError | WriteError) else 503, str(error)
    if storage:
        return 503, f"The project's files cannot be used: {storage[0]}. Send the request again later."
    return 500, f"{type(error).__name__}: {error}"


def _is_full(error: BaseException) -> bool:
    no_room = getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    return no_room or getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_FULL


def problem(scope: Scope, status: int, reason: str, headers: Mapping[str, str] | None = None) -> Response:
    """Where the fault may pass, a browser's page reloads itself."""
    if "text/html" not in Headers(scope=scope).get("accept", ""):
        return JSONResponse({"detail": reason}, status, headers)
    from evoload.report.templating import render

    again = {"Refresh": str(_REFRESH_SECONDS)} if status >= 500 else {}
    return HTMLResponse(
        render("problem.html", reason=reason, tries_again=bool(again)), status, {**again, **(headers or {})}
    )


async def bad_parameter(request: Request, error: RequestValidationError) -> Response:
    fault = error.errors()[0]
    return problem(request.scope, 422, f"{fault['loc'][-1]}: {fault['msg']}.")


async def refused(request: Request, error: HTTPException) -> Response:
    return problem(request.scope, error.status_code, error.detail, error.headers)


class Failures:
    """ASGI middleware that applies `describe`, and logs the failures that are the server's own."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        try:
            await self._app(scope, receive, send)
        except ClientDisconnect:
            pass
        except Exception as error:
            if scope["type"] != "http":
                raise
            status, reason = describe(error, scope["method"] == "POST")
            await problem(scope, status, reason[:1000])(scope, receive, send)
            if status >= 500:
                stamp = datetime.now().astimezone().isoformat(timespec="seconds")
                print(f"  {stamp} {scope['method']} {scope['path']}: {status} {reason}", file=sys.stderr, flush=True)
            if verbose():
                traceback.print_exc()
