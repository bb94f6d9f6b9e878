"""Every failure becomes a status and one line of JSON."""

import errno
import sqlite3
import sys
import traceback
from datetime import datetime

from fastapi import Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Receive, Scope, Send

from evoload.core.errors import EvoloadError, ProjectError, WriteError
from evoload.core.quiet import verbose
from evoload.meter.reading.limits import TooLargeError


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


async def bad_parameter(request: Request, error: RequestValidationError) -> JSONResponse:
    fault = error.errors()[0]
    return JSONResponse({"detail": f"{fault['loc'][-1]}: {fault['msg']}."}, 422)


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
            await JSONResponse({"detail": reason[:1000]}, status)(scope, receive, send)
            if status >= 500:
                stamp = datetime.now().astimezone().isoformat(timespec="seconds")
                print(f"  {stamp} {scope['method']} {scope['path']}: {status} {reason}", file=sys.stderr, flush=True)
            if verbose():
                traceback.print_exc()
