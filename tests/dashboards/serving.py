"""A centre's web server in this process, on a real socket, and a caller that follows nothing."""

import base64
import http.client
import json
import threading
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace
from urllib.parse import urlencode

from psdk.dashboards import commands, server, worker
from psdk.dashboards.auth.reach import Reach
from psdk.dashboards.auth.users import ROLES, Users
from tests.support import PATIENCE_S, until

PASSWORD = "correct hörse"
TOKEN = "a-secret-of-some-length"
PUSHED = (
    f'[[source]]\nid = "gw"\nkind = "push"\ntoken = "{TOKEN}"\nperiod_ms = 3600000\n'
    f'[[unit_log]]\nid = "pool"\ntoken = "{TOKEN}"\nperiod_ms = 3600000\n'
)
_workers = {}


def add_one_of_each_role(db):
    """Add a user for each role, with the role as the name."""
    for role in ROLES:
        Users(db).add(role, role, PASSWORD)


def basic(name, password=PASSWORD):
    return {"Authorization": "Basic " + base64.b64encode(f"{name}:{password}".encode()).decode()}


class Web:
    def __init__(self, host, port, trust=None, gate=None):
        self.host, self.port, self._trust, self.gate = host, port, trust, gate
        self.url = f"{'https' if trust else 'http'}://{host}:{port}"

    def ask(self, path, headers=None, body=None, method=None):
        headers = dict(headers or {})
        if isinstance(body, dict):
            body, headers["Content-Type"] = json.dumps(body), "application/json"
        if self._trust:
            link = http.client.HTTPSConnection(self.host, self.port, context=self._trust)
        else:
            link = http.client.HTTPConnection(self.host, self.port)
        link.timeout = PATIENCE_S
        try:
            link.request(method or ("GET" if body is None else "POST"), path, body, headers)
            reply = link.getresponse()
            text = reply.read().decode(errors="replace")
        finally:
            link.close()
        is_json = text and reply.getheader("Content-Type") == "application/json"
        parsed = json.loads(text) if is_json else None
        return SimpleNamespace(status=reply.status, headers=reply.headers, text=text, json=parsed)

    def log_in(self, name, password=PASSWORD, back_to="/", headers=None):
        form = urlencode({"name": name, "password": password, "next": back_to})
        return self.ask("/login", headers, form)

    def session(self, name, password=PASSWORD):
        return {"Cookie": self.log_in(name, password).headers["Set-Cookie"].split(";")[0]}


@contextmanager
def working(centre):
    """The centre's one worker and its routes, on threads of this process."""
    with ExitStack() as stack:
        if centre not in _workers:
            settings = stack.enter_context(centre.serving_worker())
            _workers[centre] = stack.enter_context(worker.running(settings))
            stack.callback(_workers.pop, centre)
        yield _workers[centre]


@contextmanager
def serving(centre, trust=None, **options):
    reach = Reach(**options)
    web_server = server.web_server(centre, reach)
    with reach.listen(0) as listener, working(centre) as (_, app):
        web = Web(*listener.getsockname(), trust, web_server.config.app)
        web.routes = [*web.gate.app.routes, *app.routes]
        thread = threading.Thread(target=web_server.run, args=([listener],))
        with commands.serving(centre, web.url):
            thread.start()
            try:
                until(lambda: web_server.started)
                yield web
            finally:
                web_server.should_exit = True
                thread.join()
