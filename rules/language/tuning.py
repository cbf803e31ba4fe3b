"""Applies and checks a site's changes to the rules."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from psdk.errors import nearest
from psdk.model.document import Problem
from psdk.model.site.description import Site
from psdk.model.site.tables import Tuning

from .durations import VALIDITY_TIMEOUT
from .pack import Pack
from .rule import Rule
from .subjects import OTHER_KINDS
from .vitals import EVENTS, VITALS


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
    """One rule's settings. A tuning for a subject wins over one for all subjects."""

    def __init__(self, rule: Rule, tunings: Sequence[Tuning], timeout_ms: int) -> None:
        mine = [
            tuning.model_copy(update={"numbers": _sound_numbers(rule, tuning)})
            for tuning in tunings
            if tuning.id == rule.id
        ]
        self.usual = Settings({VALIDITY_TIMEOUT: timeout_ms, **rule.numbers})
        for tuning in mine:
            self.usual = self.usual if tuning.subjects else self.usual.changed(tuning)
        self.special: dict[str, Settings] = {}
        for tuning in mine:
            self.special |= {name: self.of(name).changed(tuning) for name in tuning.subjects}

    def of(self, subject: str) -> Settings:
        return self.special.get(subject, self.usual)


def _sound_numbers(rule: Rule, tuning: Tuning) -> dict[str, float]:
    """The tuning's numbers that fit the rule, which may be newer than a stored site."""
    faulty = {where[0] for where, _ in rule.number_problems((), tuning.numbers)}
    return {name: value for name, value in tuning.numbers.items() if name not in faulty}


def _subjects(site: Site, rule: Rule) -> tuple[str, list[str]] | None:
    """The kind and the names of a rule's subjects. None if the site need not name them all."""
    kinds = {element.id: element.kind for element in site.element} | dict.fromkeys(
        site.table.routes, "route"
    )
    kinds |= {working.id: "through_working" for working in site.through_working}
    if rule.each == ["line"]:
        return f"line that {rule.id} names", rule.subjects
    if rule.each == ["site"]:
        return "id of this site", [site.site.id]
    if rule.each and not {*OTHER_KINDS} & {*rule.each}:
        return " or ".join(rule.each), [name for name, kind in kinds.items() if kind in rule.each]
    names = {
        "element": list(kinds),
        "module": [module.id for module in site.module],
        "rack": [module.rack for module in site.module if module.rack],
    }
    [block, *_] = rule.blocks.values()
    vital = (VITALS | EVENTS).get(block.vital or "")
    return (vital.subject, names[vital.subject]) if vital and vital.subject in names else None


def tuning_problems(site: Site, pack: Pack) -> Iterator[Problem]:
    for index, tuning in enumerate(site.rule):
        rule = pack.rules.get(tuning.id)
        if not rule:
            hint = nearest(tuning.id, pack.rules) or "; one of your own needs --rules"
            yield ("rule", index, "id"), f"there is no rule {tuning.id!r}{hint}"
            continue
        yield from rule.number_problems(("rule", index, "numbers"), tuning.numbers)
        if tuning.subjects and (subjects := _subjects(site, rule)):
            what, fitting = subjects
            for name in tuning.subjects:
                if name not in fitting:
                    why = f"{name!r} is no {what}{nearest(name, fitting)}"
                    yield ("rule", index, "subjects"), why
