"""The index has every page, and the pages that the source names exist."""

import re

from tests.support import ROOT

INDEX = ROOT / "docs/README.md"
MANUAL = sorted((ROOT / "docs").rglob("*.md"))


def prose(page):
    return re.sub(r"(?ms)^```.*?^```", "", page.read_text("utf-8"))


def links(page):
    """Each relative link of a page, as its file and its anchor."""
    for target in re.findall(r"\]\((?!\w+:)([^)]+)\)", prose(page)):
        path, _, anchor = target.partition("#")
        yield (page.parent / path).resolve() if path else page, anchor


def test_every_page_is_in_the_index():
    listed = {file for file, _ in links(INDEX)}
    assert set(MANUAL) - listed == {INDEX}


def test_every_page_that_the_source_names_exists():
    named = {
        name
        for folder in ("psdk", "ingest", "rules", "dashboards", "benchmarks", "tests")
        for source in (ROOT / folder).rglob("*.py")
        for name in re.findall(r"\bdocs/[\w/-]+\.md", source.read_text("utf-8"))
    }
    assert named
    assert [name for name in named if not (ROOT / name).exists()] == []
