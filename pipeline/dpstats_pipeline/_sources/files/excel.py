"""Workbooks. A sheet is loaded whole; the format itself stops at about a million rows."""

import functools
import itertools
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from dpstats._data.names import NameIndex
from dpstats._suggestions import suggest
from dpstats.errors import DataError
from dpstats_pipeline._sources.faults import Faults
from dpstats_pipeline._sources.files.sheet_xml import has_padded_codes, padded_codes, refuse_sparse_sheets
from dpstats_pipeline._sources.listing import File
from dpstats_pipeline._sources.options import ReadOptions
from dpstats_pipeline._sources.source import BATCH_CELLS, Batch, FileSource, Piece, check_expansion
from dpstats_pipeline._sources.text.header import HEAD_ROWS, check_last_row, find_header
from dpstats_pipeline._sources.text.mixed import cell_text, mixed_cells


class Excel(FileSource):
    format = "workbook"
    spells_gaps = True
    _is_padded = False

    def __init__(self, file: File, options: ReadOptions) -> None:
        super().__init__(file, options)
        with file.open() as content, suppress(zipfile.BadZipFile), zipfile.ZipFile(content) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
            check_expansion(unpacked, file.size, file, "save it as CSV")
            refuse_sparse_sheets(archive, file)
            self._is_padded = has_padded_codes(archive)
        with self._workbook() as workbook:
            sheet = self._choose(workbook)
        head = itertools.islice(_rows(sheet, options.skip_rows or 0, {}), HEAD_ROWS)
        rows = [(number, [(cell_text(cell) or "").strip() for cell in cells]) for number, cells in head]
        self._sheet, self._header = sheet.name, find_header(rows, options, f"{file}, row")
        self._skipped = rows[self._header.first_row - 1][0] if self._header.first_row else rows[0][0] - 1
        self._estimate = (sheet.end or (0, 0))[0] + 1 - self._skipped
        self.name_columns(self._header.names)
        self.kinds = [None] * len(self.names)
        self.details = {"sheet": sheet.name, **self._header.details()}

    @contextmanager
    def _workbook(self) -> Iterator[CalamineWorkbook]:
        try:
            with self.file.open() as content, CalamineWorkbook.from_filelike(content) as workbook:
                yield workbook
        except CalamineError as error:
            if self.file.suffix in (".zip", ".npz"):  # A workbook is a zip file too.
                raise DataError(f"{self.file} is an archive. Unpack it, and name a file in it.") from None
            raise DataError(f"{self.file} is not a readable workbook: {error}. Save it again.") from None

    def _choose(self, workbook: CalamineWorkbook) -> CalamineSheet:
        """The declared sheet, or the first visible one that is more than a column of notes."""
        names, wanted = workbook.sheet_names, self.options.sheet
        if wanted is not None:
            index = NameIndex(names, self.file).get(wanted)
            if index is None and wanted.isdecimal() and 1 <= int(wanted) <= len(names):
                index = int(wanted) - 1
            if index is None:
                raise DataError(f"There is no sheet {wanted!r} in {self.file}. {suggest(wanted, names)}")
            return workbook.get_sheet_by_index(index)
        sheets = [
            workbook.get_sheet_by_name(about.name)
            for about in workbook.sheets_metadata
            if about.typ == SheetTypeEnum.WorkSheet and about.visible == SheetVisibleEnum.Visible
        ]
        tables = [sheet for sheet in sheets if sheet.width > 1] or [sheet for sheet in sheets if sheet.height]
        if not tables:
            raise DataError(f"{self.file} has no visible sheet with cells. Name a hidden one with --sheet.")
        if len(tables) > 1:
            self.cautions.append(
                f"{self.file}: read the sheet {tables[0].name!r} and not {tables[1].name!r}. "
                "Choose with --sheet."
            )
        return tables[0]

    def pieces(self) -> list[Piece]:
        return [Piece(self._estimate, exact=False)]

    def head(self, wanted: Sequence[int]) -> Batch | None:
        return next(self._batches(wanted, HEAD_ROWS), None)

    def batches(self, piece: Piece, wanted: Sequence[int]) -> Iterator[Batch]:
        return self._batches(wanted, max(BATCH_CELLS // self._header.width, 1))

    def _batches(self, wanted: Sequence[int], step: int) -> Iterator[Batch]:
        with self._workbook() as workbook:
            padded = padded_codes(self.file, self._sheet) if self._is_padded else {}
            rows = _rows(workbook.get_sheet_by_name(self._sheet), self._skipped, padded)
        header, number, faults = self._header, 0, Faults(self.options)
        row: list[Any] = []
        while block := dict(itertools.islice(rows, step)):
            for number, row in list(block.items()):
                if any(cell != "" for cell in row[header.width :]):
                    cause = f"{self.file}, row {number}: a cell has no header. Give its column one."
                    faults.report(functools.partial(list, [cause]))
                    block[number] = [""] * len(row)
            cells = mixed_cells([row[index + header.offset] for index in wanted for row in block.values()])
            yield Batch.of_block(cells, len(block), functools.partial(_place, list(block)))
        names = [self.names[0]] * header.offset + self.names
        check_last_row(list(map(str, row)), names, self.options, lambda: f"{self.file}, row {number}")


def _place(numbers: Sequence[int], row: int) -> str:
    return f"row {numbers[row]}"


def _rows(
    sheet: CalamineSheet, skipped: int, shown: Mapping[tuple[int, int], str]
) -> Iterator[tuple[int, list[Any]]]:
    """The rows that are not blank, with the numbers that a spreadsheet shows."""
    rows, (top, left) = sheet.to_python(), sheet.start or (0, 0)
    for (row, column), text in shown.items():
        rows[row - 1 - top][column - 1 - left] = text
    for number, cells in enumerate(rows, top + 1):
        if number > skipped and any(not isinstance(cell, str) or cell.strip() for cell in cells):
            yield number, cells
