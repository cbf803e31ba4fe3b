"""Judges by their cells the columns of a control table whose headings are not known."""

from dataclasses import replace

from psdk.drafting.station import Station
from psdk.drafting.tables.cells import Cells
from psdk.drafting.tables.headings import Sheet

# The roles that a heading may hint at, and the kind of object that such a column lists.
KINDS = {
    **dict.fromkeys(("entry", "exit"), "signal"),
    **dict.fromkeys(("sections", "overlap", "approach"), "section"),
    **{
        f"{group}{position}": "point"
        for group in ("", "overlap_", "flank_")
        for position in ("normal", "reverse")
    },
    **dict.fromkeys(("points", "overlap_points", "flank"), "point"),
}
# Without one of these roles, a column of such objects that is not read is likely to be missed.
_EXPECTED = {
    "point": ({"normal", "points"}, {"reverse", "points"}),
    "section": ({"overlap"}, {"approach"}),
    "signal": ({"exit"},),
}
_ROWS_JUDGED = 200


def with_hints(sheet: Sheet, cells: Cells, station: Station) -> Sheet:
    """Add each hinted column that lists the log's objects and has no rival for its role."""
    columns = dict(sheet.columns)
    for role in dict.fromkeys(sheet.hinted.values()):
        fitting = [
            index
            for index, hint in sheet.hinted.items()
            if hint == role and _lists(sheet, index, KINDS[role], cells)
        ]
        has_positions = role == "points" and bool({"normal", "reverse"} & columns.keys())
        if len(fitting) == 1 and role not in columns and not has_positions:
            columns[role] = fitting
            station.guesses.append(
                f"{sheet.place}: column {sheet.headings[fitting[0]]!r} is "
                f"{role.replace('_', ' ')}, by a part of its heading and by its cells"
            )
    read = {index for indexes in columns.values() for index in indexes}
    for kind, groups in _EXPECTED.items():
        missing = [
            min(roles, key=list(KINDS).index) for roles in groups if not roles & columns.keys()
        ]
        station.remarks += [
            f"DOUBTFUL: {sheet.place}: column {heading or index + 1!r} lists {kind}s and is not "
            f"read. If it is {' or '.join(missing)}, head it so, or give --vocabulary"
            for index, heading in enumerate(sheet.headings)
            if missing and index not in read and _lists(sheet, index, kind, cells)
        ]
    return replace(sheet, columns=columns)


def _lists(sheet: Sheet, index: int, kind: str, cells: Cells) -> bool:
    """Whether most names in the column are objects of this kind that the log has."""
    names = []
    for cell in (row.cells[index] for row in sheet.rows[:_ROWS_JUDGED]):
        if kind == "section":
            names += cells.sections(cell)
        elif kind == "point":
            names += [name for name, _ in cells.points(cell, "unmarked")]
        elif not cells.is_empty(cell):
            names.append(cell)
    return sum(cells.is_logged(kind, name) for name in names) * 2 > len(names)
