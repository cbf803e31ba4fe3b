import pytest

from psdk.model.site.description import Site
from psdk.service.config import Config
from tests.support import HALT

CENTRE = (HALT / "centre.toml").read_text()
PANEL_ALONE = "format = 1\n" + CENTRE[CENTRE.index("[panel]") :]


@pytest.mark.parametrize(
    ("text", "has_site", "expected"),
    [
        (CENTRE, True, []),
        (CENTRE, False, ["The panel has no site, so no alarm can be raised: give --site"]),
        (
            PANEL_ALONE,
            True,
            ["The panel has no source, so no alarm can be raised: add a [[source]]"],
        ),
        (
            CENTRE.replace('"T2.b"', '"t2.b"'),
            True,
            [
                "Lines that are read but are not in the site raise no alarm: "
                "t2.b (did you mean 'T2.b'?)",
                "Elements that are only partly read can miss alarms: T2 lacks T2.b",
            ],
        ),
        (CENTRE.replace("poll_ms = 50", "poll_ms = 499"), True, []),
        (
            CENTRE.replace("poll_ms = 50", "poll_ms = 500"),
            True,
            [
                "Source rack1 can raise false alarms: a pair caught changing over seems to "
                "disagree for its poll_ms of 500, and the validity timeout is 500 ms"
            ],
        ),
    ],
    ids=["example", "no site", "no source", "typo", "quick enough", "too slow"],
)
def test_warnings(text, has_site, expected):
    site = Site.load(HALT / "site.toml") if has_site else None
    assert list(Config.parse(text, "centre.toml").warnings(site)) == expected
