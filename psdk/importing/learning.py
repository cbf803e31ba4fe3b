"""Keeps a draft of the site, learned from the log, in a store that has been given no site.

The draft is derived data: it is in no chain, and is learned again when its records change.
"""

import polars as pl

from psdk.drafting.learning.layout import FEWEST_TRAINS
from psdk.drafting.learning.log import MOST_RECORDS, Log
from psdk.drafting.log_site import draft_from_log
from psdk.drafting.relay_site import Tables
from psdk.drafting.wiring_lists.behaviour import Behaviour
from psdk.drafting.wiring_lists.draft import Draft
from psdk.drafting.wiring_lists.writing import site_text
from psdk.errors import PsdkError
from psdk.model.site.description import Site
from psdk.records import BEGINNING, NEVER
from psdk.store.catalog import DRAFT, versions_in_force
from psdk.store.store import Store, Write

# A wider log is of more than one station, and would slow each import. `psdk init` takes it.
MOST_LINES = 2_000
# The time of the last record that the draft rests on, once there are more records than it needs.
_LEARNED_UNTIL = "learned until"
# Each train drops two tracks, and lets them pick up again.
_FEWEST_RECORDS = 4 * FEWEST_TRAINS


def learn_site(store: Store, changed_from: int) -> list[str]:
    """Learns the draft again if records from that time on bear on it. Gives remarks on that."""
    with store.reading() as history:
        session, names = history.session, history.catalog.line_names
        is_settled = changed_from > int(session.setting(_LEARNED_UNTIL) or NEVER)
        if versions_in_force(session) or is_settled or len(names) > MOST_LINES:
            return []
        old, zone = history.catalog.draft, history.catalog.zone
        records = session.frame(
            """SELECT time, line, channel, state FROM records
               ORDER BY time, source, position LIMIT ?""",
            MOST_RECORDS,
        )
    if records.height < _FEWEST_RECORDS and not old:
        return []
    named = records.with_columns(
        line=names.gather(records["line"]), position=pl.int_range(pl.len())
    )
    try:
        text = _learned_text(named, zone.key)
        if text:
            Site.parse(text, "the learned draft")
    except PsdkError as error:
        return [f"No site could be learned from the log: {error}"]
    with store.importing() as write:
        if records.height == MOST_RECORDS:
            write.put_setting(_LEARNED_UNTIL, str(records["time"][-1]))
        if text != (old or ""):
            _put_draft(write, text)
    if not text:
        return ["There is no site, and the log has too little traffic to learn one from"]
    return [
        "There is no site, so a draft is learned from the log. "
        "Its findings are marked as learned, and drive no relay until: psdk ingest --adopt"
    ]


def _learned_text(records: pl.DataFrame, zone: str) -> str:
    """Empty if the log shows no layout."""
    draft, head = Draft(source="its records"), ("the store", "learned", zone)
    if site := draft_from_log(Log([records]), Behaviour([records]), draft, Tables(), None):
        return site.text(*head) if site.station.is_learned else ""
    return site_text(draft, *head) if draft.layout else ""


def _put_draft(write: Write, text: str) -> None:
    write.put_setting(DRAFT, text)
    write.catalog_changed = True
    write.changed(BEGINNING, NEVER, live=False)
