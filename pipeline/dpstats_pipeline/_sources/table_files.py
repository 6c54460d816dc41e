"""Which files make up a table, the format of each, and what the operator is told of the others."""

import functools
import os
import posixpath
import re
from collections.abc import Sequence

from dpstats.errors import DataError, OptionError
from dpstats_pipeline._sources.listing import File, list_files
from dpstats_pipeline._sources.options import ReadOptions
from dpstats_pipeline._sources.registry import SOURCES, SourceEntry
from dpstats_pipeline._sources.source import FileSource, Source, reading
from dpstats_pipeline._storage import is_local

_NAMED = 5
_NOTES = re.compile(r"(readme|licen[sc]e)(\.[^.]*|[^.]*(\.(txt|md|rst))?)", re.IGNORECASE)
_MARKERS = re.compile(
    r"_(success|started_.*|committed_.*|(common_)?metadata)|.*\.crc|\.(ds_store|git.*|keep)|~\$.*|\.~lock.*"
    r"|thumbs\.db|desktop\.ini",
    re.IGNORECASE,
)
_WORK_FOLDERS = re.compile(r"/(_temporary|_spark_metadata|\.git|\.ipynb_checkpoints|__MACOSX)/")


def table_files(
    paths: Sequence[str], options: ReadOptions, passed_over: list[str] | None = None
) -> list[File]:
    def is_data(file: File) -> bool:
        return not _is_note(file.path) and _entry_for_file(file) is not None

    settings = options.storage_options
    listed = (file for path in paths for file in list_files(path, settings, is_data, passed_over))
    files: dict[str, File] = {}
    real_folder = functools.cache(os.path.realpath)
    for file in listed:
        if not is_local(file.fs):
            place = file.fs.unstrip_protocol(file.path)
        elif os.path.islink(file.path):
            place = os.path.realpath(file.path)
        else:
            folder, name = os.path.split(file.path)
            place = os.path.join(real_folder(folder), name)
        if (first := files.setdefault(place, file)) is not file:
            twice = (
                f"{file} is listed twice" if first.path == file.path else f"{first} and {file} are one file"
            )
            raise OptionError(f"{twice}, which would repeat its records. Choose a path that lists it once.")
    # Spark leaves an empty file for each empty partition.
    kept = [file for file in files.values() if file.size or file.is_store or "/part-" not in file.path]
    return kept or list(files.values())


def _entry_for_file(file: File) -> SourceEntry | None:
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
    return (_entry_for_file(file) or SOURCES["delimited"]).load()


def open_file(file: File, options: ReadOptions, first: Source | None = None) -> FileSource:
    with reading(file):
        kind = file_format(file)
        if isinstance(first, FileSource) and type(first) is kind and first.options is options:
            return first.sibling(file)
        return kind(file, options)


def _is_note(path: str) -> bool:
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
    if _is_note(path):
        return path.lower().endswith(tuple({*SOURCES["delimited"].suffixes} - {".txt"}))
    return not (_MARKERS.fullmatch(posixpath.basename(path)) or _WORK_FOLDERS.search(path))


def _listed(paths: Sequence[str]) -> str:
    more = f" and {len(paths) - _NAMED:,} more" if len(paths) > _NAMED else ""
    return ", ".join(map(posixpath.basename, paths[:_NAMED])) + more
