"""What an Arrow schema says about the columns of a source."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from dpstats._data.cells.coding import kind_of, storage_of
from dpstats._data.cells.embeddings import is_embedding
from dpstats_pipeline._sources.source import Batch, Source


def take_schema(source: Source, fields: Sequence[pa.Field]) -> None:
    """Give a source its names and kinds. A nested column is an error only if it is read."""
    source.name_columns([field.name for field in fields])
    source.kinds = [
        None if pa.types.is_null(field.type) or _is_unreadable(field) else kind_of(field) for field in fields
    ]
    source.has_embeddings = any(is_embedding(field.type) for field in fields)
    source.storage = {name: storage_of(field.type) for name, field in zip(source.names, fields, strict=True)}
    source.nested = [name for name, field in zip(source.names, fields, strict=True) if _is_unreadable(field)]


def head_of_open_columns(
    fields: Sequence[pa.Field], wanted: Sequence[int], read: Callable[[list[int]], Iterator[Batch]]
) -> Batch | None:
    """The first rows of only the embeddings and the text, since the schema says all about the others."""
    lists = np.flatnonzero(
        [is_embedding(fields[at].type) or storage_of(fields[at].type) == "text" for at in wanted]
    )
    if not len(lists):
        return None
    batch = next(read([wanted[at] for at in lists.tolist()]), None)
    return batch and replace(batch, blocks=[(lists[at], cells) for at, cells in batch.blocks])


def _is_unreadable(field: pa.Field) -> bool:
    stored = getattr(field.type, "storage_type", field.type)
    return pa.types.is_nested(stored) and not is_embedding(field.type)
