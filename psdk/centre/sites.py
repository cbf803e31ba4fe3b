"""What can be asked of a site file by itself."""

import os
from importlib.resources import files
from pathlib import Path
from typing import Any

from psdk.centre import rulebook
from psdk.errors import PsdkError, nearest
from psdk.model import review
from psdk.model.codebook import Codebook
from psdk.model.document import DocumentError, Mistake, located, read_text
from psdk.model.flank import Need
from psdk.model.route_table import RouteTable
from psdk.model.site import NO_SITE, Site
from psdk.rules.tuning import tuning_problems

SAMPLES = ("riijarvi", "szombathely", "d70-etcs")


def sample_path(name: str) -> Path:
    return Path(str(files("psdk.sample_logs") / name / "site.toml"))


def site_path(given: str) -> Path:
    """A file, a folder with a site.toml, or the name of a sample."""
    path = Path(given)
    if os.path.isdir(path) and os.path.exists(path / "site.toml"):
        return path / "site.toml"
    if not os.path.isfile(path) and given in (*SAMPLES, "halt"):
        return sample_path(given)
    if not os.path.lexists(path) and path.name == given and (hint := nearest(given, SAMPLES)):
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
        return {each.element: each.state for each in needs}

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
            "flank_sections": [each.element for each in route.flank if each.state == "clear"],
            "transfers": {
                each.element: states(each.instead)
                for each in route.flank
                if each.instead is not None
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


def check(
    given: str, rules: Path | None = None
) -> tuple[Site | DocumentError, list[tuple[str, Mistake]]]:
    """The site or why it does not load, and each "mistake", "difference" and "remark"."""
    path = site_path(given)
    text, pack = read_text(path), rulebook.pack_of(rulebook.read_folder(rules))
    try:
        site = Site.parse(text, str(path))
        if problems := list(tuning_problems(site, pack)):
            raise DocumentError(str(path), located(problems, text))
    except DocumentError as error:
        return error, [("mistake", each) for each in error.mistakes]
    found = {"difference": review.differences(site), "remark": review.remarks(site)}
    return site, [(kind, each) for kind in found for each in located(found[kind], text)]
