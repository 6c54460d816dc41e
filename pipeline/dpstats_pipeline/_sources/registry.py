"""The table of sources. A new one is a `Source` in a file of its own, and an entry here."""

import os
import pkgutil
import re
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

from dpstats.errors import OptionError
from dpstats_pipeline._sources.addresses import ICEBERG_METADATA, file_of
from dpstats_pipeline._urls import canonical, dialect_of, is_dialect

if TYPE_CHECKING:  # The address of a path is had without loading Arrow.
    from dpstats_pipeline._sources.source import Source


@dataclass(frozen=True)
class SourceEntry:
    """A `Source` is chosen by the scheme of its URLs. A `FileSource` is chosen by its files."""

    source: "type[Source] | str"  # The class, or "module:Class" to import it only when it is needed.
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
        f"{__package__}.files.parquet:Parquet",
        suffixes=(".parquet", ".parq", ".pq"),
        magic=(b"PAR1\x15", b"PARE"),
    ),
    "arrow": SourceEntry(
        f"{__package__}.files.arrow:ArrowFile", suffixes=(".arrow", ".feather", ".ipc"), magic=(b"ARROW1",)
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
    "postgres": SourceEntry(
        f"{__package__}.sql.postgres:PostgresTable",
        schemes=("postgresql", "postgres"),
    ),
    "sqlite": SourceEntry(f"{__package__}.sql.sqlite:SqliteTable", schemes=("sqlite",)),
    "duckdb": SourceEntry(f"{__package__}.sql.alchemy:DuckTable", schemes=("duckdb",)),
    "sql": SourceEntry(f"{__package__}.sql.alchemy:AlchemyTable"),  # For any other dialect.
    "catalog": SourceEntry(f"{__package__}.lakes.catalog:CatalogTable", schemes=("iceberg",)),
    # lakes/folders.py knows these two by their folders.
    "delta": SourceEntry(f"{__package__}.lakes.delta:open_delta"),
    "iceberg": SourceEntry(f"{__package__}.lakes.iceberg:IcebergSource"),
}


def entry_for_url(url: str) -> SourceEntry | None:
    """The entry that reads a URL by itself. Any other location is one of files."""
    if "://" not in url:
        return None
    name = dialect_of(url)
    own = next((entry for entry in SOURCES.values() if name in entry.schemes), None)
    return own or (SOURCES["sql"] if is_dialect(name) else None)


def is_database(url: str) -> bool:
    """Whether a source reads the URL by itself, with `table` if it has several."""
    return entry_for_url(url) is not None


def address_of(url: str, table: str | None = None) -> str:
    """What a budget knows a dataset by. Nothing is opened."""
    if (entry := entry_for_url(url)) is not None:
        return entry.load().address(url, table)
    if table is not None and re.search(
        r"\bpassword\s*=|^[\w+]+:/?[^/]+:.*@", url
    ):  # As a path, it would be quoted.
        raise OptionError("Give the database as a URL, such as postgresql://USER@HOST/DATABASE.")
    return canonical(ICEBERG_METADATA.sub("", url))


def anchored(url: str, folder: str | os.PathLike[str]) -> str:
    """The URL of a local file, with a relative path started at `folder`. Any other stays as it is."""
    if (entry := entry_for_url(url)) is None or not entry.load().in_local_file:
        return url
    path, query = quote(os.path.join(folder, file_of(url))), "".join(url.partition("?")[1:])
    return f"{url.partition('://')[0].lower()}:///{path}{query}"
