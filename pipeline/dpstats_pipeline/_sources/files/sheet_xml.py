"""What the reader of .xlsx files does not tell: how far their cells spread, and which are padded."""

import re
import zipfile

from dpstats.errors import DataError
from dpstats_pipeline._sources.listing import File

_MOST_EMPTY_CELLS = 2**22  # Beyond ten for each filled one. The reader holds a sheet's whole rectangle.
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c\s[^<>]*?\br="([A-Z]{1,3})(\d{1,7})"[^<>]*(?<!/)>')
_PADDED = re.compile(r"0{2,}")


def refuse_sparse_sheets(archive: zipfile.ZipFile, file: File) -> None:
    for name in (name for name in archive.namelist() if re.search(r"worksheets/[^/]+\.xml$", name)):
        if cells := _FILLED_CELL.findall(archive.read(name)):
            last_row = max(int(row) for _, row in cells)
            last = max({column for column, _ in cells}, key=lambda column: (len(column), column))
            width = sum((letter - 64) * 26**place for place, letter in enumerate(last[::-1]))
            if width * last_row > _MOST_EMPTY_CELLS + 10 * len(cells):
                raise DataError(
                    f"{file} has a sheet that reaches to column {last.decode()} and row {last_row:,}, but is "
                    f"almost empty. The limit is {_MOST_EMPTY_CELLS:,} empty cells. Delete the stray cells, "
                    "or save it as CSV."
                )


def has_padded_codes(archive: zipfile.ZipFile) -> bool:
    styles = [name for name in archive.namelist() if name.endswith("styles.xml")]
    return any(re.search(rb'formatCode="0{2,}"', archive.read(name)) for name in styles)


def padded_codes(file: File, sheet: str) -> dict[tuple[int, int], str]:
    """By row and column, from 1: the whole numbers that a format such as 00000 shows with leading zeros."""
    import openpyxl

    with file.open() as content:
        rows = openpyxl.load_workbook(content, read_only=True, data_only=True)[sheet].iter_rows()
        return {
            (cell.row, cell.column): str(cell.value).zfill(len(cell.number_format))
            for row in rows
            for cell in row
            if type(cell.value) is int and _PADDED.fullmatch(cell.number_format)
        }
