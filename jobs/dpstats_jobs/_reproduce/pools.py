"""The records that the Parkinson's and the image panels draw from."""

import hashlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv

from dpstats._data.arrays.inputs import as_sample
from dpstats._execution.rows import ArrayRows, spans
from dpstats.errors import DataError, OptionError
from dpstats.extension import Rows, Workspace
from dpstats_jobs._reproduce.sampling import Pools
from dpstats_pipeline.extension import open_array

_SCORES = ("subject#", "motor_UPDRS", "total_UPDRS")
_HEIGHT, _WIDTH = 218, 178  # Those of CelebA.
_GENERATED = 500
_MOST_IMAGES = 5000
_SUFFIXES = (".bmp", ".gif", ".jpeg", ".jpg", ".png", ".tif", ".tiff", ".webp")


def parkinsons(path: str) -> Pools:
    """Mild and severe rows. The table is public, so its own standard deviations can serve as scales."""
    wanted = "Give the UCI Parkinson's telemonitoring table, parkinsons_updrs.data."
    try:
        table = csv.read_csv(path)
        severe = table["total_UPDRS"].to_numpy().astype(float) > 30
        values = np.column_stack([table[name] for name in table.column_names if name not in _SCORES])
        values = values.astype(float)
    except (OSError, pa.ArrowException, KeyError, ValueError):
        raise DataError(
            f"{path} is not a readable table of numbers with a column total_UPDRS. {wanted}"
        ) from None
    if severe.all() or not severe.any() or not np.isfinite(values).all():
        raise DataError(f"{path} has missing cells, or no rows on one side of total_UPDRS = 30. {wanted}")
    first, second, spread = ArrayRows(values[~severe]), ArrayRows(values[severe]), values.std(axis=0)
    return Pools(
        first, second, np.where(spread > 0, spread, 1.0), f"Parkinson's table {_mark(first, second)}"
    )


def images(paths: Sequence[str] | None) -> Pools:
    """Two folders of pictures or two arrays; without any, generated pictures."""
    if paths is None:
        return Pools(_Generated(0), _Generated(1), 255.0, "generated images (not CelebA)")
    first, second = map(_open_images, paths)
    if first.width != second.width:
        raise DataError(
            f"The two sets have {first.width:,} and {second.width:,} values an image. Give all one size."
        )
    scale = 255.0 if first.dtype == second.dtype == np.uint8 else 1.0
    return Pools(first, second, scale, f"images {_mark(first, second)}")


def staged(pools: Pools, workspace: Workspace) -> Pools:
    """The same pools where every task can read single rows, cut to their first 5,000 if they are wide."""
    copies = []
    for rows in (pools.first, pools.second):
        count = min(rows.count, max(_MOST_IMAGES, 2**24 // rows.width))
        copy = workspace.scratch.create(count, rows.width, rows.dtype, min(rows.rows_within(2**26), count))
        for chunk, span in enumerate(spans(count, copy.chunk_rows)):
            copy.write(chunk, rows.read(*span))
        copies.append(copy)
    return Pools(copies[0], copies[1], pools.scale, pools.label)


def _mark(*pools: Rows) -> str:
    """Tells one user's data from another's, so that their runs are never added together."""
    return hashlib.sha256(repr([(rows.count, rows.digest()) for rows in pools]).encode()).hexdigest()[:8]


def _open_images(path: str) -> Rows:
    folder = Path(path)
    files = sorted(file for file in folder.glob("*") if file.suffix.lower() in _SUFFIXES)
    if files:
        return _ImageFiles(files[:_MOST_IMAGES])
    if folder.is_dir() and not any(folder.glob("zarr.json")) and not any(folder.glob(".z*")):
        raise DataError(f"{path} holds no pictures ({', '.join(sorted(_SUFFIXES))}), and is no Zarr store.")
    return as_sample(open_array(path), path).rows


class _ImageFiles(Rows):
    def __init__(self, files: list[Path]) -> None:
        self._files, self._shape = files, _pixels(files[0]).shape
        self.count, self.width, self.dtype = len(files), int(np.prod(self._shape)), np.dtype(np.uint8)

    def read(self, start: int, stop: int) -> np.ndarray:
        block = np.empty((stop - start, *self._shape), np.uint8)
        for row, file in enumerate(self._files[start:stop]):
            if (pixels := _pixels(file)).shape != self._shape:
                raise DataError(f"{file} differs in size from {self._files[0]}. Give all images one size.")
            block[row] = pixels
        return block.reshape(-1, self.width)

    def snapshot(self) -> str:
        return repr([(file.name, file.stat().st_size, file.stat().st_mtime_ns) for file in self._files])


def _pixels(file: Path) -> np.ndarray:
    try:
        from PIL import Image
    except ImportError:
        raise OptionError('Folders of images need Pillow: pip install ".[plot]".') from None
    try:
        with Image.open(file) as image:
            return np.asarray(image.convert("RGB"))
    except OSError:
        raise DataError(f"{file} cannot be read as an image. Remove it from the folder.") from None


class _Generated(Rows):
    """A bright oval in a dark frame on a random ground. The frame reaches lower in the first kind."""

    count, width, dtype = _GENERATED, _HEIGHT * _WIDTH * 3, np.dtype(np.uint8)

    def __init__(self, kind: int) -> None:
        self._kind = kind

    def read(self, start: int, stop: int) -> np.ndarray:
        return np.array([self._image(row) for row in range(start, stop)], np.uint8).reshape(-1, self.width)

    def _image(self, row: int) -> np.ndarray:
        random = np.random.default_rng([self._kind, row])
        down = np.linspace(-1, 1, _HEIGHT)[:, None] + random.normal(0, 0.08)
        across = np.linspace(-1, 1, _WIDTH) + random.normal(0, 0.08)
        reach = random.normal(0.1 if self._kind else 0.6, 0.3)
        frame = ((down / 0.9) ** 2 + (across / 0.8) ** 2 < 1) & (down < reach)
        oval = (down / 0.55) ** 2 + (across / 0.45) ** 2 < 1
        colours = random.uniform([[0], [0], [120]], [[255], [110], [255]], (3, 3)).astype(np.uint8)
        return colours[np.where(oval, 2, frame)]
