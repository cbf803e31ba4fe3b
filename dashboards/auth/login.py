"""The login page, and logging out."""

import logging
import re
from urllib.parse import parse_qsl

from fastapi import APIRouter, HTTPException, Request, Response
from fastapi.responses import HTMLResponse, RedirectResponse

from .. import plain
from ..bodies import body_of
from .access import caller_of
from .passwords import Passwords
from .sessions import Sessions, cookie, cookie_name

log = logging.getLogger("psdk")

_LONGEST_FORM = 65_536
# Browsers read //host and /\host as another site, and first drop tabs and line ends.
_LOCAL = re.compile(r"/(?![/\\]|log(in|out)\b)[^\x00-\x20\x7f]*")


def _local(url: str) -> str:
    return url if _LOCAL.fullmatch(url) else "/"


def _page(back_to: str, name: str = "", refusal: HTTPException | None = None) -> Response:
    page = plain.render("login.html", back_to=_local(back_to), name=name, refusal=refusal)
    status, headers = (refusal.status_code, refusal.headers) if refusal else (200, None)
    return HTMLResponse(page, status, headers)


def routes(passwords: Passwords, sessions: Sessions) -> APIRouter:
    router = APIRouter(include_in_schema=False)

    @router.get("/login")
    async def form(request: Request, next: str = "/") -> Response:
        return RedirectResponse(_local(next), 303) if caller_of(request) else _page(next)

    @router.post("/login")
    async def log_in(request: Request) -> Response:
        body = await body_of(request, _LONGEST_FORM)
        if len(body) > _LONGEST_FORM:
            raise HTTPException(413, "this is too long for a login")
        fields = dict(parse_qsl(body.decode(errors="replace")))
        name, password, back_to = (fields.get(x, "") for x in ("name", "password", "next"))
        arrival, caller = request.state.arrival, caller_of(request)
        if caller and not caller.logged_in:
            return RedirectResponse(_local(back_to), 303)
        try:
            user = await passwords.check(name, password, arrival.address, script=False)
        except HTTPException as refusal:
            return _page(back_to, name, refusal)
        await sessions.end(request.cookies.get(cookie_name(arrival), ""))
        token = await sessions.begin(user)
        return RedirectResponse(_local(back_to), 303, {"Set-Cookie": cookie(arrival, token)})

    @router.post("/logout")
    async def log_out(request: Request) -> Response:
        arrival, caller = request.state.arrival, caller_of(request)
        await sessions.end(request.cookies.get(cookie_name(arrival), ""))
        if caller and caller.logged_in:
            log.info("%s has logged out from %s", caller.name, arrival.address)
        return RedirectResponse("/login", 303, {"Set-Cookie": cookie(arrival, "")})

    return router
