"""The web server of a centre's main process.

It checks who is calling, and itself answers the routes that the lamps depend on. All others are
forwarded to the worker process: see `worker`.
"""

import logging
import socket
from threading import Thread

import uvicorn
from fastapi import FastAPI

from psdk.centre.live import RunningCentre
from psdk.centre.processes import Supervisor, collect_garbage_as_usual

from . import commands, refusals
from .api import live
from .auth import login
from .auth.middleware import AuthMiddleware
from .auth.passwords import Passwords
from .auth.reach import Reach
from .auth.sessions import Sessions
from .auth.users import Users
from .forwarding import Forwarder

log = logging.getLogger("psdk")


def serve(
    centre: RunningCentre, supervisor: Supervisor, listener: socket.socket, reach: Reach
) -> None:
    """Returns when the process is told to stop."""
    url = reach.url(listener.getsockname()[1])

    def announce() -> None:
        centre.worker.started.wait()
        log.info("The centre is running at %s/ (Ctrl+C stops it)", url)

    with (
        commands.serving(centre, url),
        supervisor.supervising(centre.serving_worker, centre.worker.note_end),
    ):
        server = web_server(centre, reach)
        collect_garbage_as_usual()
        Thread(target=announce, daemon=True).start()
        server.run([listener])


def web_server(centre: RunningCentre, reach: Reach) -> uvicorn.Server:
    # Our middleware decides whose X-Forwarded-For is believed. Uvicorn would believe all loopback.
    config = uvicorn.Config(
        _app(centre, reach),
        log_level="warning",
        timeout_graceful_shutdown=3,
        proxy_headers=False,
        server_header=False,
    )
    config.load()
    config.ssl = reach.tls
    return uvicorn.Server(config)


def _app(centre: RunningCentre, reach: Reach) -> AuthMiddleware:
    users = Users(centre.store.path)
    passwords, sessions = Passwords(users), Sessions(users.path.with_suffix(".sessions"))
    server = FastAPI(openapi_url=None)
    server.state.centre = centre
    refusals.install(server)
    server.include_router(login.routes(passwords, sessions))
    server.include_router(live.routes())
    server.mount("", Forwarder(centre))
    return AuthMiddleware(
        server, reach, users, passwords, sessions, lambda: centre.worker.script_hashes
    )
