"""Real answers are held to the API's description, and every list is paged."""

from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from urllib.parse import quote

import pytest
from fastapi.routing import iter_route_contexts
from jsonschema import Draft202012Validator, FormatChecker

from psdk.importing.imports import ImportRequest
from psdk.service.config import Config
from psdk.service.running import RunningCentre
from tests.dashboards.serving import PUSHED, TOKEN, add_one_of_each_role, basic, serving
from tests.support import D70, HALT, ROOT, until

pytestmark = pytest.mark.slow

FORMATS = FormatChecker(["date"])
FORMATS.checks("date-time", ValueError)(
    lambda text: not isinstance(text, str) or datetime.fromisoformat(text).tzinfo
)


class Described:
    """Checks each answer, and takes a key that is not described as a mistake too."""

    def __init__(self, web, headers):
        self.web, self._headers = web, headers
        self.whole = web.ask("/api/v1/openapi.json", headers).json
        for schema in self.whole["components"]["schemas"].values():
            schema["additionalProperties"] = False

    def ask(self, path, body=None, headers=None, form=None):
        answer = self.web.ask(path, self._headers if headers is None else headers, body)
        [operation] = self.whole["paths"][form or path.split("?")[0]].values()
        response = operation["responses"][str(answer.status)]
        schema = response["content"][answer.headers.get_content_type()]["schema"]
        assert schema, path
        self._check(answer.text if answer.json is None else answer.json, schema)
        if body is not None and answer.status == 200:
            self._check(body, operation["requestBody"]["content"]["application/json"]["schema"])
        assert "Link" not in answer.headers or "Link" in response["headers"]
        return answer

    def _check(self, value, schema):
        schema = schema | {"components": self.whole["components"]}
        Draft202012Validator(schema, format_checker=FORMATS).validate(value)


@contextmanager
def described(db, files, site, config="format = 1", headers=None, **more):
    request = ImportRequest([str(path) for path in files], str(site / "site.toml"), **more)
    with (
        RunningCentre(db, Config.parse(config, "centre.toml"), request) as centre,
        serving(centre) as web,
    ):
        yield Described(web, headers or {})


@pytest.mark.parametrize("sample", ["d70-etcs", "riijarvi"])
def test_the_answers_of_a_sample_site(db, sample):
    site, files, more = ROOT / "sample_logs" / sample, ["log.csv"], {}
    if site == D70:
        files, more = [*files, "capture.pcap", "units.csv"], {"codebook": f"{D70}/codebook.toml"}
    with described(db, [site / file for file in files], site, **more) as api:
        routes = api.ask("/api/v1/state").json["elements"]
        route = next(
            route
            for route in routes
            if api.web.ask(f"/api/v1/why?route={quote(route)}").status == 200
        )
        for path, methods in api.whole["paths"].items():
            if "get" in methods:
                parameters = {
                    parameter["name"] for parameter in methods["get"].get("parameters", ())
                }
                given = {"limit": 200, "evidence": "true", "route": quote(route)}
                query = "&".join(f"{name}={given[name]}" for name in given if name in parameters)
                answer = api.ask(f"{path}?{query}")
                assert answer.status == 200, path
                assert not isinstance(answer.json, list) or parameters >= {"limit", "offset"}
        if site == D70:
            for path in ("units", "rules", "telegrams?object=W1a", "analytics/links"):
                path = f"/api/v1/{path}{'&' if '?' in path else '?'}"
                whole = api.web.ask(path).json
                first = api.web.ask(f"{path}limit={len(whole) - 1}")
                link = first.headers["Link"].removeprefix(f"<{api.web.url}").split(">")[0]
                last = api.web.ask(link)
                assert (first.json + last.json, last.headers["Link"]) == (whole, None)
                assert "Link" not in api.web.ask(f"{path}limit={len(whole)}").headers


def test_alarm_actions_are_journalled_under_the_callers_name(db):
    add_one_of_each_role(db)
    with described(db, [], HALT, PUSHED, basic("operator")) as api:
        now, token = datetime.now(UTC), {"Authorization": f"Bearer {TOKEN}"}
        out = [{"time": now.isoformat(), "line": line, "state": 0} for line in ("T2.a", "T2.b")]
        batch = {"stream": "a", "number": 1, "records": out}
        batch["complete_until"] = (now + timedelta(seconds=0.6)).isoformat()
        until(lambda: datetime.now(UTC) > now + timedelta(seconds=0.6))
        for number, status in ((1, 200), (3, 409)):
            body = batch | {"number": number}
            assert (
                api.ask("/api/v1/sources/gw", body, token, "/api/v1/sources/{id}").status == status
            )
        api.ask("/api/v1/unit-logs/pool", {"events": []}, token, "/api/v1/unit-logs/{id}")
        until(lambda: api.web.ask("/api/v1/alarms", basic("operator")).json)

        def act(action, who="operator", **body):
            answer = api.ask(f"/api/v1/alarms/{action}", body, basic(who))
            return answer.status, answer.json["detail"]

        plug = {"rule": "plug-removed", "subject": "T2"}
        for half in ({"subject": "T1"}, {"rule": "x"}, {"subjetc": "T1"}, plug | {"rule": ""}):
            assert act("acknowledge", **half)[0] == 400
        assert act("silence", "viewer")[0] == 403
        assert act("silence", by="someone else")[0] == 400
        assert act("silence") == (200, "Done")
        assert act("acknowledge", **plug) == (200, "1 acknowledged")
        assert act("acknowledge") == (200, "0 acknowledged")
        for bad in ({"minutes": 1e300}, {"minutes": True}, {"reason": " "}, {"reason": "\ud800"}):
            assert act("shelve", **plug | {"reason": "known", "minutes": 5} | bad)[0] == 400
        act("shelve", **plug, reason="known", minutes=5)
        act("out-of-service", "maintainer", subject="T1", reason="new cable")
        listed = {
            (row["subject"], row["state"], row["by"]) for row in api.ask("/api/v1/alarms").json
        }
        assert {row for row in listed if row[1] != "suppressed"} == {
            ("T2", "shelved", "operator"),
            ("T1", "out_of_service", "maintainer"),
        }
        act("unshelve", **plug)
        act("in-service", "maintainer", subject="T1")
        journal = api.ask("/api/v1/alarms/journal").json
        assert [(row["action"], row["by"]) for row in journal if row["by"]] == [
            ("silenced", "operator"),
            ("acknowledged", "operator"),
            ("shelved", "operator"),
            ("out_of_service", "maintainer"),
            ("unshelved", "operator"),
            ("in_service", "maintainer"),
        ]
        assert api.ask("/api/v1/alarms/figures").json["most_frequent"][0]["subject"] == "T2"
        assert api.ask("/api/v1/events").json[0]["received"]
        assert api.ask("/api/v1/events", headers={}).status == 401

        routes = {route.path_format for route in iter_route_contexts(api.web.routes)}
        public = {path for path in routes if path.startswith("/api/v1/")} - {"/api/v1/openapi.json"}
        assert set(api.whole["paths"]) == public | {"/healthz", "/metrics"}
        manual = (ROOT / "docs/reference/api.md").read_text()
        page = api.web.ask("/api/docs", basic("operator")).text
        for path in api.whole["paths"]:
            assert f" {path}</code>" in page
            assert path.removesuffix("{id}") in manual or "/analytics/" in path
        assert api.web.ask("/api/v1/alarms/silence", basic("operator")).headers["Allow"] == "POST"
