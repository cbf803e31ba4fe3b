"""Offers a file to the readers of other packages, and checks their records as a log's rows."""

from collections.abc import Iterator
from itertools import islice

import polars as pl

from psdk.plugins import Rejected
from psdk.records import StagedFile, frame_of

from .. import plugins
from ..plugins import FIELDS, Plugin, PluginError
from ..tabular.cells import Header, Shortcut
from ..tabular.tables import Batch, Table
from .reader import Reader, filled

_BATCH_ROWS = 100_000
_HEADER = Header(0, ",", [""] * len(FIELDS), {role: [at] for at, role in enumerate(FIELDS)})
_CELLS = [f"cell_{at}" for at in range(len(FIELDS))]
_ROWS = pl.Schema(dict.fromkeys([*_CELLS, "broken", "text"], pl.String))


class PluginReader(Reader):
    _plugin: Plugin

    def recognises(self) -> bool:
        found = []
        for plugin in plugins.installed("reader"):
            try:
                reader = plugin.load()
                with plugin.guard():
                    found += [plugin] * bool(reader.recognises(self.file.head))
            except PluginError as error:
                self.file.plugin_failures.append(str(error))
        if len(found) > 1:
            raise PluginError(f"is recognised by {' and by '.join(map(str, found))}; uninstall one")
        if found:
            self._plugin = found[0]
        return bool(found)

    def stage(self) -> list[StagedFile]:
        name, sha256 = plugins.stored_format(self._plugin.entry.name), self.file.sha256()
        table = Table(name, _HEADER, [f"it is read by {self._plugin}"], self._batches)
        staged = self.file.stage_table(table)
        staged.sha256 = sha256
        return [filled(staged)]

    def _batches(self, _: Shortcut) -> Iterator[Batch]:
        """A row's number is its place among what the reader gives."""
        reader, path, first = self._plugin.load(), self.file.member.path, 1
        size = max(1, path.stat().st_size)
        with path.open("rb") as raw, self._plugin.guard():
            records = iter(reader.read(raw))
            while batch := list(map(_row, islice(records, _BATCH_ROWS))):
                rows = frame_of(batch, _ROWS).with_columns(
                    pl.col(_CELLS).str.strip_chars(),
                    text=pl.coalesce("text", pl.concat_str(_CELLS, separator=",")),
                    position=pl.int_range(pl.len()) + first,
                )
                first += rows.height
                # A text wrapper closes the file under it.
                yield rows, True, 1.0 if raw.closed else raw.tell() / size


def _row(record: object) -> tuple[str | None, ...]:
    if isinstance(record, Rejected):
        return *[""] * len(FIELDS), str(record.reason), str(record.text)
    return *plugins.fields_of(record), None, None
