"""The rules about units, sources or telegrams. Their subjects are whatever names turn up."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from psdk.model.state.traces import Window
from psdk.records import NEVER

from ..language.blocks import Held, Repeated
from ..language.durations import duration_us
from ..language.reports import NO, YES, Claim, recalled, remember, tag
from ..language.vitals import Part
from .built_in import BuiltInRule
from .episodes import Case, WindowEpisodes


def part_number(name: str) -> int:
    return tag(name) if name else 0


class ReportedRule(BuiltInRule):
    """Follows claims one by one, as the decoding before it follows telegrams."""

    def case(self, subject: str, part: int) -> Case | None:
        lines = [tag(subject), *[part] * bool(part)]
        if self.block.vital in ("member-down", "too-few-members"):
            group = next((group for group in self.wiring.site.group if group.id == subject), None)
            if not group or part not in (0, *map(tag, group.members)):
                return None
            if not part:
                served = (own for own in self.wiring.modules.values() if own.rack in group.serves)
                lines += [*map(tag, group.members), *(line for own in served for line in own.lines)]
        return self._case(part, Part(subject, "", tuple(dict.fromkeys(lines))))

    def judge(self, window: Window, claims: Sequence[Claim], episodes: WindowEpisodes) -> None:
        name = f"claims of {self.rule.id}"
        if not claims and name not in window.memory:
            return
        known = recalled(window, name)
        if isinstance(self.block, Repeated):
            claims = list(self._counted(window, self.block, claims, known.setdefault("events", {})))
        waiting = {(row[1], row[4]): Claim(*row) for row in known.get("waiting", ())}
        # Of one part and time, the last claim counts.
        parts: dict[tuple[str, str], dict[int, Claim]] = defaultdict(
            dict, {key: {} for key in waiting}
        )
        for claim in claims:
            parts[claim.subject, claim.part][claim.time] = claim
        following = (
            self._follow(window, key, waiting.get(key), [*own.values()], episodes)
            for key, own in parts.items()
        )
        known["waiting"] = list(filter(None, following))
        if any(known.values()):
            remember(window, name, known)
        else:
            window.memory.pop(name, None)

    def _follow(
        self,
        window: Window,
        key: tuple[str, str],
        waiting: Claim | None,
        claims: list[Claim],
        episodes: WindowEpisodes,
    ) -> Claim | None:
        """Raises and ends one part's episodes. Gives the claim whose delay runs on, if any."""
        identity, numbers = (
            (self.rule.id, key[0], part_number(key[1])),
            self.tuned.of(key[0]).numbers,
        )
        delay_us = limit_us = 0
        if isinstance(self.block, Held):
            delay_us, limit_us = (
                duration_us(numbers, name) for name in (self.block.delay, self.block.limit)
            )

        def report(claim: Claim, raised: int) -> None:
            if case := self.case(*identity[1:]):
                episode = case.episode(claim.time - claim.age_us, raised)
                episodes.add(replace(episode, detail=claim.note))

        for claim in (*claims, None):
            if waiting and waiting.time + delay_us < (claim.time if claim else window.end + 1):
                report(waiting, max(waiting.time + delay_us, window.start))
                waiting = None
            if not claim:
                break
            value = NO if claim.value == YES and claim.measure_us < limit_us else claim.value
            if value == NO:
                episodes.end(identity, claim.time)
            if value != YES:
                waiting = None
            elif not waiting and not episodes.is_open(identity):
                waiting = claim
        if waiting:
            window.expect(waiting.time + delay_us)
            if self.rule.explains:
                report(waiting, NEVER)
        return waiting

    def _counted(
        self, window: Window, block: Repeated, events: Sequence[Claim], known: dict[str, Any]
    ) -> Iterator[Claim]:
        """Claims of too many events. `known` has each subject's latest, and its claim's expiry."""
        for event in events:
            crowd, time = block.crowd(self.tuned.of(event.subject).numbers), event.time
            times, expires = known.get(event.subject, ([], NEVER))
            if expires < time:
                yield Claim(expires, event.subject, NO)
                expires = NEVER
            times = [*times, time][-crowd.times :]
            if len(times) == crowd.times and time - times[0] < crowd.span_us:
                yield Claim(time, event.subject, YES, age_us=time - times[0])
                expires = max(times[0] + crowd.span_us, time + max(crowd.quiet_us, 1))
            known[event.subject] = times, expires
        for subject, (times, expires) in list(known.items()):
            window.expect(expires)
            if expires <= window.end:
                yield Claim(expires, subject, NO)
                known[subject] = times, (expires := NEVER)
            span_us = block.crowd(self.tuned.of(subject).numbers).span_us
            if expires == NEVER and times[-1] + span_us <= window.end:
                del known[subject]
