"""The fleet page in a real browser, and real centres behind it."""

import socket
import threading
import time
from contextlib import ExitStack

import pytest
from playwright.sync_api import expect

from psdk.dashboards.auth.users import Users
from psdk.errors import PsdkError
from psdk.fleet import peer
from psdk.fleet.polling import Poll
from psdk.importing.imports import ImportRequest
from psdk.service.config import Config
from psdk.service.running import RunningCentre
from tests.dashboards.browsing import exported
from tests.dashboards.serving import PASSWORD, serving
from tests.support import HALT, until, write

MARKUP = "=<b>North</b>"


def member(name, url, password=None):
    login = f'user = "office"\npassword = "{password}"\n' if password else ""
    return f'[[fleet]]\nid = "{name}"\nurl = "{url}"\n{login}'


def test_lamps_and_ranking_and_a_centre_that_goes_away(page, tmp_path, config, rack, monkeypatch):
    monkeypatch.setattr(peer, "_PAGE", 2)
    site = str(HALT / "site.toml")
    # The example's log until the module is pulled: only the plug of T2 has been out by then.
    rows = (HALT / "log.csv").read_text().partition("2026-03-02 08:06")[0]
    early = write(tmp_path / "early.csv", rows + "2026-03-02 08:05:30.000,A.stop,ACTIVE\n")

    def centre(stack, name, settings, *files):
        request = ImportRequest([str(path) for path in files], site)
        running = stack.enter_context(RunningCentre(tmp_path / f"{name}.duckdb", settings, request))
        return stack.enter_context(serving(running)).url

    with ExitStack() as stack, ExitStack() as live, socket.create_server(("127.0.0.1", 0)) as mute:
        north = centre(live, "north", Config.load(config), HALT / "log.csv")
        south = centre(stack, "south", Config(), early)
        Users(tmp_path / "south.duckdb").add("office", "viewer", PASSWORD)
        members = [
            member(MARKUP, north),
            member("South", south, PASSWORD),
            member("Locked", south, "a wrong password"),
            member("Mute", f"http://127.0.0.1:{mute.getsockname()[1]}"),
        ]
        office = centre(stack, "office", Config.parse("".join(members), "centre.toml"))
        page.goto(f"{office}/fleet?days=36600")
        tiles = {
            key: page.locator(f'[data-centre="{key}"]')
            for key in (MARKUP, "South", "Locked", "Mute")
        }
        expect(tiles[MARKUP]).to_have_attribute("data-state", "calm")
        expect(tiles["South"]).to_have_attribute("data-state", "no live source")
        expect(tiles["South"]).not_to_contain_text("○")
        expect(tiles["Locked"]).to_contain_text("refuses the user or the password")
        assert tiles["Mute"].get_attribute("data-state") in ("being asked", "unreachable")

        expect(page.locator("[data-table=fleet-stations] .of-rank")).to_have_text(
            ["", "", "1", "2"]
        )
        stations = exported(page, "[data-table=fleet-stations]")
        # The sample's notes give a plug and a module at the first, so just the plug at the second.
        assert [row[1:7] for row in stations[3:]] == [
            [f"'{MARKUP}", "2", "0", "0", "0", "R1.M2"],
            ["South", "1", "0", "0", "1", "T2"],
        ]
        assert [(row[1], row[2], row[-1][:11]) for row in stations[1:3]] == [
            ("Locked", "", "Not counted"),
            ("Mute", "", "Not counted"),
        ]
        assets = exported(page, "[data-table=fleet-assets]", "xlsx")
        assert [(*row[:3], row[7]) for row in assets[3:]] == [
            ("1", MARKUP, "R1.M2", "module-removed"),
            ("1", MARKUP, "T2", "plug-removed"),
            ("1", "South", "T2", "plug-removed"),
        ]

        rack.set(2, False, False)
        expect(tiles[MARKUP]).to_contain_text("● malfunction HORN")
        expect(page.locator(".centre b").first).to_have_text(MARKUP)
        live.close()
        for name in (MARKUP, "Mute"):
            expect(tiles[name]).to_have_attribute("data-state", "unreachable")
            expect(tiles[name]).not_to_contain_text("malfunction")
        page.goto("about:blank")


def test_an_answer_is_not_given_once_it_is_old():
    answers, ended = iter(["calm"]), threading.Event()
    question = Poll(lambda: next(answers, None) or ended.wait(), 0, good_for_s=1)
    question.renew()
    assert question.answer(time.monotonic() + 60) == "calm"
    question.renew()
    until(lambda: isinstance(question.answer(0), PsdkError))
    ended.set()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (member("a", "http://psdk.example.org"), "is reached by https"),
        (member("a", "https://me:a-secret@psdk.example.org"), "not in the url"),
        (member("a", "https://psdk.example.org/api"), "expected a centre's address"),
        (member("a", "https://psdk.example.org") + 'password = "a-secret"', "both user and"),
        (member("a", "https://psdk.example.org") * 2, "fleet"),
    ],
)
def test_a_wrong_entry_is_refused_and_its_password_not_shown(text, words):
    with pytest.raises(PsdkError, match=words) as refusal:
        Config.parse(text, "centre.toml")
    assert "a-secret" not in str(refusal.value)
