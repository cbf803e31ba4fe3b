"""A rule about the inputs themselves."""

from collections.abc import Sequence
from functools import cache

import polars as pl

from psdk.model.state.derive import Seen
from psdk.model.state.meaning import SOUND
from psdk.model.state.traces import EMPTY, KEY, TIME, VALUE, before
from psdk.model.state.wiring import Wiring
from psdk.records import INVALID

from ..language.blocks import Held, Repeated
from ..language.conditions import duration_us
from ..language.pack import Rule
from ..language.tuning import Settings, Tuned
from ..language.vitals import EVENTS, VITALS, Part
from ..language.wording import plain
from .counting import crowded, crowds_frame
from .episodes import TERMS, Case, is_calm


class OpenFamily:
    """One rule with a built-in condition or event. Its parts are not known beforehand."""

    def __init__(self, rule: Rule, wiring: Wiring) -> None:
        [block] = rule.blocks.values()
        assert isinstance(block, Held | Repeated)
        self.name, self._rule, self.block, self.wiring = rule.id, rule, block, wiring
        self.tuned = Tuned(rule, wiring.site.rule, wiring.site.site.validity_timeout_ms)
        self.case = cache(self._case)

    def part(self, key: int) -> Part | None:
        raise NotImplementedError

    def terms(self, keys: pl.Series) -> pl.DataFrame:
        delay = self.block.delay if isinstance(self.block, Held) else None
        rows = [
            (key, duration_us(each.numbers, delay), False, bool(self._rule.explains))
            for key, each in self.settings(keys)
        ]
        return pl.DataFrame(rows, TERMS, orient="row")

    def worded(self, seen: Seen, episodes: pl.DataFrame) -> pl.DataFrame:
        return episodes

    def settings(self, keys: pl.Series) -> list[tuple[int, Settings]]:
        if not self.tuned.special:
            return [(key, self.tuned.usual) for key in keys]
        cases = ((key, self.case(key)) for key in keys)
        return [(key, self.tuned.of(case.part.subject)) for key, case in cases if case]

    def _case(self, key: int) -> Case | None:
        rule, part = self._rule, self.part(key)
        if not part or (rule.subjects and part.subject not in rule.subjects):
            return None
        settings = self.tuned.of(part.subject)
        if not settings.enabled:
            return None
        verdict = rule.masked if part.masked and rule.masked else rule
        template = verdict.message if verdict is not rule else self.block.message or rule.message
        message = plain(template, part.subject, settings.numbers)
        return Case(rule, part, settings.severity or verdict.severity, message, settings.numbers)


class VitalFamily(OpenFamily):
    def __init__(self, rule: Rule, wiring: Wiring, line_names: Sequence[str]) -> None:
        super().__init__(rule, wiring)
        self._line_names = line_names
        self.vital = (VITALS | EVENTS)[str(self.block.vital)]

    def part(self, key: int) -> Part | None:
        return self.vital.part(self.wiring, self._line_names, key)

    def proposals(self, seen: Seen) -> pl.DataFrame:
        window, block = seen.window, self.block
        nothing = EMPTY.with_columns(began=TIME)
        if not any(each.enabled for each in (self.tuned.usual, *self.tuned.special.values())):
            return nothing
        if self.vital.about_invalid and is_calm(self.name, window) and not _any_invalid(seen):
            return nothing
        trace = self.vital.proposals(seen)
        if isinstance(block, Held):
            return trace.with_columns(began=TIME.clip(lower_bound=window.start))
        sound = VALUE.is_in(SOUND)
        steps = trace.filter(TIME.ge(window.start) & sound & before(sound))
        recent = window.memory.get(f"{self.name}/recent", steps)
        keys = pl.concat([steps["key"], recent["key"]]).unique()
        crowds = crowds_frame((key, block.crowd(each.numbers)) for key, each in self.settings(keys))
        found = crowded(
            window,
            self.name,
            steps.select(KEY, TIME, began=TIME),
            crowds,
            trace.select(KEY, TIME, sound=sound),
        )
        return nothing if found is None else found


def _any_invalid(seen: Seen) -> bool:
    """Or perhaps so, on a channel that differs."""
    return any(each["value"].ge(INVALID).any() for each in (seen.channels, seen.lines))
