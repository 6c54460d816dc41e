"""The files of a folder that are not read, and what the operator is told of them."""

import posixpath
import re
from collections.abc import Sequence

from dpstats_pipeline._sources.registry import SOURCES
from dpstats_pipeline._sources.source import Source

_NAMED = 5
_NOTES = re.compile(r"(readme|licen[sc]e)(\.[^.]*|[^.]*(\.(txt|md|rst))?)", re.IGNORECASE)
_MARKERS = re.compile(
    r"_(success|started_.*|committed_.*|(common_)?metadata)|.*\.crc|\.(ds_store|git.*|keep)|~\$.*|\.~lock.*"
    r"|thumbs\.db|desktop\.ini",
    re.IGNORECASE,
)
_WORK_FOLDERS = re.compile(r"/(_temporary|_spark_metadata|\.git|\.ipynb_checkpoints|__MACOSX)/")


def is_note(path: str) -> bool:
    """README.txt is one, and license_plates.csv is not."""
    return _NOTES.fullmatch(posixpath.basename(path)) is not None


def tell_of(paths: Sequence[str], source: Source) -> None:
    """`inspect` names them all. Those that may hold records get a warning too."""
    if paths:
        source.details["passed_over"] = _listed(paths)
    if doubtful := [path for path in paths if _may_hold_records(path)]:
        source.cautions.append(
            f"Passed over {_listed(doubtful)}: hidden, or of no known format. To read such files, name or "
            "rename them. To leave them out without this warning, choose the others with a glob."
        )


def _may_hold_records(path: str) -> bool:
    if is_note(path):
        return path.lower().endswith(tuple({*SOURCES["delimited"].suffixes} - {".txt"}))
    return not (_MARKERS.fullmatch(posixpath.basename(path)) or _WORK_FOLDERS.search(path))


def _listed(paths: Sequence[str]) -> str:
    more = f" and {len(paths) - _NAMED:,} more" if len(paths) > _NAMED else ""
    return ", ".join(map(posixpath.basename, paths[:_NAMED])) + more
