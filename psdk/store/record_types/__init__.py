"""The record types. docs/develop/extending.md says how to add one."""

from psdk.store.record_types.line_records import LINE_RECORDS
from psdk.store.record_types.logged_events import UNIT_EVENTS
from psdk.store.record_types.segments import CAPTURED_SEGMENTS

RECORD_TYPES = [LINE_RECORDS, UNIT_EVENTS, CAPTURED_SEGMENTS]

__all__ = ["CAPTURED_SEGMENTS", "LINE_RECORDS", "RECORD_TYPES", "UNIT_EVENTS"]
