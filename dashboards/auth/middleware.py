"""The middleware that checks every request for a route, file or socket. It refuses by default."""

import base64
import logging
from collections.abc import Callable, Sequence
from urllib.parse import quote

from fastapi import HTTPException, Request, Response
from fastapi.responses import HTMLResponse, JSONResponse, RedirectResponse
from starlette.datastructures import MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from psdk.centre.live import ROUTE as COMMANDS
from psdk.errors import PsdkError

from .. import plain
from ..bodies import bounded
from .access import LOCAL_USER, Caller
from .passwords import Passwords
from .reach import Arrival, Reach
from .sessions import Sessions, cookie, cookie_name
from .users import User, Users

log = logging.getLogger("psdk")

# The routes that need no login. Each push is checked against its source's own token.
_OPEN = {("GET", "/healthz"), ("GET", "/login"), ("POST", "/login"), ("POST", "/logout")}
_PUSHES = ("/api/v1/sources/", "/api/v1/unit-logs/")
# These read their bodies a part at a time, and have limits of their own.
_STREAMED = (*_PUSHES, "/ui/uploads/files")
_NOT_PAGES = ("/api/", "/ui/", "/_", "/assets/", "/metrics", "/openapi.json")


def _security_headers(script_hashes: Sequence[str]) -> dict[str, str]:
    policy = (
        "default-src 'self'",
        " ".join(["script-src 'self'", *script_hashes]),
        # Dash's components and plotly write their styles into the page.
        "style-src 'self' 'unsafe-inline'",
        "img-src 'self' data: blob:",
        "object-src 'none'",
        "base-uri 'none'",
        "form-action 'self'",
        "frame-ancestors 'none'",
    )
    return {
        "content-security-policy": "; ".join(policy),
        "x-frame-options": "DENY",
        "x-content-type-options": "nosniff",
        # With no-referrer, browsers send the login form with an Origin of null.
        "referrer-policy": "same-origin",
        "cross-origin-resource-policy": "same-origin",
        "cross-origin-opener-policy": "same-origin",
    }


class AuthMiddleware:
    def __init__(
        self,
        app: ASGIApp,
        reach: Reach,
        users: Users,
        passwords: Passwords,
        sessions: Sessions,
        script_hashes: Callable[[], Sequence[str]],
    ) -> None:
        self.app = app
        self._reach, self._users = reach, users
        self._passwords, self._sessions = passwords, sessions
        self._script_hashes = script_hashes
        self._trouble: str | None = None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await self.app(scope, receive, send)
        if scope["type"] != "http":
            # No page needs a websocket, and one that is open would outlive a logout.
            return await send({"type": "websocket.close", "code": 1008})
        request, cookies = Request(scope), list[str]()

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _security_headers(self._script_hashes()).items():
                    headers.setdefault(name, value)
                # Our own scripts are asked for again, but need not be sent again.
                kept = "private, no-cache" if "etag" in headers else "no-store"
                headers.setdefault("cache-control", kept)
                for value in cookies:
                    headers.append("set-cookie", value)
            await send(message)

        answer = self.app
        try:
            await self._admit(request, cookies)
            if not scope["path"].startswith(_STREAMED):
                receive = bounded(request, receive)
        except HTTPException as refusal:
            answer = _refused(request, refusal)
        await answer(scope, receive, send_with_headers)

    async def _admit(self, request: Request, cookies: list[str]) -> None:
        method, path = request.method, request.scope["path"]
        arrival = self._reach.arrival(request.scope, request.headers)
        request.scope["scheme"] = "https" if arrival.secure else "http"
        request.state.arrival, request.state.caller = arrival, None
        if path.startswith(COMMANDS):
            raise HTTPException(403, "commands have a port of their own")
        if method == "POST" and path.startswith(_PUSHES):
            return
        is_open = (method, path) in _OPEN
        try:
            request.state.caller = await self._caller(request, arrival, cookies)
        except HTTPException:
            # When nobody is let in, a monitor still learns that the centre lives.
            if not is_open or (method, path) == ("POST", "/login"):
                raise
        if request.state.caller is None and not is_open:
            raise HTTPException(401, "log in first")

    async def _caller(
        self, request: Request, arrival: Arrival, cookies: list[str]
    ) -> Caller | None:
        users = self._present_users()
        if not users:
            if arrival.relayed:
                raise HTTPException(
                    403,
                    "this request seems to come through a proxy, since it has a proxy's headers "
                    "or is HTTP/1.0, and the centre has no login: add users, and give --proxy",
                )
            return LOCAL_USER
        token = request.cookies.get(cookie_name(arrival), "")
        user = self._sessions.user(token, users)
        # The answers to these two set the cookie themselves.
        if user and request.scope["path"] not in ("/login", "/logout"):
            if await self._sessions.renew(token):
                cookies.append(cookie(arrival, token))
        elif not user and (given := _basic(request.headers.get("authorization", ""))):
            user = await self._passwords.check(*given, arrival.address, script=True)
        return Caller(user.name, user.role, logged_in=True) if user else None

    def _present_users(self) -> dict[str, User]:
        """The centre's users. An empty result means that no login is needed."""
        known, self._trouble = self._trouble, None
        try:
            users = self._users.read()
            if users or not self._reach.exposed:
                return users
            self._trouble = f"{self._users.path}: there is no user"
        except PsdkError as error:
            self._trouble = str(error)
        if self._trouble != known:
            log.warning("Nobody is let in: %s", self._trouble)
        raise HTTPException(
            503, "nobody is let in, because the centre's users are missing; see its messages"
        )


def _basic(authorization: str) -> tuple[str, str] | None:
    scheme, _, coded = authorization.partition(" ")
    if scheme.lower() != "basic":
        return None
    try:
        raw = base64.b64decode(coded.strip(), validate=True)
    except ValueError:
        return None
    try:
        text = raw.decode()
    except UnicodeError:
        # As Python's requests writes it.
        text = raw.decode("latin-1")
    name, _, password = text.partition(":")
    return name, password


def _refused(request: Request, refusal: HTTPException) -> Response:
    headers = dict(refusal.headers or {})
    scope, mode = request.scope, request.headers.get("sec-fetch-mode")
    if refusal.status_code == 401:
        is_page = mode == "navigate" or not (mode or scope["path"].startswith(_NOT_PAGES))
        if is_page and request.method in ("GET", "HEAD"):
            asked = scope["raw_path"] + b"?" * bool(scope["query_string"]) + scope["query_string"]
            return RedirectResponse(f"/login?next={quote(asked, safe='')}", 303)
        # A browser would answer this with a login box of its own.
        if mode is None:
            headers["WWW-Authenticate"] = 'Basic realm="PSDK", charset="UTF-8"'
    if mode == "navigate":
        page = plain.render("refused.html", refusal=refusal)
        return HTMLResponse(page, refusal.status_code, headers)
    return JSONResponse({"detail": refusal.detail}, refusal.status_code, headers)
