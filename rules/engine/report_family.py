"""A rule about units, sources or telegrams. Its subjects are whatever names turn up."""

from dataclasses import dataclass, field, fields, replace

import polars as pl

from psdk.model.state.derive import Seen
from psdk.model.state.traces import EMPTY, KEY, TIME
from psdk.model.state.wiring import Wiring
from psdk.records import BEGINNING

from ..language.blocks import Held
from ..language.conditions import duration_us
from ..language.dialogue import Dialogue, Vocabulary
from ..language.pack import Rule
from ..language.reports import Claims, Reports, tag, unit_claims
from ..language.vitals import NO, YES, Part
from .counting import crowded, crowds_frame
from .vital_family import OpenFamily

_NAMES = pl.Schema({"subject": pl.String, "part": pl.String})
_PROPOSALS = pl.Schema(EMPTY.schema | {"began": pl.Int64(), "note": pl.String()})


@dataclass(frozen=True)
class Heard(Seen):
    """A window, with what was reported in it."""

    claims: Claims = field(default_factory=dict)
    # The subject and the part that each key stands for.
    names: list[tuple[str, str]] = field(default_factory=list)
    # What has been sent and acknowledged of each object.
    objects: pl.DataFrame = field(default_factory=EMPTY.clear)


def unheard(seen: Seen) -> Heard:
    memory = seen.window.memory
    names = memory["names"].rows() if "names" in memory else []
    model = (getattr(seen, each.name) for each in fields(Seen))
    return Heard(*model, {}, names, memory.get("objects", EMPTY))  # type: ignore[call-arg]


def hear(seen: Seen, reports: Reports, vocabulary: Vocabulary) -> Heard:
    window, heard = seen.window, unheard(seen)
    rebuilt, objects = window.start == seen.wiring.since, heard.objects
    claims = unit_claims(window, seen.wiring.site, reports.events, rebuilt=rebuilt)
    if reports.telegrams.height or "dialogue" in window.memory:
        dialogue = Dialogue(window, vocabulary, rebuilt=rebuilt or "dialogue" not in window.memory)
        objects = dialogue.follow(reports.telegrams)
        claims |= dialogue.claims
    named = ((each.subject, each.part) for many in claims.values() for each in many)
    names = list(dict.fromkeys([*heard.names, *named]))
    if len(names) > len(heard.names):
        window.memory["names"] = pl.DataFrame(names, _NAMES, orient="row")
    return replace(heard, claims=claims, names=names, objects=objects)


class ReportFamily(OpenFamily):
    """It is made for one window."""

    def __init__(self, rule: Rule, wiring: Wiring, heard: Heard) -> None:
        super().__init__(rule, wiring)
        self._names, self._claims = heard.names, heard.claims.get(str(self.block.vital), [])

    def proposals(self, seen: Seen) -> pl.DataFrame:
        keys, block, rows = {name: key for key, name in enumerate(self._names)}, self.block, []
        for each in self._claims:
            limit = block.limit if isinstance(block, Held) else None
            within = each.measure_us < duration_us(self.tuned.of(each.subject).numbers, limit)
            value = NO if each.value == YES and within else each.value
            rows.append(
                (
                    keys[each.subject, each.part],
                    each.time,
                    value,
                    each.time - each.age_us,
                    each.note,
                )
            )
        proposals = pl.DataFrame(rows, _PROPOSALS, orient="row")
        if isinstance(block, Held):
            return proposals
        everyone = pl.Series(range(len(self._names)), dtype=pl.UInt32)
        crowds = crowds_frame((key, block.crowd(s.numbers)) for key, s in self.settings(everyone))
        always = everyone.to_frame("key").with_columns(time=pl.lit(BEGINNING), sound=True)
        found = crowded(
            seen.window, self.name, proposals.select(KEY, TIME, "began"), crowds, always
        )
        return proposals.clear() if found is None else found.with_columns(note=pl.lit(""))

    def worded(self, seen: Seen, episodes: pl.DataFrame) -> pl.DataFrame:
        return episodes.with_columns(detail="note")

    def part(self, key: int) -> Part | None:
        subject, part = self._names[key]
        lines = [tag(subject), *([tag(part)] if part else ())]
        if self.block.vital in ("member-down", "too-few-members"):
            group = next((each for each in self.wiring.site.group if each.id == subject), None)
            if not group or part not in ("", *group.members):
                return None
            served = (each for each in self.wiring.modules.values() if each.rack in group.serves)
            if not part:
                lines += [
                    *map(tag, group.members),
                    *(line for each in served for line in each.lines),
                ]
        return Part(subject, "", tuple(dict.fromkeys(lines)))
