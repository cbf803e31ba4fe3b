"""Prints the reference page of the rules, from the rules themselves."""

from collections.abc import Iterable, Iterator

from .language.facts.catalogue import FACTS
from .language.pack import Rule, built_in
from .language.railway import ROLES
from .language.reports import REPORTED, REPORTED_EVENTS, Reported
from .language.suspects import SUSPECTS
from .language.vitals import EVENTS, VITALS, Vital
from .language.wording import DOUBTED_FIELDS, FIELDS, LAGGING_FIELDS

_CONDITIONS: dict[str, Vital | Reported] = {**VITALS, **REPORTED}
_EVENTS: dict[str, Vital | Reported] = {**EVENTS, **REPORTED_EVENTS}


def _table(titles: Iterable[str], rows: Iterable[Iterable[str]]) -> Iterator[str]:
    titles = list(titles)
    yield f"| {' | '.join(titles)} |"
    yield "|---" * len(titles) + "|"
    yield from (f"| {' | '.join(row)} |" for row in rows)


def _code(names: Iterable[str]) -> str:
    return ", ".join(f"`{each}`" for each in names)


def _subject(rule: Rule) -> str:
    if rule.lagging:
        return "line"
    if rule.doubted:
        return "element or route"
    [first, *_] = rule.blocks.values()
    return ", ".join(rule.each or [(_CONDITIONS | _EVENTS)[str(first.vital)].subject])


def _row(rule: Rule) -> list[str]:
    classes = [rule.severity, *(block.severity for block in rule.blocks.values())]
    severity = " or ".join(dict.fromkeys(filter(None, classes)))
    about = rule.about + (f". It explains {_code(rule.explains)}" if rule.explains else "")
    about += "".join(f". It watches {_code(block.rules)}" for block in rule.doubted)
    numbers = _code(f"{name} = {value:g}" for name, value in rule.numbers.items())
    return [f"`{rule.id}`", severity, _subject(rule), about, numbers, rule.advice]


def _cause_row(rule: Rule) -> list[str]:
    blames = (tuple(block.blames or rule.blames) for block in rule.blocks.values())
    effects: dict[str, list[str]] = {}
    for effect, number in rule.leads_to.items():
        effects.setdefault(number, []).append(effect)
    return [
        f"`{rule.id}`",
        "; or ".join(_code(names) for names in dict.fromkeys(blames) if names),
        "; ".join(f"{_code(names)} within `{number}`" for number, names in effects.items()),
    ]


def _field_rows() -> Iterator[tuple[str, str]]:
    yield from ((f"`{{{name}}}`", meaning) for name, meaning in FIELDS.items())
    for block, names in (("lagging", LAGGING_FIELDS), ("doubted", DOUBTED_FIELDS)):
        fields = _code(f"{{{name}}}" for name in names)
        yield (
            fields,
            f"What a [`{block}`](../guides/writing-rules.md#habits-and-doubts) block has found",
        )


def page() -> str:
    rules = sorted(built_in().rules.values(), key=lambda rule: rule.id)
    lines = [
        "# Rule reference",
        "",
        "`make reference` writes this page from the files in `rules/`. A site can",
        "[change](../concepts/rules.md#changing-a-rule-for-a-site) each class and number.",
        "",
        "## Built-in rules",
        "",
        *_table(
            ("Rule", "Class", "Subject", "Finds", "Numbers", "Advice"),
            map(_row, rules),
        ),
        "",
        "The figures for bobbing, `section-occupied-alone`, `signal-dark`, `button-stuck` and",
        "`signal-passed-at-stop` follow the Indian Railways Signal Engineering Manual (annexure",
        "11-A1), and that for `crossing-closed-too-long` the ARTC standard SMS 02. The rest are",
        "our choice.",
    ]
    tables = {
        "Blame and consequences": (
            (
                "Rule",
                "[Blames](../concepts/rules.md#the-guilty-relay)",
                "[Leads to](../concepts/rules.md#consequences)",
            ),
            (row for row in map(_cause_row, rules) if any(row[1:])),
        ),
        "Suspects": (
            ("`blames`", "Of a", "Is"),
            (
                (f"`{name}`", ", ".join(suspect.of), suspect.meaning)
                for name, suspect in SUSPECTS.items()
            ),
        ),
        "Roles": (
            ("`of`", "Of a", "Is"),
            ((f"`{name}`", ", ".join(each.of), each.meaning) for name, each in ROLES.items()),
        ),
        "Facts": (
            ("`fact`", "About a", "Is true when", "Needs the numbers"),
            (
                (f"`{name}`", fact.of, fact.meaning, _code(fact.times))
                for name, fact in FACTS.items()
            ),
        ),
        "Conditions": (
            ("`condition`", "Subject", "Is true when"),
            ((f"`{name}`", each.subject, each.meaning) for name, each in _CONDITIONS.items()),
        ),
        "Events": (
            ("`event`", "Subject", "Happens when"),
            ((f"`{name}`", each.subject, each.meaning) for name, each in _EVENTS.items()),
        ),
        "Fields of messages": (("Field", "Is"), _field_rows()),
    }
    for heading, (titles, rows) in tables.items():
        lines += ["", f"## {heading}", "", *_table(titles, rows)]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    print(page(), end="")
