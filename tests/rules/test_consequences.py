"""`leads_to`: a finding that follows from an earlier one is no alarm of its own."""

import pytest

from psdk.errors import PsdkError
from psdk.rules.language.pack import Pack, built_in
from tests.rules import trials

SITE = """
site = { id = "trial" }
element = [
  { id = "P", kind = "point", inputs = { left = "n", right = "r", locked = "lock" } },
  { id = "Q", kind = "point", inputs = { left = "qn", right = "qr", locked = "qlock" } },
  { id = "S", kind = "signal", inputs.proceed = { all = ["lock", "hr"] } },
]
"""
RULES = """
[[rule]]
id = "cleared"
severity = "fault"
each = "signal"
message = "-"
happens = [{ when = [{ is = "proceed", becomes = true }] }]

[[rule]]
id = "locked"
severity = "fault"
each = "point"
message = "-"
happens = [{ when = [{ has = "locked", becomes = true }] }]

[[rule]]
id = "lost"
severity = "fault"
each = "point"
message = "-"
numbers = { follows_s = 5, repeats_min = 1 }
leads_to = { locked = "follows_s", cleared = "follows_s", lost = "repeats_min" }
held = [{ when = [{ is = "no_position" }] }]
"""


def pack(rules):
    return Pack({}, {}).with_files({"rules.toml": rules})


def causes(script, rule, *, rules=RULES, site=SITE, cut=False):
    found = trials.findings(pack(rules), site, script, active=["n", "qn"], cut=cut)
    return [finding["caused_by"] for finding in found if finding["rule"] == rule]


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ("9.999 +lock, 10 -n, 20 +n", None),
        ("10 -n +lock, 20 +n", "lost"),
        ("10 -n, 500 +lock", "lost"),
        ("10 -n, 20 +n, 25 +lock", "lost"),
        ("10 -n, 20 +n, 25.001 +lock", None),
        ("10 -n, 12 +qlock", None),
    ],
)
def test_an_effect_shares_a_line_and_is_raised_from_its_cause_until_the_time_after(script, cause):
    assert causes(script, "locked") == [cause]


def test_a_cause_that_has_ended_is_remembered_from_run_to_run():
    script = "10 -n, 20 +n, 21 +hr, 22 -hr, 24 +lock, 25 -lock, 26 +lock"
    assert causes(script, "locked", cut=True) == ["lost", None]


def test_an_effect_stays_explained_though_it_outlasts_its_cause():
    rules = RULES.replace("happens = [{ when = [{ has", "held = [{ when = [{ has").replace(
        '"locked", becomes = true', '"locked"'
    )
    assert causes("10 -n, 12 +lock, 20 +n, 500 +hr", "locked", rules=rules, cut=True) == ["lost"]


def test_a_cause_that_blames_a_relay_leads_only_to_findings_that_have_that_relay():
    script = "5 +lock, 10 -n, 12 +hr"
    assert causes(script, "cleared") == ["lost"]
    assert causes(script, "cleared", rules=RULES + 'blames = ["end-left"]') == [None]


def test_repeats_are_one_alarm_until_there_is_a_long_enough_pause():
    script = "10 -n, 11 +n, 12 -qn, 13 +qn, 70 -n, 71 +n, 130 -n, 131 +n, 192 -n, 193 +n"
    assert causes(script, "lost") == [None, None, "lost", "lost", None]


@pytest.mark.parametrize(
    ("first", "second", "cause"),
    [("note", "fault", None), ("note", "note", "lost"), ("fault", "malfunction", "lost")],
)
def test_a_note_never_takes_the_place_of_an_alarm(first, second, cause):
    tunings = f'{{ id = "lost", severity = "{first}" }}, {{ id = "locked", severity = "{second}" }}'
    assert causes("10 -n, 12 +lock", "locked", site=f"{SITE}rule = [{tunings}]") == [cause]


def test_a_site_changes_the_time_for_one_subject():
    site = SITE + 'rule = [{ id = "lost", subjects = ["Q"], numbers = { follows_s = 60 } }]'
    assert causes("10 -n -qn, 20 +n +qn, 50 +lock +qlock", "locked", site=site) == [None, "lost"]


def test_of_two_rules_that_lead_to_each_other_at_one_instant_one_is_the_alarm():
    mutual = 'id = "locked"\nnumbers = { follows_s = 5 }\nleads_to = { lost = "follows_s" }'
    rules = RULES.replace('id = "locked"', mutual)
    found = trials.findings(pack(rules), SITE, "10 -n +lock", active=["n", "qn"])
    assert [(row["rule"], row["caused_by"]) for row in found] == [
        ("locked", None),
        ("lost", "locked"),
    ]


@pytest.mark.parametrize(
    ("old", "new", "why"),
    [
        ("{ locked =", "{ lokced =", "did you mean 'locked'"),
        ('cleared = "follows_s"', 'cleared = "folows_s"', "did you mean 'follows_s'"),
        ("leads_to =", 'explains = ["locked"]\nleads_to =', "is under explains too"),
    ],
)
def test_a_mistake_is_named(old, new, why):
    with pytest.raises(PsdkError, match=f"rule 'lost', leads_to.*{why}"):
        pack(RULES.replace(old, new))


def test_power_cuts_raise_no_doubt_about_a_signal_that_never_clears():
    lamps = [f"{name}.stop" for name in "ABCD"]
    site = 'site = { id = "trial" }\n' + "".join(
        f'[[element]]\nid = "{name}"\nkind = "signal"\n'
        f'inputs = {{ stop = "{name}.stop", proceed = "{name}.proceed" }}\n'
        for name in "ABCD"
    )
    cuts = (
        f"{at} -{' -'.join(lamps)}, {at + 30} +{' +'.join(lamps)}" for at in range(1000, 7000, 1000)
    )
    script = ", ".join([*cuts, "8000 -A.stop, 8030 +A.stop"])
    rules = ["supply-lost", "signal-dark", "description-doubtful"]
    found = trials.findings(built_in(), site, script, rules=rules, active=lamps)
    alarms = [(row["rule"], row["start"]) for row in found if not row["caused_by"]]
    assert alarms == [
        *(("supply-lost", at) for at in range(1000, 7000, 1000)),
        ("signal-dark", 8000),
    ]
