import json

from psdk.service.views.page_data import as_json
from tests.support import run_json


def test_routes(halt, start):
    centre = start("serve", "--db", halt)
    at = "2026-03-02T08:06:30+01:00"
    assert centre.get(f"/api/v1/state?at={at}") == run_json("state", "--db", halt, "--at", at)
    assert centre.get("/api/v1/findings") == run_json("analyse", "--db", halt)

    pages, path = [], "/api/v1/events?limit=20"
    while path:
        _, rows, headers = centre.request(path)
        pages.append(rows)
        path = headers.get("Link", "<>").split(">")[0][1:].removeprefix(centre.url)
    assert [len(page) for page in pages] == [20, 20, 9]
    assert [row for page in pages for row in page] == run_json("events", "--db", halt)

    status, body, _ = centre.request("/api/v1/state?at=noon")
    assert (status, "'noon' is not a time" in body["detail"]) == (400, True)
    status, body, _ = centre.request("/api/v1/events?limit=0")
    assert (status, body["detail"]) == (400, "limit: Input should be greater than or equal to 1")
    assert centre.request("/api/v1/nothing")[0] == 404
    for path, words in (
        ("events?lines=T2.a", "'lines' is not a parameter of this route (did you mean 'line'?)"),
        ("events?line=T2.a&line=T2.b", "line: is given more than once"),
        ("alarms/journal?since=2026-03-02", "'since' is not a parameter of this route; it takes"),
        ("analytics/exceptions?days=3", "did you mean 'day'"),
    ):
        status, body, _ = centre.request(f"/api/v1/{path}")
        assert (status, words in body["detail"]) == (400, True), body
    assert "There was no store" not in centre.messages


def test_a_centre_says_that_its_store_is_new(db, start):
    assert f"There was no store at {db}" in start("serve", "--db", db).messages


def test_only_our_own_pages_and_commands_get_through(halt, start):
    centre = start("serve", "--db", halt)
    assert centre.request("/api/v1/state", Host="other.example")[0] == 403
    assert centre.request("/_dash-update-component", b"{}", Origin="http://other.example")[0] == 403
    assert centre.request("/_psdk/labels", b"[]")[0] == 403
    assert halt.with_name(f"{halt.name}.centre").stat().st_mode & 0o077 == 0


def test_an_answer_may_name_a_file_that_is_not_unicode():
    for text in ("Kőbánya <b>", "log-\udcff.csv"):
        assert json.loads(as_json({"troubles": (text,)})) == {"troubles": [text]}
