"""What a site changes about the rules."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from psdk.errors import nearest
from psdk.model.document import Problem
from psdk.model.site import Site
from psdk.model.tables import Tuning

from .language import OTHER_KINDS, VALIDITY_TIMEOUT
from .pack import Pack, Rule


@dataclass(frozen=True)
class Settings:
    numbers: Mapping[str, float]
    enabled: bool = True
    # In place of the rule's own, masked or not.
    severity: str | None = None

    def changed(self, tuning: Tuning) -> "Settings":
        return replace(
            self,
            numbers={**self.numbers, **tuning.numbers},
            enabled=self.enabled if tuning.enabled is None else tuning.enabled,
            severity=tuning.severity or self.severity,
        )


class Tuned:
    """One rule's settings. What names a subject wins over what holds for all."""

    def __init__(self, rule: Rule, tunings: Sequence[Tuning], timeout_ms: int) -> None:
        mine = [
            each.model_copy(update={"numbers": _sound_numbers(rule, each)})
            for each in tunings
            if each.id == rule.id
        ]
        self.usual = Settings({VALIDITY_TIMEOUT: timeout_ms, **rule.numbers})
        for each in mine:
            self.usual = self.usual if each.subjects else self.usual.changed(each)
        self.special: dict[str, Settings] = {}
        for each in mine:
            self.special |= {name: self.of(name).changed(each) for name in each.subjects}

    def of(self, subject: str) -> Settings:
        return self.special.get(subject, self.usual)


def _sound_numbers(rule: Rule, tuning: Tuning) -> dict[str, float]:
    """A stored site may be older than the rule. `tuning_problems` reports what is left out."""
    faulty = {where[0] for where, _ in rule.number_problems((), tuning.numbers)}
    return {name: value for name, value in tuning.numbers.items() if name not in faulty}


def tuning_problems(site: Site, pack: Pack) -> Iterator[Problem]:
    kinds = {each.id: each.kind for each in site.element} | dict.fromkeys(
        site.table.routes, "route"
    )
    kinds |= {each.id: "through_working" for each in site.through_working}
    for index, tuning in enumerate(site.rule):
        rule = pack.rules.get(tuning.id)
        if not rule:
            hint = nearest(tuning.id, pack.rules) or "; one of your own needs --rules"
            yield ("rule", index, "id"), f"there is no rule {tuning.id!r}{hint}"
            continue
        yield from rule.number_problems(("rule", index, "numbers"), tuning.numbers)
        if rule.each and not {*OTHER_KINDS} & {*rule.each}:
            fitting = [name for name, kind in kinds.items() if kind in rule.each]
            for name in tuning.subjects:
                if name not in fitting:
                    why = f"{name!r} is no {' or '.join(rule.each)}{nearest(name, fitting)}"
                    yield ("rule", index, "subjects"), why
