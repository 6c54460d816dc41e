"""From paths, folders, globs and URLs to the files of a table."""

import functools
import glob
import io
import posixpath
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from typing import IO, Any
from urllib.parse import unquote

import fsspec

from dpstats._data.arrays.versions import file_version, files_below, joint_version
from dpstats.errors import DataError, OptionError
from dpstats_pipeline._sources.fetched import Fetched
from dpstats_pipeline._storage import ZARR_MARKERS, is_local, is_service, overlapped, reaching, resolve
from dpstats_pipeline._urls import canonical, layers, without_secrets

_COMPRESSIONS = {".gz": "gzip", ".bz2": "bz2", ".xz": "xz", ".zst": "zstd", ".zstd": "zstd", ".lz4": "lz4"}
# By the folder of a table's log: what to do in place of reading its files.
_TRANSACTION_LOGS = {
    "_delta_log": "Give that table's own folder as the only path",
    ".hoodie": "Export its current rows, or pass it as a Spark DataFrame",
}


class PathNotFoundError(DataError):
    """Nothing is stored at a path, or not yet."""


@dataclass(frozen=True)
class File:
    """One file, or one Zarr store, as it was when it was listed."""

    fs: fsspec.AbstractFileSystem = field(repr=False)
    path: str
    size: int
    version: str | None  # None if the storage cannot show that it was rewritten.
    partition: Mapping[str, str | None] = field(default_factory=dict)  # From folders named `key=value`.
    is_store: bool = False
    listed_by: str = field(default="", repr=False)  # The path or URL that led to it, which may hold secrets.
    _fetched: Fetched = field(default_factory=Fetched, repr=False, compare=False)

    def __str__(self) -> str:
        return posixpath.join(*without_secrets(self.path).split("/")[-1 - len(self.partition) :])

    def address(self) -> str:
        """What a budget knows the file by. Ledgers store digests of this text, so it must not change."""
        # fsspec's name for a file leaves out an archive that holds it, and for some protocols the host.
        if len(layers(self.listed_by)) > 1:
            return f"{canonical(self.listed_by)}/{self.path}"
        if is_local(self.fs):
            return canonical(self.path)
        name = self.fs.unstrip_protocol(self.path)
        scheme, hostless, path = name.partition(":///")
        host = canonical(self.listed_by).partition("://")[2].partition("/")[0]
        if hostless and not path.startswith(f"{host}/"):
            name = f"{scheme}://{host}/{path}"
        return canonical(name)

    @functools.cached_property
    def compression(self) -> str | None:
        return _COMPRESSIONS.get(posixpath.splitext(self.path)[1].lower())

    @functools.cached_property
    def suffix(self) -> str:
        """The ending that tells the format, under any for compression."""
        stem, suffix = posixpath.splitext(self.path.lower())
        return ".zarr" if self.is_store else posixpath.splitext(stem)[1] if self.compression else suffix

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """The content, decompressed."""
        with self.stored() as raw, self.unpacked(raw) as content:
            yield content

    def stored(self) -> IO[bytes]:
        """The bytes as they are stored."""
        if is_local(self.fs):
            return open(self.path, "rb")
        content = self.kept()
        return self.fs.open(self.path, "rb") if content is None else io.BytesIO(content)

    def kept(self) -> bytes | None:
        """Those of a small remote file. It must have a version, by which a later change is noticed."""
        if not is_service(self.fs) or self.version is None:
            return None
        return self._fetched.get(self.size, lambda: self.fs.cat_file(self.path, start=0, end=self.size))

    def unpacked(self, raw: IO[bytes]) -> IO[bytes]:
        if self.compression in ("zstd", "lz4"):  # fsspec would need a further package for each.
            import pyarrow as pa

            return pa.CompressedInputStream(raw, self.compression)
        return fsspec.compression.compr[self.compression](raw, mode="rb") if self.compression else raw


def fetch_together(files: Sequence[File]) -> None:
    """Have the small remote ones at hand. A failure comes again, and is named, when its file is opened."""
    remote = [file for file in files if is_service(file.fs)]
    with suppress(Exception):
        overlapped(File.kept, remote if remote[1:] else [])


def list_files(
    url: str,
    settings: Mapping[str, Any] | None,
    is_data: Callable[[File], bool],
    passed_over: list[str] | None = None,
) -> list[File]:
    """The files at `url`, in name order. A folder's hidden ones, and non-data, go to `passed_over`."""
    shown = without_secrets(url)
    if not url:
        raise OptionError("The path of a table is empty. Name a file, a folder or a glob.")
    with reaching(shown):
        files = _matching(*resolve(url, settings), shown, is_data, [] if passed_over is None else passed_over)
        return [replace(file, listed_by=url) for file in files]


def _matching(
    fs: fsspec.AbstractFileSystem,
    path: str,
    shown: str,
    is_data: Callable[[File], bool],
    passed_over: list[str],
) -> list[File]:
    fs.invalidate_cache()
    below = functools.cache(functools.partial(files_below, fs))
    try:
        # S3 takes two requests to call a path a folder, so a likely one is listed meanwhile.
        is_likely_folder = "s3" in fs.protocol and not re.search(r"[*?\[]|\.[^/]*$", path)
        with ThreadPoolExecutor(1) as beside:
            if is_likely_folder:
                beside.submit(below, path.rstrip("/"))  # A failure is not cached.
            root, matches = path, {path: fs.info(path)}
    except (FileNotFoundError, NotADirectoryError):
        root = posixpath.dirname(re.split(r"[*?\[]", path)[0])
        found = fs.glob(path, detail=True) if glob.has_magic(path) else {}
        matches = {name: details for name, details in found.items() if not _is_hidden(name, root)}
        passed_over += [name[len(root) :] for name in sorted(found.keys() - matches.keys())]
    files: dict[str, File] = {}
    for name, details in sorted(matches.items()):
        if details["type"] == "directory" or (details.get("islink") and fs.isdir(name)):
            inside = _folder(fs, name.rstrip("/"), below(name.rstrip("/")), root, passed_over)
            files |= {file.path: file for file in inside if is_data(file)}
            passed_over += [file.path[len(root) :] for file in inside if file.path not in files]
            if inside and not files and len(matches) == 1:
                raise DataError(f"{shown} holds no file of a known format. Name the files, as in '*.log'.")
        elif details["type"] == "other" and not details.get("islink"):
            raise DataError(f"{shown} is a pipe or a device, which cannot be read twice. Save it to a file.")
        else:
            files[name] = _file(fs, name, details, root)
    if not files:
        raise PathNotFoundError(f"There is no data at {shown}. Check the path.")
    return list(files.values())


def _file(fs: fsspec.AbstractFileSystem, name: str, details: Mapping[str, Any], root: str) -> File:
    if details.get("islink"):
        details = fs.info(posixpath.join(posixpath.dirname(name), details["destination"]))
    return File(fs, name, details["size"] or 0, file_version(details), _partition(name, root))


def _folder(
    fs: fsspec.AbstractFileSystem, folder: str, below: Mapping[str, Any], root: str, hidden: list[str]
) -> list[File]:
    listing = dict(sorted(below.items()))
    for log, remedy in _TRANSACTION_LOGS.items():
        if (name := next((name for name in listing if f"/{log}/" in name[len(folder) :]), None)) is not None:
            table = without_secrets(name.rpartition(f"/{log}/")[0])
            raise DataError(
                f"{table} is a Delta or Hudi table, whose files repeat records that were replaced or "
                f"deleted. {remedy}."
            )
    marked = {posixpath.dirname(name) for name in listing if posixpath.basename(name) in ZARR_MARKERS}
    stores: dict[str, dict[str, str | None]] = {}
    files = []
    for name, details in listing.items():
        parents = ["", *(name[: slash.start()] for slash in re.finditer("/", name))] if marked else ()
        if (store := next((parent for parent in parents if parent in marked), None)) is not None:
            stores.setdefault(store, {})[name] = file_version(details)
        elif not _is_hidden(name, folder):
            files.append(_file(fs, name, details, root))
        else:
            hidden.append(name[len(root) :])
    for store, keys in stores.items():
        if not _is_hidden(store, folder):
            files.append(File(fs, store, 0, joint_version(keys), _partition(store, root), is_store=True))
        else:
            hidden.append(store[len(root) :])
    return files


def _is_hidden(name: str, root: str) -> bool:
    """Markers, unfinished output and lock files: `_SUCCESS`, `_temporary/`, `.part.crc`, `~$book.xlsx`."""
    parts = name[len(root) :].split("/")
    return any(part.startswith((".", "~$")) or (part.startswith("_") and "=" not in part) for part in parts)


def _partition(name: str, root: str) -> dict[str, str | None]:
    pairs = (part.split("=", 1) for part in name[len(root) :].split("/")[:-1] if "=" in part)
    return {
        unquote(key): None if value == "__HIVE_DEFAULT_PARTITION__" else unquote(value)
        for key, value in pairs
    }
