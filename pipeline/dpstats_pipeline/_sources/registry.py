"""The table of sources. A new one is a `Source` in a file of its own, and an entry here."""

import pkgutil
from dataclasses import dataclass
from typing import Any

from dpstats.errors import DataError
from dpstats_pipeline._sources.addresses import POSTGRES_SCHEMES
from dpstats_pipeline._sources.listing import File
from dpstats_pipeline._sources.options import ReadOptions
from dpstats_pipeline._sources.source import FileSource, Source, reading


@dataclass(frozen=True)
class SourceEntry:
    """A `Source` is chosen by the scheme of its URLs. A `FileSource` is chosen by its files."""

    source: type[Source] | str  # The class, or "module:Class" to import it only when it is needed.
    schemes: tuple[str, ...] = ()
    suffixes: tuple[str, ...] = ()
    magic: tuple[bytes, ...] = ()  # What its files begin with, within 8 bytes.

    def load(self) -> Any:
        return pkgutil.resolve_name(self.source) if isinstance(self.source, str) else self.source


SOURCES = {
    "delimited": SourceEntry(
        f"{__package__}.text.delimited:Delimited",
        suffixes=(".csv", ".tsv", ".tab", ".psv", ".txt", ".data", ".dat"),
    ),
    "parquet": SourceEntry(
        f"{__package__}.files.parquet:Parquet", suffixes=(".parquet", ".parq", ".pq"), magic=(b"PAR1\x15",)
    ),
    "json_lines": SourceEntry(
        f"{__package__}.text.json_lines:JsonLines",
        suffixes=(".jsonl", ".ndjson", ".json"),
        magic=(b'{"', b'[{"'),
    ),
    "excel": SourceEntry(
        f"{__package__}.files.excel:Excel",
        suffixes=(".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"),
        magic=(b"PK\x03\x04", b"\xd0\xcf\x11\xe0"),
    ),
    "npy": SourceEntry(f"{__package__}.files.npy:Npy", suffixes=(".npy",), magic=(b"\x93NUMPY",)),
    "zarr": SourceEntry(f"{__package__}.files.zarr_store:ZarrStore", suffixes=(".zarr",)),
    "postgres": SourceEntry(f"{__package__}.sql.postgres:PostgresTable", schemes=POSTGRES_SCHEMES),
    "sqlite": SourceEntry(f"{__package__}.sql.sqlite:SqliteTable", schemes=("sqlite",)),
    # lakes/folders.py knows these two by their folders.
    "delta": SourceEntry(f"{__package__}.lakes.delta:DeltaSource"),
    "iceberg": SourceEntry(f"{__package__}.lakes.iceberg:IcebergSource"),
}


def entry_for_url(url: str) -> SourceEntry | None:
    """The entry that reads a URL by itself. Any other location is one of files."""
    scheme, is_url, _ = url.partition("://")
    return next((entry for entry in SOURCES.values() if is_url and scheme.lower() in entry.schemes), None)


def entry_for_file(file: File) -> SourceEntry | None:
    """The format that a file's name says, or else its first bytes."""
    for entry in SOURCES.values():
        if file.suffix in entry.suffixes:
            return entry
    with reading(file), file.open() as content:
        start = content.read(8)
    return next((entry for entry in SOURCES.values() if start.startswith(entry.magic)), None)


def file_format(file: File) -> type[FileSource]:
    """Whatever is of no other format is taken for delimited text."""
    if not file.size and not file.is_store:
        raise DataError(f"{file} is empty. Check that its export finished.")
    return (entry_for_file(file) or SOURCES["delimited"]).load()


def open_file(file: File, options: ReadOptions) -> FileSource:
    with reading(file):
        return file_format(file)(file, options)
