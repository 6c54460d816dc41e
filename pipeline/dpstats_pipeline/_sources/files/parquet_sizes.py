"""How to read a Parquet row group in batches of bounded bytes. Its footer gives only the encoded sizes."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import IO

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from dpstats_pipeline._sources.source import BATCH_BYTES, FREE_BYTES, check_expansion

_SMALL_CHUNK = 2**20
_REMEDY = "save it without compression or dictionaries, or as several files"


@dataclass(frozen=True)
class GroupPlan:
    rows: int  # In a batch.
    dictionaries: list[str]  # Columns to leave encoded: decoded, a repeated text takes its room in each row.


def leaves_of(schema: pa.Schema) -> dict[str, int]:
    """The position of each column's first chunk within a row group."""

    def count(kind: pa.DataType) -> int:
        kind = getattr(kind, "storage_type", kind)
        return sum(count(kind.field(at).type) for at in range(kind.num_fields)) or 1

    leaves, at = {}, 0
    for field in schema:
        leaves[field.name] = at
        at += count(field.type)
    return leaves


def check_groups(footer: pq.FileMetaData, leaves: Sequence[int], size: int, where: object) -> None:
    """Refuse a file whose footer shows that some columns expand too far, in values or in bytes."""
    groups = [footer.row_group(at) for at in range(footer.num_row_groups)]
    for leaf in leaves:
        chunks = [group.column(leaf) for group in groups]
        check_expansion(sum(chunk.num_values for chunk in chunks), size, where, _REMEDY)
        width = max(footer.schema.column(leaf).length or 0, 0)
        unpacked = sum(max(chunk.total_uncompressed_size, width * chunk.num_values) for chunk in chunks)
        check_expansion(unpacked, size, where, _REMEDY, 4 * FREE_BYTES)


def plan_group(
    content: IO[bytes], footer: pq.FileMetaData, group: int, leaves: dict[str, int], size: int, where: object
) -> GroupPlan:
    chunks, dictionaries, row_bytes = footer.row_group(group), [], 1
    rows = max(chunks.num_rows, 1)
    for name, leaf in leaves.items():
        chunk = chunks.column(leaf)
        encoded = chunk.total_uncompressed_size
        if chunk.physical_type != "BYTE_ARRAY" or chunk.path_in_schema != name:
            row_bytes += max(footer.schema.column(leaf).length or 0, 8) * chunk.num_values // rows
        elif any(encoding.startswith("DELTA") for encoding in chunk.encodings):
            longest = _longest(content, footer, group, name, False)  # A repeat of it takes no room at all.
            check_expansion(longest * rows, size, where, _REMEDY, 32 * FREE_BYTES)
            row_bytes += max(longest, encoded // rows)
        elif not chunk.has_dictionary_page:
            row_bytes += encoded // rows
        elif encoded * rows <= _SMALL_CHUNK // 2:  # Small even if every row repeats one cell.
            row_bytes += encoded
        elif encoded <= max(_SMALL_CHUNK, 4 * rows) or encoded <= 64 * (
            longest := _longest(content, footer, group, name, True)
        ):
            dictionaries.append(name)
        else:  # Mostly distinct cells, which Arrow would gather in one growing dictionary.
            row_bytes += max(longest, encoded // rows)
    return GroupPlan(max(BATCH_BYTES // row_bytes, 1), dictionaries)


def bounded_batches(
    content: IO[bytes],
    footer: pq.FileMetaData,
    groups: Sequence[int],
    leaves: dict[str, int],
    most: int,
    size: int,
    where: object,
) -> Iterator[pa.RecordBatch]:
    """Some columns of some row groups, at `most` that many rows at a time. Text may stay a dictionary."""
    groups = [at for at in groups if footer.row_group(at).num_rows]
    check_groups(footer, list(leaves.values()), size, where)
    plans = [plan_group(content, footer, group, leaves, size, where) for group in groups]
    for dictionaries, alike in itertools.groupby(
        zip(groups, plans, strict=True), lambda pair: pair[1].dictionaries
    ):
        run, own = zip(*alike, strict=True)
        reader = pq.ParquetFile(
            content,
            metadata=footer,
            read_dictionary=dictionaries,
            buffer_size=2**16,  # So that a large row group is not held whole.
            pre_buffer=False,
            coerce_int96_timestamp_unit="us",  # Nanoseconds would wrap around after 2262.
        )
        step = min(most, *(plan.rows for plan in own))
        yield from filter(len, reader.iter_batches(step, run, list(leaves), use_threads=False))


def _longest(content: IO[bytes], footer: pq.FileMetaData, group: int, name: str, in_dictionary: bool) -> int:
    """The bytes of the longest cell in a chunk's dictionary, or else in its first rows."""
    reader = pq.ParquetFile(
        content, metadata=footer, read_dictionary=[name] * in_dictionary, buffer_size=2**16, pre_buffer=False
    )
    cells = next(reader.iter_batches(16, [group], [name], use_threads=False)).column(0)
    cells = getattr(cells, "dictionary", getattr(cells, "storage", cells))
    if pa.types.is_decimal(cells.type):
        return cells.type.byte_width
    return pc.max(pc.binary_length(cells.cast(pa.large_binary()))).as_py() or 0
