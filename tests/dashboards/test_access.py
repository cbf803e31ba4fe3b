"""Who gets in, from where, and what each may do."""

import re
import shutil
import socket
import ssl
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager

import pytest
from fastapi.routing import iter_route_contexts
from playwright.sync_api import expect, sync_playwright
from starlette.routing import WebSocketRoute

from psdk.analysis.questions import ExplainRoute, GetState, ListFindings
from psdk.dashboards.auth.access import role_needed
from psdk.dashboards.auth.reach import Reach
from psdk.dashboards.auth.users import ROLES, Users
from psdk.errors import PsdkError
from psdk.importing.imports import ImportRequest
from psdk.service.config import Config
from psdk.service.connection import TOKEN_HEADER, connect
from psdk.service.running import RunningCentre
from tests.dashboards.serving import (
    PASSWORD,
    PUSHED,
    TOKEN,
    Web,
    add_one_of_each_role,
    basic,
    serving,
)
from tests.support import HALT, PATIENCE_S, ROOT, program, until

pytestmark = pytest.mark.slow

BEARER = {"Authorization": f"Bearer {TOKEN}"}
NAME = "psdk.example.org"

OPEN = {"GET /healthz", "GET /login", "POST /login", "POST /logout"}
BY_TOKEN = {"POST /api/v1/sources/{id}", "POST /api/v1/unit-logs/{id}"}
# Dash's callbacks only read, and the last one only says that there is no such route.
ONLY_READ = ("/_dash-update-component", "/api/{path}")
LEAST_ROLE = {
    "POST /api/v1/alarms/acknowledge": "operator",
    "POST /api/v1/alarms/silence": "operator",
    "POST /api/v1/alarms/shelve": "operator",
    "POST /api/v1/alarms/unshelve": "operator",
    "POST /api/v1/alarms/out-of-service": "maintainer",
    "POST /api/v1/alarms/in-service": "maintainer",
}


@pytest.fixture(scope="module")
def centre(tmp_path_factory):
    db = tmp_path_factory.mktemp("access") / "halt.duckdb"
    add_one_of_each_role(db)
    shutil.copy(Users(db).path, db.with_name("users-at-first"))
    delivery = ImportRequest([str(HALT / "log.csv")], str(HALT / "site.toml"))
    config = Config.parse("rule_period_ms = 60000\n" + PUSHED, "centre.toml")
    with RunningCentre(db, config, delivery) as centre:
        yield centre


@pytest.fixture
def users(centre):
    users = Users(centre.store.path)
    yield users
    shutil.copy(users.path.with_name("users-at-first"), users.path)


@pytest.fixture(scope="module")
def web(centre):
    with serving(centre) as web:
        yield web


@pytest.fixture(scope="module")
def tls(tmp_path_factory):
    """A certificate, its key, and a context in which a caller trusts it."""
    folder = tmp_path_factory.mktemp("tls")
    make = (
        "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout psdk.key "
        f"-out psdk.crt -subj /CN={NAME} -addext subjectAltName=IP:127.0.0.1,IP:127.0.0.2"
    )
    subprocess.run([program("openssl"), *make.split()], cwd=folder, check=True, capture_output=True)
    trust = ssl.create_default_context(cafile=folder / "psdk.crt")
    return {"certificate": folder / "psdk.crt", "key": folder / "psdk.key", "trust": trust}


def first_line(web, request):
    with socket.create_connection((web.host, web.port), PATIENCE_S) as link:
        link.sendall(f"{request}\r\nHost: {web.host}:{web.port}\r\n\r\n".encode())
        return link.makefile().readline().strip()


def test_every_route_refuses_whoever_may_not_use_it(web):
    sessions, walked = {role: web.session(role) for role in ROLES}, set()
    for route in iter_route_contexts(web.routes):
        if route.path_format == "/_psdk/{name}":
            # The commands' route of the worker cannot be reached from this port.
            assert web.ask("/_psdk/GetLabels", sessions["maintainer"], {}).status == 403
            continue
        form = "/" + route.path_format.lstrip("/")
        path = re.sub(r"\{.*?\}", "style.css", form)
        if isinstance(route.original_route, WebSocketRoute):
            upgrade = (
                f"GET {path} HTTP/1.1\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n"
                f"Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: {'A' * 22}==\r\nOrigin: {web.url}"
            )
            for cookie in ("", sessions["maintainer"]["Cookie"]):
                assert " 403 " in first_line(web, f"{upgrade}\r\nCookie: {cookie}")
            walked.add("a websocket")
            continue
        declared = role_needed(route.dependant) if hasattr(route, "dependant") else None
        for method in route.methods or ["GET"]:
            walked.add(name := f"{method} {form}")

            def status(headers, method=method, path=path):
                return web.ask(path, headers, {} if method == "POST" else None, method).status

            for foreign in ({"Host": "other.example"}, {"Origin": "http://other.example"}):
                assert status(sessions["maintainer"] | foreign) == 403, name
            if name in BY_TOKEN:
                assert [status(headers) for headers in ({}, *sessions.values())] == [403] * 4
            if name in OPEN | BY_TOKEN:
                continue
            for stranger in ({}, {"Cookie": f"psdk-{web.port}=made-up"}, BEARER):
                assert status(stranger | {"Sec-Fetch-Mode": "cors"}) == 401, name
            if method not in ("GET", "HEAD") and form not in ONLY_READ:
                assert declared, f"{name} can change things, so it must name its role"
            least = LEAST_ROLE.get(name) or declared or "viewer"
            for role in ROLES[: ROLES.index(least)]:
                assert status(sessions[role]) == 403, (name, role)
            # Dash fails on a request that is not its own.
            if not form.startswith("/_dash-"):
                assert status(sessions[least]) not in (303, 401, 403, 500), name
    others = {"a websocket", "GET /assets/{path}", "GET /_dash-layout", "GET /{path}"}
    assert walked >= OPEN | BY_TOKEN | set(LEAST_ROLE) | others


def test_a_login_returns_to_the_page_that_was_asked_for(web):
    asked = "/inputs?at=2026-03-02T08:06:30%2B01:00&q=a%26b"
    sent = web.ask(asked)
    assert sent.status == 303 and sent.headers["Location"].startswith("/login?next=")
    assert f'value="{asked.replace("&", "&amp;")}"' in web.ask(sent.headers["Location"]).text
    done = web.log_in("Viewer ", back_to=asked)
    assert (done.status, done.headers["Location"]) == (303, asked)
    cookie, *rules = done.headers["Set-Cookie"].split("; ")
    assert set(rules) == {"HttpOnly", "SameSite=Lax", "Path=/", "Max-Age=43200"}
    session = {"Cookie": cookie}
    assert web.ask("/api/v1/me", session).json == {
        "name": "viewer",
        "role": "viewer",
        "logged_in": True,
    }
    for away in ("//other.example", "/\\other.example", "/\t/x", "https://x", "javascript:1", ""):
        assert (
            web.ask(f"/login?next={away.replace(chr(9), '%09')}", session).headers["Location"]
            == "/"
        )
    assert "Max-Age=0" in web.ask("/logout", session, "").headers["Set-Cookie"]
    assert web.ask("/api/v1/me", session).status == 401

    wrong = web.log_in('"><script>', back_to='/"><script>')
    assert (wrong.status, wrong.headers["Set-Cookie"]) == (401, None)
    assert "<script>" not in wrong.text and "The name or the password is wrong." in wrong.text


def test_scripts_monitors_and_pushers(web):
    refused = web.ask("/metrics")
    assert (refused.json, refused.headers["WWW-Authenticate"][:6]) == (
        {"detail": "log in first"},
        "Basic ",
    )
    assert "WWW-Authenticate" not in web.ask("/api/v1/me", {"Sec-Fetch-Mode": "cors"}).headers
    assert "psdk_alive 1.0" in web.ask("/metrics", basic("viewer")).text
    for bad in (basic("viewer", "another one"), {"Authorization": "Basic é="}):
        assert web.ask("/metrics", bad).status == 401
    assert web.ask("/healthz").json == {"alive": True}
    assert set(web.ask("/healthz", basic("viewer")).json) == {"alive", "troubles"}
    assert web.ask("/api/v1/unit-logs/pool", BEARER, {"events": []}).status == 200
    assert web.ask("/api/v1/unit-logs/pool", basic("maintainer"), {"events": []}).status == 403


def test_nobody_can_send_enough_to_fill_the_memory(web):
    cookie = web.session("viewer")["Cookie"]
    announced = f"POST /_dash-update-component HTTP/1.1\r\nContent-Length: {2**30}"
    assert " 413 " in first_line(web, f"{announced}\r\nCookie: {cookie}")
    chunked = iter([b" " * 2**20, b"{}"])
    assert web.ask("/api/v1/alarms/silence", {"Cookie": cookie}, chunked).status == 413


def test_a_change_of_users_counts_at_once(web, users):
    changed, removed, kept = map(web.session, ROLES)
    callers = (changed, basic("viewer"), removed, basic("operator"), kept)
    assert [web.ask("/api/v1/me", headers).status for headers in callers] == [200] * 5
    users.set_password("viewer", "a new password")
    users.remove("operator")
    assert [web.ask("/api/v1/me", headers).status for headers in callers] == [401] * 4 + [200]
    users.add("operator", "viewer", PASSWORD)
    assert web.ask("/api/v1/me", removed).status == 401
    assert web.ask("/api/v1/me", basic("operator")).json["role"] == "viewer"


def test_with_no_users_only_this_machine_gets_in(web, users):
    users.path.unlink()
    me = {"name": "the page", "role": "maintainer", "logged_in": False}
    assert web.ask("/api/v1/me").json == me
    assert web.ask("/login?next=/alarms").headers["Location"] == "/alarms"
    link = {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Mode": "navigate"}
    assert web.ask("/api/v1/me", link).status == 200
    for sign in (
        {"X-Forwarded-For": "192.0.2.1"},
        {"Forwarded": "for=192.0.2.1"},
        {"Host": "127.0.0.1.other.example"},
        {"Host": "other.example@127.0.0.1"},
        {"Host": "["},
        {"Origin": "null"},
        {"Origin": f"http://127.0.0.1:{web.port + 1}"},
        link | {"Sec-Fetch-Mode": "no-cors"},
    ):
        assert web.ask("/api/v1/me", sign).status == 403, sign
    # As nginx asks, if it is told no more than proxy_pass.
    assert " 403 " in first_line(web, "GET /api/v1/me HTTP/1.0")
    users.path.write_text("")
    assert web.ask("/api/v1/me").status == 503


def test_what_a_centre_needs_to_listen_elsewhere(db, tls):
    files = {"certificate": tls["certificate"], "key": tls["key"]}

    def refusal(**options):
        with pytest.raises(PsdkError) as error:
            Reach(**options).check(Users(db))
        return str(error.value)

    for options in ({"host": "127.0.0.2", **files}, {"proxies": ["127.0.0.1"], "names": [NAME]}):
        assert "needs a user (psdk user add" in refusal(**options)
    Users(db).add("a", "viewer", PASSWORD)
    assert "needs TLS" in refusal(host="127.0.0.2")
    assert "needs TLS" in refusal(names=[NAME])
    assert "--public-name" in refusal(proxies=["127.0.0.1"])
    assert "everyone would be trusted" in refusal(proxies=["0.0.0.0/0"])
    assert "a host name alone" in refusal(names=[f"https://{NAME}"])
    assert "needs both" in refusal(key=tls["key"])
    assert "a certificate and its key" in refusal(certificate=tls["key"], key=tls["certificate"])
    Reach("127.0.0.2", **files).check(Users(db))


def test_on_another_interface_with_tls(centre, users, tls):
    db = centre.store.path
    with serving(centre, host="127.0.0.2", names=[NAME], **tls) as web:
        cookie = web.log_in("viewer", headers={"Origin": web.url}).headers["Set-Cookie"]
        assert cookie.startswith("__Host-") and cookie.endswith("; Secure")
        session = {"Cookie": cookie.split(";")[0]}
        named = basic("viewer") | {"Host": NAME, "Origin": f"https://{NAME}"}
        assert web.ask("/api/v1/me", named).status == 200
        assert web.ask("/api/v1/me", named | {"Origin": f"http://{NAME}"}).status == 403

        with closing(connect(db)) as connection:
            assert connection.ask(GetState("2026-03-02 08:06:30", None))["elements"]["T2"][
                "flagged"
            ]
            token = {TOKEN_HEADER: connection._token}
            assert web.ask("/_psdk/labels", token | session, "[]").status == 403
            with pytest.raises(ConnectionRefusedError):
                socket.create_connection(("127.0.0.2", connection.port))

        for spoil in (
            users.path.unlink,
            lambda: users.path.write_text(""),
            lambda: users.path.write_text('{"format": 1, "users": []}'),
            lambda: users.path.write_text('{"format": 2}'),
        ):
            spoil()
            assert [web.ask("/api/v1/me", headers).status for headers in ({}, session)] == [
                503,
                503,
            ]
            assert web.log_in("viewer").status == 503
            assert web.ask("/healthz", session).json == {"alive": True}
            assert web.ask("/api/v1/unit-logs/pool", BEARER, {"events": []}).status == 200


def test_only_a_declared_proxy_is_believed(centre, caplog):
    caplog.set_level("INFO", "psdk")
    said = {"Host": NAME, "X-Forwarded-Proto": "https", "X-Forwarded-For": "192.0.2.1, 192.0.2.7"}
    with serving(centre, host="127.0.0.2", proxies=["192.0.2.99"], names=[NAME]) as web:
        assert web.log_in("viewer", headers=said).status == 403
        assert web.log_in("viewer").status == 403
    with serving(centre, proxies=["127.0.0.1"], names=[NAME]) as web:
        assert web.log_in("viewer", headers=said | {"X-Forwarded-Proto": "http"}).status == 403
        assert web.log_in("viewer", headers={"Host": NAME}).status == 403
        assert web.log_in("viewer", headers=said).status == 303
        assert web.log_in("operator").status == 303
    assert [message for message in caplog.messages if "logged in" in message] == [
        "viewer has logged in from 192.0.2.7",
        "operator has logged in from 127.0.0.1",
    ]


@contextmanager
def nginx_of_the_manual(folder, tls, centre_port):
    [block] = re.findall(r"```nginx\n(.*?)```", (ROOT / "docs/guides/access.md").read_text(), re.S)
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    block = block.replace("listen 443", f"listen 127.0.0.1:{port}")
    assert re.findall(r"listen (\S+):", block) == ["127.0.0.1"]
    block = block.replace("/etc/psdk", str(tls["key"].parent)).replace("8050", str(centre_port))
    kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    scratch = "".join(f"{kind}_temp_path {folder};" for kind in kinds)
    (folder / "nginx.conf").write_text(
        f"daemon off; master_process off; pid {folder}/pid; events {{}}\n"
        f"http {{ access_log off; {scratch}\n{block} }}"
    )
    with subprocess.Popen([program("nginx"), "-e", "stderr", "-c", folder / "nginx.conf"]) as nginx:
        try:
            until(lambda: (folder / "pid").exists() or nginx.poll())
            yield Web("127.0.0.1", port, tls["trust"])
        finally:
            nginx.terminate()


def test_behind_the_nginx_of_the_manual(centre, tls, tmp_path, caplog):
    caplog.set_level("INFO", "psdk")
    with (
        serving(centre, proxies=["127.0.0.1"], names=[NAME]) as behind,
        nginx_of_the_manual(tmp_path, tls, behind.port) as web,
    ):
        site = f"{NAME}:{web.port}"
        ours = {"Host": site, "Origin": f"https://{site}", "X-Forwarded-For": "192.0.2.1"}
        assert web.ask("/alarms", ours).headers["Location"] == "/login?next=%2Falarms"
        cookie = web.log_in("operator", headers=ours).headers["Set-Cookie"]
        assert cookie.endswith("; Secure")
        assert "operator has logged in from 127.0.0.1" in caplog.messages
        ours["Cookie"] = cookie.split(";")[0]
        assert web.ask("/api/v1/alarms/silence", ours, {}).json == {"detail": "Done"}
        link = web.ask("/api/v1/events?limit=1", ours).headers["Link"]
        assert link == f'<https://{site}/api/v1/events?limit=1&offset=1>; rel="next"'
        large = '{"events": []}' + " " * 2**21
        assert web.ask("/api/v1/unit-logs/pool", ours | BEARER, large).status == 200


def test_questions_cannot_hold_up_a_push_or_an_action(web, centre, monkeypatch):
    waiting, go_on, operator = [], threading.Event(), web.session("operator")

    def endless(*_):
        waiting.append(1)
        go_on.wait(2 * PATIENCE_S)
        raise PsdkError("over")

    for request in (ListFindings, ExplainRoute):
        monkeypatch.setattr(request, "answer", endless)
    with ThreadPoolExecutor(90) as pool:
        try:
            asked = [pool.submit(web.ask, "/api/v1/findings", operator) for _ in range(45)]
            until(lambda: len(waiting) >= 3)
            assert web.ask("/api/v1/state", operator).status == 200
            assert len(waiting) == 3
            asked += [pool.submit(web.ask, "/api/v1/why?route=A", operator) for _ in range(45)]
            # That is every thread that routes share.
            until(lambda: len(waiting) == 40)
            assert web.ask("/api/v1/unit-logs/pool", BEARER, {"events": []}).status == 200
            assert web.ask("/api/v1/alarms/silence", web.session("operator"), {}).status == 200
            assert web.ask("/healthz").status == 200
        finally:
            go_on.set()
    assert {future.result().status for future in asked} == {400}


def test_a_link_from_a_colleague_in_a_browser(web):
    asked = f"{web.url}/api/docs?at=2026-03-02T08:06:30%2B01:00"
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=program("chromium")).new_page()
        errors = []
        page.on("pageerror", lambda error: errors.append(error))
        page.on("console", lambda said: said.type == "error" and errors.append(said.text))
        page.goto(asked)
        page.get_by_label("Name").fill("viewer")
        page.get_by_label("Password").fill(PASSWORD)
        with page.expect_response(asked) as answer:
            page.get_by_role("button", name="Log in").click()
        expect(page.locator("h1")).to_have_text("The PSDK API", timeout=PATIENCE_S * 1000)
        assert errors == []
        assert "default-src 'self'" in answer.value.headers["content-security-policy"]
        page.evaluate(
            "document.body.append(Object.assign(document.createElement('script'), "
            "{text: 'window.ran = true'}))"
        )
        assert page.evaluate("window.ran") is None

        page.goto("data:text/html," + f'<a href="{web.url}/api/v1/me">mail</a>')
        page.click("a")
        expect(page.locator("body")).to_contain_text('"name":"viewer"')
