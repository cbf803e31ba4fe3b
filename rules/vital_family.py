"""A rule about the inputs themselves. Its parts are not known beforehand: any line may turn up."""

from collections.abc import Sequence
from functools import cache

import polars as pl

from psdk.model.derive import Seen
from psdk.model.meaning import SOUND
from psdk.model.traces import EMPTY, KEY, TIME, VALUE, before
from psdk.model.wiring import Wiring
from psdk.records import INVALID

from .blocks import Held, Repeated
from .counting import crowded, crowds_frame
from .episodes import TERMS, Case, is_calm
from .language import duration_us
from .pack import Rule
from .tuning import Settings, Tuned
from .vitals import EVENTS, VITALS
from .wording import plain


class VitalFamily:
    def __init__(self, rule: Rule, wiring: Wiring, line_names: Sequence[str]) -> None:
        [block] = rule.blocks.values()
        assert isinstance(block, Held | Repeated)
        self.name, self._rule, self._block = rule.id, rule, block
        self._wiring, self._line_names = wiring, line_names
        self.vital = (VITALS if isinstance(block, Held) else EVENTS)[str(block.vital)]
        self.tuned = Tuned(rule, wiring.site.rule, wiring.site.site.validity_timeout_ms)
        self.lacks = self.vital.lacks(wiring)
        self.case = cache(self._case)

    def proposals(self, seen: Seen) -> pl.DataFrame:
        window, block = seen.window, self._block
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
        crowds = crowds_frame(
            (key, block.crowd(each.numbers)) for key, each in self._settings(keys)
        )
        found = crowded(
            window,
            self.name,
            steps.select(KEY, TIME, began=TIME),
            crowds,
            trace.select(KEY, TIME, sound=sound),
        )
        return nothing if found is None else found

    def terms(self, keys: pl.Series) -> pl.DataFrame:
        delay = self._block.delay if isinstance(self._block, Held) else None
        rows = [
            (key, duration_us(each.numbers, delay), False, bool(self._rule.explains))
            for key, each in self._settings(keys)
        ]
        return pl.DataFrame(rows, TERMS, orient="row")

    def worded(self, seen: Seen, episodes: pl.DataFrame) -> pl.DataFrame:
        return episodes

    def _settings(self, keys: pl.Series) -> list[tuple[int, Settings]]:
        if not self.tuned.special:
            return [(key, self.tuned.usual) for key in keys]
        cases = ((key, self.case(key)) for key in keys)
        return [(key, self.tuned.of(case.part.subject)) for key, case in cases if case]

    def _case(self, key: int) -> Case | None:
        rule, part = self._rule, self.vital.part(self._wiring, self._line_names, key)
        if not part or (rule.subjects and part.subject not in rule.subjects):
            return None
        settings = self.tuned.of(part.subject)
        if not settings.enabled:
            return None
        verdict = rule.masked if part.masked and rule.masked else rule
        template = verdict.message if verdict is not rule else self._block.message or rule.message
        message = plain(template, part.subject, settings.numbers)
        return Case(rule, part, settings.severity or verdict.severity, message, settings.numbers)


def _any_invalid(seen: Seen) -> bool:
    """Or perhaps so, on a channel that differs."""
    return any(each["value"].ge(INVALID).any() for each in (seen.channels, seen.lines))
