"""Serves the endpoint through which commands reach a running centre.

It has its own port on 127.0.0.1, to which no proxy leads and which needs no certificate. The main
process checks each message, answers the urgent ones, and forwards the rest to the worker.
"""

import socket
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Thread

import uvicorn
from anyio import to_thread
from fastapi import FastAPI, HTTPException, Request, Response
from starlette.types import Receive, Scope, Send

from psdk.centre.live import ROUTE, TOKEN_HEADER, VERSION_HEADER, RunningCentre

from . import refusals
from .forwarding import Forwarder


class _Messages:
    def __init__(self, centre: RunningCentre) -> None:
        self._centre, self._forwarder = centre, Forwarder(centre)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        centre, request, name = self._centre, Request(scope, receive), scope["path_params"]["name"]
        if not centre.endpoint.admits(request.headers.get(TOKEN_HEADER, "")):
            raise HTTPException(403, "this route is for the psdk command")
        centre.endpoint.check_version(request.headers.get(VERSION_HEADER))
        if name not in centre.URGENT_MESSAGES:
            return await self._forwarder(scope, receive, send)
        body, media_type = await to_thread.run_sync(centre.answer, name, await request.body())
        await Response(body, media_type=media_type)(scope, receive, send)


@contextmanager
def serving(centre: RunningCentre, pages_url: str) -> Iterator[None]:
    app = FastAPI(openapi_url=None)
    refusals.install(app)
    app.router.add_route(ROUTE + "{name}", _Messages(centre), ["POST"])  # type: ignore[arg-type]
    server = uvicorn.Server(
        uvicorn.Config(
            app, log_level="warning", timeout_graceful_shutdown=1, ws="none", lifespan="off"
        )
    )
    with socket.create_server(("127.0.0.1", 0)) as listener:
        centre.endpoint.open(listener.getsockname()[1], pages_url)
        thread = Thread(target=server.run, args=([listener],), name="commands", daemon=True)
        thread.start()
        try:
            yield
        finally:
            server.should_exit = True
            thread.join()
