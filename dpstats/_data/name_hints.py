"""What a column's name says of it. Names are public, so acting on them tells nothing about any record."""

import re

_ROW_LABELS = re.compile(r"__index_level_\d+__|__null_dask_index__|Unnamed: 0(\.\d+)*|\.\.\.1")
_LOADERS = re.compile(
    r"_(hoodie|airbyte|ab_cdc|fivetran|dlt|sdc|peerdb)_.+|__(index|row|source|fragment|batch)_.+|__filename"
    r"|_(commit_version|commit_timestamp|row_id|rowid|last_updated_sequence_number|partitiontime|file_name)"
    r"|metadata\$.+|row_nr|level_0",
    re.IGNORECASE,
)


def is_row_label(name: str) -> bool:
    """Whether this is what pandas, Dask or R call a frame's unnamed index once it is saved."""
    return _ROW_LABELS.fullmatch(name) is not None


def is_bookkeeping(name: str) -> bool:
    """Whether it is a row label or a loader's stamp, by which any two exports differ."""
    return is_row_label(name) or _LOADERS.fullmatch(name) is not None


def words_of(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()) or [""]


def is_identifier(name: str) -> bool:
    """Whether its cells, even if they are numbers, only tell things apart."""
    *before, last = words = words_of(name)
    is_row_number = " ".join(words) in ("index", "row", "rowid", "row number")
    return (
        is_row_number
        or words[0] == "id"
        or last in ("id", "uuid", "guid", "pk", *(before and ("no", "nr", "number", "key")))
    )
