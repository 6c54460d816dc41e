"""Errors and warnings as a job shows them: they say where the fault is, and quote no cell."""

import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import TYPE_CHECKING

from dpstats.errors import DataError, InputError, Redactable

if TYPE_CHECKING:
    from dpstats_jobs._config.datasets import Dataset


def redacted(message: Exception | str) -> str:
    """The text of an error or a warning, without any cell, and without any name that may be a cell."""
    return message.redacted if isinstance(message, Redactable) else str(message)


@contextmanager
def in_dataset(dataset: "Dataset") -> Iterator[None]:
    """For public datasets too: a link may lead one to private data, which is refused only later."""

    def reworded(message: Exception | str) -> str:
        text = redacted(message)
        names_flag = " --" in text.replace(" --split", "")  # That one is a key of the check.
        flags = (
            " In a job file, write such a flag as a key of the dataset: no_header for --no-header."
            if names_flag
            else ""
        )
        return f"In dataset {dataset.name!r}: {text}{flags}"

    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            yield
    except InputError as error:
        fault = DataError(reworded(error))
    else:
        for warning in caught:
            warnings.warn(reworded(warning.message), warning.category, stacklevel=3)
        return
    raise fault from None


@contextmanager
def without_cells(opening: str = "") -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise type(error)(f"{opening}{redacted(error)}") from None


def in_check(name: str) -> AbstractContextManager[None]:
    return without_cells(f"In check {name!r}: ")
