"""Prints the reference page of the rules, from the rules themselves."""

from collections.abc import Iterable, Iterator

from .facts import FACTS
from .pack import Rule, built_in
from .railway import ROLES
from .reports import REPORTED, REPORTED_EVENTS, Reported
from .vitals import EVENTS, VITALS, Vital
from .wording import FIELDS

_CONDITIONS: dict[str, Vital | Reported] = {**VITALS, **REPORTED}
_EVENTS: dict[str, Vital | Reported] = {**EVENTS, **REPORTED_EVENTS}


def _table(titles: Iterable[str], rows: Iterable[Iterable[str]]) -> Iterator[str]:
    titles = list(titles)
    yield f"| {' | '.join(titles)} |"
    yield "|---" * len(titles) + "|"
    yield from (f"| {' | '.join(row)} |" for row in rows)


def _code(names: Iterable[str]) -> str:
    return ", ".join(f"`{each}`" for each in names)


def _row(rule: Rule) -> list[str]:
    [first, *_] = rule.blocks.values()
    subject = ", ".join(rule.each or [(_CONDITIONS | _EVENTS)[str(first.vital)].subject])
    explains = f". It explains {_code(rule.explains)}" if rule.explains else ""
    numbers = _code(f"{name} = {value:g}" for name, value in rule.numbers.items())
    return [f"`{rule.id}`", rule.severity, subject, rule.about + explains, numbers, rule.advice]


def page() -> str:
    lines = [
        "# Rule reference",
        "",
        "`make reference` writes this page from the files in `rules/`. A site can",
        "[change](rules.md#changing-a-rule-for-a-site) each class and number.",
        "",
        "## Built-in rules",
        "",
        *_table(
            ("Rule", "Class", "Subject", "Finds", "Numbers", "Advice"),
            map(_row, sorted(built_in().rules.values(), key=lambda rule: rule.id)),
        ),
        "",
        "The figures for bobbing, `section-occupied-alone`, `signal-dark`, `button-stuck` and",
        "`signal-passed-at-stop` follow the Indian Railways Signal Engineering Manual (annexure",
        "11-A1), and that for `crossing-closed-too-long` the ARTC standard SMS 02. The rest are",
        "our choice.",
    ]
    tables = {
        "Roles": (
            ("`of`", "Of a", "Is"),
            ((f"`{name}`", ", ".join(each.of), each.meaning) for name, each in ROLES.items()),
        ),
        "Facts": (
            ("`fact`", "About a", "Is true when"),
            ((f"`{name}`", each.of, each.meaning) for name, each in FACTS.items()),
        ),
        "Conditions": (
            ("`condition`", "Subject", "Is true when"),
            ((f"`{name}`", each.subject, each.meaning) for name, each in _CONDITIONS.items()),
        ),
        "Events": (
            ("`event`", "Subject", "Happens when"),
            ((f"`{name}`", each.subject, each.meaning) for name, each in _EVENTS.items()),
        ),
        "Fields of messages": (
            ("Field", "Is"),
            ((f"`{{{name}}}`", meaning) for name, meaning in FIELDS.items()),
        ),
    }
    for heading, (titles, rows) in tables.items():
        lines += ["", f"## {heading}", "", *_table(titles, rows)]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    print(page(), end="")
