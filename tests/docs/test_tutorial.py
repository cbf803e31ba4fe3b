"""The tutorial's commands run, and give what the tutorial shows."""

import re
import shlex

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support import PATIENCE_S, ROOT, program, run

pytestmark = pytest.mark.slow

TUTORIAL = (ROOT / "docs/start/tutorial.md").read_text("utf-8")


def blocks(language):
    return "".join(re.findall(rf"```{language}\n(.*?)```", TUTORIAL, re.S))


*COMMANDS, SERVE = map(shlex.split, re.findall(r"(?m)^psdk (.*)", blocks("sh")))


@pytest.fixture(scope="module")
def lesson(tmp_path_factory):
    """The folder in which the commands have run, and the output of each by its name."""
    folder = tmp_path_factory.mktemp("tutorial")
    printed = {}
    for command in COMMANDS:
        done = run(*command, cwd=folder)
        assert done.returncode == 0, done.stderr
        printed[command[0]] = done.stdout
    return folder, printed


def test_the_commands_print_what_is_shown(lesson):
    folder, printed = lesson
    shown = blocks("text").splitlines()
    assert shown
    assert [row for row in shown if row not in "".join(printed.values())] == []
    assert blocks("toml") in (folder / "lesson/site.toml").read_text("utf-8")


def test_the_findings_are_those_of_the_table(lesson):
    _, printed = lesson
    _, *listed = re.findall(r"(?m)^\| `(\S+)` \| `(\w+)` \| `(\w+)` \| (?:`(\S+)` )?\|$", TUTORIAL)
    found = re.findall(r"(?m)^(\S+) +(\w+) +(\w+)(?: +2026\S+){3} +([a-z-]*)", printed["analyse"])
    assert len(listed) == len(printed["analyse"].splitlines()) - 1 == 2
    assert found == listed


def test_the_replay_shows_the_section_and_then_the_signal(lesson, start, monkeypatch):
    folder, _ = lesson
    monkeypatch.chdir(folder)
    centre = start(*SERVE)
    [address] = re.findall(r"<http://127\.0\.0\.1:8050(/replay.*?)>", TUTORIAL)
    to_finding, to_event, _ = re.findall(r"Click \*\*(.*?)\*\*", TUTORIAL)
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=program("chromium")).new_page()

        def shows(element, state):
            symbol = page.locator(f'[data-element="{element}"]')
            expect(symbol).to_have_attribute("data-state", state, timeout=PATIENCE_S * 1000)

        page.goto(centre.url + address)
        shows("001", "clear")
        page.get_by_text(to_finding).click()
        shows("001", "occupied")
        shows("A", "proceed")
        page.get_by_text(to_event).click()
        shows("A", "stop")
