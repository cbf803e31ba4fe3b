"""Judges a log by walking the track plan as the points lie. It shares no code with the product."""

import tomllib
from itertools import groupby

# An interlocking needs a moment to put a signal back.
REACTION_MS = 200
ACTIVE = 2


class Inspector:
    def __init__(self, site_file, table):
        """Read the site. `table`, the JSON of `psdk routes`, only tells which routes conflict."""
        site = tomllib.loads(site_file.read_text())
        self.elements = {element["id"]: element for element in site["element"]}
        self.table = {route["id"]: route for route in table}
        self.pairs = {}
        for owner in (*site["element"], *site["route"]):
            for name, wired in owner.get("inputs", {}).items():
                lines = (
                    [wired.lstrip("!")] if isinstance(wired, str) else next(iter(wired.values()))
                )
                self.pairs |= dict.fromkeys(lines, (owner["id"], name, wired))
        # From each leg of a point, and from each signal: what comes, and the end after it.
        self.ahead = {}
        for track in site["track"]:
            ends, along = (track["from"], track["to"]), track["along"]
            for way, (start, end) in (("forward", ends), ("backward", ends[::-1])):
                items = [item | {"way": way} for item in along[:: 1 if way == "forward" else -1]]
                self.ahead[str(start)] = items, end
                for index, item in enumerate(items):
                    if "signal" in item and item["faces"] == way:
                        self.ahead[item["signal"]] = items[index + 1 :], end
        self.lines, self.true = {}, set()
        self.clearings = 0

    def violations(self, records):
        """The violations in the records, each as (kind, time, words)."""
        found, broken_since, lit = [], {}, set()
        for time, group in groupby(records, key=lambda record: record[0]):
            for key, since in list(broken_since.items()):
                if time - since > REACTION_MS:
                    found.append(("proceed", since, f"{key[0]}: {key[1]}"))
                    broken_since[key] = float("inf")
            before = set(self.true)
            for _, line, state, _ in group:
                self._read(line, state)
            if self.true == before:
                continue
            found += [(kind, time, words) for kind, words in self._unsafe_states(before)]
            was_lit, lit = lit, {name for name, what in self.true if what in ("proceed", "shunt")}
            self.clearings += len(lit - was_lit)
            broken = {(signal, why) for signal in lit for why in self._broken(signal)}
            found += [
                ("proceed", time, f"{signal} clears: {why}")
                for signal, why in broken
                if signal not in was_lit
            ]
            broken_since = {key: broken_since.get(key, time) for key in broken}
        return found

    def _read(self, line, state):
        self.lines[line] = state == ACTIVE
        owner, name, wired = self.pairs.get(line, (None, None, ""))
        if isinstance(wired, str):
            value = self.lines[line] != wired.startswith("!")
        else:
            [(form, (a, b))] = wired.items()
            value = self.lines.get(a)
            if (value == self.lines.get(b)) != (form == "valent"):
                return
        (self.true.add if value else self.true.discard)((owner, name))

    def _unsafe_states(self, before):
        stages = ("admitted", "start_target", "locked")
        routes = sorted({name for name, what in self.true if name in self.table and what in stages})
        for first in map(self.table.get, routes):
            for other in (self.table[name] for name in routes if name > first["id"]):
                if other["id"] in first["conflicts"] or {*first["sections"]} & {*other["sections"]}:
                    yield "conflict", f"{first['id']} and {other['id']}"
        for name, what in before - self.true:
            kind = self.elements.get(name, {}).get("kind")
            if kind in ("point", "derailer") and what != "locked" and (name, "locked") in self.true:
                yield "point", f"{name} moves while it is locked"
        for name, element in self.elements.items():
            if element["kind"] in ("point", "derailer") and not self._lie(name):
                section = element.get("section") or self.ahead[f"{name}.tip"][0][0]["section"]
                if (section, "clear") not in self.true:
                    yield "point", f"{name} moves under a train"

    def _lie(self, name):
        return next((w for w in ("left", "right", "on", "off") if (name, w) in self.true), None)

    def _needs(self, name, *information):
        return [
            f"{name} is not {wanted}" for wanted in information if (name, wanted) not in self.true
        ]

    def _broken(self, signal):
        train = (signal, "proceed") in self.true
        items, end = self.ahead[signal]
        while True:
            for index, item in enumerate(items):
                if item.get("faces") == item["way"] and self._ends_route(item, train):
                    yield from self._target(signal, item, items[index + 1 :])
                    return
                if train and "section" in item:
                    yield from self._needs(item["section"], "clear")
                if "block" in item:
                    yield from self._direction(item)
                for kind, needed in (
                    ("crossing", ("closed", "locked")),
                    ("derailer", ("off", "locked")),
                    ("key_lock", ("locked",)),
                ):
                    yield from self._needs(item[kind], *needed) if kind in item else ()
            if not isinstance(end, str):
                return
            point, leg = end.rsplit(".", 1)
            lie = self._lie(point)
            yield from self._needs(point, "locked")
            if not lie or leg not in ("tip", lie):
                yield f"{point} lies wrong"
                return
            yield from self._open_flank(f"{point}.{'left' if lie == 'right' else 'right'}")
            items, end = self.ahead[f"{point}.{lie if leg == 'tip' else 'tip'}"]

    def _ends_route(self, item, train):
        shunting = "shunt_limit" in item or self.elements[item["signal"]].get("type") == "shunting"
        return not (train and shunting)

    def _direction(self, item):
        yield from self._needs(item["block"], "up" if item["way"] == "forward" else "down")
        if (item["block"], "all_stop") in self.true:
            yield f"{item['block']} is held at stop"

    def _target(self, signal, item, beyond):
        target = self.elements.get(item.get("signal"), {})
        if self.elements[signal].get("type") in ("block", "line_start"):
            return
        if target.get("type") in ("block", "line_start"):
            yield from self._needs(beyond[0]["section"], "clear")
            yield from self._direction(beyond[0])
        if target.get("type") == "line_start":
            yield from self._needs(target["id"], "proceed")

    def _open_flank(self, leg):
        """Find flank danger: a vehicle on this leg must meet something that stops it."""
        items, end = self.ahead[leg]
        for item in items:
            if "derailer" in item and not self._needs(item["derailer"], "on", "locked"):
                return
            toward_us = "signal" in item and item["faces"] != item["way"]
            if toward_us and self.elements[item["signal"]].get("type") not in (
                "block",
                "line_start",
            ):
                yield from self._needs(item["signal"], "stop")
                return
        if not isinstance(end, str):
            yield f"the flank is open from {leg}"
            return
        point, reached = end.rsplit(".", 1)
        if reached == "tip":
            yield from self._open_flank(f"{point}.left")
            yield from self._open_flank(f"{point}.right")
        elif self._needs(point, "left" if reached == "right" else "right", "locked"):
            yield from self._open_flank(f"{point}.tip")
