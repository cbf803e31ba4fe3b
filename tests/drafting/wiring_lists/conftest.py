import re
import tomllib

import pytest

from psdk.centre import sites
from psdk.centre.new_site import draft_site
from tests.support import write


class Result:
    """A draft that `psdk check` has passed."""

    def __init__(self, path, **options):
        drafted = draft_site([path], **{"timezone": "UTC"} | options)
        self.text, self.summary = drafted.text, "\n".join(drafted.summary)
        site, found, _ = sites.check(str(write(path.with_name("draft.toml"), self.text)))
        assert {row[0] for row in found} <= {"remark"}, site
        self.tables = tomllib.loads(self.text)
        self.elements = {
            element["id"]: (element["kind"], element["inputs"])
            for element in self.tables.get("element", [])
        }
        self.unplaced = dict(re.findall(r'(?m)^#   "(.*?)": (.*)', self.text))
        rejected = re.findall(r"row (\d+) is rejected: (.*)", self.summary)
        self.rejected = {int(row): why for row, why in rejected}

    def guess_about(self, line):
        """The comment above the input that has this line, if it is a guess."""
        found = re.search(rf'# GUESS: (.*)\ninputs\..*"!?{re.escape(line)}"', self.text)
        return found and found[1]


@pytest.fixture
def draft(tmp_path):
    def draft(content, **options):
        return Result(write(tmp_path / "given.dat", content), **options)

    return draft
