"""Turns what goes wrong in a route into an answer: {"detail": words}."""

import json
import logging

from fastapi import Depends, FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Receive, Scope, Send

from psdk.errors import OutOfTurnError, PsdkError, StoreFailedError, nearest

log = logging.getLogger("psdk")


def install(app: FastAPI, *expected: type[Exception]) -> None:
    """The `expected` exceptions are not logged."""
    app.add_exception_handler(PsdkError, _refused)
    app.add_exception_handler(RequestValidationError, _refused)
    app.add_middleware(_Logged, expected=(ClientDisconnect, *expected))


async def _refused(request: Request, error: Exception) -> Response:
    reason = str(error)
    if isinstance(error, RequestValidationError):
        reason = "; ".join(
            "expected a JSON object as the body, with Content-Type: application/json"
            if problem["type"] == "json_invalid" or problem["loc"] == ("body",)
            else f"{problem['loc'][-1]}: {problem['msg']}"
            for problem in error.errors()
        )
    status = 409 if isinstance(error, OutOfTurnError) else 400
    if isinstance(error, StoreFailedError):
        status = 507 if error.no_room else 503
    # Unlike JSONResponse, this escapes a file name that is not valid text.
    return Response(json.dumps({"detail": reason}), status, media_type="application/json")


async def _check_parameters(request: Request) -> None:
    """A misspelt filter must not pass for no filter, nor one of two for both."""
    known: list[str] = []
    parts = [request.scope["route"].dependant]
    for part in parts:
        known += (parameter.alias for parameter in part.query_params)
        parts += part.dependencies
    for name in request.query_params:
        if name not in known:
            hint = nearest(name[:200], known) or f"; it takes {', '.join(known) or 'none'}"
            raise PsdkError(f"{name[:200]!r} is not a parameter of this route{hint}")
        if len(request.query_params.getlist(name)) > 1:
            raise PsdkError(f"{name}: is given more than once")


KNOWN_PARAMETERS = Depends(_check_parameters)


class _Logged:
    """Dash answers any failure with status 500, and tells nobody what it was."""

    def __init__(self, app: ASGIApp, expected: tuple[type[Exception], ...]) -> None:
        self._app, self._expected = app, expected

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        try:
            await self._app(scope, receive, send)
        except self._expected:
            raise
        except Exception:
            log.exception("The request for %r has failed", scope.get("path"))
            raise
