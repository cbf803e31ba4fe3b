"""The data of the field inputs page: one page of lines at an instant, in their groups."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Self

import polars as pl

from psdk.analysis.answers import dated, present, with_text_times
from psdk.model.state.meaning import channels_of
from psdk.model.state.moment import Moment
from psdk.model.state.wiring import WiredModule, Wiring
from psdk.records import STATE_NAMES
from psdk.service.views import aspects, meanings
from psdk.service.views.moments import Moments
from psdk.store import listings
from psdk.store.catalog import Catalog
from psdk.store.history import History
from psdk.times import to_micros, to_text

PAGE_ROWS = 96


@dataclass(frozen=True)
class View:
    # None is live, or the end of the recording if nothing is being recorded.
    at: str | None = None
    by_channel: bool = False
    search: str = ""
    flagged_only: bool = False
    page: int = 1

    @classmethod
    def of(cls, query: Mapping[str, str]) -> Self:
        """From the page's address."""
        page = query.get("page", "")
        return cls(
            query.get("at") or None,
            query.get("by") == "channel",
            query.get("q", ""),
            bool(query.get("flagged")),
            int(page) if page.isdecimal() and len(page) < 9 else 1,
        )


def inputs_page(moments: Moments, view: View) -> dict[str, Any]:
    with moments.reading() as history:
        zone, live_until = history.catalog.zone, history.live_until
        at = present(history) if view.at is None else to_micros(view.at, zone)
        moment = moments.at(history, at)
        rows = _rows(history, moment, view.by_channel)
        times = {
            "at": at,
            "recorded_from": history.recorded_from,
            "recorded_until": history.recorded_until,
            "previous": listings.neighbour(history, at, later=False),
            "next": listings.neighbour(history, at, later=True),
        }
    matching = _matching(rows, view)
    pages = max(1, -(-matching.height // PAGE_ROWS))
    page = min(max(1, view.page), pages)
    shown = matching.slice((page - 1) * PAGE_ROWS, PAGE_ROWS).rename({"since": "time"})
    shown = with_text_times(dated(_with_values(shown, moment), zone))
    first, last = times["recorded_from"], times["recorded_until"]
    return {
        **{name: None if time is None else to_text(time, zone) for name, time in times.items()},
        "site": moment.wiring.site.site.name or moment.wiring.site.site.id
        if history.catalog.has_site
        else "",
        "zone": zone.key,
        "live": view.at is None and live_until is not None,
        "outside": "before"
        if first is None or at < first
        else "after"
        if at > (last or 0)
        else None,
        "counts": dict(history.catalog.shown(moment.lines)["state"].value_counts().iter_rows()),
        "flagged": len(moment.flagged),
        "has_modules": bool(moment.wiring.modules),
        "has_channels": "voted" in moment.memory,
        "matching": matching.height,
        "page": page,
        "pages": pages,
        "rows": [
            row | {"channels": [STATE_NAMES[channel] for channel in channels_of(row["channels"])]}
            for row in shown.to_dicts()
        ],
    }


def all_inputs(moments: Moments, view: View) -> pl.DataFrame:
    """The rows of every page."""
    with moments.reading() as history:
        zone = history.catalog.zone
        at = present(history) if view.at is None else to_micros(view.at, zone)
        moment = moments.at(history, at)
        rows = _matching(_rows(history, moment, view.by_channel), view)
    return dated(_with_values(rows, moment).with_columns(time=at), zone)


def _with_values(rows: pl.DataFrame, moment: Moment) -> pl.DataFrame:
    """The bare name of an information, such as clear, would be taken for the element's state."""
    elements = aspects.marked(moment, moment.elements(only=set(rows["element"])))
    site, uses = moment.wiring.site, meanings.uses(moment.wiring)
    found: list[tuple[str | None, ...]] = []
    for name, line in rows.select("element", "name").iter_rows():
        if element := elements.get(name):
            words = site.position_word(name, aspects.in_words(element))
            values = meanings.values(uses.get(line, []), name, moment.picture)
            found.append((element["state"], words, element.get("aspect"), values))
        else:
            found.append((None, None, None, None))
    names = ("element_state", "element_words", "aspect", "information")
    return rows.hstack(pl.DataFrame(found, dict.fromkeys(names, pl.String), orient="row"))


def _rows(history: History, moment: Moment, by_channel: bool) -> pl.DataFrame:
    places = _places(history.catalog, moment.wiring, by_channel and bool(moment.wiring.modules))
    return (
        places.hstack(moment.lines.drop("name")[places["key"]])
        .join(
            listings.labels(history),
            left_on="name",
            right_on="line",
            how="left",
            maintain_order="left",
        )
        .with_columns(flagged=pl.col("element").is_in(moment.flagged).fill_null(False))
    )


@lru_cache(4)
def _places(catalog: Catalog, wiring: Wiring, by_channel: bool) -> pl.DataFrame:
    """Each line with its element and modules, in the order in which they are shown."""
    uses, kinds = (
        meanings.uses(wiring),
        {element.id: element.kind for element in wiring.elements.values()},
    )
    rows = []
    for line, served in wiring.elements_of_line.items():
        own = uses[catalog.names[line]]
        element = own[0].element
        also = ", ".join(other.id for other in served if other.id != element) or None
        rows.append((line, element, kinds[element], meanings.meaning(own, element), also))
    names = dict.fromkeys(("element", "kind", "means", "also"), pl.String())
    wired = pl.DataFrame(rows, {"key": pl.UInt32(), **names}, orient="row").with_row_index("wired")
    housed = pl.DataFrame(
        [(line, address(module)) for module in wiring.modules.values() for line in module.lines],
        {"key": pl.UInt32, "module": pl.String},
        orient="row",
    )
    if not by_channel:
        housed = housed.group_by("key").agg(pl.col("module").str.join("; "))
    # Lines that the site does not place are grouped by their name's stem, such as a TD byte.
    stem = pl.col("name").str.extract(r"^(.+)[:./][^:./]+$").fill_null("")
    group, order = ("module", "housed") if by_channel else ("element", "wired")
    return (
        catalog.shown(catalog.line_names.to_frame("name").with_row_index("key"))
        .join(wired, on="key", how="left")
        .join(housed.with_row_index("housed"), on="key", how="left")
        .with_columns(placed=pl.col(group).is_not_null(), group=pl.col(group).fill_null(stem))
        .sort(order, "group", "name", nulls_last=True)
        .drop("wired", "housed")
    )


def address(module: WiredModule) -> str:
    parts = {"rack": module.rack, "module": module.id, "channel": module.channel}
    return ", ".join(f"{name} {value}" for name, value in parts.items() if value)


def _matching(rows: pl.DataFrame, view: View) -> pl.DataFrame:
    if view.flagged_only:
        rows = rows.filter("flagged")
    searched = pl.concat_str(
        "name", "label", "element", "also", "kind", "module", separator=" ", ignore_nulls=True
    )
    for word in view.search.lower().split():
        in_state = pl.col("state").eq(word.upper())
        rows = rows.filter(searched.str.to_lowercase().str.contains(word, literal=True) | in_state)
    return rows
