"""The rules with a built-in condition or event, whose parts are not known beforehand."""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import groupby

from psdk.model.state.network import Gate, Input
from psdk.model.state.wiring import Wiring

from ..language.blocks import Count, Held, Repeated, Watch
from ..language.durations import duration_us
from ..language.logic import UNSURE
from ..language.rule import Rule
from ..language.tuning import Settings, Tuned
from ..language.vitals import EVENTS, VITALS, ModelNodes, Part
from ..language.wording import plain
from .episodes import Case


class BuiltInRule:
    def __init__(self, rule: Rule, wiring: Wiring) -> None:
        [block] = rule.blocks.values()
        assert isinstance(block, Held | Repeated)
        self.rule, self.block, self.wiring = rule, block, wiring
        self.tuned = Tuned(rule, wiring.site.rule, wiring.site.site.validity_timeout_ms)

    def _case(self, number: int, part: Part | None) -> Case | None:
        """None if this version of the site does not have the part, or has switched it off."""
        rule = self.rule
        if not part or (rule.subjects and part.subject not in rule.subjects):
            return None
        settings = self.tuned.of(part.subject)
        if not settings.enabled:
            return None
        verdict = rule.masked if part.masked and rule.masked else rule
        template = verdict.message if verdict is not rule else self.block.message or rule.message
        message = plain(template, part.subject, settings.numbers)
        severity = settings.severity or verdict.severity
        return Case(rule.id, number, part, severity, message, settings.numbers)


class VitalRule(BuiltInRule):
    """A rule about the inputs themselves. The loop judges its parts."""

    def __init__(self, rule: Rule, wiring: Wiring, line_names: Sequence[str]) -> None:
        super().__init__(rule, wiring)
        self._line_names, self._vital = line_names, (VITALS | EVENTS)[str(self.block.vital)]
        self.case_of = cache(lambda key: self._case(key, self._vital.part(wiring, line_names, key)))

    def case(self, subject: str, key: int) -> Case | None:
        case: Case | None = self.case_of(key)
        return case if case and case.part.subject == subject else None

    def checks(self, model: ModelNodes) -> Iterator[tuple[range, Gate, Watch | Count]]:
        """Runs of keys that have the same settings. A gate stands in for each check's formula."""
        for keys, gate in self._vital.truths(model) if self._line_names else ():
            first = 0
            for settings, run in groupby(keys, self._settings):
                count = len(list(run))
                if settings and settings.enabled:
                    inputs = [Input(node + first, weights) for node, weights in gate.inputs]
                    own = gate._replace(inputs=inputs)
                    yield keys[first : first + count], own, self._check(settings)
                first += count

    def _settings(self, key: int) -> Settings | None:
        if not self.tuned.special and not self.rule.subjects:
            return self.tuned.usual
        case = self.case_of(key)
        return self.tuned.of(case.part.subject) if case else None

    def _check(self, settings: Settings) -> Watch | Count:
        if isinstance(self.block, Held):
            return Watch(UNSURE, duration_us(settings.numbers, self.block.delay))
        return Count(UNSURE, self.block.crowd(settings.numbers))
