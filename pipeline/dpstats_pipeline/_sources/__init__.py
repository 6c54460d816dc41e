"""The file formats. A new one is a `Source` in a file of its own, and an entry here."""

import importlib

from dpstats.errors import DataError
from dpstats_pipeline._sources.files import File
from dpstats_pipeline._sources.options import ReadOptions
from dpstats_pipeline._sources.source import Source, reading

# Module and class, the endings of its files, and the bytes that they begin with.
_FORMATS: dict[str, tuple[tuple[str, ...], tuple[bytes, ...]]] = {
    "delimited.Delimited": ((".csv", ".tsv", ".tab", ".psv", ".txt", ".data", ".dat"), ()),
    "parquet.Parquet": ((".parquet", ".parq", ".pq"), (b"PAR1\x15",)),
    "json_lines.JsonLines": ((".jsonl", ".ndjson", ".json"), (b'{"',)),
    "excel.Excel": ((".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"), (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")),
    "npy.Npy": ((".npy",), (b"\x93NUMPY",)),
    "zarr_store.ZarrStore": ((".zarr",), ()),
}


def format_of(file: File) -> str | None:
    """The format that a file's name says, or else its first bytes."""
    for name, (suffixes, _) in _FORMATS.items():
        if file.suffix in suffixes:
            return name
    with reading(file), file.open() as content:
        start = content.read(8)
    return next((name for name, (_, magic) in _FORMATS.items() if start.startswith(magic)), None)


def source_type(file: File) -> type[Source]:
    """Whatever is of no other format is taken for delimited text."""
    if not file.size and not file.is_store:
        raise DataError(f"{file} is empty. Check that its export finished.")
    module, name = (format_of(file) or "delimited.Delimited").split(".")
    return getattr(importlib.import_module(f"{__name__}.{module}"), name)


def open_source(file: File, options: ReadOptions) -> Source:
    with reading(file):
        return source_type(file)(file, options)
