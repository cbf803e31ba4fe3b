"""Lists and checks a site file: by itself, or against a log."""

import os
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple

from psdk.analysis.checking.site_file import located_rows
from psdk.errors import PsdkError, nearest
from psdk.model.document import DocumentError, located, read_text
from psdk.model.interlocking.flank import Need
from psdk.model.interlocking.route_table import RouteTable
from psdk.model.site import review
from psdk.model.site.description import NO_SITE, Site
from psdk.model.telegrams.codebook import Codebook
from psdk.rules import rulebook
from psdk.rules.language.tuning import tuning_problems

SAMPLES = ("riijarvi", "szombathely", "d70-etcs")
_NAMED = (*SAMPLES, "relay-station", "halt")


def sample_path(name: str) -> Path:
    return Path(str(files("psdk.sample_logs") / name / "site.toml"))


def site_path(given: str) -> Path:
    """A file, a folder with a site.toml, or the name of a sample."""
    path = Path(given)
    if os.path.isdir(path) and os.path.exists(path / "site.toml"):
        return path / "site.toml"
    if not os.path.isfile(path) and given in _NAMED:
        return sample_path(given)
    if not os.path.lexists(path) and path.name == given and (hint := nearest(given, _NAMED)):
        raise PsdkError(f"{given}: there is no such file or sample{hint}")
    return path


def with_codebook(given: str | None) -> tuple[Site, Codebook | None]:
    """The site, and the codebook.toml beside it if there is one."""
    if given is None:
        return NO_SITE, None
    beside = site_path(given).with_name("codebook.toml")
    return Site.load(site_path(given)), Codebook.load(beside) if beside.is_file() else None


def routes(given: str, *, traced: bool) -> list[dict[str, Any]]:
    site = Site.load(site_path(given))
    if traced and not site.track:
        raise PsdkError(f"{given}: has no layout, so no routes can be traced")
    table = RouteTable(site.model_copy(update={"route": []}), site.tracks) if traced else site.table

    def states(needs: tuple[Need, ...]) -> dict[str, str]:
        return {need.element: need.state for need in needs}

    return [
        {
            "id": route.id,
            "kind": route.kind,
            "start": route.start,
            "target": route.target,
            "points": dict(route.points),
            "sections": list(route.sections),
            "conflicts": table.conflicts[route.id],
            "flank": {
                name: state for name, state in states(route.flank).items() if state != "clear"
            },
            "flank_sections": [need.element for need in route.flank if need.state == "clear"],
            "transfers": {
                need.element: states(need.instead)
                for need in route.flank
                if need.instead is not None
            },
            "overlap": list(route.overlap),
            "overlap_m": route.overlap_m,
            "crossings": list(route.crossings),
            "needs": dict(route.needs),
            "parts": [part.id for part in route.parts],
            "length_m": route.length_m,
        }
        for route in table.routes.values()
    ]


def neighbours(given: str) -> list[dict[str, Any]]:
    """Every section with its neighbours, both in the order of the site file."""
    site = Site.load(site_path(given))
    sections = (element.id for element in site.element if element.kind == "section")
    order = {section: index for index, section in enumerate(sections)}
    joined = site.neighbourhood.neighbours
    return [
        {"section": section, "neighbours": sorted(joined.get(section, ()), key=order.__getitem__)}
        for section in order
    ]


class Checked(NamedTuple):
    # The site, or why it does not load.
    site: Site | DocumentError
    # As in `LogCheck`, and also each "mistake" and "difference".
    rows: list[tuple[str, int | None, str, str]]
    notices: list[str]


def check(given: str, rules: Path | None = None, db: Path | None = None) -> Checked:
    path = site_path(given)
    text, pack = read_text(path), rulebook.pack_of(rulebook.read_folder(rules))
    try:
        site = Site.parse(text, str(path))
        if problems := list(tuning_problems(site, pack)):
            raise DocumentError(str(path), located(problems, text))
    except DocumentError as error:
        return Checked(error, [("mistake", *mistake) for mistake in error.mistakes], [])
    rows = located_rows(text, difference=review.differences(site), remark=review.remarks(site))
    if db is None:
        return Checked(site, rows, [])
    from psdk.analysis.questions import CheckSite
    from psdk.service.connection import ask

    answer = ask(db, CheckSite(text, str(path)))
    return Checked(site, [*answer["rows"], *rows], answer["notices"])
