"""How a finding is told: `blames`, `{relay}`, `{story}`, and a block's `severity` and `began`."""

import pytest

from psdk.errors import PsdkError
from psdk.rules.language.pack import Pack
from tests.rules import trials

SITE = """
site = { id = "trial", timezone = "Asia/Kolkata" }
element = [
  { id = "T", kind = "section", inputs.clear = "TPR" },
  { id = "P", kind = "point", section = "T", inputs = { left = "NWKR", right = "RWKR" } },
]
"""
RULES = """
[[rule]]
id = "arrived"
severity = "fault"
each = "point"
message = "{relay}: {story}"
blames = ["end-reached", "section.clear"]
[[rule.happens]]
when = [{ is = "right", becomes = true }]
began = { is = "no_position" }
[[rule.happens]]
severity = "note"
blames = ["right"]
when = [{ is = "left", becomes = true }]
"""


def findings(script, *, rules=RULES, site=SITE, cut=False):
    pack = Pack({}, {}).with_files({"rules.toml": rules})
    return trials.findings(pack, site, script, active=["TPR", "NWKR"], cut=cut)


@pytest.mark.parametrize("cut", [False, True])
def test_a_finding_starts_where_it_began_and_tells_what_its_relays_did_since(cut):
    script = "10 -NWKR, 10.01 +NWKR, 10.02 -NWKR, 11 -TPR, 12 +TPR, 14 +RWKR"
    _bounce, found = findings(script, cut=cut)
    assert (found["start"], found["raised"], found["severity"]) == (10.02, 14, "fault")
    assert found["lines"] == ["RWKR", "NWKR", "TPR"]
    assert found["message"] == (
        "RWKR: NWKR dropped at 05:30:10.000, TPR dropped after 1 s, TPR picked up after 2 s, "
        "RWKR picked up after 4 s"
    )


def test_another_elements_relay_is_blamed_only_if_it_moved_with_the_finding():
    [found] = findings("5 -TPR, 10 -NWKR, 14 +RWKR")
    assert found["lines"] == ["RWKR", "NWKR"]


def test_a_block_has_its_own_class_and_blame():
    [found] = findings("10 -NWKR, 14 +NWKR")
    assert (found["start"], found["severity"]) == (14, "note")
    assert found["lines"] == ["RWKR", "NWKR"]
    assert found["message"] == "RWKR: none of its relays moved"


def test_the_sites_class_wins_over_a_blocks():
    site = SITE + 'rule = [{ id = "arrived", severity = "malfunction" }]'
    [found] = findings("10 -NWKR, 14 +NWKR", site=site)
    assert found["severity"] == "malfunction"


def test_a_long_story_is_cut_short():
    flicker = ", ".join(f"{11 + 2 * turn} -TPR, {12 + 2 * turn} +TPR" for turn in range(4))
    [found] = findings(f"10 -NWKR, {flicker}, 20 +RWKR")
    assert found["message"].endswith("TPR dropped after 5 s, and 4 more changes")


@pytest.mark.parametrize(
    ("old", "new", "why"),
    [
        ("end-reached", "end-reched", "blames.*did you mean 'end-reached'"),
        ("end-reached", "signal-relay", "blames.*'signal-relay' is not an input or a suspect"),
        ("section.clear", "sectoin.clear", "blames.*did you mean 'section'"),
        ("section.clear", "section.left", "blames.*'left' is not an input or a suspect"),
        ('"no_position"', '"no_positon"', "began.*did you mean 'no_position'"),
    ],
)
def test_a_mistake_is_named(old, new, why):
    with pytest.raises(PsdkError, match=why):
        findings("10 -NWKR", rules=RULES.replace(old, new))
