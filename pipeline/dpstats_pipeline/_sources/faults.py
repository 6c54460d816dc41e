"""What becomes of a record that cannot be read."""

import warnings
from collections.abc import Callable, Sequence

from dpstats.errors import DataError, Quote, Redactable
from dpstats_pipeline._sources.options import ReadOptions


class ReadingWarning(Redactable, UserWarning):
    """A table was read in a way that the operator should check. Log only its `redacted` text."""


class Faults:
    """Records that cannot be read. Each is an error, but to a job its cells are missing."""

    def __init__(self, options: ReadOptions) -> None:
        self.lenient, self._is_told = options.lenient, False

    def report(self, words: Callable[[], Sequence[str | Quote]]) -> None:
        """`words` is called only if it is needed, since finding a line's number may read the file."""
        if not self.lenient:
            raise DataError(*words()) from None
        if not self._is_told:
            self._is_told = True
            warnings.warn(
                ReadingWarning(*words(), " There may be more. A job reads such cells as missing."),
                stacklevel=2,
            )
