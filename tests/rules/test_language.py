"""Facts, roles and the keys about wiring, as docs/guides/writing-rules.md describes them."""

import re

import pytest

from psdk.errors import PsdkError
from psdk.model.site.description import Site
from psdk.rules import rulebook
from psdk.rules.language.pack import BUILT_IN, Pack, built_in, texts_in
from tests.rules.trials import findings
from tests.support import ROOT

# A line is ACTIVE while its section is occupied. T4 has no input.
SITE = """
site.id = "trial"
element = [
  { id = "T1", kind = "section", inputs.clear = "!t1" },
  { id = "T2", kind = "section", inputs.clear = "!t2" },
  { id = "T3", kind = "section", inputs.clear = "!t3" },
  { id = "T4", kind = "section" },
  { id = "W", kind = "point", section = "T2", inputs = { left = "w.l", right = "w.r" } },
  { id = "A", kind = "signal", approach_locking_s = 10, inputs.proceed = "a" },
  { id = "B", kind = "signal", type = "shunting", inputs = { proceed = "b", lit = "b.lit" } },
  { id = "C", kind = "signal" },
]
route = [
  { id = "AB", start = "A", target = "B", points.W = "left", sections = ["T1", "T2", "T3"] },
  { id = "BC", start = "B", target = "C", sections = ["T4"] },
]
"""
SCRIPT = "10 +t1, 20 +t2, 30 +t3, 40 -t1, 50 -t2, 60 -t3, 70 +a +b, 80 -a -b, 90 +w.r, 95 -w.r"


def rule(kind, when, name="mine"):
    return (
        f'[[rule]]\nid = "{name}"\nseverity = "note"\neach = "{kind}"\nmessage = "-"\n'
        f"numbers = {{ wait_s = 3 }}\nheld = [{{ when = [{when}] }}]\n"
    )


def fact(name, body, kind="section"):
    return f'[[fact]]\nid = "{name}"\neach = "{kind}"\n{body}\n'


def pack_of(*texts):
    return Pack({}, {}).with_files({f"{index}.toml": text for index, text in enumerate(texts, 1)})


def spans(pack, script=SCRIPT, name="mine"):
    found = findings(pack, SITE, script, rules=[name])
    return sorted((row["subject"], row["start"], row["end"]) for row in found)


def health(pack):
    return {row["rule"]: row for row in rulebook.health_on(Site.parse(SITE, "site"), None, pack)}


OCCUPIED, CLEARED = 'is = "occupied"', '{ is = "proceed" }'
A, B = ("A", 70, 80), ("B", 70, 80)


@pytest.mark.parametrize(
    ("kind", "when", "expected"),
    [
        ("route", f'{{ every = "sections", {OCCUPIED} }}', [("AB", 30, 40)]),
        ("route", f'{{ of = "sections", {OCCUPIED}, share = 0.6 }}', [("AB", 20, 50)]),
        ("signal", f'{{ of = "routes.sections.first", {OCCUPIED} }}', [("A", 10, 40)]),
        ("signal", f'{{ of = "routes.sections.second", {OCCUPIED} }}', [("A", 20, 50)]),
        ("signal", f'{{ of = "routes.sections.last", {OCCUPIED} }}', [("A", 30, 60)]),
        ("signal", f'{{ of = "routes.sections.but_first", {OCCUPIED} }}', [("A", 20, 60)]),
        ("signal", f'{{ of = "routes.sections.but_last", {OCCUPIED} }}', [("A", 10, 50)]),
        ("route", '{ of = "positions.opposite", has = "detected" }', [("AB", 90, 95)]),
        (
            "section",
            '{ of = "joints.far", all = [{ is = "occupied" }, { of = "subject", is = "clear" }] }',
            [("T1", 40, 50), ("T2", 10, 20), ("T2", 50, 60), ("T3", 20, 30)],
        ),
        ("signal", f'{CLEARED}, {{ type = "shunting" }}', [B]),
        ("signal", f'{CLEARED}, {{ wired.has = "lit" }}', [B]),
        ("signal", f'{CLEARED}, {{ exists = "routes.sections", at_least = 2 }}', [A]),
        ("signal", f'{CLEARED}, {{ has = "lit", if_unwired = true }}', [A]),
        ("signal", f'{CLEARED}, {{ not = {{ has = "lit", if_unwired = false }} }}', [A, B]),
        ("signal", f'{CLEARED}, {{ every = "aspects", has = "called" }}', [A, B]),
        ("signal", '{ where.exists = "routes.points", is = "proceed" }', [A]),
        ("signal", f'{{ first = [{{ has = "lit" }}, {CLEARED}] }}', [A]),
        (
            "signal",
            '{ is = "proceed", for = "wait_s + 500 ms" }',
            [("A", 73.5, 80), ("B", 73.5, 80)],
        ),
        ("signal", '{ is = "proceed", for = "shortest-release" }', [("A", 78, 80)]),
    ],
)
def test_a_condition_is_true_when_the_guide_says(kind, when, expected):
    assert spans(pack_of(rule(kind, when))) == expected


def test_surely_ends_a_finding_that_missing_evidence_would_keep_open():
    script = "10 +t1, 20 ?t1, 30 -t1"
    assert spans(pack_of(rule("section", f"{{ {OCCUPIED} }}")), script) == [("T1", 10, 30)]
    assert spans(pack_of(rule("section", f"{{ surely.{OCCUPIED} }}")), script) == [("T1", 10, 20)]


def test_a_fact_from_another_file_takes_the_numbers_of_each_rule():
    user = rule("section", '{ fact = "outer" }')
    other = user.replace('"mine"', '"slow"').replace("= 3", "= 7")
    facts = fact("outer", 'fact = "inner"') + fact("inner", f'{OCCUPIED}\nfor = "wait_s"')
    pack, script = pack_of(user + other, facts), "10 +t1, 30 -t1"
    found = findings(pack, SITE, script)
    assert [(row["rule"], row["start"]) for row in found] == [("mine", 13), ("slow", 17)]
    assert pack.fingerprint != pack_of(user + other, facts.replace("for", "within")).fingerprint


def test_a_users_fact_takes_the_place_of_a_built_in_one_only_in_the_users_files():
    text = fact("held", 'is = "clear"\nwithin = "1 h"') + rule("section", '{ not.fact = "held" }')
    pack, script = built_in().with_files({"mine.toml": text}), "10 +t2, 12 -t2"
    assert spans(pack, script) == []
    assert spans(pack, script, "section-dropped") == [("T2", 10, 17)]


def test_the_reason_why_a_fact_is_not_wired_reaches_the_list_of_rules():
    needs = '[{ is = "occupied" }, { exists = "neighbours", at_least = 2, reason = "REASON" }]'
    body = f"needs = {needs}\n{OCCUPIED}".replace("REASON", "{subject} has only {neighbours}")
    row = health(pack_of(fact("inside", body) + rule("section", '{ fact = "inside" }')))["mine"]
    assert row["not_applied"]["T1"] == "T1 has only T2"
    assert row["not_applied"]["T4"] == "the inputs of T4 cannot show occupied"
    assert "T2" not in row["not_applied"]


def test_the_fact_in_the_guide_works_as_printed():
    guide = (ROOT / "docs/guides/writing-rules.md").read_text()
    [text] = re.findall(r"```toml\n(\[\[fact.*?)```", guide, re.DOTALL)
    script = "10 +t3, 1000 +b"
    assert spans(pack_of(text), script, "train-held-at-signal") == [("B", 910, 1000)]


@pytest.mark.parametrize(
    ("body", "line", "words"),
    [
        ('every = "neighbors"\nis = "clear"', 4, "did you mean 'neighbours'"),
        ('of = "joints.fra"\nis = "clear"', 4, "'fra' is not something that a joint has"),
        ('of = "first"\nis = "clear"', 4, "'first' is not something that a section has"),
        (f'of = "{"neighbours." * 8}first"\nis = "clear"', 4, "has more than 8 steps"),
        ('of = "joints"\nis = "clear"', 5, "'clear' is not a state of a joint"),
        ('exists = "aspects"', 4, "'aspects' is not something that a section has"),
        ('of = "signals"\ntype = "mian"', 5, "did you mean 'main'"),
        ('fact = "at-stop"', 4, "'at-stop' is not a fact about a section"),
        ('fact = "hled"', 4, "did you mean 'held'"),
        ('fact = "mine"', 2, "leads back to itself: mine uses mine"),
        ('is = "clear"\nfor = "2 seconds"', 5, "'2 seconds' is no time such as"),
        ('is = "clear"\nfor = "1,5 s"', 5, "'1,5 s' is no time such as"),
        ('is = "clear"\nfor = "4000 days"', 5, "is more than 3660 days"),
        ('is = "clear"\nfor = "wait"', 5, "is a time, so it must end in"),
        ('is = "clear"\nfor = "shortest-release"', 5, "is a time of a signal"),
        ('is = "clear"\nwhere = { is = "clear" }', 5, "can only ask about the site"),
        ('is = "clear"\nwhere = { fact = "held" }', 5, "can only ask about the site"),
        ('is = "clear"\nreason = "{subjekt}"', 5, "did you mean 'subject'"),
        ('is = "clear"\nshare = 0.5', 5, "needs of"),
        ('is = "clear"\nneeds = [{ has = "lokced" }]', 5, "did you mean 'locked'"),
        ('is = "clear"\nif_unwird = true', 5, "did you mean 'if_unwired'"),
        ('about = "nothing"', 1, "needs exactly one of"),
    ],
)
def test_a_mistake_in_a_fact_is_refused_with_its_line(body, line, words):
    with pytest.raises(PsdkError) as refused:
        pack_of(fact("mine", body))
    [message] = str(refused.value).splitlines()
    assert message.startswith(f"1.toml:{line}: fact 'mine'") and words in message


def test_mistakes_between_facts_and_rules():
    waiting = fact("waiting", f'{OCCUPIED}\nfor = "long_s"')
    with pytest.raises(PsdkError, match=r"2\.toml:7: .* needs the rule to have a number long_s"):
        pack_of(waiting, rule("section", '{ fact = "waiting" }'))
    with pytest.raises(PsdkError, match=r"2\.toml:2: .* is defined differently in 1\.toml"):
        pack_of(waiting, waiting.replace("long_s", "wait_s"))
    with pytest.raises(PsdkError, match=r"leads back to itself: (a uses b uses a|b uses a uses b)"):
        pack_of(fact("a", 'fact = "b"'), fact("b", 'not.fact = "a"'))


def chain(length):
    """Each fact uses the one before it twice, so that it would double with no memory."""
    body = 'any = [{{ fact = "f{0}" }}, {{ fact = "f{0}", before = true }}]'
    facts = (fact(f"f{index + 1}", body.format(index)) for index in range(length))
    return fact("f0", OCCUPIED) + "".join(facts) + rule("section", f'{{ fact = "f{length}" }}')


def test_facts_may_be_nested_up_to_the_limit():
    assert health(pack_of(chain(49)))["mine"]["subjects"] == 3
    with pytest.raises(PsdkError, match="fact 'f50', id: is nested more than 100 deep"):
        pack_of(chain(50))
    with pytest.raises(PsdkError, match="fact 'f1000': is one more than 1000 facts"):
        pack_of(chain(1000))


def test_roles_that_multiply_fail_their_rule_and_no_other():
    when = f"{{ {OCCUPIED} }}"
    for _ in range(40):
        when = f'{{ of = "neighbours", all = [{when}] }}'
    rows = health(pack_of(rule("section", when), rule("section", f"{{ {OCCUPIED} }}", "plain")))
    assert (rows["mine"]["health"], rows["plain"]["health"]) == ("failed", "ok")
    assert "over 100,000 members" in rows["mine"]["why"]


def test_the_built_in_files_pass_all_checks_and_use_all_their_facts():
    assert Pack({}, {}).with_files(texts_in(BUILT_IN)).fingerprint == built_in().fingerprint
    shown = Pack({}, {}).with_files({"all.toml": rulebook.built_in_source(list(built_in().rules))})
    assert {defined.fact.id: defined.fact for defined in shown.facts} == {
        defined.fact.id: defined.fact for defined in built_in().facts
    }
    assert all(defined.about for defined in built_in().facts)


def test_each_fact_of_the_first_release_can_still_be_named():
    released = {
        "object": "sent-wrong sent-clear gate-open",
        "site": "signals-dark sections-occupied points-undetected",
        "section": "neighbour-occupied",
        "route": "conditions-hold sound-in-use locked-in-conflict locked-first relay-left-over "
        "released-by-hand",
        "signal": "clear-and-broken own-train shunting-past other-movement block-permits",
    }
    texts = [
        rule(kind, f'{{ fact = "{name}" }}', name)
        for kind, names in released.items()
        for name in names.split()
    ]
    assert {row["health"] for row in health(pack_of(*texts)).values()} <= {"ok", "idle"}
