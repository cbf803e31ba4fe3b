import pytest

from psdk.centre.new_site import draft_site
from tests.drafting.station import TABLE, Draft, at_rest, log_text
from tests.support import write


@pytest.fixture
def draft(tmp_path):
    """Drafts a site from a log's records and the contents of the other files."""

    def draft(records=None, routes=TABLE, relays=None, vocabulary=None, **options):
        log = write(tmp_path / "log.csv", log_text(records or at_rest()))
        given = {"routes": routes, "relays": relays, "vocabulary": vocabulary}
        files = {
            name: [write(tmp_path / name, content)]
            for name, content in given.items()
            if content is not None
        }
        return Draft(draft_site([log], timezone="UTC", **files, **options))

    return draft
