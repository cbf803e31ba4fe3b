"""Prints the reference page of the rules, from the rules themselves."""

from collections.abc import Iterable, Iterator, Sequence

from psdk.model.state.meaning import KINDS

from .language.pack import built_in
from .language.primitives import PRIMITIVES, TYPES
from .language.reports import REPORTED, REPORTED_EVENTS, Reported
from .language.roles import ROLES
from .language.rule import Rule
from .language.subjects import PART_INPUTS, PART_KINDS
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
    return ", ".join(f"`{name}`" for name in names)


def _kinds(kinds: Sequence[str]) -> str:
    return ", ".join(kinds) if len(kinds) < len(KINDS) else "element"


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
            ("Of a", "Role", "Gives", "Is"),
            sorted(
                (", ".join(role.of), f"`{name}`", _kinds(role.kinds), role.meaning)
                for name, role in ROLES.items()
            ),
        ),
        "Parts": (
            ("Kind", "Is", "`has`"),
            (
                (f"`{kind}`", meaning, _code(PART_INPUTS.get(kind, ())))
                for kind, meaning in PART_KINDS.items()
            ),
        ),
        "Types": (
            ("Of a", "`type`"),
            ((kind, _code(types)) for kind, types in TYPES.items()),
        ),
        "Facts": (
            ("About a", "`fact`", "Is true when", "Needs the numbers"),
            sorted(
                (", ".join(fact.kinds), f"`{fact.fact.id}`", fact.about, _code(fact.numbers))
                for fact in built_in().facts
            ),
        ),
        "Facts that are not in rule files": (
            ("About a", "`fact`", "Is true when"),
            ((fact.kinds[0], f"`{name}`", fact.about) for name, fact in PRIMITIVES.items()),
        ),
        "Conditions": (
            ("`condition`", "Subject", "Is true when"),
            ((f"`{name}`", vital.subject, vital.meaning) for name, vital in _CONDITIONS.items()),
        ),
        "Events": (
            ("`event`", "Subject", "Happens when"),
            ((f"`{name}`", event.subject, event.meaning) for name, event in _EVENTS.items()),
        ),
        "Fields of messages": (("Field", "Is"), _field_rows()),
    }
    for heading, (titles, rows) in tables.items():
        lines += ["", f"## {heading}", "", *_table(titles, rows)]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    print(page(), end="")
