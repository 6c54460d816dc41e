"""The two samples that a command's arguments name."""

import argparse
from collections.abc import Iterator
from contextlib import contextmanager

from dpstats._data.sample import Sample
from dpstats._execution.engine import Engine
from dpstats_pipeline._arrays import open_array


def add_input_arguments(parser: argparse.ArgumentParser, test: str) -> None:
    parser.add_argument("x", metavar="X", help="a Zarr array or .npy file, with one record a row")
    parser.add_argument(
        "y", metavar="Y", help="the other sample" if test == "mmd" else "the same records' other values"
    )


@contextmanager
def open_samples(arguments: argparse.Namespace, test: str, engine: Engine) -> Iterator[tuple[Sample, Sample]]:
    """Whatever has to be staged for them lasts until the block ends."""
    storage_options, allow = getattr(arguments, "storage_options", None), bool(arguments.allow_missing_chunks)
    yield open_array(arguments.x, storage_options, allow), open_array(arguments.y, storage_options, allow)
