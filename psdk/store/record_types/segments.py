"""A captured TCP segment of an XOT connection."""

from psdk.store.record_types.description import Column, RecordType

CAPTURED_SEGMENTS = RecordType(
    "segments",
    since_format=1,
    content=(
        Column("sender", "VARCHAR"),
        Column("receiver", "VARCHAR"),
        Column("seq", "UINTEGER"),
        Column("ack", "UINTEGER"),
        Column("flags", "UTINYINT"),
        Column("size", "UINTEGER"),
        Column("data", "BLOB"),
    ),
    # People read the telegrams instead.
    about=None,
    # `captures` stores and marks them, since the telegrams must be kept in step.
    published=False,
)
