"""Users' rules, as docs/guides/writing-rules.md describes them.

A truth is True, False, or None for no evidence. Of the roles and facts, it knows those that a route
table with no layout gives in plain words.
"""

import tomllib
from fractions import Fraction
from itertools import pairwise
from statistics import median

from tests.reference.model import (
    BEGINNING,
    POSITIONS,
    SOUND,
    Model,
    Record,
    Timeline,
    combine,
    instants,
)

FOREVER = float("inf")
UNITS = {"ms": 1000, "s": 10**6, "min": 60 * 10**6, "h": 3600 * 10**6, "days": 86_400 * 10**6}


class NotWiredError(Exception):
    pass


def no(truth):
    return None if truth is None else not truth


def at_least(count, truths):
    if sum(truth is True for truth in truths) >= count:
        return True
    return None if sum(truth is not False for truth in truths) >= count else False


def every(*truths):
    return at_least(len(truths), truths)


def steps(timeline: Timeline):
    """Each value, with the time at which it begins and that at which it is over."""
    return zip(timeline.values, timeline.times, [*timeline.times[1:], FOREVER], strict=True)


def delayed(timeline: Timeline, slow: bool, duration: int) -> Timeline:
    """Takes on the value `slow` only when that has lasted, and any other at once."""
    result = Timeline(None)
    for time in instants([timeline], duration):
        if timeline.at(time) is not slow or timeline.has_lasted(time, duration):
            result.set(time, timeline.at(time))
    return result


def just_before(timeline: Timeline) -> Timeline:
    result = Timeline(None)
    for value, time, _ in steps(timeline):
        result.set(time + 1, value)
    return result


def becomes(timeline: Timeline) -> Timeline:
    return combine(lambda now, was: every(now, no(was)), [timeline, just_before(timeline)])


def kept(timeline: Timeline, until: Timeline) -> Timeline:
    result, value = Timeline(None), None
    for time in instants([timeline, until]):
        value = every(at_least(1, [value, timeline.at(time)]), no(until.at(time)))
        result.set(time, value)
    return result


def ended(timeline: Timeline, ends: Timeline) -> Timeline:
    return combine(lambda yes, end: yes or (False if end else None), [timeline, ends])


def those_wired(work, choices, needed=1):
    found = []
    for choice in choices:
        try:
            found.append(work(choice))
        except NotWiredError:
            continue
    if len(found) < needed:
        raise NotWiredError
    return found


class Railway:
    def __init__(self, site_toml: str, records: list[Record]) -> None:
        self.model, self.document = Model(site_toml, records), tomllib.loads(site_toml)
        self.elements = {element.id: element for element in self.model.elements}
        self.tables = {
            table["id"]: table for table in (*self.document["element"], *self.document["route"])
        }
        self.states = {}
        for name, element in self.elements.items():
            self.states[name] = timeline = Timeline("unknown")
            for time in instants(element.information.values(), self.model.flash_phase):
                timeline.set(time, element.state(time))

    def subjects(self, rule: dict) -> list[str]:
        if rule["each"] == ["line"]:
            return rule["subjects"]
        if rule["each"] == ["site"]:
            return [self.document["site"]["id"]]
        names = [
            name
            for name, table in self.tables.items()
            if table.get("kind", "route") in rule["each"]
        ]
        return [name for name in names if name in rule.get("subjects", names)]

    def members(self, role: str, subject: str) -> list[str]:
        if role == "neighbours":
            pairs = [
                pair for route in self.document["route"] for pair in pairwise(route["sections"])
            ]
            return sorted({name for pair in pairs if subject in pair for name in pair} - {subject})
        if role == "first_section":
            return self.tables[subject]["sections"][:1]
        found = self.tables[subject].get(role, [])
        return [found] if isinstance(found, str) else list(found)

    def can_show(self, name: str) -> set[str]:
        element = self.elements[name]
        wired = set(element.information)
        if element.kind == "signal":
            return wired | {"stop"} | ({"dark"} if "stop" in wired else set())
        return {"clear", "occupied"} if element.kind == "section" else {*POSITIONS[element.kind]}


class Evaluator:
    """Evaluates one rule for one subject."""

    def __init__(self, railway: Railway, numbers: dict, subject: str) -> None:
        self.railway, self.numbers, self.subject = railway, numbers, subject

    def time(self, name: str | None) -> int:
        if name and "+" in name:
            name, _, amount, unit = name.split()
            return self.time(name) + int(amount) * UNITS[unit]
        return round(self.numbers[name] * UNITS[name.split("_")[-1]]) if name else 0

    def condition(self, table: dict, about: str) -> Timeline:
        if "of" in table:
            count = 1 if "any" in table else table.get("at_least", 1)
            members = self.railway.members(table["of"], about)
            wired = those_wired(lambda member: self.plain(table, member), members, count)
            truth = combine(lambda *truths: at_least(count, truths), wired)
        elif "every" in table:
            members = self.railway.members(table["every"], about)
            truth = combine(every, [self.plain(table, member) for member in members])
        else:
            truth = self.plain(table, table.get("element") or table.get("line") or about)
        truth = delayed(truth, True, self.time(table.get("for")))
        edges = {"becomes": becomes(truth), "ceases": becomes(combine(no, [truth]))}
        if asked := [edge for key, edge in edges.items() if table.get(key)]:
            truth = combine(lambda *truths: at_least(1, truths), asked)
        truth = delayed(truth, False, self.time(table.get("within")))
        if "until" in table:
            truth = kept(truth, self.condition(table["until"], about))
        if "ends" in table:
            truth = ended(truth, self.condition(table["ends"], about))
        return just_before(truth) if table.get("before") else truth

    def plain(self, table: dict, about: str) -> Timeline:
        railway = self.railway
        if "is" in table and about in railway.model.lines:
            known = [*SOUND, *table["is"]]
            line = railway.model.lines[about]
            return combine(lambda state: state in table["is"] if state in known else None, [line])
        if "is" in table:
            if railway.can_show(about).isdisjoint(table["is"]):
                raise NotWiredError
            unsound, states = ("unknown", "invalid"), railway.states[about]
            return combine(
                lambda state: None if state in unsound else state in table["is"], [states]
            )
        if "has" in table:
            if not (information := railway.elements[about].information.get(table["has"])):
                raise NotWiredError
            return combine({"true": True, "false": False}.get, [information])
        if "fact" in table:
            assert table["fact"] == "neighbour-occupied"
            if len(railway.members("neighbours", about)) < 2:
                raise NotWiredError
            return self.condition({"of": "neighbours", "is": ["occupied"]}, about)
        if "not" in table:
            return combine(no, [self.condition(table["not"], about)])
        if "all" in table:
            return combine(every, [self.condition(part, about) for part in table["all"]])
        if "first" in table:
            return those_wired(lambda inner: self.condition(inner, about), table["first"])[0]
        if "any" in table:
            count = table.get("at_least", 1)
            wired = those_wired(lambda part: self.condition(part, about), table["any"], count)
            return combine(lambda *truths: at_least(count, truths), wired)
        since, done = self.condition(table["since"], about), Timeline(True)
        for step in those_wired(lambda part: self.condition(part, about), table["in_order"]):
            done = kept(combine(every, [done, step]), since)
        return done

    def when(self, block: dict) -> Timeline:
        needed = [self.condition(condition, self.subject) for condition in block["when"]]
        barred = those_wired(
            lambda condition: self.condition({"not": condition}, self.subject),
            block.get("unless", []),
            0,
        )
        return combine(every, needed + barred)

    # Each block gives its episodes as (start, raised, end).

    def held(self, block: dict):
        truth, delay = self.when(block), self.time(block.get("for"))
        if "ends" in block:
            truth = ended(truth, self.condition(block["ends"], self.subject))
        start, raised, total = None, None, 0
        for value, time, over in steps(truth):
            if raised is not None:
                if value is False:
                    yield start, raised, time
                    start, raised, total = None, None, 0
            elif value:
                start = time if start is None else start
                if time + delay - total < over:
                    raised = time + delay - total
                total += over - time
            elif value is False or not block.get("pauses"):
                start, total = None, 0
        if raised is not None:
            yield start, raised, FOREVER

    def happens(self, block: dict):
        return instants_after(self.when(block), self.time(block.get("for")))

    def unanswered(self, block: dict):
        asked, within = becomes(self.when(block)), self.time(block["within"])
        waiting = kept(asked, self.condition(block["expect"], self.subject))
        return instants_after(combine(every, [waiting, delayed(asked, False, within)]), within)

    def repeated(self, block: dict):
        truth, times = self.when(block), self.numbers[block["times"]]
        within, quiet = self.time(block["within"]), self.time(block.get("quiet"))
        begins, crowds = [], []
        for (was, _, _), (value, time, over) in pairwise(steps(truth)):
            if was is not False or value is not True:
                continue
            known = time
            if "longest" in block:
                fits = (
                    self.time(block.get("shortest")) <= over - time <= self.time(block["longest"])
                )
                if not fits or truth.at(over) is not False:
                    continue
                known = over
            begins.append(time)
            if len(begins) >= times and time - (first := begins[-times]) < within:
                crowds.append((first, known, max(first + within, known + quiet, known + 1)))
        for first, known, expiry in crowds:
            sound = (
                time for value, time, over in steps(truth) if value is not None and over > expiry
            )
            yield first, known, max(expiry, next(sound, FOREVER))

    def throws(self):
        """The point's throws, each as (time of leaving, time of arriving, position reached)."""
        *ends, between = POSITIONS[self.railway.elements[self.subject].kind]
        origin, left = None, None
        for state, time, over in steps(self.railway.states[self.subject]):
            if state in ends:
                if origin not in (None, state):
                    yield left, time, state
                origin, left = state, over
            elif state != between:
                origin = None

    def _counts(self, block: dict):
        factor, throws, enough = (
            self.numbers[block[key]] for key in ("factor", "throws", "enough")
        )
        return Fraction(str(factor)), throws, enough

    def timed(self, block: dict):
        (factor, throws, enough), earlier = self._counts(block), []
        nominal = self.railway.tables[self.subject].get("throw_time_ms")
        for left, reached, _ in self.throws():
            took = reached - left
            if nominal or len(earlier) >= enough:
                limit = factor * Fraction(1000 * nominal if nominal else median(earlier[-throws:]))
                if took > limit if block["slower"] else took < limit:
                    yield left, reached, reached
            earlier.append(took)

    def drifting(self, block: dict):
        (factor, throws, enough), period = self._counts(block), self.time(block["period"])
        for end in POSITIONS[self.railway.elements[self.subject].kind][:2]:
            mine, lasts = [throw[:2] for throw in self.throws() if throw[2] == end], None
            for count in range(throws + 1, len(mine) + 1):
                older, latest = mine[: count - throws], mine[count - throws : count]
                usual = [ended - began for began, ended in older if ended > older[-1][1] - period]
                if len(usual) < enough:
                    continue
                slow = median(ended - began for began, ended in latest) >= factor * Fraction(
                    median(usual)
                )
                if slow and not lasts:
                    lasts = latest[0][0], latest[-1][1]
                elif lasts and not slow:
                    yield *lasts, latest[-1][1]
                    lasts = None
            if lasts:
                yield *lasts, FOREVER


def instants_after(truth: Timeline, delay: int):
    for value, time, over in steps(truth):
        if value and time + delay < over:
            yield time, time + delay, time + delay


class BlockReference:
    """The right findings of rules whose message is "{state} after {was}", or "-"."""

    BLOCKS = ("held", "happens", "unanswered", "repeated", "timed", "drifting")

    def __init__(self, site_toml: str, rules_toml: str, records: list[Record]) -> None:
        self._railway = railway = Railway(site_toml, records)
        self._episodes = []
        for rule in tomllib.loads(rules_toml)["rule"]:
            for subject in railway.subjects(rule):
                settings = self._settings(rule, subject)
                judge, found = Evaluator(railway, settings["numbers"], subject), []
                for kind in self.BLOCKS if settings["enabled"] else ():
                    for block in rule.get(kind, []):
                        try:
                            found += getattr(judge, kind)(block)
                        except NotWiredError:
                            continue
                assert all(start > BEGINNING for start, _, _ in found)
                self._episodes.append((rule, settings["severity"], subject, found))

    def _settings(self, rule: dict, subject: str) -> dict:
        numbers = {"validity_timeout_ms": self._railway.model.timeout / 1000, **rule["numbers"]}
        settings = {"enabled": True, "severity": rule["severity"]}
        mine = [
            tuning
            for tuning in self._railway.document.get("rule", [])
            if tuning["id"] == rule["id"]
        ]
        for tuning in sorted(mine, key=lambda tuning: "subjects" in tuning):
            if subject in tuning.get("subjects", [subject]):
                settings |= tuning
                numbers |= tuning.get("numbers", {})
        return settings | {"numbers": numbers}

    def _message(self, rule: dict, subject: str, raised: int) -> str:
        if rule["message"] == "-":
            return "-"
        states = self._railway.states[subject]
        step = states.step(raised)
        return f"{states.values[step]} after {states.values[max(0, step - 1)]}".replace("_", " ")

    def findings(self, until: int) -> list[tuple]:
        """The findings at a time: rule, class, subject, start, raised, end and message."""
        rows = []
        for rule, severity, subject, episodes in self._episodes:
            merged = []
            for start, raised, end in sorted(episodes, key=lambda episode: episode[1]):
                if raised > until:
                    break
                if merged and raised <= merged[-1][2]:
                    merged[-1] = min(start, merged[-1][0]), merged[-1][1], max(end, merged[-1][2])
                else:
                    merged.append((start, raised, end))
            for start, raised, end in merged:
                times = start, raised, end if end <= until else None
                message = self._message(rule, subject, raised)
                rows.append((rule["id"], severity, subject, *times, message))
        return rows
