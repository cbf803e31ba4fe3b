"""The gate on reporting a start signal clear."""

import pytest

from psdk.model.telegrams.reporting import reported_aspect
from tests.plans import moment, of_kind, route, site

STAGES = "locked aux_release"
SITE = site(
    routes=[
        route("A-X", points={"W1": "left", "W2": "right"}, wired=STAGES),
        route("A-Y", points={"W1": "right"}, wired=STAGES),
        route("A-X/s", kind="shunting", wired=STAGES),
        route("X-Y", wired=STAGES),
    ],
    **of_kind("signal", "A X Y"),
    **of_kind("point", "W1 W2"),
)
SET = "W1=left+locked W2=right+locked A-X=locked A=proceed"
BOTH = {"W1": "left", "W2": "right"}


@pytest.mark.parametrize(
    ("change", "acknowledged", "expected"),
    [
        ("", BOTH, "proceed"),
        ("", {"W1": "left"}, "stop"),
        ("", {"W1": "left", "W2": "left"}, "stop"),
        ("W2=", BOTH, "stop"),
        ("W2=INVALID", BOTH, "stop"),
        ("A-X=locked+aux_release", BOTH, "stop"),
        ("A-X.aux_release=UNKNOWN", BOTH, "stop"),
        ("A-X.locked=INVALID", BOTH, "stop"),
        ("A-X=", BOTH, "stop"),
        ("A-X= A-X/s=locked X-Y=locked", BOTH, "stop"),
        ("A-X= A-Y=locked W1=right", BOTH, "stop"),
        ("A-X= A-Y=locked W1=right", {"W1": "right"}, "proceed"),
        ("A=stop", BOTH, "stop"),
        ("A=shunt", {}, "shunt"),
        ("A=", {}, "dark"),
        ("A=INVALID", BOTH, "invalid"),
    ],
)
def test_what_is_reported(change, acknowledged, expected):
    assert reported_aspect(SITE, moment(SITE, SET, change).picture, "A", acknowledged) == expected
