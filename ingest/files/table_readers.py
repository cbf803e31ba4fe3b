"""The readers of logs that are tables: text, JSON Lines, Parquet and workbooks."""

import hashlib
import re
from dataclasses import replace
from functools import cached_property
from pathlib import Path

from psdk.records import StagedFile

from ..tabular import layout, tables
from ..tabular.columns import NoLogError
from . import workbook
from .reader import Reader, TextReader, filled, naming


class HeadedTextReader(TextReader):
    """Text whose header names its columns."""

    _by_content = False

    def _find(self) -> tables.Table | None:
        head = self.file.text_head
        if head.lstrip().startswith(("{", "[{", "[\n")):
            return None
        found = layout.find_in_text(head, self.file.reading, by_content=self._by_content)
        return found and tables.of_text(found, self.file.open_text)

    @cached_property
    def _table(self) -> tables.Table | None:
        return self._find() if self.file.text_head.strip() else None

    def recognises(self) -> bool:
        return self._table is not None

    def read(self) -> StagedFile:
        file, table, encoding = self.file, self._table, self.file.text.encoding
        assert table is not None
        guessed = encoding.startswith("cp") and not file.reading.encoding
        table.how.insert(0, ("encoding", encoding + " (by its letters)" * guessed))
        staged = file.stage_table(table)
        if guessed:
            found = re.search(r"\w{0,20}[^\x00-\x7f]\w{0,20}", file.text_head)
            example = f", as in {found[0]!r}" if found else ""
            staged.remarks.append(
                f"the text is read as {encoding}{example}; if it is not, give --encoding"
            )
        return staged


class BareTextReader(HeadedTextReader):
    """Text whose columns are told by their content."""

    _by_content = True


class JsonLinesReader(HeadedTextReader):
    def _find(self) -> tables.Table | None:
        return tables.of_json_lines(self.file.text_head, self.file.open_text, self.file.reading)


class ParquetReader(Reader):
    def recognises(self) -> bool:
        return self.file.head.startswith(tables.PARQUET_MARK)

    def stage(self) -> list[StagedFile]:
        file, sha256 = self.file, self.file.sha256()
        staged = file.stage_table(tables.of_parquet(file.member, file.reading))
        staged.sha256 = sha256
        return [filled(staged)]


class WorkbookReader(Reader):
    def recognises(self) -> bool:
        return workbook.recognises(self.file.head)

    def stage(self) -> list[StagedFile]:
        member, reading = self.file.member, self.file.reading
        if not workbook.is_excel(member.path):
            raise NoLogError("the format is not recognised. If it is a workbook, save it as xlsx")
        raw = workbook.read_bytes(member.shown, member.path)
        sha256 = member.sha256 or hashlib.sha256(raw).hexdigest()
        files, others = [], []
        for name, cells in workbook.sheets(member.shown, raw, reading.sheet):
            shown = Path(f"{member.shown}, sheet {name!r}")
            sheet = replace(member, shown=shown, name=f"{member.name}/{name}")
            try:
                with naming(sheet):
                    if cells is None:
                        raise NoLogError("is hidden")
                    if table := tables.of_sheet(cells, reading, workbook.counts_from_1904(raw)):
                        table.how.append(("sheet", name))
                        staged = replace(self.file, member=sheet).stage_table(table)
                        staged.sha256 = sha256
                        files.append(filled(staged))
                    elif cells.height:
                        raise NoLogError("has no header that names time, line and state")
            except NoLogError as error:
                others.append(f"sheet {name!r} {str(error).removeprefix(f'{shown}: ')}")
        if not files:
            raise NoLogError(
                "; ".join(["the format is not recognised: no sheet is a log", *others])
            )
        files[0].remarks += [f"{why}, so it is passed over" for why in others]
        return files
