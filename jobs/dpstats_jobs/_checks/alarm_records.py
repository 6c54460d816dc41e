"""What a watched test keeps of an alarm while its fault goes on. It is as sensitive as the data."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from dpstats.errors import RunError
from dpstats_jobs._config.datasets import Side
from dpstats_jobs._config.run_keys import run_key
from dpstats_jobs._inputs.past import Past
from dpstats_jobs._ledger.incidents import Incident
from dpstats_jobs._ledger.ledger import Entry
from dpstats_jobs.errors import JobFileError

if TYPE_CHECKING:
    from dpstats_pipeline.extension import Shelf


@dataclass(frozen=True, repr=False)
class AlarmRecords:
    """Only a check with the same settings and data finds them, since the noise allows for no other's."""

    identity: list[Any]
    sides: Sequence[Side]
    past: Past
    muting: Callable[[Past], list[Incident]]

    def load(self) -> tuple[bytes, ...]:
        if not (under_way := self.muting(self.past)):
            return ()
        shelf, unclosed = self._shelf(), [one for one in self.past.incidents if one.is_open]
        shelf.prune({one.first_date for one in (*under_way, *unclosed)}.__contains__)
        return tuple(found for one in under_way for found in shelf.load(one.key, [one.first_date]).values())

    def save(self, entry: Entry, record: bytes) -> None:
        try:
            self._shelf().save(entry.key, entry.date, record)
        except (RunError, JobFileError) as error:  # The alarm is drawn, and must not be lost.
            warnings.warn(
                f"The details of this alarm were not saved, so each further column of the same fault may "
                f"raise an alarm of its own. {error}",
                stacklevel=2,
            )

    def _shelf(self) -> "Shelf":
        from dpstats_pipeline.extension import SummaryRequest

        name = run_key([*self.identity, *(side.dataset.location for side in self.sides)])
        return self.past.store().shelf(name, SummaryRequest())
