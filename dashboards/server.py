"""Serves the pages and the API of a running centre."""

import logging
import socket

import uvicorn
from fastapi import FastAPI

from psdk.centre.live import RunningCentre

from . import commands, limits, refusals
from .api import routes
from .auth import login
from .auth.middleware import AuthMiddleware
from .auth.passwords import Passwords
from .auth.reach import Reach
from .auth.sessions import Sessions
from .auth.users import Users
from .pages import app

log = logging.getLogger("psdk")


def serve(centre: RunningCentre, listener: socket.socket, reach: Reach) -> None:
    """Returns when the process is told to stop."""
    url = reach.url(listener.getsockname()[1])
    server = web_server(centre, reach)
    with commands.serving(centre, url):
        log.info("The centre is running at %s/ (Ctrl+C stops it)", url)
        server.run([listener])


def web_server(centre: RunningCentre, reach: Reach) -> uvicorn.Server:
    # The gate decides whose X-Forwarded-For is believed. Uvicorn would believe any on loopback.
    config = uvicorn.Config(
        _app(centre, reach),
        log_level="warning",
        timeout_graceful_shutdown=5,
        proxy_headers=False,
        server_header=False,
    )
    config.load()
    config.ssl = reach.tls
    return uvicorn.Server(config)


def _app(centre: RunningCentre, reach: Reach) -> AuthMiddleware:
    users = Users(centre.store.path)
    passwords, sessions = Passwords(users), Sessions(users.path.with_suffix(".sessions"))
    # FastAPI's own documentation pages load from a CDN.
    server = FastAPI(title="PSDK", docs_url=None, redoc_url=None, openapi_url=None)
    refusals.install(server)
    server.include_router(login.routes(passwords, sessions))
    server.include_router(routes.routes(centre))
    dash = app.install(server, centre)
    limits.install(server)
    return AuthMiddleware(server, reach, users, passwords, sessions, dash.csp_hashes())
