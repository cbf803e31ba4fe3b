"""The equipment at one moment: racks with their processors and modules, and redundant groups."""

from collections import Counter
from datetime import datetime
from typing import Any

import polars as pl

from psdk.analysis.answers import bounds, dated
from psdk.model.site.tables import Group
from psdk.model.state.meaning import channels_of, vote
from psdk.model.state.moment import Moment
from psdk.model.state.wiring import WiredModule
from psdk.records import INVALID, UNKNOWN
from psdk.store import units
from psdk.store.history import History
from psdk.store.store import Store

_IN_SERVICE = ("up", "active", "standby")


def equipment(history: History, moment: Moment) -> dict[str, Any]:
    site = moment.wiring.site
    listed = units.availability(history, moment.at, moment.at).select("unit", "state", "since")
    reported, placed = {row["unit"]: row for row in listed.to_dicts()}, set[str]()
    channels = moment.lines["channels"].to_list()

    def unit(name: str) -> dict[str, Any]:
        """A unit's state is None if it has never reported one."""
        placed.add(name)
        return reported.get(name, {"unit": name, "state": None, "since": None})

    def module(wired: WiredModule) -> dict[str, Any]:
        own, index = [channels[line] for line in wired.lines], wired.channel - 1
        states = [
            channels_of(line_channels)[index] if wired.channel else vote(line_channels)
            for line_channels in own
        ]
        counts = Counter(states)
        return unit(wired.id) | {
            "channel": wired.channel or None,
            "lines": len(states),
            "invalid": counts[INVALID],
            "unknown": counts[UNKNOWN],
        }

    def group(redundant: Group) -> dict[str, Any]:
        members = [unit(name) for name in redundant.members]
        return {"id": redundant.id, "needs": redundant.needs, "members": members} | _health(
            redundant, members
        )

    modules = list(moment.wiring.modules.values())
    names = list(dict.fromkeys(wired.rack for wired in modules))
    racks = [
        {
            "rack": name and unit(name),
            "groups": [group(redundant) for redundant in site.group if redundant.serves == [name]],
            "modules": [module(wired) for wired in modules if wired.rack == name],
        }
        for name in names
    ]
    shared = [
        redundant
        for redundant in site.group
        if len(redundant.serves) != 1 or redundant.serves[0] not in names
    ]
    return {
        "at": moment.at,
        "racks": racks,
        "groups": [group(redundant) for redundant in shared],
        "others": [row for name, row in reported.items() if name not in placed],
    }


def _health(group: Group, members: list[dict[str, Any]]) -> dict[str, Any]:
    serving = sum(member["state"] in _IN_SERVICE for member in members)
    down = sum(member["state"] == "down" for member in members)
    if len(members) - down < group.needs:
        state = "down"
    elif serving < group.needs:
        state = "unknown"
    else:
        state = "degraded" if down else "up"
    return {"state": state, "serving": serving}


def stretches(store: Store, start: datetime, end: datetime) -> pl.DataFrame:
    """Each state within a period, of the units that work in pairs or were down."""
    with store.reading() as history:
        zone, first, last = bounds(history, {"start": start.isoformat(), "end": end.isoformat()})
        changes = units.states(history, first, last)
    time = pl.col("time")
    notable = pl.col("state").is_in(["active", "standby", "down"]).any().over("unit")
    rows = changes.filter(notable).select(
        "unit", "state", start=time.clip(first), end=time.shift(-1).over("unit").fill_null(last)
    )
    return dated(rows.sort("unit", "start"), zone)
